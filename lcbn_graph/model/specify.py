"""From the parameters that users write to the flat values of a model."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Floats, Label, by_label, listing
from lcbn_graph.errors import InputError
from lcbn_graph.model.ability import STEEPEST_SLOPE, Ability
from lcbn_graph.model.gates import Network
from lcbn_graph.model.item_models import IDENTITY, AndOrModel, ItemModel, MainEffectsModel
from lcbn_graph.model.leaky import TYPICAL_LEAK, Leaky
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import Additive, BayesNet
from lcbn_graph.model.structure import Structure


def _number(value: Any, what: str) -> float:
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{what} is {value!r}, but must be a number.")
    return float(value)


def _probability(value: Any, what: str) -> float:
    if not 0 <= _number(value, what) <= 1:
        raise InputError(f"{what} is {float(value)!r}, but must be a probability from 0 to 1.")
    return float(value)


def read_probabilities(value: Any, labels: Sequence[Label], what: str) -> Floats:
    pairs = zip(by_label(value, labels, what), labels, strict=True)
    return np.array([_probability(entry, f"{what} of {label!r}") for entry, label in pairs])


def _by_subset(by_subset: Any, skills: Sequence[Label], what: str) -> dict[int, Any]:
    """Key a mapping by local code. Its keys are one skill, or a tuple or frozenset of skills."""
    if not isinstance(by_subset, Mapping):
        raise InputError(f"{what} must map tuples of skills to numbers, as {{(): 0.2, ...}}.")
    bits = {skill: 1 << i for i, skill in enumerate(skills)}
    coded = {}
    for key, value in by_subset.items():
        members = key if key not in bits and isinstance(key, tuple | frozenset) else [key]
        if unknown := [member for member in members if member not in bits]:
            raise InputError(f"{what} names {listing(unknown)}, not among {listing(skills)}.")
        coded[sum(bits[member] for member in set(members))] = value
    if len(coded) < len(by_subset):
        raise InputError(f"{what} gives one set of skills twice. Keep one entry for it.")
    return coded


def _table(by_subset: Any, skills: Sequence[Label], what: str) -> Floats:
    coded = _by_subset(by_subset, skills, what)
    for code in range(2 ** len(skills)):
        if code not in coded:
            subset = tuple(skill for i, skill in enumerate(skills) if code >> i & 1)
            raise InputError(f"{what} has no value for {subset!r}. Give one for each subset.")
    return np.array([_probability(coded[code], what) for code in range(len(coded))])


def _leaks(structure: Leaky, leak: Any) -> Floats:
    """One leak, or one for each edge that can have one, as a `leak_matrix`."""
    labels = structure.dag.labels
    leaks = np.zeros(structure.dag.edges.shape)
    edges = [(labels[a], labels[b]) for a, b in structure.leak_edges]
    if isinstance(leak, Mapping | pd.Series):
        between_levels = set(structure.dag.with_edges(structure.leakless).pairs())
        leak = {edge: x for edge, x in leak.items() if edge not in between_levels or x != 0}
    elif not isinstance(leak, Real):
        raise InputError("leak must be one number, or a mapping by (prerequisite, dependent).")
    for edge, value in zip(
        structure.leak_edges, read_probabilities(leak, edges, "leak"), strict=True
    ):
        leaks[edge] = value
    return leaks


def structure_values(structure: Structure, t: Any, proportions: Any, leak: Any = None) -> Floats:
    """Read `t` and any `leak`, or `proportions` for the unstructured model."""
    if leak is not None and not structure.leaky:
        raise InputError(f"The {structure.kind} structure has no leak. Use structure='leaky'.")
    if not isinstance(structure, Network):
        if t is not None:
            raise InputError("The unstructured model has no t. Give proportions instead.")
        if proportions is None:
            return structure.start()
        values = read_probabilities(
            proportions, [name for _, name in structure.names()], "proportions"
        )
        if abs(values.sum() - 1) > 1e-6:
            raise InputError(f"proportions add up to {values.sum():.6g}, but must add up to 1.")
        return values / values.sum()
    if proportions is not None:
        raise InputError("proportions belong to structure='unstructured'. Give t instead.")
    labels = structure.dag.labels
    nodes = []
    for k, entry in enumerate(by_label(0.5 if t is None else t, labels, "t")):
        parents = structure.parents_of(k)
        nodes.append(_node_values(structure, entry, parents, f"t of {labels[k]!r}"))
    if isinstance(structure, Leaky):
        leaks = TYPICAL_LEAK if leak is None else _leaks(structure, leak)
        return structure.values_from(np.concatenate(nodes), leaks)
    return structure.join(nodes)


def _node_values(structure: Network, entry: Any, parents: list[Label], what: str) -> Floats:
    if isinstance(entry, Mapping) and isinstance(structure, BayesNet):
        return _table(entry, parents, what)
    if isinstance(entry, Mapping) and isinstance(structure, Additive) and parents:
        weights = read_probabilities(entry, parents, what)
        if weights.sum() > 1 + 1e-12:
            raise InputError(f"{what} adds up to {weights.sum():.6g}, but may not exceed 1.")
        return weights
    size = structure.size(len(parents))
    parts = size if isinstance(structure, Additive) else 1
    return np.full(size, _probability(entry, what) / parts)


def check_gated(family: type[Structure]) -> None:
    """Refuse an ability for a structure that has no probability of mastery for it to act on."""
    if not family.gated:
        raise InputError(
            f"The {family.kind} structure cannot have an ability, which acts on each skill's t. "
            "Use the conjunctive, routes, leaky or disjunctive structure, or leave the ability out."
        )


def _slopes(value: Any, labels: Sequence[Label], what: str) -> Floats:
    pairs = zip(by_label(value, labels, what), labels, strict=True)
    slopes = np.array([_number(entry, f"{what} of {label!r}") for entry, label in pairs])
    if np.abs(slopes).max() > STEEPEST_SLOPE:
        raise InputError(f"{what} must lie between -{STEEPEST_SLOPE:g} and {STEEPEST_SLOPE:g}.")
    return slopes


def read_ability(
    structure: Structure, measurement: Measurement, skill_slopes: Any, item_slopes: Any
) -> Ability | None:
    """Read the slopes. Without any there is no ability."""
    if skill_slopes is None and item_slopes is None:
        return None
    check_gated(type(structure))
    return Ability(
        _slopes(0 if skill_slopes is None else skill_slopes, structure.dag.labels, "skill_slopes"),
        None if item_slopes is None else _slopes(item_slopes, measurement.items, "item_slopes"),
    ).with_enough_nodes()


def item_values(
    measurement: Measurement, slip: Any, guess: Any, effects: Any, probabilities: Any
) -> Floats:
    """Read each item from `effects` or `probabilities`, or else from `slip` and `guess`."""
    explicit = {}
    for what, values in (("effects", effects), ("probabilities", probabilities)):
        if values is not None and not isinstance(values, Mapping):
            raise InputError(f"{what} must be a mapping by item, not {type(values).__name__}.")
        for item, entry in (values or {}).items():
            if item not in measurement.items:
                raise InputError(f"{what} names {item!r}, not among {listing(measurement.items)}.")
            if item in explicit:
                raise InputError(f"Item {item!r} has both effects and probabilities. Keep one.")
            explicit[item] = (what, entry)
    lows, slips = (
        read_probabilities(_padded(values, explicit), measurement.items, what)
        for what, values in (("guess", guess), ("slip", slip))
    )
    items = []
    for j, (item, rule) in enumerate(zip(measurement.items, measurement.item_models, strict=True)):
        skills = measurement.skill_labels(j)
        if item in explicit:
            items.append(_explicit_item(rule, skills, *explicit[item], item))
        elif rule.link != IDENTITY and not (0 < lows[j] < 1 and 0 < slips[j] < 1):
            raise InputError(f"Under {rule.kind}, slip and guess of {item!r} may not be 0 or 1.")
        else:
            items.append(rule.from_extremes(lows[j], 1 - slips[j], len(skills)))
    return np.concatenate(items)


def _padded(values: Any, explicit: Mapping[Label, Any]) -> Any:
    """Items that are given in full need no slip or guess."""
    if explicit and isinstance(values, Mapping | pd.Series):
        return dict.fromkeys(explicit, 0.5) | dict(values.items())
    return values


def _explicit_item(
    rule: ItemModel, skills: list[Label], form: str, entry: Any, item: Label
) -> Floats:
    what = f"{form} of {item!r}"
    main_effects = isinstance(rule, MainEffectsModel)
    if isinstance(rule, AndOrModel) or (main_effects and form == "probabilities"):
        takes = "effects, or slip and guess" if main_effects else "slip and guess"
        raise InputError(f"Item {item!r} is a {rule.kind} item, which takes {takes}, not {form}.")
    if form == "probabilities":
        return _table(entry, skills, what)
    coded = {code: _number(value, what) for code, value in _by_subset(entry, skills, what).items()}
    if main_effects:
        if any(code.bit_count() > 1 for code in coded):
            raise InputError(f"{what} has an interaction, which {rule.kind} lacks. Use gdina.")
        values = np.array([coded.get(1 << i >> 1, 0.0) for i in range(len(skills) + 1)])
        ends = [np.minimum(values[1:], 0).sum(), np.maximum(values[1:], 0).sum()]
        probs = rule.link.inverse(values[0] + np.array(ends))
    else:
        codes = np.arange(2 ** len(skills))
        sums = np.zeros(len(codes))
        for code, value in coded.items():
            sums[codes & code == code] += value
        probs = rule.link.inverse(sums)
        values = np.clip(probs, 0, 1)
    if probs.min() < -1e-12 or probs.max() > 1 + 1e-12:
        raise InputError(
            f"{what} give probabilities from {probs.min():.4g} to {probs.max():.4g}. "
            "They must stay between 0 and 1."
        )
    return values
