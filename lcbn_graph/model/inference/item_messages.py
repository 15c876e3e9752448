"""Belief propagation's messages from answers, to the skills and to ability."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.model.inference.elimination import SUREST
from lcbn_graph.model.inference.evidence import NONE, TABLE, CopiedSites, Sites


def odds_of(log_odds: Floats) -> Floats:
    """Turn a temporary array of log-odds into odds, in place."""
    surest = SUREST[log_odds.dtype]
    return np.exp(log_odds.clip(-surest, surest, out=log_odds), out=log_odds)


def probability_of(log_odds: Floats) -> Floats:
    """Turn a temporary array of log-odds into probabilities, in place."""
    odds = odds_of(log_odds)
    return np.divide(odds, odds + 1, out=odds)


class ItemMessages:
    """The messages of one group's sites. Those to skills are log-odds, in `sent`."""

    def __init__(self, sites: Sites | CopiedSites, dtype: type) -> None:
        self.sites = sites
        self.dtype = dtype
        skills = np.ascontiguousarray(sites.group.scopes[sites.scopes].T)
        self.places = skills * sites.n_students + sites.students
        """Skills of the scope by sites: positions in a flat table of skills by students."""
        self.sent: Floats = np.zeros(self.places.shape, dtype)
        self.sign = -1 if sites.group.form == NONE else 1
        self.cells: Floats = np.full((sites.group.n_cells, 1), 1 / sites.group.n_cells, dtype)
        """Cells by sites: what the skills alone say of the cell."""

    def load(self, item_logs: Floats) -> None:
        """Take the log probabilities of the group's items."""
        logs = self.sites.log_likelihoods(item_logs)
        self.peak = logs.max(axis=(0, 1))
        logs -= self.peak
        self.by_node = logs.shape[1] > 1
        self.fixed = len(self.places) == 1 and not self.by_node
        """Whether the messages depend on no other: each is the site's log-likelihood ratio."""
        self.ratio = logs[1, 0] - logs[0, 0] if self.fixed else None
        self.table = odds_of(logs)
        self.mean = self.table.mean(axis=1) if self.by_node else self.table[:, 0]
        """Cells by sites: the likelihood, averaged over what the rest says of ability."""

    def unload(self) -> None:
        """Free all but the messages."""
        del self.table, self.mean, self.ratio, self.peak
        self.__dict__.pop("spoken", None)

    @cached_property
    def _segments(self) -> tuple[Any, Any]:
        starts = np.flatnonzero(np.diff(self.sites.students, prepend=-1))
        return self.sites.students[starts], starts

    def _by_student(self, values: Floats) -> Floats:
        sums = np.zeros((*values.shape[:-1], self.sites.n_students))
        students, starts = self._segments
        if len(starts):
            sums[..., students] = np.add.reduceat(values, starts, axis=-1)
        return sums

    def _hear(self, log_odds: Floats) -> Floats:
        """The odds of each skill (of its lack, for NONE), without the site's own message."""
        cavity = log_odds.take(self.places) - self.sent
        odds = odds_of(cavity if self.sign > 0 else -cavity)
        yes = odds / (1 + odds)
        if self.sites.group.form == TABLE:
            self.cells = np.ones((1, len(self.sites)), self.dtype)
            for has, lacks in zip(yes, 1 / (1 + odds), strict=True):
                self.cells = np.concatenate([self.cells * lacks, self.cells * has])
        else:
            # 1 − Π yes, as a sum of positive terms, which keeps its digits near 0.
            every = yes[0]
            rest = 1 / (1 + odds[0])
            for i in range(1, len(odds)):
                every, rest = every * yes[i], rest + every / (1 + odds[i])
            self.cells = np.array([rest, every])
        return odds

    def _messages(self, log_odds: Floats) -> Floats:
        if self.ratio is not None:
            return self.ratio[None]
        odds = self._hear(log_odds)
        if self.sites.group.form == TABLE:
            joint = self.cells * self.mean
            tiny = np.finfo(self.dtype).tiny
            halves = np.array(
                [joint.reshape(-1, 2, 2**i, joint.shape[1]).sum((0, 2)) for i in range(len(odds))]
            )
            return np.log(halves[:, 1] + tiny) - np.log(halves[:, 0] + tiny) - np.log(odds)
        others = np.minimum(self.cells[1] * (1 + 1 / odds), 1) if len(odds) > 1 else odds * 0 + 1
        return self.sign * np.log(1 - others + others * (self.mean[1] / self.mean[0]))

    def to_skills(self, log_odds: Floats, step: float) -> None:
        """Move the messages by `step` of the way to their new values, and the beliefs with them."""
        if not len(self.sites):
            return
        change = self._messages(log_odds) - self.sent
        if len(self.places) == 1:
            log_odds.reshape(-1)[self.places[0]] += change[0]
        else:
            change *= step
            np.add.at(log_odds.reshape(-1), self.places.ravel(), change.ravel())
        self.sent += change

    def to_ability(self, log_odds: Floats) -> Floats:
        """Nodes by students: the summed logs of the messages to ability."""
        self._hear(log_odds)
        self.spoken = np.einsum("cs,cqs->qs", self.cells, self.table)
        return self._by_student(np.log(self.spoken))

    def _ability_cavity(self, ability: Floats) -> Floats:
        cavity = ability.take(self.sites.students, axis=1)
        cavity /= self.spoken
        return cavity

    def from_ability(self, ability: Floats) -> Floats:
        """Average the likelihoods over ability. Return, by student, the log of the scale."""
        cavity = self._ability_cavity(ability)
        scale = cavity.sum(axis=0)
        self.mean = np.einsum("qs,cqs->cs", cavity, self.table) / scale
        return self._by_student(np.log(scale))

    def log_evidence(self, log_odds: Floats) -> Floats:
        """By student, the sites' terms of the Bethe approximation."""
        if self.ratio is not None:
            return self._by_student(self.peak - np.maximum(self.ratio, 0))
        odds = self._hear(log_odds)
        odds = odds if self.sign > 0 else 1 / odds
        overlap = np.log((1 + odds * odds_of(self.sent.copy())) / (1 + odds))
        site_logs = np.log((self.cells * self.mean).sum(axis=0))
        return self._by_student(self.peak + site_logs - overlap.sum(axis=0))

    def posterior(self, log_odds: Floats, ability: Floats) -> Floats:
        """Cells by nodes by sites: each site's belief."""
        if self.fixed:
            yes = probability_of(log_odds.take(self.places))
            return np.array([1 - yes, yes])
        self._hear(log_odds)
        joint = self.table * self.cells[:, None]
        if self.by_node:
            joint *= self._ability_cavity(ability)
        joint /= joint.sum(axis=(0, 1))
        return joint
