"""A junction tree as variable elimination (Dechter, 1999), in log space, over many students.

Each clique sums one binary variable out, and lists only the states that the hierarchy permits.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, NamedTuple

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.errors import LimitError
from lcbn_graph.model.inference.columns import EVERYONE, Columns

WIDEST_CLIQUE = 62
"""A clique's states are the bits of one integer."""
BYTE = 8


SUREST: dict[Any, float] = {np.dtype(np.float32): 40.0, np.dtype(np.float64): 300.0}
"""Log odds are cut to this before they leave the log scale, so that no product overflows."""

NEVER = -1e30
"""The logarithm of 0. It is finite, so that differences of logarithms are never NaN."""

NEGLIGIBLE = 1e-100
"""A probability below this is what the cut on log odds leaves of a 0."""

TIE = 1e-12


def safe_log(probs: Floats) -> Floats:
    """The logarithm, with NEVER for 0."""
    return np.log(probs, out=np.full(np.shape(probs), NEVER), where=probs > 0)


class Factor(NamedTuple):
    """A function of some variables, which sorts their states into `n_cells` cells."""

    scope: tuple[int, ...]
    n_cells: int
    cell: Callable[[Bools], Ints]


def _too_wide() -> LimitError:
    return LimitError(
        "This model has too many patterns to list, and its graph and items tie too many skills "
        "together for exact inference. Merge skills, or use fewer of the items that span several."
    )


def _eliminations(n_variables: int, scopes: list[tuple[int, ...]]) -> Iterator[list[int]]:
    """Yield each variable after its neighbours of the time, taking the least fill-in first."""
    near: list[set[int]] = [set() for _ in range(n_variables)]
    for scope in scopes:
        for v in scope:
            near[v].update(scope)

    def cost(v: int) -> tuple[float, int, int]:
        wide = len(near[v]) > WIDEST_CLIQUE
        return np.inf if wide else sum(len(near[v] - near[u]) for u in near[v]), len(near[v]), v

    costs = {v: cost(v) for v in range(n_variables)}
    heap = sorted(costs.values())
    while costs:
        fill, _, v = entry = heapq.heappop(heap)
        if costs.get(v) != entry:
            continue
        if fill == np.inf:
            raise _too_wide()
        del costs[v]
        others = near[v] - {v}
        yield [*sorted(others), v]
        for u in others:
            near[u] = (near[u] | others) - {v}
        for u in others:
            costs[u] = cost(u)
            heapq.heappush(heap, costs[u])


def _states(precedes: Bools, limit: int) -> tuple[Ints, int]:
    """A clique's permitted states, and how many pairs of them differ in the last variable alone.

    The states are those pairs' lower halves, then their upper halves, then the rest.
    """
    codes = np.zeros(1, dtype=np.int64)
    bits = 1 << np.arange(len(precedes), dtype=np.int64)
    for i, bit in enumerate(bits):
        needs = precedes[:i, i] @ bits[:i]
        needed_by = precedes[i, :i] @ bits[:i]
        off = codes & needed_by == 0
        on = codes & needs == needs
        both = codes[off & on]
        codes = np.concatenate([both, both | bit, codes[off & ~on], codes[on & ~off] | bit])
        if len(codes) > limit:
            raise _too_wide()
    return codes, len(both)


def _total(parts: list[Floats], shape: tuple[int, ...]) -> Floats:
    """Add temporary arrays that broadcast to `shape`, the smallest first."""
    total, *others = sorted(parts, key=np.size)
    for part in others:
        total = np.add(total, part, out=part if part.shape == shape else None)
    return total if total.shape == shape else np.broadcast_to(total, shape).copy()


@dataclass(eq=False)
class _Input:
    """A factor or a message that a clique takes in: `rows` is its row for each of the states."""

    source: int
    rows: Ints
    size: int
    _matrix: Any = None

    def gather(self, posterior: Floats) -> Floats:
        """Sum a posterior over the clique's states into the input's rows."""
        if self._matrix is None:
            from scipy.sparse import csr_array

            ones = np.ones(len(self.rows), np.float32)
            columns = np.arange(len(self.rows))
            if self.size <= 16:
                self._matrix = np.zeros((self.size, len(ones)), np.float32)
                self._matrix[self.rows, columns] = 1
            else:
                self._matrix = csr_array((ones, (self.rows, columns)), (self.size, len(ones)))
        sums = self._matrix @ posterior.reshape(len(posterior), -1)
        return sums.reshape(self.size, *posterior.shape[1:])


@dataclass(eq=False)
class _Clique:
    variables: list[int]
    codes: Ints
    pairs: int
    inputs: list[_Input] = field(default_factory=list)

    def states(self, scope: Sequence[int]) -> Bools:
        shifts = np.array([self.variables.index(v) for v in scope], dtype=np.int64)
        return (self.codes[:, None] >> shifts & 1).astype(bool)

    def rows_of(self, below: _Clique) -> Ints:
        """For each state, the row of the message from `below`."""
        masks: dict[int, int] = {}  # The bits that move equally far are moved at once.
        for place, variable in enumerate(below.variables[:-1]):
            shift = self.variables.index(variable) - place
            masks[shift] = masks.get(shift, 0) | 1 << place
        codes = np.zeros_like(self.codes)
        for shift, mask in masks.items():
            codes |= (self.codes >> shift if shift >= 0 else self.codes << -shift) & mask
        return below.rows_for(codes)

    def rows_for(self, codes: Ints) -> Ints:
        """The rows of its message for these states of all its variables but the last."""
        sent = self.codes[self.pairs :] & ((1 << len(self.variables) - 1) - 1)
        order = np.argsort(sent)
        return order[np.searchsorted(sent[order], codes).clip(max=len(sent) - 1)]


