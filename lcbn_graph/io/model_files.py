"""Model files: readable JSON that gives back exactly the model that was saved."""

import json
from math import isfinite
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.credit import Credit, check_rule
from lcbn_graph.data.labels import Floats, Label, check_unique, label_index, plain
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.result import Fit, as_model
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.qmatrix import check_q
from lcbn_graph.graph.rules import Rule, numbered_text, parse_rule, set_rule
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.growth.result import GrowthFit, as_growth_model
from lcbn_graph.io.formats.sources import FilePath, read_bytes
from lcbn_graph.io.growth_files import GROWTH_FORMAT, growth_entries, growth_model
from lcbn_graph.io.writing import write_files
from lcbn_graph.model.ability import MOST_NODES, STEEPEST_SLOPE, Ability
from lcbn_graph.model.core import credit_of, key_of, parameters_of
from lcbn_graph.model.gates import Network
from lcbn_graph.model.item_models import MainEffectsModel
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.measurement import Anchor, Measurement
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.structure import refuse_by_ability

FORMAT = "lcbn-graph model"
VERSION = 5
WITH_TIES = 4
USUAL_VERSION = 3
"""Version 4 only adds shared and fixed items, and 5 alternative routes. A model is saved in the
earliest version that holds it, so that earlier releases open it."""


def _encode(label: Label) -> Any:
    label = plain(label)
    if (
        label is None
        or isinstance(label, str | int)
        or (isinstance(label, float) and isfinite(label))
    ):
        return label
    if isinstance(label, tuple):
        return {"tuple": [_encode(part) for part in label]}
    if isinstance(label, frozenset):
        return {"frozenset": sorted((_encode(part) for part in label), key=repr)}
    raise InputError(
        f"The label {label!r} cannot be saved. Use text, numbers, or tuples or frozensets of them."
    )


def _decode(label: Any) -> Label:
    if isinstance(label, dict):
        ((kind, parts),) = label.items()
        return {"tuple": tuple, "frozenset": frozenset}[kind](map(_decode, parts))
    hash(label)
    return label


def _entries(names: list[str], values: Floats) -> dict[str, Any]:
    # A slip is held as 1 - slip, and the subtraction would not always come back exactly.
    names = ["1 - slip" if name == "slip" else name for name in names]
    return {"parameters": names, "values": values.tolist()}


def _record(model: LCBN) -> dict[str, Any]:
    params = parameters_of(model)
    key = key_of(model)
    credit = credit_of(model)
    structure = params.structure
    measurement = params.measurement
    dag = params.structure.dag
    refuse_by_ability(structure, "saved")
    skills = [
        {"name": _encode(label), "parents": [_encode(dag.labels[p]) for p in dag.parents(k)]}
        for k, label in enumerate(dag.labels)
    ]
    for k, gate in dag.rules.items():
        skills[k]["rule"] = numbered_text(gate)
    version = WITH_TIES if measurement.tied.any() else USUAL_VERSION
    version = VERSION if dag.rules or structure.seeks_routes else version
    record = {"format": FORMAT, "version": version, "structure": structure.kind, "skills": skills}
    if isinstance(structure, Network):
        for k, values in enumerate(structure.split(params.structure_values)):
            skills[k] |= _entries(structure.node_names(structure.parents_of(k)), values)
    else:
        pairs = zip(structure.names(), params.structure_values.tolist(), strict=True)
        record["proportions"] = [{"pattern": name, "value": value} for (_, name), value in pairs]
    record["items"] = items = [
        {
            "name": _encode(measurement.items[j]),
            "measurement": rule.kind,
            "skills": [_encode(label) for label in measurement.skill_labels(j)],
            **_entries(rule.names(measurement.skill_labels(j)), estimates),
        }
        for j, (rule, estimates) in enumerate(
            zip(measurement.item_models, measurement.split(params.item_values), strict=True)
        )
    ]
    for label, item in zip(measurement.items, items, strict=True):
        item |= {"key": key[label]} if label in key else {}
        item |= {"fixed": True} if label in measurement.anchors else {}
    if measurement.shared:
        record["shared errors"] = True
    if credit:
        record["partial credit"] = credit.rule
        record["points"] = [{"item": _encode(j), "maximum": n} for j, n in credit.maxima.items()]
    record["ability"] = None
    if ability := params.ability:
        record["ability"] = {"acts on": ability.kind, "nodes": ability.n_nodes}
        for entry, slope in zip([*skills, *items], ability.slopes.tolist(), strict=False):
            entry["slope"] = slope
    return record | {
        "axes": {
            "items": _encode(measurement.q.index.name),
            "skills": _encode(measurement.q.columns.name),
        }
    }


