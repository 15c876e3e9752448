"""Groups, covariates and biased items, on simulated students and on real data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import blocks, main, real_data, replicate, shared, timed
from scipy.special import chdtrc, expit, logit, ndtr

import lcbn_graph as lg
from lcbn_graph.groups.precision import benjamini_hochberg

GRAPH = nx.DiGraph(["ab", "ac", "bd", "cd", "ce"])
SKILLS = list(GRAPH)
Q = pd.DataFrame(np.vstack([*blocks(5), np.eye(5, dtype=int)]), columns=SKILLS)
T = np.array([0.8, 0.7, 0.7, 0.6, 0.6])
OF_GROUP = np.array([-0.6, 0, 0.5, -0.5, 0])
OF_AGE = np.array([0.4, 0.4, 0, 0, -0.3])
"""What the second group, and one SD of age, add to the log odds of each skill."""
N = 2000
BIAS = 0.8
SCHOOL = 25
WITHIN_SCHOOL = 0.2
Rows = Iterator[dict[str, Any]]


@dataclass(frozen=True)
class Setting:
    """A population of two groups."""

    noise: float = 0.15
    """Slips and guesses are drawn within 0.05 of this."""
    gap: float = 1
    """How many times `OF_GROUP` the groups differ by."""
    ability: str = "none"
    ability_gap: float = 0
    schools: bool = False
    """Whether whole schools belong to a group, and their students' skills are correlated."""
    n_biased: int = 0
    n: int = N

    def gates(self, group: Any, age: Any, ability: Any) -> np.ndarray:
        shift = (ability + self.ability_gap * group) * (self.ability != "none")
        effects = np.multiply.outer(self.gap * group, OF_GROUP) + np.multiply.outer(age, OF_AGE)
        return expit(logit(T) + effects + shift[..., None])

    def rates(self) -> np.ndarray:
        """Groups by skills: the true rates."""
        points, weights = np.polynomial.hermite_e.hermegauss(21)
        gates = self.gates(*np.meshgrid([0, 1], points, points, indexing="ij"))
        passed = np.exp(np.log(gates) @ needed().T)
        return np.einsum("gabk,a,b->gk", passed, weights, weights) / weights.sum() ** 2

    def draw(self, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
        """Responses, the students' columns, and each item's true shift in the second group."""
        rng = np.random.default_rng(seed)
        school = np.arange(self.n) // SCHOOL
        group = (school if self.schools else np.arange(self.n)) % 2
        age, ability = rng.standard_normal((2, self.n))
        luck = rng.standard_normal((self.n, len(T)))
        if self.schools:
            shared = rng.standard_normal((school.max() + 1, len(T)))[school]
            luck = np.sqrt(WITHIN_SCHOOL) * shared + np.sqrt(1 - WITHIN_SCHOOL) * luck
        skills = ~((ndtr(luck) > self.gates(group, age, ability)) @ needed().T)
        guess, slip = rng.uniform(self.noise - 0.05, self.noise + 0.05, (2, len(Q)))
        logits = logit(np.where(~skills @ Q.to_numpy(bool).T, guess, 1 - slip))
        if self.ability == "answers":
            logits += np.outer(ability + self.ability_gap * group, rng.uniform(0.4, 1.2, len(Q)))
        bias = -BIAS * (rng.permutation(len(Q)) < self.n_biased)
        responses = rng.random(logits.shape) < expit(logits + np.outer(group, bias))
        students = pd.DataFrame({"group": group, "age": age, "school": school})
        return pd.DataFrame(responses * 1), students, bias


def needed() -> np.ndarray:
    """Skills by skills: the skill itself and all of its prerequisites."""
    return np.array([[nx.has_path(GRAPH, a, b) for a in SKILLS] for b in SKILLS])


def _covered(table: pd.DataFrame, truth: np.ndarray) -> float:
    return float(np.mean((table["low"] <= truth.ravel()) & (truth.ravel() <= table["high"])))


def _intervals(setting: Setting, clustered: bool, seed: int) -> dict[str, Any]:
    responses, students, _ = setting.draw(seed)
    fit = lg.fit(responses, Q, GRAPH, ability=setting.ability)
    clusters = students["school"] if clustered else None
    truth = setting.rates()
    rates = lg.compare_groups(fit, students["group"], clusters=clusters).rates
    effects = lg.covariate_effects(fit, students[["group", "age"]], clusters=clusters)
    averages = fit.mastery().groupby(students["group"]).mean()
    return {
        "rates covered": _covered(rates, truth),
        "effects covered": _covered(effects, np.column_stack([OF_GROUP, OF_AGE])),
        "gap in a: true": truth[0, 0] - truth[1, 0],
        "by likelihood": rates["rate"][0, "a"] - rates["rate"][1, "a"],
        "by averaging": averages["a"][0] - averages["a"][1],
    }


def coverage(options: Any) -> Rows:
    """The share of 95% intervals that cover the truth."""
    for name, setting, clustered in [
        ("Noise 0.15", Setting(), False),
        ("Noise 0.3", Setting(noise=0.3), False),
        ("80 schools, as clusters", Setting(schools=True), True),
        ("80 schools, ignored", Setting(schools=True), False),
    ]:
        yield {"Students": name, **replicate(_intervals, options, setting, clustered).mean()}


def _classes(setting: Setting, seed: int) -> dict[str, Any]:
    responses, students, _ = setting.draw(seed)
    found = lg.compare_groups(lg.fit(responses, Q, GRAPH), students["school"])
    return {
        "rates covered": _covered(found.rates, np.tile(setting.rates()[0], N // SCHOOL)),
        "tests with p < 0.05": (found.tests["p_value"] < 0.05).mean(),
    }


def classes(options: Any) -> Rows:
    """80 classes of 25 students, all with the same true rates."""
    yield dict(replicate(_classes, options, Setting(gap=0), times=0.2).mean())


def mantel_haenszel(responses: pd.DataFrame, group: np.ndarray) -> np.ndarray:
    """By item, whether it is flagged, at the level of `dif`. Students are matched on their total
    score, and then on the items that were not flagged, together with the one at hand."""
    right = responses.to_numpy()
    flagged = np.zeros(responses.shape[1], dtype=bool)
    for _ in range(2):
        p_values = []
        for j, column in enumerate(right.T):
            total = right[:, ~flagged].sum(axis=1) + flagged[j] * column
            n, focal, passed, both = (
                np.bincount(total, part) for part in (None, group, column, group * column)
            )
            n = np.maximum(n, 1.0)
            variance = focal * (n - focal) * passed * (n - passed) / (n**2 * np.maximum(n - 1, 1))
            excess = abs((both - focal * passed / n).sum()) - 0.5
            p_values.append(chdtrc(1, excess**2 / variance.sum()))
        flagged = benjamini_hochberg(np.array(p_values)) < 0.05
    return flagged


def _bias(setting: Setting, seed: int) -> dict[str, Any]:
    responses, students, bias = setting.draw(seed)
    found = lg.dif(lg.fit(responses, Q, GRAPH), students["group"])
    biased = bias != 0
    matched = mantel_haenszel(responses, students["group"].to_numpy())
    return {
        "biased flagged": found["flagged"][biased].mean(),
        "fair flagged": found["flagged"][~biased].mean(),
        "fair with p < 0.05": (found["p_value"][~biased] < 0.05).mean(),
        "mean effect": found["effect"][biased].mean(),
        "Mantel-Haenszel: biased": matched[biased].mean(),
        "Mantel-Haenszel: fair": matched[~biased].mean(),
    }


def bias(options: Any) -> Rows:
    """Four of 20 items are harder by 0.8 in log odds for the second group."""
    for name, setting in [
        ("Nothing", Setting(gap=0, n_biased=4)),
        ("Mastery", Setting(gap=2, n_biased=4)),
        ("Ability on answers", Setting(gap=0, ability="answers", ability_gap=-0.5, n_biased=4)),
    ]:
        yield {"The groups also differ in": name, **replicate(_bias, options, setting).mean()}


def _halves(fit: lg.Fit, seed: int) -> dict[str, Any]:
    half = np.random.default_rng(seed).permutation(fit.n_students) % 2
    items = lg.dif(fit, half)
    skills = lg.compare_groups(fit, half).tests
    return {
        "splits with an item flagged": float(items["flagged"].any()),
        "items with p < 0.05": (items["p_value"] < 0.05).mean(),
        "skills with p < 0.05": (skills["p_value"] < 0.05).mean(),
    }


def halves(options: Any) -> Rows:
    """Random halves of ECPE."""
    responses, q = real_data("ecpe")
    fit = lg.fit(responses, q, lg.read_hierarchy(shared("ecpe") / "hierarchy.csv", q))
    yield dict(replicate(_halves, options, fit).mean())


def real(options: Any) -> Rows:
    """TIMSS 2011 by gender, with weights and schools; `give_n` by age in years."""
    responses, q = real_data("timss2011")
    folder = shared("timss2011")
    students = pd.read_csv(folder / "groups.csv", index_col=0).set_axis(responses.index)
    weights = lg.read_weights(folder / "responses.csv", q, "weight")
    fit = lg.fit(responses, q, weights=weights)
    columns = {"groups": students["gender"], "clusters": students["school"]}
    found = lg.compare_groups(fit, **columns)
    items = lg.dif(fit, **columns)
    for skill, test in found.tests.iterrows():
        rates = found.rates["rate"].xs(skill, level="skill")
        result = ", ".join(f"{group} {rate:.2f}" for group, rate in rates.items())
        yield {"Data": "timss2011", "Of": skill, "Result": f"{result}; p {test.p_adjusted:.2g}"}
    for item, row in items[items["flagged"]].iterrows():
        result = f"{row.effect:+.2f} for {row.group}, {row['size']}"
        yield {"Data": "timss2011", "Of": item, "Result": result}
    responses, q = real_data("give_n")
    years = pd.read_csv(shared("give_n") / "responses.csv")["age_months"].to_numpy() / 12
    effects = lg.covariate_effects(lg.fit(responses, q), {"years": years})
    for (skill, _), row in effects.iterrows():
        result = f"{row.estimate:.2f} ({row.low:.2f} to {row.high:.2f}), {row.status}"
        yield {"Data": "give_n", "Of": skill, "Result": result}


def speed(options: Any) -> Rows:
    """Seconds, beside the default fit, which learns the graph."""
    for ability, n in [("none", N), ("none", 10 * N), ("answers", N), ("answers", 10 * N)]:
        responses, students, _ = Setting(ability=ability, n_biased=4, n=n).draw(0)
        seconds, fit = timed(lambda: lg.fit(responses, Q), 3 if n == N else 1)  # noqa: B023
        row = {"True ability": ability, "Students": n, "Default fit": seconds}
        for job, columns in [
            (lg.compare_groups, students["group"]),
            (lg.covariate_effects, students[["group", "age"]]),
            (lg.dif, students["group"]),
        ]:
            row[job.__name__] = timed(lambda: job(fit, columns), 3 if n == N else 1)[0]  # noqa: B023
        yield row


if __name__ == "__main__":
    main(__doc__, 100, coverage, classes, bias, halves, real, speed)
