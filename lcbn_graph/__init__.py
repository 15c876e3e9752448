"""Latent Conjunctive Bayesian Networks: learn, check and query skill hierarchies."""
# ruff: noqa: F401

from lcbn_graph import plot
from lcbn_graph.diagnostics import *
from lcbn_graph.errors import (
    ConvergenceWarning,
    DataWarning,
    HierarchyWarning,
    InputError,
    ItemWarning,
    LCBNWarning,
    LimitError,
)
from lcbn_graph.estimation.fitting import fit
from lcbn_graph.estimation.result import Fit
from lcbn_graph.graph.counting import count_patterns, parameter_counts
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
from lcbn_graph.io.models import *
from lcbn_graph.io.tables import *
from lcbn_graph.model.lcbn import LCBN
