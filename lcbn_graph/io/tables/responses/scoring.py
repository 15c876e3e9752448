"""From cells to scores, whatever the layout: to points, then to right or wrong or to credit."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.credit import MISSING_CODES, Credit, impossible_scores
from lcbn_graph.data.labels import Bools, Floats, Ints, Label, counted, listing, match_labels
from lcbn_graph.data.points import CreditOptions, credit_for
from lcbn_graph.data.titles import keyword
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, clean, code, is_absent, is_number
from lcbn_graph.io.formats.collecting import text_of
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.responses.frames import Scores

_OUT_OF = re.compile(r"([0-9.,]+|-+|)\s*/\s*([0-9.,]+)")
"""Points beside their maximum, as in 2.00 / 3. Dashes stand for points not yet given."""
_UNREADABLE = np.inf
_MOST_POINTS = 100
"""In finding the columns of answers, a larger number is more likely an ID."""
_CACHED_CELLS = 2**15
_VERDICTS = {"correct": 1, "incorrect": 0}
_LABELLED = {
    **dict.fromkeys(("correct", "right", "pass", "passed", "success", "fullcredit", "richtig"), 1),
    **dict.fromkeys(("incorrect", "notcorrect", "wrong", "fail", "failed", "error", "nocredit"), 0),
    **dict.fromkeys(("missing", "omitted", "notreached", "notadministered", "notpresented"), -1),
}
"""What the labels of values say: right, wrong, or no answer."""
_TRUTH_LETTERS = {"t": 1, "f": 0, "y": 1, "n": 0}


def _code(value: Any) -> float | str:
    text = clean(str(value))
    return "" if is_absent(text) else code(text)


def _verdict(text: str) -> int | None:
    """Right or wrong, if a cell says so in a word."""
    return None if is_number(text) else _VERDICTS.get(text.lower(), bit(text))


def choice(text: str) -> float | str:
    """A raw answer, in the form in which it is compared with the key."""
    if not is_number(text) and (truth := _TRUTH_LETTERS.get(text.lower(), bit(text))) is not None:
        return str(bool(truth))
    return " ".join(value.split()) if isinstance(value := code(text), str) else value


@dataclass(frozen=True)
class Scoring:
    """What the user has said that cells mean."""

    chosen: Mapping[float | str, float] = field(default_factory=dict)
    """Codes that are right (1), wrong (0) or no answer (NaN), whatever an item's points."""
    graded: bool = False
    """Whether any number may be points, as under partial credit."""

    @classmethod
    def of(cls, missing: Any, recode: Mapping[Any, int] | None, graded: bool = False) -> Scoring:
        """Check the options `missing` and `recode`."""
        several = isinstance(missing, Iterable) and not isinstance(missing, str)
        given = missing if several else [missing]
        chosen = {_code(value): np.nan for value in given if value is not None}
        for value, score in (recode or {}).items():
            cell_code = _code("" if value == "blank" else value)
            if score not in (0, 1) or chosen.setdefault(cell_code, float(score)) != score:
                raise InputError(
                    f"The code {value!r} must be recoded to 0 or to 1, or be missing, and only one "
                    "of them."
                )
        if graded and 1 in chosen.values():
            raise InputError(
                "With partial credit the points say what is right, so no code can be recoded to 1. "
                "Leave one of the two options out."
            )
        return cls(chosen, graded)

    def is_chosen(self, text: str) -> bool:
        """Whether the user has said what a cell means."""
        return bool(self.chosen) and _code(text) in self.chosen

    def is_answer(self, text: str) -> bool:
        """Whether a cell is a score or the lack of one."""
        if bit(text) is not None or is_absent(text) or self.is_chosen(text):
            return True
        if self.graded and isinstance(number := code(text), float):
            return 0 <= number <= _MOST_POINTS
        # A bare 3/4 is as likely a date.
        return bool(_OUT_OF.fullmatch(text)) and not text.replace("/", "").isdigit()

    def read(self, text: str) -> tuple[float, float]:
        """A cell's points, and the maximum that it states; NaN for what it lacks."""
        if self.is_chosen(text):
            return self.chosen[_code(text)], np.nan
        if is_absent(text):
            return np.nan, np.nan
        most: float | str = np.nan
        if parts := _OUT_OF.fullmatch(text):
            text = parts[1].strip("-")
            most = code(parts[2])
        points = np.nan if not text else code(text) if _verdict(text) is None else _verdict(text)
        if isinstance(points, str) or isinstance(most, str) or points is None or abs(points) > 1e9:
            return _UNREADABLE, np.nan
        return points, most


