"""`discover`: skills, Q and a hierarchy from responses alone."""

from collections.abc import Iterator
from dataclasses import replace
from math import log
from typing import Literal

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Numbers, PartialCredit, Seed, Table, check_count, check_seed
from lcbn_graph.data.binary import as_frame
from lcbn_graph.data.credit import STEPS, check_rule
from lcbn_graph.data.labels import Bools, label_index, label_order
from lcbn_graph.discovery.latent_classes import latent_classes, read_gamma, read_skills
from lcbn_graph.discovery.skill_search import (
    MOST_PATTERNS,
    CandidateDesign,
    FittedDesign,
    SkillSearch,
)
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.workers import Progress, one_blas_thread, silent
from lcbn_graph.errors import (
    ConvergenceWarning,
    Finding,
    InputError,
    NoStructureError,
    OneAbilityWarning,
)
from lcbn_graph.fitting.baseline_findings import against_correlation
from lcbn_graph.fitting.baselines import TWO_PL, Baselines
from lcbn_graph.fitting.pipeline import fit_problem
from lcbn_graph.fitting.problem import Problem, prepare
from lcbn_graph.fitting.refit import announce
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.fitting.settings import DISCOVERY, Settings
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.qmatrix import sparse_rows
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.item_models import item_model_named
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import TINY, off_bounds
from lcbn_graph.search.hierarchy import SUBSAMPLE
from lcbn_graph.thresholds import CLEAR_BIC

MOST_SKILLS = 12
"""The latent classes that a usual sample shows cannot tell more skills apart."""
ONE_SKILL_START = 0.3, 0.7
"""Items start close together, since one skill stands in for all."""
FIRST_T = 0.6
"""Keeps students in every class of a hierarchy a few layers deep."""

_NAMES = Finding(
    "discovered_skills",
    "Discovered skills are latent classes put in order. Their names are arbitrary: read each "
    "skill's items before giving it a meaning.",
)
_EQUIVALENCE = Finding(
    "discovered_q",
    "Under DINA, Q is identified only up to equivalence under the hierarchy. This Q is the "
    "sparsified form: a row lists no prerequisite of its own skills, though the item needs them "
    "too. An edge a -> b says that every item that needs b also needs a.",
)


def _check_structure(sample: Sample, one_skill: FittedDesign) -> None:
    """Refuse to go on unless two classes clearly beat independent items."""
    right = sample.weights @ (sample.codes == 1)
    wrong = sample.weights @ (sample.codes == 0)
    counts = np.array([right, wrong])
    independent = (
        counts * np.log(np.maximum(counts, TINY) / np.maximum(right + wrong, TINY))
    ).sum()
    gain = 2 / sample.design_effect * (one_skill.estimate.log_likelihood - independent)
    if gain - (len(right) + 1) * log(sample.size) < CLEAR_BIC:
        raise NoStructureError(
            "These responses show no class structure: two latent classes fit them no better, by "
            "BIC, than independent items do. There are no skills to report. More students or "
            "more discriminating items might show some."
        )


def _continuum_warnings(baselines: Baselines) -> Iterator[Finding]:
    """Discovered skills are free to slice an ability, so they must beat it outright."""
    if lead := baselines.screened_lead(TWO_PL):
        yield Finding(
            "discovered_slices",
            f"One continuous ability (the two-parameter logistic model) beats the discovered "
            f"skills by {lead:.0f} in BIC. They are probably slices of that ability, not separate "
            "skills. Do not teach or report by them.",
            OneAbilityWarning,
        )


def _design(needs: Bools) -> CandidateDesign:
    """The hierarchy that a densified Q implies, with the Q sparsified."""
    size = needs.shape[1]
    dense = CandidateDesign(
        needs, np.zeros((size, size), dtype=bool), np.full(size, FIRST_T)
    ).canonical(True)
    return replace(dense, needs=sparse_rows(dense.needs, dense.reach))


def _search(
    sample: Sample, kind: str, size: int | None, seed: int, progress: Progress
) -> tuple[FittedDesign, bool]:
    """Return the best model found, and whether a limit stood in the way of a better one."""
    search = SkillSearch(sample, kind, progress)
    n_items = sample.codes.shape[1]
    first = search.fit(_design(np.ones((n_items, 1), dtype=bool)), ONE_SKILL_START)
    assert first is not None
    _check_structure(sample, first)
    most = min(MOST_SKILLS, n_items, size + 1 if size else MOST_SKILLS)
    gammas = (read_gamma(*found) for found in latent_classes(sample, seed))
    designs = (_design(read_skills(gamma, most)) for gamma in gammas)
    state = search.climb(search.best_of(first, designs, first.score, greedy=False) or first, most)
    if size is None:
        return state, search.at_size_limit or state.n_skills == MOST_SKILLS
    if (exact := search.resized(state, size)) is None:
        raise InputError(
            f"The items cannot be made to tell {size} skills apart; the data suggests "
            f"{state.n_skills}. Ask for fewer, or leave the number open."
        )
    return exact, False


