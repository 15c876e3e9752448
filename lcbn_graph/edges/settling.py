"""What would settle a fit's inconclusive edges, if they are true."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

import pandas as pd

from lcbn_graph.data.labels import counted
from lcbn_graph.edges.power.edge_power import edge_power
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.thresholds import MAX_LEAK

MOST_ADVISED = 3
"""Edges that "What to do next" gives a number of students for."""
LARGEST_TRUE_LEAK = MAX_LEAK / 2
"""An edge that is true is taken to have its estimated leak, but at most this."""


def inconclusive(evidence: pd.DataFrame) -> pd.DataFrame:
    """Those edges, by (prerequisite, dependent), the nearest to being supported first."""
    rows = evidence[evidence["status"] == "inconclusive"].sort_values("leak_high", kind="stable")
    return rows.set_index(["prerequisite", "dependent"])


def _has_power(fit: Fit) -> bool:
    workings = workings_of(fit)
    return not workings.params.structure.dag.rules and workings.baselines.pilot.skills_differ


def students_to_settle(fit: Fit, evidence: pd.DataFrame, **run: Any) -> pd.DataFrame | None:
    """`edge_power` for the first inconclusive edges, with the ``leak`` that it assumed.

    None if there are none, if the graph has rules, or if the skills are not shown to differ: a
    model that is fitted to noise says nothing of what more students would show.
    """
    rows = inconclusive(evidence).head(MOST_ADVISED)
    if rows.empty or not _has_power(fit):
        return None
    leaks = rows["leak"].fillna(0).clip(upper=LARGEST_TRUE_LEAK).round(2)
    found = edge_power(fit, leak=leaks, edges=leaks.index, **run)
    return found.assign(leak=leaks.to_numpy())


def _for_one_edge(edge: tuple[Any, Any], row: Any, n_students: int, can_add_items: bool) -> str:
    name = f"{edge[0]} -> {edge[1]}"
    items = f"items that need {row.add_items_on} alone"
    if not isfinite(row.students):
        return f"More students are unlikely to settle {name}." + f" Add {items}." * can_add_items
    supposed = f"If {name} is true{f' with a leak of {row.leak:g}' if row.leak else ''}"
    if row.students <= n_students:
        otherwise = f", or add {items}" * can_add_items
        return (
            f"{supposed}, a sample like this one would usually show it. Test a second "
            f"one{otherwise}."
        )
    fewer = f"; fewer with more {items}" * can_add_items
    return f"{supposed}, roughly {row.students:,.0f} students in all would show it{fewer}."


def settling_steps(fit: Fit, evidence: pd.DataFrame, needed: pd.DataFrame | None) -> Iterator[str]:
    """For "What to do next". `needed` is the result of `students_to_settle`."""
    if not (count := len(inconclusive(evidence))):
        return
    opening = "Take inconclusive edges as guesses"
    can_add_items = not workings_of(fit).params.measurement.of_events
    if needed is None:
        mend = " To settle them, add easy and hard items that each need one skill alone."
        has_interval = inconclusive(evidence)["leak_high"].notna().any()
        measurable = has_interval and _has_power(fit)
        more = " With --power, lcbn fit says how many students would do." if measurable else ""
        yield f"{opening}.{mend * can_add_items}{more}"
        return
    rest = count - len(needed)
    others = f" In Python, lg.edge_power(fit) covers the {counted(rest, 'other')}." if rest else ""
    for number, row in enumerate(needed.itertuples()):
        before = f"{opening}. " if number == 0 else ""
        after = others if number == len(needed) - 1 else ""
        yield f"{before}{_for_one_edge(row.Index, row, fit.n_students, can_add_items)}{after}"
