"""Checking that an ID stands for one student, on one occasion or over several."""

import math
import re
import shlex

import numpy as np
import pandas as pd

from lcbn_graph.data.background import near_keys, twins
from lcbn_graph.data.labels import Ints, Label, counted, listing
from lcbn_graph.data.titles import FIXED, OCCASION, PLACE, STAGE, STUDENT, TIME, keyword
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import is_absent, is_number
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.responses.students import SHARED, first_rows, student_columns
from lcbn_graph.io.tables.responses.table import Layout, Options
from lcbn_graph.io.tables.roles import FEW_ROWS, Columns

_STRAY_LINKS = 0.1
"""If a second ID disagrees on a larger share of its links, the user must choose."""
_WORDS_OF_IDS = re.compile("id$|n(o|r|umber|ummer)$|code|login|user")
"""Other numbers, such as seats and ranks, follow nobody."""
_FEW_OCCASIONS = 6
_TITLE = "<column>"


def is_occasion(table: Columns, k: int, most: float = math.inf) -> bool:
    """Whether a column is plainly one of occasions, or vaguely and has at `most` so many."""
    rank = OCCASION.rank(table.header[k])
    if rank == 0:
        return True
    texts = set(table.body.sample().column(k)) - {""}
    named = len(texts) > 1 and all(map(STAGE.fits, texts))
    return named or (rank is not None and len(texts) <= most and keyword(table.header[k]) != "date")


def warn_of_changes(table: Columns, columns: list[int], student: Ints, mend: str) -> None:
    """Warn if a column that describes students has two values for one of them."""
    for k in columns:
        filled = np.flatnonzero(~table.body.read(k, is_absent, bool))
        words = np.unique(table.body.cells[filled, k])
        kind = np.zeros(len(table.body.words), np.intp)
        kind[words] = pd.factorize(np.array(near_keys(list(table.body.words[words]))))[0]
        values = pd.Series(kind[table.body.cells[filled, k]]).groupby(student[filled]).nunique()
        if changing := int((values > 1).sum()):
            title = shlex.quote(table.header[k])
            warn(
                f"{table.body.name}: {table.header[k]!r} differs within "
                f"{counted(changing, 'student ID')} of {len(values):,}. "
                f"{mend.replace(_TITLE, title)} If that is as meant, use --ignore {title}."
            )


def check_identity(
    layout: Layout, body: Grid, ids: list[int], student: Ints, options: Options
) -> None:
    """Where a student has several rows, look for signs that these are not one sitting of one."""
    table = Columns(layout.header, body, layout.top, layout.roles)
    header = table.header
    free = [k for k in table.free if header[k]]
    most = _FEW_OCCASIONS if student.max() >= FEW_ROWS else 0
    sittings = [
        k
        for k in free
        if is_occasion(table, k, most) and not (options.attempt and TIME.fits(header[k]))
    ]
    described = [k for k in free if FIXED.fits(header[k]) or PLACE.fits(header[k])]
    others = [
        k for k in student_columns(table, True) if k in free and keyword(header[k]) != "subject"
    ]
    if layout.item is not None:  # A "name" or a "section" may be the item's.
        vague = [
            k for k in free if PLACE.rank(header[k]) == 1 or keyword(header[k]) in ("name", "id")
        ]
        of_items = [k for k in vague if not body.varies(k, body.kinds([layout.item]))]
        described, others = ([k for k in some if k not in of_items] for some in (described, others))
    both = " ".join(f"--id-column {shlex.quote(header[k])}" for k in ids[: len(options.ids) or 1])
    mend = "They were merged into one row. To follow students over occasions, use lcbn growth."
    warn_of_changes(table, [] if options.occasion_column else sittings, student, mend)
    mend = f"If an ID stands for several students, use {both} --id-column {_TITLE}."
    warn_of_changes(table, described + others, student, mend)
    if options.ids:
        return
    for k in (k for k in others if not SHARED.search(keyword(header[k]))):
        if body.cells[:, k].all() and 1 < len(body.distinct(k)) <= student.max():
            warn(
                f"{body.name}: {header[ids[0]]!r} gave {student.max() + 1:,} students, and "
                f"{header[k]!r} would give {len(body.distinct(k)):,}. Choose with --id-column."
            )
    if pair := next(iter(twins(body.words[body.distinct(ids[0])]).items()), None):
        warn(
            f"{body.name}: IDs such as {listing(pair)} differ only in case, spaces or zeros, and "
            "count as two students. If one is meant, spell it one way."
        )


