"""Reading several occasions: from a column of occasions, or from a file for each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from lcbn_graph.app import options as o
from lcbn_graph.app.inputs import adopt_titles
from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Label, listing
from lcbn_graph.errors import DataWarning, Finding, InputError
from lcbn_graph.growth.occasions import OCCASION, STUDENT
from lcbn_graph.growth.panel import check_grid
from lcbn_graph.io.formats.cells import is_absent, keyword
from lcbn_graph.io.formats.grid import HEADER_WITHIN, Grid, log
from lcbn_graph.io.formats.sources import as_grid, open_source
from lcbn_graph.io.tables.responses.columns import called, id_columns, named_column
from lcbn_graph.io.tables.responses.response_files import ResponseData
from lcbn_graph.model.lcbn import LCBN

_SURE = re.compile("(occasion|wave|timepoint)(no|nr|number|id)?")
_POSSIBLE = re.compile("(time|session|sitting|visit|phase|week|term|date)(no|nr|number|id)?")
"""These may be the occasion if there is one file. In one of several, they are just a column."""


@dataclass(frozen=True, eq=False)
class Sittings:
    """What the files hold. Rows are indexed by (student, occasion), all as text."""

    responses: pd.DataFrame
    weights: pd.Series | None
    groups: pd.Series | None
    """By row."""
    key: dict[Label, str]
    credit: Credit | None


@dataclass(frozen=True, eq=False)
class _Columns:
    """The titles of a file's columns that are no answers, and each student's group."""

    ids: list[str]
    occasion: str | None
    group: str | None = None
    groups: Sequence[tuple[tuple[str, ...], str]] = ()


def _header(grid: Grid, named: list[str] | None) -> tuple[list[str], Grid, list[int]]:
    """The header, the rows below it and the columns of the ID."""
    for top in range(min(len(grid), HEADER_WITHIN)):
        row = grid.row(top)
        if keyword(named[0]) in map(keyword, row) if named else id_columns(row, [*range(len(row))]):
            break
    else:
        top = 0
    header, body = grid.under(top)
    if named:
        return header, body, [k for n in named if (k := named_column(header, n, grid)) is not None]
    if not (ids := id_columns(header, list(range(len(header))))):
        raise InputError(
            f"{grid.name}: students are followed by their IDs, and no column is plainly one. Name "
            f"it with --id-column. The columns are {listing(header, 12)}."
        )
    return header, body, ids[:1]


def _columns(
    grid: Grid, ids: list[str] | None, occasion: str | None, group: str | None, alone: bool
) -> _Columns:
    header, body, at = _header(grid, ids)
    if (time := named_column(header, occasion, grid)) is None:
        # As for lcbn fit, --id-column may name the occasion too.
        among = [k for k in range(len(header)) if k != at[0]]
        found = called(header, _SURE, among) or (called(header, _POSSIBLE, among) if alone else [])
        if len(found) > 1:
            raise InputError(
                f"{grid.name}: any of {listing(header[k] for k in found)} may be the occasion. "
                "Name the right one with --occasion-column."
            )
        time = found[0] if found else None
    if not (at := [k for k in at if k != time]):
        raise InputError("The IDs and the occasions need a column each. See --id-column.")
    columns = _Columns([header[k] for k in at], None if time is None else header[time])
    if group is None or not (alone or keyword(group) in map(keyword, header)):
        return columns
    k = named_column(header, group, grid)
    assert k is not None
    body.check_calculated([k])
    rows = body.words[pd.DataFrame(body.cells[:, [*at, k]]).drop_duplicates().to_numpy()]
    groups = [(tuple(row[:-1]), row[-1]) for row in rows if not is_absent(row[-1])]
    return replace(columns, group=header[k], groups=groups)


def _file_labels(paths: Sequence[Path]) -> list[str]:
    """Each file's occasion: its name, or where names repeat its folder's."""
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    for labels in (stems, [path.absolute().parent.name for path in paths]):
        if len(set(labels)) == len(paths):
            return labels
    raise InputError(
        f"Each file is an occasion that takes the file's name, but {listing(stems)} repeat. Give "
        "each file once, under a name of its own."
    )


def _indexed(index: pd.Index, columns: _Columns, label: str) -> pd.MultiIndex:
    levels = [index.get_level_values(k).astype(str) for k in range(index.nlevels)]
    if columns.occasion is None:
        levels.append(pd.Index([label] * len(index)))
    names = columns.ids if len(columns.ids) > 1 else [STUDENT]
    return pd.MultiIndex.from_arrays(levels, names=[*names, OCCASION])


def _groups(found: Sequence[_Columns], index: pd.MultiIndex, name: str) -> pd.Series:
    """A group that any row of any file gives a student holds for all of the student's rows."""
    if not any(columns.group for columns in found):
        raise InputError(f"No file has the column {name!r} that --groups names.")
    students = list(zip(*map(index.get_level_values, range(index.nlevels - 1)), strict=True))
    known: dict[tuple[str, ...], str] = {}
    for student, group in (pair for columns in found for pair in columns.groups):
        if known.setdefault(student, group) != group and student in students:
            raise InputError(
                f"Student {listing(student)} is in the groups {listing([known[student], group])}. "
                "Give each student one group."
            )
    return pd.Series([known.get(student) for student in students], index, object)


