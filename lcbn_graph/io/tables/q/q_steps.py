"""A Q with a row for each step of an item, numbered in a column of its own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lcbn_graph.data.steps import STEP_TITLES, step_label
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code, keyword
from lcbn_graph.io.formats.grid import Grid
from lcbn_graph.io.tables.matrices import ITEM_WORDS
from lcbn_graph.io.tables.responses.table import HEADER_WITHIN


def _numbered_steps(body: Grid, item: int, step: int, title: str) -> list[str] | None:
    """Each row's label, if the column tells rows of one item apart by whole numbers from 1."""
    numbers = [code(text) for text in body.column(step)]
    whole = [isinstance(n, float) and n.is_integer() and n > 0 for n in numbers]
    if not all(whole):
        if keyword(title) == "step" and 2 in numbers and not body.is_unique(item):
            i = whole.index(False)
            raise InputError(
                f"{body.where(i, title)}: {body.row(i)[step]!r} is not the number of a step. Count "
                "each item's steps from 1."
            )
        return None
    items = pd.Series([text or None for text in body.column(item)], dtype=object).ffill()
    if pd.Series(numbers).groupby(items).nunique().max() < 2:
        return None
    if items.isna().any():
        raise InputError(f"{body.where(0)} names no item. Fill it in, or remove the row.")
    return [step_label(label, int(n)) for label, n in zip(items, numbers, strict=True)]


def with_labelled_steps(grid: Grid) -> Grid | None:
    """The table with each step's number moved into its row's label; None if it has no steps."""
    grid = grid.trimmed()
    for top in range(min(len(grid) - 1, HEADER_WITHIN)):
        words = list(map(keyword, grid.row(top)))
        if ITEM_WORDS.isdisjoint(words) or STEP_TITLES.isdisjoint(words):
            continue
        header, body = grid.under(top)
        item, step = (
            next(k for k, title in enumerate(header) if keyword(title) in names)
            for names in (ITEM_WORDS, STEP_TITLES)
        )
        if (labels := _numbered_steps(body, item, step, header[step])) is None:
            return None
        at, texts = pd.factorize(np.array([*header, *labels], dtype=object))
        places = np.where(texts[at] == "", 0, len(grid.words) + at)
        cells = grid.cells[top:].astype(np.int32)
        cells[0], cells[1:, item] = places[: len(header)], places[len(header) :]
        return replace(
            grid,
            words=np.append(grid.words, texts),
            cells=np.delete(cells, step, axis=1),
            lines=grid.lines[top:],
            widths=np.append(body.widths.max(), body.widths) - 1,
        )
    return None
