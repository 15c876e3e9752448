"""The engine that lists the patterns."""

from functools import cached_property, partial

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.data.sparse import Stored, as_dense
from lcbn_graph.em.ability_mixture import AbilityMixture
from lcbn_graph.em.counts import CellCounts, Counts, Pass, Point, Scores, StudentModel, over_nodes
from lcbn_graph.em.item_mstep import ItemMStep
from lcbn_graph.em.mixture import Mixture
from lcbn_graph.em.sample import Sample
from lcbn_graph.limits import check_patterns, pattern_limit
from lcbn_graph.model.gates import as_gated
from lcbn_graph.model.inference.choice import TABLE
from lcbn_graph.model.inference.table import PatternTable
from lcbn_graph.model.scale import TINY, scaled_exp
from lcbn_graph.model.structure import Structure, times

BATCH_CELLS = 2**18
"""Students with priors of their own go in batches with about this many cells of posterior."""
LOWEST_LOG = -300.0


def item_scores(
    cells: Ints, probs: Floats, codes: Codes, posterior: Floats, nodes: Floats
) -> tuple[Floats, Floats]:
    """The scores of the cells' log odds, (n_cells, n_students), and of these items' slopes.

    `cells` is (n_items, n_patterns), and `probs` (n_cells, n_nodes or 1). The `posterior` is
    (n_patterns, n_nodes, n_students), where one node is enough if `probs` has one.
    """
    right = (codes.T == 1) * 1.0
    seen = (codes.T >= 0) * 1.0
    owner = np.full(len(probs), -1)
    owner[cells] = np.arange(len(cells))[:, None]
    used = np.flatnonzero(owner >= 0)
    item = owner[used]
    member = (cells[item] == used[:, None]) * 1.0  # (used cells, n_patterns)
    # A cell's score is Σ over its patterns and the nodes of posterior · (right − seen · p).
    within = member @ posterior.sum(axis=1)
    by_slope = np.zeros(right.shape)
    if probs.shape[1] == 1:
        expected = within * probs[used]
    else:
        by_class = posterior.reshape(-1, len(codes))
        expected = (member[..., None] * probs[used, None]).reshape(-1, len(by_class)) @ by_class
        moment = (probs * nodes)[cells].reshape(-1, len(by_class)) @ by_class
        by_slope = right * (nodes @ posterior.sum(axis=0)) - seen * moment
    by_cell = np.zeros((len(probs), len(codes)))
    by_cell[used] = right[item] * within - seen[item] * expected
    return by_cell, by_slope


def pattern_scores(structure: Structure, probs: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """`Structure.scores` of a student who is known to have each pattern at each node: they are
    (..., n_nodes, n_patterns), from `shifts` that are (n_skills, n_nodes, 1)."""
    outcomes = structure.outcomes.T
    marks = outcomes if isinstance(outcomes, np.ndarray) else outcomes.toarray()
    counts = np.broadcast_to(marks[:, None], (len(marks), shifts.shape[1], marks.shape[1]))
    return structure.scores(counts, probs, shifts)


class TableEStep:
    """Exact, at a cost of students times patterns. An ability on skills alone adds next to none."""

    engine = TABLE

    def __init__(
        self,
        sample: Sample,
        structure: Structure,
        items: ItemMStep,
        dtype: type = np.float64,
        n_jobs: int = 1,
    ) -> None:
        self.sample = sample
        self.structure = structure
        self.items = items
        self.dtype = dtype
        self.n_jobs = n_jobs
        self._with_ability: AbilityMixture | None = None

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture(self.sample, self.items.cells, self.dtype is np.float32, self.n_jobs)

    def expect(self, point: Point) -> Counts:
        """The log-likelihood at `point`, and the counts expected there."""
        structure = self.structure
        ability = point.ability
        probs = self.items.probs(point.items)
        if ability is None:
            total, patterns, *items = self.mixture.count(
                structure.proportions(point.structure), probs
            )
            skills = CellCounts(*structure.expected_counts(patterns, point.structure, None))
            return Counts(total, skills, CellCounts(*items), patterns)
        joint = as_gated(structure).joint_proportions(point.structure, ability)
        if ability.item_slopes is None:
            proportions = np.maximum(joint.sum(axis=1), TINY)
            total, patterns, right, trials = self.mixture.count(proportions, probs)
            students = joint * (patterns / proportions)[:, None]
            answers = CellCounts(right, trials)
        else:
            self._with_ability = self._with_ability or AbilityMixture(
                self.sample, self.items.cells, len(probs), ability.nodes, self.dtype, self.n_jobs
            )
            slopes = ability.item_slopes[self.items.owner]
            total, students, answers = self._with_ability.count(joint, probs, slopes)
        skills = CellCounts.by_node(
            *structure.expected_counts(students, point.structure, ability), ability.nodes
        )
        return Counts(total, skills, answers, students.sum(axis=1))

    def batch_rows(self, n_nodes: int) -> int:
        n_items, n_patterns = self.items.cells.shape
        check_patterns(n_patterns, pattern_limit(n_items * n_nodes))
        return BATCH_CELLS // max(n_patterns * n_nodes, len(self.items.owner))

    def prepare(self, stored: Stored, known: Codes | None = None) -> Pass:
        return partial(self._scores, stored, known)

    def _scores(self, stored: Stored, known: Codes | None, model: StudentModel) -> Scores:
        structure = self.structure
        nodes, shifts, log_weights = model.priors
        codes = as_dense(stored)
        asked = np.flatnonzero((codes >= 0).any(axis=0))
        codes = codes[:, asked]
        cells = self.items.cells[asked]
        width = model.items.shape[1]
        classes = structure.patterns.repeat(width, axis=0)
        theta = model.items[cells].reshape(len(asked), len(classes))
        logs = PatternTable(classes, np.zeros(len(classes)), theta, width).log_joint(codes, known)
        likelihoods, peak = scaled_exp(np.ascontiguousarray(logs.T), LOWEST_LOG)
        # All three are (n_patterns, n_nodes, n_students), or broadcast to that.
        likelihoods = likelihoods.reshape(-1, width, len(codes))
        prior = structure.shifted_proportions(model.structure, shifts) * np.exp(log_weights)
        # With one prior for all, and no ability on answers, ability follows from the pattern.
        by_pattern = len(nodes) > 1 and width == prior.shape[2] == 1
        posterior = likelihoods * (prior.sum(axis=1, keepdims=True) if by_pattern else prior)
        total = np.maximum(posterior.sum(axis=(0, 1)), TINY)
        posterior /= total
        if by_pattern:
            given = (prior[..., 0] / np.maximum(prior.sum(axis=1), TINY)).T  # (nodes, patterns)
            by_value, by_shift = pattern_scores(structure, model.structure, shifts)
            of_patterns = given, *over_nodes(by_value * given, by_shift * given, nodes)
            ability, by_value, by_shift, by_skill_slope = (p @ posterior[:, 0] for p in of_patterns)
        else:
            counts = times(structure.outcomes.T, posterior)
            by_node = structure.scores(counts, model.structure, shifts)
            ability = posterior.sum(axis=0)
            by_value, by_shift, by_skill_slope = over_nodes(*by_node, nodes)
        by_slope = np.zeros((len(self.items.cells), len(codes)))
        by_cell, by_slope[asked] = item_scores(cells, model.items, codes, posterior, nodes)
        logs = peak + np.log(total)
        return Scores(logs, ability, by_value, by_shift, by_skill_slope, by_cell, by_slope)
