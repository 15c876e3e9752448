"""Learning a hierarchy from messages, for skills too many to list their patterns.

EM fits the graph of the moment. Then each skill in turn has its gate taken out and chooses its
parents again, and each edge is set against being dropped or turned round. That repeats until
nothing changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.estimation.em import Estimate, StoppingRule
from lcbn_graph.estimation.fitter import EMFitter
from lcbn_graph.estimation.workers import Progress, silent
from lcbn_graph.graph.dag import Dag
from lcbn_graph.learning.messages.cavities import Cavities, Proposal
from lcbn_graph.learning.messages.moves import Guidance, Rules
from lcbn_graph.learning.messages.orders import Order, Parents
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.inference.item_messages import probability_of
from lcbn_graph.model.networks import Conjunctive
from lcbn_graph.model.scale import inside

HELD_POWER = 8
"""How steeply the second ranking marks a skill down for the masters who lack it."""
CANDIDATES = 8
"""The skills whose likelihood is worked out as a further parent, out of those that a score test
ranks first."""
MOST_MOVES, MOST_ROUNDS = 8, 8
"""Changes to one skill's parents at a time, and passes over all skills."""
PATIENCE = 2
"""The search also ends after this many rounds that gained less than one edge must."""
BETWEEN_ROUNDS = StoppingRule(2.0, 10)
"""EM goes on in the next round, so it need not converge in this one."""


class Round:
    """One pass over the skills and the edges."""

    def __init__(self, cavities: Cavities, rules: Rules) -> None:
        self.cavities, self.rules = cavities, rules
        self.mastery = cavities.beliefs.mastery
        self.squares = self.mastery**2

    def _candidates(self, k: int, parents: Parents, t: Floats, ratio: Floats) -> Iterator[int]:
        """Skills whose mastery goes with passing gate `k` more often than the gate expects."""
        order, weights = self.cavities.order, self.cavities.weights
        lift = self.cavities.joint(parents) * (ratio - 1) * t
        residuals = lift * (1 - t) / (1 + lift)
        spread = weights * residuals**2
        means = self.mastery @ spread / max(spread.sum(), 1e-20)
        variances = np.maximum(self.squares @ spread - means**2 * spread.sum(), 0)
        scores = self.mastery @ (weights * residuals) - means * (weights @ residuals)
        ruled_out = order.implied(parents) | self.rules.forbidden[k] | 1 << k
        # A skill rarer than `k` cannot be its prerequisite, however well the two go together.
        masters = weights * (t * self.cavities.joint(parents) * ratio / (1 + lift))
        held = self.mastery @ masters / max(masters.sum(), 1e-20)
        for ranking in (scores / np.sqrt(variances + 1e-3), scores * held**HELD_POWER):
            found = 0
            for a in np.argsort(-ranking, kind="stable").tolist():
                if found == CANDIDATES // 2 or scores[a] <= 0:
                    break
                if not (ruled_out >> a & 1 or order.ancestors[a] >> k & 1):
                    found, ruled_out = found + 1, ruled_out | 1 << a
                    yield a

    def _options(self, k: int, ratio: Floats) -> list[Parents]:
        order = self.cavities.order
        parents = order.parents[k]
        t = self.cavities.beliefs.t[k]
        options = [parents]
        for a in sorted(parents):
            options += [parents - {a}, order.reduced(parents - {a} | order.parents[a])]
        for c in self._candidates(k, parents, t, ratio):
            options.append(order.reduced(parents | {c}))
            options += [order.reduced(parents - {a} | {c}) for a in sorted(parents)]
        return list(dict.fromkeys(options))

    def revise_skill(self, k: int) -> None:
        """Choose the parents of `k` greedily."""
        cavities = self.cavities
        cavities.take_out(k)
        sway, ratio = cavities.sway(k), cavities.beliefs.likelihood_ratio(k)
        rewired = {k}
        for _ in range(MOST_MOVES):
            options = self._options(k, ratio)
            effects = np.array([cavities.effect(parents, ratio, sway) for parents in options])
            scores, values = cavities.students.fit(effects, cavities.values[k])
            proposals = [
                Proposal(score - scores[0], {k: parents}, {k: own})
                for score, parents, own in zip(scores, options, values, strict=True)
            ]
            chosen = self.rules.choose(cavities.order, proposals[1:])
            proposal, order = chosen or (proposals[0], cavities.order)
            rewired.update(cavities.adopt(order, proposal.values))
            if not chosen:
                break
        cavities.put_back(rewired)
        self.mastery[k] = probability_of(cavities.beliefs.log_odds[k].copy())
        self.squares[k] = self.mastery[k] ** 2

    def revise_edge(self, a: int, b: int) -> None:
        """Drop the edge or turn it round, if that is better."""
        cavities = self.cavities
        if a not in cavities.order.parents[b]:
            return
        cavities.take_out(a, b)
        chosen = self.rules.choose(cavities.order, cavities.weigh_edge(a, b))
        rewired = cavities.adopt(chosen[1], chosen[0].values) if chosen else ()
        cavities.put_back(rewired)

    def run(self) -> None:
        """Take the skills from the commonest to the rarest, so that parents are placed first."""
        for k in np.argsort(-(self.mastery @ self.cavities.weights), kind="stable").tolist():
            self.revise_skill(k)
        for a, b in list(self.cavities.order.pairs()):
            self.revise_edge(a, b)


def search_by_messages(
    fitter: EMFitter,
    start: Estimate | Ability | None,
    guidance: Guidance,
    seed: int,
    progress: Progress = silent,
) -> tuple[Estimate, bool]:
    """Return a rough fit of the best graph found, and whether the search came to rest.

    `start` is an earlier search's result to go on from, or else any ability to begin with.
    """
    blank, sample = Dag.empty(fitter.measurement.attributes), fitter.sample
    rules = Rules(guidance, len(blank), sample.design_effect)
    t: Floats | None
    items: Floats | None
    if isinstance(start, Estimate):
        dag, (t, items, ability) = start.params.structure.dag, start.point
    else:
        dag, t, items, ability = blank.with_edges(rules.first.edges), None, None, start
    seen, best, best_score, stalled = set(), None, -np.inf, 0
    for done in range(MOST_ROUNDS + 1):
        progress("Searching hierarchies", done, None)
        estimate = fitter.fit(Conjunctive(dag), t, items, ability, rule=BETWEEN_ROUNDS)
        score = estimate.trace[-1] - rules.cost(Order.of(dag.edges))
        stalled += score < best_score + rules.margin
        if best is None or score > best_score:
            best, best_score = estimate, score
        if done == MOST_ROUNDS or stalled == PATIENCE:
            break
        seen.add(dag.edges.tobytes())
        cavities = Cavities(estimate.params, sample, seed)
        Round(cavities, rules).run()
        dag = blank.with_edges(cavities.order.edges)
        if dag.edges.tobytes() in seen:
            break
        t, items = inside(probability_of(cavities.values[:, 0].copy())), estimate.params.item_values
        if ability := estimate.params.ability:
            ability = replace(ability, skill_slopes=cavities.values[:, 1])
    assert best is not None
    return best, done < MOST_ROUNDS
