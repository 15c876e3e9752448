"""The named constructors of a model, one per measurement."""

from typing import Any, Self

import networkx as nx

from lcbn_graph.data.credit import Credit
from lcbn_graph.data.points import credit_options
from lcbn_graph.errors import InputError
from lcbn_graph.graph.levels import level_edges
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.specify import item_values, read_ability, structure_values


class Constructors:
    """Builds a model from parameters as users write them."""

    __slots__ = ("_credit", "_key", "_parameters")
    _parameters: Parameters
    _key: dict[Any, str]
    _credit: Credit | None

    def __init__(
        self, params: Parameters, key: dict[Any, str] | None = None, credit: Credit | None = None
    ) -> None:
        object.__setattr__(self, "_credit", credit)
        object.__setattr__(self, "_parameters", params)
        object.__setattr__(self, "_key", dict(key or {}))

    @classmethod
    def build(
        cls,
        g: nx.DiGraph,
        q: Any,
        t: Any = None,
        slip: Any = 0.1,
        guess: Any = 0.2,
        *,
        measurement: Any = "dina",
        structure: str = "conjunctive",
        proportions: Any = None,
        effects: Any = None,
        probabilities: Any = None,
        skill_slopes: Any = None,
        item_slopes: Any = None,
        partial_credit: str | float | None = None,
        points: Any = None,
        leak: Any = None,
    ) -> Self:
        """Build any model.

        Parameters
        ----------
        g, q
            The hierarchy and the Q-matrix.
        t
            One number, or a mapping or Series by attribute; 0.5 if left out. For "bayesnet" an
            attribute's entry may map each tuple of mastered parents to a probability, and for
            "additive" each parent to its weight (one number is shared out equally).
        slip, guess
            One number, or one by item: the probability of a wrong answer with all of
            the item's skills, and of a right one with none. Effects in between are equal.
        measurement
            A name, or one per item.
        structure
            "conjunctive", "leaky", "unstructured", "bayesnet", "disjunctive" or "additive".
        proportions
            For "unstructured": one per permissible pattern, by name or position; else equal.
        effects
            By item, in place of slip and guess: a mapping from tuples of skills to effects on
            the scale of the item's link. ``()`` is the intercept; an effect left out is 0.
        probabilities
            By G-DINA or LCDM item: a mapping from each tuple of mastered skills to the chance
            of a right answer.
        skill_slopes, item_slopes
            One number, or one by skill or item: what a standard deviation of general ability adds
            to the log odds of mastery, and of a right answer. The other arguments then describe a
            student of average ability.
        partial_credit, points
            As in `lg.fit`; an item's maximum is 1 unless Q or `points` gives it. Under "steps",
            whatever is given by item may also be given by step, as ``"Q1 (step 2)"``.
        leak
            One number, or a mapping by ``(prerequisite, dependent)``: how often a student without
            the prerequisite masters the skill, relative to one with it. It makes the structure
            "leaky", where it is 0.1 if left out.
        """
        q, options = credit_options(q, partial_credit, points)
        frame, dag = check_design(q, g, unmeasured_ok=True)
        rows, credit = list(frame.index), None
        if options:
            frame, credit = options.for_design(frame)
            by_item = measurement, slip, guess, effects, probabilities, item_slopes
            measurement, slip, guess, effects, probabilities, item_slopes = (
                credit.by_row(given, rows) for given in by_item
            )
        if leak is not None and structure == "conjunctive":
            structure = "leaky"
        family, items = structure_family(structure)(dag), Measurement(frame, measurement)
        if level_edges(frame.columns) and not family.hierarchical:
            raise InputError(
                "A skill's levels must form a chain of prerequisites. Use the conjunctive or "
                "unstructured structure."
            )
        return cls(
            Parameters(
                family,
                structure_values(family, t, proportions, leak),
                items,
                item_values(items, slip, guess, effects, probabilities),
                read_ability(family, items, skill_slopes, item_slopes),
            ),
            credit=credit,
        )

    @classmethod
    def dina(cls, g: nx.DiGraph, q: Any, *values: Any, **options: Any) -> Self:
        """DINA: an item needs all of its skills. Arguments as in `build`."""
        return cls.build(g, q, *values, measurement="dina", **options)

    @classmethod
    def dino(cls, g: nx.DiGraph, q: Any, *values: Any, **options: Any) -> Self:
        """DINO: an item needs any one of its skills. Arguments as in `build`."""
        return cls.build(g, q, *values, measurement="dino", **options)

    @classmethod
    def acdm(cls, g: nx.DiGraph, q: Any, *values: Any, **options: Any) -> Self:
        """ACDM: each skill adds to the probability of a right answer. Arguments as in `build`."""
        return cls.build(g, q, *values, measurement="acdm", **options)

    @classmethod
    def llm(cls, g: nx.DiGraph, q: Any, *values: Any, **options: Any) -> Self:
        """LLM: each skill adds to the log odds of a right answer. Arguments as in `build`."""
        return cls.build(g, q, *values, measurement="llm", **options)

    @classmethod
    def rrum(cls, g: nx.DiGraph, q: Any, *values: Any, **options: Any) -> Self:
        """R-RUM: each skill multiplies the probability of success. Arguments as in `build`."""
        return cls.build(g, q, *values, measurement="rrum", **options)

    @classmethod
    def gdina(cls, g: nx.DiGraph, q: Any, *values: Any, **options: Any) -> Self:
        """G-DINA: effects and interactions on the probability scale. Arguments as in `build`."""
        return cls.build(g, q, *values, measurement="gdina", **options)

    @classmethod
    def lcdm(cls, g: nx.DiGraph, q: Any, *values: Any, **options: Any) -> Self:
        """LCDM: main effects and interactions on the logit scale. Arguments as in `build`."""
        return cls.build(g, q, *values, measurement="lcdm", **options)
