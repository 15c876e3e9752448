"""The model that users hold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.errors import InputError
from lcbn_graph.graph.generators import check_count
from lcbn_graph.graph.labels import Floats, label_index, pattern_names, plain
from lcbn_graph.graph.patterns import pattern_frame
from lcbn_graph.model.answers import check_answers
from lcbn_graph.model.constructors import Constructors
from lcbn_graph.model.networks import Gated
from lcbn_graph.model.parts import Parts


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated students: their answers, and the skills that they truly have."""

    responses: pd.DataFrame
    attributes: pd.DataFrame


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

    def __reduce__(self) -> tuple[type, tuple[Parts]]:
        return type(self), (self._parts,)

    def __repr__(self) -> str:
        items, attributes = self._parts.measurement.q.shape
        kinds = "/".join(sorted(set(self._parts.measurement.kinds)))
        edges = self._parts.structure.dag.edges.sum()
        return (
            f"<LCBN {self.structure}, {kinds}: {attributes} skills, {edges} edges, {items} items>"
        )

    @property
    def hierarchy(self) -> nx.DiGraph:
        """A copy of the graph."""
        return self._parts.structure.dag.to_graph()

    @property
    def q(self) -> pd.DataFrame:
        """A copy of the Q-matrix."""
        return self._parts.measurement.q.copy()

    @property
    def structure(self) -> str:
        """The name of the structure."""
        return self._parts.structure.kind

    @property
    def measurement(self) -> pd.Series:
        """The name of each item's measurement model."""
        return pd.Series(self._parts.measurement.kinds, index=self.q.index, name="measurement")

    @property
    def t(self) -> pd.Series:
        """By attribute, the chance of mastery for a student who has its prerequisites."""
        if not isinstance(self._parts.structure, Gated):
            raise InputError(
                f"The {self.structure} structure has no single t per skill. "
                "See model.parameters() and model.proportions."
            )
        return pd.Series(self._parts.structure_values.copy(), index=self.q.columns, name="t")

    @property
    def guess(self) -> pd.Series:
        """By item, the chance of a right answer with none of its skills."""
        low, _ = self._parts.measurement.extremes(self._parts.item_values)
        return pd.Series(low, index=self.q.index, name="guess")

    @property
    def slip(self) -> pd.Series:
        """By item, the chance of a wrong answer with all of its skills."""
        _, high = self._parts.measurement.extremes(self._parts.item_values)
        return pd.Series(1 - high, index=self.q.index, name="slip")

    @property
    def patterns(self) -> pd.DataFrame:
        """The possible patterns, by attributes."""
        return pattern_frame(self._parts.structure.patterns, self._parts.structure.dag.labels)

    @property
    def proportions(self) -> pd.Series:
        """The share of students with each possible pattern."""
        logs = self._parts.structure.log_proportions(self._parts.structure_values)
        return pd.Series(np.exp(logs), index=self._pattern_names(), name="proportion")

    @property
    def n_parameters(self) -> int:
        """The number of free parameters. Item values that no pattern reaches do not count."""
        return self._parts.n_parameters

    def _pattern_names(self) -> pd.Index:
        return pattern_names(self._parts.structure.patterns, self._parts.structure.dag.labels)

    def parameters(self) -> pd.DataFrame:
        """List every parameter, in the columns ``parameter``, ``name`` and ``estimate``."""
        parts = self._parts
        rows = list(zip(parts.structure.names(), parts.structure_values, strict=True))
        items = zip(parts.measurement.names(), parts.item_values, parts.reached, strict=True)
        rows += [
            (("slip", item), 1 - value) if name == "1 - slip" else ((name, item), value)
            for (name, item), value, reached in items
            if reached
        ]
        return pd.DataFrame(
            {
                "parameter": [parameter for (parameter, _), _ in rows],
                "name": label_index(name for (_, name), _ in rows),
                "estimate": [value for _, value in rows],
            }
        )

    def response_probabilities(self) -> pd.DataFrame:
        """Items by possible patterns: the chance of a right answer."""
        theta = self._parts.table.theta.copy()
        return pd.DataFrame(theta, index=self.q.index, columns=self._pattern_names())

    def simulate(self, n: int, seed: int = 0) -> Simulation:
        """Draw `n` students."""
        rng = np.random.default_rng(check_count(seed, "seed", 0))
        patterns, codes = self._parts.sample(check_count(n, "The number of students"), rng)
        q = self.q
        return Simulation(
            pd.DataFrame(codes.astype(np.int64), columns=q.index, copy=False),
            pd.DataFrame(patterns.astype(np.int64), columns=q.columns, copy=False),
        )

    def log_likelihood(self, responses: Any, weights: Any = None) -> float:
        """The log-likelihood of the responses. Weights are scaled to average 1."""
        answers = check_answers(responses, self._parts.measurement.items, weights, partial=True)
        counted = answers.weights > 0
        chunks = self._parts.table.posteriors(answers.codes[counted])
        shares = answers.weights[counted]
        return float(sum(shares[rows] @ logs for rows, _, logs in chunks))

    def _summarise(self, responses: Any, summary: Callable[[Floats], Any]) -> tuple[Any, pd.Index]:
        answers = check_answers(responses, self._parts.measurement.items, partial=True)
        chunks = []
        for rows, posterior, logs in self._parts.table.posteriors(answers.codes):
            if np.isinf(logs).any():
                student = plain(answers.students[rows][np.isinf(logs).argmax()])
                raise InputError(
                    f"The answers of student {student!r} are impossible under this model. "
                    "Use slips and guesses above 0."
                )
            chunks.append(summary(posterior))
        return np.concatenate(chunks), answers.students

    def mastery(self, responses: Any) -> pd.DataFrame:
        """Students by attributes: the posterior probability of mastery."""
        patterns = self._parts.table.patterns.astype(float)
        values, students = self._summarise(responses, lambda p: np.minimum(p @ patterns, 1))
        return pd.DataFrame(values, index=students, columns=self.q.columns)

    def classify(self, responses: Any) -> pd.DataFrame:
        """Students by attributes: each student's most likely pattern, as 0 and 1."""
        # Rounding lets exact ties fall to the first pattern: the one with fewest skills.
        best, students = self._summarise(responses, lambda p: p.round(12).argmax(axis=1))
        patterns = self._parts.table.patterns[best].astype(np.int64)
        return pd.DataFrame(patterns, index=students, columns=self.q.columns)
