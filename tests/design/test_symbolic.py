import networkx as nx
import numpy as np
import pytest
import sympy

import identifiability
import lcbn_graph as lg
from tests.design.slow import q_of
from tests.design.test_check import VEE
from tests.support import MEASUREMENTS, random_model


@pytest.mark.parametrize("kind", MEASUREMENTS)
def test_expressions_evaluate_to_the_numeric_model(kind):
    model = random_model(VEE, 1, kind, n_items=4)
    symbolic = identifiability.Symbolic(model.q, VEE, kind)
    values = model.parameters().estimate.to_numpy(copy=True)
    if kind in ("llm", "rrum"):
        values[3:] = np.exp(values[3:])
    point = dict(zip(symbolic.parameters, values, strict=True))
    theta = model.response_probabilities()
    assert np.allclose(np.array(symbolic.theta.subs(point), dtype=float), theta)
    both = (theta.loc["i0"] * theta.loc["i2"]) @ model.proportions
    assert float(symbolic.moments(2)["i0", "i2"].subs(point)) == pytest.approx(both)


def test_the_jacobian_has_the_rank_that_the_field_finds():
    q = q_of("a", "b", "c", "ab", "c")
    symbolic = identifiability.Symbolic(q, VEE)
    point = {p: sympy.Rational(1, 3 + i) for i, p in enumerate(symbolic.parameters)}
    rank = symbolic.jacobian().xreplace(point).rank()
    assert rank == identifiability.check(q, VEE).rank.rank == len(symbolic.identified()) == 12
    assert np.array_equal(symbolic.gamma, lg.gamma_matrix(q, VEE))


def test_a_skill_without_an_item_leaves_a_product():
    g = lg.linear_hierarchy("abcd")
    found = identifiability.Symbolic(q_of("a", "a", "c", "d", "d", skills="abcd"), g).identified()
    t_a, t_b, t_c, t_d, g3, s3 = sympy.symbols("t_a t_b t_c t_d g_i3 s_i3")
    assert {t_a, t_b * t_c} <= set(found) and t_b not in found
    found = identifiability.Symbolic(q_of("a", "a", "d"), nx.DiGraph([("a", "d")])).identified()
    assert t_d * (1 - s3 - g3) in found


def test_latex_keeps_labels_as_text():
    symbolic = identifiability.Symbolic(q_of("a").rename(columns={"a": "50%_x"}))
    assert r"t_{\text{50\%\_x}}" in symbolic._repr_latex_()
