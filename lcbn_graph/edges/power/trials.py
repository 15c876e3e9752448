"""The fits of `edge_evidence` on simulated students, and the power that a few such trials show.

Expected likelihood ratios alone would ask for too many students: a fit's ability
follows the noise of its sample, and can then no longer stand in for the edge. So samples of about
the size in question are drawn. Each gives signed roots that are close to normal, which tell more
of the power than a count of passes and failures would.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import exp, pi, sqrt

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.edges.neighbourhoods import Neighbourhoods
from lcbn_graph.edges.power.booklets import Booklets
from lcbn_graph.edges.profile import Edge, EdgeFits
from lcbn_graph.em.fitter import first_ability
from lcbn_graph.fitting.baselines import ability_for_evidence
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.thresholds import LEAST_SUPPORT

GROWTH = 0.4
"""A signed root grows as this power of the students: 0.5 in theory, and less under the priors."""
BANDWIDTH = 0.7
"""In the log of the students. A trial counts for less, the further its size is from that asked."""
USUAL_SPREAD = 0.8
PRIOR_TRIALS = 6
"""The standard deviation of a signed root is drawn towards this, as if from so many trials."""
FURTHEST_ABOVE = 2.0
"""A fit that stops on a lower peak gives a huge root. It counts as this far above the median."""
SAFE_LEAD = 1.0
SAFE_AFTER = 3
"""A criterion that has led the hardest by this much in so many trials is not fitted again."""


@dataclass(eq=False)
class Samples:
    """Simulated samples for one neighbourhood, each with its free fit. Its edges share them."""

    truth: Parameters
    """With only the items that need some skill of the neighbourhood."""
    booklets: Booklets
    skills: tuple[int, ...]
    seed: int
    _fits: dict[tuple[int, int], Neighbourhoods] = field(default_factory=dict)

    def _start(self) -> Parameters:
        truth = self.truth
        dag = self.truth.structure.dag
        t = truth.structure_values if truth.structure.gated else np.full(len(dag), 0.5)
        ability = first_ability(ability_for_evidence(truth), truth.measurement)
        return replace(
            truth, structure=Conjunctive(dag), structure_values=t[: len(dag)], ability=ability
        )

    def fits(self, edge: Edge, n: int, number: int) -> EdgeFits | None:
        """For one of the samples of n students. None if the edge cannot be judged in it."""
        if (n, number) not in self._fits:
            rng = np.random.default_rng([self.seed, n, number, *self.skills])
            fitter = self.booklets.simulate(self.truth, n, rng)
            self._fits[n, number] = Neighbourhoods(fitter, self._start())
        return self._fits[n, number].of(edge)


def _root(loss: float) -> float:
    return float(np.sign(loss)) * sqrt(2 * abs(loss))


@dataclass(eq=False)
class Trials:
    """For one edge, the signed roots of its three criteria in each trial: that the leak is under
    its bound, and that the graph loses by dropping the edge, and by swapping its ends."""

    samples: Samples
    edge: Edge
    max_leak: float
    z: float
    sizes: list[int] = field(default_factory=list)
    roots: list[list[float]] = field(default_factory=list)

    def run(self, n: int) -> None:
        """Add a trial with n students."""
        roots = [0.0, 0.0, 0.0]
        if fits := self.samples.fits(self.edge, n, self.sizes.count(n)):
            fits.keep_implied_relations()
            fits.settle((self.max_leak,))
            losses = zip(
                (fits.loss_if_dropped, fits.loss_if_swapped), self._safe(n)[1:], strict=True
            )
            roots[0] = fits.signed_root(self.max_leak)
            roots[1:] = [np.inf if safe else _root(loss()) for loss, safe in losses]
        self.sizes.append(n)
        self.roots.append(roots)

    def _margins(self, n: float) -> Floats:
        """Trials by criteria: how far each root would lie above its threshold with n students."""
        scaled = np.array(self.roots) * (n / np.array(self.sizes)[:, None]) ** GROWTH
        return scaled - [self.z, _root(LEAST_SUPPORT), _root(LEAST_SUPPORT)]

    def _safe(self, n: float) -> list[bool]:
        if len(self.sizes) < SAFE_AFTER:
            return [False] * 3
        margins = self._margins(n)
        return (margins > margins.min(axis=1, keepdims=True) + SAFE_LEAD).all(axis=0).tolist()

    def weights(self, n: float) -> Floats:
        """How much each trial tells of a sample of n students, from 0 to 1."""
        return np.exp(-((np.log(np.array(self.sizes) / n) / BANDWIDTH) ** 2) / 2)

    def lead(self, n: float, weights: Floats) -> float:
        """The mean margin of the hardest criterion with n students, in standard deviations."""
        margins = self._margins(n).min(axis=1)
        median = np.quantile(margins, 0.5, weights=weights, method="inverted_cdf")
        margins = np.minimum(margins, median + FURTHEST_ABOVE)
        mean = np.average(margins, weights=weights)
        # Scaling moves the mean. It must not stretch the spread as well.
        deviations = (margins - mean) * (np.array(self.sizes) / n) ** GROWTH
        squares = weights @ deviations**2 + PRIOR_TRIALS * USUAL_SPREAD**2
        return float(mean / sqrt(squares / (max(weights.sum() - 1, 0) + PRIOR_TRIALS)))

    def power(self, n: float, weights: Floats) -> float:
        """The probability that n students meet all three criteria."""
        from scipy.special import ndtr

        return float(ndtr(self.lead(n, weights)))

    def standard_error(self, n: float, weights: Floats) -> float:
        """That of the power, from the trials being few."""
        lead = self.lead(n, weights)
        count = weights.sum() ** 2 / (weights @ weights)
        density = exp(-(lead**2) / 2) / sqrt(2 * pi)
        return density * sqrt(1 / count + lead**2 / (2 * (count + PRIOR_TRIALS)))

    def hardest(self, n: float) -> int:
        """The criterion that most often has the least margin."""
        return int(np.bincount(self._margins(n).argmin(axis=1), self.weights(n)).argmax())
