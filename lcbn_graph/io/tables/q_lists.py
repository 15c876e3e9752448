"""A Q that lists item-skill pairs, or each item's skills."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from lcbn_graph.data.labels import Label, first_true, label_key, listing, loose_key
from lcbn_graph.data.titles import ANSWER, ATTEMPT, ITEM, SCORE, STUDENT, Role, keyword
from lcbn_graph.errors import InputError
from lcbn_graph.graph.levels import HIGHEST_LEVEL
from lcbn_graph.io.formats.cells import (
    LIST_SIGNS,
    bit,
    code,
    is_bracketed,
    is_number,
    mark,
    means_none,
    split_list,
)
from lcbn_graph.io.formats.collecting import check_size
from lcbn_graph.io.formats.grid import Grid, log, warn
from lcbn_graph.io.tables.matrices import SKILL_WORDS, TOPIC, Matrix
from lcbn_graph.io.tables.responses.table import stem
from lcbn_graph.io.tables.roles import Columns, header_row

_SKILL_TITLE = re.compile(
    "(?:required|(?P<rank>primary|secondary|main|other|additional))?"
    "(?:skill|attribute|kc|knowledge(?:component|point|concept)?|concept|tag|competency"
    f"|(?P<loose>standard|(?:learning)?objective|{TOPIC.titles[0]}))s?(?:ids?|codes?|names?|list|default|required)?"
    r"(?P<number>\d*)"
)
_WEIGHTY = re.compile(r"skill|attribute|concept|competenc|standard|objective|^kc|level|step|^part")
"""In the title of a column that is left out, these words may change what an item needs."""
_VERSION = Role("versions", r"(strategy|method|route|solution|alternative|version|form)\w*")
_MOST_VERSIONS = 6
_OF_LOGS = Role("log", *STUDENT.titles, *SCORE.titles, *ANSWER.titles, *ATTEMPT.titles)
"""Q may be taken from a log of answers, whose rows differ in these."""
_SKILLS = Role("skills", _SKILL_TITLE.pattern)
_LABELS = Role("items", *ITEM.titles, "id|name|code")
_JOINS = r"\+", "&", "/", ",", r"\band\b", "_", "-", " "
_NO_SKILL = "-1"
_FLAG_TITLE = re.compile("value|q|entry|required?|needs|needed|weight|flag|measures")


@dataclass(frozen=True)
class _Style:
    """What is known of how skills are listed."""

    known: set[str]
    separator: str | None
    plural: bool = False
    """Whether the column's title speaks of several."""


def _is_marks(body: Grid, k: int) -> bool:
    return all(mark(text) is not None or not text for text in body.words[body.distinct(k)])


def _skill_columns(header: list[str], body: Grid, item: int, known: set[str]) -> list[int]:
    """The column of skills, or several such as skill1 and skill2 that hold names."""
    titled = {k: m for k, t in enumerate(header) if (m := _SKILL_TITLE.fullmatch(keyword(t)))}
    titled = {k: parts for k, parts in titled.items() if not parts["loose"]} or titled
    titled = {k: parts for k, parts in titled.items() if not TOPIC.fits(header[k])} or titled
    numbered = [k for k, parts in titled.items() if parts["number"] or parts["rank"]]
    cells = body.words[body.distinct(numbered)]
    if any(len(text) > 1 and mark(text) is None and not is_number(text) for text in cells):
        first = [k for k in titled if keyword(header[k]) in SKILL_WORDS and not _is_marks(body, k)]
        return sorted(numbered + first[:1]) if not any(bit(text) == 0 for text in cells) else []
    if all(parts["loose"] for parts in titled.values()):  # Beside a matrix, it is a remark.
        others = [k for k in range(body.width) if k != item and k not in titled]
        if any(mark(t) == 0 or t.lower() == "x" for t in body.words[body.distinct(others)]):
            return []
    found = [k for k in titled if k not in numbered and not _is_marks(body, k)]
    if not found and (body.width == 2 or not body.is_unique(item)):  # Skills called 0 and 1.
        found = [k for k in titled if k not in numbered and {"0", "1"} <= set(body.column(k))]
    if len(found) < 2:
        return found
    if len({len(body.distinct(k)) for k in found}) > 1 and not known:
        raise InputError(
            f"{body.name} has several columns that may hold the skills, and they differ: "
            f"{listing(header[k] for k in found)}. Keep one."
        )

    def fitness(k: int) -> tuple[int, bool]:
        cell_keys = {loose_key(text) for text in body.words[body.distinct(k)]}
        return len(cell_keys & known), not all(map(is_number, cell_keys))

    return [max(found, key=fitness)]


