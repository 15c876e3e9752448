"""Users' labels: one order for all of them, and how messages and tables show them."""

import re
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.errors import InputError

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


def label_index(labels: Iterable[Label], name: str | None = None) -> pd.Index:
    """Make a flat index that keeps each label's type, tuples included."""
    labels = list(labels)
    uniform = {type(label) for label in labels} in ({str}, {int})
    return pd.Index(labels, dtype=None if uniform else object, name=name, tupleize_cols=False)


def plain(label: Label) -> Label:
    """Return a NumPy scalar as the Python value that it equals."""
    return label.item() if isinstance(label, np.generic) else label


def listing(labels: Iterable[Label], most: int = 8) -> str:
    """Quote labels for a message, cutting a long list short."""
    labels = list(labels)
    shown = ", ".join(repr(plain(label)) for label in labels[:most])
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most} more"


def check_unique(index: pd.Index, what: str) -> None:
    """Refuse repeated labels."""
    if index.has_duplicates:
        repeated = index[index.duplicated()].unique()
        raise InputError(f"{what} repeat: {listing(repeated)}. Give each its own label.")


def pattern_names(patterns: Bools, labels: Sequence[Label]) -> pd.Index:
    """Name each pattern by the skills it has, as ``{a, b}``, whatever the column order."""
    order = label_order(labels)
    packed = np.packbits(patterns[:, order], axis=1, bitorder="little")
    names = np.full(len(patterns), "", dtype=object)
    for byte in range(packed.shape[1]):
        words = [f"{labels[k]}, " for k in order[8 * byte : 8 * byte + 8]]
        table = ["".join(w for i, w in enumerate(words) if code >> i & 1) for code in range(256)]
        names += np.array(table, dtype=object)[packed[:, byte]]
    return pd.Index([f"{{{name[:-2]}}}" for name in names], name="pattern")
