"""`LCBN.next_item` for many students at once. Those with the same answers so far share the work."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.design.bank import Bank, score_probabilities
from lcbn_graph.model.inference.table import PatternTable
from lcbn_graph.model.scale import TINY

CHUNK_CELLS = 2**22
"""Students are taken in chunks whose largest array has about this many cells."""
DIGITS = 12
"""As in `next_item` and `classify`, values that agree to this many are tied."""


class Sessions(NamedTuple):
    """How each student's test went."""

    lengths: Ints
    patterns: Bools
    certainties: Floats
    uses: Ints
    """By item, the students who were asked it."""
    right_by_length: Ints
    """By the most items allowed, from 0: the students whose likeliest pattern is the reference."""


def item_scores(bank: Bank, codes: Codes) -> Codes:
    """Students by items: the steps passed, or MISSING. `codes` has the rows of `bank.params`."""
    passed = [
        np.where(codes[:, rows[0]] == MISSING, MISSING, (codes[:, rows] == 1).sum(axis=1))
        for rows in bank.rows
    ]
    return np.column_stack(passed).astype(np.int8)


def _surprise(probs: Floats) -> Floats:
    return -probs * np.log2(np.maximum(probs, TINY))


class AdaptiveTest:
    """Asks the item whose score tells most of the pattern, until that is certain enough."""

    def __init__(self, bank: Bank, table: PatternTable, certainty: float, max_items: int) -> None:
        self.table = table
        self.certainty = certainty
        self.max_items = max_items
        by_item = [score_probabilities(table.theta[rows]) for rows in bank.rows]
        self.starts = np.cumsum([0, *map(len, by_item)])[:-1]
        self.scores: Floats = np.vstack(by_item)
        """The scores of each item in turn, by classes."""
        self.entropies = np.add.reduceat(_surprise(self.scores), self.starts)

    def information(self, posterior: Floats) -> Floats:
        """Students by items: the mutual information between the score and the pattern, in bits.

        It is H(score) − Σ_pattern P(pattern) H(score | pattern). `posterior` is (n_students,
        n_patterns · n_nodes).
        """
        whole = np.add.reduceat(_surprise(posterior @ self.scores.T), self.starts, axis=1)
        if (n_nodes := self.table.n_nodes) == 1:
            return whole - posterior @ self.entropies.T
        within = np.zeros((len(posterior), len(self.scores)))
        for at in range(0, posterior.shape[1], n_nodes):
            nodes = slice(at, at + n_nodes)
            share = posterior[:, nodes].sum(axis=1, keepdims=True)
            given_pattern = posterior[:, nodes] / np.maximum(share, TINY)
            within += share * _surprise(given_pattern @ self.scores[:, nodes].T)
        return whole - np.add.reduceat(within, self.starts, axis=1)

    def _run(self, scores: Codes, reference: Bools) -> Sessions:
        table = self.table
        n = len(scores)
        patterns = table.patterns[:: table.n_nodes]
        lengths = np.zeros(n, np.intp)
        best = np.zeros(n, np.intp)
        certainties = np.zeros(n)
        uses = np.zeros(scores.shape[1], np.intp)
        right = np.zeros(self.max_items + 1, np.intp)
        # A history is what its students may still be asked, with their posterior.
        unasked, history = np.unique(scores != MISSING, axis=0, return_inverse=True)
        active = np.arange(n)
        history = history.ravel()
        posterior = np.tile(np.exp(table.log_prior), (len(unasked), 1))
        for length in range(self.max_items + 1):
            posterior /= np.maximum(posterior.sum(axis=1, keepdims=True), TINY)
            shares = (table.by_pattern(posterior) if table.n_nodes > 1 else posterior).round(DIGITS)
            peaks = shares.max(axis=1)
            best[active] = shares.argmax(axis=1)[history]
            certainties[active] = peaks[history]
            lengths[active] = length
            right[length:] = (patterns[best] == reference).all(axis=1).sum()
            going = (peaks < self.certainty) & unasked.any(axis=1)
            if length == self.max_items or not going.any():
                break
            active = active[going[history]]
            history = (going.cumsum() - 1)[history[going[history]]]
            posterior = posterior[going]
            unasked = unasked[going]
            bits = np.maximum(self.information(posterior), 0).round(DIGITS)
            asked = np.where(unasked, bits, -1).argmax(axis=1)
            unasked[np.arange(len(asked)), asked] = False
            uses += np.bincount(asked[history], minlength=len(uses))
            outcomes = self.starts[asked[history]] + scores[active, asked[history]]
            distinct, history = np.unique(
                history * len(self.scores) + outcomes, return_inverse=True
            )
            before, outcome = np.divmod(distinct, len(self.scores))
            posterior = posterior[before] * self.scores[outcome]
            unasked = unasked[before]
        return Sessions(lengths, patterns[best], certainties, uses, right)

    def run(self, scores: Codes, reference: Bools) -> Sessions:
        """Test students whose `item_scores` are known. Nobody is asked an item without one."""
        size = max(CHUNK_CELLS // max(self.scores.shape), 1)
        starts = range(0, len(scores), size)
        chunks = [self._run(scores[at : at + size], reference[at : at + size]) for at in starts]
        lengths, patterns, certainties, uses, right = zip(*chunks, strict=True)
        by_student = map(np.concatenate, (lengths, patterns, certainties))
        return Sessions(*by_student, np.sum(uses, axis=0), np.sum(right, axis=0))  # type: ignore[call-arg]