def _flag_column(header: list[str], body: Grid, others: list[int]) -> int | None:
    """The column that says whether a pair holds, as in a melted matrix."""
    marked = [k for k in others if _is_marks(body, k) and body.cells[:, k].any()]
    flags = [k for k in others if _FLAG_TITLE.fullmatch(keyword(header[k]))]
    for k in flags[:1]:
        if (i := first_true(body.read(k, lambda text: mark(text) is None, bool))) is not None:
            raise InputError(
                f"{body.where(i, header[k])}: {body.row(i)[k]!r} is not 0 or 1. Write 1 where the "
                "item needs the skill, or remove the column."
            )
    if doubtful := [header[k] for k in marked if k not in flags[:1] and len(body.distinct(k)) > 1]:
        warn(
            f"{body.name}: every row counts, whatever {listing(doubtful)} says. If that marks "
            "the pairs that hold, call it 'value'."
        )
    return next(iter(flags), None)


def _warn_of_rivals(header: list[str], body: Grid, at: list[int], others: list[int]) -> None:
    """A column that only repeats the skills under other names is no rival."""
    skills = set(body.distinct(at)) - {0}
    kinds = body.kinds(at)
    rivals = [
        header[k]
        for k in others
        if (
            _WEIGHTY.search(keyword(header[k]))
            or any(
                len(t) > 1 and not is_number(t)
                for t in body.words[list(skills & set(body.distinct(k)))]
            )
        )
        and (
            body.varies(k, kinds)
            or (not _SKILL_TITLE.fullmatch(keyword(header[k])) and len(body.distinct(k)) > 1)
        )
    ]
    if rivals:
        warn(
            f"{body.name}: the skills are from {listing(header[k] for k in at)} alone, and "
            f"{listing(rivals)} was left out. Call further columns of skills skill2 and skill3; "
            "give levels in a matrix; and for steps name each column with --item-column."
        )


def _warn_of_versions(table: Columns, item: int, at: list[int], others: list[int]) -> None:
    """An item's rows are merged, so a column that tells them apart may change what it needs."""
    body = table.body
    items = body.kinds([item])
    lists = any(len(split_list(text)) > 1 for text in body.words[body.distinct(at)])

    def is_version(k: int) -> bool:
        title = table.header[k]
        if _VERSION.fits(title) or _WEIGHTY.search(keyword(title)) or _OF_LOGS.fits(title):
            return _VERSION.fits(title)
        few = len(body.distinct(k)) <= _MOST_VERSIONS and not body.is_unique(k)
        return few and (lists or body.varies(k, body.kinds(at)))

    apart = [k for k in others if body.varies(k, items) and is_version(k)]
    if apart:
        warn(
            f"{body.name}: an item's rows differ in {table.titles(apart)}, but were merged, so it "
            "needs the skills of them all. If they are other ways to solve it, keep one. If they "
            "are separate items, name both columns with --item-column."
        )


