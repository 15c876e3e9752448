"""Wide files with a group of columns for each question: its answer, its score, its maximum."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from lcbn_graph.data.labels import Label, listing, loose_key, match_labels
from lcbn_graph.data.titles import ITEM, MAXIMUM_WORDS, SCORE, SCORE_WORDS
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.io.formats.cells import bit, code, is_absent, is_number
from lcbn_graph.io.formats.grid import Grid, log, warn
from lcbn_graph.io.tables.responses.scoring import AnswerCells
from lcbn_graph.io.tables.responses.table import RAW, Layout, Table, holds_codes, stem
from lcbn_graph.io.tables.roles import SLOT, Columns, several, title_pattern

MOODLE = "Moodle"
_GAP = r"[\s_.:–—-]"


def _beside_item(words: str) -> list[re.Pattern[str]]:
    """``Q1 [Score]``, ``Q1_score``, ``Score - Q1`` and, last, ``Score1``."""
    forms = (
        rf"(?P<item>.+?){_GAP}*[\[(](?:{words})[\])]",
        rf"(?P<item>.+?)(?:{_GAP}+|(?<=\d))(?:{words})",
        rf"(?:{words}){_GAP}+(?P<item>.+)",
        rf"(?:{words})(?P<item>\d+)",
    )
    return [re.compile(form, re.IGNORECASE | re.DOTALL) for form in forms]


_SCORES = _beside_item(f"(auto.?|manual.?)?(?:{SCORE_WORDS}|pts)")
_MAXIMA = _beside_item(MAXIMUM_WORDS)
_ANSWERS = _beside_item("answer|response|resp|raw|choice")
_ANY_WORD = re.compile(f"{SCORE_WORDS}|{MAXIMUM_WORDS}|total|pts", re.IGNORECASE)
_NUMBERED = re.compile(r"([\d.]+):(?!\d\d\b) ?(.*)", re.DOTALL)
"""``410: Question text``. In Canvas, the next column has its scores, under its maximum."""
_WORTH = re.compile(r"(.+?) ?\(([\d.,]+) ?(?:pts?|points?|marks?)\)", re.DOTALL)
_MOODLE_TITLE = re.compile(r"(([^\W\d]{1,12})\.? ?(\d+))(?: / ?|/(?=\d+[.,]))([\d.,]+)")


@dataclass(frozen=True)
class _Question:
    scores: list[int]
    names: tuple[str, ...]
    """The labels that Q may have for it, the usual one first."""
    raw: int | None = None
    maximum: float | str | None = None
    maximum_column: int | None = None

    @property
    def is_group(self) -> bool:
        return (self.raw, self.maximum, self.maximum_column) != (None, None, None)


def _by_name(header: list[str], patterns: list[re.Pattern[str]]) -> dict[str, list[int]]:
    """The columns that match, by the question that they name, in the order of the patterns."""
    found = defaultdict(list)
    seen = set()
    for pattern in patterns:
        for k, title in enumerate(header):
            if k not in seen and (parts := pattern.fullmatch(title)):
                seen.add(k)
                if not _ANY_WORD.fullmatch(parts["item"]):  # "Total score" names no question.
                    found[parts["item"]].append(k)
    return found


def _in_titles(header: list[str]) -> Iterator[_Question]:
    """Questions whose maximum is in the header, and those of ``Q1, Score, Q2, Score``."""
    times = Counter(header)
    for k, (title, after) in enumerate(zip(header, [*header[1:], ""], strict=True)):
        if parts := _MOODLE_TITLE.fullmatch(title):
            labels: tuple[str, ...] = parts[1], title, parts[2] + parts[3], parts[3]
            yield _Question([k], labels, None, code(parts[4]))
        elif parts := _WORTH.fullmatch(title):
            numbered = _NUMBERED.fullmatch(parts[1])
            labels = title, parts[1], *(numbered.groups() if numbered else ())
            yield _Question([k], labels, None, code(parts[2]))
        elif (parts := _NUMBERED.fullmatch(title)) and is_number(after):
            yield _Question([k + 1], (title, *parts.groups()), k, code(after))
        elif times[after] > 1 and re.fullmatch(SCORE_WORDS, after, re.IGNORECASE):
            yield _Question([k + 1], (title,), k)


def _before_points(header: list[str], below: list[str], items: set[str]) -> list[_Question]:
    """Questions with an answer in words, and then their points under a blank or the maximum."""
    found = []
    for k in range(1, len(header) - 1):
        most = header[k + 1]
        titled = (is_number(most) and loose_key(header[k]) in items) or (header[k] and not most)
        worded = not is_number(below[k]) and not is_absent(below[k])
        if titled and worded and code(below[k + 1]) in (0, code(most or "1")):
            found.append(_Question([k + 1], (header[k],), k, code(most) or None))
    return found if len(found) > 1 else []


def _questions(table: Table, header: list[str], below: list[str]) -> list[_Question]:
    """Group the columns by the user's patterns, or else by what their titles say."""
    options = table.options
    text = "\n".join(header)
    found = (
        []
        if options.score_column
        else list(_in_titles(header)) or _before_points(header, below, table.item_keys)
    )
    if not options.patterns and not _ANY_WORD.search(text) and "]" not in text:
        return found
    maxima = _by_name(
        header, [title_pattern(options.max_column)] if options.max_column else _MAXIMA
    )
    taken = {k for at in (*maxima.values(), *(one.scores for one in found)) for k in at}
    titles = ["" if k in taken else title for k, title in enumerate(header)]
    # A cell such as 1.00 / 2 is a score, in whatever language its title says so.
    tags = {
        t[t.rindex(" [") :]
        for t, cell in zip(titles, below, strict=True)
        if " [" in t and " / " in cell
    }
    # Where the items have columns of their own, score1 and score2 are more likely subtotals.
    enough = table.items is None or len(_by_name(titles, _SCORES[-1:])) >= len(table.items)
    enough = enough or (
        table.options.partial and table.item_keys.isdisjoint(map(loose_key, titles))
    )
    usual = _SCORES[: None if enough else -1] + [title_pattern(SLOT + tag) for tag in sorted(tags)]
    scores = _by_name(titles, list(map(title_pattern, several(options.score_column))) or usual)
    answers = {name: at[0] for name, at in _by_name(titles, _ANSWERS[:2]).items()}
    places = answers | {title: k for k, title in reversed(list(enumerate(titles)))}
    if not options.score_column:
        scores |= {name: [places[name]] for name in maxima if name in titles and name not in scores}
    for name, at in scores.items():
        raw = at[0] - 1 if header[at[0] - 1] == name else places.get(name)
        most = maxima.get(name, [None])[0]
        found.append(_Question(at, (name, header[at[0]]), None if raw in at else raw, None, most))
    return sorted(found, key=lambda one: one.scores)


