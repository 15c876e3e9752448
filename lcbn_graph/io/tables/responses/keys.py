"""The right answers: reading a key, marking raw answers against it, and doubting it."""

import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Label, listing, match_labels
from lcbn_graph.data.other_frames import keyed
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, clean, is_absent, is_number
from lcbn_graph.io.formats.collecting import text_of
from lcbn_graph.io.formats.grid import Grid, log, warn
from lcbn_graph.io.tables.responses.scoring import AnswerCells, Scoring, choice
from lcbn_graph.io.tables.roles import FEW_ROWS
from lcbn_graph.io.tables.short_tables import RIGHT_ANSWER, read_key_pairs

Key = dict[Label, str]

FEW_ANSWERS = 30
"""So few raw answers may all happen to be the options 0 and 1."""


def read_key(key: Any, items: pd.Index | None, encoding: str | None) -> Key:
    """A key from a file or a mapping, by Q's labels if there is a Q."""
    known = () if items is None else items
    if isinstance(key, str | os.PathLike):
        name = str(key)
        pairs = read_key_pairs(key, items, encoding)
    elif isinstance(key := keyed(key, known, "keys", RIGHT_ANSWER), Mapping | pd.Series):
        name = "The key"
        pairs = [(item, clean(text_of(right))) for item, right in key.items()]
    else:
        raise InputError(f"key must be a file or map items to answers, not {type(key).__name__}.")
    found: Key = {}
    for label, right in pairs:
        if not is_absent(right) and choice(found.setdefault(label, right)) != choice(right):
            raise InputError(f"{name} gives {label!r} two right answers. Keep one.")
    return found


def key_for(key: Key, items: pd.Index, titles: list[str] | None, name: str) -> Key:
    """Match a key's labels to the items, or to what the response file calls them."""
    matched = match_labels(key, items, "The key")
    if titles and len(by_title := match_labels(key, titles, "The key")) > len(matched):
        matched = {label: items[titles.index(str(title))] for label, title in by_title.items()}
    if not matched:
        raise InputError(
            f"The key ({listing(key, 6)}) has none of the items of {name} ({listing(items, 6)}). "
            "Make the labels agree."
        )
    if unknown := [label for label in key if label not in matched]:
        warn(f"The key has {listing(unknown)}, which are no items, so they were not used.")
    return {item: key[label] for label, item in matched.items()}


def settled_key(in_file: Key, given: Key, remembered: Key, name: str) -> Key:
    """Merge the key `in_file`, the one `given` for it, and the one that a model remembers."""

    def differing(other: Key) -> str:
        return listing(j for j in in_file if j in other and choice(in_file[j]) != choice(other[j]))

    if items := differing(given):
        raise InputError(f"The key in {name} and the given one differ on {items}. Keep one key.")
    if items := differing(remembered):
        warn(f"{name} is scored by its own key, which differs from the model's on {items}.")
    return remembered | in_file | given


def _may_be_options(key: Key, source: AnswerCells, has_key: Bools, scoring: Scoring) -> bool:
    """Whether cells of 0 and 1 may be the numbers of options, as for a lone student."""
    texts = source.words.values()
    given = has_key & source.map_words(
        (not (is_absent(t) or scoring.is_chosen(t)) for t in texts), bool
    )
    if not all(is_number(key[item]) for item in source.items[source.items_where(given)]):
        return False
    chosen = {choice(text) for text in source.body.words[pd.unique(source.cells[given])]}
    from_zero = 0 in map(choice, key.values())
    return chosen == {1} or (from_zero and chosen <= {0, 1} and given.sum() <= FEW_ANSWERS)


def applicable(key: Key, source: AnswerCells, scoring: Scoring, expected: bool) -> Key:
    """The key, or nothing if the cells are scores already. That is told if it is not `expected`."""
    if not key:
        return key
    has_key = np.broadcast_to(source.items.isin(list(key))[source.item], source.cells.shape)
    words = list(source.words.values())
    if scoring.graded:  # Only the items of the key can show it, as others may hold any number.
        words = list(source.body.words[pd.unique(source.cells[has_key])])
        scoring = Scoring(scoring.chosen)
    texts = [t for t in words if not is_absent(t) and not scoring.is_chosen(t)]
    name = source.place
    options = {choice(text) for text in key.values()}
    if all(map(scoring.is_answer, texts)):
        digits = all(is_number(t) or bit(t) is None for t in texts)
        if digits and options == {1}:
            return {}
        raw = options <= {0, 1} if digits else not options.isdisjoint({"True", "False"})
        if not raw and not (digits and _may_be_options(key, source, has_key, scoring)):
            message = f"{name} holds scores and not raw answers, so the key was not applied."
            if expected and 0 not in options:
                log.info("%s", message)
            else:
                warn(message)
            return {}
        if digits:
            mend = "write them as True and False" if expected else "leave the key out"
            warn(
                f"{name}: 0 and 1 were taken as raw answers, and scored against the key. If they "
                f"are scores already, {mend}."
            )
    log.info("%s: scored %d items against the key.", name, len(key))
    return key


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
    name = source.body.name
    items = source.items
    texts = source.words.values()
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
    answers = source.count(raw)
    name = source.place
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
