"""`adaptive_study`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.arguments import Seed, Table, check_count, check_level, check_seed
from lcbn_graph.data.binary import MISSING, nothing_known
from lcbn_graph.data.labels import Bools, label_index, label_order, label_ranks
from lcbn_graph.design.adaptive.sessions import AdaptiveTest, item_scores
from lcbn_graph.design.bank import Bank
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import DataWarning, Finding, InputError, LimitError
from lcbn_graph.fitting.result import Fit, as_model
from lcbn_graph.graph.levels import first_levels
from lcbn_graph.limits import check_simulation
from lcbn_graph.model.ability import shifted
from lcbn_graph.model.core import parameters_of, steps_of
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import inside
from lcbn_graph.model.scoring import answers_for, scorer_for

SIMULATED_STUDENTS = 2000
MOST_CLASSES = 2**15
"""Patterns, times the nodes of an ability that acts on answers."""
MOST_MATCHING_STEPS = 200
RATE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveStudy:
    """How an adaptive test went, from `lg.adaptive_study`.

    A pattern is *right* if it is the simulated student's true one or, for real answers, the one
    that the model gives on all of the student's answers.

    Attributes
    ----------
    patterns
        Students by skills: the likeliest pattern when the test stopped, as 0 and 1.
    lengths
        By student, the items asked.
    certainties
        By student, the probability of that pattern.
    reference
        Students by skills: the right pattern.
    exposure
        By item, the share of students who were asked it.
    by_length
        By the most items allowed: the ``accuracy``, the ``mean_length``, and the share of students
        who have ``finished``.
    certainty
        The probability at which the test stopped.
    simulated
        Whether the students were simulated.
    without_edges
        The same students under the model without edges, which keeps the items, the mastery rates
        and any ability. None if there are no edges, or it has too many patterns.

    Examples
    --------
    >>> import networkx as nx
    >>> model = LCBN.dina(nx.DiGraph([(0, 1)]), [[1, 0], [0, 1]] * 10)
    >>> adaptive_study(model).items_saved > 0
    True
    """

    patterns: pd.DataFrame
    lengths: pd.Series
    certainties: pd.Series
    reference: pd.DataFrame
    exposure: pd.Series
    by_length: pd.DataFrame
    certainty: float
    simulated: bool
    without_edges: AdaptiveStudy | None = None

    @property
    def accuracy(self) -> float:
        """The share of students whose whole pattern is right."""
        return float((self.patterns == self.reference).all(axis=1).mean())

    @property
    def skill_accuracy(self) -> pd.Series:
        """By skill, the share of students for whom it is right."""
        return (self.patterns == self.reference).mean().rename("accuracy")

    @property
    def reached(self) -> float:
        """The share of students who reached the certainty before their items ran out."""
        return float((self.certainties >= self.certainty).mean())

    @property
    def items_saved(self) -> float | None:
        """How much shorter the mean test is than that of `without_edges`, if there is one."""
        if self.without_edges is None:
            return None
        return float(self.without_edges.lengths.mean() - self.lengths.mean())

    def _in_words(self) -> str:
        right = "is right" if self.simulated else "agrees with the full test"
        return (
            f"{self.lengths.mean():.1f} items on average and {self.lengths.max()} at most; "
            f"{self.reached:.0%} reach the certainty; the pattern {right} for {self.accuracy:.1%}."
        )

    def __repr__(self) -> str:
        students = f"{len(self.lengths):,} {'simulated' if self.simulated else 'replayed'} students"
        lines = [
            f"An adaptive test that stops at a certainty of {self.certainty:g}, on {students}:",
            self._in_words(),
            f"{(self.exposure > 0).sum()} of {len(self.exposure)} items are used, and "
            f"{(self.exposure > 0.5).sum()} of them for over half of the students.",
        ]
        if self.without_edges:
            lines.append(f"Without the edges: {self.without_edges._in_words()}")
        return "\n".join(lines)


def _can_list(params: Parameters) -> bool:
    n_nodes = params.ability.n_nodes if params.ability and params.item_slopes is not None else 1
    return params.structure.has_few_patterns(MOST_CLASSES // n_nodes)


def without_edges(params: Parameters) -> Parameters | None:
    """The model with the same mastery rates, and no edges but those between a skill's levels."""
    dag = params.structure.dag
    skill = first_levels(params.structure.dag.labels)
    structure = Conjunctive(dag.with_edges(dag.reach & (skill[:, None] == skill)))
    rates = inside(params.proportions @ params.structure.patterns)
    plain = replace(params, structure=structure, structure_values=rates)
    if np.array_equal(structure.dag.edges, dag.edges) or not _can_list(plain):
        return None
    for _ in range(MOST_MATCHING_STEPS):
        found = inside(plain.proportions @ structure.patterns)
        if np.abs(found - rates).max() < RATE_TOLERANCE:
            break
        t = shifted(plain.structure_values, LOGIT.forward(rates) - LOGIT.forward(found))
        plain = replace(plain, structure_values=inside(t))
    return plain


