"""The methods of a model that say what to teach next."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Responses, States, Values
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats, Label, by_label, label_index, listing
from lcbn_graph.data.other_frames import labelled, one_row
from lcbn_graph.errors import InputError
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.paths import cheapest_path
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.partial_credit import as_outcomes
from lcbn_graph.model.queries import Student, read_states
from lcbn_graph.model.scoring import Scoring, answers_for, scorer_for
from lcbn_graph.model.teaching import BY_MESSAGES, gains, with_doubt

CAUSAL = (
    "These figures assume that the edges are causes: that a student who is taught a prerequisite "
    "goes on like one who had it anyway. Answers to a test cannot show that."
)
SOUND = ("supported", "assumed")
"""The statuses of the edges that a step may rest on without a mark."""


def _amounts(given: Any, labels: tuple[Label, ...], what: str) -> Floats:
    """A number of at least 0 for each skill. Those that a mapping leaves out get 1."""
    if isinstance(given, Mapping | pd.Series):
        given = dict.fromkeys(labels, 1) | dict(given.items())
    amounts = by_label(1 if given is None else given, labels, what)
    for label, amount in zip(labels, amounts, strict=True):
        if not (isinstance(amount, Real) and 0 <= float(amount) < np.inf):
            raise InputError(f"{what} gives {amount!r} for {label!r}. Use a number of at least 0.")
    return np.array(amounts, dtype=float)


def _goals(goal: Any, labels: tuple[Label, ...]) -> list[int]:
    several = isinstance(goal, Iterable) and not isinstance(goal, str)
    if isinstance(goal, tuple | frozenset) and goal in labels:
        several = False
    if not (goals := list(goal) if several else [goal]):
        raise InputError("A path needs a goal. Name at least one skill.")
    if unknown := [name for name in goals if np.ndim(name) > 1 or name not in labels]:
        raise InputError(f"goal names {listing(unknown)}, not among {listing(labels)}.")
    return list(map(labels.index, goals))


def _lacking(params: Parameters, skills: Bools, known: Any, responses: Any) -> tuple[Floats, bool]:
    """By skill, P(lacking) for these `skills`, and whether that is exact. In a network, only the
    ancestors of what is asked or seen bear on it."""
    dag = params.structure.dag
    measurement = params.measurement
    (states,) = read_states(known, dag.labels, "known", "skill")
    (codes,) = read_states(responses, measurement.items, "responses", "item")
    kept = np.arange(len(dag))
    items = np.arange(len(codes))
    if params.structure.by_skill:
        items = np.flatnonzero(codes != MISSING) if codes.max() > MISSING else items[:1]
        seen = (states != MISSING) | measurement.needs[items].any(axis=0)
        kept = np.flatnonzero(dag.with_ancestors(skills | seen))
        params = params.take(items, kept)
    student = Student(params, states[None, kept], codes[None, items])
    lacking = np.zeros(len(dag))
    lacking[kept] = 1 - student.mastery()
    return lacking, student.engine.exact


def doubted_edges(evidence: Any, dag: Dag) -> set[tuple[Label, Label]]:
    """The edges of `dag` that a table from `edge_evidence` does not support."""
    evidence = labelled(evidence)
    columns = ["prerequisite", "dependent", "status"]
    if not isinstance(evidence, pd.DataFrame) or not set(columns) <= set(evidence):
        raise InputError("evidence must be the result of lg.edge_evidence.")
    rows = evidence[columns].itertuples(index=False)
    return set(dag.pairs()) - {(a, b) for a, b, status in rows if status in SOUND}


class Teaching(Scoring):
    """The worth of a lesson, and the way to a goal."""

    __slots__ = ()

    def gains(self, responses: Responses, values: Values | None = None) -> pd.DataFrame:
        """Give the expected number of skills that each student would gain from each lesson.

        A lesson works only for a student who lacks the skill and whose gate is open. The count has
        the skill itself, and those that would follow because they waited only for it. The column
        sums rank the lessons for a class. All this assumes that the edges are causes.

        Parameters
        ----------
        responses
            Students by items, as in `mastery`.
        values
            What each skill counts for, by skill. One that is left out counts 1.

        Returns
        -------
        DataFrame
            Students by the skill that is taught. Where the patterns are too many to list, the
            figures are sampled: ``attrs["exact"]`` is then False, with a `PrecisionWarning`.

        Raises
        ------
        InputError
            If an item or a skill is unknown, or the structure has no gates.

        References
        ----------
        Balke, A. and Pearl, J. (1994). Probabilistic evaluation of counterfactual queries.
        Proceedings of AAAI-94, 230-237.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q, t=0.5, slip=0, guess=0)
        >>> model.gains([[0, 0], [1, 0]]).to_numpy().tolist()
        [[1.5, 0.0], [0.0, 1.0]]
        """
        params = self._parameters
        amounts = _amounts(values, params.measurement.attributes, "values")
        answers = answers_for(self, responses)
        scorer_for(self, answers)
        found, doubt = gains(params, answers.stored, self._nothing_known(answers), amounts)
        return with_doubt(pd.DataFrame(found, answers.students, self.q.columns), doubt)

    def learning_path(
        self,
        goal: Label | Iterable[Label],
        known: States | None = None,
        responses: States | None = None,
        costs: Values | None = None,
        *,
        evidence: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Give what one student still needs for a goal, in an order in which it can be taught.

        The path holds the goals, and a whole route of each skill on it. Among alternative routes it
        is the set with the least sum of cost times the probability of lacking the skill, so a
        shared prerequisite counts once. It assumes that the edges are causes, and that no skill
        follows by itself or through a leak.

        Parameters
        ----------
        goal
            A skill, or a list of them.
        known, responses
            The evidence, as in `query`.
        costs
            What it costs to teach each skill, by skill. One that is left out costs 1.
        evidence
            The result of `edge_evidence`, to mark the steps that rest on an unsupported edge.

        Returns
        -------
        DataFrame
            By skill, prerequisites first: the ``probability`` that the student lacks it, its
            ``cost`` and its ``expected_cost``; with `evidence` also ``unsupported``, which is True
            if an edge from the step to a later one is neither supported nor assumed. Skills that
            the student surely has are left out. ``attrs["exact"]`` is as in `gains`.

        Raises
        ------
        InputError
            If a label is unknown, the model rules out the evidence, or no skill waits for another.

        Examples
        --------
        >>> g = lg.hierarchy_from_rules({"c": "a | b"})
        >>> model = lg.LCBN.dina(g, pd.DataFrame(np.eye(3, dtype=int), columns=list("abc")))
        >>> path = model.learning_path("c", known={"c": 0}, costs={"a": 3})
        >>> path["expected_cost"].round(1).to_dict()
        {'b': 0.6, 'c': 1.0}
        """
        params = self._parameters
        if not params.structure.waits:
            raise InputError(
                "In an ordinary Bayesian network no skill waits for another, so there is no path "
                "to a goal. Use the conjunctive structure."
            )
        whole = params.structure.with_gates
        goals = np.isin(np.arange(len(whole)), _goals(goal, whole.labels))
        amounts = _amounts(costs, whole.labels, "costs")
        relevant = whole.with_ancestors(goals)
        facts = one_row(known, "known"), as_outcomes(responses, self._credit)
        lacking, exact = _lacking(params, relevant, *facts)
        skills = whole.by_label[relevant[whole.by_label]]
        dag = whole.take(skills)
        expected = amounts * lacking
        chosen = cheapest_path(dag, np.flatnonzero(goals[skills]).tolist(), expected[skills])
        steps = dag.order[(chosen & (lacking[skills] > 0))[dag.order]]
        at = skills[steps]
        path = pd.DataFrame(
            {"probability": lacking[at], "cost": amounts[at], "expected_cost": expected[at]},
            label_index((dag.labels[k] for k in steps), params.measurement.q.columns.name),
        )
        if evidence is not None:
            on_path = dag.with_edges(dag.edges & chosen & chosen[:, None])
            doubted = {a for a, _ in doubted_edges(evidence, on_path)}
            path["unsupported"] = [skill in doubted for skill in path.index]
        return with_doubt(path, "" if exact else BY_MESSAGES)
