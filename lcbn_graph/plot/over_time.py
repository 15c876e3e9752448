"""Pictures of growth: as curves, and on the hierarchy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Label, listing
from lcbn_graph.data.small_cells import FEWEST_STUDENTS, too_few
from lcbn_graph.errors import InputError
from lcbn_graph.growth.groups import GrowthComparison
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.growth.occasions import occasion_text
from lcbn_graph.growth.result import GrowthFit, as_growth_model
from lcbn_graph.model.core import parameters_of
from lcbn_graph.plot.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    VIOLET,
    axes,
    captions,
    percent,
)
from lcbn_graph.plot.drawing import Box, ability_note, draw_graph, skill_captions
from lcbn_graph.plot.short_labels import text_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (BLUE, ORANGE, GREEN, RED, VIOLET, GREY)
_MARKERS = "os^Dv"
"""Their numbers have no common factor, so 30 curves can be told apart."""
_MOST_TICKS = 12


def _curves(source: GrowthFit | GrowthModel | GrowthComparison, bands: bool) -> pd.DataFrame:
    """Rates by (group, occasion, skill). Without groups, the first level is empty text."""
    if isinstance(source, GrowthComparison):
        rates = source.estimates.xs("rate", level="quantity")
        shown = rates.drop(source.sizes.index[too_few(source.sizes)], level=0, errors="ignore")
        if shown.empty:
            raise InputError(f"No group has {FEWEST_STUDENTS} students, so none may be drawn.")
        return shown
    if bands and isinstance(source, GrowthFit):
        return pd.concat({"": source.intervals().xs("rate")})
    rates = as_growth_model(source).rates
    index = pd.MultiIndex.from_product([[""], *rates.axes])
    return pd.DataFrame({"estimate": rates.to_numpy().ravel()}, index)


def growth(
    source: GrowthFit | GrowthModel | GrowthComparison,
    ax: Axes | None = None,
    *,
    skills: Sequence[Label] | None = None,
    bands: bool = True,
) -> Axes:
    """Draw the share of students who master each skill, occasion by occasion.

    Parameters
    ----------
    source
        A growth fit or model; or a comparison of groups, which gets a curve for each group
        of at least 10 students.
    ax
        The axes to draw on; by default new ones.
    skills
        Those to draw; by default all.
    bands
        Whether to shade the intervals. A model has none.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If a skill is unknown.

    Examples
    --------
    >>> first = lg.LCBN.dina(lg.linear_hierarchy(2), [[1, 0], [0, 1]])
    >>> len(lg.plot.growth(lg.GrowthModel.build(first, 4, learn=0.3)).lines)
    2
    """
    from matplotlib.ticker import PercentFormatter

    table = _curves(source, bands)
    groups, occasions, known = (list(table.index.unique(level)) for level in range(3))
    wanted = known if skills is None else [skills] if isinstance(skills, str) else list(skills)
    if not wanted or any(skill not in known for skill in wanted):
        raise InputError(f"skills must list some of {listing(known)}, not {listing(wanted)}.")
    grouped = isinstance(source, GrowthComparison)
    shape = (len(groups), len(occasions), len(known))
    alone = grouped and len(wanted) == 1
    values = {column: table[column].to_numpy().reshape(shape) for column in table}
    curves = [(g, known.index(skill)) for skill in wanted for g in range(len(groups))]
    every = [(g, k) for g in range(len(groups)) for k in range(len(known))]
    if alone:
        texts = [groups[g] for g, _ in every]
    else:
        texts = [f"{groups[g]}: {known[k]}" if grouped else known[k] for g, k in every]
    # Labels must differ from those of the skills that another picture draws, too.
    short = dict(zip(every, captions(texts, 28, 2), strict=True))
    names = [short[curve] for curve in curves]
    width = (3.2 if alone else 5.2) + 0.07 * max(map(text_width, names)) + 0.7
    ax = axes(ax, width, max(2.7 if alone else 3.6, 0.25 * len(names)))
    at = np.arange(shape[1])
    for i, (g, k) in enumerate(curves):
        colour = _COLOURS[i % len(_COLOURS)]
        marker = _MARKERS[i % len(_MARKERS)]
        ax.plot(at, values["estimate"][g, :, k], color=colour, marker=marker, clip_on=False)
        if bands and "low" in values:
            low = values["low"][g, :, k]
            high = values["high"][g, :, k]
            ax.fill_between(at, low, high, color=colour, alpha=0.13, linewidth=0)
    ticks = at[:: -(-len(at) // _MOST_TICKS)]
    labels = captions((occasion_text(occasions[i]) for i in ticks), 20)
    slanted = sum(map(text_width, labels)) > (24 if alone else 48)
    ax.set_xticks(ticks, labels, rotation=35 * slanted, ha="right" if slanted else "center")
    ax.set(ylim=(0, 1), xlabel="occasion", ylabel="students who master it")
    ax.set_title(captions(known)[known.index(wanted[0])] if alone else "", fontsize=11)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.spines[["top", "right"]].set_visible(False)
    lines = ax.lines[-len(names) :]
    ax.legend(lines, names, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, fontsize=9)
    return ax


def growth_graph(source: GrowthFit | GrowthModel, ax: Axes | None = None) -> Axes:
    """Draw the hierarchy with each skill's first and last rate. Green rose, and pink fell.

    Parameters
    ----------
    source
        A growth fit or model.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `source` is neither.

    Examples
    --------
    >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]])
    >>> print(lg.plot.growth_graph(lg.GrowthModel.build(first, 2, learn=0.4)).texts[0].get_text())
    add
    50% → 70%
    """
    from matplotlib import colormaps

    model = as_growth_model(source)
    rates = model.rates.iloc[[0, -1], parameters_of(model.first).structure.dag.order]
    names = skill_captions(rates.columns)
    boxes = {
        skill: Box(
            f"{names[skill]}\n{percent(first)} → {percent(last)}",
            colormaps["PiYG"](0.5 + (last - first) / 2),
            "white" if abs(last - first) > 0.7 else INK,
        )
        for skill, (first, last) in rates.items()
    }
    return draw_graph(model.hierarchy, boxes, {}, ax, note=ability_note(model.first))
