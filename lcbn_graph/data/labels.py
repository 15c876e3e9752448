"""Users' labels: one order for all of them, and how messages and tables show them."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any
from unicodedata import category

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.data.other_frames import keyed
from lcbn_graph.errors import DataWarning, InputError

Label = Hashable
Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.intp]


def label_key(label: Label) -> tuple[Any, ...]:
    """Sort key that orders labels of any mix of types, with ``a2`` before ``a10``."""
    if isinstance(label, Real):
        return (0, label)
    if isinstance(label, str):
        parts = re.split(r"([0-9]{1,18})", label)
        return (1, [int(part) if i % 2 else part for i, part in enumerate(parts)], label)
    if isinstance(label, tuple):
        return (2, [label_key(part) for part in label])
    if isinstance(label, frozenset):
        return (3, sorted(label_key(part) for part in label))
    return (4, type(label).__name__, repr(label))


def label_order(labels: Sequence[Label]) -> Ints:
    """Return the positions of `labels` in sorted order."""
    return np.array(sorted(range(len(labels)), key=lambda i: label_key(labels[i])), dtype=np.intp)


def label_ranks(labels: Iterable[Label]) -> Ints:
    """Where each label stands in sorted order: the way back from `label_order`."""
    return np.argsort(label_order(list(labels)))


def label_index(labels: Iterable[Label], name: Label = None) -> pd.Index:
    """Make a flat index that keeps each label's type, tuples included."""
    labels = [plain(label) for label in labels]
    uniform = {type(label) for label in labels} in ({str}, {int})
    return pd.Index(labels, dtype=None if uniform else object, name=name, tupleize_cols=False)


def plain(label: Label) -> Label:
    """Return a NumPy scalar, alone or in a tuple, as the Python value that it equals."""
    if type(label) is tuple:
        return tuple(map(plain, label))
    if not isinstance(label, np.generic):
        return label
    if label.dtype.kind in "mM" and isinstance(label.item(), int):  # Too fine for a datetime.
        return pd.Timestamp(label) if label.dtype.kind == "M" else pd.Timedelta(label)
    return label.item()


def plain_index(index: pd.Index) -> pd.Index:
    """A copy of an index, without NumPy's strings."""
    if isinstance(index, pd.MultiIndex):
        return index.set_levels([plain_index(level) for level in index.levels])
    if index.dtype.kind == "O" and np.str_ in set(map(type, index.to_numpy())):
        if isinstance(index, pd.CategoricalIndex):
            return index.rename_categories(plain_index(index.categories))
        return label_index(index, index.name)
    return index.copy()


def label_text(label: Label, quoted: bool = False) -> str:
    """A label as text that is the same in every process, and after saving and loading.

    `str` is not: it orders a frozenset by hash, and shows types that a file does not keep.
    """
    label = plain(label)
    if isinstance(label, tuple):
        inner = ", ".join(label_text(part, True) for part in label)
        return f"({inner},)" if len(label) == 1 else f"({inner})"
    if isinstance(label, frozenset):
        inner = ", ".join(sorted(label_text(part, True) for part in label))
        return f"frozenset({{{inner}}})"
    if isinstance(label, str):
        label = str.__str__(label)
    elif isinstance(label, int | float) and not isinstance(label, bool):
        label = label.real
    return repr(label) if quoted else str(label)


def in_quotes(label: Label) -> str:
    """A label for a reader. `repr` would put backslashes before quotes and backslashes in it."""
    if not isinstance(label := plain(label), str):
        return repr(label)
    visible = "".join(c if category(c) not in ("Cc", "Cs") else repr(c)[1:-1] for c in label)
    return f'"{visible}"' if "'" in label and '"' not in label else f"'{visible}'"


def listing(labels: Iterable[Label], most: int = 8) -> str:
    """Quote labels for a message, cutting a long list short."""
    labels = list(labels)
    shown = ", ".join(map(in_quotes, labels[:most]))
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most} more"


def arrows(pairs: Iterable[tuple[Label, Label]], most: int = 4) -> str:
    """Write pairs as ``a -> b``, cutting a long list short."""
    shown = [f"{a} -> {b}" for a, b in pairs]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")


