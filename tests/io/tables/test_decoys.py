"""Whatever is added to a file, its answers stay the same, or a message names the addition."""

import csv
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcbn_graph as lg

N, ITEMS = 14, ["Q1", "Q2", "Q3", "Q4"]
Q = pd.DataFrame({"a": 1}, ITEMS)
BARE = Q.set_axis([1, 2, 3, 4])
IDS = [f"s{i:02}" for i in range(N)]
X = np.random.default_rng(0).integers(2, size=(N, 4))
KEY = dict(zip(ITEMS, "ABCD", strict=True))
RAW = np.where(X, list("ABCD"), "E")


def wide(**columns):
    named = {
        title.format(item): np.broadcast_to(cells, X.shape)[:, j]
        for j, item in enumerate(ITEMS)
        for title, cells in columns.items()
    }
    return pd.DataFrame({"student": IDS} | named)


def long(title, cells):
    return pd.DataFrame({"student": np.repeat(IDS, 4), "item": ITEMS * N, title: cells.ravel()})


POINTS = {"partial_credit": "full", "points": 2}
LAYOUTS = {
    "wide": (wide(**{"{}": X}), Q, {}),
    "by position": (wide(**{"{}": X}), BARE, {}),
    "without Q": (wide(**{"{}": X}), None, {}),
    "no header": (wide(**{"{}": X}), Q, {}),
    "packed": (pd.DataFrame({"student": IDS, "answers": ["".join(map(str, x)) for x in X]}), Q, {}),
    "raw": (wide(**{"{}": RAW}), Q, {"key": KEY}),
    "points": (wide(**{"{}": 2 * X}), Q, POINTS),
    "groups": (wide(**{"{}": RAW, "{} - Score": 2 * X, "{} - Max Points": 2}), Q, {}),
    "long": (long("score", X), Q, {}),
    "long, vague title": (long("resp", X), Q, {}),
    "long, unknown title": (long("y", X), Q, {}),
    "long, points": (long("resp", 2 * X), Q, POINTS),
    "long, raw": (long("answer", RAW), Q, {"key": KEY}),
    "attempts": (
        pd.concat([long("score", 1 - X).assign(attempt=2), long("score", X).assign(attempt=1)]),
        Q,
        {"attempt": "first"},
    ),
}
TITLES = [
    *["treat", "hint_used", "major", "rt", "grade", "outcome", "correct", "points", "value"],
    *["Total", "date", "time", "step", "level", "task", "name", "max", "key", "Q9", "Q1 score"],
]
NO_DECOYS = {"without Q": {"Q9"}, "long, unknown title": {"grade", "outcome", "correct", "points"}}
"""Here these titles claim the role more plainly than the original's do, so they rightly get it."""
VALUES = {
    "bits": lambda rng, n: rng.integers(2, size=n),
    "truths": lambda rng, n: rng.random(n) < 0.5,
    "points": lambda rng, n: rng.integers(4, size=n),
    "by student": lambda rng, n: np.arange(n) * N // n % 2,
    "letters": lambda rng, n: rng.choice(list("ABCE"), n),
    "distinct": lambda rng, n: rng.permutation(n) + 100,
    "seconds": lambda rng, n: rng.random(n).round(2) * 50,
    "dates": lambda rng, n: [f"2026-03-{day:02}" for day in rng.integers(1, 29, n)],
    "constant": lambda rng, n: [2] * n,
    "empty": lambda rng, n: [""] * n,
}
LABELS = ["Mean", "% correct", "Marks available", "Correct", "Keskiarvo", "Maximum", "Note"]
CELLS = {
    "ones": lambda k: "1",
    "twos": lambda k: "2",
    "shares": lambda k: f"0.{k + 3}",
    "percents": lambda k: f"{k + 40}%",
    "questions": lambda k: f"What is {k} + 2?",
    "empty": lambda k: "",
}
COLUMNS = st.tuples(st.sampled_from(TITLES), st.sampled_from([*VALUES]), st.integers(0, 20))
ROWS = st.tuples(st.sampled_from(LABELS), st.sampled_from([*CELLS]), st.sampled_from([0, 1, -1]))


def with_decoys(layout, columns, row):
    """The file's text, and patterns for the ways in which a message may name a decoy."""
    table, names = LAYOUTS[layout][0].copy(), []
    for title, kind, place in columns:
        values = VALUES[kind](np.random.default_rng(place), len(table))
        table.insert(place := place % (table.shape[1] + 1), title, values)
        names.append(re.escape(repr(title)))
    rows = table.astype(str).to_numpy().tolist()
    if layout != "no header":
        rows.insert(0, list(table))
    if layout in ("no header", "packed") and columns:  # Such a column is known by its place.
        names.append(r"no header|column \d|No column")
    if row:
        label, kind, place = row
        cells = [label if t == "student" else CELLS[kind](k) for k, t in enumerate(table)]
        rows.insert(place := place % (len(rows) + 1), cells)
        names.append(rf"{re.escape(repr(label))}|row {place + 1}\b")
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue(), names


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=40)
@given(st.lists(COLUMNS, max_size=2, unique_by=lambda decoy: decoy[0]), st.none() | ROWS)
def test_a_decoy_changes_nothing_or_is_named(tmp_path, layout, columns, row):
    columns = [decoy for decoy in columns if decoy[0] not in NO_DECOYS.get(layout, ())]
    text, names = with_decoys(layout, columns, row)
    (path := tmp_path / "r.csv").write_text(text)
    _, q, options = LAYOUTS[layout]
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        try:
            found, said = lg.read_responses(path, q, **options), []
        except lg.InputError as refusal:
            found, said = None, [str(refusal)]
    if found is None or list(found.index) != IDS or not np.array_equal(found, X):
        said += [str(doubt.message) for doubt in doubts]
        assert any(re.search(name, message) for name in names for message in said), text
