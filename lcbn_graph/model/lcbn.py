"""The model that users hold."""

from dataclasses import dataclass
from html import escape
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Seed, check_count, check_seed
from lcbn_graph.data.display import ShownByField
from lcbn_graph.data.labels import (
    label_index,
    pattern_names,
)
from lcbn_graph.errors import InputError
from lcbn_graph.graph.patterns import pattern_frame
from lcbn_graph.limits import check_simulation
from lcbn_graph.model import averages
from lcbn_graph.model.constructors import Constructors
from lcbn_graph.model.query_methods import Queries
from lcbn_graph.model.scale import TINY
from lcbn_graph.model.teaching_methods import Teaching
from lcbn_graph.model.to_pgmpy import build_network


@dataclass(frozen=True, eq=False)
class Simulation(ShownByField):
    """Simulated students: their answers, and the skills that they truly have.

    Attributes
    ----------
    responses
        Students by items.
    attributes
        Students by skills, as 0 and 1.
    abilities
        Their general abilities, or None if the model has none.
    """

    responses: pd.DataFrame
    attributes: pd.DataFrame
    abilities: pd.Series | None = None


class LCBN(Constructors, Teaching, Queries):
    """An immutable latent network over skills, with the items that measure them.

    Get one from `lg.fit`, `lg.load`, or a constructor such as `LCBN.dina`. Two are equal if they
    have the same items and skills in the same order, and exactly the same parameters and scoring.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Latent conjunctive Bayesian network: unify attribute hierarchy and
    Bayesian network for cognitive diagnosis. Annals of Applied Statistics, 18, 1988-2011.

    Examples
    --------
    >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
    >>> model = LCBN.dina(nx.DiGraph([("a", "b")]), q, t=0.5, slip=0.1, guess=0.2)
    >>> model.proportions.round(2).to_dict()
    {'{}': 0.5, '{a}': 0.25, '{a, b}': 0.25}
    """

    __slots__ = ()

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
    def structure(self) -> str:
        """The name of the structure."""
        return self._parameters.structure.kind

    @property
    def measurement(self) -> pd.Series:
        """The name of each item's measurement model."""
        return pd.Series(self._parameters.measurement.kinds, index=self.q.index, name="measurement")

    @property
    def t(self) -> pd.Series:
        """By skill, the share who master it among students who have its prerequisites."""
        structure = self._parameters.structure
        values = self._parameters.structure_values
        if structure.gated:
            t = self._by_skill(averages.average_t(self._parameters).copy(), "t")
            return averages.marked(t, self.ability != "none")
        if not structure.hierarchical:
            raise InputError(
                f"The {self.structure} structure has no single t per skill. "
                "See model.parameters() for its values."
            )
        ready = values @ structure.open_gates()
        return self._by_skill(values @ structure.patterns / np.maximum(ready, TINY), "t")

    @property
    def leak(self) -> pd.Series | None:
        """By (prerequisite, dependent), how often a student without the first masters the second,
        relative to an equally able student with it. None unless the structure is "leaky"."""
        structure = self._parameters.structure
        if not structure.leaky:
            return None
        leaks = structure.leak_matrix(self._parameters.structure_values)
        edges = structure.dag.edge_list()
        values = [leaks[edge] for edge in edges]
        return pd.Series(values, structure.dag.edge_index(edges), float, name="leak")

    @property
    def guess(self) -> pd.Series:
        """By item, the probability of a right answer with none of its skills."""
        low, _ = averages.average_extremes(self._parameters)
        return averages.marked(
            pd.Series(low, self.q.index, name="guess"), self.ability == "answers"
        )

    @property
    def slip(self) -> pd.Series:
        """By item, the probability of a wrong answer with all of its skills."""
        _, high = averages.average_extremes(self._parameters)
        slip = pd.Series(1 - high, self.q.index, name="slip")
        return averages.marked(slip, self.ability == "answers")

    @property
    def patterns(self) -> pd.DataFrame:
        """The possible patterns, by skills."""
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
        """List every parameter.

        Returns
        -------
        DataFrame
            The kind of ``parameter``, the ``name`` of its skill or item, and its ``estimate``.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> model.parameters()["parameter"].unique().tolist()
        ['t', 'guess', 'slip']
        """
        kinds, names = zip(*self._parameters.names(), strict=True)
        values = averages.average_values(self._parameters)
        values = np.where(np.array(kinds) == "slip", 1 - values, values)
        return pd.DataFrame({"parameter": kinds, "name": label_index(names), "estimate": values})

    def response_probabilities(self) -> pd.DataFrame:
        """Give each pattern's probability of a right answer to each item.

        Returns
        -------
        DataFrame
            Items by permissible patterns.

        Raises
        ------
        LimitError
            If the patterns are too many to list.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> model.response_probabilities().loc["i2"].round(2).to_dict()
        {'{}': 0.2, '{a}': 0.2, '{a, b}': 0.9}
        """
        theta = averages.pattern_probs(self._parameters)
        return pd.DataFrame(theta, index=self.q.index, columns=self._pattern_names())

    def simulate(self, n: int, seed: Seed = 0) -> Simulation:
        """Draw students from the model.

        Parameters
        ----------
        n
            How many.
        seed
            A whole number, a NumPy generator, or None for a new draw each time.

        Returns
        -------
        Simulation
            Their answers, which are points under partial credit, and their true skills.

        Raises
        ------
        InputError
            If `n` is not a positive whole number; a `LimitError` if the table would be too large.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> model.simulate(100, seed=1).responses.shape
        (100, 2)
        """
        rng = np.random.default_rng(check_seed(seed))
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

    def to_pgmpy(self, items: bool = True) -> Any:
        """Convert the model to a pgmpy network, in which the skills are latent.

        Nodes keep their labels, and states are 0 and 1. A node with over ten parents hangs from
        a chain of latent helpers named ``gate_0``, ``gate_1`` and so on. A general ability is the
        latent node ``ability``, whose states are its quadrature points, lowest first. A step is a
        leaf that says whether it is passed if it is tried.

        Parameters
        ----------
        items
            Whether the items are added as leaves.

        Returns
        -------
        DiscreteBayesianNetwork
            With the same joint distribution.

        Raises
        ------
        InputError
            If a skill and an item share a label; a `LimitError` if a node's table would be too
            large.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> sorted(model.to_pgmpy().latents)
        ['a', 'b']
        """
        return build_network(self._parameters, items)

    def _repr_html_(self) -> str:
        dag = self._parameters.structure.dag
        table = skill_table(self)
        parents = [
            dag.rule(k).in_words() if k in dag.rules else ", ".join(map(str, dag.rule(k).parents))
            for k in dag.order.tolist()
        ]
        table.insert(
            0, "prerequisites" if self._parameters.structure.hierarchical else "parents", parents
        )
        body = table.to_html(float_format="{:.3f}".format, escape=True)
        return f"<div><p>{escape(repr(self)[1:-1])}</p>{body}</div>"


def skill_table(model: LCBN) -> pd.DataFrame:
    """By skill, prerequisites first: the mastery rate, and t where the structure has one."""
    structure = model._parameters.structure
    table = model.query().to_frame("mastery rate")
    if structure.hierarchical or structure.gated:
        table["t"] = model.t.to_numpy()
    return table.iloc[structure.dag.order]


def hierarchy_with_rates(model: LCBN) -> nx.DiGraph:
    """The graph, whose nodes carry ``mastery_rate`` and any ``t``."""
    g = model.hierarchy
    for name, column in skill_table(model).items():
        nx.set_node_attributes(g, column.to_dict(), name.replace(" ", "_"))
    return g
