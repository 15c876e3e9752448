"""A Q whose rows are labelled by several columns, such as an item and the number of its step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lcbn_graph.data.steps import STEP_TITLES, step_label
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code, keyword
from lcbn_graph.io.formats.grid import HEADER_WITHIN, Grid
from lcbn_graph.io.tables.matrices import ITEM_WORDS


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
        table = grid.rows(slice(top, None)).with_texts(0, header)
        table = replace(table, widths=np.append(body.widths.max(), body.widths))
        return _without(table.with_texts((slice(1, None), item), labels), [step])
    return None


def _without(grid: Grid, columns: list[int]) -> Grid:
    cells = np.delete(grid.cells, columns, axis=1)
    return replace(grid, cells=cells, widths=grid.widths - len(columns))


def with_joined_items(grid: Grid, names: Sequence[str]) -> Grid | None:
    """The table with one column ``item`` in place of those named; None if it lacks one of them."""
    for top in range(min(len(grid) - 1, HEADER_WITHIN)):
        words = list(map(keyword, grid.row(top)))
        if names and all(keyword(name) in words for name in names):
            at = [words.index(keyword(name)) for name in names]
            others = [k for k, word in enumerate(words) if word in ITEM_WORDS and k not in at]
            table = grid.rows(slice(top, None)).joined(at).with_texts((0, at[:1]), ["item"])
            return _without(table, at[1:] + others)
    return None
