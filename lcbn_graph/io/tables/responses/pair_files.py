"""Reading the pairs of a student and an item whose answers are to be predicted."""

from itertools import product

import pandas as pd

from lcbn_graph.data.labels import Label, label_index, match_labels
from lcbn_graph.data.titles import ITEM, STUDENT, titled
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source

FOUND = 0.5
"""A column holds students, or items, if this share of its cells name one."""


def read_pairs(
    path: FilePath, students: pd.Index, items: pd.Index, encoding: str | None = None
) -> pd.DataFrame:
    """Read the columns ``student`` and ``item``, beside any others.

    Titles decide, or else the labels that the columns hold. Of two columns that could both be
    either, the students come first.
    """
    grid = as_grid(open_source(path, None, encoding, items), path).trimmed()
    header = grid.row(0)
    by_title = [k for k, title in enumerate(header) if title == students.name]
    titles = {"student": titled(header, STUDENT) or by_title, "item": titled(header, ITEM)}
    known = {"student": students, "item": items}
    for name, labels in known.items():  # A student may be called "student".
        if match_labels([header[k] for k in titles[name]], labels, many=True):
            titles[name] = []
    first = int(any(titles.values()))

    def labels_in(k: int, name: str) -> tuple[list[Label], bool]:
        cells = grid.column(k)[first:]
        matched = match_labels(cells, known[name], str(path), many=True)
        enough = sum(cell in matched for cell in cells) >= FOUND * len(cells)
        return [matched.get(cell, cell) for cell in cells], enough

    def columns(name: str) -> list[int]:
        if len(titles[name]) == 1:
            return titles[name]
        if found := [k for k in titles[name] or range(grid.width) if labels_in(k, name)[1]]:
            return found
        raise InputError(
            f"{path} has no column of {name}s that the responses and the model know. Give "
            "the columns student and item."
        )

    choices = [(a, b) for a, b in product(columns("student"), columns("item")) if a != b]
    if not choices or (len(choices) > 1 and grid.width > 2):
        raise InputError(
            f"{path} does not show which column holds the students and which the items. Call "
            "them student and item."
        )
    ends = {name: labels_in(k, name)[0] for name, k in zip(known, choices[0], strict=True)}
    headed = not first and ends["student"][0] not in students and ends["item"][0] not in items
    return pd.DataFrame({name: label_index(end[int(headed) :]) for name, end in ends.items()})
