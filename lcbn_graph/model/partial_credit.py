"""Queries and predictions for a model whose items give points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers
from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.credit import STEPS, Credit
from lcbn_graph.data.labels import Bools, Floats, Label, label_index, plain
from lcbn_graph.data.other_frames import one_row
from lcbn_graph.data.pairs import check_pairs
from lcbn_graph.data.points import scored_as, warn_if_scored
from lcbn_graph.data.sparse import Stored, as_dense, take_rows
from lcbn_graph.data.steps import Steps
from lcbn_graph.errors import InputError
from lcbn_graph.limits import check_predictions
from lcbn_graph.model.inference.table import PatternTable
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.queries import Student


def _score(credit: Credit, item: Label, value: Any, what: str) -> Floats:
    numeric = isinstance(value, int | float | np.number | np.bool_) and np.isfinite(value)
    if not numeric or credit.impossible(item, np.array([float(value)]))[0]:
        raise InputError(f"{what} gives {plain(value)!r} for {item!r}. Use {credit.allowed(item)}.")
    return np.array([float(value)])


def as_outcomes(evidence: Any, credit: Credit | None, skills: Any = None) -> Any:
    """One student's points as right and wrong; or, beside `skills`, those of an event.

    A step may be named too. Passed or failed, it says that the steps before it were passed.
    """
    what = "responses" if skills is None else "The event"
    evidence = one_row(evidence, what)
    if credit is None or evidence is None:
        return evidence
    if isinstance(evidence, list | tuple | np.ndarray) and skills is None:
        if np.shape(evidence) != (len(credit.maxima),):
            raise InputError(f"responses must map items to points, or hold {len(credit.maxima)}.")
        evidence = dict(zip(credit.maxima, evidence, strict=True))
    if not isinstance(evidence, Mapping | pd.Series):
        return evidence
    earlier = {
        part: rows_of_item[:s]
        for rows_of_item in credit.parts.values()
        for s, part in enumerate(rows_of_item)
    }
    facts: list[tuple[Label, Any]] = []
    scored = scored_as(evidence, credit)
    points = {}
    for label, value in evidence.items():
        if (skills is not None and label in skills) or (not np.ndim(value) and pd.isna(value)):
            facts += [] if label in credit.maxima and skills is None else [(label, value)]
        elif label in credit.maxima:
            most = credit.maxima[label]
            if scored or isinstance(value, bool | np.bool_):
                score = _score(credit, label, value := value * most, what)
            else:
                score = points[label] = _score(credit, label, value, what)
            if skills is not None and credit.rule != STEPS and value not in (0, most):
                raise InputError(
                    f"The model knows only whether {label!r} counts as right. In an event, use "
                    f"{most:g} for right and 0 for wrong."
                )
            outcomes = np.concatenate(credit.outcomes(label, score))
            facts += zip(credit.parts[label], outcomes.tolist(), strict=True)
        else:
            facts += [*((part, 1) for part in earlier.get(label, ())), (label, value)]
    warn_if_scored(points.items(), credit)
    return pd.Series([v for _, v in facts], label_index(k for k, _ in facts), dtype=object)


def score_information(student: Student, credit: Credit, allowed: Bools) -> dict[int, float]:
    """By unfinished item, the bits that its score tells of the pattern.

    By the chain rule, that is each step's information, times the probability of reaching the step.
    """
    params = student.params
    parts = list(credit.parts.values())
    position = {row: j for j, row in enumerate(params.measurement.items)}
    gains: dict[int, float] = {}
    for item in np.flatnonzero(allowed).tolist():
        rows_of_item = [position[part] for part in parts[item]]
        codes = student.codes[0].copy()
        if (codes[rows_of_item] == 0).any():
            continue
        now = student
        for j in [j for j in rows_of_item if codes[j] != 1]:
            reach = np.exp(now.log_evidence - student.log_evidence)
            bits = now.information(np.arange(len(codes)) == j)[j]
            gains[item] = gains.get(item, 0.0) + reach * bits
            codes[j] = 1
            if j != rows_of_item[-1]:
                try:
                    now = Student(params, student.known, codes[None].copy())
                except InputError:  # Nobody like this student passes the step.
                    break
    return gains


def _score_probabilities(params: Parameters, steps: Steps, stored: Stored) -> Floats:
    """Students by steps: the probability of passing the step and all before it, if tried anew."""
    engine = params.engine(stored, True)
    if isinstance(engine, PatternTable):
        through = steps.reach(engine.theta) * engine.theta
        return np.vstack([posterior @ through.T for _, posterior, _ in engine.posteriors(stored)])
    probs = engine.predictions(stored)
    codes = as_dense(stored)
    rows = np.arange(codes.shape[1])
    skills = np.arange(len(params.structure.dag))
    nothing = nothing_known(len(codes), len(skills))
    before = engine.log_evidence(codes, nothing)
    for j in steps.later:  # The new attempt is a second copy of the steps, all of them passed.
        again = rows[steps.up_to(j)]
        both = np.hstack([codes, np.ones((len(codes), len(again)), dtype=np.int8)])
        after = params.take(np.append(rows, again), skills).engine(both).log_evidence(both, nothing)
        probs[:, j] = np.minimum(np.exp(after - before), probs[:, steps.before[j]])
    return probs


def predict_scores(
    params: Parameters, credit: Credit, answers: Answers, pairs: Any
) -> pd.DataFrame:
    """`LCBN.predict` for items with steps."""
    rows = params.measurement.q.index
    steps = credit.steps(params.measurement.items)
    assert steps
    if pairs is None:
        check_predictions(len(answers.students), len(rows))
        probs = _score_probabilities(params, steps, answers.stored)
        return pd.DataFrame(probs, index=answers.students, columns=rows.copy())
    last = {item: rows_of_item[-1] for item, rows_of_item in credit.parts.items()} | {
        row: row for row in rows
    }
    table, asked, places = check_pairs(pairs, answers.students, label_index(last))
    wanted, student = np.unique(asked.students, return_inverse=True)
    check_predictions(len(wanted), len(rows))
    probs = _score_probabilities(params, steps, take_rows(answers.stored, wanted))
    column = rows.get_indexer(label_index(last.values()))[asked.items]
    return table.assign(probability=probs[student, column][places])
