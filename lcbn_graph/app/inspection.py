"""Reading a fit's files one by one, and keeping what each shows even if it is refused."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from lcbn_graph.app import options as o
from lcbn_graph.app.inputs import adopt_titles, given_hierarchy, given_q, read_constraints
from lcbn_graph.data.as_read import as_read
from lcbn_graph.data.credit import STEPS
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.grid import log
from lcbn_graph.io.formats.sources import as_grid, open_source
from lcbn_graph.io.tables.responses.response_files import ResponseData
from lcbn_graph.io.tables.responses.table import Account

_EXAMPLES = 4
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
    key = str(table.index.name or "index")
    while key in map(str, table.columns):
        key += "_"
    return table.rename_axis(key).reset_index()


@contextmanager
def _inspecting(
    path: Path, sheet: str | None, encoding: str | None, rows: int
) -> Iterator[Inspection]:
    """Keep the readers' notes, warnings and refusal. A refused file is shown as it stands."""
    found, notes, handlers = Inspection(path), BufferingHandler(_MOST_NOTES), log.handlers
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


def _columns(account: Account, complete: bool) -> pd.DataFrame:
    """Each column's title, its role, and some of its values."""
    layout = account.layout
    assert layout is not None
    roles, sample = dict(account.roles), layout.body.sample()
    roles |= {k: f"item {item}" for item, k in layout.columns.items()}
    roles |= {k: f"maximum of {item}" for item, k in layout.maximum_columns.items()}
    rows = [
        (k + 1, title, roles.get(k, "left out" if complete else "none so far"), values[:_EXAMPLES])
        for k, title in enumerate(layout.header)
        if (values := list(filter(None, dict.fromkeys(sample.column(k))))) or title
    ]
    return pd.DataFrame(rows, columns=["column", "title", "role", "values"]).set_index("column")


def _scores(data: ResponseData, rows: int) -> dict[str, pd.DataFrame]:
    """The first students, and each item's answers. Under steps the share is that of the points."""
    credit = data.credit
    scored = as_read(data.responses, credit) if credit else data.responses
    counts = pd.Series(1, scored.index) if data.counts is None else data.counts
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
    needs = [list(g.predecessors(skill)) for skill in skills]
    return pd.DataFrame({"skill": skills, "needs": needs}).set_index("skill")


def inspect_files(
    responses: Path | None,
    q: Path | None,
    hierarchy: Path | None,
    tiers: Path | None,
    options: o.ReadingOptions,
    rows: int,
) -> dict[str, Inspection]:
    """Read as `lcbn fit` does. If Q is refused, the other files are read without it."""
    found: dict[str, Inspection] = {}
    needs, encoding = None, options.encoding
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
    if responses:
        account = Account()
        with _inspecting(responses, options.sheet, encoding, rows) as found["responses"]:
            data = o.response_data(responses, needs, options, account=account)
            data = data if needs is None else adopt_titles(needs, data)
            found["responses"].tables |= _scores(data, rows)
        one = found["responses"]
        if q and needs is None:
            one.notes.insert(0, "Q was refused, so this file was read without it.")
        if account.layout:
            one.tables = {"columns": _columns(account, not one.refusal)} | one.tables
    return found
