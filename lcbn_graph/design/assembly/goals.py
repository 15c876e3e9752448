"""What a form is chosen for: a loss that falls as it sets pairs of patterns further apart."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.design.assembly.distances import Pairs, item_distances
from lcbn_graph.design.bank import Bank
from lcbn_graph.design.population import Population
from lcbn_graph.em.sample import evenly_drawn
from lcbn_graph.graph.dag import compose
from lcbn_graph.graph.levels import first_levels
from lcbn_graph.model.ability import quadrature_of
from lcbn_graph.model.gates import Network, as_gated, as_network
from lcbn_graph.model.inference.elimination import safe_log
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import TINY
from lcbn_graph.thresholds import MAX_LEAK

MOST_PAIRS = 6000
MOST_PAIRED_PATTERNS = 2**10
"""Up to this many patterns, any two may form a pair. Beyond, they differ in one skill."""
FURTHER_SKILL = 0.2
"""In picking the pairs, each further skill that they differ in makes confusion this much rarer."""
DRAWN_STUDENTS = 2000
LEAST_DISTANCE = 1e-6


class Goal(ABC):
    """`distances` are items by pairs. A form's `totals` are their sums over its items."""

    distances: Any

    @abstractmethod
    def loss(self, totals: Floats) -> Floats:
        """For each row of totals."""

    @abstractmethod
    def urgency(self, totals: Floats) -> Floats:
        """By pair, about how much the loss would fall with more distance. It screens the items."""


def _listed_pairs(params: Parameters) -> tuple[Pairs, Floats, Floats]:
    """The pairs that are likeliest to be confused, and the shares of their two patterns."""
    shares = params.proportions
    kept = np.argsort(-shares, kind="stable")[:MOST_PAIRED_PATTERNS]
    patterns = params.structure.patterns[kept]
    shares = shares[kept]
    abilities = np.zeros(len(kept))
    if params.ability:
        abilities = params.joint_proportions[kept] @ params.ability.nodes / np.maximum(shares, TINY)
    gained = patterns.astype(float) @ ~patterns.T
    first, second = np.triu_indices(len(patterns), 1)
    risk = (
        np.sqrt(shares[first] * shares[second])
        * FURTHER_SKILL ** (gained + gained.T)[first, second]
    )
    chosen = np.argsort(-risk, kind="stable")[:MOST_PAIRS]
    first = first[chosen]
    second = second[chosen]
    pairs = Pairs(patterns[first], patterns[second], (abilities[first] + abilities[second]) / 2)
    return pairs, shares[first], shares[second]


def _log_shares(params: Parameters, patterns: Bools, abilities: Floats) -> Floats:
    """The log probability of each pattern for a student of that ability."""
    network = as_network(params.structure)
    total = np.zeros(len(patterns))
    for k, values in enumerate(network.split(params.structure_values)):
        parents = patterns[:, network.dag.parents(k)]
        if params.ability:
            mastery = as_gated(network).conditional(
                k, values, parents, params.ability.skill_slopes[k] * abilities
            )
        else:
            mastery = network.conditional(k, values, parents)
        total += safe_log(np.where(patterns[:, k], mastery, 1 - mastery))
    return total


def _drawn_pairs(
    params: Parameters, people: Population, rng: np.random.Generator
) -> tuple[Pairs, Floats, Floats]:
    """Drawn students, each beside a possible pattern that differs from theirs in one skill."""
    drawn = evenly_drawn(people.shares, DRAWN_STUDENTS, rng)
    strict = params.structure.strict.edges
    patterns = people.patterns[drawn]
    movable = np.where(patterns, ~compose(patterns, strict.T), ~compose(~patterns, strict))
    skill, student = np.nonzero(movable.T)
    chosen = evenly_drawn(np.ones(len(skill)), min(MOST_PAIRS, len(skill)), rng)
    first = patterns[student[chosen]]
    second = first ^ (skill[chosen, None] == np.arange(first.shape[1]))
    abilities = quadrature_of(params.ability)[0][people.nodes[drawn][student[chosen]]]
    log_odds = _log_shares(params, first, abilities) - _log_shares(params, second, abilities)
    # A pair can be drawn from either side, so it counts for half of all who have either pattern.
    weight = len(skill) / len(chosen) / DRAWN_STUDENTS
    share = np.exp(-np.logaddexp(0, -log_odds))
    return Pairs(first, second, abilities), weight * share, weight * (1 - share)


class Mastery(Goal):
    """The share of students who are classified wrongly, summed over pairs of patterns.

    A pair's log-likelihood ratio is taken as normal, with 8 times its distance as the variance.
    That is closer than the Bhattacharyya bound, which overrates rare patterns.
    """

    def __init__(self, bank: Bank, people: Population, rng: np.random.Generator) -> None:
        params = bank.params
        structure = bank.params.structure
        if isinstance(structure, Network) and not structure.has_few_patterns(MOST_PAIRED_PATTERNS):
            pairs, self.first, self.second = _drawn_pairs(params, people, rng)
        else:
            pairs, self.first, self.second = _listed_pairs(params)
        self.log_odds = np.log(np.maximum(self.first, TINY)) - np.log(np.maximum(self.second, TINY))
        self.distances = item_distances(bank, pairs)

    def urgency(self, totals: Floats) -> Floats:
        from scipy.special import ndtr

        spread = np.sqrt(8 * np.maximum(totals, LEAST_DISTANCE))
        shift = self.log_odds / spread
        return self.first * ndtr(-spread / 2 - shift) + self.second * ndtr(shift - spread / 2)

    def loss(self, totals: Floats) -> Floats:
        return self.urgency(totals).sum(axis=-1)


