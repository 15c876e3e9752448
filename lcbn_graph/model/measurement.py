"""The measurement: Q and a rule for each item.

As with structures, the parameters travel beside it as one flat array. Their layout depends on
Q alone, so the same values serve under any hierarchy. Ties do not change it: items that share a
guess and a slip each carry a copy, and an anchor carries the values that it is held at.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Floats, Ints, Label, by_label, label_order
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import MAX_MESSAGE_SKILLS, MAX_TABLE_SKILLS, check_patterns, pattern_limit
from lcbn_graph.model.item_models import (
    AUTO,
    CellModel,
    ItemModel,
    SaturatedModel,
    item_model_named,
    local_patterns,
)
from lcbn_graph.model.scale import off_bounds


def read_rules(q: pd.DataFrame, kinds: Any) -> tuple[Measurement, frozenset[Label]]:
    """The measurement that a fit begins with, and the items whose rules it is to choose."""
    by_item = dict(zip(q.index, by_label(kinds, tuple(q.index), "measurement"), strict=True))
    free = frozenset(j for j, kind in by_item.items() if str(kind).lower() == AUTO)
    return Measurement(q, ["dina" if j in free else kind for j, kind in by_item.items()]), free


class Anchor(NamedTuple):
    """An item whose parameters are known."""

    values: Floats
    slope: float = 0.0


class Measurement:
    """How items answer to patterns. `q` must have passed `check_q`.

    If `shared`, all items are DINA or DINO, with one guess and one slip. `anchors` are held fixed.
    """

    def __init__(
        self,
        q: pd.DataFrame,
        kinds: Any = "dina",
        shared: bool = False,
        anchors: Mapping[Label, Anchor] | None = None,
    ) -> None:
        self.q = q
        self.items: tuple[Label, ...] = tuple(q.index)
        self.shared = shared
        self.anchors = {j: anchors[j] for j in self.items if j in anchors} if anchors else {}
        self.attributes: tuple[Label, ...] = tuple(q.columns)
        self.needs: Bools = q.to_numpy(dtype=bool)
        self.item_models: tuple[ItemModel, ...] = tuple(
            item_model_named(kind) for kind in by_label(kinds, self.items, "measurement")
        )
        order = label_order(self.attributes)
        self.skills: tuple[Ints, ...] = tuple(order[row[order]] for row in self.needs)
        """Each item's skills, as columns of Q in the order of their labels."""
        for item, rule, skills in zip(self.items, self.item_models, self.skills, strict=True):
            if isinstance(rule, SaturatedModel) and len(skills) > MAX_TABLE_SKILLS:
                raise LimitError(
                    f"Item {item!r} needs {len(skills)} skills, and a {rule.kind} item takes at "
                    f"most {MAX_TABLE_SKILLS}. Use dina, dino, acdm, llm or rrum for it."
                )

    @property
    def kinds(self) -> list[str]:
        """The name of each item's rule."""
        return [rule.kind for rule in self.item_models]

    def with_q(self, q: pd.DataFrame, kinds: Any) -> Measurement:
        """Other rows, with the same ties."""
        return Measurement(q, kinds, self.shared, self.anchors)

    def freed(self) -> Measurement:
        """The same items without ties."""
        return Measurement(self.q, self.kinds) if self.tied.any() else self

    @cached_property
    def fixed(self) -> Bools:
        """Which items are anchors."""
        return np.array([item in self.anchors for item in self.items], dtype=bool)

    @cached_property
    def tied(self) -> Bools:
        """Which items have no values of their own to estimate."""
        return self.fixed | self.shared

    @cached_property
    def is_identity(self) -> bool:
        """Whether each skill has one item, which needs no other."""
        return bool((self.needs.sum(axis=0) == 1).all() and (self.needs.sum(axis=1) == 1).all())

    @property
    def is_tied_identity(self) -> bool:
        """Whether it is so with every item tied: the model of events, whatever the labels."""
        return self.is_identity and bool(self.tied.all())

    @cached_property
    def are_records(self) -> bool:
        """Whether each item is the one record of the skill of its name."""
        named = (self.skill_labels(j) == [item] for j, item in enumerate(self.items))
        return self.is_identity and all(named)

    @property
    def of_events(self) -> bool:
        """Whether they are, with error rates that are shared or known."""
        return self.is_tied_identity and self.are_records

    @cached_property
    def rests_on_ties(self) -> bool:
        """Whether some skill has a single item, which only a tie can make a measure of it."""
        return bool(self.needs[self.tied][:, self.needs.sum(axis=0) == 1].any())

    @cached_property
    def _anchored(self) -> Floats:
        return np.concatenate([anchor.values for anchor in self.anchors.values()])

    def pooled(self, counts: Floats) -> Floats:
        """Counts by value. Values that are one parameter each get the total of them all."""
        if not self.shared:
            return counts
        return np.tile(counts.reshape(-1, 2).sum(axis=0), len(self.items))

    def with_ties(self, values: Floats) -> Floats:
        """The nearest values that keep the ties."""
        if self.shared and (values != np.tile(values[:2], len(self.items))).any():
            return self.pooled(values) / len(self.items)
        if self.anchors:
            values = values.copy()
            values[self.fixed[self.owner]] = self._anchored
        return values

    def with_fixed_slopes(self, slopes: Floats) -> Floats:
        """Items' slopes of ability, with the anchors' in their places."""
        slopes = slopes.copy()
        slopes[self.fixed] = [anchor.slope for anchor in self.anchors.values()]
        return slopes

    def in_words(self) -> str:
        """The rules, such as "DINA/G-DINA"."""
        return "/".join(sorted(set(self.kinds))).upper().replace("GDINA", "G-DINA")

    @cached_property
    def offsets(self) -> Ints:
        """Where each item's values begin, and where the last end."""
        sizes = (
            rule.size(len(skills))
            for rule, skills in zip(self.item_models, self.skills, strict=True)
        )
        return np.cumsum([0, *sizes])

    @cached_property
    def owner(self) -> Ints:
        """The item of each value."""
        return np.arange(len(self.items)).repeat(np.diff(self.offsets))

    @cached_property
    def direct(self) -> Bools:
        """Which values are probabilities of a right answer, rather than effects."""
        return np.array([isinstance(rule, CellModel) for rule in self.item_models])[self.owner]

    @cached_property
    def _tallies(self) -> tuple[Floats, Floats]:
        """Each item's cell is ``weights @ pattern / unit``, rounded down."""
        weights = np.zeros(self.needs.shape)
        units = np.ones((len(self.items), 1))
        for j, (rule, skills) in enumerate(zip(self.item_models, self.skills, strict=True)):
            if isinstance(rule, CellModel):
                weights[j, skills], units[j] = rule.tally(len(skills))
        return weights, units

    def cells(self, patterns: Bools) -> Ints:
        """Items by patterns: the position of the value that is the probability, where `direct`."""
        weights, units = self._tallies
        cells = ((weights @ patterns.T + 0.5) / units).astype(np.intp) + self.offsets[:-1, None]
        return np.minimum(cells, self.offsets[1:, None] - 1)

    def split(self, values: Floats) -> list[Floats]:
        """The values of each item."""
        return np.split(values, self.offsets[1:-1])

    def skill_labels(self, j: int) -> list[Label]:
        """The labels of item `j`'s skills, in local order."""
        return [self.attributes[k] for k in self.skills[j]]

    def names(self) -> list[tuple[str, Label]]:
        """Name each value, as (parameter, item)."""
        return [
            (name, item)
            for j, item in enumerate(self.items)
            for name in self.item_models[j].names(self.skill_labels(j))
        ]

    def from_extremes(self, low: Floats | float, high: Floats | float) -> Floats:
        """Values that rise by equal effects from `low`, with no skill, to `high`, with all."""
        lows = np.broadcast_to(low, len(self.items))
        highs = np.broadcast_to(high, len(self.items))
        by_item = zip(self.item_models, lows, highs, self.skills, strict=True)
        return np.concatenate(
            [rule.from_extremes(a, b, len(skills)) for rule, a, b, skills in by_item]
        )

    def probabilities(self, values: Floats, patterns: Bools) -> Floats:
        """Items by patterns: the probability of a right answer."""
        check_patterns(len(patterns), pattern_limit(len(self.items)))
        by_item = zip(self.item_models, self.split(values), self.skills, strict=True)
        return np.array(
            [rule.probabilities(item_values, patterns[:, at]) for rule, item_values, at in by_item]
        )

    def gradient(self, values: Floats, patterns: Bools) -> Floats:
        """Values by patterns: the derivative of the probability of the value's own item."""
        check_patterns(len(patterns), pattern_limit(len(values)))
        by_item = zip(self.item_models, self.split(values), self.skills, strict=True)
        return np.vstack(
            [rule.gradient(item_values, patterns[:, at]) for rule, item_values, at in by_item]
        )

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """Each item's probability of a right answer with none of its skills, and with all."""
        ends = np.repeat([[False], [True]], len(self.attributes), axis=1)
        low, high = self.probabilities(values, ends).T
        return low, high

    @cached_property
    def has_a_choice(self) -> Bools:
        """The items on which rules differ, and whose local patterns are few enough to count."""
        widths = self.needs.sum(axis=1)
        return (widths > 1) & (widths <= MAX_MESSAGE_SKILLS)

    def with_rule(self, values: Floats, kind: str, items: Bools) -> tuple[Measurement, Floats]:
        """The measurement with this rule for `items`, and values as near to these as are quickly
        had. A saturated rule keeps every probability, and is the only one that an anchor takes.
        Items under several rules share nothing."""
        saturated = isinstance(item_model_named(kind), SaturatedModel)
        items = items & (saturated | ~self.fixed)
        kinds = np.where(items, kind, self.kinds).tolist()
        by_item = self.split(values)
        for j in np.flatnonzero(items):
            n_skills = len(self.skills[j])
            probs = self.item_models[j].probabilities(by_item[j], local_patterns(n_skills))
            low, high = off_bounds(probs[[0, -1]])
            rule = item_model_named(kind)
            by_item[j] = probs if saturated else rule.from_extremes(low, high, n_skills)
        anchors = {
            self.items[j]: self.anchors[self.items[j]]._replace(values=by_item[j])
            for j in np.flatnonzero(self.fixed)
        }
        shared = self.shared and not items.any()
        return Measurement(self.q, kinds, shared, anchors), np.concatenate(by_item)

    def is_noisy(self, values: Floats) -> bool:
        """Whether it is plain that no answer is ever certain, so that none is impossible."""
        return bool(self.direct.all() and values.min() > 0 and values.max() < 1)

    def take(self, values: Floats, items: Ints, attributes: Ints) -> tuple[Measurement, Floats]:
        """Return the same measurement with its items and attributes in another order."""
        by_item = self.split(values)
        other = self.with_q(
            self.q.iloc[items, attributes], [self.item_models[j].kind for j in items]
        )
        return other, np.concatenate([by_item[j] for j in items])
