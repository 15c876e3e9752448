"""Exact inference for any network of skills and any items, from their conditional tables."""

from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING, nothing_known
from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.data.sparse import SparseCodes, as_dense, take_rows
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import MAX_CLIQUE_STATES
from lcbn_graph.model.gates import Network
from lcbn_graph.model.inference.elimination import NEGLIGIBLE, NEVER, CliqueTree, Factor, safe_log
from lcbn_graph.model.inference.factors import Factors
from lcbn_graph.model.item_models import local_code
from lcbn_graph.model.measurement import Measurement

CHUNK_CELLS = 2**21


def _entry(states: Bools) -> Ints:
    """The position in a table whose last axis varies fastest."""
    return local_code(states[:, ::-1])


class JunctionTree:
    """Inference for students who answered no items but those marked in `answered`."""

    exact = True

    def __init__(
        self,
        network: Network,
        values: Floats,
        measurement: Measurement,
        item_values: Floats,
        answered: Bools,
    ) -> None:
        factors = Factors(measurement, item_values)
        factors.add_attributes(network, values)
        for j in np.flatnonzero(answered):
            factors.add_item(int(j))
        self.nodes = list(factors.nodes.items())
        self.n_skills = len(network.dag)
        self.n_named = len(factors.names)
        tables = []
        for number, node in self.nodes:
            scope = node.parents if self._is_item(number) else (*node.parents, number)
            # Items are no variables, so the helpers move up to follow the skills.
            scope = tuple(v - len(answered) * (v >= self.n_named) for v in scope)
            tables.append(Factor(scope, 2 ** len(scope), _entry))
        free = np.zeros((self.n_skills + len(factors.helpers),) * 2, dtype=bool)
        self.tree = CliqueTree(tables, free, MAX_CLIQUE_STATES)

    def _is_item(self, number: int) -> bool:
        return self.n_skills <= number < self.n_named

    def _logs(self, number: int, prob: Floats, codes: Codes, known: Codes) -> Floats:
        logs = safe_log(np.stack([1 - prob.ravel(), prob.ravel()], axis=-1))
        if self._is_item(number):
            # MISSING is -1, so it picks the column of zeros.
            return np.pad(logs, ((0, 0), (0, 1)))[:, codes[:, number - self.n_skills]]
        state = known[:, number] if number < self.n_skills else np.array([MISSING])
        ruled_out = np.where([state == 1, state == 0], NEVER, 0.0)
        return (logs[..., None] + ruled_out).reshape(-1, len(state))

    def _collect(
        self, codes: Codes | SparseCodes, known: Codes, maximize: bool = False
    ) -> Iterator[tuple[slice, Floats, list[Floats]]]:
        step = max(CHUNK_CELLS // max(self.tree.size, codes.shape[1]), 1)
        for start in range(0, len(codes), step):
            rows = slice(start, start + step)
            chunk = as_dense(take_rows(codes, rows)), known[rows]
            logs = [self._logs(number, node.prob, *chunk) for number, node in self.nodes]
            total, probs = self.tree.collect(logs, (len(chunk[0]),), maximize)
            yield rows, np.where(total > NEVER / 2, total, -np.inf), probs

    def log_evidence(self, codes: Codes | SparseCodes, known: Codes) -> Floats:
        """By student, log P(answers, known skills)."""
        return np.concatenate([total for _, total, _ in self._collect(codes, known)])

    def _ones(
        self, codes: Codes | SparseCodes, known: Codes, maximize: bool, items: bool
    ) -> Floats:
        """Students by skills or by items: the probability of a 1."""
        found = np.empty(codes.shape if items else known.shape)
        for rows, total, probs in self._collect(codes, known, maximize):
            for f, posterior in self.tree.distribute(probs, np.isfinite(total).astype(float)):
                number, node = self.nodes[f]
                if items and self._is_item(number):
                    found[rows, number - self.n_skills] = node.prob.ravel() @ posterior
                elif not items and number < self.n_skills:
                    found[rows, number] = posterior[1::2].sum(axis=0)
        return np.minimum(found, 1) * (found > NEGLIGIBLE)

    def marginals(self, codes: Codes | SparseCodes, known: Codes) -> Floats:
        """Students by attributes: P(mastery), or zeros where the evidence is impossible."""
        return self._ones(codes, known, maximize=False, items=False)

    def _check_helpers(self, job: str) -> None:
        helpers = [node for number, node in self.nodes if number >= self.n_named]
        if not all(np.isin(node.prob, (0, 1)).all() for node in helpers):
            raise LimitError(
                f"{job} is out of reach when patterns cannot be listed and an additive rule spans "
                "over ten skills. Use the mastery probabilities instead."
            )

    def best(self, codes: Codes | SparseCodes, known: Codes) -> Bools:
        """Each student's most likely pattern."""
        self._check_helpers("The most likely pattern")
        return self._ones(codes, known, maximize=True, items=False) > 0.5

    def predict_pairs(self, codes: Codes | SparseCodes, asked: SparseCodes) -> Floats:
        """For each pair of student and item in `asked`, the probability of a right answer."""
        step = max(CHUNK_CELLS // codes.shape[1], 1)
        found = []
        for rows in (slice(at, at + step) for at in range(0, len(codes), step)):
            pairs = asked.rows(rows)
            found.append(self.predictions(take_rows(codes, rows))[pairs.students, pairs.items])
        return np.concatenate(found)

    def predictions(self, codes: Codes | SparseCodes) -> Floats:
        """Students by items: the probability of a right answer. The tree must have every item."""
        self._check_helpers("Prediction")
        nothing = nothing_known(len(codes), self.n_skills)
        return self._ones(codes, nothing, maximize=False, items=True)
