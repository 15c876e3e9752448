"""Scoring other rows of Q for each item, with the rest of the model held fixed.

Given a student's other answers, the probability of a right one is linear in the item's cell
probabilities. So least squares fits every candidate row at once, without an EM run.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from math import log

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import MISSING, distinct_rows
from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.em.sample import Sample
from lcbn_graph.graph.qmatrix import covered, dense_rows, sparse_rows
from lcbn_graph.model.averages import average_item_values
from lcbn_graph.model.inference.table import PatternTable
from lcbn_graph.model.item_models import AndOrModel, ItemModel, MainEffectsModel
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import EDGE, inside, off_bounds

MOST_PATTERNS = 256
"""The scan keeps the commonest patterns only."""
MOST_ROWS = 300
MOST_CHANGES = 4
"""Candidate rows for an item, and skills changed in one. Nearer rows come first."""
MOST_CELL_SKILLS = 6
"""Skills in a candidate with a cell for each subset. More would leave most cells empty."""
SHORTLIST = 5
"""Rows that are scored by likelihood, after least squares has ranked all."""
RIDGE = 0.05
"""Pseudo-counts at the item's mean, so that an empty cell has a probability."""
PROBABILITY_MARGIN = 0.005
"""Least squares can leave the range of probabilities, and is clipped to this far inside it."""
ERROR_SCALE = 1.5
"""Squared error over this many variances of the item is about a log-likelihood."""
CHUNK_CELLS = 2**21
"""Students by patterns by items that are held at once."""


def canonical_rows(rows: Bools, rule: ItemModel, reach: Bools) -> Bools:
    """One form for rows that the hierarchy makes equivalent under the rule."""
    if not isinstance(rule, AndOrModel):
        return rows
    return sparse_rows(rows, reach if rule.needs_all else reach.T)


def _candidates(current: Bools, rule: ItemModel, reach: Bools) -> Bools:
    """The current row, then the rows nearest to it and the smallest rows, each once."""
    size = len(current)
    found = [current[None]]
    starts = [current, np.zeros(size, dtype=bool)]
    if isinstance(rule, AndOrModel):
        starts += [
            canonical_rows(current[None], rule, reach)[0],
            dense_rows(current[None], reach)[0],
        ]
    for changes in range(1, min(size, MOST_CHANGES) + 1):
        flips = np.eye(size, dtype=bool)[list(combinations(range(size), changes))].sum(axis=1) > 0
        if changes > 1 and len(flips) > MOST_ROWS // 2:
            break
        found += [start ^ flips for start in starts]
    rows = canonical_rows(np.vstack(found), rule, reach)
    widest = size if isinstance(rule, AndOrModel) else max(MOST_CELL_SKILLS, int(current.sum()))
    rows = rows[(rows.sum(axis=1) > 0) & (rows.sum(axis=1) <= widest)]
    first, _ = distinct_rows(rows)
    return rows[np.sort(first)[:MOST_ROWS]]


def _cells(rows: Bools, rule: ItemModel, patterns: Bools) -> Ints:
    """Rows by patterns: cells numbered from 0, the cell with all of the row's skills last."""
    if isinstance(rule, AndOrModel):
        opened = covered(rows, patterns) if rule.needs_all else ~covered(rows, ~patterns)
        return opened.astype(np.intp)
    codes = (rows << np.maximum(rows.cumsum(axis=1) - 1, 0)) @ patterns.T
    return np.array([np.unique(row, return_inverse=True)[1] for row in codes])


