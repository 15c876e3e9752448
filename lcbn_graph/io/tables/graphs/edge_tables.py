"""Hierarchies as tables of edges, or of each skill's prerequisites."""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from lcbn_graph.data.labels import arrows, first_true, listing, loose_key
from lcbn_graph.data.titles import EARLIER, LATER, SKILL, SKILL_WORD, Role, keyword
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_bracketed, is_number, means_none, split_list
from lcbn_graph.io.formats.grid import HEADER_WITHIN, Grid, log, warn
from lcbn_graph.io.tables.graphs.drawings import (
    AS_RULE,
    OTHER_RELATIONS,
    REVERSED,
    Chain,
    has_direction,
)

_PLAINLY_SKILLS = {"skill", "attribute", "node", "concept"}
_FLAG = re.compile("label|value|edge|weight|flag|y|(is)?(prerequisite|prereq|edge)|relation|exists")
_NEUTRAL = re.compile(f"({SKILL_WORD})?(from|source|src).*|v1|x1")
"""Titles of an edge's first end that do not say what it is to the other."""
_RELATION = Role("relations", "(edge|link)?(relation(ship)?|predicate|direction)(type)?|type|label")
RULES = Role("rules", "(prereq(uisite)?s?|route)?rules?")
_RULE_SIGN = re.compile(r"\||\sor\s|\b\d+ of ?\(", re.IGNORECASE)
TO_RULES = 'To read alternatives, give --rules (in Python, rules=True) or title the column "rule".'
_REMARK = re.compile("notes?|comments?|remarks?|description|id|no|nr|index|")


@dataclass(frozen=True)
class _Header:
    top: int
    earlier: list[int]
    later: list[int]
    by_skill: list[int]
    """The column that lists the skills, if the table has a row for each."""


def _is_relations(body: Grid, k: int) -> bool:
    texts = list(filter(None, body.words[body.distinct(k)]))
    return bool(texts) and all(map(has_direction, texts))


def has_edge_titles(row: list[str]) -> bool:
    """Whether a row has two titles that belong to a table of edges."""
    return sum(bool(role.among(row)) for role in (EARLIER, LATER, SKILL)) > 1


def _skills_in(grid: Grid, columns: list[int]) -> set[str]:
    return {loose_key(s) for t in grid.words[grid.distinct(columns)] for s in (t, *split_list(t))}


def _counterpart(names: list[str], body: Grid, side: list[int], known: set[str]) -> list[int]:
    """The column of the skills themselves, beside one that names their neighbours."""
    mentioned = (_skills_in(body, side) | known) - {""}
    fits = {
        k: (len(_skills_in(body, [k]) & mentioned), SKILL.fits(name))
        for k, name in enumerate(names)
        if k not in side and name and body.cells[:, k].any()
    }
    best = [k for k in fits if fits[k] == max(fits.values())]
    unrelated = len(fits) > 1 and not fits[best[0]][0] and names[best[0]] not in _PLAINLY_SKILLS
    if unrelated or any(body.column(k) != body.column(best[0]) for k in best):
        raise InputError(
            f"{body.name}: the skills may be in any of {listing(names[k] for k in fits)}. Name the "
            "two columns that matter prerequisite and dependent."
        )
    return best[:1]


def _header(grid: Grid, known: set[str]) -> _Header | None:
    """The row whose titles give the edges a direction."""
    for top in range(min(len(grid), HEADER_WITHIN)):
        row = grid.row(top)
        body = grid.rows(slice(top + 1, None))
        names = list(map(keyword, row))
        fresh = not np.isin(grid.cells[top][grid.cells[top] > 0], body.cells).any()
        if names in (["v1", "v2"], ["x1", "x2"]) and len(body) and fresh:
            return _Header(top, [0], [1], [])  # R's names for unnamed columns.
        above = grid.cells[:top][grid.cells[:top] > 0]
        if len(row) == 3 and _is_relations(grid.rows(slice(top, top + 2)), 1) and len(body):
            return None
        if {*map(loose_key, row)} <= known or np.isin(above, grid.cells[top:]).any():
            continue  # This is an edge, or edges have begun above.
        later = LATER.among(row)
        earlier = [k for k in EARLIER.among(row) if k not in later]
        if len(earlier) > 1:  # As in source, target, prerequisite: the last says yes or no.
            earlier = [k for k in earlier if not _is_flags(body, k)] or earlier
        if earlier and later:
            return _Header(top, earlier, later, [])
        # One such word may also be a skill, in a first row that is an edge.
        sure = bool(_PLAINLY_SKILLS & set(names)) or (
            fresh and not known & set(map(loose_key, row))
        )
        if (earlier or later) and sure and sum(map(bool, names)) > 1:
            other_end = _counterpart(names, body, earlier or later, known) if len(body) else [0]
            if other_end:
                return _Header(top, earlier or other_end, later or other_end, other_end)
    return None


