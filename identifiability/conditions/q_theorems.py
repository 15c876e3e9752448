"""The DINA theorems, which read Q and never list patterns: 1, S.3 and Proposition 1."""

from dataclasses import replace

import numpy as np

from identifiability.design import Design, unit_rows
from identifiability.findings import FAILS, HOLDS, Condition, Theorem
from lcbn_graph.data.labels import Bools, Ints, in_quotes, listing
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.qmatrix import equal_columns

MOST_NAMED = 8
"""Skills that one line of evidence names. The details hold them all."""


def items_needed(dag: Dag) -> Ints:
    """Condition B: 1 for an intermediate skill, 2 for an ancestor or a leaf, 3 for a singleton."""
    return 3 - np.minimum(dag.reach.sum(axis=0), 1) - np.minimum(dag.reach.sum(axis=1), 1)


def outside_q0(sparse: Bools, among: Bools | slice = slice(None)) -> Bools:
    """Mark the items left once each skill `among` has given up one item of its own.

    Any choice of those items leaves the same densified rows.
    """
    units = unit_rows(sparse)[:, among]
    outside = np.ones(len(sparse), dtype=bool)
    outside[[column.argmax() for column in units.T if column.any()]] = False
    return outside


def tied_roots(design: Design) -> list[list[int]]:
    """The groups of skills without prerequisites that break condition C'."""
    roots = design.dag.reach.sum(axis=0) == 0
    return equal_columns(design.dense[outside_q0(design.sparse, roots)], roots)


def _complete(design: Design, name: str) -> Condition:
    statement = "Each skill has an item that needs nothing else but its prerequisites."
    units = unit_rows(design.sparse)
    if lacking := design.skills(units.sum(axis=0) == 0):
        evidence = f"No such item for {listing(lacking)}."
        return Condition(name, statement, FAILS, evidence, {"skills": lacking})
    q0 = dict(zip(design.dag.labels, design.items(units.argmax(axis=0)), strict=True))
    return Condition(name, statement, HOLDS, f"Q0 is {listing(q0.values())}.", {"Q0": q0})


def _repeated(design: Design, name: str, statement: str, needed: Ints) -> Condition:
    counts = design.sparse.sum(axis=0)
    labels = design.dag.labels
    short = np.flatnonzero(counts < needed)
    if not len(short):
        details = {"counts": dict(zip(labels, counts.tolist(), strict=True))}
        return Condition(name, statement, HOLDS, "No skill is short of items.", details)
    words = [f"{in_quotes(labels[k])} has {counts[k]} of {needed[k]}" for k in short[:MOST_NAMED]]
    more = ", and more" if len(short) > MOST_NAMED else ""
    evidence = f"Short of items: {', '.join(words)}{more}."
    details = {"short": {labels[k]: int(needed[k] - counts[k]) for k in short}}
    return Condition(name, statement, FAILS, evidence, details)


def _distinct(
    design: Design, name: str, statement: str, among: Bools, whole_q0: bool = True
) -> Condition:
    """Compare columns outside Q0, or outside just the part of Q0 for the skills `among`."""
    outside = outside_q0(design.sparse, slice(None) if whole_q0 else among)
    found = equal_columns(design.dense[outside], among)
    if not found:
        evidence = "Their columns differ." if among.sum() > 1 else "There are not two such skills."
        return Condition(name, statement, HOLDS, evidence)
    groups = [design.skills(group) for group in found]
    named = "; nor ".join(map(listing, groups[: MOST_NAMED // 2]))
    evidence = f"No {'item outside Q0' if whole_q0 else 'other item'} separates {named}."
    return Condition(name, statement, FAILS, evidence, {"groups": groups})


def theorem_1(design: Design) -> Theorem:
    """Strict identifiability under DINA, with C' added to the paper's conditions."""
    name = "Theorem 1"
    scope = "strict identifiability under DINA"
    if not design.is_dina:
        return Theorem(name, scope)
    needed = items_needed(design.dag)
    repeated = (
        "In the sparsified Q an intermediate skill has an item, an ancestor or a leaf two, "
        "and a singleton three."
    )
    singletons = "Singleton skills have distinct columns outside Q0."
    distinct = "Skills without prerequisites have distinct columns in the densified Q"
    roots = design.dag.reach.sum(axis=0) == 0
    stronger = f"{distinct} outside Q0. This asks more than C', and is not needed."
    conditions = (
        _complete(design, "A"),
        _repeated(design, "B", repeated, needed),
        _distinct(design, "C", singletons, needed == 3),
        _distinct(design, "C'", f"{distinct}, less one item of each alone.", roots, False),
        replace(_distinct(design, "C+", stronger, roots), required=False),
    )
    return Theorem(name, scope, conditions)


def proposition_1(design: Design) -> Theorem:
    """On a chain of two skills or more, conditions that are necessary as well."""
    name = "Proposition 1"
    scope = "necessary and sufficient on a chain under DINA"
    size = len(design.dag)
    if not design.is_dina or size < 2 or design.dag.reach.sum() != size * (size - 1) // 2:
        return Theorem(name, scope)
    statement = "In the sparsified Q the first skill and the last each have two items."
    needed = np.where(items_needed(design.dag) == 2, 2, 0)
    return Theorem(
        name, scope, (_complete(design, "A"), _repeated(design, "B*", statement, needed))
    )


def theorem_s3(design: Design) -> Theorem:
    """Strict identifiability under DINA when Q is unknown, up to Q's equivalence."""
    name = "Theorem S.3"
    scope = "strict identifiability under DINA with Q unknown"
    if not design.is_dina:
        return Theorem(name, scope)
    size = len(design.dag)
    distinct = "All skills have distinct columns in the densified Q outside Q0."
    conditions = (
        _complete(design, "A1"),
        _repeated(
            design, "B1", "In the sparsified Q each skill has three items.", np.full(size, 3)
        ),
        _distinct(design, "C1", distinct, np.ones(size, dtype=bool)),
    )
    return Theorem(name, scope, conditions)
