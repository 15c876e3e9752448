"""The model that users hold."""

from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers, Codes, check_answers
from lcbn_graph.data.arguments import check_count
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import (
    Bools,
    Label,
    first_true,
    label_index,
    label_order,
    pattern_names,
    plain,
)
from lcbn_graph.data.other_frames import one_row
from lcbn_graph.data.pairs import check_pairs
from lcbn_graph.data.points import scored_for_model
from lcbn_graph.data.sparse import answered_items, as_dense, take_rows
from lcbn_graph.data.steps import Steps
from lcbn_graph.errors import InputError
from lcbn_graph.graph.dag import compose
from lcbn_graph.graph.levels import most_likely_levels
from lcbn_graph.graph.patterns import pattern_frame
from lcbn_graph.limits import check_predictions, check_simulation
from lcbn_graph.model import averages
from lcbn_graph.model.constructors import Constructors
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.inference.junction import JunctionTree
from lcbn_graph.model.leaky import Leaky
from lcbn_graph.model.parameters import Engine
from lcbn_graph.model.partial_credit import as_outcomes, predict_scores, score_information
from lcbn_graph.model.queries import Student, read_event, read_states
from lcbn_graph.model.to_pgmpy import build_network


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated students: their answers, and the skills that they truly have."""

    responses: pd.DataFrame
    attributes: pd.DataFrame
    abilities: pd.Series | None = None
    """Their general abilities, if the model has one."""


class LCBN(Constructors):
    """An immutable latent network over skills, with the items that measure them.

    Get one from `lg.fit`, `lg.load`, or a constructor such as `LCBN.dina`.

    Examples
    --------
    >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
    >>> model = LCBN.dina(nx.DiGraph([("a", "b")]), q, t=0.5, slip=0.1, guess=0.2)
    >>> model.proportions.round(2).to_dict()
    {'{}': 0.5, '{a}': 0.25, '{a, b}': 0.25}
    """

    __slots__ = ()

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A model is immutable. Build another with a constructor.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A model is immutable. Build another with a constructor.")

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), (self._parameters, self._key, self._credit)

    def __repr__(self) -> str:
        items, attributes = self._parameters.measurement.q.shape
        kinds = "/".join(sorted(set(self._parameters.measurement.kinds)))
        edges = self._parameters.structure.dag.edges.sum()
        ability = "" if self.ability == "none" else f", ability on {self.ability}"
        return (
            f"<LCBN {self.structure}, {kinds}{ability}: {attributes} skills, {edges} edges, "
            f"{items} items>"
        )

    @property
    def ability(self) -> str:
        """What a general ability acts on: "none", "skills", or "answers" (skills and answers)."""
        return self._parameters.ability.kind if self._parameters.ability else "none"

    @property
    def hierarchy(self) -> nx.DiGraph:
        """A copy of the graph."""
        return self._parameters.structure.dag.to_graph()

    @property
    def q(self) -> pd.DataFrame:
        """A copy of the Q-matrix, with a row for each step and a column for each level."""
        return self._parameters.measurement.q.copy()

    @property
    def key(self) -> dict[Any, str] | None:
        """The right answers by item, if ``lcbn fit`` scored raw ones; for `lg.read_responses`."""
        return dict(self._key) or None

    @property
    def partial_credit(self) -> str | float | None:
        """How points are scored: "full", a share, "steps", or None if answers are 0 and 1."""
        return self._credit.rule if self._credit else None

    @property
    def points(self) -> dict[Any, float] | None:
        """Under partial credit, each item's maximum."""
        return dict(self._credit.maxima) if self._credit else None

    @property
    def _steps(self) -> Steps | None:
        return self._credit.steps(self._parameters.measurement.items) if self._credit else None

    @property
    def structure(self) -> str:
        """The name of the structure."""
        return self._parameters.structure.kind

    @property
    def measurement(self) -> pd.Series:
        """The name of each item's measurement model."""
        return pd.Series(self._parameters.measurement.kinds, index=self.q.index, name="measurement")

    @property
    def t(self) -> pd.Series:
        """By attribute, the share who master it among students who have its prerequisites."""
        structure, values = self._parameters.structure, self._parameters.structure_values
        if isinstance(structure, Gated):
            return self._by_skill(averages.average_t(self._parameters).copy(), "t")
        if not structure.hierarchical:
            raise InputError(
                f"The {self.structure} structure has no single t per skill. "
                "See model.parameters() for its values."
            )
        ready = values @ ~compose(~structure.patterns, structure.dag.edges)
        return self._by_skill(values @ structure.patterns / np.maximum(ready, 1e-300), "t")

    @property
    def leak(self) -> pd.Series | None:
        """By (prerequisite, dependent), how often a student without the first masters the second,
        relative to an equally able student with it. None unless the structure is "leaky"."""
        structure = self._parameters.structure
        if not isinstance(structure, Leaky):
            return None
        leaks = structure.leak_matrix(self._parameters.structure_values)
        pairs = structure.dag.pairs()
        position = {label: k for k, label in enumerate(structure.dag.labels)}
        ends = [label_index(pair[end] for pair in pairs) for end in (0, 1)]
        index = pd.MultiIndex.from_arrays(ends, names=["prerequisite", "dependent"])
        values = [leaks[position[a], position[b]] for a, b in pairs]
        return pd.Series(values, index, float, name="leak")

    @property
    def guess(self) -> pd.Series:
        """By item, the probability of a right answer with none of its skills."""
        low, _ = averages.average_extremes(self._parameters)
        return pd.Series(low, index=self.q.index, name="guess")

    @property
    def slip(self) -> pd.Series:
        """By item, the probability of a wrong answer with all of its skills."""
        _, high = averages.average_extremes(self._parameters)
        return pd.Series(1 - high, index=self.q.index, name="slip")

    @property
    def patterns(self) -> pd.DataFrame:
        """The possible patterns, by attributes."""
        return pattern_frame(
            self._parameters.structure.patterns, self._parameters.structure.dag.labels
        )

    @property
    def proportions(self) -> pd.Series:
        """The share of students with each possible pattern."""
        shares = self._parameters.proportions
        return pd.Series(shares, index=self._pattern_names(), name="proportion")

    @property
    def n_parameters(self) -> int:
        """The number of free parameters. Item values that no pattern reaches do not count."""
        return self._parameters.n_parameters

    def _pattern_names(self) -> pd.Index:
        return pattern_names(
            self._parameters.structure.patterns, self._parameters.structure.dag.labels
        )

    def parameters(self) -> pd.DataFrame:
        """List every parameter, in the columns ``parameter``, ``name`` and ``estimate``."""
        kinds, names = zip(*self._parameters.names(), strict=True)
        values = averages.average_values(self._parameters)
        values = np.where(np.array(kinds) == "slip", 1 - values, values)
        return pd.DataFrame({"parameter": kinds, "name": label_index(names), "estimate": values})

    def response_probabilities(self) -> pd.DataFrame:
        """Items by possible patterns: the probability of a right answer."""
        theta = averages.pattern_probs(self._parameters)
        return pd.DataFrame(theta, index=self.q.index, columns=self._pattern_names())

    def simulate(self, n: int, seed: int = 0) -> Simulation:
        """Draw `n` students. Under partial credit their answers are points."""
        rng = np.random.default_rng(check_count(seed, "seed", 0))
        n = check_count(n, "The number of students")
        check_simulation(n, sum(self._parameters.measurement.q.shape))
        abilities = rng.standard_normal(n) if self._parameters.ability else None
        patterns, codes = self._parameters.sample(n, rng, abilities)
        q = self.q
        responses = pd.DataFrame(codes.astype(np.int64), columns=q.index, copy=False)
        return Simulation(
            self._credit.points(responses) if self._credit else responses,
            pd.DataFrame(patterns.astype(np.int64), columns=q.columns, copy=False),
            None if abilities is None else pd.Series(abilities, name="ability"),
        )

    def _answers(self, responses: Any, weights: Any = None) -> Answers:
        responses = scored_for_model(responses, self._credit) if self._credit else responses
        return check_answers(responses, self._parameters.measurement.items, weights, partial=True)

    def _nothing_known(self, answers: Answers) -> Codes:
        shape = len(answers.stored), len(self._parameters.structure.dag)
        return np.broadcast_to(np.int8(MISSING), shape)

    def log_likelihood(self, responses: Any, weights: Any = None) -> float:
        """The log-likelihood of the responses. Weights are scaled to average 1."""
        answers = self._answers(responses, weights)
        engine = self._parameters.engine(answers.stored)
        logs = engine.log_evidence(answers.stored, self._nothing_known(answers))
        return float(answers.weights @ np.where(answers.weights > 0, logs, 0))

    def _scorer(self, answers: Answers, asked: Bools | bool = False) -> Engine:
        """An engine for these answers, once none of them is impossible."""
        engine = self._parameters.engine(answers.stored, asked)
        if not self._parameters.measurement.is_noisy(self._parameters.item_values):
            logs = engine.log_evidence(answers.stored, self._nothing_known(answers))
            if (i := first_true(np.isinf(logs))) is not None:
                (codes,) = as_dense(take_rows(answers.stored, slice(i, i + 1)))
                given = np.where(codes == MISSING, np.nan, codes)
                try:
                    Student(self._parameters, None, given)
                except InputError as error:
                    raise InputError(f"Student {plain(answers.students[i])!r}: {error}") from None
        return engine

    def _mastery(self, answers: Answers) -> pd.DataFrame:
        values = self._scorer(answers).marginals(answers.stored, self._nothing_known(answers))
        return pd.DataFrame(values, index=answers.students, columns=self.q.columns)

    def mastery(self, responses: Any) -> pd.DataFrame:
        """Students by attributes: the posterior probability of mastery.

        The students may be new, and may have answered only some of the items.
        """
        return self._mastery(self._answers(responses))

    def levels(self, responses: Any) -> pd.DataFrame:
        """Students by skills: the most likely level, 0 for none. A plain skill has one level."""
        return most_likely_levels(self.mastery(responses))

    def classify(self, responses: Any) -> pd.DataFrame:
        """Students by attributes: each student's most likely pattern, as 0 and 1."""
        answers = self._answers(responses)
        best = self._scorer(answers).best(answers.stored, self._nothing_known(answers))
        return pd.DataFrame(best.astype(np.int64), index=answers.students, columns=self.q.columns)

    def predict(self, responses: Any, pairs: Any = None) -> pd.DataFrame:
        """Students by items: the probability of a right answer on a new attempt, given all answers.

        With `pairs` of a student and an item, as a list or a table with such columns, only those
        are worked out, and come back in the columns ``student``, ``item`` and ``probability``.

        An item with steps has a column for each, with the probability of at least that score. In
        `pairs`, its own label asks for the full score.
        """
        answers, items = self._answers(responses), self._parameters.measurement.q.index
        if self._credit and self._steps:
            self._scorer(answers)
            return predict_scores(self._parameters, self._credit, answers, pairs)
        if pairs is None:
            check_predictions(len(answers.students), len(items))
            probs = self._scorer(answers, True).predictions(answers.stored)
            return pd.DataFrame(probs, index=answers.students, columns=items.copy())
        table, asked, places = check_pairs(pairs, answers.students, items)
        wanted = np.flatnonzero(asked.lengths)
        engine = self._scorer(answers, answered_items(asked))
        probs = engine.predict_pairs(take_rows(answers.stored, wanted), asked.rows(wanted))
        return table.assign(probability=probs[places])

    def abilities(self, responses: Any) -> pd.DataFrame:
        """By student, the posterior ``mean`` and ``sd`` of general ability.

        In the population it has mean 0 and standard deviation 1.
        """
        if self.ability == "none":
            raise InputError(
                "This model has no general ability. Fit one with ability='skills' or 'answers'."
            )
        return self._abilities(self._answers(responses))

    def _abilities(self, answers: Answers) -> pd.DataFrame:
        engine = self._scorer(answers)
        assert not isinstance(engine, JunctionTree)
        found = engine.abilities(answers.stored)
        return pd.DataFrame(found, index=answers.students, columns=["mean", "sd"])

    def _student(self, known: Any, responses: Any) -> Student:
        return Student(
            self._parameters, one_row(known, "known"), as_outcomes(responses, self._credit)
        )

    def _by_skill(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, index=self.q.columns, name=name)

    def query(self, known: Any = None, responses: Any = None) -> pd.Series:
        """By attribute, P(mastery) given `known` skills and `responses`, each a mapping to 0 or 1.

        Without evidence these are the population's mastery rates. Under partial credit, responses
        are points.
        """
        return self._by_skill(self._student(known, responses).mastery(), "mastery")

    def probability(self, event: Any, known: Any = None, responses: Any = None) -> float:
        """The probability that the skills and the items in `event` all have the given states.

        A label that names both a skill and an item means the skill.
        """
        event = as_outcomes(event, self._credit, self._parameters.measurement.attributes)
        states, answers = read_event(event, self._parameters)
        return float(self._student(known, responses).probs(states, answers)[0])

    def most_likely_pattern(self, known: Any = None, responses: Any = None) -> pd.Series:
        """The most likely pattern given the evidence, as 0 or 1 by attribute."""
        best = self._student(known, responses).best()
        return self._by_skill(best.astype(np.int64), "pattern")

    def ready_to_learn(self, known: Any = None, responses: Any = None) -> pd.Series:
        """By attribute, the probability of having all its prerequisites but not the skill.

        In a disjunctive or additive network, any one parent is enough.
        """
        return self._by_skill(self._student(known, responses).readiness(), "ready")

    def information_gain(
        self, known: Any = None, responses: Any = None, items: Iterable[Label] | None = None
    ) -> pd.Series:
        """The bits that each unanswered item is expected to tell of the pattern, most first.

        `items` limits the choice.
        """
        student, stepped = self._student(known, responses), self._steps and self._credit
        labels = tuple(stepped.parts) if stepped else self._parameters.measurement.items
        wanted = dict.fromkeys(labels if items is None else items, 1)
        allowed = read_states(wanted, labels, "items", "item")[0] == 1
        if stepped:
            bits = score_information(student, stepped, allowed)
        else:
            bits = student.information(allowed & (student.codes[0] == MISSING))
        gains = {labels[j]: bits[j] for j in label_order(labels).tolist() if j in bits}
        ranked = sorted(gains, key=lambda item: -round(gains[item], 12))
        return pd.Series([gains[j] for j in ranked], label_index(ranked), float, name="bits")

    def next_item(
        self, known: Any = None, responses: Any = None, items: Iterable[Label] | None = None
    ) -> Label:
        """The unanswered item with the highest `information_gain`, or None if none is left."""
        return next(iter(self.information_gain(known, responses, items).index), None)

    def to_pgmpy(self, items: bool = True) -> Any:
        """Return a pgmpy DiscreteBayesianNetwork: attributes as latents, `items` as leaves.

        Nodes keep their labels, and states are 0 and 1. A node with over ten parents hangs from
        a chain of latent helpers named ``gate_0``, ``gate_1`` and so on. A general ability is the
        latent node ``ability``, whose states are the nodes of its quadrature, lowest first.
        A step is a leaf that says whether it is passed if it is tried.
        """
        return build_network(self._parameters, items)

    def _skill_table(self) -> pd.DataFrame:
        """By skill, prerequisites first: the mastery rate, and t where the structure has one."""
        structure = self._parameters.structure
        table = self.query().to_frame("mastery rate")
        if structure.hierarchical or isinstance(structure, Gated):
            table["t"] = self.t.to_numpy()
        return table.iloc[structure.dag.order]

    def _repr_html_(self) -> str:
        dag = self._parameters.structure.dag
        table = self._skill_table()
        parents = [", ".join(str(dag.labels[p]) for p in dag.parents(k)) for k in dag.order]
        table.insert(
            0, "prerequisites" if self._parameters.structure.hierarchical else "parents", parents
        )
        body = table.to_html(float_format="{:.3f}".format, escape=True)
        return f"<div><p>{escape(repr(self)[1:-1])}</p>{body}</div>"
