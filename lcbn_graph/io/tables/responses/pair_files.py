"""Reading the pairs of a student and an item whose answers are to be predicted."""

import pandas as pd

from lcbn_graph.data.labels import label_index, match_labels
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source

FOUND = 0.5
"""A column holds students, or items, if this share of its cells name one."""


def read_pairs(
    path: FilePath, students: pd.Index, items: pd.Index, encoding: str | None = None
) -> pd.DataFrame:
    """Read the columns ``student`` and ``item``, beside any others and under any header.

    Where several columns could be meant, the students come first and the items next.
    """
    grid = as_grid(open_source(path, None, encoding, items), path).trimmed()
    ends, taken = {}, -1
    for name, labels in (("student", students), ("item", items)):
        for k in range(grid.width):
            matched = match_labels(cells := grid.column(k), labels, str(path), many=True)
            if k != taken and sum(cell in matched for cell in cells) >= FOUND * len(cells):
                ends[name], taken = [matched.get(cell, cell) for cell in cells], k
                break
        else:
            raise InputError(
                f"{path} has no column of {name}s that the responses and the model know. Give "
                "the columns student and item."
            )
    headed = ends["student"][0] not in students and ends["item"][0] not in items
    return pd.DataFrame({name: label_index(own[int(headed) :]) for name, own in ends.items()})