def _numbers(table: Table) -> dict[str, Label]:
    """Q's items by their numbers, if they are labelled alike, as Q1 and Q2 are."""
    items = [] if table.items is None else list(table.items)
    digits = [re.findall(r"[0-9]+", str(item)) for item in items]
    found = {
        runs[0].lstrip("0"): j for runs, j in zip(digits, items, strict=True) if len(runs) == 1
    }
    return found if len(found) == len(items) and len({stem(str(j)) for j in items}) == 1 else {}


def _by_label(table: Table, header: list[str], found: list[_Question]) -> dict[Label, _Question]:
    """Match by whichever of their names Q uses. A column that is an item itself stays that item."""
    assert table.items is not None
    keys = table.item_keys
    pairs = list[tuple[Label, _Question]]()
    for one in found:
        title = header[one.scores[0]]
        labels = [title] if title in one.names and loose_key(title) in keys else one.names
        if name := next((name for name in labels if loose_key(name) in keys), None):
            exact = name in table.items
            pairs.append(
                (name if exact else match_labels([name], table.items).get(name, name), one)
            )
    if not pairs and (table.options.score_column or keys.isdisjoint(map(loose_key, header))):
        numbers = _numbers(table)
        pairs = [(numbers[n], one) for one in found if (n := one.names[0].lstrip("0")) in numbers]
        if pairs:
            log.info("%s: questions were matched to Q's items by their numbers.", table.grid.name)
    if twice := [item for item, n in Counter(item for item, _ in pairs).items() if n > 1]:
        raise InputError(
            f"{table.grid.name} has two columns of scores for {twice[0]!r}. Leave one out with "
            "--ignore, or give each question a title of its own."
        )
    return dict(pairs)


def _in_order(table: Table, found: list[_Question]) -> dict[Label, _Question]:
    """For a Q without labels, or none."""
    labels = [question.names[0] for question in found]
    if table.items is None:
        if repeated := [name for name, n in Counter(labels).items() if n > 1]:
            raise InputError(f"{table.grid.name} repeats the questions {listing(repeated)}.")
        return dict(zip(labels, found, strict=True))
    if not table.unlabelled or len(found) != len(table.items):
        raise InputError(
            f"{table.grid.name} scores {len(found)} questions ({listing(labels, 6)}), which are "
            f"not the {len(table.items)} items of Q ({listing(table.items, 6)}). Make the labels "
            "agree."
        )
    return dict(zip(table.items, found, strict=True))


