"""The steps of the sequential model (Ma and de la Torre, 2016), each held as a binary item.

A step is not presented unless the one before it was passed. That depends on observed answers
alone, so the likelihood needs nothing more. Whatever draws answers or takes their moments does.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import (
    Bools,
    Floats,
    Ints,
    Label,
    check_unique,
    label_index,
    label_text,
    loose_key,
    plain,
)
from lcbn_graph.data.other_frames import labelled
from lcbn_graph.errors import InputError

STEP_TITLES = {"step", "cat", "category"}
"""What a Q calls the column that numbers each item's steps."""
MOST_STEPS = 20
"""Each step has parameters of its own. An item worth more is marked on a scale, not in steps."""

_STEP = re.compile(r"(.+) \(step ([1-9][0-9]?)\)", re.DOTALL)


def step_label(item: Label, step: int) -> str:
    """What a step's row of Q is called."""
    return f"{label_text(item)} (step {step})"


def step_labels(item: Label, n_steps: int) -> list[Label]:
    """The rows of an item. One of a single step keeps its own label."""
    return [item] if n_steps == 1 else [step_label(item, s + 1) for s in range(n_steps)]


def has_steps(rows: Iterable[Label]) -> bool:
    """Whether these rows of Q are labelled as steps. The labels are the whole record of that."""
    return any(isinstance(row, str) and row.endswith(" (step 1)") for row in rows)


def names_steps(labels: Iterable[Label], rows: Iterable[Label]) -> bool:
    """Whether responses with these `labels` answer Q's steps one by one, as items of their own."""
    steps = {loose_key(row) for row in rows if has_steps([row])}
    return any(loose_key(label) in steps for label in labels if "(" in str(label))


def with_step_labels(q: Any) -> tuple[Any, list[Label]]:
    """Label the rows of a Q that numbers its steps in its index or a column, or repeats items.

    Also return the items' own labels, of which those of steps keep only the text.
    """
    if not isinstance(labelled(q), pd.DataFrame):
        return q, []
    original = q
    q = labelled(q)
    titles = {str(title).casefold(): title for title in q.columns}
    steps = [titles[title] for title in sorted(STEP_TITLES) if title in titles]
    if steps := [title for title in steps if not q[title].isin([0, 1]).all()]:
        q = q.set_index(titles["item"]) if "item" in titles else q
        q = q.set_index(steps[0], append=True)
    if q.index.nlevels == 2:
        pairs = list(q.index)
        name = q.index.names[0]
    elif q.index.has_duplicates:
        numbers = pd.Series(0, q.index).groupby(level=0, dropna=False).cumcount() + 1
        pairs = list(numbers.items())
        name = q.index.name
    else:
        return original, []
    for item, step in pairs:
        if step not in range(1, MOST_STEPS + 1):
            raise InputError(
                f"In Q, item {plain(item)!r} has the step {plain(step)!r}. Number its steps from "
                f"1, up to {MOST_STEPS}."
            )
    labels = label_index((step_label(item, int(step)) for item, step in pairs), name)
    return q.set_axis(labels), [plain(item) for item, _ in pairs]


def rows_by_item(rows: Iterable[Label], known: Iterable[Label] = ()) -> dict[Label, list[Label]]:
    """Group the rows of a Q by item, steps in their order. Items take the `known` labels."""
    labels = {label_text(item): item for item in known}
    numbered: dict[Label, dict[int, Label]] = {}
    for row in rows:
        parts = _STEP.fullmatch(row) if isinstance(row, str) else None
        item, step = (labels.get(parts[1], parts[1]), int(parts[2])) if parts else (row, 0)
        numbered.setdefault(item, {})[step] = row
    for item, steps in numbered.items():
        if sorted(steps) not in ([0], list(range(1, len(steps) + 1))):
            raise InputError(
                f"In Q, item {item!r} has the rows {', '.join(map(repr, steps.values()))}. Give it "
                "one row, or one for each step from 1 on."
            )
    return {item: [steps[s] for s in sorted(steps)] for item, steps in numbered.items()}


def stated_steps(rows: dict[Label, list[Label]]) -> dict[Label, float]:
    """The maxima that follow from a Q's rows for steps."""
    return {item: len(steps) for item, steps in rows.items() if steps != [item]}


def source_rows(rows: dict[Label, list[Label]], parts: Any) -> list[Label]:
    """For each of the items' `parts`, the row of the user's Q that it takes its skills from."""
    return [row for item, steps in rows.items() for row in steps * (len(parts[item]) // len(steps))]


def with_step_rows(q: pd.DataFrame, rows: dict[Label, list[Label]], parts: Any) -> pd.DataFrame:
    """Q with a row for each of the items' `parts`. An item's only row serves all its steps."""
    source = source_rows(rows, parts)
    labels = label_index((part for item in rows for part in parts[item]), q.index.name)
    check_unique(labels, "With a row for each step, Q's labels")
    return q.iloc[q.index.get_indexer(label_index(source))].set_axis(labels)


@dataclass(frozen=True, eq=False)
class Steps:
    """By row of Q: the row before it or -1, its item's first row, and how many rows precede it."""

    before: Ints
    first: Ints
    depth: Ints

    @classmethod
    def of(cls, parts: Iterable[Sequence[Label]], rows: Sequence[Label]) -> Steps | None:
        """Place each item's steps among `rows`. None if no item has a second step."""
        position = {row: j for j, row in enumerate(rows)}
        first = np.arange(len(rows))
        before = np.full_like(first, -1)
        depth = np.zeros_like(first)
        for steps in parts:
            for a, b in pairwise(position[part] for part in steps):
                before[b] = a
                first[b] = first[a]
                depth[b] = depth[a] + 1
        return cls(before, first, depth) if depth.any() else None

    @classmethod
    def named_in(cls, rows: Sequence[Label]) -> Steps | None:
        """The steps that the labels of these rows spell out."""
        return cls.of(rows_by_item(rows).values(), rows)

    @property
    def later(self) -> Ints:
        """The rows that wait for another, each after that one."""
        return np.argsort(self.depth, kind="stable")[np.count_nonzero(self.depth == 0) :]

    def up_to(self, j: int) -> Bools:
        """Mark row `j` and the steps before it."""
        return (self.first == self.first[j]) & (self.depth <= self.depth[j])

    def hide_unreached(self, codes: Any) -> None:
        """In students by rows, take out each answer that follows a step not passed."""
        for j in self.later:
            codes[codes[:, self.before[j]] != 1, j] = MISSING

    def reach(self, theta: Floats) -> Floats:
        """Rows by classes: the probability of getting to try each row, from those of passing it."""
        reach = np.ones_like(theta)
        for j in self.later:
            reach[j] = reach[self.before[j]] * theta[self.before[j]]
        return reach
