import json
import os
from collections import namedtuple
from enum import Enum
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pgmpy import readwrite
from pgmpy.inference import VariableElimination

import lcbn_graph as lg
from lcbn_graph.io.writing import write_files
from tests.ability_support import KINDS, able_model
from tests.support import MEASUREMENTS, STRUCTURES, dags, random_model

FIXTURES = Path(__file__).parents[1] / "fixtures" / "version1"
# Of seven students who each answer one item correctly, by the models as they were when saved.
LOG_LIKELIHOODS = {
    "dina": -26.927246631,
    "dino": -28.701693095,
    "acdm": -28.009288466,
    "llm": -28.041236266,
    "rrum": -27.702370119,
    "gdina": -27.617296917,
    "lcdm": -27.603120397,
    "unstructured": -24.909735949,
    "bayesnet": -31.570906855,
    "disjunctive": -27.983906347,
    "additive": -23.807912984,
}
LABELS = ["é <b>", 1, "1", ("x", (2, None)), frozenset({1, "a"}), 2.5]


@given(dags(), st.sampled_from(MEASUREMENTS), st.sampled_from(STRUCTURES))
def test_the_round_trip_is_exact(tmp_path, g, measurement, structure):
    g = nx.relabel_nodes(g, dict(zip(sorted(g), LABELS, strict=False)))
    model = random_model(g, 3, measurement, structure)
    lg.save(model, tmp_path / "m.json")
    back = lg.load(tmp_path / "m.json")
    assert back.parameters().equals(model.parameters()) and back.q.equals(model.q)
    assert list(map(type, back.q.columns)) == list(map(type, model.q.columns))
    assert list(back.hierarchy.edges) == list(model.hierarchy.edges)
    assert (back.structure, set(back.measurement)) == (structure, {measurement})


@pytest.mark.parametrize(
    ("label", "text"),
    [
        (frozenset([8, 0]), "frozenset({0, 8})"),  # These collide, so str follows insertion.
        (frozenset("dcba"), "frozenset({'a', 'b', 'c', 'd'})"),
        ((frozenset([8, 0]),), "(frozenset({0, 8}),)"),
        ((np.int64(1), np.str_("x")), "(1, 'x')"),
        (namedtuple("Cell", "row column")(1, 2), "(1, 2)"),
        (Enum("Skill", {"ADD": "add"}, type=str).ADD, "add"),
    ],
)
@pytest.mark.parametrize(
    "kinds", [("gdina", "bayesnet"), ("acdm", "additive"), ("dina", "unstructured")]
)
def test_files_do_not_depend_on_how_a_label_prints(tmp_path, label, text, kinds):
    model = random_model(nx.DiGraph([(label, "z")]), 0, *kinds)
    lg.save(model, tmp_path / "m.json")
    back = lg.load(tmp_path / "m.json")
    assert back.proportions.equals(model.proportions)
    assert f"{{{text}}}" in back.proportions.index


@pytest.mark.parametrize("name", MEASUREMENTS + STRUCTURES[1:])
def test_version_1_files_open_whole(name):
    model = lg.load(FIXTURES / f"{name}.json")
    assert list(model.q.columns) == ["a", ("b", 1), 3, "dé"]
    assert model.log_likelihood(np.eye(7)) == pytest.approx(LOG_LIKELIHOODS[name], abs=1e-8)


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
@pytest.mark.parametrize("measurement", MEASUREMENTS)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_fits_on_the_boundary_can_be_loaded(tmp_path, measurement, structure):
    truth = random_model(nx.DiGraph([("a", "c"), ("b", "c")]), 0, measurement, structure)
    fit = lg.fit(truth.simulate(15).responses, truth.q, truth.hierarchy, measurement, structure)
    lg.save(fit, tmp_path / "m.json")
    assert lg.load(tmp_path / "m.json").parameters().equals(fit.model.parameters())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.update(version=6), "version 6, newer.*Upgrade"),
        (lambda r: r.update(format="other"), "not a model file"),
        (lambda r: r.pop("items"), "lacks the entry 'items'"),
        (lambda r: r["skills"][0].update(values=[1.5]), "outside 0 to 1"),
        (lambda r: r["skills"][0].update(values=["0.5"]), "not a number"),
        (lambda r: r["skills"][0].update(parents=["dé"]), "cycle"),
        (lambda r: r["items"][0]["values"].pop(), "missing or left over"),
        (lambda r: r["items"][0]["skills"].append("zz"), "items do not fit"),
    ],
)
def test_damaged_foreign_and_newer_files(write, change, message):
    record = json.loads((FIXTURES / "dina.json").read_bytes())
    change(record)
    with pytest.raises(lg.InputError, match=message):
        lg.load(write(json.dumps(record)))


