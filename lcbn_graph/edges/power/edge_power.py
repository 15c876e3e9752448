"""`edge_power`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf, nan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data import arguments
from lcbn_graph.data.arguments import Seed, check_count, check_jobs, check_level, check_seed
from lcbn_graph.data.labels import Floats, Label, plain
from lcbn_graph.edges.neighbourhoods import neighbourhood
from lcbn_graph.edges.power.booklets import Booklets
from lcbn_graph.edges.power.forecast import Forecast, Forecaster, weaker_end
from lcbn_graph.edges.power.skills import SkillGains
from lcbn_graph.edges.profile import Edge
from lcbn_graph.edges.testability import untestable_edges
from lcbn_graph.em.sandwich import normal_quantile
from lcbn_graph.em.workers import Progress, one_blas_thread, run_all, silent
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.baselines import RULE
from lcbn_graph.fitting.result import Fit, as_model, workings_of
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.levels import first_levels
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.gates import as_gated
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.leaky import Leaky
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import off_bounds
from lcbn_graph.thresholds import LEVEL, MAX_LEAK


def _positions(pairs: Any, dag: Dag, what: str) -> list[Edge]:
    known = dict(zip(dag.pairs(), dag.edge_list(), strict=True))
    if isinstance(pairs, str) or not isinstance(pairs, Iterable):
        raise InputError(f"{what} must hold pairs of a prerequisite and its dependent.")
    pairs = [plain(tuple(pair) if isinstance(pair, list) else pair) for pair in pairs]
    for pair in pairs:
        if pair not in known:
            raise InputError(
                f"{what} names {pair!r}, which is not an edge of the model. Give each as "
                "(prerequisite, dependent), and leave out those that other edges imply."
            )
    return [known[pair] for pair in dict.fromkeys(pairs)]


def _leaks(params: Parameters) -> Floats:
    return params.structure.leak_matrix(params.structure_values)


def _with_leaks(params: Parameters, leak: Any) -> Parameters:
    dag = params.structure.dag
    leaks = _leaks(params)
    if not (params.structure.gated and params.structure.hierarchical):
        raise InputError(
            f"The {params.structure.kind} structure has no leaks. Leave leak out, or use a "
            "conjunctive model."
        )
    stated = dict(leak.items()) if isinstance(leak, Mapping | pd.Series) else None
    by_edge = dict.fromkeys(dag.pairs(), leak) if stated is None else stated
    for edge, value in zip(_positions(by_edge, dag, "leak"), by_edge.values(), strict=True):
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
            raise InputError(f"A leak must be a number from 0 to 1, not {value!r}.")
        leaks[edge] = value
    structure = Leaky(dag, leaks == 0)
    values = structure.values_from(params.structure_values[: len(dag)], leaks)
    return replace(params, structure=structure, structure_values=values)


def _truth_of(fit: Fit) -> Parameters:
    """The fit's graph with any leaks that it has, and with an ability on skills and answers."""
    baselines = workings_of(fit).baselines.pilot
    strict = baselines.with_ability
    structure = baselines.params.structure
    if strict.params.structure.leaky or not structure.leaky:
        return strict.params
    t = strict.params.structure_values
    values = off_bounds(as_gated(structure).with_t(baselines.params.structure_values, t))
    start = strict.point._replace(structure=values)
    return baselines.fitter.freed().fit_with_enough_nodes(structure, start, RULE).params


def _settled_by_design(
    truth: Parameters, design: Booklets, edges: list[Edge], max_leak: float
) -> dict[Edge, Forecast]:
    """The edges that no number of students could support."""
    dag = truth.structure.dag
    seen = design.seen
    constraints = design.settings.constraints
    found = {}
    hidden = untestable_edges(truth.measurement, dag, seen.together)
    skill = first_levels(dag.labels)
    leaks = _leaks(truth)
    for a, b in edges:
        if skill[a] == skill[b]:
            reason = "It joins two levels of one skill, so it is assumed and never tested."
            found[a, b] = Forecast(nan, nan, None, reason, nan)
        elif constraints and constraints.required[a, b]:
            reason = "The fit required it, so it is assumed and never supported."
            found[a, b] = Forecast(nan, nan, None, reason, nan)
        elif hidden[a, b]:
            reason = (
                "No number of students would do: nobody is given items that could show "
                f"{dag.labels[b]} without {dag.labels[a]}."
            )
            end = weaker_end(truth, seen.exposure, (a, b))
            found[a, b] = Forecast(inf, 0.0, dag.labels[end], reason)
        elif leaks[a, b] >= max_leak:
            reason = (
                f"No number of students would do: its leak of {leaks[a, b]:.2g} is not under "
                f"{max_leak:g}, so it is too weak to count as a prerequisite."
            )
            found[a, b] = Forecast(inf, 0.0, None, reason)
    return found