def model_text(model: LCBN | GrowthModel) -> str:
    """The file's text, one skill, pattern or item a line."""
    lines = []
    if isinstance(model, GrowthModel):
        record = _record(model.first) | growth_entries(model)
    else:
        record = _record(model)
    for key, value in record.items():
        text = json.dumps(value, ensure_ascii=False)
        if isinstance(value, list):
            text = (
                "[\n"
                + ",\n".join(f"    {json.dumps(row, ensure_ascii=False)}" for row in value)
                + "\n  ]"
            )
        lines.append(f'  "{key}": {text}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def save(model: LCBN | Fit | GrowthModel | GrowthFit, path: FilePath) -> None:
    """Save a model as JSON. An earlier file stays whole until the new one is complete.

    Parameters
    ----------
    model
        A model, or a fit for its model. No student's data is written.
    path
        The file to write.

    Raises
    ------
    InputError
        If the file cannot be written, or a label cannot be held in JSON.

    Examples
    --------
    >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
    >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
    >>> lg.save(model, "model.json")
    """
    over_time = isinstance(model, GrowthModel | GrowthFit)
    write_files({path: model_text(as_growth_model(model) if over_time else as_model(model))})


def _numbers(values: list[Any]) -> Floats:
    if not all(type(value) in (int, float) and isfinite(value) for value in values):
        raise ValueError("a value is not a number")
    return np.array(values, dtype=float)


def _ability(record: dict[str, Any]) -> Ability | None:
    if (entry := record["ability"]) is None:
        return None
    if type(entry["nodes"]) is not int or not 2 <= entry["nodes"] <= MOST_NODES:
        raise ValueError(f"its ability must have 2 to {MOST_NODES} nodes")
    skills = _numbers([skill["slope"] for skill in record["skills"]])
    if entry["acts on"] != "answers":
        return Ability(skills, None, entry["nodes"])
    return Ability(skills, _numbers([item["slope"] for item in record["items"]]), entry["nodes"])


def _migrated(record: dict[str, Any]) -> dict[str, Any]:
    """A record of any released version in the present one."""
    if record.get("version") == 1:
        record = record | {"version": 2, "ability": None}
    if record.get("version") == 2:  # Version 3 only adds the leaky structure.
        record = record | {"version": 3}
    return record


def _parameters(record: dict[str, Any]) -> Parameters:
    skills = record["skills"]
    items = record["items"]
    labels = label_index(
        (_decode(skill["name"]) for skill in skills), _decode(record["axes"]["skills"])
    )
    check_unique(labels, "Skill labels")
    needs = [{_decode(label) for label in item["skills"]} for item in items]
    index = label_index((_decode(item["name"]) for item in items), _decode(record["axes"]["items"]))
    position = {label: k for k, label in enumerate(labels)}
    marks = np.zeros((len(items), len(labels)), dtype=np.int8)
    for j, needed in enumerate(needs):
        marks[j, [position[label] for label in needed if label in position]] = 1
    table = pd.DataFrame(marks, index, labels)
    g = nx.DiGraph()
    for skill, label in zip(skills, labels, strict=True):
        parents = list(map(_decode, skill["parents"]))
        g.add_edges_from((parent, label) for parent in parents)
        if "rule" in skill:
            gate, slots = parse_rule(skill["rule"])
            set_rule(g, label, Rule(gate, tuple(parents[int(slot[1:]) - 1] for slot in slots)))
    q = check_q(table, unmeasured_ok=True)
    dag = Dag.from_graph(g, list(q.columns))
    structure = structure_family(record["structure"])(dag)
    if isinstance(structure, Network):
        shares = structure.join([_numbers(skill["values"]) for skill in skills])
    else:
        shares = _numbers([entry["value"] for entry in record["proportions"]])
    values = _numbers([value for item in items for value in item["values"]])
    anchors = {
        label: Anchor(_numbers(item["values"]), item.get("slope", 0.0))
        for label, item in zip(q.index, items, strict=True)
        if item.get("fixed")
    }
    shared = bool(record.get("shared errors"))
    measurement = Measurement(q, [item["measurement"] for item in items], shared, anchors)
    return Parameters(structure, shares, measurement, values, _ability(record))


def _key(params: Parameters, record: dict[str, Any]) -> dict[Label, str]:
    pairs = zip(params.measurement.items, record["items"], strict=True)
    key = {label: item["key"] for label, item in pairs if "key" in item}
    if not all(isinstance(right, str) and right for right in key.values()):
        raise ValueError("an item's key is not text")
    return key


def _credit(params: Parameters, record: dict[str, Any]) -> Credit | None:
    if "partial credit" not in record and "points" not in record:
        return None
    if (rule := check_rule(record["partial credit"])) is None:
        raise ValueError("its points have no rule")
    items = [_decode(entry["item"]) for entry in record["points"]]
    maxima = _numbers([entry["maximum"] for entry in record["points"]])
    if not (maxima > 0).all():
        raise ValueError("an item's maximum is not above 0")
    credit = Credit(rule, dict(zip(items, maxima.tolist(), strict=True)))
    if tuple(part for steps in credit.parts.values() for part in steps) != params.measurement.items:
        raise ValueError("its points do not fit its items")
    return credit


def _check(model: LCBN, record: dict[str, Any]) -> None:
    """Refuse a record that the model would not write back, or whose values are out of range."""
    params = parameters_of(model)
    structure = params.structure
    measurement = params.measurement
    shares = params.structure_values
    if len(shares) != len(structure.names()) or len(params.item_values) != measurement.offsets[-1]:
        raise ValueError("values are missing or left over")
    for key, expected in _record(model).items():
        if expected != record[key]:
            raise ValueError(f"its {key} do not fit the rest")
    if measurement.shared and (
        measurement.anchors
        or not {"dina", "dino"}.issuperset(measurement.kinds)
        or (measurement.with_ties(params.item_values) != params.item_values).any()
    ):
        raise ValueError("its items do not share one guess and one slip")
    probs = np.concatenate([shares, params.item_values[measurement.direct]])
    if probs.min() < 0 or probs.max() > 1:
        raise ValueError("a probability lies outside 0 to 1")
    if not structure.by_skill and abs(shares.sum() - 1) > 1e-9:
        raise ValueError("the proportions do not add up to 1")
    if structure.room(shares).min() < -1e-9:
        raise ValueError("a skill's weights add up to more than 1")
    if params.ability and not structure.gated:
        raise ValueError("its structure cannot have an ability")
    if params.ability and np.abs(params.ability.slopes).max() > STEEPEST_SLOPE:
        raise ValueError("a slope is too steep")
    for rule, estimates in zip(
        measurement.item_models, measurement.split(params.item_values), strict=True
    ):
        if isinstance(rule, MainEffectsModel):
            ends = rule.link.inverse(np.array([estimates[0], estimates.sum()]))
            if np.abs(estimates).max() > 1e6 or ends.min() < -1e-9 or ends.max() > 1 + 1e-9:
                raise ValueError("an item's effects give a probability outside 0 to 1")


def load(path: FilePath) -> Any:
    """Open a model file written by `save` or by a command, in this release or an earlier one.

    The result is an `LCBN`, or a `GrowthModel` if the file holds one.

    Parameters
    ----------
    path
        The file to read.

    Returns
    -------
    LCBN
        The model.

    Raises
    ------
    InputError
        If the file is missing or damaged, is no model file, or comes from a newer release.

    Examples
    --------
    >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
    >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
    >>> lg.save(model, "model.json")
    >>> lg.load("model.json")
    <LCBN conjunctive, dina: 2 skills, 1 edges, 2 items>
    """
    data = read_bytes(path)
    try:
        record = json.loads(data)
    except (ValueError, RecursionError) as error:
        ours = any(name.encode() in data[:200] for name in (FORMAT, GROWTH_FORMAT))
        what = "a damaged model file" if ours else "not a model file"
        raise InputError(f"{path} is {what}: it is not valid JSON ({error!s:.100}).") from None
    if not isinstance(record, dict) or record.get("format") not in (FORMAT, GROWTH_FORMAT):
        raise InputError(
            f"{path} is not a model file of lcbn-graph. Use one from lg.save or lcbn fit."
        )
    version = record.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this release's {VERSION}. Upgrade "
            "lcbn-graph."
        )
    try:
        record = _migrated(record)
        params = _parameters(record)
        model = LCBN(params, _key(params, record), _credit(params, record))
        _check(model, record | {"format": FORMAT})
        return model if record["format"] == FORMAT else growth_model(model, record)
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        problem = (
            f"it lacks the entry {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        )
        raise InputError(
            f"{path} is a damaged model file: {problem}. Save or fit the model again."
        ) from None


def load_one_occasion(path: FilePath) -> LCBN:
    """As `load`, for a command that has no use for a growth model."""
    if not isinstance(model := load(path), LCBN):
        raise InputError(
            f"{path} is a growth model, and this needs one from lcbn fit. To score students over "
            "several occasions, use lcbn growth --model."
        )
    return model
