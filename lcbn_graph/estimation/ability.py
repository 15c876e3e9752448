"""The rival explanation of a hierarchy: skills that are merely correlated through one ability."""

from __future__ import annotations

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, Label
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.model.rules import LOGIT
from lcbn_graph.model.structure import Structure

_LEVELS = np.linspace(-4, 4, 25)
_WEIGHTS = np.exp(-(_LEVELS**2) / 2) / np.exp(-(_LEVELS**2) / 2).sum()
_DESIGN = np.column_stack([np.ones_like(_LEVELS), _LEVELS])
_LARGEST = 20.0


def _posterior(values: Floats, yes: Bools, no: Bools) -> tuple[Floats, Floats]:
    """For rows of outcomes: the posterior over levels of ability, and the log probability."""
    log_odds = values.reshape(-1, 2) @ _DESIGN.T
    logs = np.log(_WEIGHTS) - yes @ np.logaddexp(0, -log_odds) - no @ np.logaddexp(0, log_odds)
    peak = logs.max(axis=1, keepdims=True)
    joint = np.exp(logs - peak)
    total = joint.sum(axis=1, keepdims=True)
    return joint / total, (peak + np.log(total))[:, 0]


def _ascend(values: Floats, yes: Bools, no: Bools, weights: Floats) -> tuple[Floats, float]:
    """Take a bounded Newton step. Also return the log-likelihood from before it."""
    posterior, logs = _posterior(values, yes, no)
    posterior *= weights[:, None]
    chances, trials = LOGIT.inverse(values.reshape(-1, 2) @ _DESIGN.T), (yes | no).T @ posterior
    gradients = (yes.T @ posterior - chances * trials) @ _DESIGN
    spread = chances * (1 - chances) * trials
    hessians = (_DESIGN.T * spread[:, None, :]) @ _DESIGN + 1e-6 * np.eye(2)
    steps = np.linalg.solve(hessians, gradients[:, :, None])[:, :, 0]
    steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True), 1)
    return np.clip(values + steps.ravel(), -_LARGEST, _LARGEST), float(weights @ logs)


def continuum_log_likelihood(sample: Sample) -> float:
    """The fit of items that answer to the ability itself, with no skills: the 2PL model."""
    values, best = np.tile([0.0, 1.0], sample.codes.shape[1]), -np.inf
    for _ in range(100):
        values, reached = _ascend(values, sample.codes == 1, sample.codes == 0, sample.weights)
        if reached < best + 0.05:
            break
        best = reached
    return best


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

    def log_proportions(self, values: Floats) -> Floats:
        return _posterior(values, self.patterns, ~self.patterns)[1]

    def maximize(self, counts: Floats, values: Floats) -> Floats:
        for _ in range(3):
            values, _ = _ascend(values, self.patterns, ~self.patterns, counts)
        return values

    def sample(self, values: Floats, n: int, rng: np.random.Generator) -> Bools:
        return self.patterns[rng.choice(len(self.patterns), size=n, p=self.proportions(values))]

    def take(self, values: Floats, positions: Ints) -> tuple[Structure, Floats]:
        return CommonAbility(self.dag.take(positions)), values.reshape(-1, 2)[positions].ravel()

    def to_free(self, values: Floats) -> Floats:
        return values

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        return np.clip(free, -_LARGEST, _LARGEST)
