"""A fit in plain text."""

from collections.abc import Iterator
from textwrap import fill

import pandas as pd

from lcbn_graph.data.labels import Label, arrows, counted, listing
from lcbn_graph.edges.words import how_often
from lcbn_graph.errors import Finding
from lcbn_graph.graph.levels import describe_levels
from lcbn_graph.model.core import credit_of, parameters_of, steps_of
from lcbn_graph.model.lcbn import LCBN, skill_table
from lcbn_graph.thresholds import REDUNDANT_T

WIDTH = 96
MOST_ROWS = 40
"""Rows of a list or table in a summary: about a screen."""


def near_certain(model: LCBN, threshold: float = REDUNDANT_T) -> list[Label]:
    """Skills that nearly everyone with their prerequisites has."""
    dag = parameters_of(model).structure.dag
    t = model.t.to_numpy()
    return [dag.labels[k] for k in dag.order if t[k] > threshold and dag.edges[:, k].any()]


def remarks(model: LCBN, alternatives: pd.DataFrame | None) -> Iterator[Finding]:
    """How the input was understood, close calls and redundant skills."""
    if credit := credit_of(model):
        yield Finding("partial_credit", credit.describe())
    if levels := describe_levels(parameters_of(model).measurement.attributes):
        yield Finding("levels", levels)
    if alternatives is not None and len(alternatives):
        added, dropped = alternatives.loc[0, ["added", "dropped"]]
        changes = [f"{verb} {arrows(c)}" for verb, c in (("adds", added), ("drops", dropped)) if c]
        count = len(alternatives)
        yield Finding(
            "close_call",
            f"Close call: {count} other {'hierarchy fits' if count == 1 else 'hierarchies fit'} "
            f"almost as well. The runner-up {' and '.join(changes) or 'has other routes'}.",
            subjects=(*added, *dropped),
        )
    if parameters_of(model).structure.hierarchical and (redundant := near_certain(model)):
        yield Finding(
            "redundant_skills",
            f"Nearly everyone with the prerequisites has {listing(redundant)} (t above "
            f"{REDUNDANT_T}), so the data barely separates each from its prerequisites. "
            "Consider merging them.",
            subjects=tuple(redundant),
        )


def paragraph(finding: Finding) -> str:
    """A finding for the terminal, where it may name students."""
    text = f"{'Warning' if finding.category else 'Note'}: {finding.in_full()}"
    return fill(text, WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def sizes(model: LCBN, n_students: int) -> str:
    """The size of the data and the kind of model, in a line."""
    n_items, n_skills = model.q.shape
    measurement = parameters_of(model).measurement
    if measurement.of_events:
        able = "" if model.ability == "none" else ", with an ability that makes all events likelier"
        size = f"{counted(n_students, 'case')}, {counted(n_skills, 'event')}"
        return f"{size}; {model.structure} structure{able}"
    items = counted(n_items, "item")
    if steps_of(model) and model.points:
        items = f"{counted(len(model.points), 'item')} with {n_items:,} steps"
    ability = "" if model.ability == "none" else f", ability on {model.ability}"
    ties = " with one guess and one slip" if measurement.shared else ""
    if measurement.anchors:
        ties = f" ({len(measurement.anchors):,} held fixed)"
    return (
        f"{counted(n_students, 'student')}, {items}, {counted(n_skills, 'skill')}; "
        f"{model.structure} structure, {measurement.in_words()} items{ties}{ability}"
    )


def error_rates(model: LCBN) -> str:
    """The error rates of a model of events, in a sentence."""
    params = parameters_of(model)
    low, high = params.measurement.extremes(params.item_values)
    false_positive, false_negative = (
        " to ".join(dict.fromkeys(f"{rate:.1%}" for rate in (rates.min(), rates.max())))
        for rates in (low, 1 - high)
    )
    return f"Error rates: {false_positive} false positives, and {false_negative} false negatives."


def rows_left_out(n_rows: int) -> str:
    """The last line of a list that was cut at `MOST_ROWS`, or nothing."""
    return f"\n  ... and {n_rows - MOST_ROWS:,} more" if n_rows > MOST_ROWS else ""


def hierarchy_lines(model: LCBN) -> list[str]:
    """A line for each rule, and for each other edge or any edge that has a leak."""
    dag = parameters_of(model).structure.dag
    ruled = set(dag.ruled)
    lines = [
        f"  {dag.labels[k]} needs {dag.rule(k).in_words()}" for k in dag.order if k in dag.rules
    ]
    if (leaks := model.leak) is None:
        lines += [f"  {a} -> {b}" for a, b in dag.pairs() if b not in ruled]
    else:
        for (a, b), leak in zip(dag.pairs(), leaks, strict=True):
            lines.append(f"  {a} -> {b}   leak {leak:.2f}: without it, {how_often(leak)}")
    return lines or ["  no edges"]


def model_blocks(model: LCBN, n_students: int, method: str | None) -> list[str]:
    """The model's size, its graph and its skills."""
    origin = f"learned by {method}" if method else "given"
    skills = skill_table(model)
    edges = hierarchy_lines(model)
    of_events = parameters_of(model).measurement.of_events
    if of_events:
        skills = skills.rename(columns={"mastery rate": "prevalence"})
    return [
        sizes(model, n_students),
        "\n".join([f"Hierarchy ({origin}):", *edges[:MOST_ROWS]]) + rows_left_out(len(edges)),
        skills.head(MOST_ROWS).to_string(float_format="{:.3f}".format) + rows_left_out(len(skills)),
        *([error_rates(model)] if of_events else []),
    ]
