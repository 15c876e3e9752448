"""Telling what was read from a response file, and warning of what may have been misread."""

import re

import numpy as np

from lcbn_graph.data.labels import counted, listing
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, code, is_absent, is_number, keyword
from lcbn_graph.io.formats.grid import Grid, log, warn
from lcbn_graph.io.tables.responses import columns as names
from lcbn_graph.io.tables.responses.readings import Reading
from lcbn_graph.io.tables.responses.scoring import AnswerCells, Scoring
from lcbn_graph.io.tables.responses.table import IGNORED, RAW, Layout, Table, stem

_ENOUGH = 5
"""Other students, from whom a row can be seen to differ."""
_ENDS = 3
"""Further headers and summaries lie within this many rows of a table's ends."""
_RARE = 2
"""A text is rare in a column that has it no more often, as with a header that is repeated."""
_OPEN = 0.2
"""Where a larger share of the other cells is rare, the answers are free text."""


def check_rows(source: AnswerCells, scoring: Scoring, raw: bool) -> None:
    """Under a key or partial credit any cell gets a score, so look for rows like no other."""

    def is_unusual(text: str) -> bool:
        whole = isinstance(value := code(text), float) and value.is_integer()
        return not (
            whole
            or len(text) < 2
            or is_absent(text)
            or bit(text) is not None
            or scoring.is_chosen(text)
        )

    body, unusual = source.body, list(map(is_unusual, source.words.values()))
    if len(body) <= _ENOUGH or len(source.columns) < 2 or not any(unusual):
        return
    rare = source.map_words(unusual, bool)
    for k, column in enumerate(source.cells.T):
        rare[:, k] &= np.bincount(column)[column] <= _RARE
    odd = rare.mean(axis=1) > (0.75 if raw else 0.5)
    if not odd.any() or (~odd).sum() < _ENOUGH or rare[~odd].mean() > _OPEN:
        return
    rows = ",".join(map(str, body.lines[odd][:20]))
    message = (
        f"{body.where(odd.argmax())} has cells like no other student's "
        f"({listing(body.words[source.cells[odd.argmax()]], 3)}). If it is a header, a note or a "
        f"summary, use --skip-rows {rows}."
    )
    if raw and (odd[0] or odd[-1]) and len(source.columns) > 2:
        raise InputError(message)
    warn(message)


def check_ids(students: Grid, ids: list[int]) -> None:
    """Where all other IDs have digits, a row at either end that has only words is in doubt."""
    if not ids or len(students) <= _ENOUGH:
        return
    near = students.rows(np.unique(np.r_[:_ENDS, len(students) - _ENDS : len(students)]))
    texts = near.column(ids[0])
    odd = [i for i, text in enumerate(texts) if not re.search(r"[\d@]", text)]
    others = set(students.sample().column(ids[0])) - {texts[i] for i in odd} if odd else ()
    if len(others) >= _ENOUGH and all(re.search(r"[\d@]", text) for text in others):
        rows = ",".join(map(str, near.lines[odd]))
        warn(
            f"{students.name}: {listing(texts[i] for i in odd)} is unlike the other IDs, but was "
            f"taken as a student. If it is none, use --skip-rows {rows}."
        )


def _share(part: float) -> str:
    """Rounding must not turn nearly all into all, or a few into none."""
    return "under 1%" if 0 < part < 0.01 else "over 99%" if 0.99 < part < 1 else f"{part:.0%}"


def _warn_of_answers(table: Table, layout: Layout, sample: Grid, left: list[int]) -> None:
    header, answers = layout.header, table.answer_columns(sample, filled=True)
    by_label = table.items is not None and not layout.by_position
    stems = {stem(header[k]) for k in layout.columns.values()} - {None}
    plain = (names.TOTAL_NAMES, names.COUNT_NAMES, names.ATTEMPT_NAMES, names.TIME_NAMES)

    def is_suspect(k: int) -> bool:
        if any(words.fullmatch(keyword(header[k])) for words in plain):
            return False
        if names.is_background(header[k]):
            return False
        if layout.export and not {0, 1} <= set(map(bit, sample.column(k))):
            return False
        return answers[k] or (
            names.holds_codes(sample, k) and (not by_label or stem(header[k]) in stems)
        )

    if not (suspects := [header[k] or k + 1 for k in left if is_suspect(k)]):
        return
    found = f"{sample.name}: the columns {listing(suspects)} look like answers but"
    if not by_label:
        warn(
            f"{found} were left out. If they are items, give each a name, and say what their codes "
            "mean with --missing or --recode. If not, name them with --ignore."
        )
    elif table.items is not None and (
        absent := [j for j in table.items if j not in layout.columns]
    ):
        warn(
            f"{found} match no item, while {listing(absent)} have no column. If they are "
            "misspelt, correct them."
        )
    else:
        warn(f"{found} are not in Q, so they were left out. If that is meant, use --ignore.")


