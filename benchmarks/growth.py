"""The same students over several occasions. All data is simulated, but for the real sets."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import Options, blind_labels, main, replicate, shared, shuffled, simple_q, timed

import lcbn_graph as lg

FOLDS = 5
REAL = ("give_n_waves", "spatial_rotation", "probability")


def random_truth(
    seed: int, each: int = 2, density: float = 0.4, skill_slopes: float | None = None
) -> lg.GrowthModel:
    """Five skills on four occasions, with `each` items a skill."""
    rng = np.random.default_rng([seed, 27])
    g = lg.random_hierarchy(blind_labels(5, seed), density, seed)
    q = shuffled(simple_q(g, each))
    t = rng.uniform(0.35, 0.65, len(g))
    slip, guess = rng.uniform(0.1, 0.2, (2, len(q)))
    first = lg.LCBN.build(g, q, t, slip, guess, skill_slopes=skill_slopes)
    learn, lose = (rng.uniform(*ends, (3, len(g))) for ends in ((0.15, 0.4), (0.02, 0.1)))
    return lg.GrowthModel.build(first, 4, learn=learn, lose=lose)


def _wrong(n: int, skill_slopes: float | None, seed: int) -> dict[str, Any]:
    truth = random_truth(seed, skill_slopes=skill_slopes)
    drawn = truth.simulate(n, seed)
    design = drawn.responses, truth.q, truth.hierarchy
    growth = lg.fit_growth(*design)
    found = {
        "apart": lg.fit(*design).mastery(),
        "so far": growth.mastery("so_far"),
        "linked": growth.mastery(),
        "true": truth.mastery(drawn.responses),
    }
    return {name: ((p > 0.5) != drawn.attributes).mean(axis=None) for name, p in found.items()}


def classification(options: Any) -> Iterator[dict[str, Any]]:
    """Wrong classifications, with four occasions and two items a skill. The graph is given."""
    for n, slopes in ((100, None), (1000, None), (1000, 1.5)):
        mean = replicate(_wrong, options, n, slopes, times=0.5).mean()
        yield {
            "N": n, "Ability that the fit ignores": "yes" if slopes else "no",
            "Separate rows": f"{mean['apart']:.1%}", "Answers so far": f"{mean['so far']:.1%}",
            "Linked": f"{mean['linked']:.1%}", "True model": f"{mean['true']:.1%}",
            "Fewer": f"{1 - mean['linked'] / mean['apart']:.0%}",
        }  # fmt: skip


def _covered(n: int, each: int, weighted: bool, seed: int) -> dict[str, Any]:
    truth = random_truth(seed, each)
    weights = np.random.default_rng([seed, 28]).lognormal(0, 0.5, n) if weighted else None
    responses = truth.simulate(n, seed).responses
    table = lg.fit_growth(responses, truth.q, truth.hierarchy, weights=weights).intervals()
    true = {"learned": truth.learned, "lost": truth.lost, "rate": truth.rates}
    true["gain"] = truth.rates.iloc[1:] - truth.rates.iloc[0]
    found = {}
    for name, values in true.items():
        rows = table.loc[name]
        found[name] = values.stack()[rows.index].between(rows["low"], rows["high"]).mean()
    return found


def intervals(options: Any) -> Iterator[dict[str, Any]]:
    """Coverage of 95% intervals. An interval that is not given counts as a miss."""
    for n, each, weighted in (
        (100, 2, False), (300, 2, False), (1000, 2, False), (1000, 2, True), (1000, 4, False),
        (5000, 2, False),
    ):  # fmt: skip
        mean = replicate(_covered, options, n, each, weighted).mean()
        row = {"N": n, "Items a skill": each, "Weights": "yes" if weighted else "no"}
        yield row | {name.capitalize(): f"{share:.1%}" for name, share in mean.items()}


def _recovered(n: int, kind: str, seed: int) -> dict[str, Any]:
    truth = random_truth(seed, 3, 0.4 if kind == "random" else 0.0)
    if kind.endswith("taught in turn"):
        first = lg.LCBN.dina(truth.hierarchy, truth.q, 0.15, 0.15, 0.15)
        truth = lg.GrowthModel.build(first, 6, learn=0.05 + 0.65 * np.eye(5), lose=0.03)
    learned = lg.fit_growth(truth.simulate(n, seed).responses, truth.q).hierarchy
    return {"exact": lg.hierarchy_distance(learned, truth.hierarchy) == 0}


def graphs(options: Any) -> Iterator[dict[str, Any]]:
    """How often the learned hierarchy is exact, with three items a skill."""
    for n, kind in ((100, "random"), (500, "random"), (500, "no edges, skills taught in turn")):
        exact = replicate(_recovered, options, n, kind, times=0.2)["exact"].mean()
        yield {"N": n, "True graph": kind, "Exact": f"{exact:.0%}"}


def speed(options: Any) -> Iterator[dict[str, Any]]:
    """Seconds on one core for 8 skills and 24 items, with the graph given."""
    sizes = (10_000, 5), (20_000, 5), (40_000, 5), (10_000, 10), (10_000, 20)
    shapes = {
        "diamond": lg.diamond_hierarchy(),
        "chain": lg.linear_hierarchy(8),
        "tree": lg.divergent_hierarchy(8),
        "no edges": nx.empty_graph(8, nx.DiGraph),
        "one root, seven leaves": nx.DiGraph((0, leaf) for leaf in range(1, 8)),
    }
    for name, (n, occasions) in product(shapes, sizes):
        if name != "diamond" and (n, occasions) != sizes[0]:
            continue
        g = shapes[name]
        first = lg.LCBN.dina(g, simple_q(g, 3), 0.5, 0.15, 0.15)
        responses = (
            lg.GrowthModel.build(first, occasions, learn=0.3, lose=0.05).simulate(n).responses
        )
        repeats = options.repeats(0.025)
        apart, linked = (
            timed(partial(fit, responses, first.q, g), repeats)[0]
            for fit in (lg.fit, lg.fit_growth)
        )
        yield {
            "Graph": name, "Patterns": lg.count_patterns(g),
            "Students": f"{n:,}", "Occasions": occasions,
            "Separate rows": f"{apart:.2f}", "Linked": f"{linked:.2f}",
            "Ratio": f"{linked / apart:.1f}",
        }  # fmt: skip


def real_set(name: str) -> tuple[pd.DataFrame, pd.DataFrame, nx.DiGraph]:
    """Responses, Q, and the known hierarchy or else a graph without edges."""
    folder = shared(name)
    q = lg.read_q(folder / "q.csv")
    known = folder / "hierarchy.csv"
    responses = lg.read_responses(folder / "responses.csv", q, id_column=["student", "occasion"])
    return responses, q, lg.read_hierarchy(known, q) if known.exists() else nx.DiGraph()


def _held_out(name: str, fold: int) -> dict[str, Any]:
    responses, q, g = real_set(name)
    hidden = np.random.default_rng(0).integers(FOLDS, size=responses.shape) == fold
    seen = responses.mask(hidden)
    answers = responses.where(hidden).to_numpy(float)
    found = {}
    for title, ability in (("", "none"), (", ability on answers", "answers")):
        apart = lg.fit(seen, q, g, ability=ability).model.predict(seen)
        linked = lg.fit_growth(seen, q, g, ability=ability).predict(missed=False)
        for model, p in (("Separate rows", apart.to_numpy()), ("Linked", linked.to_numpy())):
            found[model + title] = -np.nanmean(answers * np.log(p) + (1 - answers) * np.log1p(-p))
    return found


def held_out(options: Any) -> Iterator[dict[str, Any]]:
    """Log loss on held-out answers of the real sets, over five folds."""
    for name in REAL:
        mean = replicate(_held_out, Options(FOLDS, options.jobs), name).mean()
        yield {"Data": name} | {model: f"{loss:.4f}" for model, loss in mean.items()}


def lesson(options: Any) -> Iterator[dict[str, Any]]:
    """`probability`: each skill's gain, and what the enhanced lesson adds to its learning."""
    responses, q, g = real_set("probability")
    groups = pd.read_csv(shared("probability") / "responses.csv")["lesson"].to_numpy()
    for ability in ("none", "answers"):
        growth = lg.fit_growth(responses, q, g, ability=ability)
        compared = growth.compare_groups(groups, "basic")
        gains = growth.intervals().xs("gain")
        for skill in q.columns:
            gain = gains.xs(skill, level="skill").iloc[0]
            gap = compared.differences.xs(("learned", skill), level=("quantity", "skill")).iloc[0]
            yield {
                "Ability": ability, "BIC": f"{growth.bic:,.0f}", "Skill": skill,
                "Gain": "{estimate:.2f} ({low:.2f} to {high:.2f})".format(**gain),
                "Enhanced minus basic": "{difference:.2f} ({low:.2f} to {high:.2f})".format(**gap),
                "Adjusted p": f"{compared.tests['p_adjusted'][skill]:.2f}",
            }  # fmt: skip


if __name__ == "__main__":
    main(__doc__, 40, classification, intervals, graphs, speed, held_out, lesson)
