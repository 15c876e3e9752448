"""What a fit's students tell of its parameters, and the intervals of a query that follow."""

import numpy as np

from lcbn_graph.data.answers import Answers
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Floats
from lcbn_graph.data.sparse import SparseCodes, item_totals
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.sandwich import Sandwich, normal_quantile
from lcbn_graph.em.scores import student_scores
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import LimitError
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.queries import Student

MOST_PARAMETERS = 4000
"""The information matrix is decomposed, which takes seconds at this size."""
NO_INFORMATION = 1e-11
UNDETERMINED = 1e-4
CERTAIN = 1e-12
"""A probability this near to 0 or 1 follows from the graph or from what is known."""


def sandwich_of(fitter: EMFitter, params: Parameters, answers: Answers) -> Sandwich:
    """From the outer product of the students' scores."""
    if params.n_parameters > MOST_PARAMETERS:
        raise LimitError(
            f"Standard errors take at most {MOST_PARAMETERS:,} parameters, and this fit has "
            f"{params.n_parameters:,}. Use the conjunctive structure or simpler items."
        )
    sample = fitter.sample
    squares = Sample.of(answers, weights=answers.weights * answers.student_weights).weights
    # An item that never varies has scores that only repeat those of t, and would pass for a tie.
    varies = np.minimum(*item_totals(sample.stored, sample.weights)) > 0
    varies |= params.measurement.tied
    stored = sample.stored
    if isinstance(stored, SparseCodes):
        stored = stored.where(varies[stored.items])
    else:
        stored = np.where(varies, stored, MISSING)
    information, scatter = np.zeros((2, len(params.values), len(params.values)))
    weighted = not np.allclose(squares, sample.weights)
    with one_blas_thread():
        for rows, _, scores in student_scores(fitter, params, stored):
            information += (scores.T * sample.weights[rows]) @ scores
            if weighted:
                scatter += (scores.T * squares[rows]) @ scores
        spread = scatter if weighted else None
        return Sandwich(information, spread, NO_INFORMATION, UNDETERMINED, params.by_estimate)


def query_limits(
    fitter: EMFitter, sandwich: Sandwich, student: Student, level: float
) -> tuple[Floats, Floats]:
    """By skill, the ends of Wald's interval for the log odds of the student's mastery.

    Their gradient is the student's score with the skill, less that without it.
    """
    mastery = student.mastery()
    unsure = np.flatnonzero((mastery > CERTAIN) & (mastery < 1 - CERTAIN))
    low = mastery.copy()
    high = mastery.copy()
    if len(unsure):
        known = student.known.repeat(2 * len(unsure), axis=0)
        known[np.arange(len(known)), np.tile(unsure, 2)] = np.repeat([1, 0], len(unsure))
        codes = student.codes.repeat(len(known), axis=0)
        chunks = student_scores(fitter.for_answers(codes), student.params, codes, known)
        with_it, without = np.split(np.vstack([scores for *_, scores in chunks]), 2)
        reach = normal_quantile(level) * sandwich.errors(with_it - without)
        log_odds = LOGIT.forward(mastery[unsure])
        with np.errstate(invalid="ignore"):  # NaN stands for a figure that is not determined.
            low[unsure] = LOGIT.inverse(log_odds - reach)
            high[unsure] = LOGIT.inverse(log_odds + reach)
    return low, high
