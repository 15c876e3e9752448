"""A search for equivalents that shares no code with the checker: every hierarchy, every naming."""

from functools import cache
from itertools import permutations, product

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, logit

LINKS = {"acdm": (lambda p: p, lambda x: x), "llm": (logit, expit), "rrum": (np.log, np.exp)}


@cache
def orders(skills):
    """Every strict partial order, as a set of pairs."""
    pairs = list(permutations(skills, 2))
    chosen = (
        frozenset(pair for pair, on in zip(pairs, bits, strict=True) if on)
        for bits in product([0, 1], repeat=len(pairs))
    )
    return [r for r in chosen if all((a, d) in r for a, b in r for c, d in r if b == c)]


class Family:
    """The models of one test under one order. A point holds t, then each item's values."""

    def __init__(self, skills, rows, kinds, order, booklets=None):
        self.skills, self.order, self.kinds = skills, order, kinds
        every = [
            frozenset(k for k, on in zip(skills, bits, strict=True) if on)
            for bits in product([0, 1], repeat=len(skills))
        ]
        self.patterns = [s for s in every if all(a in s for a, b in order if b in s)]
        self.has = np.array([[k in s for k in skills] for s in self.patterns])
        self.open = np.array(
            [[all(a in s for a, b in order if b == k) for k in skills] for s in self.patterns]
        )
        self.rows, self.terms = [frozenset(row) for row in rows], []
        for row, kind in zip(self.rows, kinds, strict=True):
            if kind in LINKS:
                terms = [[1, *(k in s for k in sorted(row))] for s in self.patterns]
            else:
                cells = [self.cell(row, kind, s) for s in self.patterns]
                terms = [[cell == c for c in dict.fromkeys(cells)] for cell in cells]
            self.terms.append(np.array(terms, dtype=float))
        self.ends = np.cumsum([len(skills), *(terms.shape[1] for terms in self.terms)])
        self.booklets = booklets or [range(len(rows))]

    @staticmethod
    def cell(row, kind, s):
        """The skills that the item credits a pattern with."""
        if kind in ("dina", "dino"):
            return row if (row <= s if kind == "dina" else row & s) else frozenset()
        return row & s

    def draw(self, rng, noise=0.3):
        """A random monotone point."""
        point = list(logit(rng.uniform(0.25, 0.85, len(self.skills))))
        for row, kind in zip(self.rows, self.kinds, strict=True):
            low, high = rng.uniform(0.05, noise), 1 - rng.uniform(0.05, noise)
            shares = dict(zip(sorted(row), rng.dirichlet([4] * len(row)), strict=True))
            if kind in LINKS:
                start, end = LINKS[kind][0](np.array([low, high]))
                point += [start, *((end - start) * share for share in shares.values())]
            else:
                power = rng.uniform(0.6, 1.8)
                cells = dict.fromkeys(self.cell(row, kind, s) for s in self.patterns)
                rises = [sum(shares[k] for k in sorted(cell)) ** power for cell in cells]
                point += list(logit(low + (high - low) * np.array(rises)))
        return np.array(point)

    def theta(self, points):
        """Items by points by patterns."""
        by_item = np.split(points, self.ends[:-1], axis=1)[1:]
        return [
            LINKS.get(kind, LINKS["llm"])[1](np.minimum(values @ terms.T, 30))
            for kind, values, terms in zip(self.kinds, by_item, self.terms, strict=True)
        ]

    def law(self, points):
        """Points by response vectors."""
        t, theta, laws = expit(points[:, None, : len(self.skills)]), self.theta(points), []
        for items in self.booklets:
            joint = np.where(self.has, t, np.where(self.open, 1 - t, 1)).prod(axis=2)[None]
            for j in items:
                joint = np.concatenate([joint * (1 - theta[j]), joint * theta[j]])
            laws.append(joint.sum(axis=2).T)
        return np.hstack(laws)

    def valid(self, point, strict):
        theta = np.array(self.theta(point[None]))[:, 0]
        probs = np.append(theta, expit(point[: len(self.skills)]))
        for row, kind, item_theta in zip(self.rows, self.kinds, theta, strict=True):
            for (s, low), (u, high) in permutations(zip(self.patterns, item_theta, strict=True), 2):
                top = self.cell(row, kind, s) != row == self.cell(row, kind, u)
                if s < u and high - low < (0.005 if top and strict else -1e-7):
                    return False
        return probs.min() > 0.005 and probs.max() < 0.995

    def fit(self, law, start, strict=True):
        """A valid point with exactly this law, or None."""
        steps = np.vstack([np.zeros(len(start)), 1e-7 * np.eye(len(start))])
        padding = len(start)  # The solver wants no fewer equations than unknowns.

        def gaps(x):
            return np.append((self.law(x[None])[0] - law) / law**0.5, np.zeros(padding))

        def slopes(x):
            laws = self.law(x + steps) / law**0.5
            return np.vstack([(laws[1:] - laws[0]).T / 1e-7, np.zeros((padding, padding))])

        with np.errstate(all="ignore"):
            found = least_squares(
                gaps, start, slopes, method="lm", ftol=1e-3, xtol=1e-13, gtol=1e-14, max_nfev=60
            )
        exact = np.abs(found.fun).max() < 1e-10
        return found.x if exact and self.valid(found.x, strict) else None


def find_equivalent(skills, rows, kinds, order, booklets=None, starts=2, seed=0):
    """The order of another model with the law of a random one and no more patterns, or None.

    A model with its skills' names exchanged lies under one of the orders, or under the same.
    """
    rng, original = np.random.default_rng(seed), Family(skills, rows, kinds, order, booklets)
    truth = original.draw(rng)
    law = original.law(truth[None])[0]
    for other in orders(skills):
        alternative = Family(skills, rows, kinds, other, booklets)
        if len(alternative.patterns) > len(original.patterns):
            continue
        for _ in range(starts * (3 if other == order else 1)):
            point = alternative.fit(law, alternative.draw(rng))
            if point is not None and (other != order or np.abs(point - truth).max() > 1e-3):
                return other
    return None


def fits_without(skills, rows, kinds, order, edge, booklets=None, starts=4, seed=0):
    """Whether some order within this one, but without `edge`, has the law of a random model."""
    rng, original = np.random.default_rng(seed), Family(skills, rows, kinds, order, booklets)
    law = original.law(original.draw(rng)[None])[0]
    alternatives = [
        Family(skills, rows, kinds, r, booklets) for r in orders(skills) if r <= order - {edge}
    ]
    return any(
        alternative.fit(law, alternative.draw(rng), strict=False) is not None
        for alternative in alternatives
        for _ in range(starts)
    )
