"""The rival explanation of a hierarchy: skills that are merely correlated through one ability."""

from __future__ import annotations

import numpy as np

from lcbn_graph.graph.labels import Bools, Floats, Ints, Label
from lcbn_graph.model.rules import LOGIT
from lcbn_graph.model.structure import Structure

_LEVELS = np.linspace(-4, 4, 25)
_WEIGHTS = np.exp(-(_LEVELS**2) / 2) / np.exp(-(_LEVELS**2) / 2).sum()
_DESIGN = np.column_stack([np.ones_like(_LEVELS), _LEVELS])
_LARGEST = 20.0


class CommonAbility(Structure):
    """Given a normal ability, skills are independent (de la Torre and Douglas, 2004).

    The values are an intercept and a slope for each skill in turn.
    """

    kind = "common ability"

    @property
    def n_parameters(self) -> int:
        return 2 * len(self.dag)

    def names(self) -> list[tuple[str, Label]]:
        return [(name, label) for label in self.dag.labels for name in ("intercept", "slope")]

    def start(self) -> Floats:
        return np.tile([0.0, 1.5], len(self.dag))

    def _log_odds(self, values: Floats) -> Floats:
        return values.reshape(-1, 2) @ _DESIGN.T

    def _joint(self, values: Floats) -> Floats:
        """Patterns by levels of ability."""
        log_odds = self._log_odds(values)
        logs = self.patterns @ log_odds - np.logaddexp(0, log_odds).sum(axis=0)
        return np.exp(np.maximum(logs, -600)) * _WEIGHTS

    def log_proportions(self, values: Floats) -> Floats:
        return np.log(self._joint(values).sum(axis=1))

    def maximize(self, counts: Floats, values: Floats) -> Floats:
        for _ in range(3):
            joint = self._joint(values)
            joint *= (counts / joint.sum(axis=1))[:, None]
            chances, students = LOGIT.inverse(self._log_odds(values)), joint.sum(axis=0)
            residual = self.patterns.T @ joint - chances * students
            spread = chances * (1 - chances) * students
            hessians = (_DESIGN.T * spread[:, None, :]) @ _DESIGN + 1e-6 * np.eye(2)
            step = np.linalg.solve(hessians, (residual @ _DESIGN)[:, :, None]).ravel()
            values = self.from_free(values + step / max(np.abs(step).max(), 1.0), values)
        return values

    def sample(self, values: Floats, n: int, rng: np.random.Generator) -> Bools:
        return self.patterns[rng.choice(len(self.patterns), size=n, p=self.proportions(values))]

    def take(self, values: Floats, positions: Ints) -> tuple[Structure, Floats]:
        return CommonAbility(self.dag.take(positions)), values.reshape(-1, 2)[positions].ravel()

    def to_free(self, values: Floats) -> Floats:
        return values

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        return np.clip(free, -_LARGEST, _LARGEST)