def _is_flags(body: Grid, k: int) -> bool:
    return len(body) > 0 and all(bit(text) is not None for text in body.words[body.distinct(k)])


def _is_other(texts: np.ndarray) -> bool:
    return any(keyword(text) in OTHER_RELATIONS for text in texts)


def _holding(header: list[str], body: Grid, found: _Header, verbs: list[int]) -> np.ndarray:
    """Which rows are edges. Any other column that could bear on that is named."""
    holds = np.ones(len(body), dtype=bool)
    doubtful = []
    for k in sorted(set(range(body.width)) - {*found.earlier, *found.later, *verbs}):
        name = keyword(header[k])
        texts = body.words[body.distinct(k)]
        zeros = body.read(k, lambda text: bit(text) == 0, bool)
        if _FLAG.fullmatch(name) and zeros.any() and (_is_flags(body, k) or name == "weight"):
            holds &= ~zeros
            rows = map(body.row, np.flatnonzero(zeros))
            pairs = [(row[found.earlier[0]], row[found.later[0]]) for row in rows]
            warn(f"{body.name}: no edge was made of {arrows(pairs)}, where {header[k]!r} is 0.")
        elif not _REMARK.fullmatch(name) and (len(texts) > 1 or zeros.any() or _is_other(texts)):
            doubtful += [] if found.by_skill and SKILL.fits(name) else [header[k]]
    if doubtful:
        warn(
            f"{body.name}: the columns {listing(doubtful)} were not used. Every row counts as an "
            "edge, and a skill needs all of its prerequisites. Remove rows that are no edge; for "
            "alternative routes see --rules, and for direction --edge-order."
        )
    return holds


def looks_like_rule(text: str) -> bool:
    """Whether a text offers alternatives, if it is not a name."""
    return _RULE_SIGN.search(text) is not None


def from_rule_column(grid: Grid, known: set[str]) -> list[Chain] | None:
    """A table with a column whose title says that it holds rules. Any plain prerequisites beside it
    must be among the skills that their row's rule names."""
    header, body = grid.under(0)
    if len(columns := RULES.among(header)) != 1 or not len(body):
        return None
    (at,) = columns
    later = [k for k in LATER.among(header) if k != at]
    earlier = [k for k in EARLIER.among(header) if k != at and k not in later]
    later = later or _counterpart(list(map(keyword, header)), body, [at, *earlier], known)
    rows = [body.row(i) for i in range(len(body))]
    beside = [row[k] in row[at] for row in rows for k in earlier if row[at] and row[k]]
    if len(later) != 1 or (earlier and not any(beside)):
        return None  # The column says something else of each edge.
    chains: list[Chain] = []
    for i, row in enumerate(rows):
        skill = row[later[0]]
        plain = [row[k] for k in earlier if row[k]]
        if not row[at] or means_none(row[at]):
            chains += [[*ends, skill] for ends in [[], *zip(plain)] if skill] or [plain[:1]]
        elif not skill or not all(name.replace('"', '""') in row[at] for name in plain):
            raise InputError(
                f"{body.where(i)}: the rule {row[at]!r} needs a skill beside it, and must name any "
                "prerequisite in its row."
            )
        else:
            chains.append([row[at], skill, AS_RULE])
    return [chain for chain in chains if chain]


