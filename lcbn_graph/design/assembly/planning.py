"""From a designer's demands to forms that meet them, and the theorems' conditions if they can."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from identifiability.reading import USUAL_RULE, read_design
from identifiability.repairs.adding import single_skill_repair
from lcbn_graph.data.arguments import check_count
from lcbn_graph.data.labels import Bools, Label, counted, in_quotes, listing
from lcbn_graph.design.assembly.conditions import Conditions
from lcbn_graph.design.assembly.demands import Blueprint, Demand, conflict
from lcbn_graph.design.bank import Bank
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.graph.levels import levels_by_skill
from lcbn_graph.model.lcbn import LCBN

MOST_NAMED = 6
"""Demands that a message spells out."""


def _bounds(value: Any, what: str) -> tuple[int, float]:
    pair = (value, None) if isinstance(value, Integral) else value
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(
            f"{what} must be the least number of items, or (least, most), not {value!r}."
        )
    least = 0 if pair[0] is None else check_count(pair[0], f"The least of {what}", 0)
    most = np.inf if pair[1] is None else check_count(pair[1], f"The most of {what}", 0)
    if least > most:
        raise InputError(f"{what} asks for at least {least} items and at most {most}. Swap them.")
    return least, most


def skill_columns(bank: Bank) -> dict[Label, Bools]:
    """By skill, the items that need it. The label of a skill stands for all its levels."""
    labels = bank.params.structure.dag.labels
    columns = dict(zip(labels, bank.needs.T, strict=True))
    whole = {
        skill: np.any([columns[level] for level in levels.values()], axis=0)
        for skill, levels in levels_by_skill(labels).items()
    }
    return columns | whole


def _skill_demands(bank: Bank, per_skill: Any) -> list[Demand]:
    if per_skill is None:
        return []
    columns = skill_columns(bank)
    demands = []
    if not isinstance(per_skill, Mapping | pd.Series):
        _bounds(per_skill, "per_skill")
        per_skill = dict.fromkeys(levels_by_skill(bank.params.structure.dag.labels), per_skill)
    stated = dict(per_skill.items())
    if unknown := [skill for skill in stated if skill not in columns]:
        raise InputError(
            f"per_skill names {listing(unknown)}, which the model lacks. Its skills are "
            f"{listing(columns)}."
        )
    for skill in (skill for skill in columns if skill in stated):
        least, most = _bounds(stated[skill], f"per_skill for {in_quotes(skill)}")
        if least:
            words = f"at least {counted(least, 'item')} on {in_quotes(skill)}"
            demands.append(Demand(columns[skill], least, words=words))
        if most < np.inf:
            words = f"at most {counted(int(most), 'item')} on {in_quotes(skill)}"
            demands.append(Demand(columns[skill], 0, most, words))
    return demands


def _forms_in_words(plan: Blueprint) -> str:
    items = counted(plan.length, "item")
    return f"a form of {items}" if plan.n_forms == 1 else f"{plan.n_forms} forms of {items} each"


def _obstacle(plan: Blueprint) -> str:
    """Why the demands cannot be met, in words."""
    for items, least, most, words in plan.demands:
        held, free = (int((items & group).sum()) for group in (plan.anchors, plan.free))
        if held > most:
            return f"{words}, but {held} of the items to include are such"
        if held + free // plan.n_forms < least:
            shared = f" for {plan.n_forms} forms" if plan.n_forms > 1 else ""
            return f"{words}, but the bank offers {held + free}{shared}"
    clash = conflict(plan.demands, lambda some: replace(plan, demands=some).solve() is not None)
    named = [demand.words for demand in clash[:MOST_NAMED]]
    if len(clash) > MOST_NAMED:
        named.append(f"{len(clash) - MOST_NAMED} more such demands")
    beside = " beside the items to include" if plan.anchors.any() else ""
    return f"{' and '.join(named)}, which no choice of {plan.length} items gives{beside}"


def blueprint(
    bank: Bank, length: int, n_forms: int, per_skill: Any, include: Any, exclude: Any
) -> Blueprint:
    """Read the designer's demands, and refuse those that cannot be met."""
    anchors = bank.marked(include, "include")
    barred = bank.marked(exclude, "exclude")
    if (both := np.flatnonzero(anchors & barred)).size:
        named = listing(bank.items[j] for j in both)
        raise InputError(f"These items are both to include and to exclude: {named}. Choose one.")
    plan = Blueprint(n_forms, length, anchors, ~anchors & ~barred, _skill_demands(bank, per_skill))
    if (held := int(anchors.sum())) > length:
        raise InputError(f"{held} items are to be included, but the length is {length}.")
    if (needed := held + n_forms * (length - held)) > (offered := int((~barred).sum())):
        left = " once those to exclude are left out" if barred.any() else ""
        raise InputError(
            f"It takes {needed} items to make {_forms_in_words(plan)}, and the bank has "
            f"{offered}{left}. Ask for fewer."
        )
    if plan.demands and plan.solve() is None:
        raise InputError(
            f"The demands conflict. You ask for {_forms_in_words(plan)} with {_obstacle(plan)}. "
            "Loosen one of these, or add items to the bank."
        )
    return plan


