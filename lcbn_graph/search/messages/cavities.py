"""Judging changes to a hierarchy by the messages around them, without fitting it again."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.em.sample import Sample
from lcbn_graph.graph.orders import Order, Parents, bit_columns
from lcbn_graph.model.gates import as_gated
from lcbn_graph.model.inference.choice import SEARCHING
from lcbn_graph.model.inference.factor_graph import FactorGraph
from lcbn_graph.model.inference.item_messages import probability_of
from lcbn_graph.model.inference.propagation import Beliefs, SweepRule
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import inside
from lcbn_graph.search.messages.gate_fits import GateFitter

REACH = 3
"""When a gate is taken out, messages are renewed this many steps up. They fade with distance."""
SETTLING = SweepRule(0.01, 10)
CLAMP = 60.0
"""Log odds that hold a skill at one state."""
STRONGEST = 14.0
"""The most log odds that one message brings to the fit of two gates, which multiplies four."""


MOST_STUDENTS = 20_000
MOST_BELIEFS = 2**23
"""Messages are held for all students at once, so a larger sample is judged by a part of it."""


def most_students(n_skills: int) -> int:
    """How many students' messages are held."""
    return min(MOST_STUDENTS, MOST_BELIEFS // n_skills)


class Proposal(NamedTuple):
    """Other parents for some skills, other values for some gates, and what the two gain."""

    gain: float
    parents: dict[int, Parents]
    values: dict[int, Floats]


def _drawn_nodes(params: Parameters, sample: Sample, seed: int) -> Ints:
    """A node of ability for each student, drawn from their posterior."""
    n = len(sample.weights)
    if params.ability is None:
        return np.zeros(n, dtype=np.intp)
    engine = params.message_engine(sample.workload, SEARCHING)
    below = engine.rough_abilities(sample.sparse).cumsum(axis=0)[:-1]
    # Fingerprints order the students alike whether their answers came as a table or as a log.
    turns = np.argsort(np.argsort(sample.sparse.fingerprints(), kind="stable"))
    return (below < np.random.default_rng(seed).random(n)[turns]).sum(axis=0)


class LocalModel:
    """A fitted model's messages for a sample, kept current as its graph changes.

    Each student's ability is drawn once from its posterior and then held, as in stochastic EM.
    """

    def __init__(self, params: Parameters, sample: Sample, seed: int, leak: float) -> None:
        dag = params.structure.dag
        self.weights: Floats = sample.weights.astype(np.float32)  # type: ignore[assignment]
        ability = params.ability
        self.order = self.needs = Order.of(dag.needed)
        """The edges that messages follow, and what every route needs. Only rules part them."""
        if dag.rules:
            parents = [frozenset(dag.parents(k).tolist()) for k in range(len(dag))]
            self.order = Order(parents, bit_columns(dag.reach))
        # Scopes are not narrowed by the graph, as its relations are in question.
        structure = as_gated(params.structure)
        self.gate = structure.gate
        plan = FactorGraph(structure, params.measurement, narrow=False)
        self.probs = plan.probs(params.structure_values, params.item_values, ability)
        nodes = _drawn_nodes(params, sample, seed)
        sites = [
            group_sites.copied(np.arange(len(nodes)), nodes)
            for group_sites in plan.sites(sample.sparse)
        ]
        self.beliefs = Beliefs(structure, sites, np.float32)
        self.beliefs.load(self.probs, nodes)
        self.beliefs.settle(SETTLING)
        self.beliefs.step = 1.0
        t = inside(params.structure_values[: len(dag)])
        self.leak = leak
        slopes = ability.skill_slopes if ability else 0 * t
        self.values = np.column_stack([np.log(t / (1 - t)), slopes])
        """By skill, its log odds of passing at ability 0, and its slope."""
        abilities = ability.nodes[nodes] if ability else np.zeros(len(nodes))
        self.students = GateFitter(self.weights, abilities, float(slopes.mean()))
        self._out: tuple[int, ...] = ()
        self._joint: dict[Parents, Floats] = {}
        self._renewed: set[int] = set()

    def take_out(self, *skills: int) -> None:
        """Let the ancestors of these skills forget what the skills' gates told them."""
        for k in skills:
            self.beliefs.silence(k)
        above = [k for k in self.order.lineage(skills, REACH) if k not in skills]
        self.beliefs.pass_up(above[::-1])
        self._out = skills
        self._joint = {}
        self._renewed = set(skills)

    def put_back(self, rewired: Iterable[int] = ()) -> None:
        """Renew the messages of the gates taken out, of others `rewired`, and of those above."""
        skills = {*self._out, *rewired}
        self.beliefs.pass_down(self.order.lineage(skills, 1))
        self.beliefs.pass_up(self.order.lineage(skills, REACH)[::-1])

    def joint(self, skills: Parents) -> Floats:
        """By student, the probability of having all these skills. None may imply another."""
        if skills not in self._joint:
            if len(skills) > 1:
                # Both factors include their common ancestors, which must count once.
                one = max(skills)
                rest = skills - {max(skills)}
                single = self.joint(frozenset([one]))
                common = np.maximum(self.joint(self.needs.shared(one, rest)), single)
                self._joint[skills] = self.joint(rest) * (single / np.maximum(common, 1e-30))
            elif skills:
                stale = [k for k in self.order.lineage(skills, REACH) if k not in self._renewed]
                self.beliefs.pass_down(stale)
                self._renewed.update(stale)
                self._joint[skills] = probability_of(self.beliefs.log_odds[min(skills)].copy())
            else:
                self._joint[skills] = np.ones_like(self.weights)
        return self._joint[skills]

    def explaining_away(self, k: int) -> dict[int, Floats]:
        """What skill `k`, whose gate is out, says of the skills that share a descendant with it.

        For each, the factors on its probability if `k` is lacking, and if it is mastered. Without
        them a common child would count for both its parents, and make one seem to need the other.
        """
        order = self.order
        beliefs = self.beliefs
        below = order.offspring(k, REACH)
        joins = {d: order.beside(d, k) for d in below}
        if not (others := {parent for parents in joins.values() for parent in parents}):
            return {}
        on_the_way = order.implied(d for d in below if joins[d])
        below = [d for d in below if on_the_way >> d & 1]
        above = order.lineage(others, REACH)
        probs = []
        for shift in (-CLAMP, 2 * CLAMP, -CLAMP):
            beliefs.log_odds[k] += shift
            beliefs.pass_down(below)
            beliefs.pass_up([*below[::-1], *above[::-1]])
            probs.append(probability_of(beliefs.log_odds[above]))
        return dict(zip(above, np.stack(probs[:2], axis=1) / probs[2][:, None], strict=True))

    def opening(self, parents: Parents) -> Floats:
        """By student, the probability that a gate with these parents is open."""
        gate = self.gate(len(parents))
        if not gate.is_and:
            return gate.probability(np.array([self.joint(frozenset([k])) for k in sorted(parents)]))
        if not self.leak or not parents:
            return self.joint(parents)
        # Where some parent is lacking, the parents are taken as independent.
        each = np.array([self.joint(frozenset([k])) for k in parents])
        leak = self.leak
        together = (1 - leak) ** len(parents) * (self.joint(parents) - each.prod(axis=0))
        return np.clip((leak + (1 - leak) * each).prod(axis=0) + together, 0, 1)

    def effect(self, parents: Parents, ratio: Floats, corrections: dict[int, Floats]) -> Floats:
        """By student, what a unit of t adds to the likelihood, for a skill with these parents."""
        implied = self.needs.implied(parents)
        is_open = self.opening(parents)
        corrected = self.needs.reduced(k for k in corrections if implied >> k & 1)
        if not (corrected and self.gate(len(parents)).is_and):
            return is_open * (ratio - 1)
        has_all = self.joint(parents)
        moved = np.minimum(reduce(np.multiply, (corrections[k] for k in corrected), has_all), 1)
        lacking, mastered = is_open + (1 - self.leak) ** len(parents) * (moved - has_all)
        return mastered * ratio - lacking

    def _heard(self, k: int, but: int | None = None) -> tuple[Floats, Floats]:
        """The odds of skill `k` from its items, and from its children other than `but`."""
        beliefs = self.beliefs
        told = (
            beliefs.up[child][beliefs.parents[child].tolist().index(k)]
            for child in self.order.children[k]
            if child != but
        )
        children = reduce(np.add, told, np.zeros(len(self.weights)))
        items = beliefs.log_odds[k] - beliefs.down[k] - children
        of_items, below = np.exp(np.clip([items, children], -STRONGEST, STRONGEST))
        return of_items, below

    def _other_orders(self, a: int, b: int) -> list[dict[int, Parents]]:
        """The edge reversed, its ends swapped, and dropped with and without what it implied."""
        order = self.order
        parents = self.order.parents
        wider = parents[b] - {a} | parents[a]
        trade = {a: b, b: a}
        swapped = {
            trade.get(k, k): frozenset(trade.get(parent, parent) for parent in parents[k])
            for k in {a, b, *order.children[a], *order.children[b]}
        }
        kept = {child: parents[child] | {a} for child in order.children[b]}
        return [{b: wider, a: frozenset([b])}, swapped, {b: wider} | kept, {b: wider}]

    def weigh_edge(self, a: int, b: int) -> list[Proposal]:
        """Set an edge against its `_other_orders`, once both gates are taken out."""
        parents = self.order.parents
        leak = self.leak
        open_a = self.opening(parents[a]).astype(float)
        open_b = np.minimum(self.opening(self.order.reduced(parents[b] - {a} | parents[a])), open_a)
        others = np.clip(self.opening(parents[b] - {a}), open_b, 1 - open_a + open_b)
        items_a, below_a = self._heard(a, b)
        items_b, below_b = self._heard(b)
        all_a = items_a * below_a
        all_b = items_b * below_b

        def edge(first: Floats, second: Floats, open_1: Floats, open_2: Floats) -> list[Floats]:
            """For the odds of an edge's two ends: the terms in t, in u, and in both."""
            both = open_b * (second - 1) * (first - leak)
            return [open_1 * (first - 1), leak * open_2 * (second - 1), both]

        def apart(b_alone: Floats) -> list[Floats]:
            both = open_b * (all_a * (all_b - 1) - (b_alone - 1))
            return [open_a * (all_a - 1), open_b * (b_alone - 1), both]

        first, second, both = np.array(
            [
                edge(all_a, all_b, open_a, others),
                edge(all_b, all_a, open_b, np.ones_like(open_b)),
                edge(items_b * below_a, items_a * below_b, open_a, others),
                apart(items_b * (1 + leak * (below_b - 1))),
                apart(all_b),
            ]
        ).transpose(1, 0, 2)
        scores, before, after = self.students.fit_pair(first, second, both, self.values[[a, b]])
        return [
            Proposal(scores[i] - scores[0], moved, {top: before[i], a + b - top: after[i]})
            for i, moved, top in zip(
                (1, 2, 3, 4), self._other_orders(a, b), (b, b, a, a), strict=True
            )
        ]

    def adopt(self, order: Order, values: dict[int, Floats]) -> Iterable[int]:
        """Move to another graph and other values of some gates. Return the skills rewired."""
        rewired = [k for k, new in enumerate(order.parents) if new != self.order.parents[k]]
        for k in rewired:
            parents = np.array(sorted(order.parents[k]), dtype=np.intp)
            self.beliefs.rewire(k, parents, self.gate(len(parents)), self.leak)
        for k, gate in values.items():
            self.values[k] = gate
            self.beliefs.t[k] = self.students.probs(gate[None])[0]
        self.order = self.needs = order
        self.beliefs.order = np.array(order.sequence)
        return rewired