def _settled(table: Table, header: list[str], sample: Grid, one: _Question) -> _Question:
    """Of several columns that are called the score, only one may hold numbers."""
    if len(one.scores) == 1 or table.options.score_column:
        return one
    numeric = [
        k
        for k in one.scores
        if sample.read(k, lambda t: 0 <= table.scoring.read(t)[0] < float("inf"), bool).any()
    ]
    if len(numeric) > 1:
        raise InputError(
            f"{sample.name} has two columns of scores for {one.names[0]!r}: "
            f"{listing(header[k] for k in numeric)}. Give --score-column a pattern for "
            "one, or repeat it so that the first filled cell counts."
        )
    return replace(one, scores=numeric or one.scores[:1])


def _layout(table: Table, top: int) -> Layout | None:
    options = table.options
    header, body = table.under(top)
    ignored = Columns(header, body).named(options.others)
    titles = ["" if k in ignored else title for k, title in enumerate(header)]
    found = _questions(table, titles, body.row(0) if len(body) else titles)
    beside = {
        k: RAW for one in found if one.is_group for k in (one.raw, *one.scores) if k is not None
    }
    found = [one for one in found if one.names[0] not in (header[k] for k in ignored)]
    chosen = {} if table.items is None else _by_label(table, header, found)
    groups = [one for one in found if one.is_group or options.score_column]
    sample = body.sample()

    def is_scored(one: _Question) -> bool:  # Forms export the student's name as a question.
        stated = {table.scoring.read(t)[1] for t in sample.column(one.scores[0]) if t}
        return one.maximum != 0 and stated != {0}

    if by_position := not chosen:
        if len(groups) < 2 or (
            not table.unlabelled and table.item_keys & {*map(loose_key, header)}
        ):
            return None
        chosen = _in_order(table, list(filter(is_scored, groups)))
    plain = all(header[one.scores[0]] == j and one.raw is None for j, one in chosen.items())
    if plain and not options.patterns and not any(one.is_group for one in chosen.values()):
        return None  # Q names the score columns themselves, so this is plain wide form.
    chosen = {item: _settled(table, header, body, one) for item, one in chosen.items()}
    columns = {item: one.scores[0] for item, one in chosen.items()}
    if table.items is not None and not by_position:
        labelled = match_labels(filter(None, header), table.items, body.name)
        columns = {item: header.index(str(text)) for text, item in labelled.items()} | columns
        if len(set(columns.values())) < len(columns):
            return None
        table.check_complete(columns, [header[one.scores[0]] for one in found])
    if 2 * len(chosen) <= len(columns) and not options.score_column:
        answers = table.answer_columns(sample)
        if rivals := [one for one in chosen.values() if one.raw is not None and answers[one.raw]]:
            warn(
                f"{body.name}: {listing(header[one.scores[0]] for one in rivals)} gave the scores, "
                f"and not {listing(one.names[0] for one in rivals)}. Otherwise, use --ignore."
            )
    most = {j: one.maximum_column for j, one in chosen.items() if one.maximum_column is not None}
    if options.max_column and not most:
        raise InputError(
            f"{body.name}: --max-column {options.max_column!r} meets no item's column."
        )
    Columns(header, body).named(options.patterns)
    spare = [one.scores[0] for one in groups if is_scored(one)]
    spare = [
        k for k in spare if k not in columns.values() and any(map(is_number, sample.column(k)))
    ]
    if spare:
        warn(
            f"{body.name}: the columns {listing(header[k] for k in spare)} hold scores but are not "
            "in Q, so they were left out. If that is meant, use --ignore."
        )
    beside |= dict.fromkeys(spare, RAW)
    by_position &= table.items is not None
    moodle = any(_MOODLE_TITLE.fullmatch(header[k]) for k in columns.values())
    return Layout(
        header,
        body.first_filled(one.scores for one in chosen.values()),
        top,
        beside | {k: SCORE.what for one in chosen.values() for k in one.scores},
        columns,
        by_position=by_position,
        item_titles=[one.names[0] for one in chosen.values()] if by_position else None,
        maxima={j: one.maximum for j, one in chosen.items() if isinstance(one.maximum, float)},
        maximum_columns=most,
        export=MOODLE if moodle else "" if plain or options.score_column else "score columns",
    )


