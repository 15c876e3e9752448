"""The types of the public arguments, and the checks of the plain ones."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Literal, Protocol, TypeAlias

import networkx as nx
import numpy as np

from lcbn_graph.errors import InputError


class Array(Protocol):
    """An array, table or series of NumPy, SciPy, pandas, Polars, PyArrow or xarray."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class LazyFrame(Protocol):
    """A table that is computed on request, as of Polars."""

    def collect(self) -> Any: ...


Table: TypeAlias = Array | LazyFrame | Sequence[Sequence[float]]
"""Rows by columns. A table with labels is matched by label, and any other by position."""

Numbers: TypeAlias = Array | Mapping[Any, float] | Sequence[float]
"""One number for each student, item or skill, by label or by position."""

Responses: TypeAlias = Table | Mapping[Any, float]
"""Students by items, or one student's answers by item."""

Relations: TypeAlias = nx.DiGraph | Array | Iterable[tuple[Hashable, Hashable]]
Booklets: TypeAlias = Table | Mapping[Any, Iterable[Hashable]] | Iterable[Iterable[Hashable]]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

MeasurementName: TypeAlias = Literal["dina", "dino", "acdm", "llm", "rrum", "gdina", "lcdm"]
SATURATED = ("gdina", "lcdm")
"""Two names of the model with a free probability for each state of an item's skills."""
Measurements: TypeAlias = (
    MeasurementName | Mapping[Any, MeasurementName] | Sequence[MeasurementName] | Array
)
FittedRule: TypeAlias = MeasurementName | Literal["auto"]
FittedRules: TypeAlias = FittedRule | Mapping[Any, FittedRule] | Sequence[FittedRule] | Array
StructureName: TypeAlias = Literal[
    "conjunctive", "routes", "leaky", "unstructured", "bayesnet", "disjunctive", "additive"
]
MethodName: TypeAlias = Literal["search", "two-step"]
ItemsName: TypeAlias = Literal["free", "shared"]
SelectionName: TypeAlias = Literal["refit", "ebic"]
AbilityName: TypeAlias = Literal["auto", "none", "skills", "answers"]
PriorName: TypeAlias = Literal["auto", "none"]
EngineName: TypeAlias = Literal["auto", "table", "messages"]
PartialCredit: TypeAlias = Literal["full", "steps"] | float | None

Values: TypeAlias = float | Numbers
"""One number for all, or one for each."""

States: TypeAlias = Responses | Sequence[float]
"""One student's skills or answers, by label."""

StudentValues: TypeAlias = Array | LazyFrame | Mapping[Any, Any] | Sequence[Any]
"""One column about the students, or several, by label or by position."""

Tiers: TypeAlias = Iterable[Iterable[Hashable]] | Mapping[Any, Any] | Array


SEED_RANGE = 2**32
"""A seed that is drawn lies below this, so that every library takes it."""


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_seed(seed: Any) -> int:
    """Return a whole number as it is. Draw one from a generator, or for None from the system."""
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(SEED_RANGE, dtype=np.int64))
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(SEED_RANGE))
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(
            f"seed must be a whole number of at least 0, a NumPy generator or None, not {seed!r}."
        )
    return int(seed)


def check_jobs(n_jobs: Any) -> int:
    """Return a number of workers as joblib takes it. None is 1, or what joblib is set to use."""
    if n_jobs is None:
        from joblib import effective_n_jobs

        return int(effective_n_jobs(None))
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    return int(n_jobs)


def reusable(value: Any) -> Any:
    """Turn each iterator, which can be read only once, into a list. Leave all else as it is."""
    if isinstance(value, Iterator):
        return [reusable(part) for part in value]
    if isinstance(value, list | tuple):
        parts = [reusable(part) for part in value]
        if any(new is not old for new, old in zip(parts, value, strict=True)):
            return parts
    return value


def check_level(level: float, name: str = "level") -> None:
    """Refuse a level that is not a proper probability."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {level!r}.")


def check_choice(value: Any, choices: tuple[str, ...], name: str) -> str:
    """Refuse anything but one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from {', '.join(choices)}.")
    return value
