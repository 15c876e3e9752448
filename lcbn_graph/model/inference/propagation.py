"""Belief propagation (Pearl, 1988) on a gated model, for many students at once.

A gate's messages cost one pass over its parents, and none over their states. Ability is one more
variable, whose messages are vectors over its nodes. A *cavity* is a variable's belief without the
message of the factor at hand. Students lie along the last axis of every array.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.graph.gate import Gate
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.inference.elimination import SUREST
from lcbn_graph.model.inference.evidence import CopiedSites, Probabilities, Sites
from lcbn_graph.model.inference.item_messages import ItemMessages, odds_of, probability_of

ITEM_STEP = 0.7
"""Items on several skills all speak at once and would overshoot, so they move this far."""

FREE_SWEEPS = 3
CLOSING = 0.9
DAMPED_STEP = 0.5
"""Once a later sweep than these fails to shrink the movement to that part, messages move only
this far towards their new values."""

FAINTEST_NODE = -30.0
"""A node of ability keeps this log probability relative to the best, to stay clear of underflow."""

SHORT_SUM = 16
"""Logs are added in runs of this many, as longer sums lose digits in single precision."""

KNOWN = 1e4
"""The log odds of a skill that is known to be mastered: more than any answers could outweigh."""


class SweepRule(NamedTuple):
    """Sweeps stop once at most `stragglers` of the students have a belief that moves by `tol`."""

    tol: float
    max_sweeps: int
    stragglers: float = 0.02


class Beliefs:
    """The messages for some students. They are kept, so a small change needs few sweeps."""

    def __init__(
        self,
        structure: Gated,
        sites: Sequence[Sites | CopiedSites],
        dtype: type,
        known: Codes | None = None,
    ) -> None:
        dag = structure.dag
        shape = len(dag), sites[0].n_students
        self.rules = list(structure.gates)
        self.dtype = dtype
        self.order = dag.order
        self.parents = [dag.parents(k) for k in range(len(dag))]
        self.items = [ItemMessages(group_sites, dtype) for group_sites in sites]
        self.log_odds: Floats = np.zeros(shape, dtype)
        """Skills by students: the belief in mastery, which is the sum of all messages."""
        self.down: Floats = np.zeros(shape, dtype)
        """The message of each gate to its own skill."""
        self.up: list[Floats] = [
            np.zeros((len(parents), shape[1]), dtype) for parents in self.parents
        ]
        """The messages of each gate to its parents."""
        self.gain: Floats = np.ones(shape, dtype)
        """For each gate, the likelihood of passing it if it is open, over that of failing."""
        self.ability: Floats = np.ones((1, shape[1]), dtype)
        """Nodes by students: the belief in ability."""
        self.step = 1.0
        self.known_terms = np.zeros(shape[1])
        if known is not None:
            self.log_odds += KNOWN * ((known == 1).T.astype(dtype) - (known == 0).T)
            self.known_terms -= KNOWN * (known == 1).sum(axis=1)

    def load(
        self, probs: Probabilities, nodes: Ints | None = None, students: Ints | int = 0
    ) -> None:
        """Take the model's probabilities, keeping the messages.

        With `nodes`, each column's ability is known to be at one of them, as in `CopiedSites`.
        Only then may the `students` of the columns have priors of their own.
        """
        margin = 8 * float(np.finfo(self.dtype).eps)
        gates = np.clip(probs.gates, margin**2, 1 - margin)
        structure = probs.structure
        self.leaks: list[Floats | None] = [
            None if leaks is None else leaks.astype(self.dtype)[:, None]
            for leaks in structure.leaks(probs.values)
        ]
        """By skill, a column with the leak from each parent; None for a gate without leaks."""
        self.leaky = {
            k: np.isin(self.parents[k], structure.leaky_parents(k))
            for k, leaks in enumerate(self.leaks)
            if leaks is not None
        }
        self.t: Floats
        """Skills by students, or by 1: the probability of passing, averaged over ability's
        cavity."""
        if nodes is None:
            self.gates = gates[..., 0]
            self.log_weights = probs.priors.log_weights[:, 0]
            self.against: Floats = (1 / gates - 1).astype(self.dtype)
            self.t = (self.gates @ np.exp(self.log_weights)).astype(self.dtype)[:, None]
        else:
            places = nodes * gates.shape[2] + students * (gates.shape[2] > 1)
            self.t = gates.astype(self.dtype).reshape(len(gates), -1).take(places, axis=1)
            self.log_weights = np.zeros(1)
        self.ability_terms: Floats | float = 0.0
        logs = probs.item_logs(self.dtype, -SUREST[self.log_odds.dtype])
        for messages, item_logs in zip(self.items, logs, strict=True):
            messages.load(item_logs)
        if len(self.ability) > 1:
            self.pass_ability()

    def unload(self) -> None:
        """Free what `load` took."""
        del self.t
        for messages in self.items:
            messages.unload()

    @property
    def mastery(self) -> Floats:
        """Skills by students: the probability of mastery."""
        return probability_of(self.log_odds.copy())

    @property
    def at_gates(self) -> Floats:
        """As `Posterior.at_gates`."""
        found = np.empty((len(self.rules), 2, self.log_odds.shape[1]))
        for k, rule in enumerate(self.rules):
            parent_probs = self.parent_probs(k)
            ratio = self.likelihood_ratio(k)
            prior = self.opening(k, parent_probs) * self.t[k]
            share = rule.probability(parent_probs) / (1 - prior + prior * ratio)
            found[k] = share * (1 - self.t[k]), share * self.t[k] * ratio
        return found

    def parent_probs(self, k: int) -> Floats:
        """Parents by students: the cavities of gate `k`."""
        cavity = self.log_odds.take(self.parents[k], axis=0)
        cavity -= self.up[k]
        return probability_of(cavity)

    def through(self, k: int, parent_probs: Floats) -> Floats:
        """Parents by students: the probability that each lets the student through gate `k`."""
        leaks = self.leaks[k]
        return parent_probs if leaks is None else leaks + (1 - leaks) * parent_probs

    def opening(self, k: int, parent_probs: Floats) -> Floats:
        """By student, the probability that gate `k` is open."""
        return self.rules[k].probability(self.through(k, parent_probs))

    def likelihood_ratio(self, k: int) -> Floats:
        """What everything but its gate says for skill `k`."""
        return odds_of(self.log_odds[k] - self.down[k])

    def pass_down(self, skills: Iterable[int]) -> None:
        """Update the message of each gate to its skill."""
        tiny = np.finfo(self.dtype).tiny
        for k in skills:
            prior = self.t[k]
            if len(self.parents[k]):
                prior = self.opening(k, self.parent_probs(k)) * prior + tiny
            change = np.log(prior / (1 - prior)) - self.down[k]
            if self.step < 1:
                change *= self.step
            self.down[k] += change
            self.log_odds[k] += change

    def pass_up(self, skills: Iterable[int]) -> None:
        """Update the messages of each gate to its parents."""
        for k in skills:
            ratio = self.likelihood_ratio(k)
            if not len(self.parents[k]):
                self.gain[k] = ratio
                continue
            probs = self.through(k, self.parent_probs(k))
            is_open = self.rules[k].probability(probs)
            self.gain[k] = 1 - is_open + is_open * ratio
            # The likelihood if the gate is open; then if a parent is held, and if it is lacking.
            held = if_open = 1 - self.t[k] + self.t[k] * ratio
            lacking: Floats | float = 1.0
            if len(probs) > 1:
                if_lacking, if_held = self.rules[k].given_each(probs)
                held = 1 - if_held + if_held * if_open
                if if_lacking is not None:
                    lacking = 1 - if_lacking + if_lacking * if_open
            if (leaks := self.leaks[k]) is not None:
                lacking = (1 - leaks) * lacking + leaks * held
            change = np.log(held / lacking) - self.up[k]
            if self.step < 1:
                change *= self.step
            self.up[k] += change
            for parent, shift in zip(self.parents[k], change, strict=True):
                self.log_odds[parent] += shift

    def pass_ability(self) -> None:
        """Gather the messages to ability, and send its cavities back.

        A gate's message is 1 − t + t·gain, which is t·(against + gain) with the odds against t.
        """
        n_nodes = len(self.log_weights)
        n = self.log_odds.shape[1]
        logs = np.tile((self.log_weights + np.log(self.gates).sum(axis=0))[:, None], n)
        work: Floats = np.zeros((n_nodes, n), self.dtype)
        partial = work.copy()
        for k in range(len(self.gates)):
            partial += np.log(np.add(self.against[k], self.gain[k], out=work), out=work)
            if (k + 1) % SHORT_SUM == 0:
                logs += partial
                partial[:] = 0
        logs += partial
        on_answers = [messages for messages in self.items if messages.by_node]
        for messages in on_answers:
            logs += messages.to_ability(self.log_odds)
        peak = logs.max(axis=0)
        belief = np.exp(np.maximum(logs - peak, FAINTEST_NODE))
        total = belief.sum(axis=0)
        self.ability = (belief / total).astype(self.dtype)
        terms = peak + np.log(total)
        self.t = np.empty_like(self.log_odds)
        sides = np.stack([np.ones_like(self.gates), 1 / self.gates], axis=1).astype(work.dtype)
        for k in range(len(self.gates)):
            passing, scale = sides[k] @ self._over_message(k, work)
            np.divide(passing, scale, out=self.t[k])
            terms += np.log(scale)
        for messages in on_answers:
            terms += messages.from_ability(self.ability)
        self.ability_terms = terms

    def _over_message(self, k: int, work: Floats) -> Floats:
        """Ability's cavity at gate `k`, times t and before it is scaled to sum to 1."""
        return np.divide(self.ability, np.add(self.against[k], self.gain[k], out=work), out=work)

    def sweep(self) -> None:
        """Update every message once: items, gates down the order and up again, then ability."""
        for messages in self.items:
            messages.to_skills(self.log_odds, ITEM_STEP * self.step)
        self.pass_down(self.order)
        self.pass_up(self.order[::-1])
        if len(self.log_weights) > 1:
            self.pass_ability()

    def settle(self, rule: SweepRule) -> Floats:
        """Sweep until `rule` says to stop, and return each student's last movement.

        Messages that stop closing in are damped.
        """
        before = self.mastery
        last = np.inf
        for sweeps in range(rule.max_sweeps):
            self.sweep()
            now = self.mastery
            moved = np.abs(now - before).max(axis=0)
            before = now
            if (moved > rule.tol).mean() <= rule.stragglers:
                break
            if sweeps >= FREE_SWEEPS and moved.mean() > CLOSING * last:
                self.step = DAMPED_STEP
            last = moved.mean()
        return moved

    def log_evidence(self) -> Floats:
        """By student, the Bethe approximation to the log-likelihood. It is exact on a tree."""
        total = self.known_terms + self.ability_terms
        total += sum(messages.log_evidence(self.log_odds) for messages in self.items)
        surest = SUREST[self.log_odds.dtype]
        for k, parents in enumerate(self.parents):
            probs = self.parent_probs(k)
            prior = self.opening(k, probs) * self.t[k]
            terms = np.log(1 - prior + prior * self.likelihood_ratio(k))
            terms += np.maximum(self.log_odds[k] - self.down[k] - surest, 0)
            if len(parents):
                overlap = 1 - probs + probs * odds_of(self.up[k].copy())
                terms -= np.log(overlap).sum(axis=0)
            total += terms
        return np.asarray(total)

    def expectations(self, weights: Floats | None) -> tuple[Floats, list[Floats]]:
        """As `Posterior.expectations`. Students who are held at nodes have their `weights` in a
        table of students by nodes; without any, the counts have their columns in place of nodes."""
        counts = []
        at_leaks = []
        work = self.ability.copy()
        shares: Floats = np.ones(1) if weights is None else weights.astype(self.dtype)

        def summed(outcomes: Floats) -> Floats:
            return outcomes if weights is None else outcomes @ shares.reshape(len(shares), -1)

        for k, rule in enumerate(self.rules):
            parent_probs = self.parent_probs(k)
            ratio = self.likelihood_ratio(k)
            through = self.through(k, parent_probs)
            is_open = rule.probability(through)
            prior = is_open * self.t[k]
            total = 1 - prior + prior * ratio
            share = is_open / total
            if len(self.ability) == 1:
                counts.append(
                    summed(np.array([share * (1 - self.t[k]), share * self.t[k] * ratio]))
                )
            else:
                cavity = self._over_message(k, work)
                against = self.against[k, :, 0]
                share *= shares / ((1 + against) @ cavity)
                counts.append(np.array([cavity @ share * against, cavity @ (share * ratio)]))
            if (leaks := self.leaks[k]) is not None:
                if rule.is_and:  # A student who lacks a strict parent says nothing of the leaks.
                    admitted = through[~self.leaky[k]].prod(axis=0)
                    stopped = (1 - leaks) * admitted
                    let_through = leaks * (admitted + prior / through * (ratio - 1))
                else:
                    if_lacking, if_held = 1 + np.array(rule.given_each(through)) * (
                        self.t[k] * (ratio - 1)
                    )
                    stopped = (1 - leaks) * if_lacking
                    let_through = leaks * if_held
                lacking = (1 - parent_probs) / total
                outcomes = np.stack([lacking * stopped, lacking * let_through], axis=1)
                sums = summed(outcomes[self.leaky[k]])
                # A leak has no slope, so only its total over the nodes matters.
                spare = counts[k].shape[1] - sums.shape[2]
                at_leaks += list(np.pad(sums, ((0, 0), (0, 0), (0, spare))))
        posteriors = [group.posterior(self.log_odds, self.ability) for group in self.items]
        return np.array(counts + at_leaks, dtype=float), posteriors

    def silence(self, k: int) -> None:
        """Take back what gate `k` has told its parents."""
        self.log_odds[self.parents[k]] -= self.up[k]
        self.up[k][:] = 0

    def rewire(self, k: int, parents: Ints, rule: Gate, leak: float) -> None:
        """Give gate `k` other parents, each with this leak. The caller sees to `order`."""
        self.silence(k)
        self.parents[k] = parents
        self.rules[k] = rule
        self.leaks[k] = np.full((len(parents), 1), leak, self.dtype) if leak else None
        self.up[k] = np.zeros((len(parents), self.log_odds.shape[1]), self.dtype)
