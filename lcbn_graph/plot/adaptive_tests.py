"""The picture of an adaptive test."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lcbn_graph.errors import InputError
from lcbn_graph.plot.canvas import BLUE, ORANGE, axes
from lcbn_graph.plot.charts import tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lcbn_graph.design.adaptive.study import AdaptiveStudy

MOST_FINISHED = 0.95
"""The picture ends where this share of the students have finished, since a few go on and on."""


def adaptive(study: AdaptiveStudy, ax: Axes | None = None) -> Axes:
    """Draw an adaptive test's accuracy against its length, with and without the edges.

    Parameters
    ----------
    study
        The result of `lg.adaptive_study`.
    ax
        Axes to draw on. By default, new ones.

    Returns
    -------
    Axes
        Those drawn on.

    Raises
    ------
    InputError
        If `study` is anything else.

    Examples
    --------
    >>> import networkx as nx
    >>> import lcbn_graph as lg
    >>> model = lg.LCBN.dina(nx.DiGraph([(0, 1)]), [[1, 0], [0, 1]] * 10)
    >>> adaptive(lg.adaptive_study(model)).get_xlabel()
    'most items allowed'
    """
    if not hasattr(study, "by_length"):
        raise InputError(f"Expected the result of lg.adaptive_study, not {type(study).__name__}.")
    ax = axes(ax, 6.4, 4)
    curves = [(study, "the model", BLUE, "o-")]
    if study.without_edges:
        curves.append((study.without_edges, "without its edges", ORANGE, "s--"))
    end = max(
        max(int((one.by_length["finished"] < MOST_FINISHED).sum()), int(one.lengths.mean()) + 1)
        for one, *_ in curves
    )
    for one, name, colour, style in curves:
        accuracy = one.by_length["accuracy"].reindex(range(end + 1)).ffill()
        mean = one.lengths.mean()
        label = f"{name}: {mean:.1f} items on average"
        ax.plot(accuracy.index, accuracy, style, color=colour, markersize=4, label=label)
        ax.axvline(mean, color=colour, linestyle=":", linewidth=1)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.legend(loc="lower right")
    ax.set_title(f"Stopping at a certainty of {study.certainty:g}", fontsize=10)
    right = (
        "simulated students classified rightly"
        if study.simulated
        else "agreement with the full test"
    )
    return tidy(ax, ylim=(0, 1.02), xlabel="most items allowed", ylabel=right)
