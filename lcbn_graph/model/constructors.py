"""The named constructors of a model, one per measurement."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeAlias, TypeVar

import networkx as nx

from lcbn_graph.data.arguments import (
    Measurements,
    Numbers,
    PartialCredit,
    StructureName,
    Table,
    Values,
)
from lcbn_graph.data.points import credit_options
from lcbn_graph.errors import InputError
from lcbn_graph.graph.levels import level_edges
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.model.averages import from_shares, is_marked
from lcbn_graph.model.core import Core
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.specify import item_values, read_ability, structure_values

_NAMED = """{summary}

    Parameters
    ----------
    g, q
        The hierarchy and the Q-matrix.
    t
        The probability of mastering a skill given its prerequisites: one number, or one by skill.
    slip, guess
        The probability of a wrong answer with all of an item's skills, and of a right one with
        none: one number, or one by item.
    **options
        The other arguments of `build`, such as `structure`, `leak` or `skill_slopes`.

    Returns
    -------
    LCBN
        The model.

    Raises
    ------
    InputError
        If the graph has a cycle or does not match Q, or a value is out of range.

    References
    ----------
    {source}

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1], [1, 1]], columns=["a", "b"])
    >>> lg.LCBN.{name}(nx.DiGraph([("a", "b")]), q, t=0.6, slip=0.1, guess=0.2)
    <LCBN conjunctive, {name}: 2 skills, 1 edges, 3 items>
    """
_T: TypeAlias = Values | Mapping[Any, Any] | None
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _documented(source: str) -> Callable[[_Method], _Method]:
    """Add the sections that the named constructors share to a method's summary."""

    def add(method: _Method) -> _Method:
        method.__doc__ = _NAMED.format(summary=method.__doc__, source=source, name=method.__name__)
        return method

    return add


