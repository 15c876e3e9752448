"""The profile likelihood of one edge's leak, and what is lost without the edge."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan, sqrt

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.graph.dag import Dag, closure, without_relation
from lcbn_graph.graph.routing import Routing
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.leaky import TYPICAL_LEAK, Leaky
from lcbn_graph.model.scale import EDGE, off_bounds

Edge = tuple[int, int]

NEGLIGIBLE_LEAK = 0.005
"""Away from the edge at hand, an edge that leaks less is refitted as strict, which is quicker."""
LOWEST_START = 0.02
FLATTEST_START = 0.3
"""EM leaves a leak or a slope of 0 only slowly."""
CLEAR_LEAK = 0.03
FLAT_SLOPE = 0.3
STEEP_SLOPE = 1.0
"""An edge that leaks more may be mere correlation. Ability acts on a skill hardly at all below the
first slope, and clearly above the second."""
ROOT_STEPS = 4
ROOT_TOLERANCE = 0.4
ROOT_OFFSET = 0.02
"""An interval's end is interpolated once a signed root lies within the tolerance of its target. The
signed root is close to linear in the square root of the leak plus the offset."""
RULE = StoppingRule(0.02, 300)
FREE_RULE = StoppingRule(0.005, 600)
"""A hundredth of the gain that a test turns on; less for the fit that all start from."""
OVERTAKEN = 0.25
"""If a held leak fits better than the free one by this, the free fit had not reached its peak."""
SLOW_CLIMB = 150
"""A free fit of more steps has crept along a ridge. Such a likelihood tends to have many peaks."""
USUAL_MISS = 3.0
"""The log-likelihood by which two runs on such a ridge commonly differ."""
CLOSE_LOSS = 10.0
"""A smaller loss could turn on the coarse quadrature, so both of its fits go on with a fine one."""


class _BoundedLeak(Leaky):
    """The leak of one `edge` lies between `lowest` and `highest`."""

    keeps_implied = True  # Such an edge has a leak of its own.

    def __init__(self, dag: Dag, strict: Bools, edge: Edge, lowest: float, highest: float) -> None:
        strict = strict.copy()
        strict[edge] = highest <= EDGE
        super().__init__(dag, strict)
        self.lowest = np.zeros(self.n_parameters)
        self.highest = np.ones(self.n_parameters)
        if edge in self.leak_edges:
            at = len(dag) + self.leak_edges.index(edge)
            self.lowest[at] = lowest
            self.highest[at] = min(highest, 1 - EDGE)

    def bounded(self, values: Floats) -> Floats:
        return np.minimum(np.maximum(values, self.lowest), self.highest)

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        return self.bounded(super().maximize(successes, trials, values))

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        return self.bounded(super().from_free(free, fallback))


def revived(ability: Ability | None, flattest: float) -> Ability | None:
    """A strict edge flattens the slopes of its ends, and 0 is a stationary point."""
    return ability and replace(ability, skill_slopes=np.maximum(ability.skill_slopes, flattest))


def _leak_matrix(estimate: Estimate) -> Floats:
    return estimate.params.structure.leak_matrix(estimate.params.structure_values)


@dataclass(eq=False)
class EdgeFits:
    """An edge of a fitted neighbourhood, and the profile likelihood of its leak."""

    fitter: EMFitter
    free: Estimate
    """The fit in which every leak is free."""
    edge: Edge
    """As positions in the neighbourhood."""
    held: dict[float, Estimate] = field(default_factory=dict)
    """The fits so far, by the value that the leak was held at."""
    _fine: dict[Estimate, float] = field(default_factory=dict)

    @property
    def dag(self) -> Dag:
        return self.free.params.structure.dag

    @property
    def leaks(self) -> Floats:
        return _leak_matrix(self.free)

    @property
    def estimate(self) -> float:
        """The leak with the highest likelihood."""
        return max(self.objectives().items(), key=lambda point: point[1])[0]

    def ability_taken_by(self) -> Bools:
        """The skills that keep ability from a leaky edge: it acts on them, and on neither end.

        With two clusters of correlated skills, ability serves one, and leaky edges would describe
        the other. Without these skills, it is free to stand in for the edge.
        """
        ability = self.free.params.ability
        slopes = ability.skill_slopes if ability else np.zeros(len(self.dag))
        at_risk = self.leaks[self.edge] > CLEAR_LEAK and slopes[list(self.edge)].max() < FLAT_SLOPE
        return at_risk & (slopes > STEEP_SLOPE) & ~self.dag.edges[:, self.edge[1]]

    def objectives(self) -> dict[float, float]:
        """By leak, the log-likelihood and log prior, allowing for the design effect."""
        fits = {float(self.leaks[self.edge]): self.free} | self.held
        return {leak: self._objective(estimate) for leak, estimate in fits.items()}

    def _objective(self, estimate: Estimate) -> float:
        return estimate.trace[-1] / self.fitter.sample.design_effect

    def _refit(
        self,
        dag: Dag,
        edge: Edge,
        bounds: tuple[float, float],
        start: Point,
        leaks: Floats,
        abandon_below: float = -np.inf,
    ) -> Estimate:
        at_ends = np.isin(np.arange(len(dag)), edge)
        strict = (leaks < NEGLIGIBLE_LEAK) & ~at_ends & ~at_ends[:, None]
        if dag.optional[edge]:  # The leaks of its alternatives could stand in for its own.
            strict[:, edge[1]] |= dag.optional[:, edge[1]]
        structure = _BoundedLeak(dag, strict, edge, *bounds)
        t = off_bounds(start.structure[: len(dag)])
        values = structure.bounded(structure.values_from(t, np.maximum(leaks, LOWEST_START)))
        ability = revived(start.ability, FLATTEST_START)
        return self.fitter.fit(
            structure, values, start.items, ability, rule=RULE, abandon_below=abandon_below
        )

    def hold(self, leak: float) -> Estimate:
        """The fit with the edge's leak held at this value."""
        if leak not in self.held:
            nearest = min(self.held, key=lambda known: abs(known - leak), default=np.inf)
            closer = abs(nearest - leak) < abs(self.leaks[self.edge] - leak)
            start = (self.held[nearest] if closer else self.free).point
            self.held[leak] = self._refit(self.dag, self.edge, (leak, leak), start, self.leaks)
        return self.held[leak]

    def settle(self, leaks: tuple[float, ...]) -> None:
        """Hold the leak at each of these, after climbing on from any that beats the free fit."""
        for _ in range(ROOT_STEPS):
            best = max(map(self.hold, leaks), key=self._objective)
            if self._objective(best) < self._objective(self.free) + OVERTAKEN:
                return
            found = _leak_matrix(best)
            self.free = self._refit(self.dag, self.edge, (0, 1), best.point, found)
            self.held = {}

    def signed_root(self, leak: float) -> float:
        """The signed root of the likelihood ratio: above 0 if the estimate is under `leak`."""
        if leak not in self.objectives():
            self.hold(leak)
        objectives = self.objectives()
        root = sqrt(2 * (max(objectives.values()) - objectives[leak]))
        return root if leak >= self.estimate else -root

    def limit(self, z: float) -> float:
        """The leak whose signed root is `z`: one end of a profile likelihood interval."""
        end = float(z > 0)
        guess = self.estimate
        for _ in range(ROOT_STEPS):
            on_side = [leak for leak in self.objectives() if (leak - self.estimate) * z >= 0]
            leaks = np.array(sorted(on_side, reverse=z < 0))
            roots = np.array([abs(self.signed_root(leak)) for leak in leaks])
            last = int(np.flatnonzero(roots < abs(z))[-1])
            if leaks[last] == end:
                return end
            scaled = np.sqrt(leaks + ROOT_OFFSET)
            if last + 1 < len(leaks):
                near = slice(last, last + 2)
                guess = float(np.interp(abs(z), roots[near], scaled[near]) ** 2 - ROOT_OFFSET)
                if np.abs(roots[near] - abs(z)).min() < ROOT_TOLERANCE:
                    break
            elif roots[last] > ROOT_TOLERANCE:
                step = (scaled[last] - scaled[0]) * (abs(z) + ROOT_TOLERANCE / 2) / roots[last]
                guess = float(max(scaled[0] + step, 0) ** 2 - ROOT_OFFSET)
            else:
                guess = end
            self.hold(guess := min(max(guess, 0.0), 1.0))
        return min(max(guess, 0.0), 1.0)

    def interval(self, z: float, also: float, rugged: bool) -> tuple[float, float]:
        """The profile likelihood interval, after holding the leak at 0 and at `also`.

        On a `rugged` likelihood any fit may have stopped on a low peak, which would make the
        interval too narrow. The cut-off z²/2 is then lowered by as much as the first free fit is
        seen to have missed the highest peak, and at least by `USUAL_MISS`.
        """
        first = self._objective(self.free)
        self.settle((0.0, also))
        allowed = -np.inf
        low = high = self.estimate
        for _ in range(ROOT_STEPS):
            miss = max(max(self.objectives().values()) - first, USUAL_MISS) if rugged else 0.0
            if miss < allowed + OVERTAKEN:
                break
            allowed = miss
            root = sqrt(z**2 + 2 * miss)
            high = max(self.limit(root), high)
            low = min(self.limit(-root), low)
        return min(low, self.estimate), max(high, self.estimate)

    @property
    def violations(self) -> float:
        """The share of students who have the dependent skill without the prerequisite, and without
        any route that does without it."""
        params = self.held.get(self.estimate, self.free).params
        a, b = self.edge
        patterns = params.structure.patterns
        exceptions = patterns[:, b] & ~patterns[:, a] & ~self.dag.open_gates(patterns)[:, b]
        return float(params.proportions @ exceptions)

    def strictness_statistic(self) -> float:
        """The likelihood-ratio statistic for a leak of 0."""
        return self.signed_root(0.0) ** 2

    def simulated_if_strict(self, rng: np.random.Generator) -> EdgeFits:
        """The same for answers drawn from the fit without this leak, with the same gaps."""
        null = self.hold(0.0).params
        sample = self.fitter.sample
        fitter = replace(self.fitter, sample=sample.simulate_like(null, round(sample.size), rng))
        leaks = self.leaks.copy()
        leaks[self.edge] = 0
        drawn = EdgeFits(fitter, self.free, self.edge)
        return replace(drawn, free=drawn._refit(self.dag, self.edge, (0, 1), Point.of(null), leaks))

    def _finely(self, estimate: Estimate) -> float:
        """The log-likelihood on as many nodes as a final fit has. Without the edge, ability may
        stand in for it, with slopes too steep for the nodes that the free fit needed."""
        ability = estimate.params.ability
        finer = ability and self.fitter.with_enough_nodes(ability)
        if not (ability and finer) or finer.n_nodes <= ability.n_nodes:
            return estimate.log_likelihood
        if estimate not in self._fine:
            start = estimate.point._replace(ability=finer)
            fit = self.fitter.fit(estimate.params.structure, *start, rule=RULE)
            self._fine[estimate] = fit.log_likelihood
        return self._fine[estimate]

    def _loss(self, other: Estimate) -> float:
        best = self.held.get(self.estimate, self.free)
        design_effect = self.fitter.sample.design_effect
        loss = (best.log_likelihood - other.log_likelihood) / design_effect
        if 0 < loss < CLOSE_LOSS:
            return (self._finely(best) - self._finely(other)) / design_effect
        return loss

    @cached_property
    def dropped(self) -> Estimate:
        """The fit without the edge, in which the relations that it implied stay."""
        a, b = self.edge
        point = self.free.point
        t = point.structure.copy()
        t[b] *= t[a] + (1 - t[a]) * self.estimate
        graph = Routing.of(self.dag)
        freed = {b: [route - {a} | graph.order.parents[a] for route in graph.routes[b]]}
        found = graph.changed(freed) if b in self.dag.rules else graph
        found = found and found.with_reach(without_relation(graph.reach, a, b))
        assert found
        looser = found.on(self.dag).reduced()
        return self._refit(looser, self.edge, (0, 1), point._replace(structure=t), self.leaks)

    def loss_if_dropped(self) -> float:
        """The log-likelihood lost without the edge."""
        return self._loss(self.dropped)

    def keep_implied_relations(self) -> None:
        """Give the relations that the edge implies edges of their own, if the data prefers them.

        A skill that needs only the prerequisite's prerequisite is rare without either, which would
        pass for a small leak.
        """
        looser = self.dropped.params.structure.dag.edges.copy()
        looser[:, list(self.dag.rules)] = False
        if self.loss_if_dropped() < 0 and (looser & ~self.dag.edges).any():
            leaks = _leak_matrix(self.dropped)
            leaks[self.edge] = 1 - LOWEST_START
            wider = self.dag.with_edges(looser | self.dag.edges, self.dag.rules)
            self.free = self._refit(wider, self.edge, (0, 1), self.dropped.point, leaks)
            self.held = {}

    def loss_if_swapped(self) -> float:
        """The log-likelihood lost if the edge's ends change places, and it leaks no more.

        With a free leak, the two directions would describe almost any two skills equally well.
        A loss that is plainly larger than that of dropping the edge is not worked out to the end.
        """
        a, b = self.edge
        point = self.free.point
        order = np.arange(len(self.leaks))
        order[[a, b]] = b, a
        dag = self.dag.moved(order)
        start = point._replace(structure=point.structure[order])
        leaks = self.leaks[np.ix_(order, order)]
        to_beat = self.dropped.trace[-1]
        fits = [self._refit(dag, (b, a), (0, self.estimate), start, leaks, to_beat)]
        # Read backwards, a strict edge leaks. In a chain that is given backwards, the ends' other
        # edges are right where they are, so the edge is also turned round alone.
        turned = self.dag.edges.copy()
        turned[[a, b], [b, a]] = False, True
        if (
            self.estimate > CLEAR_LEAK
            and not (self.dag.rules or np.array_equal(turned, dag.edges))
            and not closure(turned).diagonal().any()
        ):
            leaks = self.leaks.copy()
            leaks[b, a] = self.estimate
            dag = self.dag.with_edges(turned)
            fits.append(self._refit(dag, (b, a), (0, self.estimate), start, leaks, to_beat))
        return min(map(self._loss, fits))

    def with_one_leak(self) -> EdgeFits:
        """For an edge that has alternatives: the same, once their leaks are held at 0."""
        if not self.dag.optional[self.edge]:
            return self
        leaks = self.leaks.copy()
        leaks[self.edge] = np.minimum((leaks * self.dag.optional)[:, self.edge[1]].sum(), 0.5)
        free = self._refit(self.dag, self.edge, (0, 1), self.free.point, leaks)
        return EdgeFits(self.fitter, free, self.edge)

    def loss_without_route(self) -> float:
        """The log-likelihood lost without the routes through the edge, if the skill's other edges
        may leak instead. NaN if every route needs the edge."""
        a, b = self.edge
        if not self.dag.optional[a, b]:
            return nan
        edge = np.zeros_like(self.dag.edges)
        edge[a, b] = True
        dag = self.dag.given(edge, held=False)
        other = int(dag.parents(b)[0]), b
        leaks = self.leaks.copy()
        leaks[:, b] = TYPICAL_LEAK
        return self._loss(self._refit(dag, other, (0, 1), self.free.point, leaks))
