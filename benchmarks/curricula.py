"""Hundreds of skills and sparse logs: recovery, accuracy, speed and memory without patterns.

All data is simulated, but for Junyi Academy's (Chang, Hsu and Chen, 2015; not for commercial use).
Name the `data` folder of the repository CSLiJT/HCD-code in the variable JUNYI to include it.
Times are CPU seconds of one core.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import _quietly, cpu, main, relations
from families import curriculum, draw_answers, draw_log, draw_q, draw_skills
from joblib import Parallel, delayed

import lcbn_graph as lg
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.diagnostics.validation import area_under_curve
from lcbn_graph.model.inference.choice import Workload
from lcbn_graph.model.inference.factor_graph import FactorGraph
from lcbn_graph.model.inference.propagation import Beliefs

Rows = Iterator[dict[str, Any]]
FAMILIES = "layers", "deep", "hubs"


def side_by_side(options: Any, *jobs: Callable[[int], Any], seeds: int = 1) -> list[Any]:
    """Run each job for each seed, sharing the cores."""
    runs = (delayed(_quietly)(job, seed) for job in jobs for seed in range(seeds))
    return Parallel(options.jobs, batch_size=1)(runs)


def study(family: str, size: int, n: int, ability: bool, seen: float, seed: int, spanning=0.0):
    """A graph, its students' skills, Q with four items a skill, and answers with r = 0.15."""
    g = curriculum(family, size, seed)
    skills = draw_skills(g, family, n, ability, seed)
    q = draw_q(list(skills), 4, spanning, seed)
    return g, skills, q, draw_answers(skills, q, seen, seed)


def overlap(found: set, true: set) -> dict[str, float]:
    both = len(found & true)
    return {"precision": both / max(len(found), 1), "recall": both / len(true)}


def _recover(family: str, size: int, ability: bool, seen: float, seed: int) -> dict[str, Any]:
    g, skills, q, responses = study(family, size, 5000, ability, seen, seed)
    seconds, fit = cpu(lambda: lg.fit(responses, q))
    row = {"family": family, "skills": size, "ability": ability, "seen": f"{seen:.0%}"}
    row |= overlap(relations(fit.hierarchy), relations(g))
    row |= {"ability kept": float(fit.model.ability != "none"), "seconds": seconds}
    if size == 100:
        row["claimed accuracy"] = lg.classification_accuracy(fit).skills.mean()
        row["real accuracy"] = (fit.model.classify(responses) == skills).to_numpy().mean()
    return row


def _recovery(options: Any, size: int, settings: list[tuple[bool, float]]) -> Rows:
    jobs = [
        partial(_recover, family, size, *setting) for family in FAMILIES for setting in settings
    ]
    runs = pd.DataFrame(side_by_side(options, *jobs, seeds=options.repeats()))
    means = runs.groupby(["family", "skills", "ability", "seen"], sort=False).mean()
    yield from means.reset_index().to_dict("records")


def hundred(options: Any) -> Rows:
    """Relations found by the default fit at 100 skills, N 5000; and accuracy by skill"""
    return _recovery(options, 100, [(True, 1.0), (False, 1.0), (True, 0.4)])


def five_hundred(options: Any) -> Rows:
    """The same at 500 skills"""
    return _recovery(options, 500, [(True, 1.0)])


def _agree(family: str, size: int, ability: bool, spanning: float, seed: int) -> dict[str, Any]:
    g, _, q, responses = study(family, size, 1000, ability, 0.7, seed, spanning)
    kind = "skills" if ability else "none"
    table, messages = (
        lg.fit(responses, q, g, ability=kind, engine=e) for e in ("table", "messages")
    )
    codes = table._workings.answers.codes
    nothing = np.full((len(responses), size), -1, np.int8)
    expected = table.model._parameters.table.marginals(codes, nothing)
    gaps = {}
    engine = messages.model._parameters.message_engine(Workload.of(codes))
    for name in ("messages", "belief propagation, if forced"):
        gaps[name] = f"{np.abs(engine.marginals(codes, nothing) - expected).mean():.5f}"
        engine.cliques = None
        engine.exact = False
    row = {
        "family": family,
        "skills": size,
        "ability": ability,
        "two-skill items": f"{spanning:.0%}",
    }
    return row | {"exact": messages.exact} | gaps


