"""Pictures of tables: Q, Gamma, item parameters, the λ path and sample sizes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Table
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.fitting.result import Fit, as_model, check_fit
from lcbn_graph.graph.counting import count_up_to
from lcbn_graph.graph.patterns import permissible_patterns
from lcbn_graph.graph.qmatrix import check_design, check_q, gamma_matrix, sparse_rows
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.plot.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    add_key,
    axes,
    captions,
    key_size,
    short_names,
)
from lcbn_graph.plot.short_labels import text_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_GAMMA_PATTERNS = 256


def _matrix(
    table: pd.DataFrame, across: list[str], columns: str, key: str, ax: Axes | None
) -> Axes:
    from matplotlib.colors import ListedColormap

    down = captions(table.index, 48)
    room = [0.075 * max(map(text_width, labels)) + 0.7 for labels in (down, across)]
    ax = axes(
        ax,
        0.24 * max(len(across), 8) + room[0] + key_size(key)[0],
        max(0.19 * len(down), key_size(key)[1], 0.8) + room[1],
    )
    add_key(ax, key)
    colours = ListedColormap(["#f1f4f7", BLUE])
    ax.pcolormesh(table.to_numpy(), cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=0.6)
    ax.set_xticks(np.arange(len(across)) + 0.5, across, rotation=90, fontsize=9)
    ax.set_yticks(np.arange(len(down)) + 0.5, down, fontsize=9)
    ax.set(ylim=(len(down), 0), xlabel=columns, ylabel="item")
    ax.xaxis.tick_top()
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def q_matrix(q: Table, ax: Axes | None = None) -> Axes:
    """Draw Q: a dark cell is a skill that the item needs.

    Parameters
    ----------
    q
        The Q-matrix: items by skills.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If Q cannot be used.

    Examples
    --------
    >>> ax = lg.plot.q_matrix([[1, 0], [1, 1]])
    """
    frame = check_q(q, unmeasured_ok=True)
    return _matrix(frame, captions(frame.columns, 48), "skill", "", ax)


def gamma(q: Table, g: nx.DiGraph, ax: Axes | None = None) -> Axes:
    """Draw Gamma: a dark cell is a pattern with all the item's skills.

    A pattern is named by its most advanced skills; it has their prerequisites too.

    Parameters
    ----------
    q
        The Q-matrix: items by skills.
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If Q or the graph cannot be used, or their skills do not match.
    LimitError
        If there are over 256 patterns.

    Examples
    --------
    >>> ax = lg.plot.gamma([[1, 0], [0, 1]], nx.DiGraph([(0, 1)]))
    """
    frame, dag = check_design(q, g, unmeasured_ok=True)
    whole = dag.to_graph()
    if count_up_to(whole, MOST_GAMMA_PATTERNS) > MOST_GAMMA_PATTERNS:
        raise LimitError(
            f"More than {MOST_GAMMA_PATTERNS} patterns are too many to draw. Draw a subgraph."
        )
    tops = sparse_rows(permissible_patterns(whole).to_numpy(dtype=bool), dag.needed)
    short, key = short_names(dag.labels)
    names = [", ".join(short[skill] for skill in frame.columns[row]) or "(none)" for row in tops]
    return _matrix(
        gamma_matrix(frame, whole), names, "pattern, by its most advanced skills", key, ax
    )


def tidy(ax: Axes, **labels: Any) -> Axes:
    ax.set(**labels)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e4e8ec")
    ax.set_axisbelow(True)
    return ax


def items(source: LCBN | Fit, ax: Axes | None = None) -> Axes:
    """Draw each item's probability of a right answer with none of its skills, and with all.

    Over 60 items are drawn as a scatter plot instead of a row each.

    Parameters
    ----------
    source
        A model or a fit.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If `source` is neither.

    Examples
    --------
    >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
    >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
    >>> ax = lg.plot.items(model)
    """
    model = as_model(source)
    low = model.guess.to_numpy()
    high = 1 - model.slip.to_numpy()
    averaged = ", averaged over ability" if model.ability == "answers" else ""
    if len(low) > 60:
        ax = axes(ax, 5.6, 5.2)
        ax.plot([0, 1], [0, 1], color=GREY, linestyle=":", label="items on this line tell nothing")
        ax.scatter(low, high, s=18, c=np.where(high < low, RED, BLUE), alpha=0.7, clip_on=False)
        ax.legend(loc="lower right", frameon=False)
        ax.set_title(f"Probabilities{averaged}" if averaged else "", fontsize=10)
        label = "probability of a right answer with {} of the item's skills"
        return tidy(
            ax, xlim=(0, 1), ylim=(0, 1), xlabel=label.format("none"), ylabel=label.format("all")
        )
    names = captions(model.q.index)
    rows = np.arange(len(low))
    ax = axes(ax, 6 + 0.075 * max(map(text_width, names)), 0.2 * len(low) + 1.2)
    ax.hlines(rows, low, high, color=np.where(high < low, RED, GREY))
    ax.plot(low, rows, "o", color=ORANGE, label="none of its skills (guess)", clip_on=False)
    ax.plot(high, rows, "s", color=BLUE, label="all of its skills (1 − slip)", clip_on=False)
    ax.set_yticks(rows, names, fontsize=9)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return tidy(
        ax,
        xlim=(0, 1),
        ylim=(len(low) - 0.5, -0.5),
        xlabel=f"probability of a right answer{averaged}",
    )


def path(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw EBIC along the λ path, with the number of patterns kept at each point.

    Parameters
    ----------
    fit
        A fit whose hierarchy was learned.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the fit has no λ path.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> ax = lg.plot.path(lg.fit(truth.simulate(500).responses, q, method="two-step"))
    """
    if (table := check_fit(fit).path) is None:
        raise InputError("This fit has no λ path, since its hierarchy was not learned by lg.fit.")
    ax = axes(ax, 6.4, 3.6)
    chosen = table[table["selected"]]
    ax.plot(table["lambda"], table["ebic"], "o-", color=BLUE, label="labels: patterns kept")
    ax.plot(chosen["lambda"], chosen["ebic"], "o", color=ORANGE, markersize=11, label="lowest EBIC")
    if "refit_selected" in table:
        refit = table[table["refit_selected"]]
        ring: dict[str, Any] = {"markersize": 17, "markerfacecolor": "none", "color": INK}
        ax.plot(refit["lambda"], refit["ebic"], "o", label="best refit", **ring)
    for x, y, kept in table[["lambda", "ebic", "n_patterns"]].itertuples(index=False):
        ax.annotate(str(kept), (x, y), (0, 11), textcoords="offset points", ha="center", fontsize=9)
    ax.margins(y=0.18)
    ax.xaxis.set_inverted(True)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return tidy(ax, xlabel="λ (stronger penalty to the right)", ylabel="EBIC")


