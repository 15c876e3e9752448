"""Reading a fit's files one by one, and keeping what each shows even if it is refused."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.app import options as o
from lcbn_graph.app.groups.columns import Request
from lcbn_graph.app.inputs import given_hierarchy, given_q, read_constraints
from lcbn_graph.data.as_read import as_read
from lcbn_graph.data.credit import STEPS
from lcbn_graph.data.labels import counted, listing
from lcbn_graph.data.times import natural_order
from lcbn_graph.errors import InputError
from lcbn_graph.graph.rules import rules_in
from lcbn_graph.growth.findings import link_findings
from lcbn_graph.growth.occasions import Schedule
from lcbn_graph.io.formats.grid import log, warn
from lcbn_graph.io.formats.sources import as_grid, open_source
from lcbn_graph.io.tables.responses.occasions import Sittings, read_occasions
from lcbn_graph.io.tables.responses.response_files import ResponseData
from lcbn_graph.io.tables.responses.table import Layout
from lcbn_graph.io.tables.roles import several

_EXAMPLES = 4
_MOST_CATEGORIES = 12
_MOST_NOTES = 10_000


@dataclass
class Inspection:
    """What reading one file showed."""

    path: Path
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    refusal: str | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """For JSON."""
        said = {"notes": self.notes, "warnings": self.warnings, "refusal": self.refusal}
        tables = {name: _with_row_labels(table) for name, table in self.tables.items()}
        return {"file": self.path} | said | tables


def _with_row_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Their key gains an underscore if a skill or an item has taken its name."""
    if table.index.nlevels > 1:
        return table.reset_index(allow_duplicates=True)
    key = str(table.index.name or "index")
    while key in map(str, table.columns):
        key += "_"
    return table.rename_axis(key).reset_index()


@contextmanager
def _inspecting(
    path: Path, sheet: str | None, encoding: str | None, rows: int
) -> Iterator[Inspection]:
    """Keep the readers' notes, warnings and refusal. A refused file is shown as it stands."""
    found = Inspection(path)
    notes = BufferingHandler(_MOST_NOTES)
    handlers = log.handlers
    log.handlers = list[logging.Handler]([notes])
    try:
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            yield found
    except InputError as error:
        found.refusal = str(error)
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            grid = as_grid(open_source(path, sheet, encoding), path)
            shown = grid.rows(sorted({*range(len(grid))[: rows + 1], len(grid) - 1}))
            found.tables["cells"] = pd.DataFrame(
                shown.words[shown.cells],
                pd.Index(shown.lines, name="row"),
                range(1, grid.width + 1),
            )
    finally:
        log.handlers = handlers
    found.notes = [record.getMessage() for record in notes.buffer]
    found.warnings = list(dict.fromkeys(str(doubt.message) for doubt in doubts))


def _columns(layout: Layout, complete: bool) -> pd.DataFrame:
    """Each column's title, its role, and some of its values."""
    roles = dict(layout.roles)
    sample = layout.body.sample()
    roles |= {k: f"item {item}" for item, k in layout.columns.items()}
    roles |= {k: f"maximum of {item}" for item, k in layout.maximum_columns.items()}
    rows = [
        (k + 1, title, roles.get(k, "left out" if complete else "none so far"), values[:_EXAMPLES])
        for k, title in enumerate(layout.header)
        if (values := list(filter(None, dict.fromkeys(sample.column(k))))) or title
    ]
    return pd.DataFrame(rows, columns=["column", "title", "role", "values"]).set_index("column")


def _scores(data: ResponseData | Sittings, rows: int) -> dict[str, pd.DataFrame]:
    """The first students, and each item's answers. Under steps the share is that of the points."""
    credit = data.credit
    scored = as_read(data.responses, credit) if credit else data.responses
    counts = getattr(data, "counts", None)
    counts = pd.Series(1, scored.index) if counts is None else counts
    items = []
    for item, column in scored.items():
        answered = column.notna().to_numpy()
        students = counts[answered]
        most = credit.maxima[item] if credit else 1
        right = column[answered].to_numpy(float) @ students.to_numpy()
        share = (
            right
            / (most if credit and credit.rule == STEPS else 1)
            / (students.sum() or float("nan"))
        )
        items.append((item, students.sum(), share, most, data.key.get(item)))
    table = pd.DataFrame(items, columns=["item", "answers", "share_right", "maximum", "key"])
    unused = [name for name, used in (("maximum", credit), ("key", data.key)) if not used]
    first = scored.iloc[:rows]
    return {
        "first_rows": pd.DataFrame(first.to_numpy(float), first.index, first.columns),
        "items": table.set_index("item").drop(columns=unused),
    }


def _skills(q: pd.DataFrame) -> pd.DataFrame:
    needed = q > 0
    alone = needed[needed.sum(axis=1) == 1]
    return pd.DataFrame({"items": needed.sum(), "alone": alone.sum()}).rename_axis("skill")


def _needs(g: nx.DiGraph) -> pd.DataFrame:
    skills = list(nx.topological_sort(g))
    rules = {skill: [rule.in_words()] for skill, rule in rules_in(g).items()}
    needs = [rules.get(skill) or list(g.predecessors(skill)) for skill in skills]
    return pd.DataFrame({"skill": skills, "needs": needs}).set_index("skill")


