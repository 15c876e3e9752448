"""Marking raw answers against a key, and doubting a key that does not fit them."""

import re
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, listing
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_absent, is_number
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.responses.columns import FEW_ROWS
from lcbn_graph.io.tables.responses.keys import Key
from lcbn_graph.io.tables.responses.scoring import AnswerCells, Scoring, choice

_EITHER = re.compile(r"\w( or \w)+")
_LETTERED = re.compile(r"\(?([A-Za-z])[.):]\s.*", re.DOTALL)


def _options(text: str) -> frozenset[float | str]:
    """The options that an answer ticks."""
    return frozenset(
        choice(part.strip()) for part in ([text] if is_number(text) else re.split("[|;,]", text))
    )


def _letter(text: str) -> float | str:
    """The option A in "A. Paris"."""
    return choice(parts[1] if (parts := _LETTERED.fullmatch(text)) else text)


def _agree(
    source: AnswerCells,
    key: Key,
    form: Callable[[str], Hashable],
    key_form: Callable[[str], Hashable],
) -> Bools:
    """Which cells, in some form, equal the key in some form."""
    forms = {item: key_form(text) for item, text in key.items()}
    known = {value: i for i, value in enumerate(forms.values())}
    right = np.array([known[forms[j]] if j in key else -1 for j in source.items])[source.item]
    found = source.map_words((known.get(form(t), -2) for t in source.words.values()), np.int32)
    return np.asarray(found == right)


def _warn_of_codes(body: Grid, answers: Iterable[str], key: Key) -> None:
    """A 9 or a dash among the options more likely means no answer than a wrong one."""
    options = [choice(text) for text in key.values()]
    numbers = [value for value in options if isinstance(value, float)]

    def is_odd(text: str) -> bool:
        value = choice(text)
        if isinstance(value, str):
            return not any(map(str.isalnum, value)) or len(numbers) == len(options)
        if not numbers:
            return all(len(text) == 1 or bit(text) is not None for text in key.values())
        return min(numbers) >= 0 and max(numbers) < 7 and not 0 <= value < 7

    if odd := [text for text in answers if choice(text) not in options and is_odd(text)]:
        warn(
            f"{body.name}: {listing(odd)} differ from the key, so they were scored as wrong. "
            "If one means no answer, name it with --missing."
        )


def _several_options(source: AnswerCells, key: Key, raw: Bools, right: Bools) -> Key:
    """Mark the items whose key has several options, and return those where any one will do."""
    name, items, texts = source.body.name, source.items, source.words.values()
    several = {j: text for j, text in key.items() if len(_options(text)) > 1}
    if not several:
        return {}
    same = _agree(source, several, _options, _options)
    # Where every answer has the same three or more options, the task is to order them.
    ordered = ~source.items_where(raw & ~same) & [len(_options(key.get(j, ""))) > 2 for j in items]
    reordered = source.items_where(same & ~right)
    for which, how in (
        (reordered & ordered, "in another order are wrong"),
        (reordered & ~ordered, "in any order or written otherwise are right"),
    ):
        if which.any():
            warn(f"{name}: on {listing(items[which])}, the key's options {how}.")
    right |= same & ~ordered[source.item]
    ticks = source.items_where(raw & source.map_words((len(_options(t)) > 1 for t in texts), bool))
    single = items[~ticks & (source.count(raw) >= FEW_ROWS)]
    either = {j: re.sub(r"\s*[|;,]\s*", " or ", several[j]) for j in single if j in several}
    if either := {j: text for j, text in either.items() if _EITHER.fullmatch(text)}:
        warn(
            f"{name}: nobody gave several options on {listing(either)}, so the key was read as "
            f"{listing(either.values())}. Write it so, if that is meant."
        )
    return either


def _check_matches(source: AnswerCells, key: Key, raw: Bools, right: Bools) -> None:
    answers, name = source.count(raw), source.place
    unmatched = (answers > 0) & ~source.items_where(raw & right)
    lost = not (raw & right).any()
    several = [len(_options(key.get(item, ""))) > 1 for item in source.items]
    if not len(items := source.items[unmatched & (lost | (answers >= FEW_ROWS) | several)]):
        return
    seen = source.body.words[pd.unique(source.cells[raw & source.items.isin(items)[source.item]])]
    message = (
        f"{name}: no answer to {listing(items, 6)} matches the key "
        f"({listing((key[item] for item in items), 6)}); the answers include {listing(seen, 4)}. "
        "Write the right answers as the file does, and give them with --key."
    )
    if lost and answers.max() >= FEW_ROWS:
        raise InputError(message)
    warn(message)


def against_key(source: AnswerCells, key: Key, scoring: Scoring) -> tuple[Key, tuple[Bools, Bools]]:
    """The key as it was applied; which cells are raw answers; and which of them are right."""
    texts = source.words.values()
    raw = source.map_words((not (is_absent(t) or scoring.is_chosen(t)) for t in texts), bool)
    raw &= source.items.isin(list(key))[source.item]
    right = _agree(source, key, choice, choice)
    key = key | _several_options(source, key, raw, right)
    if any(map(_LETTERED.fullmatch, texts)):
        right |= _agree(source, key, _letter, choice)
    if any(map(_LETTERED.fullmatch, key.values())):
        right |= _agree(source, key, choice, _letter)
    either = {j: text.split(" or ") for j, text in key.items() if _EITHER.fullmatch(text)}
    for n in range(max(map(len, either.values()), default=0)):
        right |= _agree(
            source, {j: choices[n] for j, choices in either.items() if choices[n:]}, _letter, choice
        )
    _check_matches(source, key, raw, right)
    _warn_of_codes(source.body, source.body.words[pd.unique(source.cells[raw])], key)
    return key, (raw, right)
