"""Latent Conjunctive Bayesian Networks: learn, check and query skill hierarchies."""

from importlib import import_module
from typing import TYPE_CHECKING

from lcbn_graph import plot
from lcbn_graph.app.checks import Checks
from lcbn_graph.app.reporting import report
from lcbn_graph.design.adaptive.study import AdaptiveStudy, adaptive_study
from lcbn_graph.design.assembly.assemble import assemble
from lcbn_graph.design.assembly.form import Form
from lcbn_graph.design.sample_size import sample_size_study
from lcbn_graph.diagnostics.accuracy import Accuracy, classification_accuracy
from lcbn_graph.diagnostics.comparison import compare_fits, compare_structures
from lcbn_graph.diagnostics.goodness import FitStatistics, fit_statistics, item_fit
from lcbn_graph.diagnostics.plausible import PlausibleHierarchies, plausible_hierarchies
from lcbn_graph.diagnostics.redundancy import merge_skills, redundant_skills
from lcbn_graph.diagnostics.uncertainty import standard_errors
from lcbn_graph.diagnostics.validation import cross_validate
from lcbn_graph.discovery.discover import discover
from lcbn_graph.discovery.q_validation import QSuggestions, suggest_q
from lcbn_graph.edges.evidence import edge_evidence
from lcbn_graph.edges.power.edge_power import edge_power
from lcbn_graph.edges.review import EdgeSuggestions, suggest_edges
from lcbn_graph.edges.violations import HierarchyTest, hierarchy_test
from lcbn_graph.errors import (
    ConvergenceWarning,
    DataWarning,
    Finding,
    HierarchyWarning,
    InputError,
    ItemWarning,
    LCBNWarning,
    LimitError,
    NoStructureError,
    OneAbilityWarning,
    PrecisionWarning,
)
from lcbn_graph.fitting.fit import fit
from lcbn_graph.fitting.graph_scores import hierarchy_neighbours, score_hierarchy
from lcbn_graph.fitting.observed import ObservedFit, fit_observed
from lcbn_graph.fitting.result import Fit
from lcbn_graph.graph.counting import count_patterns, parameter_counts
from lcbn_graph.graph.equivalence import DesignComparison, compare_designs
from lcbn_graph.graph.generators import (
    convergent_hierarchy,
    diamond_hierarchy,
    divergent_hierarchy,
    layered_hierarchy,
    linear_hierarchy,
    random_hierarchy,
)
from lcbn_graph.graph.patterns import (
    hierarchy_from_patterns,
    iter_patterns,
    pattern_lattice,
    permissible_patterns,
)
from lcbn_graph.graph.qmatrix import densify, gamma_matrix, sparsify
from lcbn_graph.graph.relations import (
    HierarchyComparison,
    attribute_types,
    compare_hierarchies,
    hierarchy_distance,
    reachability_matrix,
)
from lcbn_graph.graph.routes import hierarchy_from_rules, routes
from lcbn_graph.groups.bias import dif
from lcbn_graph.groups.covariates import covariate_effects
from lcbn_graph.groups.rates import GroupComparison, compare_groups
from lcbn_graph.growth.fit import fit_growth
from lcbn_graph.growth.groups import GrowthComparison
from lcbn_graph.growth.invariance import InvarianceTest
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.growth.result import GrowthFit
from lcbn_graph.io.exports import export
from lcbn_graph.io.model_files import load, save
from lcbn_graph.io.tables.graphs.hierarchy_files import read_hierarchy
from lcbn_graph.io.tables.q_files import read_q
from lcbn_graph.io.tables.responses.response_files import read_responses, read_weights
from lcbn_graph.io.tables.short_tables import read_booklets
from lcbn_graph.model.lcbn import LCBN, Simulation

if TYPE_CHECKING:
    from lcbn_graph.app.overview import Overview, Verdict
    from lcbn_graph.estimator import HierarchySearch

__version__ = "0.3.0"

__all__ = [
    "LCBN",
    "Accuracy",
    "AdaptiveStudy",
    "Checks",
    "ConvergenceWarning",
    "DataWarning",
    "DesignComparison",
    "EdgeSuggestions",
    "Finding",
    "Fit",
    "FitStatistics",
    "Form",
    "GroupComparison",
    "GrowthComparison",
    "GrowthFit",
    "GrowthModel",
    "HierarchyComparison",
    "HierarchySearch",
    "HierarchyTest",
    "HierarchyWarning",
    "InputError",
    "InvarianceTest",
    "ItemWarning",
    "LCBNWarning",
    "LimitError",
    "NoStructureError",
    "ObservedFit",
    "OneAbilityWarning",
    "Overview",
    "PlausibleHierarchies",
    "PrecisionWarning",
    "QSuggestions",
    "Simulation",
    "Verdict",
    "adaptive_study",
    "assemble",
    "attribute_types",
    "classification_accuracy",
    "compare_designs",
    "compare_fits",
    "compare_groups",
    "compare_hierarchies",
    "compare_structures",
    "convergent_hierarchy",
    "count_patterns",
    "covariate_effects",
    "cross_validate",
    "densify",
    "diamond_hierarchy",
    "dif",
    "discover",
    "divergent_hierarchy",
    "edge_evidence",
    "edge_power",
    "export",
    "fit",
    "fit_growth",
    "fit_observed",
    "fit_statistics",
    "gamma_matrix",
    "hierarchy_distance",
    "hierarchy_from_patterns",
    "hierarchy_from_rules",
    "hierarchy_neighbours",
    "hierarchy_test",
    "item_fit",
    "iter_patterns",
    "layered_hierarchy",
    "linear_hierarchy",
    "load",
    "merge_skills",
    "parameter_counts",
    "pattern_lattice",
    "permissible_patterns",
    "plausible_hierarchies",
    "plot",
    "random_hierarchy",
    "reachability_matrix",
    "read_booklets",
    "read_hierarchy",
    "read_q",
    "read_responses",
    "read_weights",
    "redundant_skills",
    "report",
    "routes",
    "sample_size_study",
    "save",
    "score_hierarchy",
    "sparsify",
    "standard_errors",
    "suggest_edges",
    "suggest_q",
]


_ON_FIRST_USE = {
    "HierarchySearch": "estimator",
    "Overview": "app.overview",
    "Verdict": "app.overview",
}
"""Their modules import scikit-learn, which is slow, or `identifiability`, which imports this."""

if not TYPE_CHECKING:  # A checker that saw this would accept any name.

    def __getattr__(name: str) -> type:
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
