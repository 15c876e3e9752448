"""Fitting many small models at once to given response probabilities, by Levenberg–Marquardt.

Probabilities are on the logit scale and main effects on their own, so that no step needs a
constraint.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from time import monotonic

import numpy as np
from scipy.special import expit, logit

from identifiability.counterexamples.witness import CONVERGED
from identifiability.design import Design
from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.item_models import LOGIT, CellModel
from lcbn_graph.model.parameters import Parameters

MOST_STEPS = 150
"""Small designs are badly conditioned, and a start that succeeds can take a hundred."""
PATIENCE = 8
LEAST_FALL = 0.7
"""A start is given up if that many steps do not bring its loss below that share."""
FIRST_DAMPING = 1.0
LEAST_DAMPING = 1e-11
"""Cautious at first, so that starts stay apart; never zero, since a model may lack rank."""
EASE = 0.2
STIFFEN = 4.0
"""What multiplies the damping after a step that helps, and after one that does not."""
LARGEST_VALUE = 12.0
"""A start that passes this on the logit scale is bound for 0 or 1, where no valid model is."""
EDGE = 1e-9
"""Keeps logarithms finite when a step takes an additive item out of range."""
STEP_OVERHEAD = 2_000_000
"""What a step costs whatever its size, counted in products."""
CELL_COST = 60
"""Products that take as long as the elementwise work on one cell of a table."""


@dataclass
class Budget:
    """What a search may still spend. Work ends it at the same point on every run; time may not."""

    products: float
    deadline: float
    timed_out: bool = False

    def allows(self) -> bool:
        """Whether to go on."""
        self.timed_out |= self.products > 0 and monotonic() >= self.deadline
        return self.products > 0 and not self.timed_out


class LeastSquares:
    """One test under several hierarchies, on fixed response vectors."""

    def __init__(self, design: Design, structures: list[Conjunctive], codes: Codes) -> None:
        self.measurement = measurement = design.measurement
        self.structures = structures
        self.n_skills = len(design.dag)
        self.answers = np.hstack([codes == 1, codes == 0]).astype(float)
        self.right, self.wrong = ((codes[:, measurement.owner] == c).astype(float) for c in (1, 0))
        self.owners = np.eye(len(design.needs))[measurement.owner]
        links = [
            LOGIT if isinstance(rule, CellModel) else rule.link for rule in measurement.item_models
        ]
        self.links = {link: np.array([item_link == link for item_link in links]) for link in links}
        self.is_probability = np.append(np.ones(self.n_skills, dtype=bool), measurement.direct)

        # Hierarchies with fewer patterns are padded with patterns of probability zero.
        shape = len(structures), max(len(structure.patterns) for structure in structures)
        self.padding = np.full(shape, -np.inf)
        self.mastered, self.failed = np.zeros((2, *shape, self.n_skills))
        self.terms = np.zeros((*shape, len(measurement.owner)))
        values = measurement.from_extremes(
            0.25, 0.75
        )  # Any will do: only which slopes are 0 is read.
        for s, structure in enumerate(structures):
            patterns = structure.patterns
            at = s, slice(len(patterns))
            self.padding[at] = 0
            self.mastered[at] = patterns
            self.failed[at] = structure.ready()
            self.terms[at] = measurement.gradient(values, patterns).T != 0
        width = shape[1] + len(self.is_probability)
        self.cost = (
            (len(codes) + len(self.is_probability)) * width * (len(self.is_probability) + CELL_COST)
        )
        """Of one step from one start, in products."""

    def pack(self, t: Floats, item_values: Floats) -> Floats:
        """Models as points of the search space, one a row."""
        points = np.hstack([t, item_values])
        points[:, self.is_probability] = logit(points[:, self.is_probability])
        return points

    def model(self, point: Floats, structure: int) -> Parameters:
        """The model at a point."""
        t, items = np.split(np.where(self.is_probability, expit(point), point), [self.n_skills])
        return Parameters(self.structures[structure], t, self.measurement, items)

    def evaluate(self, points: Floats, which: Ints) -> tuple[Floats, Floats]:
        """Each vector's log probability and its gradient, for each point under its hierarchy."""
        t = expit(points[:, None, : self.n_skills]).clip(EDGE, 1 - EDGE)
        mastered = self.mastered[which]
        failed = self.failed[which]
        terms = self.terms[which]
        prior = (mastered * np.log(t) + failed * np.log1p(-t)).sum(axis=2) + self.padding[which]
        theta = terms @ (points[:, self.n_skills :, None] * self.owners)
        slope = np.empty_like(theta)
        for link, items in self.links.items():
            theta[..., items] = link.inverse(theta[..., items]).clip(EDGE, 1 - EDGE)
            slope[..., items] = link.slope(theta[..., items])
        logs = np.log(np.concatenate([theta, 1 - theta], axis=2))
        joint = self.answers @ logs.mT + prior[:, None]
        joint = np.exp(joint, out=joint)
        total = (joint @ np.ones(joint.shape[2])).clip(np.finfo(float).tiny)
        joint /= total[..., None]
        owner = self.measurement.owner
        items = self.right * (joint @ (terms * (slope / theta)[..., owner]))
        items -= self.wrong * (joint @ (terms * (slope / (1 - theta))[..., owner]))
        skills = joint @ (mastered * (1 - t) - failed * t)
        return np.log(total), np.concatenate([skills, items], axis=2)

    def solve(
        self, starts: Floats, which: Ints, targets: Floats, budget: Budget
    ) -> Iterator[tuple[int, Floats]]:
        """Yield each start that reaches its row of `targets`, with the point where it ends."""
        points = starts.copy()
        live = np.arange(len(starts))
        size = points.shape[1]
        loss, checkpoint = np.full((2, len(points)), np.inf)
        damping = np.full(len(points), FIRST_DAMPING / EASE)
        curvature = np.zeros((len(points), size, size))
        gradient = np.zeros((len(points), size, 1))
        for step in range(MOST_STEPS):
            if not len(live) or not budget.allows():
                return
            budget.products -= len(live) * self.cost + STEP_OVERHEAD
            damped = curvature[live] + damping[live, None, None] * np.eye(size)
            trial = points[live] + np.linalg.solve(damped, gradient[live])[..., 0]
            logs, slopes = self.evaluate(trial, which[live])
            gaps = targets[live] - logs
            losses = (gaps**2).sum(axis=1)
            better = losses < loss[live]
            moved = live[better]
            slopes = slopes[better]
            points[moved] = trial[better]
            loss[moved] = losses[better]
            curvature[moved] = slopes.mT @ slopes
            gradient[moved] = slopes.mT @ gaps[better, :, None]
            damping[live] *= np.where(better, EASE, STIFFEN)
            damping[live] = damping[live].clip(LEAST_DAMPING)
            done = better & (np.abs(gaps).max(axis=1) < CONVERGED)
            yield from ((int(start), points[start]) for start in live[done])
            live = live[~done & (np.abs(points[live]).max(axis=1) < LARGEST_VALUE)]
            if step % PATIENCE == 0:
                live = live[loss[live] < LEAST_FALL * checkpoint[live]]
                checkpoint = loss.copy()