def _credit(parts: Sequence[ResponseData]) -> Credit | None:
    """A file that states no maxima has its highest scores, so the files' highest are taken."""
    if not (credits := [part.credit for part in parts if part.credit]):
        return None
    maxima = pd.DataFrame([credit.maxima for credit in credits])
    if len(differing := maxima.columns[maxima.nunique() > 1]):
        text = (
            f"The maxima of {listing(differing)} differ between the files, and the highest were "
            "taken. If that is not what the items are worth, use --points."
        )
        Finding("maxima_differ", text, DataWarning, tuple(differing)).warn()
    return replace(credits[0], maxima=maxima.max().to_dict())


def _key(parts: Sequence[ResponseData]) -> dict[Label, str]:
    """The right answers on which the files agree."""
    key = {item: right for part in parts for item, right in part.key.items()}
    return {j: a for j, a in key.items() if all(part.key.get(j, a) == a for part in parts)}


def read_occasions(
    paths: Sequence[Path],
    q: pd.DataFrame,
    options: o.ReadingOptions,
    occasion: str | None,
    group: str | None,
    model: LCBN | None = None,
) -> Sittings:
    """Read each file as `lcbn fit` would, or with a `model` as `lcbn score` would."""
    alone, scoring = len(paths) == 1, None
    if model is not None:
        from lcbn_graph.app.commands.score import scoring_of

        scoring = scoring_of(model, **o.credit(options))
    found = []
    for path in paths:
        grid = as_grid(open_source(path, options.sheet, options.encoding, q.index), path)
        grid = grid.skipping(options.skip_rows or ())
        found.append(_columns(grid, options.id_column, occasion, group, alone))
    by_column = [columns.occasion is not None for columns in found]
    if not all(by_column) and (any(by_column) or (alone and model is None)):
        raise InputError(
            f"{paths[by_column.index(False)]} has no column of occasions. Name one with "
            "--occasion-column, or give a file for each occasion, none with such a column."
        )
    labels, parts = [""] * len(paths) if all(by_column) else _file_labels(paths), []
    for path, columns, label in zip(paths, found, labels, strict=True):
        log.info("%s: occasion %s.", path, repr(label) if label else f"from {columns.occasion!r}")
        for_file = replace(
            options,
            id_column=[*columns.ids, *filter(None, [columns.occasion])],
            ignore=[*(options.ignore or ()), *filter(None, [columns.group])],
        )
        partial, key = not alone or model is not None, model.key if model else None
        part = o.response_data(path, q, for_file, partial, key, scoring, None, all(by_column))
        part = part if model else adopt_titles(q, part)
        check_grid(len(part.responses), len(paths), part.responses.shape[1])
        index = _indexed(part.responses.index, columns, label)
        rows = pd.DataFrame(part.responses.to_numpy(float), index, part.responses.columns)
        weights = None if part.weights is None else part.weights.set_axis(index)
        parts.append(replace(part, responses=rows, weights=weights))
    responses, credit = pd.concat(part.responses for part in parts), _credit(parts)
    return Sittings(
        responses if credit else responses.reindex(columns=q.index),
        pd.concat(part.weights for part in parts) if options.weights else None,
        None if group is None else _groups(found, responses.index, group),
        _key(parts),
        credit,
    )
