"""Reading tiers of skills, such as grade levels."""

import re
from collections.abc import Sequence

from lcbn_graph.data.labels import Label, counted, label_key, listing, match_labels
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.grid import Grid, log
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source

_TIER_TITLES = re.compile(r"(?i)tier|grade|level|year|stage|layer|unit|order|rank|term|week")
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
    try:
        return sorted(names, key=lambda name: float(name.replace(",", ".")))
    except ValueError:
        if len({re.sub(r"\d+", "0", name).casefold() for name in names}) > 1:
            raise InputError(
                f"{source}: the order of the tiers {listing(names)} is unclear. Number them, or "
                "write one line of skills for each tier, earliest first."
            ) from None
    return sorted(names, key=lambda name: label_key(name.casefold()))


def _by_column(grid: Grid, skills: Sequence[Label]) -> list[list[str]] | None:
    """A row for each skill, with its tier beside it. A blank tier leaves the skill free."""
    if grid.width != 2:
        return None
    titles = grid.row(0)
    headed = not match_labels(titles, skills, many=True)
    columns = [grid.column(k)[int(headed) :] for k in (0, 1)]
    named = [bool(_TIER_TITLES.search(title)) for title in titles]
    if not headed or sum(named) != 1:
        named = [not match_labels(column, skills, many=True) for column in columns]
    if sum(named) != 1:
        return None
    members, tiers = columns if named[1] else columns[::-1]
    order = _in_order(list(dict.fromkeys(filter(None, tiers))), grid.name)
    return [[m for m, own in zip(members, tiers, strict=True) if own == tier] for tier in order]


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
        tiers = _by_column(as_grid(source, path).trimmed(), skills) or tiers
    texts = [text for tier in tiers for text in tier]
    matched = match_labels(texts, skills, str(path), many=True)
    if unknown := [text for text in texts if text not in matched]:
        raise InputError(
            f"{path} names {listing(unknown)}, which Q lacks. Give the columns skill and tier, or "
            f"one line of skills for each tier. Q's skills are {listing(skills)}."
        )
    found = [[matched[text] for text in tier] for tier in tiers]
    log.info("%s: %s, from %s.", path, counted(len(found), "tier"), listing(found[0], 4))
    return found
