"""Whether mastery can be believed: item rules, rivals and intervals. Simulated, but for `real`."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from common import blind_labels, cpu, main, real_data, replicate, shuffled
from leaks import draw_skills
from scipy.special import expit, logit

import lcbn_graph as lg
from lcbn_graph.fitting import pipeline

Rows = Iterator[dict[str, Any]]
N_SKILLS = 5
MODEL_WARNINGS = {"item_rules", "copied_items", "dependent_items", "absent_skills"}
MODEL_WARNINGS |= {"few_effective_students"}
REAL = ("give_n", "ecpe", "fraction", "chess", "timss2007", "timss2011")


class Study(NamedTuple):
    responses: pd.DataFrame
    q: pd.DataFrame
    has: pd.DataFrame
    rules: np.ndarray


def draw_q(skills: list[str], n_wide: int, rng: np.random.Generator) -> pd.DataFrame:
    """Two items for each skill alone, and `n_wide` on two or three."""
    wide = [rng.permutation(len(skills)) < rng.integers(2, 4) for _ in range(n_wide)]
    rows = np.vstack([np.eye(len(skills)), np.eye(len(skills)), *wide]).astype(int)
    return pd.DataFrame(rows, columns=skills)


def draw_graph(seed: int) -> nx.DiGraph:
    return nx.transitive_reduction(lg.random_hierarchy(blind_labels(N_SKILLS, seed), 0.35, seed))


def study(mixed: bool, n: int, seed: int) -> Study:
    """Skills with an ability, and 25 items. Mixed ones are DINA, DINO or additive, at random."""
    rng = np.random.default_rng([seed, 33])
    has = draw_skills(draw_graph(seed), n, 0, rng)
    q = draw_q(list(has), 15, rng)
    share = (has.to_numpy(int) @ q.T.to_numpy()) / q.sum(axis=1).to_numpy()
    rules = rng.choice(["dina", "dino", "additive"] if mixed else ["dina"], len(q))
    credit = np.select([rules == "dina", rules == "dino"], [share == 1, share > 0], share)
    slip, guess = rng.uniform(0.1, 0.25, (2, len(q)))
    right = rng.random(credit.shape) < guess + (1 - slip - guess) * credit
    return Study(pd.DataFrame(right.astype(int)), shuffled(q), has, rules)


def brier(fit: lg.Fit, has: pd.DataFrame) -> float:
    return float(((fit.mastery() - has) ** 2).mean(axis=None))


def real_accuracy(fit: lg.Fit, responses: pd.DataFrame, has: pd.DataFrame) -> float:
    return float((fit.model.classify(responses)[has.columns] == has).mean(axis=None))


def codes(fit: lg.Fit) -> set[str]:
    return {finding.code for finding in fit.findings}


def _unchecked(**arguments: Any) -> float:
    """The seconds of a default fit without the checks of its items and skills."""
    checks = pipeline._questioned
    pipeline._questioned = lambda *_: (None, [])
    try:
        return cpu(partial(lg.fit, **arguments))[0]
    finally:
        pipeline._questioned = checks


def _choose(mixed: bool, n: int, seed: int) -> dict[str, Any]:
    responses, q, has, _ = study(mixed, n, seed)
    data = {"responses": responses, "q": q}
    lg.fit(responses[:50], q)  # So that imports are not timed.
    seconds, dina = cpu(partial(lg.fit, **data))
    auto_seconds, auto = cpu(partial(lg.fit, **data, measurement="auto"))
    return {
        "rule warning": "item_rules" in codes(dina),
        "any warning": bool(MODEL_WARNINGS & codes(dina)),
        "auto warns": bool(MODEL_WARNINGS & codes(auto)),
        "dina": brier(dina, has),
        "gdina": brier(lg.fit(**data, measurement="gdina"), has),
        "auto": brier(auto, has),
        "claimed": lg.classification_accuracy(auto).skills.mean(),
        "real": real_accuracy(auto, responses, has),
        "unchecked": _unchecked(**data),
        "seconds": seconds,
        "auto seconds": auto_seconds,
    }


def rules(options: Any) -> Rows:
    """Random graphs of 5 skills with an ability, and 25 items; the graph is learned."""
    for mixed, n in ((True, 2000), (True, 300), (False, 2000), (False, 300), (False, 20_000)):
        mean = replicate(_choose, options, mixed, n).mean()
        yield {
            "The truth": f"{'Mixed' if mixed else 'DINA'}, N {n:,}",
            "DINA warns of its rule": f"{mean['rule warning']:.0%}",
            "Any check warns: DINA, auto": f"{mean['any warning']:.0%}, {mean['auto warns']:.0%}",
            "Brier: DINA": f"{mean['dina']:.4f}",
            "G-DINA": f"{mean['gdina']:.4f}",
            "auto": f"{mean['auto']:.4f}",
            "auto claims, and has": f"{mean['claimed']:.3f}, {mean['real']:.3f}",
            "Checks add": f"{mean['seconds'] / mean['unchecked'] - 1:.0%}",
            "auto's time": f"{mean['auto seconds'] / mean['seconds']:.1f}",
        }


def _rival(slope: float, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 34])
    ability = rng.standard_normal(3000)
    has = draw_skills(draw_graph(seed), len(ability), 0, rng, ability)
    q = draw_q(list(has), 10, rng)
    able = (~has).to_numpy() @ q.T.to_numpy() == 0
    probs = expit(logit(np.where(able, 0.75, 0.25)) + slope * ability[:, None])
    responses = pd.DataFrame((rng.random(probs.shape) < probs).astype(int))
    fit = lg.fit(responses, shuffled(q))
    rival = fit.refit(ability="answers")
    real = real_accuracy(fit, responses, has)
    judged = lg.classification_accuracy(fit, truth=rival).skills.mean()
    claimed = lg.classification_accuracy(fit).skills.mean()
    return {"claimed": claimed, "rival": judged, "real": real, "gap": abs(judged - real)}


def rivals(options: Any) -> Rows:
    """5 skills, 20 items with slips and guesses of 0.25, N 3000, and an ability on the answers."""
    for slope in (0.8, 0.4):
        runs = replicate(_rival, options, slope)
        mean = runs.mean()
        yield {
            "Slope": f"{slope:.1f}",
            "Claimed": mean["claimed"],
            "Under the rival": mean["rival"],
            "Real": mean["real"],
            "Mean absolute gap": mean["gap"],
            "Median": runs["gap"].median(),
        }


def _cover(measurement: str, ability: str, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 35])
    g = draw_graph(seed)
    q = shuffled(draw_q(sorted(g), 15, rng))
    slip, guess = rng.uniform(0.1, 0.25, (2, len(q)))
    t = rng.uniform(0.55, 0.8, N_SKILLS)
    truth = lg.LCBN.dina(g, q, t, slip, guess, skill_slopes=None if ability == "none" else 1.0)
    fit = lg.fit(truth.simulate(1000, seed).responses, q, g, measurement, ability=ability)
    student = truth.simulate(1, seed + 10**6).responses.iloc[0]
    evidence = {
        "Nothing": {},
        "A skill": {"known": {rng.choice(sorted(g)): 1}},
        "Five answers": {"responses": student.sample(5, random_state=seed).to_dict()},
        "All answers": {"responses": student.to_dict()},
    }
    row = {}
    for name, given in evidence.items():
        true = truth.query(**given)
        table = fit.query(**given)[true.between(1e-9, 1 - 1e-9)]
        row[name] = true[table.index].between(table["low"], table["high"]).sum()
        row[f"n {name}"] = len(table)
    return row


def intervals(options: Any) -> Rows:
    """How often 95% intervals of `fit.query` cover, by what is known; N 1000, the graph given."""
    for measurement, ability in (("dina", "none"), ("dina", "skills"), ("gdina", "none")):
        total = replicate(_cover, options, measurement, ability, times=4).sum()
        names = [name for name in total.index if not name.startswith("n ")]
        shares = {name: f"{total[name] / total[f'n {name}']:.1%}" for name in names}
        yield {"Fitted with": f"{measurement}, ability {ability}", **shares}


def real(options: Any) -> Rows:
    """The real sets, with a learned graph. Accuracies are means over the skills."""
    for name in REAL:
        responses, q = real_data(name)
        dina = lg.fit(responses, q)
        auto = lg.fit(responses, q, measurement="auto")
        chosen = auto.rules["rule"][q.sum(axis=1) > 1].value_counts()
        rival = auto.refit(ability="answers")
        yield {
            "Data": name,
            "DINA warns": "item_rules" in codes(dina),
            "Rules of the items on several skills": ", ".join(
                f"{n} {r}" for r, n in chosen.items()
            ),
            "Lead over DINA (BIC)": f"{dina.bic - auto.bic:,.0f}",
            "Lead of an ability on answers": f"{auto.bic - rival.bic:,.0f}",
            "Accuracy claimed": f"{lg.classification_accuracy(auto).skills.mean():.2f}",
            "Under that rival": f"{lg.classification_accuracy(auto, rival).skills.mean():.2f}",
        }


if __name__ == "__main__":
    main(__doc__, 25, rules, rivals, intervals, real)
