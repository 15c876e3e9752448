"""Cleaning a column about students: their IDs, a group, a cluster or a covariate."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Floats, Label, counted, label_text, listing
from lcbn_graph.data.titles import folded
from lcbn_graph.errors import DataWarning, Finding, LimitError
from lcbn_graph.limits import MAX_CATEGORIES

_FAR = 3
"""A value is far if it lies this many ranges of the other values beyond them."""
_MOST_FAR = 4
"""More distinct values than this, at one end, are a tail and not a mistake."""
_MISSING_CODE = re.compile(r"-?9+|-?9+[5-8]|-[1-8]|-?(7{2,}|8{2,})")


def near_keys(texts: Sequence[str]) -> list[str]:
    """Each text without case, spaces, leading zeros or a last ".0"."""
    joined = "".join(folded("\x02".join(texts)).split())  # One pass is far quicker than many.
    joined = re.sub(r"0(?<![\d.]0)0*(?=\d)|\.0+(?=\x02|$)", "", joined)
    keys = joined.split("\x02")
    return keys if len(keys) == len(texts) else list(texts)


def twins(values: Iterable[Label]) -> dict[Label, Label]:
    """For each value that is another spelling of a commoner one, that one."""
    counts = Counter(values)
    texts = [value if isinstance(value, str) else label_text(value) for value in counts]
    if len(set(keys := near_keys(texts))) == len(texts):
        return {}
    spellings = list(zip(counts, texts, keys, strict=True))
    ranked = sorted(spellings, key=lambda one: (counts[one[0]], len(one[1]), one[1]))
    usual = {key: value for value, _, key in ranked}
    return {value: usual[key] for value, _, key in spellings if value != usual[key]}


def _far_values(numbers: Floats) -> Floats:
    """The distinct values that a wide gap parts from those of most students."""
    values, counts = np.unique(numbers, return_counts=True)
    found = values[:0]
    for low, high in product(range(_MOST_FAR + 1), range(len(values) - _MOST_FAR, len(values) + 1)):
        if high - low < 2 or 2 * counts[low:high].sum() <= counts.sum():
            continue
        rest = values[low:high]
        outer = np.r_[values[:low], values[high:]]
        gaps = np.maximum(rest[0] - outer, outer - rest[-1])
        codes = [bool(_MISSING_CODE.fullmatch(f"{value:g}")) for value in outer]
        # A code for no value needs only to stand apart, as 99 does beside ages up to 70.
        widest = np.where(codes, np.diff(rest).max(), np.ptp(rest))
        if len(outer) > len(found) and (gaps > _FAR * widest).all():
            found = outer
    return found


def cleaned(column: pd.Series, covariate: bool = False) -> tuple[pd.Series, list[Finding]]:
    """The column with blanks as missing and one spelling of each label, and what to warn of."""
    name = f"The column {label_text(column.name, True)}"
    texts = [value for value in column.unique() if isinstance(value, str)]
    if blanks := [text for text in texts if not text.strip()]:
        column = column.mask(column.isin(blanks))
    findings = []
    numbers = pd.to_numeric(column.dropna().astype(object), errors="coerce").to_numpy(float)
    numeric = np.isfinite(numbers).all() and column.dtype.kind not in "Mm"
    measured = covariate and numeric and not isinstance(column.dtype, pd.CategoricalDtype)
    if texts and not measured and (usual := twins(column.dropna().tolist())):
        column = column.mask(column.isin(list(usual)), column.astype(object).map(usual))
        text = f"{name} spells some labels in several ways, and each was taken as one label."
        example = next(iter(usual.items()))
        private = f"{listing(example[:1])} is {listing(example[1:])}. If not, rename one."
        findings.append(Finding("labels_merged", text, DataWarning, private=private))
    named = numeric or 2 * np.isfinite(numbers).sum() <= len(numbers)  # Not numbers with a typo.
    if covariate and not measured and named and column.nunique() > MAX_CATEGORIES:
        raise LimitError(
            f"{name} has {column.nunique():,} categories, and a covariate takes at most "
            f"{MAX_CATEGORIES:,}. Merge them, or give classes and schools as clusters."
        )
    apart = _far_values(numbers) if numeric else ()
    if far := [x for x in apart if measured or _MISSING_CODE.fullmatch(f"{x:g}")]:
        text = (
            f"{name} has a value far from all the others, and it was used as it stands. It can "
            "hide an effect or invent one. If it means no value, blank it, or name it with "
            "--missing."
        )
        students = counted(int(np.isin(numbers, far).sum()), "student")
        private = f"It is {', '.join(f'{x:g}' for x in far)}, for {students}."
        findings.append(Finding("far_value", text, DataWarning, private=private))
    return column, findings


def checked(column: pd.Series, covariate: bool = False) -> pd.Series:
    """As `cleaned`, with the findings raised as warnings."""
    column, findings = cleaned(column, covariate)
    for finding in findings:
        finding.warn(3)
    return column
