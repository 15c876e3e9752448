"""The model against which items are tested for bias, and the anchor items that tie its groups.

Groups have their own skills and ability. An item that differs between them would distort both, so
it gets its own probabilities in each group; the rest are the anchors (Lord, 1980, chapter 14).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.em.fitter import FIRST_ITEM_SLOPE, FIRST_SKILL_SLOPE
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.groups.estimate import ROUGHLY_SETTLED, Mode, climb, estimate
from lcbn_graph.groups.regression import Design
from lcbn_graph.groups.students import Students
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.scale import TINY

SUSPECT = 0.01
"""An item with a smaller unadjusted p-value is no anchor."""
FEWEST_ANCHORS = 0.5
"""The share of the items that stay anchors, whatever they show."""
MOST_REFITS = 5
TRIAL_SHIFT = 0.5
ABILITY_SHOWS = 2.5
"""An ability on answers is allowed for if its score test, with shifts of the first size in log
odds, lies beyond the second."""


def _design_effect(students: Students) -> float:
    return float(students.variances.sum() / students.weights.sum())


def _ability_on_answers(mode: Mode) -> float:
    """A score test, as a z: do students' answers rise and fall together beyond their skills?"""
    regression = mode.regression
    weights = mode.regression.students.weights
    shift = np.zeros(len(regression.layout.start))
    shift[regression.layout.cells] = TRIAL_SHIFT
    up, down = (regression.log_likelihoods(mode.coefficients, sign * shift) for sign in (1, -1))
    mixed = np.logaddexp(up, down) - np.log(2)
    total = 0.0
    variance = 0.0
    overlap = np.zeros(regression.size)
    for rows, logs, places, scores in regression.scores(mode.coefficients):
        # The score of an even mixture of the model and its shifted forms is bounded, and near
        # the model its mean is 0 but for a term that only makes the test more cautious.
        score = np.tanh((mixed[rows] - logs) / 2)
        total += weights[rows] @ score
        variance += weights[rows] @ score**2
        overlap[places] += scores @ (weights[rows] * score)
    overlap = mode.whitened(overlap)
    total -= float(overlap @ mode.whitened(mode.curvature.gradient))
    variance = max(variance - float(overlap @ overlap), TINY) * _design_effect(regression.students)
    return float(total / np.sqrt(variance))


def _without_bias(fit: Fit, students: Students, design: Design) -> Mode:
    """The model without biased items. It has an ability on answers only if the data shows one.

    Otherwise one biased item could become that ability's only measure, and hide in its gap.
    """
    ability = workings_of(fit).params.ability
    on_skills = ability and replace(ability, item_slopes=None)
    mode = estimate(fit, students, design, on_skills, True, ROUGHLY_SETTLED)
    if _ability_on_answers(mode) < ABILITY_SHOWS:
        return mode
    if ability and ability.item_slopes is not None:
        return estimate(fit, students, design, ability, True, ROUGHLY_SETTLED)
    n_items, n_skills = workings_of(fit).params.measurement.needs.shape
    skill_slopes = ability.skill_slopes if ability else np.full(n_skills, FIRST_SKILL_SLOPE / 2)
    ability = workings_of(fit).fitter.with_enough_nodes(
        Ability(skill_slopes, np.full(n_items, FIRST_ITEM_SLOPE))
    )
    return estimate(fit, students, design, ability, True, ROUGHLY_SETTLED)


def _steadied(mode: Mode) -> Mode:
    """Add to each anchor's information what the outer product misses away from the mode.

    In log odds the second derivative exceeds it by (2p − 1) times the gradient. Without that, a
    group that happens to have no slips on an easy item would look certain never to slip.
    """
    regression = mode.regression
    layout = regression.layout
    sides = (2 * layout.items.owner + layout.able)[layout.used]
    probs = LOGIT.inverse(regression.predictors(mode.coefficients)[layout.cells][layout.used])
    lean = (2 * np.bincount(sides, probs) / np.bincount(sides) - 1).reshape(-1, 1, 2)
    places = regression.item_effects()
    prior = mode.curvature.prior.copy()
    prior[places] += np.maximum(lean * mode.curvature.gradient[places], 0) * ~mode.free[places]
    return replace(mode, curvature=mode.curvature._replace(prior=prior))


def _beyond_the_free(mode: Mode, places: Ints) -> tuple[Floats, Floats]:
    """For coefficients that are not free: what turns a score into their efficient scores, and
    the information in those."""
    information = mode.curvature.information[places]
    efficient = -mode.influence(information)
    efficient[np.arange(len(places)), places] = 1
    return efficient, efficient @ information.T + np.diag(mode.curvature.prior[places])


def _suspects(mode: Mode) -> list[int]:
    """Anchors to release, worst first. Each is allowed for before the next is judged."""
    from scipy.special import chdtri

    by_item = mode.regression.item_effects().reshape(len(mode.regression.layout.items.cells), -1)
    anchors = np.flatnonzero(~mode.free[by_item[:, 0]])
    efficient, information = _beyond_the_free(mode, by_item[anchors].ravel())
    gradient = efficient @ mode.curvature.gradient
    blocks = np.arange(len(gradient)).reshape(len(anchors), -1)
    least = chdtri(blocks.shape[1], SUSPECT) * _design_effect(mode.regression.students)
    released = []
    while len(anchors) - 1 >= FEWEST_ANCHORS * len(by_item):
        parts = information[blocks[:, :, None], blocks[:, None]]
        steps = np.linalg.solve(parts, gradient[blocks][..., None])[..., 0]
        statistics = (steps * gradient[blocks]).sum(axis=1)
        worst = int(statistics.argmax())
        if statistics[worst] < least:
            break
        released.append(int(anchors[worst]))
        cross = information[:, blocks[worst]]
        gradient = gradient - cross @ steps[worst]
        information -= cross @ np.linalg.solve(parts[worst], cross.T)
        anchors = np.delete(anchors, worst)
        blocks = np.delete(blocks, worst, axis=0)
    return released


def purified(fit: Fit, students: Students, design: Design) -> Mode:
    """The mode once no anchor is suspect."""
    mode = _without_bias(fit, students, design)
    for _ in range(MOST_REFITS):
        if not (released := _suspects(_steadied(mode))):
            break
        free = mode.free.copy()
        free[mode.regression.item_effects()[released]] = True
        mode = climb(mode.regression, free, mode.coefficients, ROUGHLY_SETTLED)
    return _steadied(climb(mode.regression, mode.free, mode.coefficients))


def item_shifts(mode: Mode) -> tuple[Floats, Floats]:
    """Each item's effects, laid out as `Regression.item_effects`, and their influence.

    An anchor's are one Newton step into the model that releases it alone, as in a score test.
    """
    places = mode.regression.item_effects()
    by_item = places.reshape(len(places), -1)
    units = np.zeros((places.size, mode.regression.size))
    units[np.arange(places.size), places.ravel()] = 1
    influence = mode.influence(units).reshape(*by_item.shape, -1)
    anchors = np.flatnonzero(~mode.free[by_item[:, 0]])
    efficient, information = _beyond_the_free(mode, by_item[anchors].ravel())
    for j, block in zip(anchors, np.arange(len(efficient)).reshape(len(anchors), -1), strict=True):
        influence[j] = np.linalg.solve(information[np.ix_(block, block)], efficient[block])
    influence = influence.reshape(*places.shape, -1)
    return mode.coefficients[places] + influence @ mode.curvature.gradient, influence
