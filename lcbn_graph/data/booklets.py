"""Which items are shown together."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import binary_frame
from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Bools, Label, listing, plain
from lcbn_graph.data.other_frames import labelled, with_all_columns
from lcbn_graph.data.titles import BOOKLET, ITEM
from lcbn_graph.errors import InputError


def _from_table(booklets: Any) -> dict[Label, list[Label]]:
    """The columns booklet and item, or items by booklets."""
    records = with_all_columns(booklets)
    table = labelled(booklets)
    items = ITEM.plainest(records.columns)
    names = BOOKLET.among(records.columns)
    if len(items) == len(names) == 1:
        groups = records.iloc[:, items[0]].groupby(records.iloc[:, names[0]].to_numpy(), sort=False)
        return {plain(name): list(held) for name, held in groups}
    if len(items := ITEM.plainest(table.columns)) == 1:
        table = table.set_index(table.columns[items[0]])
    table = binary_frame(table, "The booklet table")
    return {name: list(table.index[column == 1]) for name, column in table.items()}


def check_booklets(
    booklets: Any, items: tuple[Label, ...], credit: Credit | None = None
) -> dict[Label, Bools]:
    """Mark each booklet's items, from lists, a mapping of lists, or a table.

    With a `credit`, `items` are rows of Q, and a booklet holds all the steps of its items.
    """
    parts = credit.parts if credit else {item: [item] for item in items}
    if isinstance(labelled(booklets), pd.DataFrame):
        booklets = _from_table(booklets)
    if not isinstance(booklets, Iterable):
        raise InputError("booklets must list, for each booklet, the items that it holds.")
    position = {item: j for j, item in enumerate(items)}
    masks = {}
    for name, held in booklets.items() if isinstance(booklets, Mapping) else enumerate(booklets, 1):
        if isinstance(held, str) or not isinstance(held, Iterable):
            raise InputError(f"Booklet {name!r} must be a list of items, not {held!r}.")
        held = list(held)
        if unknown := [item for item in held if item not in parts]:
            raise InputError(f"Booklet {name!r} holds items that Q lacks: {listing(unknown)}.")
        masks[name] = np.isin(np.arange(len(items)), [position[p] for j in held for p in parts[j]])
    if not any(mask.any() for mask in masks.values()):
        raise InputError("No booklet holds an item. List the items of each booklet.")
    return masks
