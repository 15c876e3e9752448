"""Reading several occasions: a file for each, a column of them, or side by side."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Label, first_true, listing, match_labels
from lcbn_graph.data.titles import FIXED, OCCASION, STUDENT, keyword
from lcbn_graph.errors import DataWarning, Finding, InputError
from lcbn_graph.growth.panel import check_grid
from lcbn_graph.io.formats.grid import Grid, log
from lcbn_graph.io.tables.responses.background import as_variable
from lcbn_graph.io.tables.responses.identity import (
    check_links,
    following,
    is_occasion,
    respelled,
)
from lcbn_graph.io.tables.responses.keys import Key
from lcbn_graph.io.tables.responses.long_form import declares_long_form
from lcbn_graph.io.tables.responses.response_files import (
    ResponseData,
    adopt_titles,
    read_response_data,
)
from lcbn_graph.io.tables.responses.students import first_rows, student_columns
from lcbn_graph.io.tables.responses.table import IGNORED, Layout, Options
from lcbn_graph.io.tables.responses.waves import side_by_side
from lcbn_graph.io.tables.roles import FEW_ROWS, Columns, several

_MORE_SITTINGS = 1.25
"""A column that parts students' rows into so many times more sets is no rival for the occasion."""
_FORMS = {"id", "starttime", "completiontime"}
"""The titles of Microsoft Forms, whose ID counts the responses."""


@dataclass(frozen=True, eq=False)
class Sittings:
    """What the files hold. Rows are indexed by (student, occasion), all as text."""

    responses: pd.DataFrame
    weights: pd.Series | None
    background: dict[str, pd.Series]
    """By row. What any row gives a student holds for all of the student's rows."""
    key: Key
    credit: Credit | None


@dataclass(eq=False)
class _Sheet:
    """A file, or an occasion's part of one, with the columns that say who and when."""

    grid: Grid
    table: Columns
    ids: list[int]
    occasion: int | None = None
    label: str = ""
    """The occasion of all rows, if no column gives it."""


def _sheet(grid: Grid, options: Options, label: str = "") -> _Sheet:
    found = Columns.find(grid, options.ids[0] if options.ids else STUDENT)
    table = found or Columns(*grid.under(0))
    table.body = table.body.filled()
    long = student_columns(table, repeated=True) if declares_long_form(table.header) else []
    if not (
        ids := table.named(options.ids)
        or (long or STUDENT.among(table.header, table.free or None))[:1]
    ):
        raise InputError(
            f"{grid.name}: students are followed by their IDs, and no column is plainly one. Name "
            f"it with --id-column. The columns are {listing(table.header, 12)}."
        )
    words = set(map(keyword, table.header))
    others = several(options.ignore) + several(options.time_column)
    table.assign(IGNORED, table.named(name for name in others if keyword(name) in words))
    return _Sheet(grid, table, ids, label=label)


def _occasion_column(sheet: _Sheet, order: Sequence[str], alone: bool) -> int | None:
    """By title, or by the occasions' names. In one of several files, a date is just a column."""
    table = sheet.table
    free = [k for k in table.free if k != sheet.ids[0]]
    titled = OCCASION.among(table.header, free)

    def one_of(columns: list[int]) -> int:
        return table.only(OCCASION, columns[:1] if table.alike(columns) else columns)

    if plain := [k for k in titled if OCCASION.rank(table.header[k]) == 0]:
        return one_of(plain)
    if not alone:
        return None
    student = table.body.kinds(sheet.ids[:1])

    def sittings(*columns: int) -> int:
        return int(table.body.kinds([sheet.ids[0], *columns]).max(initial=0))

    changing = [k for k in free if table.body.varies(k, student)]
    listed = [k for k in table.holding(order) if k in titled or not order[0].isdigit()]
    if listed := [k for k in listed if k in changing]:
        return one_of(listed)
    found = OCCASION.plainest(table.header, changing) or OCCASION.plainest(table.header, free)
    for k in (k for k in changing if is_occasion(table, k, 0)):  # Such as "pre" and "post".
        return found[0] if found and table.alike([found[0], k]) else k
    for k in found[:1]:
        # Dates and minutes may part the rows of one occasion, which another column keeps together.
        fewer = [c for c in changing if len(table.body.distinct(c)) < len(table.body.distinct(k))]
        rivals = [c for c in fewer if sittings(c, k) == sittings(c) < _MORE_SITTINGS * sittings(k)]
        found = list(dict.fromkeys(found + rivals))
        return one_of(found)
    return None


def _sheets(
    paths: Sequence[Path], items: Iterable[Label], options: Options, order: Sequence[str]
) -> list[_Sheet]:
    grids = [options.open(path, items) for path in paths]
    alone = len(grids) == 1
    if (
        alone
        and not options.occasion_column
        and (waves := side_by_side(grids[0], items, order, options))
    ):
        sheets = [_sheet(grid, options, label) for label, grid in waves.items()]
        if _occasion_column(sheets[0], order, False) is None:
            return sheets
    sheets = [_sheet(grid, options) for grid in grids]
    for sheet in sheets:
        named = sheet.table.named(options.occasion_column)
        sheet.occasion = named[0] if named else _occasion_column(sheet, order, alone)
        sheet.ids = [k for k in sheet.ids if k != sheet.occasion]  # --id-column may name it too.
        if not sheet.ids:
            raise InputError("The IDs and the occasions need a column each. See --id-column.")
    without = [sheet for sheet in sheets if sheet.occasion is None]
    if without and (len(without) < len(sheets) or (alone and not options.partial)):
        raise InputError(
            f"{without[0].grid.name} has no column of occasions. Name one with --occasion-column; "
            "or list with --order those that stand side by side, as in i1_pre and i1_post; or "
            "give a file for each occasion, none with such a column."
        )
    for sheet, label in zip(without, _file_labels(paths) if without else (), strict=True):
        sheet.label = label
    return sheets


