"""Occasions that stand side by side in one row a student, as ``i1_pre`` beside ``i1_post``."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import accumulate

import numpy as np

from lcbn_graph.data.labels import Label, listing, loose_key
from lcbn_graph.data.titles import STAGE, STUDENT
from lcbn_graph.io.formats.cells import bit
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.responses.table import Options, holds_codes

_LONGEST_NAME = 30
_HEADER_WITHIN = 10
_SIGNS = " _.-:()[]/"

_Titles = list[tuple[str, str]]
"""For each column its occasion, if it has one, and its title without that."""


def _beside_item(title: str, items: set[str]) -> Iterator[tuple[str, str]]:
    """Each way of cutting a title into a word and an item of Q, the longest item first."""
    for size in range(1, min(len(title), _LONGEST_NAME)):
        for cut in (len(title) - size, size):
            ends = title[:cut], title[cut:]
            item, word = ends if cut != size or loose_key(ends[0]) in items else ends[::-1]
            if loose_key(item) in items and not title[cut - 1 : cut + 1].isdigit():
                yield word.strip(_SIGNS), item


def _in_one_row(header: list[str], items: set[str], order: set[str]) -> _Titles:
    def is_wave(word: str) -> bool:
        return loose_key(word) in order or STAGE.fits(word)

    def parted(title: str) -> tuple[str, str]:
        whole = loose_key(title) in items
        for word, item in () if whole else _beside_item(title, items):
            if is_wave(word) or (
                re.search(r"\d", word) and items.isdisjoint(map(loose_key, header))
            ):
                return word, item
        for token in re.finditer(r"[^\W\d_][^\W_]*", title):
            before = title[: token.start()]
            after = title[token.end() :]
            rest = before + after.lstrip(_SIGNS) if after.strip(_SIGNS) else before.rstrip(_SIGNS)
            if rest and is_wave(token[0]):
                return token[0], title if whole else rest
        return "", title

    return list(map(parted, header))


def _carried(before: str, text: str) -> str:
    return text or before


def _in_two_rows(upper: list[str], lower: list[str], items: set[str], order: set[str]) -> _Titles:
    """A cell of the upper row stands for the blanks after it, as a merged cell is saved."""
    spread = list(accumulate(upper, _carried))
    if sum(loose_key(text) in items for text in spread) > sum(loose_key(t) in items for t in lower):
        spread, lower = lower, spread
    times = Counter(title for _, title in set(zip(spread, lower, strict=True)))
    return [
        (word, title)
        if title
        and (
            times[title] > 1
            or (loose_key(title) in items and (loose_key(word) in order or STAGE.fits(word)))
        )
        else ("", title or word)
        for word, title in zip(spread, lower, strict=True)
    ]


def _waves(titles: _Titles, items: set[str]) -> dict[str, list[int]]:
    """The columns of each occasion, if there are several occasions with several items each."""
    found = defaultdict(list)
    spelling: dict[str, str] = {}
    for k, (word, _) in enumerate(titles):
        found[spelling.setdefault(loose_key(word), word)].append(k)
    waves = {word: at for word, at in found.items() if word and len(at) > 1}
    bare = any(loose_key(titles[k][1]) in items for k in found[""])
    return waves if len(waves) > 1 and not bare else {}


def side_by_side(
    grid: Grid, items: Iterable[Label], order: Iterable[str], options: Options
) -> dict[str, Grid]:
    """A table for each occasion that the header names; none if it names fewer than two.

    An occasion's name is one of `order`, a word such as "pre", or has a number in it.
    """
    keys = {loose_key(item) for item in items if isinstance(item, str)}
    named = set(map(loose_key, order))
    whole = set(map(loose_key, [*options.ids, *options.background]))
    for top in range(min(len(grid) - 1, _HEADER_WITHIN)):
        row = grid.row(top)
        if sum(bit(text) is not None for text in row) > len(row) / 2 + 1:
            break
        above = top
        titles = _in_one_row(row, keys, named)
        titles = [
            ("", t) if loose_key(t) in whole else ours for t, ours in zip(row, titles, strict=True)
        ]
        met = {loose_key(word) for word, _ in titles}
        if (
            len(unmet := [label for label in order if loose_key(label) not in met])
            == 1
            < len(named)
        ):
            titles = [
                (word or unmet[0] * (loose_key(t) in keys), t) for word, t in titles
            ]  # i1 beside i1_post
        if top and not _waves(titles, keys):
            above = top - 1
            titles = _in_two_rows(grid.row(above), row, keys, named)
        if waves := _waves(titles, keys):
            listed = {loose_key(label) + "test": label for label in order}  # 'pre' lists Pretest.
            waves = {listed.get(loose_key(word), word): at for word, at in waves.items()}
            return _tables(grid, above, top, [title for _, title in titles], waves, keys)
    return {}


def _tables(
    grid: Grid,
    above: int,
    top: int,
    titles: list[str],
    waves: dict[str, list[int]],
    items: set[str],
) -> dict[str, Grid]:
    header, body = grid.under(top)
    if shifted := header != grid.row(top):  # R's header is one field short.
        titles = ["", *titles[:-1]]
        waves = {word: [k + shifted for k in at] for word, at in waves.items()}
    shared = sorted(set(range(grid.width)).difference(*waves.values()))
    if (
        STUDENT.among(first := body.row(0))
        and not body.cells[0].sum() > body.cells[0, shared].sum()
    ):
        titles = [
            own or title for own, title in zip(first, titles, strict=True)
        ]  # As pandas writes.
    spare = [k for k in shared if any(_beside_item(titles[k], items)) and holds_codes(body, k)]
    if len(spare) > 1:
        warn(
            f"{grid.name}: {listing((titles[k] for k in spare), 4)} look like answers, but were "
            "left out. If they are another occasion, list it with --order."
        )
        shared = [k for k in shared if k not in spare]
    if not any(body.filled().is_unique(k) or STUDENT.fits(titles[k]) for k in shared):
        grid = replace(
            grid,
            cells=np.pad(grid.cells, [(0, 0), (0, 1)]),
            widths=np.full(len(grid), grid.width + 1),
        )
        numbers = [str(number) for number in range(1, len(body) + 1)]
        grid = grid.with_texts((slice(top + 1, None), -1), numbers)
        shared.append(len(titles))
        titles = [*titles, "student"]
    found = {}
    for word, at in waves.items():
        present = top + 1 + np.flatnonzero(body.cells[:, at].any(axis=1))
        columns = sorted(shared + at)
        part = grid.rows(np.r_[:above, top, present]).columns(columns)
        part = part.with_texts(above, [titles[k] for k in columns])
        found[word] = replace(part, name=f"{grid.name} ({word})")
    return found