def _within_reach(plan: Blueprint, demand: Demand) -> Demand:
    """The demand, lowered to what the bank has for each form."""
    held, free = (int((demand.items & group).sum()) for group in (plan.anchors, plan.free))
    return demand._replace(least=min(demand.least, held + free // plan.n_forms))


def _first_met(
    plan: Blueprint, options: Iterable[list[Demand]], near: Bools
) -> tuple[Blueprint, Bools] | None:
    """The plan with the first of these further demands that can be met, and forms that do."""
    for more in options:
        stricter = replace(plan, demands=plan.demands + more)
        if (forms := stricter.solve(near)) is not None:
            return stricter, forms
    return None


def _shortest(plan: Blueprint, fewest: int) -> int | None:
    """The least length, from `fewest` on, at which the demands can be met."""
    held = int(plan.anchors.sum())
    lengths = range(max(fewest, held), held + int(plan.free.sum()) // plan.n_forms + 1)

    def met(length: int, or_shorter: bool = True) -> bool:
        return replace(plan, length=length).solve(or_shorter=or_shorter) is not None

    # Upper bounds can rule out a longer form, so only "this length or shorter" can be bisected.
    first = bisect_left(lengths, True, key=met)
    return next((length for length in lengths[first:] if met(length, False)), None)


def length_advice(bank: Bank, plan: Blueprint) -> str:
    """Which length would meet a theorem's conditions beside the designer's demands."""
    conditions = Conditions(bank)
    try:
        lengths = [
            _shortest(replace(plan, demands=plan.demands + more), conditions.fewest_items())
            for more in conditions.sufficient()
        ]
    except LimitError:
        return "The solver could not tell whether another length would do."
    if shortest := min(filter(None, lengths), default=None):
        return f"The shortest length that would do is {shortest} (--length {shortest})."
    return "No length would do: add items to the bank, or ask less of it."


def with_conditions(
    bank: Bank, plan: Blueprint, near: Bools, for_edges: bool
) -> tuple[Blueprint, Bools, str]:
    """Add the strongest conditions that can be met. Also return forms that meet them, close to
    `near`, and what stands in the way of identifiability, if anything does."""
    conditions = Conditions(bank)
    obstacle = ""
    found = None
    if plan.length < conditions.fewest_items():
        obstacle = "more items than there are skills"
    elif not (found := _first_met(plan, conditions.sufficient(), near)):
        demands = next(conditions.sufficient())
        obstacle = _obstacle(replace(plan, demands=plan.demands + demands))
        found = _first_met(plan, [[_within_reach(plan, demand) for demand in demands]], near)
    found = found or _first_met(plan, conditions.next_best(), near)
    assert found
    if for_edges:
        found = (
            _first_met(found[0], [[_within_reach(plan, d) for d in conditions.for_edges()]], near)
            or found
        )
    return *found, obstacle


def with_repairs(
    bank: Bank, plan: Blueprint, forms: Bools, faulty: Iterable[tuple[Bools, LCBN]]
) -> tuple[Blueprint, Bools] | None:
    """The plan with the items that the `faulty` forms' models lack, and forms that meet it. Where
    the bank has too few on a skill alone, others on that skill make up the number."""
    conditions = Conditions(bank)
    alone: list[Demand] = []
    mixed: list[Demand] = []
    for form, model in faulty:
        try:
            added = single_skill_repair(
                read_design(model, None, USUAL_RULE, items="free").in_label_order()
            )
        except LimitError:
            continue
        alone += conditions.for_repair(form, added.sum(axis=0), True)
        mixed += conditions.for_repair(form, added.sum(axis=0), False)
    mixed += [_within_reach(plan, demand) for demand in alone]
    return _first_met(plan, [alone, mixed], forms) if alone else None