def _names(cells: list[str], paired: bool, style: _Style, name: str) -> dict[str, list[str]]:
    """The skills in each cell. A comma may also stand within a name, as in "Ratio, rate"."""
    distinct = [text for text in dict.fromkeys(cells) if text]
    known = style.known
    found = {text: split_list(text, style.separator) for text in distinct}
    uses = Counter(part for parts in found.values() for part in parts)
    surely = any(
        is_bracketed(text) or re.search(LIST_SIGNS.replace(r"\n", ""), text) for text in distinct
    )
    whole = []
    commas = []
    for text, parts in found.items() if style.separator is None else ():
        lone = paired and not is_bracketed(text) and all(uses[part] == 1 for part in parts)
        if lone or loose_key(text) in known:
            found[text] = [text]
        elif len(parts) > 1 and "," in text and not re.search(r"[;|\[({]|~~", text):
            if all(loose_key(p) in known or is_number(p) for p in parts):
                continue
            if paired or surely or all(uses[part] == 1 for part in parts):
                found[text] = [text]
                whole += [] if paired or surely else [text]
            else:
                commas.append(text)
    # In real lists, some skill also stands alone, or in another place.
    places = {(part, i) for text in commas for i, part in enumerate(found[text])}
    parts = [part for part, _ in places]
    if commas and len(set(parts)) == len(parts) and found.keys().isdisjoint(parts):
        doubt = f"{name}: each of {listing(commas, 4)} may be one skill, or a list of several."
        if not style.plural:
            raise InputError(
                f"{doubt} Say which with --skill-separator none or --skill-separator ,"
            )
        warn(f"{doubt} They were split. To keep them whole, use --skill-separator none.")
    if whole:
        warn(
            f"{name}: each of {listing(whole)} was read as one skill. If it lists several, use "
            "--skill-separator ,"
        )
    if style.separator not in (None, "none") and all(len(parts) < 2 for parts in found.values()):
        warn(f"{name}: no cell lists skills with {style.separator!r}, so none was split.")
    return {
        text: [p for p in parts if loose_key(p) in known or not (means_none(p) or p == _NO_SKILL)]
        for text, parts in found.items()
    }


def joined_skill(skills: Sequence[str]) -> tuple[str, str] | None:
    """A skill whose name joins those of others, as "add + mul" does, and what joins them."""
    names = set(map(loose_key, skills))
    for skill, join in product(skills, _JOINS):
        parts = re.split(join, skill)
        if len(parts) > 1 and names.issuperset(map(loose_key, parts)):
            return skill, re.findall(join, skill)[0]
    return None


def _matrix(
    body: Grid,
    item: int,
    at: list[int],
    holds: np.ndarray,
    style: _Style,
    always_split: bool = False,
) -> Matrix:
    body.check_calculated([item, *at])
    if (i := first_true(body.cells[:, item] == 0)) is not None:
        raise InputError(f"{body.where(i)} names no item. Fill it in, or remove the row.")
    items = body.column(item)
    columns = [body.column(k) for k in at]
    cells = [text for column in columns for text in column]
    if always_split:
        names = {text: split_list(text, style.separator) for text in cells}
    else:
        names = _names(cells, not body.is_unique(item), style, body.name)
    pairs = [
        (items[i], skill, holds[i])
        for i, row in enumerate(zip(*columns, strict=True))
        for text in row
        for skill in names.get(text, ())
    ]
    skills = list(dict.fromkeys(skill for _, skill, _ in pairs))
    if all(map(is_number, skills)):
        skills.sort(key=label_key)
    joined = None if always_split or style.separator else joined_skill(skills)
    if joined and loose_key(joined[0]) not in style.known:
        doubt = (
            f"{body.name}: {joined[0]!r} joins the names of other skills. If it lists them, use "
            f"--skill-separator {shlex.quote(joined[1])}; if not, --skill-separator none."
        )
        if joined[1] in "+&,":
            raise InputError(doubt)
        warn(doubt)
    untagged = {
        items[i] for column in columns for i, text in enumerate(column) if text == _NO_SKILL
    }
    if untagged := untagged - {label for label, _, _ in pairs}:
        warn(
            f"{body.name}: -1 is no skill, so the items {listing(sorted(untagged))} were left out."
        )
        items = [label for label in items if label not in untagged]
    alike = Counter(map(loose_key, skills))
    if twins := [skill for skill in skills if alike[loose_key(skill)] > 1]:
        warn(
            f"{body.name}: {listing(twins)} differ only in case or spacing, and stay separate "
            "skills. If one skill is meant, spell it one way."
        )
    rows, places = ({label: i for i, label in enumerate(dict.fromkeys(s))} for s in (items, skills))
    check_size(body.name, len(rows), len(places))
    marks = np.zeros((len(rows), len(places)), dtype=bool)
    for label, skill, needed in pairs:
        marks[rows[label], places[skill]] |= needed
    return Matrix(marks, list(rows), skills, "item")


