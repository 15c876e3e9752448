"""The choice between listing patterns and passing messages."""

from lcbn_graph.data.labels import Floats
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.errors import LimitError
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.limits import pattern_limit
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.inference.factor_graph import FactorGraph, takes_messages
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import Conjunctive
from lcbn_graph.model.structure import Structure

ENGINES = "auto", "table", "messages"

ALWAYS_QUICK = 2**10
"""Up to this many patterns the table is kept, as it also gives errors and tests of fit."""
QUICK_WORK = 2**31
"""Past that, it is kept while patterns times rows times items stay below this, which makes an
E-step of a tenth of a second; but only where messages would not be exact."""
TOL_PER_WORK, COARSEST_TOL = 1e-10, 1e-2
"""Per parameter, how a tolerance grows with the work of an E-step, and where it stops."""
LARGE_WORK = 2**22
"""Past this much work in an E-step, a fit by messages makes no step that it can do without."""


def uses_table(
    engine: str,
    structure: Structure,
    measurement: Measurement,
    sample: Sample,
    ability: Ability | None,
) -> bool:
    """Whether `engine` comes to the table for this model and sample."""
    if not isinstance(structure, Conjunctive) or engine == "table":
        return True
    if engine == "messages" or not takes_messages(measurement):
        return engine != "messages"
    rows, n_items = sample.stored.shape
    n_nodes = ability.n_nodes if ability else 1
    width = n_items * (n_nodes if ability and ability.item_slopes is not None else 1)
    most = min(max(QUICK_WORK // (rows * width), ALWAYS_QUICK), pattern_limit(width))
    try:
        n_patterns = len(structure.list_patterns(most))
    except LimitError:
        return False
    if n_patterns <= ALWAYS_QUICK and not isinstance(sample.stored, SparseCodes):
        return True
    return not FactorGraph(structure.dag, measurement).cliques(sample.exposure > 0, rows * n_nodes)


def first_values(structure: Structure) -> Floats:
    """Neutral values. They give all patterns one share, if those are few enough to list."""
    if isinstance(structure, Conjunctive):
        try:
            structure.list_patterns(ALWAYS_QUICK)
        except LimitError:
            # A skill with many dependents must be common, or none of them could be.
            below = structure.dag.reach.sum(axis=1)
            return (below + 1) / (below + 2)
    return structure.start()


def message_work(sample: Sample, structure: Structure, ability: Ability | None) -> int:
    """The size of an E-step by messages: what must be worked out at each node of ability."""
    cells = len(sample.weights) * len(structure.dag)
    if ability and ability.item_slopes is not None:
        cells += len(sample.sparse.items)
    return cells * (ability.n_nodes if ability else 1)


def message_tolerance(work: int, n_values: int) -> float:
    """The least gain that a cycle of such E-steps is worth.

    Chance alone moves a log-likelihood by half the number of parameters, so even the coarsest is
    far inside the error of the estimates.
    """
    return n_values * min(work * TOL_PER_WORK, COARSEST_TOL)
