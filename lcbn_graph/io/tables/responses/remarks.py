"""Telling what was read from a response file, and warning of what was not."""

import warnings

import numpy as np

from lcbn_graph.data.labels import counted, listing
from lcbn_graph.errors import DataWarning
from lcbn_graph.io.formats.cells import bit, code, is_absent, is_number, keyword
from lcbn_graph.io.formats.grid import Grid, log
from lcbn_graph.io.tables.responses import columns as names
from lcbn_graph.io.tables.responses.readings import Reading
from lcbn_graph.io.tables.responses.table import Layout, Table, stem

_FEW_CODES = 6
"""A column with more distinct numbers than this is a measurement, and not coded answers."""


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)


def _share(part: float) -> str:
    """Rounding must not turn nearly all into all, or a few into none."""
    return "under 1%" if 0 < part < 0.01 else "over 99%" if 0.99 < part < 1 else f"{part:.0%}"


def _holds_codes(sample: Grid, k: int) -> bool:
    values = {code(text) for text in sample.column(k) if not is_absent(text)}
    return 0 in values and 1 < len(values) <= _FEW_CODES and 2 * len(values) < len(sample)


def _warn_of_answers(table: Table, layout: Layout, sample: Grid, left: list[int]) -> None:
    header, answers = layout.header, table.answer_columns(sample, filled=True)
    by_label = table.items is not None and not layout.by_position
    stems = {stem(header[k]) for k in layout.columns.values()} - {None}
    plain = (names.TOTAL_NAMES, names.COUNT_NAMES, names.ATTEMPT_NAMES, names.TIME_NAMES)

    def is_suspect(k: int) -> bool:
        if k in layout.beside or any(words.fullmatch(keyword(header[k])) for words in plain):
            return False
        if names.is_background(header[k]):
            return False
        if layout.export and not {0, 1} <= set(map(bit, sample.column(k))):
            return False
        return answers[k] or (
            _holds_codes(sample, k) and (not by_label or stem(header[k]) in stems)
        )

    if not (suspects := [header[k] or k + 1 for k in left if is_suspect(k)]):
        return
    found = f"{sample.name}: the columns {listing(suspects)} look like answers but"
    if not by_label:
        _warn(
            f"{found} were left out. If they are items, give each a name, and say what their codes "
            "mean with --missing or --recode. If not, name them with --ignore."
        )
    elif table.items is not None and (
        absent := [j for j in table.items if j not in layout.columns]
    ):
        _warn(
            f"{found} match no item, while {listing(absent)} have no column. If they are "
            "misspelt, correct them."
        )
    else:
        _warn(f"{found} are not in Q, so they were left out. If that is meant, use --ignore.")


def _warn_of_raw_answers(table: Table, layout: Layout, sample: Grid, left: list[int]) -> None:
    """True and False may be what students chose. A total that is not their sum gives that away."""
    at = list(layout.columns.values())
    words = [text for text in sample.words[sample.distinct(at)] if not is_absent(text)]
    if not words or any(is_number(text) or bit(text) is None for text in words):
        return
    sums = sample.read(at, lambda text: bit(text) or 0, int).sum(axis=1)
    for k in names.called(layout.header, names.TOTAL_NAMES, left)[:1]:
        if (sample.read(k, lambda text: table.scoring.read(text)[0], float) != sums).any():
            _warn(
                f"{sample.name}: {listing(words)} were taken as right and wrong, but do not add up "
                f"to {layout.title(k)}. If they are raw answers, give the right ones with --key."
            )


def _warn_of_scores(layout: Layout, reading: Reading) -> None:
    scores = reading.scored.scores
    if not (scores == 0).any() and np.count_nonzero(scores == 1) >= 10:
        _warn(
            f"{layout.body.name} has no wrong answer at all. If a blank means wrong, use --recode "
            "blank=0; if 1 does, use --recode 1=0."
        )


def tell(table: Table, layout: Layout, reading: Reading, n_students: int) -> list[str]:
    """Log what was read, warn of what may be amiss, and return the columns that were not used."""
    header, name, roles = layout.header, table.grid.name, table.roles
    answered = reading.scored.answered(len(reading.items))
    used = {
        "IDs": reading.ids,
        "items": [] if layout.item is None else [layout.item],
        "scores": [] if layout.score is None else [layout.score],
        "weights": names.named_columns(header, [roles.weight], table.grid),
        "counts": names.named_columns(header, [roles.counts], table.grid),
    }
    facts = [
        counted(n_students, "row" if roles.counts else "student"),
        f"{counted(int((answered > 0).sum()), 'item')} with answers",
        f"{_share(1 - answered.sum() / (n_students * len(answered)))} of cells empty",
        *[f"scored by the export ({layout.export})"] * bool(layout.export),
        *["items matched to Q by position"] * (layout.by_position and table.items is not None),
        *["students numbered from 1"] * (not reading.ids),
        *(f"{role} from {' and '.join(map(layout.title, at))}" for role, at in used.items() if at),
    ]
    if layout.top:
        log.info("%s: the header is in row %d.", name, table.grid.lines[layout.top])
    log.info("%s: %s.", name, ", ".join(facts))
    taken = {*layout.columns.values(), *(k for at in used.values() for k in at)}
    others = (k for k in range(len(header)) if k not in taken)
    left = [k for k in others if header[k] or reading.rows.cells[:, k].any()]
    if shown := [layout.title(k) for k in left]:
        more = f" and {len(shown) - 30} more" if shown[30:] else ""
        log.info("%s: columns left out: %s%s.", name, ", ".join(shown[:30]), more)
    ignored = names.named_columns(header, roles.ignored, table.grid)
    left = [k for k in left if k not in ignored]
    if left and layout.item is None:
        sample = reading.rows.sample()
        _warn_of_answers(table, layout, sample, left)
        if not reading.key:
            _warn_of_raw_answers(table, layout, sample, left)
        for k in (
            () if roles.counts or roles.weight else names.called(header, names.COUNT_NAMES, left)
        ):
            _warn(
                f"{name}: each row was taken as one student, and {layout.title(k)} was left out. "
                "If it says how many students a row stands for, name it with --counts."
            )
    if not reading.credit:
        _warn_of_scores(layout, reading)
    return [header[k] for k in left]
