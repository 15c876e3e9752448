"""Starting values, for the callers that have not moved yet."""

from lcbn_graph.data.labels import Floats
from lcbn_graph.model.inference.choice import ENGINES  # noqa: F401
from lcbn_graph.model.structure import Structure


def first_values(structure: Structure) -> Floats:
    """Neutral values."""
    return structure.start()