def _two_columns(grid: Grid, style: _Style) -> Matrix | None:
    """Two columns whose second is not marks, and whose first row is plainly a header or an item."""
    if grid.width != 2 or len(grid) < 3 or _is_marks(below := grid.rows(slice(1, None)), 1):
        return None
    item, skills = grid.row(0)
    labels = below.column(0)
    small = all(code(text) in range(HIGHEST_LEVEL + 1) for text in (*labels, *below.column(1)))
    if small and is_number(item):
        raise InputError(
            f"{grid.name} may list pairs of an item and a skill, or the levels of two skills. Add "
            "a header: item,skill, or the two skills' names."
        )
    if small and not ITEM.fits(item):
        return None
    later = {part for text in below.column(1) for part in split_list(text)}
    if all(is_number(text) for text in later) and below.is_unique(0) and "0" in later:
        return None  # A matrix of one skill, with a mistake in it.
    if ITEM.fits(item) and skills not in later:
        if all(is_number(text) and len(text) == 1 for text in below.column(1)) and below.is_unique(
            0
        ):
            return None  # Digits under a skill's own name are more likely its marks.
        return _matrix(
            below,
            0,
            [1],
            np.ones(len(below), dtype=bool),
            replace(style, plural=skills.endswith("s")),
        )
    if set(split_list(skills)) & later or (stem(item) and stem(item) in map(stem, labels)):
        return _matrix(grid, 0, [1], np.ones(len(grid), dtype=bool), replace(style, plural=True))
    raise InputError(
        f"{grid.name} seems to list items and skills, but its first row ({listing(grid.row(0))}) "
        "may be a header or an item. Name the columns item and skill."
    )


def read_list(grid: Grid, skills: Sequence[Label], separator: str | None) -> Matrix | None:
    """The Q that a table lists, or None if it is no list."""
    grid = grid.trimmed()
    known = {loose_key(skill) for skill in skills}
    style = _Style(known, separator)
    if (top := header_row(grid.rows(slice(-1)), _LABELS, _SKILLS)) is None:
        return _two_columns(grid, style)
    words = list(map(keyword, grid.row(top)))
    last = max(k for k, word in enumerate(words) if word)
    # Under a last title such as "skills", a row may run on with one skill a field.
    runs_on = _SKILLS.fits(words[last]) and words[last].endswith("s")
    header, body = (grid.row(top), grid.rows(slice(top + 1, None))) if runs_on else grid.under(top)
    item = next((k for k in _LABELS.plainest(header) if not _is_marks(body, k)), None)
    if item is None or not (at := _skill_columns(header, body, item, known)):
        return None
    below = body.rows(slice(1, None))
    if body.row(0)[item] in ("", header[item]) and all(_is_marks(below, k) for k in at):
        return None  # "Skills" stands above the names of a matrix's columns.
    at += range(last + 1, grid.width) if runs_on and at == [last] else ()
    others = [k for k in range(grid.width) if k not in (item, *at) and header[k]]
    marked = [k for k in others if _is_marks(body, k) and len(body.distinct(k)) > 1]
    if len(marked) > 1 and body.is_unique(item):
        return None  # A matrix, which warns that it leaves the column of names out.
    flag = _flag_column(header, body, others)
    holds = np.ones(len(body), bool) if flag is None else body.read(flag, mark, bool)
    others = [k for k in others if k != flag]
    table = Columns(header, body)
    _warn_of_rivals(header, body, at, [k for k in others if k not in marked])
    _warn_of_versions(table, item, at, [k for k in others if k not in marked])
    left = f"; columns left out: {table.titles(others)}" if others else ""
    used = table.titles(k for k in at if header[k])
    log.info("%s: items from %r, skills from %s%s.", grid.name, header[item], used, left)
    plural = keyword(header[item]).endswith("s") and len(at) == 1 and body.is_unique(at[0])
    if plural and any(len(split_list(text)) > 1 for text in body.column(item)):
        turned = _matrix(
            body, at[0], [item], holds, style, always_split=True
        )  # Each skill's items.
        return Matrix(turned.marks.T, turned.columns, turned.rows, "item")
    return _matrix(
        body, item, at, holds, replace(style, plural=keyword(header[at[0]]).endswith("s"))
    )