class CliqueTree:
    """The cliques for some factors. Raises LimitError past `limit` states in all.

    ``precedes[a, b]`` says that `b` is never 1 without `a`, and must be transitive. Every variable
    must lie in some factor.
    """

    def __init__(self, factors: list[Factor], precedes: Bools, limit: int) -> None:
        self.cliques: list[_Clique] = []
        self.n_factors = len(factors)
        self.size = 0
        for variables in _eliminations(len(precedes), [factor.scope for factor in factors]):
            codes, pairs = _states(precedes[np.ix_(variables, variables)], limit - self.size)
            self.cliques.append(_Clique(variables, codes, pairs))
            self.size += len(codes)
        turn = {clique.variables[-1]: c for c, clique in enumerate(self.cliques)}
        for f, factor in enumerate(factors):
            home = self.cliques[min(turn[v] for v in factor.scope)]
            home.inputs.append(_Input(f, factor.cell(home.states(factor.scope)), factor.n_cells))
        for c, clique in enumerate(self.cliques):
            if len(clique.variables) > 1:
                home = self.cliques[min(turn[v] for v in clique.variables[:-1])]
                size = len(clique.codes) - clique.pairs
                home.inputs.append(_Input(len(factors) + c, home.rows_of(clique), size))

    def sources(self) -> Iterator[tuple[int, list[int], bool]]:
        """Yield each clique's message and inputs, by number, and whether it is a root."""
        for c, clique in enumerate(self.cliques):
            inputs = [incoming.source for incoming in clique.inputs]
            yield self.n_factors + c, inputs, len(clique.variables) == 1

    def collect(
        self,
        logs: list[Floats],
        shape: tuple[int, ...],
        maximize: bool = False,
        columns: Columns = EVERYONE,
    ) -> tuple[Floats, list[Floats]]:
        """Sum every variable out of the factors, each given as cells by (what broadcasts to) shape.

        Return the log of the total, and for `distribute` each variable's probability given the rest
        of its clique. With `maximize`, maxima take the place of sums, and a tie goes to 0.
        """
        tables = dict(enumerate(logs))
        total = np.zeros(shape)
        probs = []
        surest = SUREST[logs[0].dtype]
        for c, clique in enumerate(self.cliques):
            parts = [
                columns.widen(incoming.source, tables.pop(incoming.source)).take(
                    incoming.rows, axis=0
                )
                for incoming in clique.inputs
            ]
            width = columns.widths.get(self.n_factors + c, shape[-1])
            joint = _total(parts, (len(clique.codes), *shape[:-1], width))
            off = joint[: clique.pairs]
            on = joint[clique.pairs : 2 * clique.pairs]
            lead = on - off
            if maximize:
                np.maximum(on, off, out=on)
                probs.append((lead > TIE).astype(joint.dtype))
            else:
                # The log of the sum is `off` + log(1 + odds), unless `on` leads by more than that.
                odds = np.exp(lead.clip(-surest, surest, out=lead), out=lead)
                either = odds + 1
                probs.append(np.divide(odds, either, out=odds))
                off += np.log(either, out=either)
                np.maximum(on, off, out=on)
            if len(clique.variables) > 1:
                tables[self.n_factors + c] = joint[clique.pairs :]
            else:
                total += columns.widen(self.n_factors + c, joint[-1])
        return total, probs

    def distribute(
        self, probs: list[Floats], mass: Floats, columns: Columns = EVERYONE
    ) -> Iterator[tuple[int, Floats]]:
        """Yield each factor's number and its cells' posterior, scaled to sum to `mass`."""
        waiting: dict[int, Floats] = {}
        for c, clique in reversed(list(enumerate(self.cliques))):
            source = self.n_factors + c
            rest = columns.narrow(source, waiting.pop(source, mass[None]))
            n = clique.pairs
            posterior = np.empty((len(clique.codes), *rest.shape[1:]), mass.dtype)
            np.multiply(rest[:n], probs[c], out=posterior[n : 2 * n])
            np.subtract(rest[:n], posterior[n : 2 * n], out=posterior[:n])
            posterior[2 * n :] = rest[n:]
            for incoming in clique.inputs:
                if incoming.source < self.n_factors:
                    yield (
                        incoming.source,
                        columns.narrow(incoming.source, incoming.gather(posterior)),
                    )
                else:
                    waiting[incoming.source] = incoming.gather(posterior)

    def sampler(self, probs: list[Floats]) -> Callable[[Ints, Iterator[Floats]], Bools]:
        """From the result of `collect`, a function that draws every variable, the last one summed
        out first. It takes each draw's place in the flattened `shape`."""
        plans = []
        for clique, own in zip(self.cliques, probs, strict=True):
            # Beyond its pairs, a clique has states in which the last variable has no choice.
            forced = clique.codes[2 * clique.pairs :] >> len(clique.variables) - 1
            size = prod(own.shape[1:])
            table = np.append(own, forced.repeat(size)).astype(np.float32)
            narrow = len(clique.variables) <= BYTE + 1
            every = np.arange(2 ** (len(clique.variables) - 1) * narrow)
            plans.append((clique, table, size, clique.rows_for(every) * size))

        def draw(places: Ints, uniforms: Iterator[Floats]) -> Bools:
            states = np.empty((len(plans), *places.shape), dtype=bool)
            for clique, table, size, starts in reversed(plans):
                *given, variable = clique.variables
                kind = np.uint8 if len(starts) else np.int64
                codes: Any = kind(0)
                for i, other in enumerate(given):
                    codes = codes | states[other].view(np.uint8) * kind(1 << i)
                at = starts.take(codes) if len(starts) else clique.rows_for(codes) * size
                np.less(next(uniforms), table.take(at + places), out=states[variable])
            return states

        return draw