def edge_power(
    model: LCBN | Fit,
    power: float = 0.8,
    n: int | None = None,
    *,
    leak: float | Mapping[tuple[Label, Label], float] | pd.Series | None = None,
    booklets: arguments.Booklets | None = None,
    edges: Iterable[tuple[Label, Label]] | None = None,
    max_leak: float = MAX_LEAK,
    level: float = LEVEL,
    replications: int = 16,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Find how many students it takes for `lg.edge_evidence` to support each edge of a model.

    The model is taken as the truth, with its ability and its leaks, and its hierarchy as given to
    the fit. The fits of `lg.edge_evidence` are made on simulated samples of about the size in
    question, and the power follows from the mean and the spread of their likelihood ratios.

    Parameters
    ----------
    model
        An assumed or a fitted model. A `Fit` stands for its graph refitted with an ability on
        skills and answers, as `lg.edge_evidence` does, and with any leaks that it has. Its
        students' booklets, gaps and design effect are kept, and so are its options.
    power
        The wanted probability that an edge is supported.
    n
        A number of students to give the power for, instead.
    leak
        Leaks to assume in place of the model's: one for all edges, or some by
        (prerequisite, dependent).
    booklets
        Which items are shown together, as in `identifiability.check`. Students take them in turn.
    edges
        The (prerequisite, dependent) pairs to work out. By default, all.
    max_leak, level
        As in `lg.edge_evidence`.
    replications
        Simulated samples for each edge. With 16, the power is right to about 0.07 and the students
        to about a quarter. Four times as many halve both. With few items a skill, the power may
        hardly grow with the students, and their number is then right only to a factor of two.
    seed
        For the samples.
    n_jobs
        Workers. They do not change the result.
    progress
        Called with a stage's name, its steps done, and its steps in all.

    Returns
    -------
    DataFrame
        By (``prerequisite``, ``dependent``):

        ``students``
            `n`, or else the number needed, to two digits; infinite if no number would do, or none
            up to the 20,000 that `lg.edge_evidence` weighs an edge on;
        ``power``, ``power_se``
            the probability that the edge is supported with that many, and its simulation error;
        ``add_items_on``
            the end that is measured worse, where an item on that skill alone would help most;
        ``reason``
            what is hardest to show, or why no number would do.

        An edge between two levels of a skill, or one that the fit required, is assumed and has NaN.

    Raises
    ------
    InputError
        If the model's edges are not prerequisites, or an option is out of range.

    References
    ----------
    Vuong, Q. H. (1989). Likelihood ratio tests for model selection and non-nested hypotheses.
    Econometrica, 57, 307-333.

    Examples
    --------
    >>> import networkx as nx
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 5, columns=["add", "multiply"])
    >>> model = LCBN.dina(nx.DiGraph([("add", "multiply")]), q, t=0.6)
    >>> bool(edge_power(model, n=2000).loc[("add", "multiply"), "power"] > 0.95)
    True
    """
    for name, value in (("power", power), ("max_leak", max_leak), ("level", level)):
        check_level(value, name)
    n = None if n is None else check_count(n, "n", 2)
    seed = check_seed(seed)
    n_jobs = check_jobs(n_jobs)
    truth = parameters_of(as_model(model))
    check_count(replications, "replications", 2)
    refuse_rules(truth.structure.dag.ruled, "The power of an edge")
    if not truth.structure.hierarchical:
        raise InputError(
            f"The edges of the {truth.structure.kind} structure are not prerequisites, so they "
            "have no power. Use the conjunctive, leaky or unstructured one."
        )
    if isinstance(model, Fit):
        with one_blas_thread():
            truth = _truth_of(model)
    truth = (truth if truth.measurement.rests_on_ties else truth.freed()).in_label_order()
    truth = truth if leak is None else _with_leaks(truth, leak)
    dag = truth.structure.dag
    design = Booklets.of(model, booklets, truth.measurement.items)
    wanted = _positions(dag.pairs() if edges is None else edges, dag, "edges")
    found = _settled_by_design(truth, design, wanted, max_leak)
    groups: dict[tuple[int, ...], list[Edge]] = {}
    for edge in wanted:
        if edge not in found:
            groups.setdefault(neighbourhood(truth, edge), []).append(edge)
    if groups:
        with one_blas_thread():
            gains = SkillGains.of(truth, design, np.random.default_rng(seed))
        z = normal_quantile(1 - level)
        forecaster = Forecaster(truth, design, gains, power, n, max_leak, z, replications, seed)
        results = run_all(
            forecaster, groups.items(), n_jobs, progress or silent, "Working out the power"
        )
        for group, forecasts in zip(groups.values(), results, strict=True):
            found |= zip(group, forecasts, strict=True)
    rows = [found[edge] for edge in wanted]
    index = dag.edge_index(wanted)
    columns = {
        "students": np.array([n or row.students for row in rows], dtype=float),
        "power": np.array([row.power for row in rows], dtype=float),
        "power_se": np.array([row.power_se for row in rows], dtype=float),
        "add_items_on": pd.Series([row.add_items_on for row in rows], index, dtype=object),
        "reason": [row.reason for row in rows],
    }
    return pd.DataFrame(columns, index)
