"""A Q that lists item-skill pairs, or each item's skills."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from lcbn_graph.data.labels import Label, first_true, label_key, listing, loose_key
from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.graph.levels import HIGHEST_LEVEL
from lcbn_graph.io.formats.cells import bit, code, is_number, keyword, mark
from lcbn_graph.io.formats.collecting import check_size
from lcbn_graph.io.formats.grid import Grid, log
from lcbn_graph.io.tables.lists import is_bracketed, means_none, split_list
from lcbn_graph.io.tables.matrices import ITEM_WORDS, Matrix
from lcbn_graph.io.tables.responses.table import stem

_SKILL_TITLE = re.compile(
    "(required)?(skill|attribute|kc|knowledge(component|point|concept)?|concept|tag|competency)s?"
    r"(ids?|codes?|names?|list|default|required)?(\d*)"
)
_FLAG_TITLE = re.compile("value|q|entry|required?|needs|needed|weight|flag|measures")
_HEADER_WITHIN = 30


def _is_marks(body: Grid, k: int) -> bool:
    return all(mark(text) is not None or not text for text in body.words[body.distinct(k)])


def _skill_columns(header: list[str], body: Grid, item: int, known: set[str]) -> list[int]:
    """The column of skills, or the numbered columns skill1, skill2 that hold names."""
    titled = {k: m for k, t in enumerate(header) if (m := _SKILL_TITLE.fullmatch(keyword(t)))}
    numbered = [k for k, parts in titled.items() if parts[5]]
    cells = body.words[body.distinct(numbered)]
    if any(len(text) > 1 and mark(text) is None and not is_number(text) for text in cells):
        return numbered if not any(bit(text) == 0 for text in cells) else []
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
        own = {loose_key(text) for text in body.words[body.distinct(k)]}
        return len(own & known), not all(map(is_number, own))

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
        message = (
            f"{body.name}: every row counts, whatever {listing(doubtful)} says. If that marks "
            "the pairs that hold, call it 'value'."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return next(iter(flags), None)


def _names(cells: list[str], paired: bool, known: set[str], name: str) -> dict[str, list[str]]:
    """The skills in each cell. A comma may also stand within a name, as in "Ratio, rate"."""
    distinct = [text for text in dict.fromkeys(cells) if text]
    found = {text: split_list(text) for text in distinct}
    uses = Counter(part for parts in found.values() for part in parts)
    surely = any(is_bracketed(text) or re.search("[;|]|~~", text) for text in distinct)
    whole = []
    for text, parts in found.items():
        lone = paired and not is_bracketed(text) and all(uses[part] == 1 for part in parts)
        if lone or loose_key(text) in known:
            found[text] = [text]
        elif len(parts) > 1 and "," in text and not re.search(r"[;|\[({]|~~", text):
            listed = all(loose_key(p) in known or is_number(p) for p in parts)
            if not listed and (paired or surely or all(uses[part] == 1 for part in parts)):
                found[text] = [text]
                whole += [text] * (not paired and not surely)
    if whole:
        message = (
            f"{name}: each of {listing(whole)} was read as one skill. If it lists several, put "
            "semicolons between them."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return {
        text: [p for p in parts if loose_key(p) in known or not means_none(p)]
        for text, parts in found.items()
    }


def _matrix(
    body: Grid,
    item: int,
    at: list[int],
    holds: np.ndarray,
    known: set[str],
    always_split: bool = False,
) -> Matrix:
    body.check_calculated([item, *at])
    if (i := first_true(body.cells[:, item] == 0)) is not None:
        raise InputError(f"{body.where(i)} names no item. Fill it in, or remove the row.")
    items, columns = body.column(item), [body.column(k) for k in at]
    cells = [text for column in columns for text in column]
    if always_split:
        names = {text: split_list(text) for text in cells}
    else:
        names = _names(cells, not body.is_unique(item), known, body.name)
    pairs = [
        (items[i], skill, holds[i])
        for i, row in enumerate(zip(*columns, strict=True))
        for text in row
        for skill in names.get(text, ())
    ]
    skills = list(dict.fromkeys(skill for _, skill, _ in pairs))
    if all(map(is_number, skills)):
        skills.sort(key=label_key)
    alike = Counter(map(loose_key, skills))
    if twins := [skill for skill in skills if alike[loose_key(skill)] > 1]:
        message = (
            f"{body.name}: {listing(twins)} differ only in case or spacing, and stay separate "
            "skills. If one skill is meant, spell it one way."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    rows, places = ({label: i for i, label in enumerate(dict.fromkeys(s))} for s in (items, skills))
    check_size(body.name, len(rows), len(places))
    marks = np.zeros((len(rows), len(places)), dtype=bool)
    for label, skill, needed in pairs:
        marks[rows[label], places[skill]] |= needed
    return Matrix(marks, list(rows), skills, "item")


def _two_columns(grid: Grid, known: set[str]) -> Matrix | None:
    """Two columns whose second is not marks, and whose first row is plainly a header or an item."""
    if grid.width != 2 or len(grid) < 3 or _is_marks(below := grid.rows(slice(1, None)), 1):
        return None
    (item, skills), labels = grid.row(0), below.column(0)
    small = all(code(text) in range(HIGHEST_LEVEL + 1) for text in (*labels, *below.column(1)))
    if small and is_number(item):
        raise InputError(
            f"{grid.name} may list pairs of an item and a skill, or the levels of two skills. Add "
            "a header: item,skill, or the two skills' names."
        )
    if small and keyword(item) not in ITEM_WORDS:
        return None
    later = {part for text in below.column(1) for part in split_list(text)}
    if all(is_number(text) for text in later) and below.is_unique(0) and "0" in later:
        return None  # A matrix of one skill, with a mistake in it.
    if keyword(item) in ITEM_WORDS and skills not in later:
        if all(is_number(text) and len(text) == 1 for text in below.column(1)) and below.is_unique(
            0
        ):
            return None  # Digits under a skill's own name are more likely its marks.
        return _matrix(below, 0, [1], np.ones(len(below), dtype=bool), known)
    if set(split_list(skills)) & later or (stem(item) and stem(item) in map(stem, labels)):
        return _matrix(grid, 0, [1], np.ones(len(grid), dtype=bool), known)
    raise InputError(
        f"{grid.name} seems to list items and skills, but its first row ({listing(grid.row(0))}) "
        "may be a header or an item. Name the columns item and skill."
    )


def read_list(grid: Grid, skills: Sequence[Label]) -> Matrix | None:
    """The Q that a table lists, or None if it is no list."""
    grid, known = grid.trimmed(), {loose_key(skill) for skill in skills}
    for top in range(min(len(grid) - 1, _HEADER_WITHIN)):
        header = grid.row(top)
        words = list(map(keyword, header))
        named = [k for k, word in enumerate(words) if word in ITEM_WORDS]
        named = named or [k for k, word in enumerate(words) if word in ("id", "name", "code")]
        if not named or not any(map(_SKILL_TITLE.fullmatch, words)):
            continue
        last = max(k for k, word in enumerate(words) if word)
        # Under a last title such as "skills", a row may run on with one skill a field.
        runs_on = _SKILL_TITLE.fullmatch(words[last]) and words[last].endswith("s")
        header, body = (header, grid.rows(slice(top + 1, None))) if runs_on else grid.under(top)
        item = next((k for k in named if not _is_marks(body, k)), None)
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
        log.info("%s: items from %r, skills from %r.", grid.name, header[item], header[at[0]])
        plural = words[item].endswith("s") and len(at) == 1 and body.is_unique(at[0])
        if plural and any(len(split_list(text)) > 1 for text in body.column(item)):
            own = _matrix(
                body, at[0], [item], holds, known, always_split=True
            )  # Each skill's items.
            return Matrix(own.marks.T, own.columns, own.rows, "item")
        return _matrix(body, item, at, holds, known)
    return _two_columns(grid, known)