def counted(n: int, noun: str) -> str:
    """Write a count with its noun: ``1 item``, ``2 items``."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def by_label(value: Any, labels: Sequence[Label], what: str) -> list[Any]:
    """Spread one value over `labels`, match a mapping by label, or a sequence by position."""
    if isinstance(value := keyed(value, labels, what), pd.Series):
        if value.index.has_duplicates:
            raise InputError(f"{what} repeats {listing(value.index[value.index.duplicated()])}.")
        value = dict(value.items())
    if isinstance(value, Mapping):
        known = set(labels)
        if unknown := [label for label in value if label not in known]:
            raise InputError(f"{what} names {listing(unknown)}, not among {listing(labels)}.")
        if absent := [label for label in labels if label not in value]:
            raise InputError(f"{what} has no value for {listing(absent)}. Give one for each.")
        return [value[label] for label in labels]
    if isinstance(value, list | tuple) or np.ndim(value):
        if len(value) != len(labels):
            raise InputError(f"{what} has {len(value)} values, but {len(labels)} are needed.")
        return list(value)
    return [value] * len(labels)


def first_true(mask: Any) -> int | None:
    """The position of the first true value, if there is one."""
    return int(np.argmax(mask)) if np.any(mask) else None


def check_unique(index: pd.Index, what: str) -> None:
    """Refuse repeated labels."""
    if index.has_duplicates:
        repeated = index[index.duplicated()].unique()
        raise InputError(f"{what} repeat: {listing(repeated)}. Give each its own label.")


def loose_key(label: Label) -> str:
    """A label as text, without case or spacing."""
    return "".join(unicodedata.normalize("NFKC", str(label)).casefold().split())


def match_labels(
    texts: Iterable[Label], labels: Iterable[Label], source: str = "", many: bool = False
) -> dict[Label, Label]:
    """Match labels from a file to known ones: exactly, or else apart from case and spacing.

    A loose match must be the only one on both sides, unless `many` texts may share a label.
    """
    texts = list(dict.fromkeys(texts))
    labels = list(labels)
    exact = {str(label): label for label in labels}
    matched = {text: exact[str(text)] for text in texts if str(text) in exact}
    taken = set(matched.values())
    left = defaultdict(list)
    unmatched = defaultdict(list)
    for label in labels:
        if many or label not in taken:
            left[loose_key(label)].append(label)
    for text in texts:
        if text not in matched and loose_key(text) in left:
            unmatched[loose_key(text)].append(text)
    for key, alike in unmatched.items():
        if len(left[key]) > 1 or (len(alike) > 1 and not many):
            raise InputError(
                f"{source + ': ' if source else ''}{listing(alike)} and {listing(left[key])} "
                "differ "
                "only in case or spacing, and cannot be paired. Spell them the same in both files."
            )
        matched |= dict.fromkeys(alike, left[key][0])
    return matched


def respellings(texts: Iterable[Label], labels: Iterable[Label]) -> dict[Label, Label]:
    """For each text that is not one of `labels`, the one that it spells in another way, if any."""
    known = dict.fromkeys(labels)
    unknown = [text for text in texts if isinstance(text, str) and text not in known]
    return match_labels(unknown, known, many=True) if unknown else {}


def same_as_text(labels: Iterable[Label], known: Iterable[Label]) -> dict[Label, Label]:
    """Pair each label that is not `known` with one that is, where one is the other's text.

    Files, and the column names of Polars and PyArrow, give the number 7 as "7".
    """

    def by_text(some: Iterable[Label]) -> dict[str, Label]:
        return {
            label_text(int(x) if isinstance(x, float) and x.is_integer() else x): x for x in some
        }

    given = dict.fromkeys(labels)
    others = dict.fromkeys(known)
    unknown = by_text(label for label in given if label not in others)
    unused = by_text(label for label in others if label not in given)
    return {label: unused[text] for text, label in unknown.items() if text in unused}


def pattern_names(patterns: Bools, labels: Sequence[Label]) -> pd.Index:
    """Name each pattern by the skills it has, as ``{a, b}``, whatever the column order."""
    order = label_order(labels)
    packed = np.packbits(patterns[:, order], axis=1, bitorder="little")
    names = np.full(len(patterns), "", dtype=object)
    for byte in range(packed.shape[1]):
        words = [f"{label_text(labels[k])}, " for k in order[8 * byte : 8 * byte + 8]]
        table = np.empty(256, dtype=object)
        for code in np.flatnonzero(np.bincount(packed[:, byte])).tolist():
            table[code] = "".join(word for i, word in enumerate(words) if code >> i & 1)
        names += table[packed[:, byte]]
    return pd.Index([f"{{{name[:-2]}}}" for name in names], name="pattern")


def _may_number(labels: pd.Index, n_rows: int) -> bool:
    """Whether these labels could be the numbers of that many rows, from 0 or from 1."""
    whole = len(labels) > 0 and labels.inferred_type == "integer"
    return bool(whole and labels.min() >= 0 and labels.max() <= n_rows)


def refuse_row_numbers(labels: pd.Index, students: pd.Index, what: str) -> None:
    """Refuse `labels` that number the rows through, where the rows' `students` repeat."""
    if not students.has_duplicates or not _may_number(labels, len(students)):
        return
    if labels.max() >= len(students) - 1 and not set(labels) <= set(students):
        raise InputError(
            f"The index of {what} numbers the rows, but the answers have students on several rows, "
            f"such as {listing(students[students.duplicated()][:1])}, so the two cannot be matched "
            "by label. Index it by student, or pass an array to match by position."
        )


def check_repeats(labels: pd.Index, students: pd.Index, what: str) -> None:
    """As `refuse_row_numbers`, and warn if the students may be classes that each count from 0."""
    refuse_row_numbers(labels, students, what)
    if students.has_duplicates and _may_number(students, len(students)) and students.min() <= 1:
        message = (
            f"Several rows of answers have the same number, such as "
            f"{listing(students[students.duplicated()][:1])}, and take the same value of {what}. "
            "If they are different students, give each a label, or pass an array to match by "
            "position."
        )
        warnings.warn(message, DataWarning, stacklevel=5)