def agreement(options: Any) -> Rows:
    """Mean gap in mastery between a fit by the table and one by messages; N 1000, 70% seen"""
    sizes = {"layers": 14, "deep": 20, "hubs": 13, "dense": 12}
    kinds = (False, 0.0), (True, 0.0), (True, 0.5)
    yield from side_by_side(
        options, *(partial(_agree, *s, *k) for s in sizes.items() for k in kinds)
    )


def _race(size: int, learn: bool, engine: str, seed: int) -> dict[str, Any]:
    # The first of these graphs whose patterns the table can still take.
    limit = 2**15 if learn else 2**25 // (4 * size)
    while lg.count_patterns(curriculum("layers", size, seed)) > limit:
        seed += 1
    g, _, q, responses = study("layers", size, 3000, False, 1.0, seed)
    seconds, fit = cpu(lambda: lg.fit(responses, q, None if learn else g, engine=engine))
    exact = relations(fit.hierarchy) == relations(g)
    return {"seconds": seconds, "exact": exact, "patterns": lg.count_patterns(g)}


def speed(options: Any) -> Rows:
    """The whole of `lg.fit` by the table and by the default engine; five layers, N 3000"""
    tasks = {"Learning 20 skills": (20, True), "Fitting a given graph of 30": (30, False)}
    jobs = [partial(_race, *task, e) for task in tasks.values() for e in ("table", "auto")]
    runs = side_by_side(options, *jobs)
    for name, table, messages in zip(tasks, runs[::2], runs[1::2], strict=True):
        row = {"job": name, "patterns": table["patterns"]}
        row |= {"table": table["seconds"], "messages": messages["seconds"]}
        row["times faster"] = round(table["seconds"] / messages["seconds"])
        yield row | {"same, true graph": table["exact"] and messages["exact"]}


