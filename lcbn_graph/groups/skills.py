"""A structure whose skills' log odds are shifted student by student, and its derivatives.

Arrays have students on their last axis, where a length of 1 stands for all, and the quadrature
points of ability before that.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.model.ability import shifted
from lcbn_graph.model.gates import Conjunctive, Gated, Network
from lcbn_graph.model.item_models import LOGIT, local_code, local_patterns
from lcbn_graph.model.structure import Structure

MARGIN = 0.005
"""Probabilities start this far from 0 and 1, where log odds can still move."""
SUREST = 1e-12
"""No probability comes nearer to 0 or 1."""


def log_odds(probs: Floats) -> Floats:
    """Log odds to start from."""
    return LOGIT.forward(np.clip(probs, MARGIN, 1 - MARGIN))


def directions(gradient: Floats, probs: Floats) -> Floats:
    """Cells by directions: how a rule's values move its cells' log odds, to first order.

    `gradient` is values by cells. Unlike the values, the directions have no bounds to keep.
    """
    probs = np.clip(probs, MARGIN, 1 - MARGIN)
    tangents = (gradient / (probs * (1 - probs))).T
    return np.linalg.svd(tangents, full_matrices=False)[0][:, : np.linalg.matrix_rank(tangents)]


def _deciding_parents(network: Network, k: int) -> Ints:
    """The parents whose states still matter once the gate lets a student by."""
    if isinstance(network, Conjunctive):
        return network.leaky_parents(k)
    return network.dag.parents(k)[: 0 if isinstance(network, Gated) else None]


class NetworkSkills:
    """A network. A *cell* is a skill with a state of its deciding parents.

    `start` holds the log odds of a gated network's values, and of any other network's cells.
    """

    def __init__(self, network: Network, values: Floats) -> None:
        from scipy.sparse import block_diag, eye_array

        self.structure, dag = network, network.dag
        self.deciding = [_deciding_parents(network, k) for k in range(len(dag))]
        self.states: list[Bools] = []
        for k, deciding in enumerate(self.deciding):
            states = np.ones((2 ** len(deciding), len(dag.parents(k))), dtype=bool)
            states[:, np.isin(dag.parents(k), deciding)] = local_patterns(len(deciding))
            self.states.append(states)
        sizes = [len(states) for states in self.states]
        self.starts, self.skill_of = np.cumsum([0, *sizes]), np.arange(len(dag)).repeat(sizes)
        if isinstance(network, Gated):
            self.start, self.basis = log_odds(values), eye_array(len(values))
            lacking = [~local_patterns(len(deciding)).T for deciding in self.deciding]
            self.lacking: Any = block_diag(lacking, "csr", float)
            return
        probs, bases = [], []
        for node_values, states in zip(network.split(values), self.states, strict=True):
            probs.append(network.conditional(node_values, states))
            # Every conditional is linear in the node's values.
            units = np.eye(len(node_values))
            gradient = np.array([network.conditional(unit, states) for unit in units])
            bases.append(directions(gradient, probs[-1]))
        self.start, self.basis = log_odds(np.concatenate(probs)), block_diag(bases)

    @cached_property
    def outcomes(self) -> Floats:
        """Each cell's two outcomes, by patterns: 1 where the pattern has it."""
        network, patterns = self.structure, self.structure.patterns
        marks = np.zeros((len(self.skill_of), 2, len(patterns)))
        for k, deciding in enumerate(self.deciding):
            parents = patterns[:, network.dag.parents(k)]
            if isinstance(network, Conjunctive):
                parents = parents | np.isin(network.dag.parents(k), deciding)
            cells = self.starts[k] + local_code(patterns[:, deciding])
            marks[cells, patterns[:, k] * 1, np.arange(len(patterns))] = network.gate(parents)
        return marks.reshape(-1, len(patterns))

    def mastery(self, logits: Floats, shifts: Floats) -> Floats:
        """Cells by points by students: P(mastery), with `shifts` on each skill's log odds."""
        network, probs = self.structure, LOGIT.inverse(logits)
        if isinstance(network, Gated):
            nodes = zip(network.split(probs), self.states, shifts[..., None], strict=True)
            by_skill = [np.moveaxis(network.conditional(*node), -1, 0) for node in nodes]
            mastery = np.concatenate(by_skill)
        else:
            mastery = shifted(probs[:, None, None], shifts[self.skill_of])
        return np.clip(mastery, SUREST, 1 - SUREST, out=mastery)

    def behind_gates(self, mastery: Floats) -> Floats:
        """For a gated network, each skill's t: its last cell has all the parents."""
        return mastery[self.starts[1:] - 1]

    def cell_logs(self, mastery: Floats) -> Floats:
        """The log probability of each of `outcomes`."""
        return np.log(np.stack([1 - mastery, mastery], axis=1)).reshape(-1, *mastery.shape[1:])

    def proportions(self, mastery: Floats) -> Floats:
        """Patterns by points by students."""
        return np.exp(np.tensordot(self.outcomes.T, self.cell_logs(mastery), 1))

    def tally(self, posterior: Floats) -> Floats:
        """The posterior of `outcomes`, from that of the patterns."""
        return np.tensordot(self.outcomes, posterior, 1)

    def scores(self, logits: Floats, mastery: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
        """From the posterior of `outcomes`: the derivatives in `logits`, and in the shifts."""
        by_log = outcomes[1::2] - outcomes[::2] * (mastery / (1 - mastery))
        if not isinstance(self.structure, Gated):
            by_cell = by_log * (1 - mastery)
            return by_cell.sum(axis=1), np.add.reduceat(by_cell, self.starts[:-1])
        n_skills = len(self.states)
        by_skill = by_log if len(by_log) == n_skills else np.add.reduceat(by_log, self.starts[:-1])
        by_shift = by_skill * (1 - self.behind_gates(mastery))
        by_leak = LOGIT.inverse(-logits[n_skills:, None]) * (self.lacking @ by_log.sum(axis=1))
        return np.vstack([by_shift.sum(axis=1), by_leak]), by_shift


class FreePatterns:
    """A free proportion for each pattern, as logs. A shift tilts those that have its skill.

    It answers as `NetworkSkills` does, with the patterns as its cells.
    """

    def __init__(self, structure: Structure, values: Floats) -> None:
        from scipy.sparse import eye_array

        self.structure, self.patterns = structure, structure.patterns.astype(float)
        self.start = np.log(np.maximum(values, MARGIN / len(values)))
        self.basis = eye_array(len(values))

    def mastery(self, logits: Floats, shifts: Floats) -> Floats:
        logs = logits[:, None, None] + np.tensordot(self.patterns, shifts, 1)
        sizes = np.exp(logs - logs.max(axis=0))
        return sizes / sizes.sum(axis=0)

    def proportions(self, mastery: Floats) -> Floats:
        return mastery

    def tally(self, posterior: Floats) -> Floats:
        return posterior

    def scores(self, logits: Floats, mastery: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
        excess = outcomes - mastery * outcomes.sum(axis=0)
        return excess.sum(axis=1), np.tensordot(self.patterns.T, excess, 1)


Skills = NetworkSkills | FreePatterns


def skills_of(structure: Structure, values: Floats) -> Skills:
    """The shiftable form of a fitted structure."""
    if isinstance(structure, Network):
        return NetworkSkills(structure, values)
    return FreePatterns(structure, values)