class Constructors(Core):
    """Builds a model from parameters as users write them."""

    __slots__ = ()

    @classmethod
    def build(
        cls,
        g: nx.DiGraph,
        q: Table,
        t: _T = None,
        slip: Values = 0.1,
        guess: Values = 0.2,
        *,
        measurement: Measurements = "dina",
        structure: StructureName = "conjunctive",
        proportions: Numbers | None = None,
        effects: Mapping[Any, Any] | None = None,
        probabilities: Mapping[Any, Any] | None = None,
        skill_slopes: Values | None = None,
        item_slopes: Values | None = None,
        partial_credit: PartialCredit = None,
        points: Values | None = None,
        leak: Values | None = None,
    ) -> Self:
        """Build any model.

        Parameters
        ----------
        g, q
            The hierarchy and the Q-matrix.
        t
            One number, or a mapping or Series by skill; 0.5 if left out. For "bayesnet" a
            skill's entry may map each tuple of mastered parents to a probability, and for
            "additive" each parent to its weight (one number is shared out equally).
        slip, guess
            One number, or one by item: the probability of a wrong answer with all of
            the item's skills, and of a right one with none. Effects in between are equal.
        measurement
            A name, or one per item.
        structure
            "conjunctive", "leaky", "unstructured", "bayesnet", "disjunctive" or "additive". The
            first three follow any rules of `g`, under which the first is called "routes".
        proportions
            For "unstructured": one per permissible pattern, by name or position; else equal.
        effects
            By item, in place of slip and guess: a mapping from tuples of skills to effects on
            the scale of the item's link. ``()`` is the intercept; an effect left out is 0.
        probabilities
            By G-DINA or LCDM item: a mapping from each tuple of mastered skills to the
            probability of a right answer.
        skill_slopes, item_slopes
            One number, or one by skill or item: what a standard deviation of general ability adds
            to the log odds of mastery, and of a right answer. The other arguments then describe a
            student of average ability. But a model's own `t`, `slip` and `guess` are shares of
            students, and those Series keep that meaning here, so that a model can be rebuilt.
        partial_credit, points
            As in `lg.fit`; an item's maximum is 1 unless Q or `points` gives it. Under "steps",
            whatever is given by item may also be given by step, as ``"Q1 (step 2)"``.
        leak
            One number, or a mapping by ``(prerequisite, dependent)``: how often a student without
            the prerequisite masters the skill, relative to one with it. It makes the structure
            "leaky", where it is 0.1 if left out.

        Returns
        -------
        LCBN
            The model.

        Raises
        ------
        InputError
            If the graph has a cycle or does not match Q, a value is out of range, or an argument
            does not suit the structure or the measurement.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]})
        >>> model = lg.LCBN.build(nx.DiGraph([("a", "b")]), q, t=0.6, leak=0.1)
        >>> model.query(known={"a": 0}).round(2).to_dict()
        {'a': 0.0, 'b': 0.06}
        """
        q, options = credit_options(q, partial_credit, points)
        frame, dag = check_design(q, g, unmeasured_ok=True)
        rows = list(frame.index)
        credit = None
        averaged = is_marked(t), is_marked(guess), is_marked(slip)
        if options:
            frame, credit = options.for_design(frame)
            by_item = measurement, slip, guess, effects, probabilities, item_slopes
            measurement, slip, guess, effects, probabilities, item_slopes = (
                credit.by_row(given, rows) for given in by_item
            )
        if leak is not None and structure in ("conjunctive", "routes"):
            structure = "leaky"
        family = structure_family(structure)(dag)
        items = Measurement(frame, measurement)
        if level_edges(frame.columns) and not family.hierarchical:
            raise InputError(
                "A skill's levels must form a chain of prerequisites. Use the conjunctive or "
                "unstructured structure."
            )
        params = Parameters(
            family,
            structure_values(family, t, proportions, leak),
            items,
            item_values(items, slip, guess, effects, probabilities),
            read_ability(family, items, skill_slopes, item_slopes),
        )
        in_full = {*(effects or ()), *(probabilities or ())}
        return cls(from_shares(params, *averaged, in_full), credit=credit)

    @classmethod
    @_documented("Junker and Sijtsma (2001), Applied Psychological Measurement, 25, 258-272.")
    def dina(
        cls,
        g: nx.DiGraph,
        q: Table,
        t: _T = None,
        slip: Values = 0.1,
        guess: Values = 0.2,
        **options: Any,
    ) -> Self:
        """DINA: an item needs all of its skills."""
        return cls.build(g, q, t, slip, guess, measurement="dina", **options)

    @classmethod
    @_documented("Templin and Henson (2006), Psychological Methods, 11, 287-305.")
    def dino(
        cls,
        g: nx.DiGraph,
        q: Table,
        t: _T = None,
        slip: Values = 0.1,
        guess: Values = 0.2,
        **options: Any,
    ) -> Self:
        """DINO: an item needs any one of its skills."""
        return cls.build(g, q, t, slip, guess, measurement="dino", **options)

    @classmethod
    @_documented("de la Torre (2011), Psychometrika, 76, 179-199.")
    def acdm(
        cls,
        g: nx.DiGraph,
        q: Table,
        t: _T = None,
        slip: Values = 0.1,
        guess: Values = 0.2,
        **options: Any,
    ) -> Self:
        """ACDM: each skill adds to the probability of a right answer."""
        return cls.build(g, q, t, slip, guess, measurement="acdm", **options)

    @classmethod
    @_documented("Maris (1999), Psychometrika, 64, 187-212.")
    def llm(
        cls,
        g: nx.DiGraph,
        q: Table,
        t: _T = None,
        slip: Values = 0.1,
        guess: Values = 0.2,
        **options: Any,
    ) -> Self:
        """LLM: each skill adds to the log odds of a right answer."""
        return cls.build(g, q, t, slip, guess, measurement="llm", **options)

    @classmethod
    @_documented("Hartz (2002), doctoral thesis, University of Illinois at Urbana-Champaign.")
    def rrum(
        cls,
        g: nx.DiGraph,
        q: Table,
        t: _T = None,
        slip: Values = 0.1,
        guess: Values = 0.2,
        **options: Any,
    ) -> Self:
        """R-RUM: each skill multiplies the probability of success."""
        return cls.build(g, q, t, slip, guess, measurement="rrum", **options)

    @classmethod
    @_documented("de la Torre (2011), Psychometrika, 76, 179-199.")
    def gdina(
        cls,
        g: nx.DiGraph,
        q: Table,
        t: _T = None,
        slip: Values = 0.1,
        guess: Values = 0.2,
        **options: Any,
    ) -> Self:
        """G-DINA: effects and interactions on the probability scale."""
        return cls.build(g, q, t, slip, guess, measurement="gdina", **options)

    @classmethod
    @_documented("Henson, Templin and Willse (2009), Psychometrika, 74, 191-210.")
    def lcdm(
        cls,
        g: nx.DiGraph,
        q: Table,
        t: _T = None,
        slip: Values = 0.1,
        guess: Values = 0.2,
        **options: Any,
    ) -> Self:
        """LCDM: main effects and interactions on the logit scale."""
        return cls.build(g, q, t, slip, guess, measurement="lcdm", **options)
