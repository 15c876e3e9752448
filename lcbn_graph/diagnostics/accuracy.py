"""How often a model classifies students rightly: if it is true itself, or if a rival is."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Seed, check_seed
from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.display import ShownByField
from lcbn_graph.data.labels import label_ranks, listing
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.fitting.baselines import ON_ANSWERS
from lcbn_graph.fitting.result import Fit, as_model, workings_of
from lcbn_graph.model.core import credit_of, parameters_of
from lcbn_graph.model.inference.message_engine import MessageEngine
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.parameters import Parameters

JUDGED_WORK = 2**24
FEWEST_JUDGED = 2000
MOST_JUDGED = 100_000
"""Accuracy is judged on this many students times skills and nodes of ability, but within the other
two numbers of students."""
OTHER_RULES = "other item rules"


@dataclass(frozen=True, eq=False)
class Accuracy(ShownByField):
    """Classification accuracy if some model is true; the result of `classification_accuracy`.

    Attributes
    ----------
    pattern
        The share of students whose most likely pattern is their true one.
    skills
        By skill, the share of students for whom that pattern is right about the skill.
    """

    pattern: float
    skills: pd.Series


def _judged(params: Parameters, truth: Parameters) -> int:
    n_nodes = max(model.ability.n_nodes if model.ability else 1 for model in (params, truth))
    most = JUDGED_WORK // (len(params.structure.dag) * n_nodes)
    return min(max(most, FEWEST_JUDGED), MOST_JUDGED)


def accuracy_on(
    sample: Sample, params: Parameters, truth: Parameters, skills: pd.Index
) -> Accuracy:
    """Classify by `params`, and average the probability that `truth` gives each classification.

    Both are in the order of their labels, and `skills` in the user's.
    """
    stored = sample.stored
    nothing = nothing_known(len(stored), len(skills))
    judge = truth.engine(stored)
    if isinstance(judge, MessageEngine):
        mastery, evidence = judge.marginals_and_evidence(stored, nothing)
    else:
        mastery = judge.marginals(stored, nothing)
        evidence = judge.log_evidence(stored, nothing)
    if np.isinf(evidence).any():
        raise InputError("The model that is taken as the truth rules out some students' answers.")
    engine = judge if truth is params else params.engine(stored)
    best = mastery > 0.5 if truth is params and not engine.exact else engine.best(stored, nothing)
    logs = judge.log_evidence(stored, best.astype(np.int8)) - evidence
    shares = sample.weights / sample.size
    by_skill = (shares @ np.where(best, mastery, 1 - mastery))[label_ranks(skills)]
    pattern = float(shares @ np.minimum(np.exp(logs), 1))
    return Accuracy(pattern, pd.Series(by_skill, index=skills, name="accuracy"))


def accuracy_of_fit(fit: Fit, truth: Parameters | None = None, seed: int = 0) -> Accuracy:
    """For the fit's students. Any `truth` is in the order of its labels."""
    params = parameters_of(fit.model).in_label_order()
    sample = workings_of(fit).fitter.sample.subsample(_judged(params, truth or params), seed)
    return accuracy_on(sample, params, truth or params, fit.model.q.columns)


def better_rivals(fit: Fit) -> dict[str, tuple[Parameters, float]]:
    """The models with the same skills that clearly fit better, each with its lead in BIC."""
    workings = workings_of(fit)
    pilot = workings.baselines.pilot
    rivals = {}
    if rules := workings.better_rules:
        rivals[OTHER_RULES] = rules.params, rules.lead
    if fit.model.ability != "answers" and ON_ANSWERS in pilot.names:
        with one_blas_thread(), suppress(LimitError):
            if lead := pilot.lead(ON_ANSWERS):
                rivals[ON_ANSWERS] = pilot.with_ability.params, lead
    return rivals


def _as_truth(truth: LCBN | Fit, params: Parameters) -> Parameters:
    other = parameters_of(as_model(truth)).in_label_order()
    for noun, labels in (("items", "items"), ("skills", "attributes")):
        own, theirs = (getattr(model.measurement, labels) for model in (params, other))
        if odd := sorted(set(own) ^ set(theirs), key=str):
            raise InputError(
                f"truth must have the same {noun} as the model, but they differ in {listing(odd)}."
            )
    return other


def classification_accuracy(
    fit: Fit | LCBN, truth: Fit | LCBN | None = None, *, seed: Seed = 0
) -> Accuracy:
    """Estimate how often students are classified rightly, for whole patterns and by skill.

    Each student gets their most likely pattern under `fit`. The accuracy is the mean posterior
    probability of that classification, under `truth`.

    Parameters
    ----------
    fit
        A fit, which is judged on its students; or a model, such as that of a draft test, which is
        judged on students who are simulated from `truth` and take every item.
    truth
        A model or fit with the same items and skills, to be taken as true. By default `fit`
        itself, which flatters it if another model fits better.
    seed
        For simulated students, and for the part of a large sample that is judged: at most 100,000
        students, and as few as 2,000 with hundreds of skills.

    Returns
    -------
    Accuracy
        The expected shares classified correctly.

    Raises
    ------
    InputError
        If the two models differ in their items or skills.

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
    >>> rival = fit.refit(ability="answers")
    >>> bool(lg.classification_accuracy(fit, truth=rival).skills.min() > 0.9)
    True
    """
    seed = check_seed(seed)
    model = as_model(fit)
    params = parameters_of(model).in_label_order()
    other = None if truth is None else _as_truth(truth, params)
    if isinstance(fit, Fit):
        return accuracy_of_fit(fit, other, seed)
    other = other or params
    n_items = len(params.measurement.items)
    n = min(_judged(params, other), max(JUDGED_WORK // n_items, FEWEST_JUDGED))
    credit = credit_of(model)
    everything = Sample(
        np.ones((1, n_items), np.int8),
        np.ones(1),
        steps=credit.steps(params.measurement.items) if credit else None,
    )
    sample = everything.simulate_like(other, n, np.random.default_rng(seed))
    return accuracy_on(sample, params, other, model.q.columns)
