"""The types of the arguments that public functions share."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import networkx as nx
import numpy as np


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
Measurements: TypeAlias = (
    MeasurementName | Mapping[Any, MeasurementName] | Sequence[MeasurementName] | Array
)
StructureName: TypeAlias = Literal[
    "conjunctive", "leaky", "unstructured", "bayesnet", "disjunctive", "additive"
]
MethodName: TypeAlias = Literal["search", "two-step"]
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