def _roster(sheets: list[_Sheet]) -> Columns:
    """A row for each student and occasion: those two, and the columns that could name a student."""
    parts = []
    for sheet in sheets:
        header = sheet.table.header
        when = [] if sheet.occasion is None else [sheet.occasion]
        rows = sheet.table.body.rows(first_rows(sheet.table.body.kinds(sheet.ids + when)))
        part: dict[int | str, Any] = {
            0: rows.joined(sheet.ids).column(sheet.ids[0]),
            1: rows.column(when[0]) if when else sheet.label,
        }
        students = len(rows.distinct(sheet.ids[0])) / (len(rows.distinct(when[0])) if when else 1)
        for k in (k for k in sheet.table.free if header[k] and k not in sheet.ids + when):
            varied = len(rows.distinct(k)) > max(FEW_ROWS, students / 2)
            if varied or STUDENT.fits(header[k]) or FIXED.fits(header[k]):
                part[header[k]] = rows.column(k)
        parts.append(pd.DataFrame(part, dtype=object))
    frame = pd.concat(parts).fillna("")
    name = ", ".join(sheet.grid.name for sheet in sheets)
    grid = Grid.from_columns(name, None, [column for _, column in frame.items()])
    return Columns(list(map(str, frame.columns)), grid, roles={0: STUDENT.what, 1: OCCASION.what})


def _settle_ids(sheets: list[_Sheet], chosen: bool) -> None:
    """Check the IDs against other columns, and take another if they link nobody."""
    first = sheets[0].table
    title = ", ".join(first.header[k] for k in sheets[0].ids)
    roster = _roster(sheets)
    rivals = following(roster)
    counts_responses = keyword(title) == "id" and set(map(keyword, first.header)) >= _FORMS
    if counts_responses and not (chosen or rivals):
        raise InputError(
            f"{roster.body.name}: in an export of Microsoft Forms, {title!r} counts the responses, "
            "and follows nobody. Name the column that does with --id-column."
        )
    titled = [roster.header[k] for k in rivals if STUDENT.fits(roster.header[k])]
    if titled and not chosen and roster.body.is_unique(0):
        log.info("%s: %r links nobody, so %r is the ID.", roster.body.name, title, titled[0])
        for sheet in sheets:
            sheet.ids = sheet.table.named(titled[0])
        _settle_ids(sheets, chosen=True)
    else:
        check_links(roster, rivals, title, chosen)


def _of_students(texts: pd.Series) -> pd.Series:
    student = texts.index.droplevel(-1).factorize()[0]
    values = texts.groupby(student, observed=True)
    if (i := first_true(values.transform("nunique") > 1)) is not None:
        raise InputError(
            f"Student {listing(texts.index[i][:-1])} is in the groups "
            f"{listing(texts[student == student[i]].dropna().unique())}. Give each student one "
            "group."
        )
    return values.transform("first").astype(object)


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
    q: pd.DataFrame | None,
    options: Options,
    order: Sequence[str] = (),
    layouts: list[Layout] | None = None,
) -> Sittings:
    """Read a file for each occasion, or one with a column of them or with them side by side.

    `order` are the occasions that the user has listed. With `options.partial`, Q is a model's.
    """
    sheets = _sheets(paths, () if q is None else q.index, options, order)
    if all(len(sheet.table.body) for sheet in sheets):
        _settle_ids(sheets, bool(options.ids))
    titles = {title for sheet in sheets for title in sheet.table.header}
    anywhere = match_labels(options.background, titles, many=True)
    parts = []
    rows = []
    for sheet in sheets:
        header = sheet.table.header
        has = match_labels(options.background, header, many=True)
        own = replace(
            options,
            id_column=[header[k] for k in sheet.ids],
            occasion_column=None if sheet.occasion is None else header[sheet.occasion],
            background=tuple(n for n in options.background if n in has or n not in anywhere),
            partial=options.partial or len(sheets) > 1,
        )
        if sheet.label:
            log.info("%s: occasion %r.", sheet.grid.name, sheet.label)
        part = read_response_data(sheet.grid, q, own, layouts)
        parts.append(part if options.partial or q is None else adopt_titles(q, part))
        check_grid(len(part.responses), len(sheets), part.responses.shape[1])
        who = part.responses.index.to_frame(index=False).astype(str).to_numpy()
        rows.append(np.c_[who, [sheet.label] * len(who)] if sheet.label else who)
    names = own.ids if len(own.ids) > 1 else ["student"]
    index = respelled(pd.MultiIndex.from_arrays(np.vstack(rows).T, names=[*names, "occasion"]))

    def stacked(pieces: Iterable[Any]) -> Any:
        return pd.concat(pieces, ignore_index=True).set_axis(index)

    responses = stacked(
        pd.DataFrame(p.responses.to_numpy(float), columns=p.responses.columns) for p in parts
    )
    credit = _credit(parts)
    background = {}
    for name in options.background:
        texts = stacked(
            p.background.get(name, pd.Series(None, p.responses.index, object)) for p in parts
        )
        background[name] = _of_students(as_variable(texts.rename(name), sheets[0].grid, options))
    return Sittings(
        responses if credit or q is None else responses.reindex(columns=q.index),
        stacked(part.weights for part in parts) if options.weights else None,
        background,
        _key(parts),
        credit,
    )