MOST_CONTEXTS = 40
FEWEST_CONTEXTS = 4
"""Students who stand for those in whom an edge could leak."""
STEEPNESS = 3.0
"""An unbiased reading of a skill has a variance of about 1 / (exp(this times the distance) - 1)."""
LEAST_SIGNAL = 1e-3
MASTERY_POWER = 0.25
"""The loss for the edges grows by this power of that for mastery, since an edge is judged together
with the skills around it."""


class Edges(Goal):
    """In proportion to the students needed for the edges, as their root mean square.

    A leak shows in students who have the dependent without the prerequisite. Their share is read
    off against those with neither skill, those with both, and those with the prerequisite alone.
    """

    def __init__(self, bank: Bank, people: Population, rng: np.random.Generator) -> None:
        from scipy.sparse import hstack

        dag = bank.params.structure.dag
        skill = first_levels(bank.params.structure.dag.labels)
        edges = [(a, b) for a, b in np.argwhere(dag.edges).tolist() if skill[a] != skill[b]]
        size = int(np.clip(MOST_PAIRS // (2 * len(edges)), FEWEST_CONTEXTS, MOST_CONTEXTS))
        by_column = people.patterns.T.copy()
        nodes = quadrature_of(bank.params.ability)[0]
        contexts = []
        shares = []
        for a, b in edges:
            others = by_column[dag.edges[:, b] & (np.arange(len(dag)) != a)].all(axis=0)
            groups = others & ~by_column[a], by_column[a] & by_column[b], others & by_column[a]
            shares.append([people.shares @ group for group in groups])
            # Where b's other parents are rare among those who lack a, they are handed out.
            drawn = evenly_drawn(people.shares * (groups[0] + LEAST_SIGNAL**2), size, rng)
            neither = people.patterns[drawn] | dag.edges[:, b]
            neither[:, [a, b]] = False
            exception = neither | (np.arange(len(dag)) == b)
            both = exception | dag.reach[:, b]
            abilities = np.tile(nodes[people.nodes[drawn]], 2)
            contexts.append((np.vstack([exception] * 2), np.vstack([neither, both]), abilities))
        distances = item_distances(bank, Pairs(*map(np.concatenate, zip(*contexts, strict=True))))
        self.shape = len(edges), 2, size
        self.neither, self.both, self.ready = np.array(shares).T[:, :, None]
        self.exceptions = MAX_LEAK * self.neither * self.both / np.maximum(self.ready, TINY)
        shown = distances.sum(axis=0).reshape(self.shape).all(axis=1).any(axis=1)
        self.testable = shown & (self.exceptions[:, 0] > 0)
        """Edges that the whole bank could not show are left out of the loss."""
        self.mastery = Mastery(bank, people, rng)
        self.n_own = distances.shape[1]
        self.distances = hstack([distances, self.mastery.distances], "csr")

    def _terms(self, totals: Floats) -> tuple[Floats, Floats, Floats]:
        """By edge and context, the variances of reading the dependent and the prerequisite, and
        that of the share of exceptions."""
        distances = totals[..., : self.n_own].reshape(*totals.shape[:-1], *self.shape)
        noise = 1 / (np.expm1(np.minimum(STEEPNESS * distances, 50)) + LEAST_SIGNAL)
        of_b = noise[..., 0, :]
        of_a = noise[..., 1, :]
        variance = (
            self.neither * of_b + self.both * of_a + (self.neither + self.ready) * of_a * of_b
        )
        return of_b, of_a, variance + self.exceptions / 2 + TINY

    def _students(self, variance: Floats) -> Floats:
        information = (self.exceptions**2 / variance).mean(axis=-1)
        return np.where(self.testable, 1 / np.where(self.testable, information, 1), 0)

    def loss(self, totals: Floats) -> Floats:
        students = self._students(self._terms(totals)[2])
        wrong = self.mastery.loss(totals[..., self.n_own :])
        return np.sqrt((students**2).mean(axis=-1) + 1) * wrong**MASTERY_POWER

    def urgency(self, totals: Floats) -> Floats:
        of_b, of_a, variance = self._terms(totals)
        students = self._students(variance)
        crossed = (self.neither + self.ready) * of_a * of_b
        by_variance = (students**3 / (students @ students + 1))[:, None] * (
            self.exceptions / variance
        ) ** 2
        sides = [by_variance * (part + crossed) for part in (self.neither * of_b, self.both * of_a)]
        for_edges = STEEPNESS * np.stack(sides, axis=1).ravel() / self.shape[2]
        errors = self.mastery.urgency(totals[self.n_own :])
        return np.append(for_edges, MASTERY_POWER * errors / (errors.sum() + TINY))