def _background(columns: Iterable[pd.Series]) -> dict[str, pd.DataFrame]:
    """Each group or covariate: its range, or the students in each category."""
    rows = []
    for column in columns:
        values = (
            [f"{label}: {n:,}" for label, n in column.value_counts().sort_index().items()]
            if column.dtype != float
            else [f"from {column.min():g} to {column.max():g}"]
        )
        more = [f"and {len(values) - _MOST_CATEGORIES} more"] if values[_MOST_CATEGORIES:] else []
        rows.append(
            (column.name, column.count(), column.isna().sum(), values[:_MOST_CATEGORIES] + more)
        )
    table = pd.DataFrame(rows, columns=["column", "students", "without a value", "values"])
    return {"background": table.set_index("column")} if rows else {}


class Asked(NamedTuple):
    """The response files, what the options say of their columns, and how many rows to show."""

    paths: list[Path]
    about: Request
    occasion_column: str | None
    order: list[str] | None
    rows: int

    def once(self, q: pd.DataFrame | None, layouts: list[Layout]) -> dict[str, pd.DataFrame]:
        """The tables of one occasion, read as `lcbn fit` does."""
        data, found = self.about.read(self.paths[0], q, layouts)
        given = [pd.DataFrame(part) for part in found or () if part is not None]
        return _scores(data, self.rows) | _background(c for part in given for _, c in part.items())

    def over_time(self, q: pd.DataFrame | None, layouts: list[Layout]) -> dict[str, pd.DataFrame]:
        """The tables of several occasions, read as `lcbn growth` does."""
        about = self.about
        if about.names != several(about.groups) or about.student_file or about.reading.counts:
            raise InputError("Of the options about students, several occasions take only --groups.")
        options = o.for_responses(
            about.reading, occasion_column=self.occasion_column, background=tuple(about.names)
        )
        data = read_occasions(self.paths, q, options, o.listed_occasions(self.order), layouts)
        found = list(data.responses.index.unique(-1))
        if not (order := o.listed_occasions(self.order, found) or natural_order(found)):
            warn(f"The order of {listing(found)} is not plain. lcbn growth will need --order.")
        schedule = Schedule.of(data.responses.index, order or found)
        for finding in link_findings(schedule):
            finding.warn()
        links = schedule.links()
        log.info(
            "%s, of whom %s are seen on every occasion.",
            counted(len(schedule.students), "student"),
            f"{(np.bincount(schedule.student) == len(links)).sum():,}",
        )
        groups = [schedule.groups(column).rename(name) for name, column in data.background.items()]
        return _scores(data, self.rows) | {"occasions": links} | _background(groups)


def _responses(asked: Asked, q: pd.DataFrame | None, over_time: bool) -> Inspection:
    layouts: list[Layout] = []
    options = asked.about.reading
    with _inspecting(asked.paths[0], options.sheet, options.encoding, asked.rows) as found:
        found.tables |= (asked.over_time if over_time else asked.once)(q, layouts)
    if len(asked.paths) > 1:
        found.path = Path(", ".join(map(str, asked.paths)))
    tables = {layout.body.name: _columns(layout, not found.refusal) for layout in layouts}
    if tables:
        whole = pd.concat(tables, names=["file"]) if len(tables) > 1 else tables.popitem()[1]
        found.tables = {"columns": whole} | found.tables
    return found


def inspect_files(
    asked: Asked, q: Path | None, hierarchy: Path | None, tiers: Path | None
) -> dict[str, Inspection]:
    """Read as the commands do. If Q is refused, the other files are read without it."""
    found: dict[str, Inspection] = {}
    options = asked.about.reading
    encoding = options.encoding
    rows = asked.rows
    needs = None
    if q:
        with _inspecting(q, options.q_sheet, encoding, rows) as found["q"]:
            needs = given_q(q, options)
            found["q"].tables |= {"first_rows": needs.iloc[:rows].copy(), "skills": _skills(needs)}
    if hierarchy:
        with _inspecting(hierarchy, options.hierarchy_sheet, encoding, rows) as found["hierarchy"]:
            g = given_hierarchy(hierarchy, needs, **options.for_hierarchy, reduce=False)
            found["hierarchy"].tables["prerequisites"] = _needs(g)
    if tiers and needs is not None:
        with _inspecting(tiers, None, encoding, rows) as found["tiers"]:
            ordered = read_constraints(needs, None, None, tiers, encoding)["tiers"]
            numbers = pd.RangeIndex(1, len(ordered) + 1, name="tier")
            found["tiers"].tables["tiers"] = pd.DataFrame({"skills": ordered}, numbers)
    if asked.paths:
        over_time = bool(asked.paths[1:] or asked.occasion_column or asked.order)
        one = _responses(asked, needs, over_time)
        if one.refusal and not (over_time or options.attempt):
            other = _responses(asked, needs, over_time=True)
            if len(other.tables.get("occasions", ())) > 1:
                one = other
                one.notes.insert(
                    0, "It holds several occasions, so it is for lcbn growth, not fit."
                )
        if q and needs is None:
            one.notes.insert(0, "Q was refused, so this file was read without it.")
        found["responses"] = one
    return found