def discover(
    responses: Table,
    seed: Seed = 0,
    *,
    n_skills: int | None = None,
    measurement: Literal["dina", "gdina"] = "dina",
    weights: Numbers | None = None,
    progress: Progress | None = None,
    partial_credit: PartialCredit = None,
    points: float | Numbers | None = None,
) -> Fit:
    """Find the skills, Q and the hierarchy from responses alone, and fit the LCBN.

    Skills are named ``S1``, ``S2`` and so on, prerequisites first. Q is ``fit.model.q``.

    Parameters
    ----------
    responses, weights, progress
        As in `fit`.
    seed
        For the starts of the latent classes, and the students looked at if there are over 20,000.
    n_skills
        The number of skills, if it is known.
    measurement
        "dina" or "gdina".
    partial_credit, points
        As in `fit`, but "steps" needs a Q.

    Returns
    -------
    Fit
        An ordinary fit. Its standard errors and edge evidence take the discovered Q as known.

    Raises
    ------
    NoStructureError
        If the responses show no latent classes.
    InputError
        If the responses cannot be used, or cannot tell `n_skills` skills apart.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> truth = lg.LCBN.dina(nx.DiGraph([(0, 1)]), [[1, 0], [0, 1]] * 4)
    >>> list(lg.discover(truth.simulate(1000).responses).hierarchy.edges)
    [('S1', 'S2')]
    """
    kind = item_model_named(measurement).kind
    seed = check_seed(seed)
    if kind not in ("dina", "gdina"):
        raise InputError(f"discover takes the measurement dina or gdina, not {measurement!r}.")
    items = label_index(as_frame(responses, "The response table").columns)
    if len(items) < 3:
        raise InputError(f"Discovery needs at least three items, and there are {len(items)}.")
    if n_skills is not None and check_count(n_skills, "n_skills") > min(MOST_SKILLS, len(items)):
        raise InputError(
            f"n_skills is {n_skills}, but at most {min(MOST_SKILLS, len(items))} can be found."
        )
    if check_rule(partial_credit) == STEPS:
        raise InputError("Steps need a Q. To discover one, use partial credit 'full' or a share.")
    one_skill = pd.DataFrame({"all": 1}, items)
    answers, _, _, settings, of_file = prepare(
        responses,
        one_skill,
        nx.DiGraph(),
        kind,
        Settings(method="search", seed=seed),
        weights=weights,
        partial_credit=partial_credit,
        points=points,
    )
    order = label_order(list(items))
    sample = Sample.of(answers).subsample(SUBSAMPLE, seed)
    with one_blas_thread():
        state, at_limit = _search(sample, kind, n_skills, seed, progress or silent)

    design = state.design
    params = state.estimate.params
    rates = state.estimate.pattern_counts @ params.structure.patterns
    skills = np.lexsort([-rates.round(3), design.reach.sum(axis=0)])
    needs = sparse_rows(design.needs, design.reach) if kind == "dina" else design.needs
    # A skill that only ever comes with its dependents would be left without a mark.
    needs = needs | (design.needs & (needs.sum(axis=0) == 0))
    labels = tuple(f"S{k + 1}" for k in range(len(skills)))
    q = pd.DataFrame(
        needs[np.argsort(order)][:, skills].astype(np.int64), items, label_index(labels)
    )
    found = Measurement(q, kind)
    dag = Dag(labels, design.reach[np.ix_(skills, skills)])
    low, high = off_bounds(np.array(params.measurement.extremes(params.item_values)))[
        :, np.argsort(order)
    ]
    structure = Conjunctive(dag)
    start = Parameters(structure, structure.start(), found, found.from_extremes(low, high))
    result = fit_problem(
        Problem(answers, found, dag, replace(settings, method=DISCOVERY), of_file),
        start=start,
        compare=True,
    )
    findings = [_NAMES, _EQUIVALENCE] if kind == "dina" else [_NAMES]
    with one_blas_thread():
        findings += _continuum_warnings(workings_of(result).baselines)
        findings += against_correlation(workings_of(result).baselines)
    if at_limit:
        text = (
            f"Discovery looks at no more than {MOST_SKILLS} skills and {MOST_PATTERNS} "
            "patterns, and met that limit. Split the test, or give a Q."
        )
        findings.append(Finding("discovered_at_limit", text, ConvergenceWarning))
    return announce(replace(result, findings=(*findings, *result.findings)))
