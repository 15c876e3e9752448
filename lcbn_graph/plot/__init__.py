"""Pictures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from lcbn_graph.plot.adaptive_tests import adaptive
from lcbn_graph.plot.charts import gamma, items, path, q_matrix, sample_size
from lcbn_graph.plot.graphs import hierarchy, lattice, plausible, student
from lcbn_graph.plot.groups import covariate_effects, dif, group_rates
from lcbn_graph.plot.over_time import growth, growth_graph

__all__ = [
    "adaptive",
    "covariate_effects",
    "dif",
    "gamma",
    "group_rates",
    "growth",
    "growth_graph",
    "hierarchy",
    "items",
    "lattice",
    "path",
    "plausible",
    "q_matrix",
    "sample_size",
    "student",
]
