"""Pictures of groups: mastery rates, the effects of covariates, and biased items."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lcbn_graph.em.sandwich import normal_quantile
from lcbn_graph.errors import InputError
from lcbn_graph.groups.bias import NOT_COMPARED
from lcbn_graph.groups.rates import OK, GroupComparison
from lcbn_graph.plot.canvas import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED, VIOLET, axes, captions
from lcbn_graph.plot.short_labels import text_width
from lcbn_graph.thresholds import LEVEL, MODERATE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STYLES = [(BLUE, "o"), (ORANGE, "s"), (GREEN, "D"), (VIOLET, "^"), (RED, "v"), (INK, "P")]
"""For each group that is told apart. More groups are drawn alike."""
MOST_ITEMS = 40


def _rows(ax: Axes | None, labels: pd.Index, row_height: float) -> Axes:
    """Axes with a row for each label."""
    names = captions(labels)
    width = 6 + 0.075 * max(map(text_width, names), default=0)
    ax = axes(ax, width, row_height * len(names) + 1.2)
    ax.set_yticks(np.arange(len(names)), names, fontsize=9)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _legend(ax: Axes, handles: list[object], labels: list[str]) -> None:
    # Labels are passed by hand, since matplotlib drops any that begin with an underscore.
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
    ax.legend(handles, labels, ncols=min(len(labels), 3), **place)  # type: ignore[call-overload]


def _check(table: object, columns: set[str], source: str) -> None:
    if not isinstance(table, pd.DataFrame) or not columns <= set(table.columns):
        raise InputError(f"This picture needs the result of lg.{source}.")


def group_rates(comparison: GroupComparison, ax: Axes | None = None) -> Axes:
    """Draw each group's mastery rates, with their intervals.

    Over six groups are drawn as plain dots. Rates whose status is not "ok" are left out.

    Parameters
    ----------
    comparison
        The result of `compare_groups`.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If `comparison` is something else.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["a", "b"])
    >>> g = nx.DiGraph([("a", "b")])
    >>> fit = lg.fit(lg.LCBN.dina(g, q, t=0.6).simulate(400).responses, q, g)
    >>> ax = lg.plot.group_rates(lg.compare_groups(fit, ["x", "y"] * 200))
    """
    if not isinstance(comparison, GroupComparison):
        raise InputError("This picture needs the result of lg.compare_groups.")
    rates = comparison.rates[comparison.rates["status"] == OK]
    skills = comparison.tests.index
    group, groups = pd.factorize(rates.index.get_level_values("group"))
    rows = skills.get_indexer(rates.index.get_level_values("skill"))
    few = len(groups) <= len(STYLES)
    ax = _rows(ax, skills, 0.2 + 0.1 * len(groups) if few else 0.5)
    for row in range(1, len(skills), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=PALE, alpha=0.5, linewidth=0)
    heights = rows + 0.7 * ((group + 0.5) / max(len(groups), 1) - 0.5)
    ax.set(xlim=(0, 1), xlabel="share of students who have the skill")
    if not few:
        ax.scatter(rates["rate"], heights, s=12, color=BLUE, alpha=0.6, linewidths=0, clip_on=False)
        ax.set_title(
            f"Each dot is one of {len(groups):,} groups, and varies by chance too", size=10
        )
        return ax
    handles: list[object] = []
    for g, (colour, marker) in enumerate(STYLES[: len(groups)]):
        mine = rates[group == g]
        at = heights[group == g]
        ax.hlines(at, mine["low"], mine["high"], color=colour)
        handles += ax.plot(mine["rate"], at, marker, color=colour, markersize=5, clip_on=False)
    _legend(ax, handles, captions(groups, 24))
    return ax


def covariate_effects(effects: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw each effect with its interval, a covariate at a time.

    Effects whose status is not "ok" are left out.

    Parameters
    ----------
    effects
        The result of `covariate_effects`.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If `effects` is something else.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["a", "b"])
    >>> g = nx.DiGraph([("a", "b")])
    >>> fit = lg.fit(lg.LCBN.dina(g, q, t=0.6).simulate(400).responses, q, g)
    >>> ax = lg.plot.covariate_effects(lg.covariate_effects(fit, {"age": [9, 10] * 200}))
    """
    _check(effects, {"estimate", "low", "high", "p_adjusted", "status"}, "covariate_effects")
    term = pd.factorize(effects.index.get_level_values("covariate"))[0]
    shown = effects.assign(term=term)[effects["status"] == OK].sort_values("term", kind="stable")
    ax = _rows(ax, pd.Index([f"{name} on {skill}" for skill, name in shown.index]), 0.22)
    for row in np.flatnonzero(np.diff(shown["term"])):
        ax.axhline(row + 0.5, color=PALE)
    _intervals(
        ax, shown["estimate"], shown["low"], shown["high"], shown["p_adjusted"] < LEVEL, BLUE
    )
    ax.set_xlabel("log odds of mastery for one unit, given the prerequisites")
    return ax


def _intervals(
    ax: Axes, middle: pd.Series, low: pd.Series, high: pd.Series, clear: pd.Series, colour: str
) -> None:
    rows = np.arange(len(middle))
    colours = np.where(clear, colour, GREY).tolist()
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.hlines(rows, low, high, colors=colours)
    ax.scatter(middle, rows, s=24, c=np.where(clear, colour, "white"), edgecolors=colours, zorder=3)
    ax.set_title("Filled dots are clear, after allowing for the number of tests", size=10)


def dif(items: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw each item's effect with its 95% interval. Effects within the pale band are negligible.

    Of over 40 items, those with the smallest p-values are drawn.

    Parameters
    ----------
    items
        The result of `dif`.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If `items` is something else.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["a", "b"])
    >>> g = nx.DiGraph([("a", "b")])
    >>> fit = lg.fit(lg.LCBN.dina(g, q, t=0.6).simulate(400).responses, q, g)
    >>> ax = lg.plot.dif(lg.dif(fit, ["x", "y"] * 200))
    """
    _check(items, {"effect", "se", "flagged", "group", "reference", "p_value", "status"}, "dif")
    compared = items[items["status"] != NOT_COMPARED]
    shown = compared[compared["p_value"].rank(method="first") <= MOST_ITEMS]
    pairs = list(zip(shown["group"], shown["reference"], strict=True))
    labels = shown.index
    if len(set(pairs)) == 1:
        sides = captions(pairs[0], 24)
    else:
        sides = ["the group named", "the reference"]
        labels = pd.Index([f"{item} ({pair[0]})" for item, pair in zip(labels, pairs, strict=True)])
    ax = _rows(ax, labels, 0.2)
    effect = shown["effect"]
    ax.axvspan(-MODERATE, MODERATE, color=PALE, linewidth=0)
    reach = normal_quantile(0.95) * shown["se"]
    _intervals(ax, effect, effect - reach, effect + reach, shown["flagged"], RED)
    ax.set_xlabel(f"← harder or easier → for {sides[0]} than for {sides[1]}, in log odds")
    if len(shown) < len(compared):
        ax.set_ylabel(f"the {len(shown)} most suspect of {len(compared):,} items")
    return ax
