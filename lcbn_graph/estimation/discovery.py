"""`discover`: skills, Q and a hierarchy from responses alone."""

from dataclasses import replace
from math import log
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.errors import (
    ConvergenceWarning,
    InputError,
    NoStructureError,
)
from lcbn_graph.estimation.classes import latent_classes, read_gamma, read_skills
from lcbn_graph.estimation.doubts import CLEAR_BIC, continuum_doubts, rival_doubts
from lcbn_graph.estimation.em import Problem
from lcbn_graph.estimation.fitting import announce, fit_answers
from lcbn_graph.estimation.growth import MOST_PATTERNS, Growth, Sketch, State
from lcbn_graph.estimation.learning import FIRST_LOOK
from lcbn_graph.estimation.result import Fit, Settings
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.estimation.workers import Progress, one_blas_thread, silent
from lcbn_graph.graph.binary import as_frame
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.generators import check_count
from lcbn_graph.graph.labels import Bools, label_index, label_order
from lcbn_graph.graph.qmatrix import sparse_rows
from lcbn_graph.model.answers import check_answers
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.rules import rule_named

MOST_SKILLS = 12

_NAMES = (
    "Discovered skills are latent classes put in order. Their names are arbitrary: read each "
    "skill's items before giving it a meaning."
)
_EQUIVALENCE = (
    "Under DINA, Q is identified only up to equivalence under the hierarchy. This Q is the "
    "sparsified form: a row lists no prerequisite of its own skills, though the item needs them "
    "too. An edge a -> b says that every item that needs b also needs a."
)


def _check_structure(sample: Sample, one_skill: State, worth: float) -> None:
    """Refuse to go on unless two classes clearly beat independent items."""
    right, wrong = sample.weights @ (sample.codes == 1), sample.weights @ (sample.codes == 0)
    counts = np.array([right, wrong])
    independent = (
        counts * np.log(np.maximum(counts, 1e-300) / np.maximum(right + wrong, 1e-300))
    ).sum()
    gain = 2 * worth * (one_skill.estimate.log_likelihood - independent)
    if gain - (len(right) + 1) * log(sample.size) < CLEAR_BIC:
        raise NoStructureError(
            "These responses show no class structure: two latent classes fit them no better, by "
            "BIC, than independent items do. There are no skills to report. More students or "
            "more discriminating items might show some."
        )


def _sketch(needs: Bools) -> Sketch:
    """The hierarchy that a densified Q implies, with the Q sparsified."""
    size = needs.shape[1]
    dense = Sketch(needs, np.zeros((size, size), dtype=bool), np.full(size, 0.6)).canonical(True)
    return replace(dense, needs=sparse_rows(dense.needs, dense.reach))


def _search(
    sample: Sample, kind: str, size: int | None, worth: float, seed: int, progress: Progress
) -> tuple[State, bool]:
    """Return the best model found, and whether a limit stood in the way of a better one."""
    growth, n_items = Growth(sample, kind, progress), sample.codes.shape[1]
    first = growth.fit(_sketch(np.ones((n_items, 1), dtype=bool)), (0.3, 0.7))
    assert first is not None
    _check_structure(sample, first, worth)
    most = min(MOST_SKILLS, n_items, size + 1 if size else MOST_SKILLS)
    gammas = (read_gamma(*found) for found in latent_classes(sample, seed))
    sketches = (_sketch(read_skills(gamma, most)) for gamma in gammas)
    state = growth.climb(growth.best_of(first, sketches, first.score, greedy=False) or first, most)
    if size is None:
        return state, growth.hemmed_in or state.n_skills == MOST_SKILLS
    if (exact := growth.resized(state, size)) is None:
        raise InputError(
            f"The items cannot be made to tell {size} skills apart; the data suggests "
            f"{state.n_skills}. Ask for fewer, or leave the number open."
        )
    return exact, False


def discover(
    responses: Any,
    seed: int = 0,
    *,
    n_skills: int | None = None,
    measurement: str = "dina",
    weights: Any = None,
    progress: Progress | None = None,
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

    Raises
    ------
    NoStructureError
        If the responses show no latent classes.
    """
    kind = rule_named(measurement).kind
    if kind not in ("dina", "gdina"):
        raise InputError(f"discover takes the measurement dina or gdina, not {measurement!r}.")
    items = label_index(as_frame(responses, "The response table").columns)
    if len(items) < 3:
        raise InputError(f"Discovery needs at least three items, and there are {len(items)}.")
    if n_skills is not None and check_count(n_skills, "n_skills") > min(MOST_SKILLS, len(items)):
        raise InputError(
            f"n_skills is {n_skills}, but at most {min(MOST_SKILLS, len(items))} can be found."
        )
    answers, order = check_answers(responses, list(items), weights), label_order(list(items))
    if not answers.n_students:
        raise InputError("No student has both an answer and a weight above 0: nothing to fit.")
    sample = Sample(answers.codes[:, order], answers.weights).thinned(
        FIRST_LOOK, check_count(seed, "seed", 0)
    )
    with one_blas_thread():
        state, at_limit = _search(sample, kind, n_skills, answers.worth, seed, progress or silent)
        problem = Problem(sample, state.estimate.parts.measurement)
        doubts, notes = rival_doubts(problem, state.estimate, answers.worth)
        doubts[:0] = continuum_doubts(sample, state.estimate, answers.worth)

    sketch, parts = state.sketch, state.estimate.parts
    rates = state.estimate.counts.patterns @ parts.structure.patterns
    skills = np.lexsort([-rates.round(3), sketch.reach.sum(axis=0)])
    needs = sparse_rows(sketch.needs, sketch.reach) if kind == "dina" else sketch.needs
    # A skill that only ever comes with its dependents would be left without a mark.
    needs = needs | (sketch.needs & (needs.sum(axis=0) == 0))
    labels = tuple(f"S{k + 1}" for k in range(len(skills)))
    q = pd.DataFrame(
        needs[np.argsort(order)][:, skills].astype(np.int64), items, label_index(labels)
    )
    found, dag = Measurement(q, kind), Dag(labels, sketch.reach[np.ix_(skills, skills)])
    low, high = np.clip(parts.measurement.extremes(parts.item_values), 0.02, 0.98)[
        :, np.argsort(order)
    ]
    result = fit_answers(answers, found, dag, Settings(seed=seed), start=found.spread(low, high))
    if at_limit:
        doubts.append(
            ConvergenceWarning(
                f"Discovery looks at no more than {MOST_SKILLS} skills and {MOST_PATTERNS} "
                "patterns, and met that limit. Split the test, or give a Q."
            )
        )
    return announce(
        replace(
            result,
            warnings=(*doubts, *result.warnings),
            notes=(_NAMES, *[_EQUIVALENCE] * (kind == "dina"), *notes),
            _settings=replace(result._settings, method="discovery"),
        )
    )
