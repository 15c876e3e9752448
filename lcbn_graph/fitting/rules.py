"""Choosing each item's rule from the data, by structural EM (Friedman, 1998).

An E-step with a cell for each local pattern gives counts to which any rule can be fitted. Those
counts only propose: a choice stands if the whole model, fitted again, is clearly better by BIC.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import log

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import Bools, Floats, label_index, listing
from lcbn_graph.data.sparse import Stored
from lcbn_graph.em.counts import CellCounts, Point
from lcbn_graph.em.fitter import first_ability
from lcbn_graph.em.item_mstep import NEUTRAL, ItemMStep
from lcbn_graph.em.loop import Estimate
from lcbn_graph.em.slopes import at_ability_zero
from lcbn_graph.errors import Finding, ItemWarning
from lcbn_graph.fitting.baselines import RICHER, RULE, Baselines
from lcbn_graph.graph.dag import Dag
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.item_models import local_patterns
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import inside
from lcbn_graph.thresholds import CLEAR_BIC, STRONG_BIC

RULES = ("dina", "dino", "gdina", "llm")
"""Of two that are equally good, the earlier is taken."""
WORTH_TRYING = 0.05
"""The level of the likelihood-ratio test against G-DINA that screens the fits."""
ROUNDS = 3
NEWTON_ROUNDS = 6
NOTICEABLE = 0.01
"""A skill's mastery moves if this share of the students is classified otherwise."""
JUDGED_STUDENTS = 2000


@dataclass(frozen=True, eq=False)
class RuleChoice:
    """The best rules that were found. Items and skills are in the order of their labels."""

    params: Parameters
    lead: float
    """In BIC, over the model that the choice began with. 0 if that model stays."""


def local_counts(cells: Estimate) -> Iterator[tuple[Floats, Floats]]:
    """By item, its expected right answers and trials in each cell, as if at ability 0."""
    params = cells.params
    measurement = params.measurement
    counts = cells.counts.items.take(slice(len(params.item_values)))
    if params.ability and params.item_slopes is not None:
        shifts = params.item_slopes[measurement.owner, None] * params.ability.nodes
        counts = at_ability_zero(counts, inside(params.item_values), shifts)
    return zip(measurement.split(counts.successes), measurement.split(counts.trials), strict=True)


def binomial_log_likelihood(right: Floats, trials: Floats, probs: Floats) -> Floats:
    """By cell."""
    return right * np.log(inside(probs)) + (trials - right) * np.log1p(-inside(probs))


def _fitted_rules(
    baselines: Baselines, cells: Estimate, items: Bools, kinds: Sequence[str]
) -> tuple[Floats, list[list[Floats]]]:
    """Fit each rule to the counts of each of `items`. Return BIC, as kinds by items, and values."""
    rich = cells.params.measurement
    at = np.flatnonzero(items)
    counts = list(local_counts(cells))
    right, trials = np.hstack([counts[j] for j in at])
    local = [local_patterns(len(rich.skills[j])) for j in at]
    item_of = np.arange(len(at)).repeat(list(map(len, local)))
    reached = np.bincount(rich.owner, cells.params.reached)[at]
    sample = baselines.fitter.sample
    scores = []
    fitted = []
    for kind in kinds:
        measurement = Measurement(rich.q.iloc[at], kind)
        step = ItemMStep(measurement, local, baselines.fitter.monotone)
        place = np.concatenate(
            [row[: len(rows)] for row, rows in zip(step.cells, local, strict=True)]
        )
        pooled = CellCounts(
            np.bincount(place, right, len(step.owner)).astype(float),
            np.bincount(place, trials, len(step.owner)).astype(float),
        )
        values = measurement.from_extremes(*NEUTRAL)
        for _ in range(NEWTON_ROUNDS if step.groups else 1):
            values = step.maximize(pooled, values)
        logs = np.bincount(
            item_of, binomial_log_likelihood(right, trials, step.probs(values)[place])
        )
        sizes = (
            np.diff(measurement.offsets)
            if step.groups
            else np.minimum(np.diff(measurement.offsets), reached)
        )
        scores.append(sizes * log(sample.size) - 2 * logs / sample.design_effect)
        fitted.append(measurement.split(values))
    return np.array(scores), fitted


def _proposal(
    baselines: Baselines, cells: Estimate, items: Bools, usual: Sequence[str]
) -> Parameters:
    """The model with the rule of the best BIC on these counts, for each of `items`.

    An item leaves its `usual` rule only for a strong lead.
    """
    at = np.flatnonzero(items).tolist()
    kinds = list(dict.fromkeys([*RULES, *(usual[j] for j in at)]))
    scores, fitted = _fitted_rules(baselines, cells, items, kinds)
    for i, j in enumerate(at):
        scores[kinds.index(usual[j]), i] -= STRONG_BIC
    own = baselines.params
    chosen = own.measurement.kinds
    values = own.measurement.split(own.item_values)
    for i, (j, best) in enumerate(zip(at, scores.round(2).argmin(axis=0), strict=True)):
        chosen[j] = kinds[best]
        values[j] = fitted[best][i]
    measurement = own.measurement.with_q(own.measurement.q, chosen)
    return replace(cells.params, measurement=measurement, item_values=np.concatenate(values))


