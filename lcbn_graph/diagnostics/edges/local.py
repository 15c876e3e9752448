"""The evidence for each edge from the messages around it, where refitting the model is too slow."""

from math import erfc, sqrt
from statistics import NormalDist

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.diagnostics.edges import refits as rival
from lcbn_graph.diagnostics.edges.refits import Answered, EdgeRefit
from lcbn_graph.diagnostics.edges.violations import (
    FEW_ABSOLUTE,
    FEW_RELATIVE,
    TIE,
    UNTESTED,
    Edge,
    Exceptions,
)
from lcbn_graph.errors import LimitError
from lcbn_graph.estimation.workers import Progress
from lcbn_graph.fitting.baselines import Baselines
from lcbn_graph.learning.messages.cavities import Cavities, Surroundings, most_students
from lcbn_graph.learning.two_step.path import MOST_LISTED_SKILLS
from lcbn_graph.model.inference.factor_graph import takes_messages

MOST_REFITTED_PATTERNS = 256
"""Past this, and past a dozen skills, three refits an edge take minutes."""
FEWEST_ITEMS = 3
"""With fewer items on one of its ends, messages neither support an edge nor contradict it. The rest
of the model could then take over much of what the edge does, and here it stands still."""
SILENT = 0.01
"""A student is left out of an edge's refit if no message moves a log odds by this much."""


def weighs_locally(comparison: Baselines) -> bool:
    """Whether the quick evidence for this fit's edges comes from messages."""
    structure = comparison.params.structure
    if not takes_messages(comparison.params.measurement):
        return False
    if isinstance(comparison.fitter.sample.stored, SparseCodes):
        return True
    try:
        structure.list_patterns(MOST_REFITTED_PATTERNS)
    except LimitError:
        return len(structure.dag) > MOST_LISTED_SKILLS
    return False


class _OwnAnswers:
    """For each skill, the answers to the items that need it alone."""

    def __init__(self, cavities: Cavities) -> None:
        sites, probs = cavities.beliefs.items[0].sites, cavities.probs.items[0]
        self.n_students, alone = sites.n_students, sites.group.scopes.shape[1] == 1
        # Sites sum whatever is given for each item and answer, and so these four as well.
        terms = np.ones((len(probs), 2, 4, probs.shape[2]))
        terms[:, 0, 1], terms[:, :, 2:] = 0, probs[:, None, :2]
        skills = sites.group.scopes[sites.scopes, 0]
        order = np.argsort(skills, kind="stable")[: None if alone else 0]
        self.sums, self.students = sites.log_likelihoods(terms)[:, 0, order], sites.students[order]
        self.starts = np.searchsorted(skills[order], np.arange(len(cavities.values) + 1))

    def of(self, k: int) -> Floats:
        """The rows of `Answered`."""
        at, found = slice(*self.starts[k : k + 2]), np.zeros((4, self.n_students))
        found[:, self.students[at]] = self.sums[:, at]
        found[2:] /= np.maximum(found[0], 1)
        return found


def _refit(cavities: Cavities, answers: _OwnAnswers, edge: Edge, few: float) -> Floats:
    """The log-likelihood under each rival, and last, the share of exceptions."""
    cavities.take_out(*edge)
    around, weights = cavities.surroundings(*edge), cavities.weights.astype(float)
    cavities.put_back()
    own = [answers.of(k) for k in edge]
    told = np.abs(np.log([around.own_a, around.below_a, around.own_b, around.below_b]))
    at = np.flatnonzero((told.max(axis=0) > SILENT) | (own[0][0] + own[1][0] > 0))
    start = np.zeros((len(rival.RIVALS), len(rival.SCALES)))
    start[:, :4] = cavities.values[list(edge)].ravel()
    shut_out = weights @ (around.others - around.open_b * cavities.beliefs.t[edge[0]])
    start[rival.HELD, rival.LEAK] = min(few * weights.sum() / max(shut_out, 1e-9), 1)
    start[rival.LEAKY, rival.LEAK] = start[rival.HELD, rival.LEAK] / 4
    refit = EdgeRefit(
        Surroundings(*(part[at] for part in around)),
        (Answered(*own[0][:, at]), Answered(*own[1][:, at])),
        cavities.students.design[1, at].astype(float),
        weights[at],
    )
    reached, leaking = refit.run(start)
    return np.append(reached, leaking[rival.LEAKY] / max(weights[at].sum(), 1e-9))


def local_evidence(
    comparison: Baselines, edges: list[Edge], level: float, progress: Progress
) -> tuple[list[Exceptions], Floats]:
    """As the quick `edge_exceptions` and `edge_losses`, with ability on answers in both."""
    params = comparison.with_ability.params
    sample = comparison.fitter.sample.part(
        most_students(len(params.structure.dag)), comparison.seed
    )
    cavities = Cavities(params, sample, comparison.seed)
    answers, rates = (
        _OwnAnswers(cavities),
        cavities.beliefs.mastery @ cavities.weights / sample.size,
    )
    n_items = (sample.exposure > 0) @ params.measurement.needs.astype(np.intp)
    tests, losses = [], np.full((len(edges), 2), np.nan)
    for i, (a, b) in enumerate(edges):
        progress("Weighing the edges", i, len(edges))
        if min(n_items[a], n_items[b]) < FEWEST_ITEMS:
            tests.append(UNTESTED)
            continue
        few = min(FEW_RELATIVE * (1 - rates[a]) * rates[b], FEW_ABSOLUTE)
        *reached, share = _refit(cavities, answers, (a, b), few)
        strict, dropped, swapped, leaky, held = np.array(reached) / sample.design_effect
        losses[i], loosest = (strict - dropped, strict - swapped), max(leaky, strict)
        statistic = 2 * (loosest - strict)
        p_value = erfc(sqrt(statistic / 2)) / 2 if statistic > TIE else 1.0
        rare = share < few and 2 * (loosest - held) > NormalDist().inv_cdf(1 - level) ** 2
        rejected = p_value < level / len(edges)
        tests.append(Exceptions(float(share), float(statistic), p_value, rejected, bool(rare)))
    return tests, losses
