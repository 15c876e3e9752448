"""The Jacobian of a small design's whole response distribution, by the textbook formulas.

Every pattern, point of ability and response vector is listed. Floating point cannot tell a tiny
singular value from 0 once there is an ability, so this works modulo a prime of its own. A number is
an array whose last axis holds its value, and then its derivative in each parameter.
"""

from functools import reduce
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np
import pandas as pd

PRIME = 2**31 - 19
POINTS = range(-10, 11)
RULES = ("dina", "dino", "gdina", "acdm", "llm", "rrum")
MODELS = [(name, "none") for name in ("unstructured", "bayesnet", "additive")]
MODELS += product(("conjunctive", "leaky", "disjunctive"), ("none", "skills", "answers"))


def random_design(seed, most_skills=4, most_items=8):
    """Q, a graph, the items' rules and any booklets."""
    rng = np.random.default_rng(seed)
    skills = list(rng.permutation(list("abcd"[: rng.integers(1, most_skills + 1)])).tolist())
    g = nx.empty_graph(skills, nx.DiGraph)
    g.add_edges_from(pair for pair in combinations(skills, 2) if rng.random() < 0.5)
    n_items = max(rng.integers(2, most_items + 1, 2))
    widths = rng.choice([1, 2, 3], n_items, p=[0.6, 0.3, 0.1])
    rows = [rng.permutation(len(skills)) < width for width in widths]
    q = pd.DataFrame(rows, [f"i{j}" for j in range(n_items)], skills).astype(int)
    rules = rng.choice(RULES, n_items).tolist() if rng.random() < 0.4 else ["dina"] * n_items
    items = list(q.index)
    booklets = [items[:-1], items[n_items // 3 :]] if rng.random() < 0.25 else None
    return q, nx.transitive_reduction(g), rules, booklets


def times(x, y):
    result = x * y[..., :1] % PRIME
    result[..., 1:] += x[..., :1] * y[..., 1:] % PRIME
    return result % PRIME


def inverse(x):
    value = np.vectorize(lambda v: pow(int(v), -1, PRIME))(x[..., :1])
    return np.concatenate([value, -x[..., 1:] * (value * value % PRIME) % PRIME], axis=-1)


def null_space(matrix):
    matrix = matrix.copy()
    pivots = []
    for column in range(matrix.shape[1]):
        top = len(pivots)
        if len(below := np.flatnonzero(matrix[top:, column])):
            matrix[[top, top + below[0]]] = matrix[[top + below[0], top]]
            row = matrix[top] * pow(int(matrix[top, column]), -1, PRIME) % PRIME
            matrix = (matrix - matrix[:, [column]] * row) % PRIME
            matrix[top] = row
            pivots.append(column)
    free = np.setdiff1d(range(matrix.shape[1]), pivots)
    basis = np.eye(matrix.shape[1], dtype=np.int64)[free]
    basis[:, pivots] = -matrix[: len(pivots), free].T % PRIME
    return basis


def set_name(some):
    return "{" + ", ".join(sorted(some)) + "}"


class Whole:
    """`undetermined` are the parameters that the null space moves, and `skills` the masteries."""

    def __init__(self, q, g, rules, booklets, structure, ability, occasions=1):
        self.q, self.g, self.rules = q, g, dict(zip(q.index, rules, strict=True))
        self.structure, self.ability, self.occasions = structure, ability, occasions
        self.rng = np.random.default_rng(1)
        self.values = {}
        self.size = 0
        paths = list(self.paths())
        for item, (path, _) in product(q.index, paths):  # So that every parameter is known.
            self.right(item, path[0])
        self.size = len(self.values)
        joint = [self.joint(items) for items in booklets or [list(q.index)]]
        joint = np.concatenate(joint, axis=1)[..., 1:]
        basis = null_space(joint.sum(axis=0) % PRIME)
        self.nullity = len(basis)
        self.undetermined = {n for n, on in zip(self.values, basis.any(axis=0), strict=True) if on}
        direction = (basis * self.rng.integers(PRIME, size=(len(basis), 1)) % PRIME).sum(axis=0)
        moves = (joint * (direction % PRIME) % PRIME).sum(axis=-1)
        self.skills = {
            k
            for k, when in product(q.columns, range(occasions))
            if (moves[[k in path[when] for path, _ in paths]].sum(axis=0) % PRIME).any()
        }

    def constant(self, value):
        return np.array([[value] + [0] * self.size])

    def parameter(self, *name):
        number = self.constant(self.values.setdefault(name, self.rng.integers(2, PRIME)))
        number[0, 1:] = [other == name for other in self.values][: self.size]
        return number

    def either(self, outcome, p):
        return p if outcome else (self.constant(1) - p) % PRIME

    def by_ability(self, p, *slope):
        """By point x, with the odds multiplied by slope^x."""
        factors = [self.constant(1)]
        for _ in range(max(POINTS)):
            factors.append(times(factors[-1], self.parameter(*slope)))
        factors = np.vstack(factors)
        raised = times(p, np.vstack([inverse(factors[:0:-1]), factors]))
        return times(raised, inverse((raised + self.either(False, p)) % PRIME))

    def gate(self, kind, k):
        t = self.parameter(kind, k)
        return t if self.ability == "none" else self.by_ability(t, "skill slope", k)

    def mastery(self, k, held):
        parents = list(self.g.pred[k])
        lacking = [a for a in parents if a not in held]
        if not parents:
            return self.gate("t", k)
        if self.structure == "bayesnet":
            return self.parameter(f"t | {set_name(held & set(parents))}", k)
        if self.structure == "additive":
            weights = (self.parameter(f"t from {a}", k) for a in parents if a in held)
            return sum(weights, self.constant(0)) % PRIME
        if self.structure == "leaky":
            leaks = (self.parameter(f"leak from {a}", k) for a in lacking)
            return reduce(times, leaks, self.gate("t", k))
        shut = lacking == parents if self.structure == "disjunctive" else lacking
        return self.constant(0) if shut else self.gate("t", k)

    def share(self, held):
        if self.structure != "unstructured":
            return reduce(times, (self.either(k in held, self.mastery(k, held)) for k in self.g))
        if any(b in held and a not in held for a, b in self.g.edges):
            return self.constant(0)
        return self.parameter("proportion", set_name(held))

    def move(self, before, after, when):
        """A skill that no kept skill needs may be lost, and one that is within reach learned."""
        p = self.constant(1)
        for k in self.g:
            if k in before and not before & after & set(self.g.succ[k]):
                p = times(p, self.either(k not in after, self.parameter(f"loss by {when}", k)))
            elif k not in before and set(self.g.pred[k]) <= after:
                p = times(p, self.either(k in after, self.gate(f"learning by {when}", k)))
        return p

    def paths(self):
        """Each sequence of possible patterns, with its probability by point of ability."""
        skills = list(self.g)
        sets = (set(some) for n in range(len(skills) + 1) for some in combinations(skills, n))
        patterns = [held for held in sets if self.share(held)[:, 0].any()]
        for path in product(patterns, repeat=self.occasions):
            moves = (self.move(*pair, when) for when, pair in enumerate(pairwise(path), 2))
            yield path, reduce(times, moves, self.share(path[0]))

    def right(self, item, held):
        needs = [k for k in self.q.columns if self.q.loc[item, k]]
        has = [k for k in needs if k in held]
        rule = self.rules[item]
        if rule in ("dina", "dino"):
            met = has == needs if rule == "dina" else bool(has)
            p = self.either(not met, self.parameter("slip" if met else "guess", item))
        elif rule == "gdina":
            p = self.parameter(f"p{set_name(has)}", item)
        else:
            terms = [
                self.parameter(kind, item)
                for kind in ["intercept", *(f"effect of {k}" for k in has)]
            ]
            p = sum(terms) % PRIME if rule == "acdm" else reduce(times, terms)
            p = times(p, inverse((p + self.constant(1)) % PRIME)) if rule == "llm" else p
        return self.by_ability(p, "item slope", item) if self.ability == "answers" else p

    def joint(self, items):
        """Paths by response vectors."""
        weights = [1] if self.ability == "none" else [pow(987_654, x * x, PRIME) for x in POINTS]
        rows = []
        for path, p in self.paths():
            law = (p * np.array(weights)[:, None] % PRIME)[None]
            for held, item in product(path, items):
                right = self.right(item, held)
                law = np.concatenate([times(law, self.either(answer, right)) for answer in (0, 1)])
            rows.append(law.sum(axis=1) % PRIME)
        return np.array(rows)


def disagreements(test, skills, whole):
    """Where a `RankTest`, and the skills whose mastery it leaves open, differ from `whole`."""
    ours = test.n_parameters - test.rank, set(test.unidentified), set(skills)
    theirs = whole.nullity, whole.undetermined, whole.skills
    return [(one, other) for one, other in zip(ours, theirs, strict=True) if one != other]
