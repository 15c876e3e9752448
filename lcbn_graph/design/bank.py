"""A model's items as users count them: one with several steps is a single item."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, Label, label_order, listing
from lcbn_graph.errors import InputError
from lcbn_graph.model.core import credit_of, key_of, parameters_of
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.parameters import Parameters


def score_probabilities(passes: Floats) -> Floats:
    """From the probability of passing each step if it is tried, that of each score from 0 up."""
    reached = np.concatenate([np.ones_like(passes[:1]), passes.cumprod(axis=0)])
    return np.concatenate([reached[:-1] * (1 - passes), reached[-1:]])


@dataclass(frozen=True, eq=False)
class Bank:
    """Items and skills are in the order of their labels, so that no result depends on Q's."""

    model: LCBN

    @cached_property
    def params(self) -> Parameters:
        return parameters_of(self.model).in_label_order()

    @cached_property
    def parts(self) -> dict[Label, list[Label]]:
        """By item, in the model's own order: its rows of Q."""
        if credit := credit_of(self.model):
            return credit.parts
        return {item: [item] for item in parameters_of(self.model).measurement.items}

    @cached_property
    def items(self) -> list[Label]:
        labels = list(self.parts)
        return [labels[j] for j in label_order(labels)]

    @cached_property
    def rows(self) -> list[Ints]:
        """By item, its steps as positions in `params`."""
        position = {row: j for j, row in enumerate(self.params.measurement.items)}
        return [np.array([position[row] for row in self.parts[item]]) for item in self.items]

    @cached_property
    def needs(self) -> Bools:
        """Items by skills: whether some step needs the skill."""
        return np.array([self.params.measurement.needs[rows].any(axis=0) for rows in self.rows])

    def marked(self, items: Any, what: str) -> Bools:
        """Mark the items that an argument names."""
        if isinstance(items, str) or not isinstance(items, Iterable):
            raise InputError(f"{what} must be a list of items, not {items!r}.")
        named = list(items)
        if unknown := [
            item for item in named if not isinstance(item, Hashable) or item not in self.parts
        ]:
            raise InputError(f"{what} names items that the bank lacks: {listing(unknown)}.")
        wanted = set(named)
        return np.array([item in wanted for item in self.items])

    def model_of(self, items: list[Label]) -> LCBN:
        """The model with these items alone, and its skills in their own order."""
        params = parameters_of(self.model)
        credit = credit_of(self.model)
        position = {row: j for j, row in enumerate(params.measurement.items)}
        rows = np.array([position[row] for item in items for row in self.parts[item]])
        return LCBN(
            params.take(rows, np.arange(len(params.structure.dag))),
            {item: key_of(self.model)[item] for item in items if item in key_of(self.model)},
            credit and replace(credit, maxima={item: credit.maxima[item] for item in items}),
        )