def _warn_of_raw_answers(table: Table, layout: Layout, sample: Grid, left: list[int]) -> None:
    """True and False may be what students chose. A total that is not their sum gives that away."""
    at = list(layout.columns.values())
    words = [text for text in sample.words[sample.distinct(at)] if not is_absent(text)]
    if not words or any(is_number(text) or bit(text) is None for text in words):
        return
    sums = sample.read(at, lambda text: bit(text) or 0, int).sum(axis=1)
    for k in names.called(layout.header, names.TOTAL_NAMES, left)[:1]:
        if (sample.read(k, lambda text: table.scoring.read(text)[0], float) != sums).any():
            warn(
                f"{sample.name}: {listing(words)} were taken as right and wrong, but do not add up "
                f"to {layout.title(k)}. If they are raw answers, give the right ones with --key."
            )


def _warn_of_scores(layout: Layout, reading: Reading) -> None:
    scores = reading.scored.scores
    if not (scores == 0).any() and np.count_nonzero(scores == 1) >= 10:
        warn(
            f"{layout.body.name} has no wrong answer at all. If a blank means wrong, use --recode "
            "blank=0; if 1 does, use --recode 1=0."
        )


def _titles(layout: Layout, columns: list[int], most: int) -> str:
    more = f" and {len(columns) - most} more" if columns[most:] else ""
    return ", ".join(map(layout.title, columns[:most])) + more


def tell(table: Table, layout: Layout, reading: Reading, n_students: int) -> list[str]:
    """Log what was read, warn of what may be amiss, and return the columns that were not used."""
    header, name, roles, used = layout.header, table.grid.name, table.roles, table.account.roles
    answered = reading.scored.answered(len(reading.items))
    facts = [
        counted(n_students, "row" if roles.counts or roles.by_occasion else "student"),
        f"{counted(int((answered > 0).sum()), 'item')} with answers",
        f"{_share(1 - answered.sum() / (n_students * len(answered)))} of cells empty",
    ]
    if layout.by_position and table.items is not None:
        facts.append("items matched to Q by position")
    if not reading.ids:
        facts.append("students numbered from 1")
    for role in ("IDs", "items", "scores", "maxima", "key", "weights", "counts"):
        if at := [k for k in sorted(used) if used[k] == role and (header[k] or role != "scores")]:
            facts.append(f"{role} from {_titles(layout, at, 30 if table.items is None else 3)}")
    if layout.top:
        log.info("%s: the header is in row %d.", name, table.grid.lines[layout.top])
    log.info("%s: %s.", name, ", ".join(facts))
    others = (k for k in range(len(header)) if used.get(k, IGNORED) in (IGNORED, RAW))
    if left := [k for k in others if header[k] or reading.rows.cells[:, k].any()]:
        # A title of which nothing is known may name a student, so a report gets only their number.
        public = {"public": f"{name}: {counted(len(left), 'other column')} left out."}
        log.info("%s: columns left out: %s.", name, _titles(layout, left, 30), extra=public)
    left = [k for k in left if k not in used]
    if left and layout.item is None:
        sample = reading.rows.sample()
        _warn_of_answers(table, layout, sample, left)
        if not reading.key:
            _warn_of_raw_answers(table, layout, sample, left)
        if not roles.counts and not roles.weight:
            for k in names.called(header, names.COUNT_NAMES, left):
                warn(
                    f"{name}: each row was taken as one student, and {layout.title(k)} was left "
                    "out. If it says how many students a row stands for, name it with --counts."
                )
    if not reading.credit:
        _warn_of_scores(layout, reading)
    return [header[k] for k in left]