class RowScan:
    """The candidate rows of each item under one fitted model."""

    def __init__(self, sample: Sample, params: Parameters) -> None:
        if params.ability and params.item_slopes is not None:  # The screen knows only cells.
            ability = replace(params.ability, item_slopes=None)
            params = replace(params, item_values=average_item_values(params), ability=ability)
        self.sample = sample
        self.params = params
        table = params.table
        common = np.sort(np.argsort(-table.log_prior.round(9), kind="stable")[:MOST_PATTERNS])
        self.patterns = table.patterns[common]
        self.theta = inside(table.theta[:, common])
        chunks = PatternTable(self.patterns, table.log_prior[common], self.theta).posteriors(
            sample.codes
        )
        self.posterior = np.vstack([posterior for _, posterior, _ in chunks])
        self._options: dict[tuple[str, bytes], tuple[Bools, Floats, Ints]] = {}

    def _designs(self, j: int) -> tuple[Bools, Floats, Ints]:
        """Item `j`'s candidates, their cells as rows by patterns by cells, and their sizes."""
        rule = self.params.measurement.item_models[j]
        current = self.params.measurement.needs[j]
        key = rule.kind, current.tobytes()
        if key not in self._options:
            structure = self.params.structure
            rows = _candidates(current, rule, structure.strict.reach)
            cells = _cells(rows, rule, self.patterns)
            members = (cells[:, :, None] == np.arange(max(cells.max() + 1, 2))).astype(float)
            self._options[key] = rows, members, np.maximum(cells.max(axis=1), 1) + 1
        return self._options[key]

    def without(self, j: int) -> tuple[Floats, Bools, Floats]:
        """For those who saw item `j`: posteriors from the other items, answers and weights."""
        seen = self.sample.codes[:, j] != MISSING
        right = self.sample.codes[seen, j] == 1
        undo = 1 / np.array([1 - self.theta[j], self.theta[j]])
        others = (self.posterior if seen.all() else self.posterior[seen]) * undo.take(right, axis=0)
        others /= (others @ np.ones(others.shape[1]))[:, None]
        return others, right, self.sample.weights[seen]

    def gains(self, j: int) -> tuple[Bools, Floats]:
        """Candidate rows, the current one first, and how much each would gain on half of BIC.

        With O the posteriors from the other items, (n_students, n_patterns), and M a row's cells,
        (n_patterns, n_cells), the cells' probabilities solve (Mᵀ Oᵀ W O M) p = Mᵀ Oᵀ W x.
        """
        rows, members, sizes = self._designs(j)
        others, right, weights = self.without(j)
        if not weights.sum():
            return rows[:1], np.zeros(1)
        weighted = others.T * weights
        across = members.transpose(0, 2, 1)
        mean = weights @ right / weights.sum()
        normal = across @ (weighted @ others) @ members + RIDGE * np.eye(members.shape[2])
        target = across @ (weighted @ right) + RIDGE * mean
        probs = np.clip(
            np.linalg.solve(normal, target[:, :, None]), PROBABILITY_MARGIN, 1 - PROBABILITY_MARGIN
        )
        backwards = probs[np.arange(len(rows)), sizes - 1, 0] < probs[:, 0, 0]
        if isinstance(self.params.measurement.item_models[j], MainEffectsModel):
            sizes = rows.sum(axis=1) + 1
        price = np.where(backwards, np.inf, sizes * log(self.sample.size) / 2)
        price[0] = sizes[0] * log(self.sample.size) / 2
        # Squared error, on the scale of a log-likelihood, picks the few to be scored exactly.
        explained = ((2 * target - (normal @ probs)[:, :, 0]) * probs[:, :, 0]).sum(axis=1)
        screened = explained / max(ERROR_SCALE * mean * (1 - mean), EDGE) - price
        few = np.union1d([0], np.argsort(-screened.round(6), kind="stable")[:SHORTLIST])
        predicted = (members[few] @ probs[few])[:, :, 0] @ others.T
        scores = np.log(np.abs(predicted - ~right).astype(np.float32)) @ weights - price[few]
        return rows[few], scores - scores[0]

    def improvements(self, least: float) -> Iterator[tuple[float, int, Bools]]:
        """Yield the gain, the item and its best row, for each item that gains over `least`."""
        for j in range(len(self.theta)):
            rows, gains = self.gains(j)
            if gains.max() > least:
                yield float(gains.max()), j, rows[gains.round(6).argmax()]

    def associations(self) -> Floats:
        """Items by items: z scores of the association that the model leaves unexplained."""
        codes = self.sample.codes
        weights = self.sample.weights
        sums, spread = np.zeros((2, len(self.theta), len(self.theta)))
        step = max(CHUNK_CELLS // self.theta.size, 1)
        for at in (slice(start, start + step) for start in range(0, len(codes), step)):
            # The score test for a covariance within patterns: residuals over their probability.
            answer = codes[at, None, :]
            pull = (answer == 1) / self.theta.T - (answer == 0) / (1 - self.theta.T)
            pull *= np.sqrt(self.theta * (1 - self.theta)).T
            mass = self.posterior[at, :, None] * weights[at, None, None]
            flat = pull.reshape(-1, len(self.theta))
            sums += (pull * mass).reshape(flat.shape).T @ flat
            seen = codes[at] != MISSING
            spread += (seen.T * weights[at]) @ seen
        return sums / np.sqrt(np.maximum(spread, 1)) * ~np.eye(len(sums), dtype=bool)


def with_rows(params: Parameters, needs: Bools) -> tuple[Measurement, Floats]:
    """The measurement with another Q on the same skills, and values to start it from."""
    old = params.measurement
    measurement = Measurement(
        pd.DataFrame(needs.astype(np.int64), old.q.index, old.q.columns), old.kinds
    )
    low, high = off_bounds(np.array(old.extremes(params.item_values)))
    fresh = measurement.split(measurement.from_extremes(low, high))
    same = (needs == old.needs).all(axis=1)
    pairs = zip(old.split(params.item_values), fresh, same, strict=True)
    return measurement, np.concatenate([was if kept else new for was, new, kept in pairs])
