"""A design as SymPy expressions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from functools import reduce as fold
from itertools import chain, combinations, islice
from math import comb, prod
from typing import TYPE_CHECKING, Any, Literal

import networkx as nx
import numpy as np

from identifiability.conditions.gamma import gamma
from identifiability.design import Latent
from identifiability.reading import USUAL_RULE, Judged, read_design
from lcbn_graph.data.arguments import Measurements, check_count
from lcbn_graph.data.labels import Bools, Ints, Label, listing, pattern_names
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.model.item_models import IDENTITY, LOG, AndOrModel, CellModel
from lcbn_graph.rank.field import PRIME, null_space, reduce

if TYPE_CHECKING:
    import sympy

MOST_PATTERNS = 256
"""Each moment is a sum over the patterns, and a longer one is of no use to a reader."""
MOST_TERMS = 50_000
"""Moments times patterns: about what SymPy builds in some seconds."""
MOST_COMBINED = 60
"""Parameters of a design whose identified combinations are worked out."""
MOST_MOMENTS_TRIED = 2000
"""Moments tried as identified combinations. Low orders come first, and nearly always suffice."""
HIGHEST_POWER = 2
"""A product with a higher power of some factor is no simpler to read than a moment."""
LARGEST_DRAW = 10**6
"""Of the random integers at which slopes are compared: an accidental zero is about one in this
many."""

_LATEX = {char: "\\" + char for char in "#$%&_{}"} | {"\\": "/", "^": "-", "~": "-"}


def _sympy() -> Any:
    import sympy

    return sympy


def _text(label: Label) -> str:
    return r"\text{" + "".join(_LATEX.get(char, char) for char in str(label)) + "}"


def _at_point(expressions: Iterable[Any], point: dict[Any, Any], symbols: list[Any]) -> Ints:
    """By expression, its value at `point` and then its slope in each symbol, modulo the prime."""

    @cache
    def evaluated(expression: Any) -> Ints:
        if expression.is_Mul:  # SymPy is slow to differentiate a long product.
            return fold(_times, (evaluated(factor) for factor in expression.args))
        held = expression.free_symbols
        slopes = (expression.diff(x) if x in held else _sympy().Integer(0) for x in symbols)
        exact = [part.xreplace(point) for part in (expression, *slopes)]
        return np.array([[x.p * pow(x.q, -1, PRIME) % PRIME for x in exact]])

    return np.vstack(list(map(evaluated, expressions)))


def _times(left: Ints, right: Ints) -> Ints:
    """Multiply rows of a value and its slopes, by the product rule."""
    product = reduce(left * right[:, :1])
    product[:, 1:] = reduce(product[:, 1:] + left[:, :1] * right[:, 1:])
    return product


class Symbolic:
    """The model of a small design, in symbols. Patterns are in the order of `patterns`.

    Symbols are ``t_skill``; ``l_a,b`` for the leak of a → b; ``g_item`` and ``s_item`` for DINA and
    DINO; ``p_item{skills}`` for G-DINA and LCDM; and ``d_item{}``, ``d_item{skill}`` for main
    effects. For R-RUM and LLM, d is the exponential of the effect, which keeps every expression
    rational.

    Parameters
    ----------
    q, g, measurement
        The design, as in `check`. It may be a model or a fit.
    structure
        "conjunctive", which is the default, or "leaky".

    Attributes
    ----------
    patterns
        The names of the permissible patterns.

    Raises
    ------
    InputError
        If the design cannot be used, or has steps, an ability or growth; a `LimitError` if it has
        over 256 patterns.

    Examples
    --------
    >>> model = Symbolic([[1, 0], [0, 1]], nx.DiGraph([(0, 1)]))
    >>> list(model.proportions)
    [1 - t_0, t_0*(1 - t_1), t_0*t_1]
    """

    def __init__(
        self,
        q: Judged,
        g: nx.DiGraph | None = None,
        measurement: Measurements = USUAL_RULE,
        *,
        structure: Literal["conjunctive", "leaky"] | None = None,
    ) -> None:
        design = read_design(q, g, measurement, structure=structure)
        self._design = replace(design, booklets=None, gaps=None)
        self._structure = design.structure
        refuse_rules(design.dag.ruled, "The symbolic form", "Use check.")
        usual = self._structure.gated and self._structure.hierarchical
        if not usual or design.latent != Latent(design.latent.structure):
            raise InputError(
                "The symbolic form is for the conjunctive and the leaky structure, without an "
                f"ability or growth. This model has: {design.in_words()}. Use check."
            )
        if self._design.measurement.tied.any():
            raise InputError(
                "The symbolic form gives every item parameters of its own. Use check, or give the "
                "model's Q and hierarchy."
            )
        if self._design.steps:
            raise InputError(
                "The symbolic form has no steps, as it takes each item to be tried by everyone. "
                "Use check, or give the first steps alone."
            )
        try:
            self._patterns = self._structure.list_patterns(MOST_PATTERNS)
        except LimitError:
            raise LimitError(
                f"The symbolic form takes at most {MOST_PATTERNS} patterns. Use check instead."
            ) from None
        self._tex: dict[Any, str] = {}
        self.patterns: list[str] = list(pattern_names(self._patterns, self._design.dag.labels))
        self._t = [self._symbol("t", label) for label in self._design.dag.labels]
        labels = self._design.dag.labels
        self._leaks = {
            (a, b): self._symbol("l", f"{labels[a]},{labels[b]}")
            for a, b in self._structure.leak_edges
        }
        self._reached = self._design.network_at()("none", 0).params.reached
        self._items = [self._item_values(j) for j in range(len(self._design.needs))]

    def _symbol(self, letter: str, label: Label, skills: str = "") -> Any:
        name = f"{letter}_{label}{skills}"
        while _sympy().Symbol(name) in self._tex:  # The labels 1 and "1" are written alike.
            name += "'"
        self._tex[_sympy().Symbol(name)] = f"{letter}_{{{_text(f'{label}{skills}')}}}"
        return _sympy().Symbol(name)

    def _item_values(self, j: int) -> list[Any]:
        measurement = self._design.measurement
        rule = measurement.item_models[j]
        item = measurement.items[j]
        skills = measurement.skill_labels(j)
        if isinstance(rule, AndOrModel):
            return [self._symbol("g", item), 1 - self._symbol("s", item)]
        if isinstance(rule, CellModel):
            return [self._symbol("p", item, name[1:]) for name in rule.names(skills)]
        return [self._symbol("d", item, f"{{{skill}}}") for skill in ["", *skills]]

    @cached_property
    def _values(self) -> list[Any]:
        """An expression for each of the model's values."""
        items = zip(chain(*self._items), self._reached, strict=True)
        return [*self._t, *self._leaks.values(), *(value for value, reached in items if reached)]

    @property
    def parameters(self) -> list[sympy.Symbol]:
        """The symbols: t, any leaks, and the item parameters that some pattern reaches."""
        return [next(iter(value.free_symbols)) for value in self._values]

    @property
    def gamma(self) -> sympy.ImmutableMatrix:
        """Items by patterns: 1 where the item is at its highest probability."""
        return _sympy().ImmutableMatrix(gamma(self._design, self._patterns).astype(int))

    @cached_property
    def proportions(self) -> sympy.ImmutableMatrix:
        """A column of the patterns' probabilities."""
        dag = self._design.dag

        def factor(k: int, pattern: Bools) -> Any:
            """Each prerequisite that is lacking multiplies t by its leak, or by 0."""
            lacking = (int(a) for a in dag.parents(k) if not pattern[a])
            mastery = self._t[k] * prod(self._leaks.get((a, k), 0) for a in lacking)
            return mastery if pattern[k] else 1 - mastery

        return _sympy().ImmutableMatrix(
            [prod(factor(k, pattern) for k in range(len(dag))) for pattern in self._patterns]
        )

    @cached_property
    def theta(self) -> sympy.ImmutableMatrix:
        """Items by patterns: the probability of a right answer."""
        measurement = self._design.measurement
        rows = []
        for rule, symbols, skills in zip(
            measurement.item_models, self._items, measurement.skills, strict=True
        ):
            local = self._patterns[:, skills]
            if isinstance(rule, CellModel):
                rows.append([symbols[cell] for cell in rule.cell(local)])
                continue
            terms = [[symbols[0], *(symbols[1 + i] for i in np.flatnonzero(row))] for row in local]
            row = [sum(some) if rule.link == IDENTITY else prod(some) for some in terms]
            rows.append(row if rule.link in (IDENTITY, LOG) else [x / (1 + x) for x in row])
        return _sympy().ImmutableMatrix(rows)

    def _terms(self, rows: Sequence[int]) -> Iterator[tuple[Any, ...]]:
        """By pattern, the factors of a moment's term: p and each of these items' theta."""
        return zip(self.proportions, *(self.theta.row(j) for j in rows), strict=True)

    def _moment(self, rows: Sequence[int]) -> Any:
        return _sympy().Add(*map(prod, self._terms(rows)))

    def moment(self, *items: Label) -> sympy.Expr:
        """Write the probability that all of some items are answered correctly.

        Parameters
        ----------
        *items
            The items' labels.

        Returns
        -------
        sympy.Expr
            A sum over the patterns.

        Raises
        ------
        InputError
            If Q lacks an item.

        Examples
        --------
        >>> model = identifiability.Symbolic([[1, 0], [0, 1]], nx.DiGraph([(0, 1)]))
        >>> model.moment(0).simplify()
        -g_0*t_0 + g_0 - s_0*t_0 + t_0
        """
        labels = self._design.measurement.items
        if unknown := [item for item in items if item not in labels]:
            raise InputError(f"Q lacks the items {listing(unknown)}.")
        return self._moment([labels.index(item) for item in dict.fromkeys(items)])

    def _subsets(self, order: int) -> Iterator[tuple[int, ...]]:
        sizes = range(1, order + 1)
        return chain.from_iterable(combinations(range(len(self._items)), size) for size in sizes)

    def _within_limit(self, order: int | None, most_terms: int) -> Iterator[tuple[int, ...]]:
        n_items = len(self._items)
        order = n_items if order is None else min(check_count(order, "order"), n_items)
        if sum(comb(n_items, size + 1) for size in range(order)) * len(self.patterns) > most_terms:
            mend = "Lower the order." if order > 1 else "Take a part of the design."
            raise LimitError(f"Moments up to order {order} are too many to write. {mend}")
        return self._subsets(order)

    def moments(self, order: int | None = None) -> dict[tuple[Label, ...], sympy.Expr]:
        """Write the moment of each set of items.

        Parameters
        ----------
        order
            The most items in a set. By default all.

        Returns
        -------
        dict
            From each tuple of items to its `moment`.

        Raises
        ------
        LimitError
            If they are too many to write.

        Examples
        --------
        >>> model = identifiability.Symbolic([[1, 0], [0, 1]], nx.DiGraph([(0, 1)]))
        >>> list(model.moments())
        [(0,), (1,), (0, 1)]
        """
        subsets = self._within_limit(order, MOST_TERMS)
        return {tuple(self._design.items(list(rows))): self._moment(rows) for rows in subsets}

    def jacobian(self, order: int | None = None) -> sympy.ImmutableMatrix:
        """Differentiate the moments.

        Parameters
        ----------
        order
            As in `moments`.

        Returns
        -------
        sympy.Matrix
            The derivatives of `moments` (rows) in `parameters` (columns).

        Raises
        ------
        LimitError
            If the moments are too many to write.

        Examples
        --------
        >>> model = identifiability.Symbolic([[1, 0], [0, 1]], nx.DiGraph([(0, 1)]))
        >>> model.jacobian().shape
        (3, 6)
        """
        # A term has a slope in each t, and in a few of the items' parameters.
        subsets = self._within_limit(order, 2 * MOST_TERMS // (len(self._t) + len(self._leaks) + 2))
        slopes = cache(lambda factor: {x: factor.diff(x) for x in factor.free_symbols})
        parameters = self.parameters
        matrix = []
        for rows in subsets:  # By the product rule. SymPy's own takes minutes for 256 patterns.
            sums = defaultdict(list)
            for factors in self._terms(rows):
                for k, factor in enumerate(factors):
                    rest = prod(factors[:k] + factors[k + 1 :])
                    for x, slope in slopes(factor).items():
                        sums[x].append(slope * rest)
            matrix.append([_sympy().Add(*sums[x]) for x in parameters])
        return _sympy().ImmutableMatrix(matrix)

    def _invariant_products(self, basis: Ints) -> list[Any]:
        """Products of simple factors that are constant along the null space at many points."""
        unidentified = basis.sum(axis=0) > 0
        unit = np.eye(len(self._values), dtype=np.intp)
        n_t = len(self._t) + len(self._leaks)
        forms = [(0, unit[k]) for k in np.flatnonzero(unidentified[:n_t])]
        forms += [(1, -form) for _, form in forms]
        starts = n_t + np.cumsum([0, *np.bincount(self._design.measurement.owner[self._reached])])
        for rule, start, stop in zip(
            self._design.measurement.item_models, starts, starts[1:], strict=False
        ):
            if isinstance(rule, CellModel) and unidentified[start:stop].any():
                forms += [(0, unit[cell] - unit[start]) for cell in range(start + 1, stop)]
        slopes = []
        for seed in range(len(forms) + 2):
            found = self._design.determine(seed)
            point = found.point.astype(object)
            vectors = found.basis.astype(object)
            scales = [pow(int(constant + form @ point), -1, PRIME) for constant, form in forms]
            slopes += [
                [form @ v * s % PRIME for (_, form), s in zip(forms, scales, strict=True)]
                for v in vectors
            ]
        factors = [constant + form.astype(object) @ self._values for constant, form in forms]
        powers = (
            null_space(np.array(slopes, dtype=np.intp)) + HIGHEST_POWER
        ) % PRIME - HIGHEST_POWER
        return [
            prod(f ** int(n) for f, n in zip(factors, row, strict=True))
            for row in powers
            if row.max() <= HIGHEST_POWER
        ]

    def identified(self) -> list[sympy.Expr]:
        """Find independent quantities that the data fix, as many as the Jacobian's rank.

        Returns
        -------
        list of sympy.Expr
            Single parameters come first, then products such as ``t_a*t_b``, then moments.

        Raises
        ------
        LimitError
            If there are over 60 parameters.

        Examples
        --------
        >>> identifiability.Symbolic([[1, 1]] * 3).identified()[-1]
        t_0*t_1
        """
        parameters = self.parameters
        if len(parameters) > MOST_COMBINED:
            raise LimitError(
                f"Combinations are worked out for at most {MOST_COMBINED} parameters. "
                "check(...).undetermined names the parameters at fault."
            )
        basis = self._design.determine().basis
        unidentified = [
            p for p, moves in zip(parameters, basis.sum(axis=0) > 0, strict=True) if moves
        ]
        found = [p for p in parameters if p not in unidentified]
        if not unidentified:
            return found
        draws = np.random.default_rng(0).integers(2, LARGEST_DRAW, len(parameters)).tolist()
        point = dict(zip(parameters, map(_sympy().Integer, draws), strict=True))
        slopes: list[Ints] = []

        def adds_rank(slope: Ints) -> bool:
            new = len(null_space(np.array([*slopes, slope]))) < len(unidentified) - len(slopes)
            if new:
                slopes.append(slope)
            return new

        rank = len(parameters) - len(basis)
        products = self._invariant_products(basis)
        found += [x for x in products if adds_rank(_at_point([x], point, unidentified)[0, 1:])]
        proportions = _at_point(self.proportions, point, unidentified)
        theta = _at_point(self.theta, point, unidentified).reshape(-1, *proportions.shape)
        subsets = islice(self._subsets(len(self._items)), MOST_MOMENTS_TRIED)
        while len(found) < rank:
            if (rows := next(subsets, None)) is None:
                raise LimitError(
                    f"The first {MOST_MOMENTS_TRIED:,} moments do not hold all that the data fix. "
                    "check(...).undetermined names the parameters at fault."
                )
            terms = fold(_times, theta[list(rows)], proportions)
            if adds_rank(reduce(terms.sum(axis=0))[1:]):
                found.append(self._moment(rows))
        return found

    def latex(self, expression: sympy.Basic | None = None) -> str:
        """Write an expression in LaTeX with the user's labels.

        Parameters
        ----------
        expression
            By default Γ, p and Θ.

        Returns
        -------
        str
            LaTeX for math mode.

        Examples
        --------
        >>> model = identifiability.Symbolic([[1, 0], [0, 1]], nx.DiGraph([(0, 1)]))
        >>> model.latex(model.parameters[0]).startswith("t_")
        True
        """
        if expression is not None:
            return str(_sympy().latex(expression, symbol_names=self._tex))
        matrices = {r"\Gamma": self.gamma, "p": self.proportions, r"\Theta": self.theta}
        lines = r" \\ ".join(f"{name} &= {self.latex(matrix)}" for name, matrix in matrices.items())
        return rf"\begin{{aligned}} {lines} \end{{aligned}}"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"
