"""The `items` option: error rates that all items share, or anchors that a model knows."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import ItemsName
from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Label, in_quotes, listing
from lcbn_graph.errors import InputError
from lcbn_graph.model.averages import average_item_values
from lcbn_graph.model.core import credit_of, parameters_of
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.measurement import Anchor, Measurement
from lcbn_graph.model.scale import inside


def first_model(source: Any) -> LCBN | None:
    """The ordinary model within a model or a fit, of growth too; None for anything else."""
    if isinstance(source, pd.DataFrame | pd.Series):  # Their columns pass for attributes.
        return None
    model = getattr(source, "model", source)
    model = getattr(model, "first", model)
    return model if isinstance(model, LCBN) else None


def checked_items(items: Any) -> str | LCBN:
    """A name, or the ordinary model within a model or a fit."""
    if isinstance(items, str) and items in get_args(ItemsName):
        return items
    if model := first_model(items):
        return model
    given = repr(items) if isinstance(items, str) else f"a {type(items).__name__}"
    raise InputError(
        f"items must be 'free', 'shared', or a model such as lg.load(path) gives, not {given}."
    )


def events_q(responses: Any, items: Any = "shared") -> pd.DataFrame:
    """The Q in which each column of the responses is an event of its own."""
    if isinstance(items, LCBN) and not parameters_of(items).measurement.are_records:
        raise InputError(
            "These items need a Q. If the model knows them all, give its own: model.q."
        )
    shape = responses.shape if hasattr(responses, "shape") else np.array(responses, object).shape
    if len(shape) != 2 or not shape[1]:
        raise InputError(
            "Without a Q, give a table with a row for each case and a column for each event."
        )
    events = responses.columns if isinstance(responses, pd.DataFrame) else pd.RangeIndex(shape[1])
    if events.has_duplicates:
        twice = listing(events[events.duplicated()].unique())
        raise InputError(f"Each event needs a name of its own, but several columns are {twice}.")
    return pd.DataFrame(np.eye(len(events), dtype=np.int8), events, events)


def _shared(measurement: Measurement, chosen: frozenset[Label], ability: str) -> Measurement:
    """All rules are the same model for an item of one skill."""
    wide = measurement.needs.sum(axis=1) > 1
    kinds = np.where(wide, measurement.kinds, "dina")
    other = ~np.isin(kinds, ("dina", "dino")) | (wide & [j in chosen for j in measurement.items])
    if other.any():
        raise InputError(
            "One slip and one guess describe only DINA and DINO items, which "
            f"{listing(measurement.q.index[other])} would not be. Change the measurement, or leave "
            "the items free."
        )
    if measurement.is_identity and ability == "answers":
        raise InputError(
            "With one record of each event, an ability on the records cannot be told from one on "
            "the events. Set ability to skills."
        )
    return Measurement(measurement.q, kinds.tolist(), shared=True)


def _check_scoring(bank: Credit | None, credit: Credit | None, anchors: set[Label]) -> None:
    """An anchor must be right for the same points as when it was calibrated."""

    def scoring(of: Credit | None) -> dict[Label, Any]:
        parts = of.parts.items() if of else ()
        return {
            row: (of.rule, of.maxima[j])
            for j, rows in parts
            for row in rows
            if of and of.maxima[j] != 1
        }

    before = scoring(bank)
    now = scoring(credit)
    if differing := sorted((j for j in anchors if before.get(j) != now.get(j)), key=str):
        raise InputError(
            f"The model scores the points of {listing(differing)} in another way. Give the same "
            "partial_credit and points as when it was fitted."
        )


def _anchored(
    measurement: Measurement, bank: LCBN, ability: str, credit: Credit | None
) -> Measurement:
    """Without an ability on answers, the bank's items are held at their averages over its own."""
    params = parameters_of(bank)
    known = params.measurement
    slopes = params.item_slopes if ability == "answers" else None
    values = average_item_values(params) if slopes is None else params.item_values
    by_item = known.split(np.where(known.direct, inside(values), values))
    low, high = known.extremes(params.item_values)
    blank = (low == 0.5) & (high == 0.5)  # As a fit leaves an item that nobody saw.
    rows = {item: i for i, item in enumerate(known.items) if not blank[i]}
    kinds = measurement.kinds
    anchors = {}
    for j, item in enumerate(measurement.items):
        if (i := rows.get(item)) is None:
            continue
        if known.skill_labels(i) != measurement.skill_labels(j):
            raise InputError(
                f"Item {in_quotes(item)} needs {listing(known.skill_labels(i))} in the model, but "
                f"{listing(measurement.skill_labels(j))} in Q, so its values do not carry over. "
                "Mend Q, or rename the item to estimate it anew."
            )
        kinds[j] = known.kinds[i]
        anchors[item] = Anchor(by_item[i], 0.0 if slopes is None else float(slopes[i]))
    if not anchors:
        raise InputError(
            f"The model knows none of these items. It has {listing(rows, 5)}, and Q has "
            f"{listing(measurement.items, 5)}."
        )
    _check_scoring(credit_of(bank), credit, set(anchors))
    return Measurement(measurement.q, kinds, anchors=anchors)


def tie_items(
    measurement: Measurement,
    chosen: frozenset[Label],
    items: str | LCBN,
    ability: str,
    credit: Credit | None,
) -> tuple[Measurement, frozenset[Label]]:
    """The measurement with the ties that `items` asks for, and those of the items whose rules were
    to be `chosen` that are still free."""
    if isinstance(items, LCBN):
        tied = _anchored(measurement, items, ability, credit)
        return tied, chosen.difference(tied.anchors)
    if items == "shared":
        return _shared(measurement, chosen, ability), frozenset()
    return measurement, chosen
