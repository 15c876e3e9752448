"""A model's probabilities as users read them: averaged over the relevant students' abilities.

So t is the share of masters among students who have the prerequisites, and a slip the share of
wrong answers among students who have the item's skills, whether or not there is an ability.
"""

from collections.abc import Callable, Iterator, Set
from dataclasses import replace

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import Bools, Floats, Ints, Label
from lcbn_graph.model.gates import as_gated
from lcbn_graph.model.inference.choice import Workload
from lcbn_graph.model.inference.elimination import safe_log
from lcbn_graph.model.item_models import CellModel
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.queries import Student, at_gates
from lcbn_graph.model.scale import NEAREST, TINY

AVERAGED = "averaged_over_ability"
"""Among the ``attrs`` of a reported Series, so that a constructor knows it for an average."""
MOST_ROUNDS = 500


def marked(reported: pd.Series, averaged: bool) -> pd.Series:
    if averaged:
        reported.attrs[AVERAGED] = True
    return reported


def is_marked(given: object) -> bool:
    return isinstance(given, pd.Series) and AVERAGED in given.attrs


def at_ability_zero(shares: Floats, average: Callable[[Floats], Floats]) -> Floats:
    """Solve ``average(p) = shares``, by steps logit p += logit shares − logit average(p).

    Averaging flattens the logistic curve, so each step falls short and none overshoots.
    """
    from scipy.special import expit, logit

    free = (shares > 0) & (shares < 1)
    probs = shares.copy()
    for _ in range(MOST_ROUNDS):
        gap = logit(shares[free]) - logit(np.clip(average(probs)[free], TINY, 1 - NEAREST))
        probs[free] = expit(logit(probs[free]) + gap)
        if np.abs(gap).max(initial=0) < 1e-10:
            break
    return probs


def average_t(params: Parameters) -> Floats:
    """By skill of a gated model, the share of masters among those with the parents it needs."""
    structure = as_gated(params.structure)
    values = params.structure_values
    ability = params.ability
    at_zero = values[: len(structure.dag)]
    if ability is None:
        return at_zero
    if structure.all_strict:
        gates = structure.behind_gates(values, ability.shifts)[:, 1]
        is_open = np.exp(structure.dag.reach.T @ safe_log(gates))
        mastered = (is_open * gates) @ ability.weights
        ready = is_open @ ability.weights
    elif params.is_listed:
        mastered, ready = structure.tally(params.proportions)
    else:
        nobody = Student(params)
        waiting, mastered = at_gates(params, nobody.engine, nobody.codes, nobody.known)[..., 0].T
        ready = waiting + mastered
    return np.where(ready > TINY, mastered / np.maximum(ready, TINY), at_zero)


def _average(params: Parameters, cells: Ints, otherwise: Floats) -> Floats:
    """The share of right answers in each cell, from the cell of each item and class."""
    shares = np.broadcast_to(np.exp(params.table.log_prior), cells.shape)
    right, trials = (
        np.bincount(cells.ravel(), weights.ravel(), len(otherwise))
        for weights in (shares * params.table.theta, shares)
    )
    return np.where(trials > 0, right / np.maximum(trials, TINY), otherwise)


def _by_messages(params: Parameters) -> Iterator[tuple[int, Bools, Floats, Floats]]:
    """Yield each item, a local pattern for each cell, and the cells' shares and probabilities."""
    every = np.ones(len(params.measurement.items), dtype=bool)
    engine = params.message_engine(Workload(1, 0, every))
    for j, shares, probs in engine.item_cells(nothing_known(1, len(every)), None, every):
        yield j, engine.plan.local_patterns[j], shares, probs


def average_item_values(params: Parameters) -> Floats:
    """The item values. Effects, which are no probabilities, stay as they are at ability 0."""
    if params.item_slopes is None:
        return params.item_values
    measurement = params.measurement
    if not params.is_listed:
        values = params.item_values.copy()
        for j, local, _, probs in _by_messages(params):
            if isinstance(rule := measurement.item_models[j], CellModel):
                values[measurement.offsets[j] + rule.cell(local)] = probs
        return values
    averages = _average(params, measurement.cells(params.table.patterns), params.item_values)
    return np.where(measurement.direct, averages, params.item_values)


def average_extremes(params: Parameters) -> tuple[Floats, Floats]:
    """Each item's guess, and 1 − its slip."""
    measurement = params.measurement
    low, high = measurement.extremes(average_item_values(params))
    if params.item_slopes is None or measurement.direct.all():
        return low, high
    if not params.is_listed:
        for j, _, _, probs in _by_messages(params):
            if not isinstance(measurement.item_models[j], CellModel):
                low[j] = probs[0]
                high[j] = probs[-1]
        return low, high
    held = measurement.needs.astype(np.intp) @ params.table.patterns.T
    # Three cells an item: none of its skills, some, and all.
    cells = (held > 0).astype(np.intp) + (held == measurement.needs.sum(axis=1, keepdims=True))
    cells += 3 * np.arange(len(low))[:, None]
    none, _, every = _average(params, cells, np.array([low, low, high]).T.ravel()).reshape(-1, 3).T
    direct = measurement.direct[measurement.offsets[:-1]]
    return np.where(direct, low, none), np.where(direct, high, every)


def from_shares(
    given: Parameters, t: bool, guess: bool, slip: bool, in_full: Set[Label]
) -> Parameters:
    """The model whose averages are the values `given` for t, guess and slip, each where asked.

    The items that were given `in_full`, by their effects or probabilities, stay as they are.
    """
    structure = given.structure
    measurement = given.measurement
    if t and given.ability:

        def with_t(values: Floats) -> Parameters:
            found = as_gated(structure).with_t(given.structure_values, values)
            return replace(given, structure_values=found)

        shares = given.structure_values[: len(structure.dag)]
        given = with_t(at_ability_zero(shares, lambda values: average_t(with_t(values))))
    if given.item_slopes is None or not (guess or slip):
        return given
    by_extremes = np.array([item not in in_full for item in measurement.items])
    ends = np.array(measurement.extremes(given.item_values))  # (guess and 1 − slip, items)
    asked = np.outer([guess, slip], by_extremes)

    def with_ends(values: Floats) -> Parameters:
        found = measurement.from_extremes(*values)
        kept = np.where(by_extremes[measurement.owner], found, given.item_values)
        return replace(given, item_values=kept)

    def average(values: Floats) -> Floats:
        return np.where(asked, average_extremes(with_ends(values)), values)

    return with_ends(at_ability_zero(ends, average))


def average_values(params: Parameters) -> Floats:
    """All parameters, laid out as `params.values`."""
    values = params.structure_values
    if params.structure.gated:
        values = as_gated(params.structure).with_t(values, average_t(params))
    return params.laid_out(values, average_item_values(params))


def pattern_probs(params: Parameters) -> Floats:
    """Items by patterns: the probability of a right answer."""
    table = params.table
    if table.n_nodes == 1:
        return table.theta.copy()
    shares = np.maximum(np.exp(table.log_prior), TINY)
    return table.by_pattern(table.theta * shares) / table.by_pattern(shares)
