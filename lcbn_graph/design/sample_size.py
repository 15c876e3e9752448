"""How many students a design needs, by simulation."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.answers import check_answers
from lcbn_graph.data.arguments import (
    Booklets,
    Measurements,
    Numbers,
    PartialCredit,
    Seed,
    Table,
    check_count,
    check_jobs,
    check_seed,
)
from lcbn_graph.data.binary import MISSING, nothing_known
from lcbn_graph.data.booklets import check_booklets
from lcbn_graph.data.labels import Bools, label_index, label_order
from lcbn_graph.data.steps import Steps
from lcbn_graph.em.sample import with_same_gaps
from lcbn_graph.em.workers import Progress, run_all, seeds, silent
from lcbn_graph.errors import Finding, InputError, PrecisionWarning
from lcbn_graph.fitting.knowledge import check_constraints
from lcbn_graph.fitting.pipeline import fit_problem
from lcbn_graph.fitting.problem import Problem
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.fitting.undetermined import NOT_IDENTIFIABLE, OPEN_PARAMETERS, UNDECIDED
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.qmatrix import check_q, dense_rows
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.model.averages import average_extremes, average_t
from lcbn_graph.model.core import credit_of, parameters_of
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters

OF_HIERARCHY = ["recovery", "recovery_se"]
OF_PARAMETERS = ["rmse_t", "rmse_items", "skill_accuracy", "pattern_accuracy"]


def _unfounded(model: LCBN, booklets: Booklets | None, seed: int) -> list[str]:
    """Warn unless the design is identifiable, and name the columns that would mislead. The fits
    start with all items alike, so they would settle on an assumed truth that no data shows."""
    import identifiability  # It imports this package.
    from identifiability.conditions import theorems

    report = identifiability.check(model, booklets=booklets, seed=seed)
    if report.verdict in theorems.ALL_CLEAR:
        return []
    if report.verdict != theorems.NOT_IDENTIFIABLE and not report.undetermined_skills:
        text = f"The design is not known to be identifiable. {report.reason}"
        Finding(UNDECIDED, text, PrecisionWarning).warn(3)
        return []
    if model.ability != "none" and report.undetermined and not report.undetermined_skills:
        text = f"The design is not identifiable. {report.reason}"
        Finding(OPEN_PARAMETERS, text, PrecisionWarning).warn(3)
        return OF_HIERARCHY * bool(report.undecidable_relations or report.swappable)
    blank = OF_HIERARCHY + OF_PARAMETERS * (report.given_hierarchy not in theorems.ALL_CLEAR)
    text = (
        f"The design is not identifiable, so no number of students will do. {report.reason} "
        "The figures that would mislead are left blank. identifiability.repair shows what to add."
    )
    Finding(NOT_IDENTIFIABLE, text, PrecisionWarning, tuple(report.undetermined_skills)).warn(3)
    return blank


def _same_hierarchy(measurement: Measurement, first: Bools, second: Bools) -> bool:
    """Under DINA, hierarchies that densify Q alike are one model, so either counts."""
    if set(measurement.kinds) == {"dina"}:
        first, second = (dense_rows(measurement.needs, reach) for reach in (first, second))
    return np.array_equal(first, second)


def _replicate(
    truth: Parameters, forms: Bools, steps: Steps | None, task: tuple[int, int]
) -> list[Any]:
    n, seed = task
    rng = np.random.default_rng(seed)
    measurement = truth.measurement
    patterns, drawn = truth.sample(n, rng)
    codes = with_same_gaps(drawn, np.where(forms, 1, MISSING)[np.arange(n) % len(forms)], steps)
    # The learner breaks ties on labels, so it gets labels that say nothing of the true order.
    labels = label_index(rng.permutation(len(measurement.attributes)).tolist())
    blind = Measurement(
        measurement.q.set_axis(labels, axis=1), measurement.kinds, measurement.shared
    )
    answers = check_answers(np.where(codes == MISSING, np.nan, codes), measurement.items)
    levels = check_constraints(None, None, None, measurement.attributes).take(label_order(labels))
    settings = Settings(
        truth.structure.kind, method="search", ability="auto", constraints=levels or None
    )
    problem = Problem(answers, blind, Dag.empty(list(labels)), settings)
    fitted = parameters_of(fit_problem(problem).model)
    nothing = nothing_known(*patterns.shape)
    right = fitted.engine(codes).best(codes, nothing) == patterns
    ends = [np.array(average_extremes(params)) for params in (fitted, truth)]
    return [
        _same_hierarchy(measurement, fitted.structure.dag.reach, truth.structure.dag.reach),
        np.mean((average_t(fitted) - average_t(truth)) ** 2),
        np.mean((ends[0] - ends[1]) ** 2),
        right.mean(),
        right.all(axis=1).mean(),
    ]


def sample_size_study(
    q: Table,
    g: nx.DiGraph,
    sizes: Iterable[int] = (250, 500, 1000, 2000),
    *,
    t: float | Numbers = 0.7,
    slip: float | Numbers = 0.2,
    guess: float | Numbers = 0.2,
    measurement: Measurements = "dina",
    booklets: Booklets | None = None,
    replications: int = 50,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
    partial_credit: PartialCredit = None,
    points: float | Numbers | None = None,
    skill_slopes: float | Numbers | None = None,
    item_slopes: float | Numbers | None = None,
    leak: float | Numbers | None = None,
) -> pd.DataFrame:
    """Simulate a design under assumed item quality, learning the hierarchy each time.

    Parameters
    ----------
    q
        The Q-matrix: items by skills.
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.
    sizes
        The numbers of students to try.
    t, slip, guess, measurement, partial_credit, points, skill_slopes, item_slopes, leak
        The assumed model, as in `LCBN.build`.
    booklets
        Lists of the items that are shown together. Students take them in turn.
    replications
        Simulated samples for each size.
    seed, n_jobs, progress
        As in `fit`.

    Returns
    -------
    DataFrame
        By sample size ``n``: ``recovery``, the probability of learning the exact hierarchy (under
        DINA, apart from edges that the design cannot test), and its ``recovery_se``; ``rmse_t``;
        ``rmse_items``, over slips and guesses; ``skill_accuracy`` and ``pattern_accuracy`` of the
        students' most likely patterns. If the design is not identifiable, the figures that
        would mislead are NaN.

    Raises
    ------
    InputError
        If the design or an assumed value cannot be used.

    Warns
    -----
    PrecisionWarning
        Unless `identifiability.check` finds the assumed model identifiable.

    Examples
    --------
    >>> q, g = [[1, 0], [0, 1]] * 4, nx.DiGraph([(0, 1)])
    >>> lg.sample_size_study(q, g, [500], replications=2)["recovery"].to_dict()
    {500: 1.0}
    """
    model = LCBN.build(
        g,
        q,
        t,
        slip,
        guess,
        measurement=measurement,
        partial_credit=partial_credit,
        points=points,
        skill_slopes=skill_slopes,
        item_slopes=item_slopes,
        leak=leak,
    )
    check_q(model.q)
    truth = parameters_of(model).in_label_order()
    credit = credit_of(model)
    refuse_rules(truth.structure.dag.ruled, "A study of sample sizes")
    items = truth.measurement.items
    forms = np.ones((1, len(items)), dtype=bool)
    if booklets is not None:
        forms = np.unique(list(check_booklets(booklets, items, credit).values()), axis=0)
    counts = sorted(
        {
            check_count(n, "A sample size", 2)
            for n in (sizes if isinstance(sizes, Iterable) else [sizes])
        }
    )
    if not counts:
        raise InputError("sizes is empty. Give at least one sample size.")
    replications = check_count(replications, "replications")
    seed = check_seed(seed)
    index = pd.Index(counts, name="n")
    workers = check_jobs(n_jobs)
    blank = _unfounded(model, booklets, seed)
    if blank == OF_HIERARCHY + OF_PARAMETERS:
        return pd.DataFrame(np.nan, index, blank)
    tasks = [(n, run_seed) for n in counts for run_seed in seeds(seed, replications, stream=n)]
    runs = run_all(
        partial(_replicate, truth, forms, credit.steps(items) if credit else None),
        tasks,
        workers,
        progress or silent,
        "Simulating",
    )
    recovery, t_error, item_error, skill, pattern = (
        np.reshape(runs, (len(counts), -1, 5)).mean(axis=1).T
    )
    smoothed = (recovery * replications + 1) / (replications + 2)
    table = pd.DataFrame(
        {
            "recovery": recovery,
            "recovery_se": np.sqrt(smoothed * (1 - smoothed) / replications),
            "rmse_t": np.sqrt(t_error),
            "rmse_items": np.sqrt(item_error),
            "skill_accuracy": skill,
            "pattern_accuracy": pattern,
        },
        index,
    )
    table[blank] = np.nan
    return table