def by_groups(table: Table) -> Layout | None:
    """A header that says, for each question, which column has its score."""
    grid = table.grid
    for top in range(min(len(table.first_rows) + 1, len(grid))):
        header = grid.row(top)
        below = grid.row(min(top + 1, len(grid) - 1))
        if {"Response 1", "Right answer 1"} <= set(header) and not table.options.score_column:
            raise InputError(
                f"{grid.name} is Moodle's report of responses, which has no scores by "
                "question. Download the report of grades instead."
            )
        found = _questions(table, header, below)
        if _is_header(table, top, found) and (layout := _layout(table, top)):
            return layout
        if table.item_keys and table.item_keys <= {"0", *map(loose_key, header)}:
            break  # This row names every item, so those below it are data.
    return None


def _is_header(table: Table, top: int, found: list[_Question]) -> bool:
    """A title such as "Quiz scores" stands alone in its row."""
    known = any(loose_key(name) in table.item_keys for one in found for name in one.names)
    if len(found) == 1 and ITEM.among(table.grid.row(top)):
        return False  # Long form.
    likely = sum(
        bool(one.is_group or one.names[0].isdigit() or table.options.score_column) for one in found
    )
    return likely > 1 or (known and sum(map(bool, table.grid.row(top))) >= min(table.grid.width, 2))


def _families(table: Table, header: list[str]) -> dict[str, list[int]]:
    """Patterns that fit a column of most items, whatever their words mean."""
    labels = ["1", "2"] if table.items is None else list(map(str, table.items))
    places = {t: k for k, t in enumerate(header) if loose_key(t) not in table.item_keys}
    found: dict[str, list[int]] = {}
    for naming in filter(None, (labels, list(_numbers(table)))):
        for pattern in (
            title.replace(naming[0], SLOT, 1) for title in places if naming[0] in title
        ):
            at = [places[t] for name in naming if (t := pattern.replace(SLOT, name)) in places]
            if len(at) > max(len(naming) / 2, 1) and at not in found.values():
                found[pattern] = at
    return found


@contextmanager
def patterns_suggested(table: Table, rows: list[list[str]]) -> Iterator[None]:
    """Add to a refusal the patterns that fit one of these `rows` of titles."""
    try:
        yield
    except InputError as error:
        found = next(filter(None, (_families(table, row) for row in rows)), None)
        if not found or isinstance(error, LimitError):
            raise
        raise InputError(
            f"{error} If the scores are in other columns, name them with --score-column and one of "
            f"{listing(found)}."
        ) from None


def check_rivals(table: Table, layout: Layout, source: AnswerCells) -> None:
    """Name each family of columns that was left out, and could change what the scores mean."""
    header = layout.header
    used = layout.roles
    left = ["" if k in used else title for k, title in enumerate(header)]
    for pattern, at in _families(table, left).items() if sum(map(bool, left)) > 1 else ():
        sample = source.body.sample()
        name = source.body.name
        quoted = shlex.quote(pattern)
        values = {code(text) for text in sample.words[sample.distinct(at)] if not is_absent(text)}
        constant = all(len(sample.distinct(k)) == 1 for k in at)
        points = any(holds_codes(sample, k) for k in at) or values == {0, 1}
        words = [text for text in source.words.values() if not is_absent(text)]
        if (
            points
            and not table.options.score_column
            and all(bit(t) is not None and not is_number(t) for t in words)
        ):
            raise InputError(
                f"{name}: {listing(words)} may be raw answers, with their scores in columns such "
                f"as {header[at[0]]!r}. If so, use --score-column {quoted}; if not, --ignore "
                f"{quoted}."
            )
        if (
            ITEM.fits(pattern.replace(SLOT, ""))
            and any(len(set(sample.column(k)) - {""}) > 1 for k in at)
            and not points
        ):
            doubt = "differ between students. If they were asked in another order, use long form"
        elif points and not table.options.score_column:
            doubt = f"were left out. If they are the scores, use --score-column {quoted}"
        elif constant and all(isinstance(v, float) and v > 0 for v in values) and values - {1}:
            doubt = f"were left out. If they are the maxima, use --max-column {quoted}"
        else:
            continue
        titles = listing((header[k] for k in at), 3)
        warn(f"{name}: the columns {titles} {doubt}; if not, --ignore {quoted}.")
        layout.assign(RAW, at)