def _starts(baselines: Baselines) -> Iterator[Estimate]:
    """The counts to propose from: G-DINA's, if it fits better at all, and the model's own."""
    from scipy.special import chdtri

    own = baselines.own_in_cells
    if RICHER in baselines.names:
        extra = max(own.params.n_parameters - baselines.params.n_parameters, 1)
        gain = chdtri(extra, WORTH_TRYING) / 2 * baselines.fitter.sample.design_effect
        richer = baselines.estimate(RICHER, own.log_likelihood + gain)
        if richer.log_likelihood > own.log_likelihood + gain:
            yield richer
    yield own


def choose_rules(baselines: Baselines, items: Bools, usual: Sequence[str]) -> RuleChoice:
    """The best rules for `items`, each of which keeps its `usual` one where the data allow."""
    own = baselines.params
    sample = baselines.fitter.sample
    best = RuleChoice(own, 0.0)
    to_beat = sample.bic(baselines.own_in_cells.log_likelihood, own.n_parameters)
    items = items & own.measurement.has_a_choice
    tried = [own.measurement.kinds]
    for cells in _starts(baselines) if items.any() else ():
        for _ in range(ROUNDS):
            proposal = _proposal(baselines, cells, items, usual)
            if proposal.measurement.kinds in tried:
                break
            tried.append(proposal.measurement.kinds)
            fitter = baselines.centred.with_measurement(proposal.measurement)
            params = fitter.fit(own.structure, *Point.of(proposal), rule=RULE).params
            # Both likelihoods come from the same cells, and so from the same engine.
            cells = baselines.in_cells(params)
            lead = to_beat - sample.bic(cells.log_likelihood, params.n_parameters)
            if lead > max(best.lead, CLEAR_BIC):
                best = RuleChoice(params, lead)
        if best.lead:
            break
    return best


def rules_afresh(
    baselines: Baselines, items: Bools, usual: Sequence[str], keep_graph: bool
) -> Parameters:
    """Rules from a G-DINA fit that owes nothing to the first fit, which under wrong rules may have
    given a skill another meaning. Without the graph, an ability ties the skills together."""
    own = baselines.params
    structure = own.structure
    ability = own.ability and first_ability(own.ability.kind, own.measurement)
    if not keep_graph:
        structure = Conjunctive(Dag.empty(structure.dag.labels))
        ability = ability or first_ability("skills", own.measurement)
    fitter = baselines.centred.with_measurement(baselines.own_in_cells.params.measurement)
    cells = fitter.fit(structure, None, None, ability, rule=RULE)
    return _proposal(baselines, cells, items & own.measurement.has_a_choice, usual)


def rule_table(baselines: Baselines, items: Bools) -> pd.DataFrame:
    """`Fit.rules`, for the model of these baselines."""
    measurement = baselines.params.measurement
    table = pd.DataFrame({"rule": measurement.kinds}, label_index(measurement.items, "item"))
    table = table.assign(lead_over_dina=np.nan, runner_up=None, lead_over_runner_up=np.nan)
    items = items & measurement.has_a_choice
    if items.any():
        scores, _ = _fitted_rules(baselines, baselines.own_in_cells, items, RULES)
        own = [RULES.index(kind) for kind in table["rule"][items]], np.arange(items.sum())
        leads = scores - scores[own]
        table.loc[items, "lead_over_dina"] = leads[0]
        leads[own] = np.inf
        table.loc[items, "runner_up"] = np.array(RULES, object)[leads.round(2).argmin(axis=0)]
        table.loc[items, "lead_over_runner_up"] = leads.min(axis=0)
    return table


def _mastery(params: Parameters, stored: Stored) -> Floats:
    nothing = nothing_known(len(stored), len(params.structure.dag))
    return params.engine(stored).marginals(stored, nothing)


def rule_warning(baselines: Baselines, choice: RuleChoice) -> Finding:
    """That other rules clearly fit better, on which items, and what it does to mastery."""
    own = baselines.params
    measurement = own.measurement
    changed = np.array(measurement.kinds) != choice.params.measurement.kinds
    items = tuple(measurement.q.index[changed])
    sample = baselines.fitter.sample.subsample(JUDGED_STUDENTS, baselines.seed)
    before, after = (_mastery(params, sample.stored) > 0.5 for params in (own, choice.params))
    moved = sample.weights @ (before != after) / sample.size
    order = np.argsort(-moved, kind="stable")[: np.count_nonzero(moved >= NOTICEABLE)]
    skills = tuple(measurement.q.columns[order])
    effect = "Hardly any student is then classified otherwise."
    if skills:
        effect = (
            f"Up to {moved.max():.0%} of the students are then classified otherwise, on "
            f"{listing(skills)}."
        )
    return Finding(
        "item_rules",
        f"The answers to {listing(items)} do not follow the rule that was fitted: other rules fit "
        f"better, by {choice.lead:,.0f} in BIC. {effect} To choose each item's rule from the data, "
        "set measurement to auto.",
        ItemWarning,
        (*items, *skills),
    )
