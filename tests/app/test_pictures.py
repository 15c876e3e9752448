from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from matplotlib import pyplot

import identifiability
import lcbn_graph as lg
from lcbn_graph.graph.dag import Dag
from lcbn_graph.plot.layout import arrange
from tests.support import dags, simple_q

NAMES = [f"Reading $prices$ and <b>data</b> in tables, part {k}" for k in range(15)]
G = lg.random_hierarchy(NAMES, 0.4, 1)
MODEL = lg.LCBN.dina(G, simple_q(G, 2), 0.9)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("draw", [lg.plot.hierarchy, lg.plot.student, lg.plot.lattice])
def test_fifteen_long_names_stay_inside_their_boxes_and_apart(draw):
    ax = draw(MODEL)
    ax.figure.canvas.draw()
    texts = [text for text in ax.texts if text.get_ha() == "center"]
    boxes = [patch.get_window_extent() for patch in ax.patches if patch.get_zorder() == 4]
    assert len(texts) == len(boxes) == (lg.count_patterns(G) if draw is lg.plot.lattice else 15)
    for text, box in zip(texts, boxes, strict=True):
        assert all(box.contains(*corner) for corner in text.get_window_extent().get_points())
        assert text.get_fontsize() >= 9
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@given(dags(8))
def test_edges_run_downwards_and_past_nodes(g):
    dag = Dag.from_graph(g)
    layout = arrange(g, [dag.labels[k] for k in dag.order], 3)
    for route in layout.routes.values():
        assert [level for _, level in route] == list(range(route[0][1], route[-1][1] + 1))
        for x, level in route[1:-1]:
            assert all(
                abs(x - other) > 0.6
                for other, other_level in layout.nodes.values()
                if other_level == level
            )


def test_each_picture_draws_on_the_axes_it_is_given():
    chain = lg.linear_hierarchy(NAMES[:3])
    model = lg.LCBN.dina(chain, simple_q(chain), 0.7)
    fit = lg.fit(model.simulate(300).responses, model.q)
    study = lg.sample_size_study(model.q, chain, [50, 100], replications=1)
    for draw, args in [
        (lg.plot.hierarchy, [chain]),
        (lg.plot.student, [fit, {"i1": 1}]),
        (lg.plot.lattice, [chain]),
        (lg.plot.q_matrix, [model.q]),
        (lg.plot.gamma, [model.q, chain]),
        (lg.plot.items, [fit]),
        (lg.plot.path, [fit]),
        (lg.plot.sample_size, [study]),
    ]:
        ax = pyplot.subplots()[1]
        assert draw(*args, ax=ax) is ax and ax.has_data()
        ax.figure.canvas.draw()
    for shown in (
        model,
        fit,
        identifiability.check(model.q, chain.reverse()),
        identifiability.check(model.q.head(3)),
    ):
        assert "<b>" not in shown._repr_html_()
    assert "&lt;b&gt;" in model._repr_html_()
    with pytest.raises(lg.LimitError, match="too many to draw"):
        lg.plot.lattice(lg.random_hierarchy(15, 0))


def arrows_drawn(ax):
    """Each arrow as (from, to, its word in the legend), read off the picture."""
    centres = {text.get_text(): np.array(text.get_position()) for text in ax.texts}
    words = {line.get_color(): line.get_label() for line in ax.get_legend().get_lines()}

    def nearest(point):
        return min(centres, key=lambda name: np.abs(centres[name] - point).sum())

    return {
        (*map(nearest, line.get_xydata()[[0, -1]]), words[line.get_color()]) for line in ax.lines
    }


def test_the_given_and_the_revised_graph_are_one_picture():
    original = nx.DiGraph(["ab", "bc", "cd", "ae"])
    rows = [("reverse", "b", "c"), ("drop", "a", "b"), ("add", "d", "a")]
    changes = pd.DataFrame(rows, columns=["change", "prerequisite", "dependent"])
    assert arrows_drawn(lg.plot.hierarchy(original, changes=changes)) == {
        ("c", "b", "reverse to this"),
        ("a", "b", "drop"),
        ("d", "a", "add"),
        ("c", "d", "keep"),
        ("a", "e", "keep"),
    }
    with pytest.raises(lg.InputError, match="Cannot reverse b -> c"):
        lg.plot.hierarchy(original.reverse(), changes=changes)
    with pytest.raises(lg.InputError, match="a picture for each"):
        lg.plot.hierarchy(original, evidence=changes, changes=changes)


@pytest.mark.parametrize("draw", [lg.plot.hierarchy, lg.plot.student, lg.plot.lattice])
def test_a_picture_says_when_there_is_an_ability(draw):
    g = lg.linear_hierarchy(["a", "b"])
    for slope in (None, 1.0):
        ax = draw(lg.LCBN.dina(g, simple_q(g), 0.7, skill_slopes=slope))
        ax.figure.canvas.draw()
        notes = [text for text in ax.texts if "general ability" in text.get_text()]
        assert len(notes) == bool(slope)
        assert all(note.get_window_extent().x1 < ax.figure.bbox.x1 for note in notes)
