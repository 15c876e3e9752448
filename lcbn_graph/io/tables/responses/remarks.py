"""Telling what was read from a response file, and warning of what may have been misread."""

import numpy as np

from lcbn_graph.data.labels import counted, listing
from lcbn_graph.data.titles import ATTEMPT, COUNT, TIME, TOTAL, WEIGHT, is_background
from lcbn_graph.io.formats.cells import bit, is_absent, is_number
from lcbn_graph.io.formats.grid import Grid, log, warn
from lcbn_graph.io.tables.responses.readings import Reading
from lcbn_graph.io.tables.responses.table import IGNORED, RAW, Layout, Table, holds_codes, stem


def _share(part: float) -> str:
    """Rounding must not turn nearly all into all, or a few into none."""
    return "under 1%" if 0 < part < 0.01 else "over 99%" if 0.99 < part < 1 else f"{part:.0%}"


def _warn_of_answers(table: Table, layout: Layout, sample: Grid, left: list[int]) -> None:
    header = layout.header
    answers = table.answer_columns(sample, filled=True)
    by_label = table.items is not None and not layout.by_position
    stems = {stem(header[k]) for k in layout.columns.values()} - {None}
    plain = (TOTAL, COUNT, ATTEMPT, TIME)

    def is_suspect(k: int) -> bool:
        if any(role.fits(header[k]) for role in plain) or is_background(header[k]):
            return False
        if layout.export and not {0, 1} <= set(map(bit, sample.column(k))):
            return False
        return answers[k] or (holds_codes(sample, k) and (not by_label or stem(header[k]) in stems))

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
    for k in TOTAL.among(layout.header, left)[:1]:
        if (sample.read(k, lambda text: table.scoring.read(text)[0], float) != sums).any():
            warn(
                f"{sample.name}: {listing(words)} were taken as right and wrong, but do not add up "
                f"to {layout.titles([k])}. If they are raw answers, give the right ones with --key."
            )


def _warn_of_scores(layout: Layout, reading: Reading) -> None:
    scores = reading.scored.scores
    if not (scores == 0).any() and np.count_nonzero(scores == 1) >= 10:
        warn(
            f"{layout.body.name} has no wrong answer at all. If a blank means wrong, use --recode "
            "blank=0; if 1 does, use --recode 1=0."
        )


def tell(table: Table, layout: Layout, reading: Reading, n_students: int) -> None:
    """Log what was read, and warn of what may be amiss."""
    header = layout.header
    name = table.grid.name
    options = table.options
    used = layout.roles
    answered = reading.scored.answered(len(reading.items))
    facts = [
        counted(n_students, "row" if options.counts or options.occasion_column else "student"),
        f"{counted(int((answered > 0).sum()), 'item')} with answers",
        f"{_share(1 - answered.sum() / (n_students * len(answered)))} of cells empty",
    ]
    if layout.by_position and table.items is not None:
        facts.append("items matched to Q by position")
    if not reading.ids:
        facts.append("students numbered from 1")
    for role in ("IDs", "occasions", "items", "scores", "maxima", "key", "weights", "counts"):
        if at := [k for k in sorted(used) if used[k] == role and (header[k] or role != "scores")]:
            facts.append(f"{role} from {layout.titles(at, 30 if table.items is None else 3)}")
    if layout.top:
        log.info("%s: the header is in row %d.", name, table.grid.lines[layout.top])
    log.info("%s: %s.", name, ", ".join(facts))
    others = (k for k in range(len(header)) if used.get(k, IGNORED) in (IGNORED, RAW))
    if left := [k for k in others if header[k] or reading.rows.cells[:, k].any()]:
        # A title of which nothing is known may name a student, so a report gets only their number.
        public = {"public": f"{name}: {counted(len(left), 'other column')} left out."}
        log.info("%s: columns left out: %s.", name, layout.titles(left, 30), extra=public)
    left = [k for k in left if k not in used]
    if left and layout.item is None:
        sample = reading.rows.sample()
        _warn_of_answers(table, layout, sample, left)
        if not reading.key:
            _warn_of_raw_answers(table, layout, sample, left)
        if not options.counts and not options.weights:
            for k in COUNT.among(header, left):
                warn(
                    f"{name}: each row was taken as one student, and {layout.titles([k])} was left "
                    "out. If it says how many students a row stands for, name it with --counts."
                )
    if not reading.credit:
        _warn_of_scores(layout, reading)
    if options.takes_weights and not options.weights and (unused := WEIGHT.among(header, left)):
        warn(
            f"{name}: every student counts the same, and {layout.titles(unused)} was left out. "
            "Name sampling weights with --weights, or the column with --ignore."
        )
