"""Latent Conjunctive Bayesian Networks: learn, check and query skill hierarchies."""
# ruff: noqa: F401

from lcbn_graph import plot
from lcbn_graph.diagnostics.comparison import compare_fits, compare_structures
from lcbn_graph.diagnostics.edges import edge_evidence, hierarchy_test
from lcbn_graph.diagnostics.goodness import classification_accuracy, fit_statistics, item_fit
from lcbn_graph.diagnostics.planning import sample_size_study
from lcbn_graph.diagnostics.redundancy import merge_skills, redundant_skills
from lcbn_graph.diagnostics.uncertainty import standard_errors
from lcbn_graph.errors import (
    ConvergenceWarning,
    DataWarning,
    HierarchyWarning,
    InputError,
    ItemWarning,
    LCBNWarning,
    LimitError,
    NoStructureError,
    PrecisionWarning,
)
from lcbn_graph.estimation.discovery import discover
from lcbn_graph.estimation.fitting import fit
from lcbn_graph.estimation.observed import fit_observed
from lcbn_graph.estimation.result import Fit
from lcbn_graph.estimation.suggestions import suggest_q
from lcbn_graph.graph.counting import count_patterns, parameter_counts
from lcbn_graph.graph.equivalence import compare_designs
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
from lcbn_graph.graph.relations import attribute_types, hierarchy_distance, reachability_matrix
from lcbn_graph.io.exports import export
from lcbn_graph.io.hierarchy_files import read_hierarchy
from lcbn_graph.io.model_files import load, save
from lcbn_graph.io.q_files import read_booklets, read_q
from lcbn_graph.io.response_files import read_responses, read_weights
from lcbn_graph.model.lcbn import LCBN
