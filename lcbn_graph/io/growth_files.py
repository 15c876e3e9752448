"""What the file of a growth model holds beyond its first occasion, which is an ordinary model."""

import datetime
from math import isfinite
from typing import Any, get_args

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Floats, Label
from lcbn_graph.errors import InputError
from lcbn_graph.growth.model import GrowthModel, Transitions, transitions_of
from lcbn_graph.growth.occasions import check_occasions
from lcbn_graph.growth.process import FreeProcess, process_family
from lcbn_graph.growth.size import check_growth_size
from lcbn_graph.growth.specify import ROW_SUM_TOLERANCE, pattern_order
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.lcbn import LCBN

GROWTH_FORMAT = "lcbn-graph growth model"
"""A name of its own, so that no reader can take the file for its first occasion alone."""
_TIMES: dict[str, Any] = {
    "time": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "duration": pd.Timedelta,
    "period": lambda entry: pd.Period(*entry),
}


def _encode(occasion: Label) -> Any:
    if isinstance(occasion, str | int) or (isinstance(occasion, float) and isfinite(occasion)):
        return occasion
    if isinstance(occasion, datetime.date):
        return {"time" if isinstance(occasion, datetime.datetime) else "date": occasion.isoformat()}
    if isinstance(occasion, datetime.timedelta):
        return {"duration": pd.Timedelta(occasion).isoformat()}
    if isinstance(occasion, pd.Period):
        return {"period": [str(occasion), occasion.freqstr]}
    raise InputError(f"The occasion {occasion!r} cannot be saved. Use text, numbers or dates.")


def _decode(entry: Any) -> Label:
    if isinstance(entry, dict):
        ((kind, value),) = entry.items()
        return _TIMES[kind](value)
    return _encode(entry)


def growth_entries(model: GrowthModel) -> dict[str, Any]:
    """The entries that replace or follow those of the first occasion.

    Values are in the order of the file's skills, or of its patterns.
    """
    values, skill_order = transitions_of(model)
    if model.structure == FreeProcess.kind:
        at = pattern_order(model.first)
        changes = [{"matrix": matrix[np.ix_(at, at)].tolist()} for matrix in values[0]]
    else:
        learn, lose = values[:, 0][:, :, skill_order].tolist()
        changes = [{"learn": a, "lose": b} for a, b in zip(learn, lose, strict=True)]
    return {
        "format": GROWTH_FORMAT,
        "occasions": [_encode(occasion) for occasion in model.occasions],
        "transitions": model.transitions,
        "changes": changes,
    }


def _probabilities(record: dict[str, Any], name: str, shape: tuple[int, ...]) -> Floats:
    cells = np.array([change[name] for change in record["changes"]], dtype=object)
    if len(cells) != shape[0] or (len(cells) and cells.shape != shape):
        raise ValueError("its changes do not fit its occasions and skills")
    if not all(type(value) in (int, float) and 0 <= value <= 1 for value in cells.flat):
        raise ValueError("a change is not a probability")
    return cells.astype(float).reshape(shape)


def growth_model(first: LCBN, record: dict[str, Any]) -> GrowthModel:
    """The model of a file whose `first` occasion has been read. Damage raises a ValueError."""
    dag = parameters_of(first).structure.dag
    free = process_family(first.structure) is FreeProcess
    check_growth_size(dag, free, first.ability != "none")
    if not isinstance(record["occasions"], list):
        raise ValueError("its occasions are not a list")
    occasions = check_occasions(map(_decode, record["occasions"]))
    transitions = record["transitions"]
    if transitions not in get_args(Transitions):
        raise ValueError("its transitions are neither separate nor shared")
    count = min(len(occasions) - 1, 1) if transitions == "shared" else len(occasions) - 1
    if not free:
        values = np.array([_probabilities(record, k, (count, len(dag))) for k in ("learn", "lose")])
        return GrowthModel(first, occasions, transitions, values[:, None][..., dag.by_label])
    size = len(first.proportions)
    matrices = _probabilities(record, "matrix", (count, size, size))
    if (np.abs(matrices.sum(axis=2) - 1) > ROW_SUM_TOLERANCE).any():
        raise ValueError("a row of a matrix does not add up to 1")
    at = np.argsort(pattern_order(first))
    return GrowthModel(first, occasions, transitions, matrices[None, :, at][..., at])
