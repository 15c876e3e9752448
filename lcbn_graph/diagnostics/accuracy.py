"""How often a fit classifies its students rightly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.display import ShownByField
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.inference.message_engine import MessageEngine

JUDGED_WORK, FEWEST_JUDGED = 2**24, 2000
"""Without a table, accuracy is judged on this many students times skills and nodes of ability, and
on no fewer students than that."""


@dataclass(frozen=True, eq=False)
class Accuracy(ShownByField):
    """Classification accuracy if the model is true; the result of `classification_accuracy`.

    Attributes
    ----------
    pattern
        The share of students whose most likely pattern is their true one.
    skills
        By skill, the share of students for whom that pattern is right about the skill.
    """

    pattern: float
    skills: pd.Series


def _accuracy_by_messages(fit: Fit) -> Accuracy:
    params, whole = workings_of(fit).params, workings_of(fit).fitter.sample
    work = len(params.structure.dag) * (params.ability.n_nodes if params.ability else 1)
    rows = np.argsort(whole.sparse.fingerprints())[: max(JUDGED_WORK // work, FEWEST_JUDGED)]
    responses, weights = whole.sparse.rows(rows), whole.weights[rows] / whole.weights[rows].sum()
    engine = params.engine(responses)
    nothing = np.full((len(responses), len(params.structure.dag)), MISSING, np.int8)
    if isinstance(engine, MessageEngine):
        mastery, evidence = engine.marginals_and_evidence(responses, nothing)
    else:
        mastery = engine.marginals(responses, nothing)
        evidence = engine.log_evidence(responses, nothing)
    best = engine.best(responses, nothing) if engine.exact else mastery > 0.5
    logs = engine.log_evidence(responses, best.astype(np.int8)) - evidence
    skills = (weights @ np.where(best, mastery, 1 - mastery))[
        np.argsort(parameters_of(fit.model).structure.dag.by_label)
    ]
    pattern = float(weights @ np.minimum(np.exp(logs), 1))
    return Accuracy(pattern, pd.Series(skills, index=fit.model.q.columns, name="accuracy"))


def classification_accuracy(fit: Fit) -> Accuracy:
    """Estimate classification accuracy from the posteriors, for whole patterns and by skill.

    With too many patterns to list, a large sample is judged by a random part of its students.

    Parameters
    ----------
    fit
        The result of `fit` or `discover`.

    Returns
    -------
    Accuracy
        The expected shares classified correctly, if the model is true.

    Raises
    ------
    InputError
        If `fit` is not a fit.

    References
    ----------
    Wang, W., Song, L., Chen, P., Meng, Y. and Ding, S. (2015). Journal of Educational Measurement,
    52(4), 457-476.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(500).responses, q)
    >>> lg.classification_accuracy(fit).pattern > 0.9
    True
    """
    params = parameters_of(check_fit(fit).model)
    if not params.is_listed:
        return _accuracy_by_messages(fit)
    answers, table = workings_of(fit).answers, params.table
    patterns = table.patterns[:: table.n_nodes]
    pattern, skills = 0.0, np.zeros(patterns.shape[1])
    for rows, classes, _ in table.posteriors(answers.stored):
        posterior = table.by_pattern(classes)
        weights, mastery = answers.weights[rows] / answers.n_students, posterior @ patterns
        pattern += weights @ posterior.max(axis=1)
        skills += weights @ np.where(patterns[posterior.argmax(axis=1)], mastery, 1 - mastery)
    return Accuracy(float(pattern), pd.Series(skills, index=fit.model.q.columns, name="accuracy"))
