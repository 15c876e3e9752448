"""The order in time of labels, for attempts, occasions and tiers alike.

Each way of reading a spelling is tried. Where two readings disagree, the caller must ask.
"""

import datetime
import re
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Ints, Label

_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,3})?"
_NUMBERED = r"(\D*[^\d-]|\D*[^\W\d]-)(\d+)(\D*)"
"""A word with one number in it, such as "week 2". In "day -2" the dash may be a sign."""
_YEAR = r"(19|20)\d\d"
_DATES_AS_NUMBERS = {
    rf"\d\d?\.{_YEAR}": ["%m.%Y"],
    rf"{_YEAR}\.\d\d?": ["%Y.%m"],
    r"\d\d\.\d\d": ["%d.%m", "%m.%d", "%m.%y"],
    rf"\d\d{_YEAR}": ["%m%Y"],
    rf"\d{{3,4}}{_YEAR}": ["%d%m%Y", "%m%d%Y"],
}
_DATED = rf".*\b{_YEAR}\b.*|\d\d?[./-]\d\d?[./-]\d\d\b.*|\d\d?:\d\d.*"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*\.?"
_YEARLESS = rf"\d\d?[ -]{_MONTH}|{_MONTH}[ -]\d\d?"
_ZONE = r"\s*(UTC|GMT|[A-Z]{1,2}[SD]T)([+-][\d:]+)?$"
_LAST_LESSON = 20
"""Up to here, 1.11 may be a unit's eleventh lesson."""
_LONGEST_STUDY = pd.Timedelta(days=15 * 365)
"""A reading that spans more has taken days for years, if another spans less."""


def _all(pattern: str, texts: Sequence[str]) -> bool:
    return all(map(re.compile(pattern).fullmatch, texts))


def _parsed(texts: Sequence[str], ways: list[dict[str, Any]]) -> list[Any]:
    """The texts as times, in each of the `ways` that fits them all."""
    with warnings.catch_warnings(action="ignore"):  # That pandas had to work out the format.
        found = [pd.to_datetime(texts, errors="coerce", utc=True, **way) for way in ways]
    return [times for times in found if times.notna().all()]


def _of_numbers(texts: list[str]) -> list[Any]:
    found: list[Any] = [list(map(float, texts))]
    if any("." in text for text in texts) and _all(r"\d+(\.[1-9]\d*)?", texts):
        lessons = [tuple(map(int, text.split("."))) for text in texts]
        late = any(parts[1:] > (_LAST_LESSON,) and parts[1] % 10 for parts in lessons)
        found += [] if late else [lessons]
    if _all(r"\d\d?\.(19|20)\d\d?", texts):  # A spreadsheet drops the last zero of 10.2020.
        texts = [f"{float(text):.4f}" for text in texts]
    for spelling, formats in _DATES_AS_NUMBERS.items():
        if _all(spelling, texts) and (dates := _parsed(texts, [{"format": f} for f in formats])):
            return dates if "." in texts[0] and "%Y" in formats[0] else found + dates
    return found


def _of_dates(texts: list[str]) -> list[Any]:
    texts = [re.sub(_ZONE, "", text) for text in texts]
    if re.match(_YEAR, texts[0]):
        return _parsed(texts, [{"format": "ISO8601"}]) or _parsed(texts, [{}])
    # pandas takes the format from the first text, so that must show which end is the year.
    whole_years = [
        [re.sub(year, r"\g<1>20\2", text) for text in texts]
        for year in (r"^(\d\d?[./-]\d\d?[./-])(\d\d)\b", r"^()(\d\d[./-]\d\d[./-]\d\d)\b")
    ]
    ways = [{"dayfirst": False}, {"dayfirst": True}]
    found = _parsed(whole_years[0], ways)
    if _all(r"\d{4}[./-].*", whole_years[1]):
        found += _parsed(whole_years[1], ways[:1])
    return [times for times in found if times.max() - times.min() < _LONGEST_STUDY] or found


def _of_days(texts: list[str]) -> list[Any]:
    """Days without a year lie in one calendar or school year. Sep-23 may also be a month."""
    found = _parsed([f"{text} 2000" for text in texts], [{"format": "mixed"}])
    found += [days.dayofyear + 366 * (days.month < 8) for days in found]
    return found + _parsed(texts, [{"format": "%b-%y"}])


def _readings(labels: list[Any]) -> list[Any]:
    for kind in (datetime.date, datetime.timedelta, pd.Period):
        if all(isinstance(label, kind) for label in labels):
            return [list(map(pd.Timestamp, labels)) if kind is datetime.date else labels]
    if all(isinstance(label, Real) and not isinstance(label, bool) for label in labels):
        texts = list(map(str, labels))  # pandas reads 09.2023 as a number.
        return _of_numbers(texts) if _all(rf"\d\d?\.{_YEAR}?", texts) else [labels]
    if not all(isinstance(label, str) for label in labels):
        return []
    texts = [label.strip() for label in labels]
    if _all(f"(?i){_NUMBER}", texts):
        return _of_numbers([text.replace(",", ".") for text in texts])
    if _all(_NUMBERED, texts):
        words = [re.findall(_NUMBERED, text.casefold())[0] for text in texts]
        if len({(before, after) for before, _, after in words}) == 1:
            return _of_numbers([number for _, number, _ in words])
    if _all(_YEARLESS, texts):
        return _of_days(texts)
    return _of_dates(texts) if _all(rf"{_DATED}|(\d\d?[ -])?{_MONTH}[ -]\d.*", texts) else []


def time_orders(labels: Sequence[Label]) -> list[Ints]:
    """Each label's place in time from 0, for each different order that the labels may have."""
    places = [pd.factorize(pd.Series(found), sort=True)[0] for found in _readings(list(labels))]
    return list({np.asarray(order).tobytes(): order for order in places}.values())


def natural_order(labels: Sequence[Label]) -> tuple[Label, ...] | None:
    """The labels from first to last, if numbers or dates put them in just one order."""
    if len(labels) < 2:
        return tuple(labels)
    orders = [order for order in time_orders(labels) if order.max() == len(labels) - 1]
    return tuple(labels[i] for i in np.argsort(orders[0])) if len(orders) == 1 else None
