"""Skills with levels. Each level is a node that means "at least this level", in a chain.

The first level keeps the skill's label, and the others are called ``add (level 2)``. Those labels
are the whole record, so they carry the levels through every table, graph and file.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import (
    Ints,
    Label,
    check_unique,
    label_index,
    label_text,
    listing,
    plain,
)
from lcbn_graph.errors import InputError

HIGHEST_LEVEL = 5
"""Scales of proficiency seldom have more. A larger entry is a code, a count or a slip."""

_LEVEL = re.compile(r"(.+) \(level ([2-9])\)", re.DOTALL)
_NO_SKILL = re.compile(
    "(max|maximum|total|item)?(total|sum|points?|pts|scores?|marks?|max|maximum|weights?|difficulty"
    "|grade|levels?|steps?|cat|category|key|booklet|form|dok)(possible)?"
)


def level_label(skill: Label, level: int) -> Label:
    """The node for having at least this level."""
    return skill if level == 1 else f"{label_text(skill)} (level {level})"


def _why_not_levels(name: Label, column: np.ndarray, others: np.ndarray) -> str:
    """What speaks against reading a column with entries above 1 as a skill's levels."""
    if _NO_SKILL.fullmatch(re.sub(r"[\W_]", "", str(name).casefold())):
        return "its name is not a skill's. Remove the column, or rename it if it is a skill"
    if others.shape[1] > 1 and np.array_equal(column, others.sum(axis=1)):
        return "it is the total of the other columns. Remove it"
    return ""


def _check_levels(q: pd.DataFrame) -> None:
    """Refuse entries above 1 that are plainly not levels."""
    values = q.to_numpy()
    for k in np.flatnonzero(values.max(axis=0) > 1):
        if reason := _why_not_levels(q.columns[k], values[:, k], np.delete(values, k, axis=1)):
            j = values[:, k].argmax()
            raise InputError(
                f"Q has {values[j, k]} in row {plain(q.index[j])!r}, column "
                f"{plain(q.columns[k])!r}. That would be a level of a skill, but {reason}."
            )


def with_level_columns(q: pd.DataFrame) -> pd.DataFrame:
    """A Q of 0 and 1, with a column for each level. An item marks the one that it asks for."""
    values = q.to_numpy()
    if values.max() <= 1:
        return q
    _check_levels(q)
    nodes = [(k, n) for k, asked in enumerate(values.T) for n in sorted({1, *asked.tolist()} - {0})]
    labels = label_index(
        (level_label(q.columns[k], n) for k, n in nodes),
        q.columns.name,
    )
    check_unique(labels, "With a column for each level, Q's labels")
    skill, level = np.transpose(nodes)
    return pd.DataFrame((values[:, skill] == level).astype(np.int64), q.index, labels)


def levels_by_skill(nodes: Sequence[Label]) -> dict[Label, dict[int, Label]]:
    """By skill, the node of each level, lowest first. A plain skill has the one level."""
    named = {node: m for node in nodes if isinstance(node, str) and (m := _LEVEL.fullmatch(node))}
    found = {node: {1: node} for node in nodes}
    skills = {label_text(node): node for node in nodes if node not in named} if named else {}
    for node, parts in sorted(named.items()):
        if parts[1] in skills:
            found[skills[parts[1]]][int(parts[2])] = found.pop(node)[1]
    return found


def with_level_entries(q: pd.DataFrame) -> pd.DataFrame:
    """Undo `with_level_columns`: a column for each skill, with the highest level that is marked."""
    skills = levels_by_skill(list(q.columns))
    columns = [
        (_columns(q, levels) * list(levels)).max(axis=1, initial=0) for levels in skills.values()
    ]
    found = pd.DataFrame(np.column_stack(columns), q.index, label_index(skills, q.columns.name))
    found.attrs = q.attrs
    return found


def _columns(table: pd.DataFrame, levels: dict[int, Label]) -> np.ndarray:
    return table.iloc[:, table.columns.get_indexer(label_index(levels.values()))].to_numpy()


def first_levels(nodes: Sequence[Label]) -> Ints:
    """By node, the position of its skill's first level."""
    position = {node: k for k, node in enumerate(nodes)}
    skill = {node: s for s, levels in levels_by_skill(nodes).items() for node in levels.values()}
    return np.array([position[skill[node]] for node in nodes], dtype=np.intp)


def level_edges(nodes: Iterable[Label]) -> list[tuple[Label, Label]]:
    """The edges from each level to the next."""
    return [
        edge
        for levels in levels_by_skill(list(nodes)).values()
        for edge in pairwise(levels.values())
    ]


def describe_levels(nodes: Iterable[Label]) -> str:
    """What was read as levels, or nothing."""
    several = {
        skill: levels for skill, levels in levels_by_skill(list(nodes)).items() if len(levels) > 1
    }
    if not several:
        return ""
    skill, levels = next(iter(several.items()))
    return (
        f"Q gives levels to {listing(several)}. Each level is a node that needs the one below: "
        f"{' -> '.join(map(str, levels.values()))}, where {plain(skill)!r} is level 1."
    )


def doubts_of_levels(q: pd.DataFrame) -> Iterator[str]:
    """Entries of a Q with level columns that may have been meant otherwise."""
    for skill, levels in levels_by_skill(list(q.columns)).items():
        marks = _columns(q, levels) if len(levels) > 1 else np.zeros((len(q), 1))
        if marks.any(axis=1).all() and len(levels) < q.shape[1]:
            yield (
                f"Q's column {plain(skill)!r} has no 0, and was read as a skill with levels. If it "
                "holds the items' points, remove it."
            )
        for level, asked in list(zip(levels, marks.T, strict=False))[1:]:
            if asked.sum() == 1:
                yield (
                    f"Only item {plain(q.index[asked.argmax()])!r} asks for level {level} of "
                    f"{plain(skill)!r}, so that level is barely measured. If the {level} in Q is a "
                    "slip, correct it."
                )


def most_likely_levels(mastery: pd.DataFrame) -> pd.DataFrame:
    """Students by skills: the likeliest level, from the probability of at least each one."""
    skills = levels_by_skill(list(mastery.columns))
    columns = []
    for levels in skills.values():
        exactly = -np.diff(_columns(mastery, levels), axis=1, prepend=1, append=0)
        columns.append(np.array([0, *levels])[exactly.round(12).argmax(axis=1)])
    labels = label_index(skills, mastery.columns.name)
    return pd.DataFrame(np.column_stack(columns), mastery.index, labels)
