"""Reading points for partial credit, and settling each item's maximum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.credit import Credit, impossible_scores
from lcbn_graph.data.labels import Floats, Label, match_labels
from lcbn_graph.data.points import CreditOptions, credit_for
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code, is_number
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.tables.responses.scoring import Points


def settle_credit(
    points: Points, options: CreditOptions, rows: dict[Label, list[Label]] | None
) -> Credit:
    """Take each maximum from the file, else from the options, else from the scores.

    `rows` are each item's rows of Q, if there is a Q.
    """
    items, values = points.source.items, points.values
    item = np.broadcast_to(points.source.item, values.shape)
    given = np.isfinite(values)
    distinct = pd.DataFrame({"item": item[given], "score": values[given]}).drop_duplicates()
    scores = {items[j]: column.to_numpy() for j, column in distinct.groupby("item")["score"]}

    def seen(label: Label) -> Floats:
        return _as_written(scores.get(label, np.empty(0, np.float32)))

    stated = {label: most for label, most in zip(items, points.maxima, strict=True) if most > 0}
    rows = rows or {label: [label] for label in items}
    credit = credit_for(options.rule, rows, stated, _by_label(options.points, items), seen)
    _check_points(points, credit)
    return credit


def _by_label(points: Any, items: pd.Index) -> Any:
    if not isinstance(points, Mapping):
        return points
    matched = match_labels(points, items, "The points")
    return {matched.get(label, label): most for label, most in points.items()}


def _as_written(scores: Any) -> Floats:
    """Single precision widened so that 2.3 stays 2.3."""
    return np.array([float(str(score)) for score in scores])


def _check_points(points: Points, credit: Credit) -> None:
    """Refuse the first cell whose item cannot have its score."""
    source, values = points.source, points.values
    most = np.array([credit.maxima[item] for item in source.items])[source.item]
    bad = impossible_scores(credit.rule, values, most)
    if len(faults := np.argwhere(bad)):
        i, k = faults[0]
        column = source.columns[k]
        item, text = source.items[np.broadcast_to(source.item, bad.shape)[i, k]], source.body.row(i)
        mend = "If it means no answer, name it with --missing."
        if 0 < values[i, k] < credit.maxima[item]:
            mend = "Steps are counted in whole points. For shares, use --partial-credit 0.5."
        raise InputError(
            f"{source.body.where(i, source.header[column] or column + 1)}: {text[column]!r} is not "
            f"{credit.allowed(item)}, as a score on {item!r} must be. {mend}"
        )


def read_points(path: FilePath, encoding: str | None) -> dict[Label, float]:
    """Read items and their maxima: two columns, or a header above one row."""
    grid = as_grid(open_source(path, None, encoding, ()), path).trimmed()
    rows = [grid.row(i) for i in range(len(grid))]
    pairs = list(zip(*rows, strict=True)) if len(rows) == 2 < grid.width else rows
    if len(pairs[0]) != 2:
        raise InputError(f"{path} does not list points. Give it the columns item and points.")
    found: dict[Label, float] = {}
    for item, text in pairs[not is_number(pairs[0][1]) :]:
        if isinstance(most := code(text), str) or found.setdefault(item, most) != most:
            raise InputError(f"{path} gives {text!r} for {item!r}. Give each item one number.")
    return found