def _sweep(n: int = 4000, each: int = 4, parents: int = 2) -> tuple[float, Beliefs]:
    """Seconds to take in the answers and pass every message once, on 100 skills in five layers."""
    rng = np.random.default_rng(0)
    g = nx.empty_graph(100, nx.DiGraph)
    for k in range(20, 100):
        g.add_edges_from((k // 20 * 20 - 20 + int(a), k) for a in rng.choice(20, parents, False))
    params = lg.LCBN.dina(g, draw_q(list(g), each, 0, 0), t=0.95)._parameters
    plan = FactorGraph(params.structure, params.measurement)
    probs = plan.probs(params.structure_values, params.item_values, None)
    sparse = SparseCodes.from_dense(params.sample(n, rng)[1])
    rows = plan.chunks(sparse.lengths, None, probs, False, False)
    chunks = [Beliefs(plan.structure, plan.sites(sparse.rows(chunk)), np.float32) for chunk in rows]

    def sweep() -> None:
        for beliefs in chunks:
            beliefs.load(probs)
            beliefs.sweep()

    return min(cpu(sweep)[0] for _ in range(5)), chunks[0]


def _bare(beliefs: Beliefs) -> float:
    """The arithmetic that such a sweep cannot do without, on arrays that are ready and in cache.

    That is two sparse products for the answers; and in each direction, for each edge and each
    skill, an exponential or a logarithm, a division, a product and two sums.
    """
    answers = beliefs.items[0].sites.answers
    logs = np.ones(answers.shape[1], np.float32)
    a, b = np.ones((2, 2**14), np.float32)
    cells = beliefs.log_odds.size + sum(messages.size for messages in beliefs.up)

    def work() -> None:
        for step in (np.exp, np.log):
            answers @ logs
            for _ in range(cells // len(a)):
                for operation in (np.divide, np.multiply, np.add, np.subtract):
                    operation(a, a, out=b)
                step(a, out=b)

    return min(cpu(work)[0] for _ in range(5))


def sweep(options: Any) -> Rows:
    """A sweep of belief propagation: 100 skills, 4000 students, 400 answers each, 160 edges"""
    base, beliefs = _sweep()
    cases = {
        "as above": base,
        "ten times the students": _sweep(n=40_000)[0],
        "ten times the answers": _sweep(each=40)[0],
        "ten times the edges": _sweep(parents=20)[0],
        "the bare array operations": _bare(beliefs),
    }
    for name, seconds in cases.items():
        yield {"case": name, "milliseconds": round(1000 * seconds, 1), "ratio": seconds / base}


def _large_log(seed: int) -> dict[str, Any]:
    g = curriculum("layers", 200, seed)
    skills = draw_skills(g, "layers", 100_000, True, seed)
    q = draw_q(list(skills), 50, 0, seed)
    with tempfile.TemporaryDirectory() as folder:
        draw_log(skills, q, 50, seed).to_csv(f"{folder}/log.csv", index=False)
        responses = lg.read_responses(f"{folder}/log.csv", q, sparse=True)
    seconds, fit = cpu(partial(lg.fit, responses, q))
    found = overlap(relations(fit.hierarchy), relations(g))
    return {
        "job": "`lg.fit`: 100,000 students, 10,000 items, 200 skills, 5 million answers",
        "seconds": round(seconds),
        "result": ", ".join(f"{name} {share:.3f}" for name, share in found.items()),
    }


def _junyi(folder: Path, seed: int) -> list[dict[str, Any]]:
    """Each exercise is one skill. The split into four fifths and one is the repository's own."""
    train, test = (pd.read_csv(folder / f"{part}_0.8_0.2.csv") for part in ("train", "test"))
    q = pd.DataFrame(np.loadtxt(folder / "Q_matrix.txt").astype(int))
    published = nx.DiGraph(pd.read_csv(folder / "hier.csv").to_numpy().tolist())
    first = train.drop_duplicates(["user_id", "exer_id"])
    wide = first.pivot(index="user_id", columns="exer_id", values="score").reindex(columns=q.index)
    responses = wide.astype(pd.SparseDtype(float, np.nan))
    rows = []

    def add(name: str, seconds: float, model: lg.LCBN) -> None:
        probs = model.predict(responses, test[["user_id", "exer_id"]])["probability"].to_numpy()
        auc = area_under_curve(probs, test["score"].to_numpy() > 0, np.ones(len(test)))
        rows.append(
            {"job": f"Junyi, {name}", "seconds": round(seconds), "result": f"AUC {auc:.4f}"}
        )

    for name, g in (("its own graph", published), ("graph learned", None)):
        seconds, fit = cpu(partial(lg.fit, responses, q, g, ability="answers", seed=seed))
        add(name, seconds, fit.model)
        doubted = any(isinstance(warning, lg.HierarchyWarning) for warning in fit.warnings)
        rows[-1]["result"] += f"; exact {fit.exact}; warns of one ability {doubted}"
    two_pl = fit._workings.baselines.pilot.two_pl.params
    add("2PL", 0, lg.LCBN(two_pl))
    rows[-1]["seconds"] = ""
    ease = wide.mean().set_axis(q.to_numpy().argmax(axis=1)).dropna()
    found = relations(fit.hierarchy)
    theirs = relations(published)
    by_ease = {(a, b) for a in ease.index for b in ease.index[ease < ease[a]]}
    for name, pairs in (("learned", found), ("by difficulty", by_ease)):
        agree = len(pairs & theirs)
        against = len({(b, a) for a, b in pairs} & theirs)
        text = (
            f"{len(pairs):,} relations; {agree:,} are Junyi's and {against:,} reverse one of its "
        )
        share = len(pairs & by_ease) / max(len(pairs), 1)
        text += f"{len(theirs):,}; {share:.0%} run from easy to hard"
        rows.append({"job": f"Junyi, order {name}", "seconds": "", "result": text})
    return rows


def logs(options: Any) -> Rows:
    """Sparse logs; Junyi's with ability on answers"""
    real = [partial(_junyi, Path(os.environ["JUNYI"]))] if "JUNYI" in os.environ else []
    large, *others = side_by_side(options, _large_log, *real)
    yield large
    yield from others[0] if others else ()


if __name__ == "__main__":
    main(__doc__, 1, hundred, five_hundred, agreement, speed, sweep, logs)
