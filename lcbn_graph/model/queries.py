"""Questions about one student, given some skills and some answers."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING, nothing_known
from lcbn_graph.data.labels import Bools, Floats, Label, label_index, listing, plain
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.limits import MAX_TABLE_SKILLS
from lcbn_graph.model.inference.message_engine import MessageEngine
from lcbn_graph.model.inference.table import PatternTable
from lcbn_graph.model.item_models import AndOrModel, local_patterns
from lcbn_graph.model.parameters import Engine, Parameters
from lcbn_graph.model.scale import TINY


def read_states(evidence: Any, labels: Sequence[Label], what: str, noun: str) -> Codes:
    """Turn a mapping from labels to 0 or 1 into one row of codes. NaN or None says nothing."""
    states = np.full((1, len(labels)), MISSING, dtype=np.int8)
    if evidence is None:
        return states
    if isinstance(evidence, list | tuple | np.ndarray) and np.shape(evidence) == (len(labels),):
        evidence = dict(zip(labels, evidence, strict=True))
    if not isinstance(evidence, Mapping | pd.Series):
        raise InputError(f"{what} must map {noun}s to 0 or 1, as {{{labels[0]!r}: 1}}.")
    position = {label: i for i, label in enumerate(labels)}
    for label, value in evidence.items():
        if label not in position:
            raise InputError(
                f"{what} names {label!r}, which the model lacks. Its {noun}s are {listing(labels)}."
            )
        if not np.ndim(value) and pd.isna(value):
            continue
        if np.ndim(value) or value not in (0, 1):
            raise InputError(f"{what} gives {plain(value)!r} for {label!r}. Use 0 or 1.")
        if states[0, position[label]] == 1 - value:
            raise InputError(f"{what} gives both 0 and 1 for {label!r}. Keep one.")
        states[0, position[label]] = value
    return states


def read_event(event: Any, params: Parameters) -> tuple[Codes, Codes]:
    """Split an event into one row of states of the skills and one of the items."""
    skills = params.measurement.attributes
    items = params.measurement.items
    answers = None
    if isinstance(event, Mapping | pd.Series):
        named = set(items) - set(skills)
        answers = pd.Series(*_entries(event, named, True), dtype=object)
        event = pd.Series(*_entries(event, named, False), dtype=object)
    return (
        read_states(event, skills, "The event", "skill"),
        read_states(answers, items, "The event", "item"),
    )


def _entries(evidence: Any, labels: set[Label], among: bool) -> tuple[list[Any], pd.Index]:
    kept = [(label, value) for label, value in evidence.items() if (label in labels) == among]
    return [value for _, value in kept], label_index(label for label, _ in kept)


def _merged(evidence: Codes, events: Codes) -> tuple[Codes, Bools]:
    """Each event joined to the evidence, and whether it contradicts it."""
    stated = evidence != MISSING
    clash = (stated & (events != MISSING) & (events != evidence)).any(axis=1)
    return np.where(stated, evidence, events), clash


def _entropy(p: Floats) -> Floats:
    """Of a binary outcome, in bits."""
    both = np.clip([p, 1 - p], TINY, 1)
    return -(both * np.log2(both)).sum(axis=0)


def _information(shares: Floats, probs: Floats) -> float:
    """The mutual information between groups of these `shares` and an outcome of these `probs`."""
    return max(float(_entropy(shares @ probs) - shares @ _entropy(probs)), 0.0)


class Student:
    """One student's evidence, checked to be possible.

    `known` is (1, n_skills) and `codes` is (1, n_items). None says nothing.
    """

    def __init__(
        self, params: Parameters, known: Codes | None = None, codes: Codes | None = None
    ) -> None:
        self.params = params
        self.dag = params.structure.dag
        self.known = nothing_known(1, len(self.dag)) if known is None else known
        self.codes = nothing_known(1, len(params.measurement.items)) if codes is None else codes
        self.engine = params.engine(self.codes)
        self.log_evidence = self.engine.log_evidence(self.codes, self.known)[0]
        if np.isinf(self.log_evidence):
            raise InputError(f"The evidence is impossible under this model: {self._conflict()}.")

    def _conflict(self) -> str:
        """Drop each fact that the contradiction can do without, and name the rest."""
        codes = self.codes.copy()
        known = self.known.copy()
        facts = []
        for states, labels in ((codes, self.params.measurement.items), (known, self.dag.labels)):
            for i in np.flatnonzero(states[0] != MISSING):
                value = states[0, i]
                states[0, i] = MISSING
                if np.isfinite(self.engine.log_evidence(codes, known)[0]):
                    states[0, i] = value
                    facts.append(
                        f"{'item' if states is codes else 'skill'} {labels[i]!r} = {value}"
                    )
        text = " together with ".join(facts) + " has probability 0"
        broken = np.argwhere(
            self.params.structure.admitting.needed & np.outer(known[0] == 0, known[0] == 1)
        )
        if len(broken):
            a, b = (self.dag.labels[k] for k in broken[0])
            text += f", since {a!r} is a prerequisite of {b!r}"
        return text

    def probs(self, events: Codes, answers: Codes | None = None) -> Floats:
        """The probability of each row of skill states, together with any row of `answers`."""
        known, clash = _merged(self.known, events)
        codes = self.codes
        engine = self.engine
        if answers is not None and (answers != MISSING).any():
            codes, answered_otherwise = _merged(self.codes, answers)
            clash = clash | answered_otherwise
            engine = self.params.engine(codes)
        logs = engine.log_evidence(np.broadcast_to(codes, (len(events), codes.shape[1])), known)
        return np.where(clash, 0, np.minimum(np.exp(logs - self.log_evidence), 1))

    def mastery(self) -> Floats:
        """By skill, the probability of mastery."""
        marginals = self.engine.marginals(self.codes, self.known)[0]
        return np.where(self.known[0] == MISSING, marginals, self.known[0])

    def best(self) -> Bools:
        """The most likely pattern."""
        return self.engine.best(self.codes, self.known)[0]

    def readiness(self) -> Floats:
        """By skill, the probability that it is not mastered though its parents allow it."""
        structure = self.params.structure
        if not structure.waits:
            raise InputError(
                "In an ordinary Bayesian network no skill waits for another, so being ready to "
                "learn has no meaning. Use query for the skills that are not mastered."
            )
        return at_gates(self.params, self.engine, self.codes, self.known)[:, 0, 0]

    def information(self, items: Bools) -> dict[int, float]:
        """The mutual information, in bits, between each of these items and the student's pattern.

        Where ability acts on answers and the patterns are many, it is that with the item's cell.
        """
        engine = None if self.params.is_listed else self.params.engine(self.codes, items)
        if isinstance(engine, MessageEngine):
            cells = engine.item_cells(self.codes, self.known, items)
            return {j: _information(shares, probs) for j, shares, probs in cells}
        return {j: self._information(j) for j in np.flatnonzero(items).tolist()}

    def _information(self, j: int) -> float:
        if self.params.item_slopes is not None:
            table = self.params.table
            shares = table.by_pattern(self._posterior)
            right = table.by_pattern(self._posterior * table.theta[j])
            return _information(shares, right / np.maximum(shares, TINY))
        measurement = self.params.measurement
        rule = measurement.item_models[j]
        skills = measurement.skills[j]
        item_values = self.params.item_values[measurement.offsets[j] : measurement.offsets[j + 1]]
        if isinstance(rule, AndOrModel):
            local = np.repeat([[rule.needs_all], [not rule.needs_all]], len(skills), axis=1)
        elif len(skills) <= MAX_TABLE_SKILLS:
            local = local_patterns(len(skills))
        else:
            raise LimitError(
                f"Item {measurement.items[j]!r} adds up {len(skills)} skills, and information "
                f"gain takes at most {MAX_TABLE_SKILLS}. Leave it out of the items to choose from."
            )
        events = np.full((len(local) - 1, len(self.dag)), MISSING, dtype=np.int8)
        events[:, skills] = local[:-1]
        shares = self.probs(events)
        shares = np.append(shares, max(1 - shares.sum(), 0))
        return _information(shares, rule.probabilities(item_values, local))

    @cached_property
    def _posterior(self) -> Floats:
        ((_, posterior, _),) = self.params.table.posteriors(self.codes, self.known)
        return posterior[0]


def at_gates(
    params: Parameters, engine: Engine, codes: Codes | SparseCodes, known: Codes
) -> Floats:
    """(n_skills, 2, n_students): the probability of holding the prerequisites of some route and
    lacking the skill, and of holding them and the skill."""
    structure = params.structure
    if isinstance(engine, MessageEngine):
        return engine.at_gates(codes, known)
    if isinstance(engine, PatternTable):
        patterns = structure.patterns
        cells = structure.open_gates()[..., None] & np.stack([~patterns, patterns], axis=2)
        marks = cells.reshape(len(cells), -1).astype(float)
        by_chunk = [engine.by_pattern(p) @ marks for _, p, _ in engine.posteriors(codes, known)]
        return np.vstack(by_chunk).T.reshape(len(structure.dag), 2, -1)
    skills, events = structure.ways_in()
    found = np.zeros((len(structure.dag), 2, len(known)))
    log_evidence = engine.log_evidence(codes, known)
    for k, event in zip(skills, events, strict=True):
        for state in (0, 1):
            event[k] = state
            merged, clash = _merged(known, event[None])
            found[k, state] += ~clash * np.exp(engine.log_evidence(codes, merged) - log_evidence)
    return np.minimum(found, 1)
