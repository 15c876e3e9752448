"""A designer's test with the values assumed for it, before and after a repair."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

import networkx as nx
import pandas as pd

from lcbn_graph.data.credit import STEPS
from lcbn_graph.data.labels import Label
from lcbn_graph.data.points import credit_options
from lcbn_graph.data.steps import has_steps
from lcbn_graph.model.lcbn import LCBN


@dataclass(frozen=True, eq=False)
class Draft:
    """Its `q` is as the designer wrote it."""

    q: pd.DataFrame
    g: nx.DiGraph
    measurement: Any
    booklets: Mapping[Label, list[Label]] | None
    scoring: dict[str, Any]
    """`partial_credit` and `points`."""
    values: dict[str, Any]
    """The other arguments of `LCBN.build`."""

    @property
    def stepped(self) -> bool:
        return has_steps(self.q.index) or self.scoring["partial_credit"] == STEPS

    @property
    def design(self) -> dict[str, Any]:
        """The arguments that `check`, `repair` and `sample_size_study` share."""
        parts = {"q": self.q, "g": self.g, "measurement": self.measurement}
        return parts | {"booklets": self.booklets} | self.scoring

    def model(self, **values: Any) -> LCBN:
        """With any other `values` than its own."""
        values = self.values | values | self.scoring
        return LCBN.build(self.g, self.q, measurement=self.measurement, **values)

    def rows(self) -> pd.DataFrame:
        """Q with a row for each step, so that it means the same without the scoring."""
        if not self.stepped:
            return self.q
        q, options = credit_options(self.q, **self.scoring)
        assert options
        rows, credit = options.for_design(q)
        return rows if credit.steps(list(rows.index)) else q

    def rewritten(self, rows: pd.DataFrame) -> Draft:
        """With these rows in the place of its own."""
        q = self.q.copy()
        q.loc[rows.index] = rows[q.columns].to_numpy()
        return replace(self, q=q)

    def extended(self, rows: pd.DataFrame) -> Draft:
        """With these DINA items in every booklet, each of the median slip and guess."""
        if rows.empty:
            return self

        def more(by_item: Any, usual: Any = None) -> Any:
            if not isinstance(by_item, dict):
                return by_item
            return by_item | dict.fromkeys(rows.index, usual or median(by_item.values()))

        booklets = self.booklets and {
            name: [*items, *rows.index] for name, items in self.booklets.items()
        }
        return Draft(
            pd.concat([self.rows(), rows]),
            self.g,
            more(self.measurement, "dina"),
            booklets,
            dict.fromkeys(self.scoring),
            {name: more(value) for name, value in self.values.items()},
        )
