"""Pictures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from lcbn_graph.plot.charts import gamma, items, path, q_matrix, sample_size
from lcbn_graph.plot.graphs import hierarchy, lattice, plausible, student

__all__ = [
    "gamma",
    "hierarchy",
    "items",
    "lattice",
    "path",
    "plausible",
    "q_matrix",
    "sample_size",
    "student",
]