def test_an_interrupted_write_leaves_every_earlier_file(tmp_path, monkeypatch):
    paths = [tmp_path / name for name in "abc"]
    write_files({paths[0]: "old", paths[2]: "old"})
    replace, calls = os.replace, []

    def interrupted(source, target):
        calls.append(target)
        if len(calls) == 3:
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files(dict.fromkeys(paths, "new"))
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"a": "old", "c": "old"}


@pytest.mark.parametrize(
    ("name", "bif_carries_it"),
    [("plain_1", True), ("été", None), ("two words", False), ("DK/DA", False), ("<&>", False)],
)
@pytest.mark.parametrize("kind", ["xmlbif", "bif"])
def test_exports_reload_with_the_same_answers_or_are_refused(tmp_path, kind, name, bif_carries_it):
    model, path = (
        random_model(nx.DiGraph([("z", name), ("b", name)]), 2, "gdina"),
        tmp_path / f"n.{kind}",
    )
    try:
        lg.export(model, path)
    except lg.InputError as error:
        assert kind == "bif" and not bif_carries_it and name in str(error) and not path.exists()
        return
    assert kind == "xmlbif" or bif_carries_it is not False
    network = getattr(readwrite, f"{kind.upper()}Reader")(str(path)).get_model()
    theirs = VariableElimination(network).query([name], {"i0": "1", "i3": "0"}, show_progress=False)
    ours = model.query(responses={"i0": 1, "i3": 0})[name]
    assert theirs.get_value(**{name: "1"}) == pytest.approx(ours, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "log_likelihood"),
    [
        ("plain", -23.927259013),
        ("ability_on_skills", -26.586074207),
        ("ability_on_answers", -27.295819251),
        ("ability_on_effects", -25.185477536),
    ],
)
def test_version_2_files_open_whole(name, log_likelihood):
    model = lg.load(FIXTURES.with_name("version2") / f"{name}.json")
    assert model.log_likelihood(np.eye(7)) == pytest.approx(log_likelihood, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "log_likelihood"), [("steps", -13.617249693), ("share_and_levels", -9.416496314)]
)
def test_version_2_files_with_points_open_whole(name, log_likelihood):
    model = lg.load(FIXTURES.with_name("version2") / f"{name}.json")
    points = [[1, 2, 0, 1, 1], [0, 1, 2, 2, 0]]
    assert model.log_likelihood(points) == pytest.approx(log_likelihood, abs=1e-8)


def entries(path):
    return {key: value for key, value in json.loads(path.read_bytes()).items() if key != "version"}


@pytest.mark.parametrize(
    ("name", "log_likelihood"),
    [
        ("plain", -31.417280644),
        ("leaky", -31.261690649),
        ("leaky_with_ability", -29.909303959),
        ("leaky_steps_and_levels", -11.977324640),
        ("growth_shared", -27.961975268),
        ("growth_separate", -26.815728998),
        ("growth_unstructured", -35.029320573),
        ("growth_steps_and_levels", -12.753089005),
    ],
)
def test_version_3_files_open_whole(tmp_path, name, log_likelihood):
    path = FIXTURES.with_name("version3") / f"{name}.json"
    model = lg.load(path)
    in_points = name.endswith("levels")
    responses = [[1, 2, 0, 1, 1], [0, 1, 2, 2, 0]] if in_points else np.eye(7)
    if name.startswith("growth"):
        rows = pd.MultiIndex.from_product([range(1 if in_points else 3), model.occasions])
        items = [f"i{j}" for j in range(5 if in_points else 7)]
        responses = pd.DataFrame(responses if in_points else np.tri(9, 7), rows, items)
    assert model.log_likelihood(responses) == pytest.approx(log_likelihood, abs=1e-8)
    lg.save(model, tmp_path / "again.json")
    assert entries(tmp_path / "again.json") == entries(path)


@given(dags(3), st.sampled_from(MEASUREMENTS), st.sampled_from(KINDS))
def test_an_ability_survives_the_round_trip(tmp_path, g, measurement, kind):
    model = able_model(g, 3, measurement, kind)
    lg.save(model, tmp_path / "m.json")
    back = lg.load(tmp_path / "m.json")
    assert back.ability == kind and back.parameters().equals(model.parameters())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r["ability"].update(nodes=10**9), "must have 2 to"),
        (lambda r: r["items"][0].pop("slope"), "lacks the entry 'slope'"),
        (lambda r: r["skills"][0].update(slope=1e6), "too steep"),
        (lambda r: r.update(ability=None), "do not fit the rest"),
    ],
)
def test_a_damaged_ability_is_refused(write, change, message):
    record = json.loads((FIXTURES.with_name("version2") / "ability_on_answers.json").read_bytes())
    change(record)
    with pytest.raises(lg.InputError, match=message):
        lg.load(write(json.dumps(record)))
