"""Which items are shown together."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import binary_frame
from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Bools, Label, listing
from lcbn_graph.data.other_frames import labelled
from lcbn_graph.errors import InputError


def check_booklets(
    booklets: Any, items: tuple[Label, ...], credit: Credit | None = None
) -> dict[Label, Bools]:
    """Mark each booklet's items, from lists, a mapping of lists, or items by booklets.

    With a `credit`, `items` are rows of Q, and a booklet holds all the steps of its items.
    """
    parts = credit.parts if credit else {item: [item] for item in items}
    if isinstance(booklets := labelled(booklets), pd.DataFrame):
        table = binary_frame(booklets, "The booklet table")
        booklets = {name: list(table.index[column == 1]) for name, column in table.items()}
    if not isinstance(booklets, Iterable):
        raise InputError("booklets must list, for each booklet, the items that it holds.")
    position, masks = {item: j for j, item in enumerate(items)}, {}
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
