"""What `lcbn inspect` prints."""

import re
import shutil
import textwrap
from typing import Any

import pandas as pd

from lcbn_graph.app.inspection import Inspection

_FILES = {"q": "Q", "hierarchy": "Hierarchy", "tiers": "Tiers", "responses": "Responses"}
_CAPTIONS = {
    "columns": "The role of each column",
    "cells": "The first rows and the last, as they stand in the file",
    "first_rows": "The first rows, as read",
    "items": "Each item's answers",
    "occasions": "The students of each occasion, and how many of them link",
    "background": "Groups and covariates, as read",
    "skills": "The items that need each skill, and those that need it alone",
    "prerequisites": "What each skill needs first",
    "tiers": "From the earliest to the latest",
}
_WIDEST_CELL = 40
_MOST_ROWS = 200


def _cell(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value))
    if isinstance(value, float) or value is None:
        return "-" if value is None or pd.isna(value) else f"{round(value, 2):g}"
    text = "".join(c if c.isprintable() else " " for c in str(value))
    return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 3] + "..."


def _table(table: pd.DataFrame, width: int) -> list[str]:
    """Left-aligned columns, as many as fit; a list is never cut."""
    shown = table.iloc[:_MOST_ROWS, :width].rename(columns={"share_right": "share right"})
    columns = [
        [_cell(title), *map(_cell, column.tolist())]
        for title, column in shown.reset_index(allow_duplicates=True).items()
    ]
    lines = [""] * (len(shown) + 1)
    for k, cells in enumerate(columns):
        size = max(map(len, cells))
        if k > 3 and len(lines[0]) + size + 2 > width:
            lines.append(f"  ... and {table.shape[1] + table.index.nlevels - k} more columns")
            break
        lines = [f"{line}  {cell:<{size}}" for line, cell in zip(lines, cells, strict=True)]
    if len(table) > _MOST_ROWS:
        lines.append(f"  ... and {len(table) - _MOST_ROWS} more rows, which --json gives")
    return [line.rstrip() for line in lines]


def inspection_text(found: dict[str, Inspection]) -> str:
    """A section for each file: what was read, its tables, and last what needs attention."""
    width = max(shutil.get_terminal_size((100, 24)).columns, 60)
    parts = []
    for kind, one in found.items():

        def sentence(text: str, start: str = "", path: str = str(one.path)) -> str:
            text = text.removeprefix(f"{path}: ")
            text = start + (
                text if start or re.match(r"\S+\.\w", text) else text[:1].upper() + text[1:]
            )
            return textwrap.fill(
                text, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
            )

        title = f"{_FILES[kind]}: {one.path}"
        parts.append("\n".join([title, "=" * min(len(title), width), *map(sentence, one.notes)]))
        for name, table in one.tables.items():
            parts.append("\n".join([f"{_CAPTIONS[name]}:", *_table(table, width)]))
        parts += [sentence(doubt, "Warning: ") for doubt in one.warnings]
        if one.refusal:
            parts.append(sentence(one.refusal, "Refused: "))
    return "\n\n".join(parts)
