"""Reading tiers of skills, such as grade levels."""

import re
from collections.abc import Sequence

import numpy as np

from lcbn_graph.data.labels import Label, counted, label_key, listing, match_labels
from lcbn_graph.data.times import time_orders
from lcbn_graph.data.titles import SKILL, TIER
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.grid import Grid, log, warn
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source

_SEPARATORS = re.compile(r"[,;\t]")


def _lines(source: Grid | str) -> list[list[str]]:
    """The filled cells of each row. Rows of text may differ in length."""
    if isinstance(source, Grid):
        rows = [source.row(i) for i in range(len(source))]
    else:
        rows = [_SEPARATORS.split(line) for line in source.splitlines() if line[:1] != "#"]
    cells = ([cell.strip().strip('"') for cell in row] for row in rows)
    return [filled for row in cells if (filled := list(filter(None, row)))]


def _in_order(names: list[str], source: str) -> list[str]:
    """Tiers are sorted by the numbers in their names, as "Grade 2" before "Grade 10"."""
    orders = [[names[i] for i in np.argsort(order, kind="stable")] for order in time_orders(names)]
    if not orders and _alike(names):
        return sorted(names, key=lambda name: label_key(name.casefold()))
    if len(orders) == 1 or len(names) < 2:
        return orders[0] if orders else names
    if names in orders:
        warn(
            f"{source}: the tiers may run {' or '.join(map(listing, orders))}. The order of the "
            "rows decided."
        )
        return names
    raise InputError(
        f"{source}: the order of the tiers {listing(names)} is unclear. Sort the rows by tier and "
        "use whole numbers, or write one line of skills for each tier, earliest first."
    )


def _alike(names: list[str]) -> bool:
    return len({re.sub(r"\d+", "0", name).casefold() for name in names}) == 1


def _named_lines(lines: list[list[str]], source: str) -> list[list[str]] | None:
    """Lines such as ``Grade 1: add, halve``. Unless their names are numbered, they are in order."""
    if not all(":" in line[0] for line in lines):
        return None
    tiers: dict[str, list[str]] = {}
    for first, *rest in lines:
        name, _, skill = (part.strip() for part in first.partition(":"))
        tiers.setdefault(name, []).extend(filter(None, [skill, *rest]))
    names = list(tiers)
    return [tiers[name] for name in (_in_order(names, source) if _alike(names) else names)]


def _by_column(grid: Grid, skills: Sequence[Label]) -> list[list[str]] | None:
    """A row for each skill, with its tier beside it. A blank tier leaves the skill free."""
    if grid.width != 2:
        return None
    titles = grid.row(0)
    headed = not match_labels(titles, skills, many=True)
    columns = [grid.column(k)[int(headed) :] for k in (0, 1)]
    named = list(map(TIER.fits, titles))
    if not headed or sum(named) != 1:
        named = [not match_labels(column, skills, many=True) for column in columns]
    if sum(named) != 1:
        return None
    members, tiers = columns if named[1] else columns[::-1]
    if headed and not (SKILL.among(titles) or TIER.among(titles)):
        warn(
            f"{grid.where(0)} ({listing(titles)}) names no skill of Q, so it was taken as a header."
        )
    order = _in_order(list(dict.fromkeys(filter(None, tiers))), grid.name)
    return [
        [m for m, its_tier in zip(members, tiers, strict=True) if its_tier == tier]
        for tier in order
    ]


def read_tiers(
    path: FilePath, skills: Sequence[Label], encoding: str | None = None
) -> list[list[Label]]:
    """Read the columns skill and tier, or one line of skills for each tier, earliest first."""
    source = open_source(path, None, encoding, skills)
    tiers = _lines(source)
    if not tiers:
        raise InputError(f"{path} names no tier. Write one line of skills for each.")
    texts = list(dict.fromkeys(text for tier in tiers for text in tier))
    if len(match_labels(texts, skills, many=True)) < len(texts):
        named = _named_lines(tiers, str(path))
        tiers = named or _by_column(as_grid(source, path).trimmed(), skills) or tiers
    texts = [text for tier in tiers for text in tier]
    matched = match_labels(texts, skills, str(path), many=True)
    if unknown := [text for text in texts if text not in matched]:
        raise InputError(
            f"{path} names {listing(unknown)}, which Q lacks. Give the columns skill and tier, or "
            f"one line of skills for each tier. Q's skills are {listing(skills)}."
        )
    found = [[matched[text] for text in tier] for tier in tiers]
    if len(found) < 2:
        warn(f"{path} has only one tier, so it rules nothing out. Write one line for each tier.")
    shown = "; then ".join(listing(tier, 4) for tier in found[:6])
    log.info("%s: %s, starting with %s.", path, counted(len(found), "tier"), shown)
    return found