def _first_seen(roster: Columns, k: int) -> Ints:
    """Each row's first row with the same label; -1 if that is blank, or shared on an occasion."""
    body = roster.body
    label = pd.factorize(np.array(near_keys(body.column(k))))[0]
    shared = pd.DataFrame({"label": label, "occasion": body.cells[:, 1]}).duplicated(keep=False)
    return np.where(shared | body.read(k, is_absent, bool), -1, first_rows(label)[label])


def _counts_rows(roster: Columns, k: int) -> bool:
    """Whether a column goes up by one from row to row, on every occasion."""
    numbers = pd.to_numeric(pd.Series(roster.body.column(k)), errors="coerce")
    steps = numbers.groupby(roster.body.cells[:, 1]).diff()
    return bool(numbers.notna().all() and (steps.dropna() == 1).mean() > 0.9)


def following(roster: Columns) -> list[int]:
    """The other columns that could follow students.

    A `roster` has a row for each student and occasion, and those two as its first columns.
    """
    rows = np.arange(len(roster.body))
    found = []
    for k in dict.fromkeys(STUDENT.among(roster.header) + roster.free):
        first = _first_seen(roster, k)
        links = ((first >= 0) & (first < rows)).sum()
        numbers = all(map(is_number, roster.body.column(k)))
        named = not numbers or _WORDS_OF_IDS.search(keyword(roster.header[k]))
        likely = STUDENT.fits(roster.header[k]) or (named and 4 * links >= len(rows))
        if links and likely and not (numbers and _counts_rows(roster, k)):
            found.append(k)
    return found


def check_links(roster: Columns, rivals: list[int], title: str, chosen: bool) -> None:
    """Ask, or warn, where the `rivals` link other rows than the IDs. Those may be `chosen`."""
    ours = _first_seen(roster, 0)
    for k in rivals:
        other = roster.header[k]
        theirs = _first_seen(roster, k)
        linked = (theirs >= 0) & (theirs < np.arange(len(theirs)))
        if not (differing := (linked & (ours != ours[theirs])).sum()):
            continue
        doubt = (
            f"{roster.body.name}: {title!r} and {other!r} link {differing:,} of {linked.sum():,} "
            "rows to different students."
        )
        if not chosen and differing > _STRAY_LINKS * linked.sum():
            mend = f"Say which follows the students, as with --id-column {shlex.quote(other)}."
            raise InputError(f"{doubt} {mend}")
        roster.assign(STUDENT.what, [k])
        warn(f"{doubt} They were followed by {title!r}. Check both, or see --id-column.")
    personal = [k for k in roster.free if keyword(roster.header[k]).startswith(("email", "name"))]
    kept = FIXED.among(roster.header, roster.free) + [
        k for k in personal if STUDENT.fits(roster.header[k])
    ]
    mend = "Check that an ID means the same student on every occasion."
    warn_of_changes(roster, kept, roster.body.kinds([0]), mend)


def respelled(index: pd.MultiIndex) -> pd.MultiIndex:
    """Give each student's ID one spelling, unless two of its spellings meet on an occasion."""
    table = index.to_frame(index=False, allow_duplicates=True)
    found: dict[Label, Label] = {}
    for k in range(index.nlevels - 1):
        found |= (usual := twins(table.iloc[:, k].tolist()))
        table.isetitem(k, [usual.get(text, text) for text in table.iloc[:, k]])
    if not found or table.duplicated().any():
        return index
    warn(
        f"{counted(len(found), 'ID')} differ from others only in case, spaces or zeros, as "
        f"{listing(next(iter(found.items())))} do. Each pair was taken as one student. If they "
        "are two, give one another ID."
    )
    return pd.MultiIndex.from_frame(table)