def _simulated(bank: Bank, n: int, seed: int) -> tuple[Codes, Bools, pd.Index]:
    check_simulation(n, sum(bank.params.measurement.q.shape))
    patterns, codes = bank.params.sample(n, np.random.default_rng(seed))
    if steps := steps_of(bank.model):
        steps.hide_unreached(codes)
    return codes, patterns, pd.RangeIndex(n)


def _replayed(bank: Bank, responses: Any) -> tuple[Codes, Bools, pd.Index]:
    answers = answers_for(bank.model, responses)
    scorer_for(bank.model, answers)  # Refuses answers that the model holds impossible.
    codes = answers.codes[:, label_order(answers.items)]
    if not (answered := (codes != MISSING).any(axis=1)).all():
        text = (
            f"{(~answered).sum()} of the students have no answers to replay. Each counts as a test "
            "of length 0 that agrees with the full one. Leave them out for a fair figure."
        )
        Finding("blank_students", text, DataWarning).warn(stacklevel=3)
    nothing = nothing_known(len(codes), len(bank.params.structure.dag))
    return codes, bank.params.table.best(codes, nothing), answers.students


def adaptive_study(
    model: LCBN | Fit,
    responses: Table | None = None,
    certainty: float = 0.9,
    max_items: int | None = None,
    *,
    n: int | None = None,
    seed: Seed = 0,
) -> AdaptiveStudy:
    """Try out an adaptive test on simulated students, or by replaying real answers.

    Each student is asked `LCBN.next_item` until the likeliest pattern has the probability
    `certainty`, or the items run out.

    Parameters
    ----------
    model
        An assumed or a fitted model, whose items are the bank.
    responses
        Answers to replay, as for `LCBN.mastery`. A student is only asked items that they answered.
        By default, students are simulated from the model.
    certainty
        The probability of the likeliest pattern at which a test stops.
    max_items
        The most items for one student. An item with steps counts once.
    n
        How many students to simulate; 2,000 by default.
    seed
        For the simulation.

    Returns
    -------
    AdaptiveStudy
        Each student's pattern and length, the accuracy, each item's use, and the same without the
        model's edges. `lg.plot.adaptive` draws it.

    Raises
    ------
    InputError
        If an option is out of range, or both `responses` and `n` are given.
    LimitError
        If the model has over 32,768 patterns; fewer if ability acts on its answers.

    References
    ----------
    Wang, C. (2013). Mutual information item selection method in cognitive diagnostic computerized
    adaptive testing with short test length. Educational and Psychological Measurement, 73,
    1017-1035.

    Examples
    --------
    >>> import networkx as nx
    >>> model = LCBN.dina(nx.DiGraph([(0, 1)]), [[1, 0], [0, 1]] * 10)
    >>> study = adaptive_study(model)
    >>> study.accuracy > 0.9, bool(study.lengths.mean() < 6)
    (True, True)
    """
    bank = Bank(as_model(model))
    seed = check_seed(seed)
    check_level(certainty, "certainty")
    most = len(bank.items)
    most = most if max_items is None else min(check_count(max_items, "max_items"), most)
    if responses is not None and n is not None:
        raise InputError("n is for simulated students. Give responses or n, not both.")
    if not _can_list(bank.params):
        raise LimitError(
            "This model has too many mastery patterns for a test that stops on the whole pattern. "
            "Study a part of the curriculum at a time."
        )
    if responses is None:
        size = SIMULATED_STUDENTS if n is None else check_count(n, "n")
        codes, reference, students = _simulated(bank, size, seed)
    else:
        codes, reference, students = _replayed(bank, responses)
    scores = item_scores(bank, codes)
    skills = bank.model.q.columns
    back = parameters_of(bank.model).structure.dag.ranks

    def by_skill(patterns: Bools) -> pd.DataFrame:
        return pd.DataFrame(patterns[:, back].astype(np.int64), students, skills)

    def study(params: Parameters) -> AdaptiveStudy:
        found = AdaptiveTest(bank, params.table, certainty, most).run(scores, reference)
        finished = np.bincount(found.lengths).cumsum() / len(students)
        by_length = {
            "accuracy": found.right_by_length[: len(finished)] / len(students),
            "mean_length": np.append(0, (1 - finished[:-1]).cumsum()),
            "finished": finished,
        }
        uses = found.uses[label_ranks(bank.parts)]
        return AdaptiveStudy(
            by_skill(found.patterns),
            pd.Series(found.lengths, students, name="length"),
            pd.Series(found.certainties, students, name="certainty"),
            by_skill(reference),
            pd.Series(uses / len(students), label_index(bank.parts, "item"), name="exposure"),
            pd.DataFrame(by_length).rename_axis("max_items"),
            certainty,
            responses is None,
        )

    with one_blas_thread():
        plain = without_edges(bank.params)
        return replace(study(bank.params), without_edges=study(plain) if plain else None)