def sample_size(study: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw recovery and accuracy against the number of students.

    Parameters
    ----------
    study
        The result of `sample_size_study`.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on. The recovery has bars of one standard error.

    Examples
    --------
    >>> q, g = [[1, 0], [0, 1]] * 4, nx.DiGraph([(0, 1)])
    >>> ax = lg.plot.sample_size(lg.sample_size_study(q, g, [50, 200], replications=2))
    """
    ax = axes(ax, 7.4, 3.6)
    recovery = study["recovery"]
    se = study["recovery_se"]
    bars = np.minimum(se, recovery), np.minimum(se, 1 - recovery)
    ax.errorbar(
        study.index,
        recovery,
        bars,
        fmt="o-",
        color=BLUE,
        capsize=3,
        label="exact hierarchy learned",
    )
    for column, colour, style, label in (
        ("skill_accuracy", GREEN, "s--", "skills classified correctly"),
        ("pattern_accuracy", ORANGE, "^--", "whole patterns right"),
        ("rmse_t", GREY, "d:", "error of t (RMSE)"),
    ):
        ax.plot(study.index, study[column], style, color=colour, label=label)
    ax.set_xscale("log")
    ax.set_xticks(study.index, [f"{n:,}" for n in study.index])
    ax.minorticks_off()
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return tidy(ax, ylim=(0, 1.03), xlabel="students")