@dataclass(frozen=True, eq=False)
class AnswerCells:
    """The cells that hold answers: some columns of `body`, and the item of each cell."""

    body: Grid
    columns: list[int]
    header: list[str]
    items: pd.Index
    item: Ints
    """Positions in `items`: a row of them in wide form, and a column in long form."""

    @property
    def place(self) -> str:
        """The file, and the column if there is just one."""
        title = self.header[self.columns[0]] if len(self.columns) == 1 else ""
        return f"{self.body.name}, column {title!r}" if title else self.body.name

    @cached_property
    def cells(self) -> Any:
        """Each cell's word."""
        first = self.columns[0]
        last = self.columns[-1]
        adjacent = self.columns == list(range(first, last + 1))
        return self.body.cells[:, slice(first, last + 1) if adjacent else self.columns]

    @cached_property
    def words(self) -> dict[int, str]:
        """The distinct texts."""
        present = np.zeros(len(self.body.words), dtype=bool)
        for part in self._parts():
            present[self.cells[part].astype(np.intp)] = True
        return {int(word): self.body.words[word] for word in np.flatnonzero(present)}

    def map_words(self, values: Iterable[Any], dtype: type) -> Any:
        """Give each cell the value of its text, from one value for each of `words`."""
        table: Any = np.zeros(len(self.body.words), dtype=dtype)
        table[list(self.words)] = list(values)
        found: Any = np.empty(self.cells.shape, dtype, order="F")
        for part in self._parts():
            found[part] = table.take(self.cells[part].T).T
        return found

    def _parts(self) -> list[Any]:
        """Indexing widens its indices, which is quick only for a part that fits the cache."""
        rows, columns = self.cells.shape
        step = max(_CACHED_CELLS // max(rows, 1), 1)
        return [
            (slice(i, i + _CACHED_CELLS), slice(k, k + step))
            for k in range(0, columns, step)
            for i in range(0, rows, _CACHED_CELLS)
        ]

    def count(self, which: Bools) -> Ints:
        """By item: how many of its cells are among `which`."""
        return np.bincount(np.broadcast_to(self.item, which.shape)[which], None, len(self.items))

    def items_where(self, which: Bools) -> Bools:
        """By item: whether any of its cells is among `which`."""
        return self.count(which) > 0


@dataclass(frozen=True, eq=False)
class Points:
    """What each of the `source` cells earned, and the most that each item can earn."""

    source: AnswerCells
    values: Scores
    """NaN is no answer, and infinity a cell that cannot be read."""
    maxima: Floats
    """By item. NaN where the file does not say."""


def warn_of_unmet(source: AnswerCells, scoring: Scoring, background: Sequence[str]) -> None:
    """A code that no cell holds may be mistyped, or meant for another file."""
    met = set(map(_code, source.words.values())) if scoring.chosen else set()
    unmet = [c for c, score in scoring.chosen.items() if c not in met and (c != "" or score >= 0)]
    if unmet := [
        c for c in unmet if not background or scoring.chosen[c] >= 0
    ]:  # Or for a covariate.
        codes = listing(text_of(value) or "blank" for value in unmet)
        warn(f"{source.body.name}: no answer is {codes}, so --missing or --recode did not apply.")


def by_value_labels(source: AnswerCells, scoring: Scoring) -> AnswerCells:
    """Heed the labels of SPSS and Stata files that call other values right than 1, or 1 wrong."""
    body = source.body
    turned = []
    for k in source.columns if body.value_labels else ():
        title = source.header[k]
        labels = body.value_labels.get(title, {})
        texts = [
            t for t in body.words[body.distinct(k)] if not (is_absent(t) or scoring.is_chosen(t))
        ]
        said = {t: _LABELLED.get(keyword(labels[t]), bit(labels[t])) for t in texts if t in labels}
        stated = ", ".join(f"{t} is {labels[t]!r}" for t in said)
        judged = ["0"] if scoring.graded else ["0", "1"]  # In points, 1 may well be wrong.
        if all(said.get(text) in (None, int(text)) for text in judged) and not (
            said.keys() == {"1", "2"} and said["2"] == 0
        ):
            continue
        if any(said.get(t) not in (0, 1) for t in texts):
            raise InputError(
                f"{body.name}: in {title!r}, {stated}. Say what each value means, with --recode "
                "and --missing."
            )
        turned.append(f"{title!r}, where {stated}")
        at, words = pd.factorize(body.cells[:, k])
        meant = [str(said.get(text, text)) for text in body.words[words]]
        body = body.with_texts((slice(None), k), meant, at)
    if turned:
        warn(
            f"{body.name}: {counted(len(turned), 'column')} were scored by the labels of their "
            f"values, such as {turned[0]}. To score them otherwise, use --recode."
        )
    return replace(source, body=body) if turned else source


def points_of(
    source: AnswerCells,
    scoring: Scoring,
    marked: tuple[Bools, Bools] | None,
    maxima: Mapping[Label, float],
) -> Points:
    """Read each cell as points, by the user's codes first, then a key, then its own text.

    `marked` says which cells are raw answers, and which of them agree with the key.
    """
    source.body.check_calculated(source.columns)
    earned, out_of = zip(*map(scoring.read, source.words.values()), strict=True)
    values = source.map_words(earned, np.float32)
    most = np.array([maxima.get(item, np.nan) for item in source.items], dtype=float)
    if not np.isnan(out_of).all():
        np.fmax.at(
            most, np.broadcast_to(source.item, values.shape), source.map_words(out_of, float)
        )
    settled = [scoring.is_chosen(text) for text in source.words.values()]
    if marked:
        raw, right = marked
        values[raw] = right[raw]
    if (most[~np.isnan(most)] != 1).any():
        # A recoded cell, or one that says "true", has all of its item's points or none.
        words = zip(settled, source.words.values(), strict=True)
        whole = source.map_words((named or _verdict(t) == 1 for named, t in words), bool)
        values *= np.where(whole, np.nan_to_num(most, nan=1)[source.item], 1)
    if scoring.chosen.get(1.0) == 0:
        _warn_of_lost_items(source, values)
    return Points(source, values, most)


def _warn_of_lost_items(source: AnswerCells, values: Scores) -> None:
    ones, zeros = (
        source.items_where(source.map_words((code(t) == v for t in source.words.values()), bool))
        for v in (1, 0)
    )
    if len(lost := source.items[ones & zeros & ~source.items_where(values > 0)]):
        warn(
            f"{source.body.name}: with 1 recoded to 0, nobody is right on {listing(lost)}. If they "
            "are worth one point, use --partial-credit full in place of that recoding."
        )


def _refusal(points: Points, bad: Bools) -> InputError:
    source = points.source
    i, k = divmod(int(bad.argmax()), bad.shape[1])
    cells = [source.body.row(i)[column] for column in source.columns]
    most = points.maxima[np.broadcast_to(source.item, bad.shape)[i, k]]
    word = shlex.quote(cells[k])
    problem = "is not 0, 1 or empty"
    if np.isfinite(points.values[i, k]) and not np.isnan(most):
        problem = f"is neither 0 nor the full {most:g} points" if most else "is of an unscored item"
    mend = (
        f"If it means no answer, use --missing {word}. To score it, use --recode {word}=0 or "
        f"--recode {word}=1 (in Python: missing= and recode=)."
    )
    if 0 < points.values[i, k] < np.inf and points.values[i, k] not in MISSING_CODES:
        mend += " If the cells are points, add --partial-credit full, 0.5 or steps."
    whole = np.asarray(bad.all(axis=1))
    lone = len(cells) > 2 and whole[i] and not bad[~whole].any() and 2 * whole.sum() <= len(bad)
    if lone and len(set(cells)) > len(cells) / 2:
        mend = (
            "The whole row holds no answers. If it is a second header or a summary, use "
            f"--skip-rows {','.join(map(str, source.body.lines[whole][:20]))}."
        )
    elif np.isinf(points.values).mean() > 0.5:
        mend += " If these are raw answers, give the right ones in a row called KEY, or by --key."
    elif not (points.values == 0).any():
        mend += " No cell holds 0; if 1 means wrong, add --recode 1=0."
    place = source.body.where(i, source.header[source.columns[k]] or source.columns[k] + 1)
    return InputError(f"{place}: {cells[k]!r} {problem}. {mend}")


def right_or_wrong(points: Points) -> Scores:
    """Score full points as 1 and none as 0, and refuse everything else."""
    values = points.values
    full = np.nan_to_num(points.maxima, nan=1).astype(np.float32)[points.source.item]
    bad = (values != 0) & (values != full) & (values == values)
    if (full <= 0).any():
        bad |= (full <= 0) & (values == values)
    if bad.any():
        raise _refusal(points, bad)
    return values if (full == 1).all() else values / np.where(full > 0, full, 1).astype("f4")


def settle_credit(
    points: Points, options: CreditOptions, rows: dict[Label, list[Label]] | None
) -> Credit:
    """Take each maximum from the file, else from the options, else from the scores.

    `rows` are each item's rows of Q, if there is a Q.
    """
    items = points.source.items
    values = points.values
    item = np.broadcast_to(points.source.item, values.shape)
    given = np.isfinite(values)
    distinct = pd.DataFrame({"item": item[given], "score": values[given]}).drop_duplicates()
    scores = {items[j]: column.to_numpy() for j, column in distinct.groupby("item")["score"]}

    def seen(label: Label) -> Floats:
        return _as_written(scores.get(label, np.empty(0, np.float32)))

    stated = {label: most for label, most in zip(items, points.maxima, strict=True) if most > 0}
    rows = rows or {label: [label] for label in items}
    credit = credit_for(options.rule, rows, stated, _by_label(options.points, items), seen)
    _check_points(points, credit)
    return credit


def _by_label(points: Any, items: pd.Index) -> Any:
    if not isinstance(points, Mapping):
        return points
    matched = match_labels(points, items, "The points")
    return {matched.get(label, label): most for label, most in points.items()}


def _as_written(scores: Any) -> Floats:
    """Single precision widened so that 2.3 stays 2.3."""
    return np.array([float(str(score)) for score in scores])


def _check_points(points: Points, credit: Credit) -> None:
    """Refuse the first cell whose item cannot have its score."""
    source = points.source
    values = points.values
    most = np.array([credit.maxima[item] for item in source.items])[source.item]
    bad = impossible_scores(credit.rule, values, most)
    if len(faults := np.argwhere(bad)):
        i, k = faults[0]
        column = source.columns[k]
        item = source.items[np.broadcast_to(source.item, bad.shape)[i, k]]
        text = source.body.row(i)
        mend = "If it means no answer, name it with --missing."
        if 0 < values[i, k] < credit.maxima[item]:
            mend = "Steps are counted in whole points. For shares, use --partial-credit 0.5."
        raise InputError(
            f"{source.body.where(i, source.header[column] or column + 1)}: {text[column]!r} is not "
            f"{credit.allowed(item)}, as a score on {item!r} must be. {mend}"
        )