def from_titled_edges(grid: Grid, known: set[str], rules: bool = False) -> list[Chain] | None:
    """A table whose header says which way the edges go. With `rules`, no cell is a list."""
    if (found := _header(grid, known)) is None:
        return None
    header, body = grid.under(found.top)
    if shift := int(header != grid.row(found.top)):  # R's header is one field short.
        moved = ([k + shift for k in side] for side in (found.earlier, found.later, found.by_skill))
        found = _Header(found.top, *moved)
    body.check_calculated(found.earlier + found.later)
    # In a table with a row for each skill, "NA" or "none" beside it means none, unless listed.
    known = known | {loose_key(text) for k in found.by_skill for text in body.column(k)}

    barred: list[str] = []

    def skills(text: str) -> list[str]:
        if not text or loose_key(text) in known or not known:
            return [text] * bool(text)
        if rules:
            return [text] * (not means_none(text))
        parts = split_list(text)
        barred.extend([text] * ("|" in text))
        listed = is_bracketed(text) or (
            found.by_skill and any(loose_key(p) in known for p in parts)
        )
        return [
            t for t in (parts if listed else [text]) if loose_key(t) in known or not means_none(t)
        ]

    chains: list[Chain] = []
    neutral = _NEUTRAL.fullmatch(keyword(header[found.earlier[0]]))
    alike = [k for k in _RELATION.among(header) if len(body.distinct(k)) == 1]
    verbs = [k for k in range(body.width) if neutral and _is_relations(body, k)][:1]
    turned = not neutral and found.later[0] < found.earlier[0]
    ends = (" and ".join(repr(header[k]) for k in side) for side in (found.earlier, found.later))
    log.info("%s: edges join %s to %s.", grid.name, *ends)
    for i, holds in enumerate(_holding(header, body, found, verbs)):
        row = body.row(i)
        sides = [[s for k in side for s in skills(row[k])] for side in (found.earlier, found.later)]
        chains += [[text] for side in sides for text in side]
        chains += [["", text, AS_RULE] for text in sides[1] if rules]
        for a, b in product(*sides) if holds else ():
            chains.append(
                [b, a, REVERSED]
                if turned
                else [a, b, *(row[k] for k in verbs or alike[:1] if neutral)]
            )
    if barred:
        cells = listing(dict.fromkeys(barred), 3)
        warn(
            f"{body.name}: {cells} was read as needing all of these skills, not just one. "
            f"{TO_RULES}"
        )
    _warn_of_gaps(header, body, found)
    return chains


def _warn_of_gaps(header: list[str], body: Grid, found: _Header) -> None:
    """A spreadsheet saves a merged cell as one value with blanks below it."""
    first = min(found.earlier + found.later)
    blank = body.cells[:, first] == 0
    others = body.cells[:, found.earlier + found.later].any(axis=1)
    if (i := first_true(blank & others & np.maximum.accumulate(~blank))) is not None:
        warn(
            f"{body.where(i, header[first])} is blank, so the row gives no edge. If it means the "
            "skill above, fill it in."
        )


def from_pairs(grid: Grid, known: set[str]) -> list[Chain] | None:
    """Two columns without a header: the prerequisite, then the dependent. Or a verb between."""
    if grid.width == 3 and _is_relations(grid.rows(slice(len(grid) > 1, None)), 1):
        triples = map(grid.row, range(not _is_relations(grid, 1), len(grid)))
        return [[a, b, verb] if a and b else [a or b] for a, verb, b in triples if a or b]
    if grid.width != 2:
        return None
    grid.check_calculated([0, 1])
    first, *rest = rows = [grid.row(i) for i in range(len(grid))]
    later = {text for row in rest for text in row if text}
    unknown = not any(loose_key(text) in known for text in first)
    if rest and unknown and (known or later.isdisjoint(first)):
        numbered = all(map(is_number, later)) and not any(map(is_number, first))
        headed = all(re.fullmatch(f"{SKILL_WORD}[ab12]?", keyword(text)) for text in first)
        headed = headed and not any(re.match(SKILL_WORD, keyword(text)) for text in later)
        if known or numbered or headed:
            raise InputError(
                f"{grid.where(0)} ({listing(first)}) holds neither skills{' of Q' * bool(known)} "
                "nor a header that gives the direction. Name the columns prerequisite and "
                "dependent."
            )
        if not any(map(is_number, first)):
            warn(
                f"{grid.where(0)} ({listing(first)}) was read as an edge. If it is a header, name "
                "the columns prerequisite and dependent."
            )
    return [[text for text in row if text] for row in rows]
