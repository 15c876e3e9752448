"""What comes out of a model goes back in, and labels stay what they were."""

import networkx as nx
import numpy as np
import pytest
from sklearn.base import clone

import lcbn_graph as lg
from tests.support import MEASUREMENTS, STRUCTURES, random_model, simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

G = nx.DiGraph(["ab", "ac"])
Q = simple_q(G, 4)
Q.loc["both"] = [0, 1, 1]
X = lg.LCBN.dina(G, Q, 0.7, 0.1, 0.1).simulate(500).responses


@pytest.mark.parametrize("structure", ["conjunctive", "leaky", "disjunctive"])
@pytest.mark.parametrize("measurement", ["dina", "gdina", "llm"])
@pytest.mark.parametrize("item_slopes", [None, 1.5])
def test_a_model_is_rebuilt_from_what_it_reports(structure, measurement, item_slopes):
    options = {"structure": structure, "measurement": measurement}
    options |= {"skill_slopes": [3, 1, 2], "item_slopes": item_slopes}
    model = lg.LCBN.build(G, Q, [0.1, 0.6, 1], 0.1, 0.2, **options)
    again = lg.LCBN.build(G, Q, model.t, model.slip, model.guess, **options)
    assert model.t["a"] > 0.2
    assert np.allclose(again.proportions, model.proportions)
    assert np.allclose(again.response_probabilities(), model.response_probabilities())
    plain = lg.LCBN.build(G, Q, model.t.to_dict(), **options)
    assert plain.t["a"] > model.t["a"] + 0.05


@pytest.mark.parametrize(
    "options", [{"measurement": m} for m in MEASUREMENTS] + [{"structure": s} for s in STRUCTURES]
)
def test_a_loaded_model_equals_the_saved_one_and_no_other(options, tmp_path):
    model = random_model(G, **options)
    lg.save(model, tmp_path / "model.json")
    loaded = lg.load(tmp_path / "model.json")
    assert loaded == model and len({loaded, model}) == 1
    assert loaded != random_model(G, 1, **options) and loaded != "model"


def test_so_do_models_with_leaks_an_ability_and_growth(tmp_path):
    first = lg.LCBN.dina(G, Q, leak=0.2, skill_slopes=1, item_slopes=0.5)
    growth = lg.GrowthModel.build(lg.LCBN.dina(G, Q), 3, learn=0.3)
    for model in (first, growth, lg.fit(X, Q, ability="answers").model):
        lg.save(model, tmp_path / "model.json")
        assert {lg.load(tmp_path / "model.json")} == {model}
    assert growth != lg.GrowthModel.build(growth.first, 3, learn=0.4)


def test_numpys_strings_come_out_as_text():
    skills = np.array(list(Q))
    q = Q.set_axis(list(skills), axis=1).set_axis(list(Q.index.to_numpy(str)))
    g = nx.DiGraph([(skills[0], skills[1])])
    fit = lg.fit(X.set_axis(list(X.columns.to_numpy(str)), axis=1), q, g)
    found = [fit.hierarchy.edges, fit.model.t.to_dict(), fit.model.slip.to_dict(), fit.findings]
    found += [list(lg.iter_patterns(g)), lg.linear_hierarchy(skills).edges, lg.attribute_types(g)]
    with pytest.raises(lg.InputError) as refusal:
        fit.model.query({np.str_("z"): 1})
    assert "np.str_" not in repr(found) + str(refusal.value)


def test_a_number_and_its_text_are_one_skill_in_a_comparison():
    numbers = nx.path_graph(3, nx.DiGraph)
    texts = nx.relabel_nodes(numbers, str)
    assert lg.hierarchy_distance(numbers, texts) == lg.compare_hierarchies(texts, numbers).shd == 0
    with pytest.warns(lg.DataWarning, match="share no skill"):
        lg.hierarchy_distance(numbers, G)


def test_the_estimator_reads_an_array_as_the_table_that_it_fitted():
    backwards = X.iloc[:, ::-1]
    search = lg.HierarchySearch(Q, ability="none").fit(backwards)
    assert np.allclose(search.transform(backwards.to_numpy()), search.transform(X))
    assert search.score(backwards.to_numpy()) == pytest.approx(search.score(X))


def test_the_estimator_keeps_its_tiers_for_every_fit():
    search = lg.HierarchySearch(Q, tiers=(iter(tier) for tier in ["bc", "a"]), ability="none")
    for estimator in (search, search, clone(search)):
        assert not estimator.fit(X).hierarchy_.out_degree("a")


def test_rows_with_one_label_keep_their_own_groups():
    fit = lg.fit(X.set_axis([*range(100), *range(400)]), Q, G)
    groups = np.repeat(["x", "y"], [100, 400])
    assert lg.compare_groups(fit, groups).rates["students"].unique().tolist() == [100, 400]
    with pytest.raises(lg.InputError, match="numbers the rows"):
        lg.compare_groups(fit, X.assign(group=groups)["group"])
