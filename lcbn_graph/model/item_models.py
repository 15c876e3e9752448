"""Measurement rules: how one item's probability of a right answer follows from its skills.

A *local pattern* is a row of states of the item's own skills, in the order of their labels.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, Label, label_text, pattern_names
from lcbn_graph.errors import InputError


def local_patterns(n_skills: int) -> Bools:
    """All local patterns; row `c` has skill `i` if bit `i` of `c` is set."""
    return (np.arange(2**n_skills)[:, None] >> np.arange(n_skills) & 1).astype(bool)


def local_code(local: Bools) -> Ints:
    """The row of `local_patterns` that each local pattern is."""
    return local @ (1 << np.arange(local.shape[1], dtype=np.intp))


@dataclass(frozen=True)
class Link:
    """The scale on which an item's effects add up."""

    name: str
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    """The derivative of `inverse`, as a function of the probability."""


def _same(x: Floats) -> Floats:
    return x


def _logit(p: Floats) -> Floats:
    return np.log(p) - np.log1p(-p)


def _expit(x: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -x))


def _exp(x: Floats) -> Floats:
    return np.exp(np.minimum(x, 50))


def _variance(p: Floats) -> Floats:
    return p * (1 - p)


IDENTITY = Link("identity", _same, _same, np.ones_like)
LOGIT = Link("logit", _logit, _expit, _variance)
LOG = Link("log", np.log, _exp, _same)


@dataclass(frozen=True)
class ItemModel(ABC):
    """A measurement model for one item. EM fits two kinds: `CellModel` and `MainEffectsModel`."""

    kind: str
    link: Link = IDENTITY

    @abstractmethod
    def size(self, n_skills: int) -> int:
        """How many values an item has."""

    @abstractmethod
    def names(self, skills: Sequence[Label]) -> list[str]:
        """Name each value."""

    @abstractmethod
    def from_extremes(self, low: float, high: float, n_skills: int) -> Floats:
        """Values that rise by equal effects from `low`, with no skill, to `high`, with all."""

    @abstractmethod
    def probabilities(self, values: Floats, local: Bools) -> Floats:
        """P(right answer) at each local pattern, for an item with values `values`."""

    @abstractmethod
    def gradient(self, values: Floats, local: Bools) -> Floats:
        """Values by local patterns: the derivative of `probabilities`."""


class CellModel(ItemModel):
    """A rule that sorts local patterns into cells. Its values are the cells' probabilities."""

    @abstractmethod
    def tally(self, n_skills: int) -> tuple[Ints, int]:
        """A weight per skill and a unit: a pattern's cell is its whole units of weight.

        A tally past the last cell falls in the last cell.
        """

    def cell(self, local: Bools) -> Ints:
        """The cell of each local pattern."""
        weights, unit = self.tally(local.shape[1])
        return np.minimum(local @ weights // unit, self.size(local.shape[1]) - 1)

    def steps(self, used: Ints, n_skills: int) -> tuple[Ints, Ints]:
        """Pairs of the `used` cells in which the second has more skills. By default a chain."""
        return used[:-1], used[1:]

    def probabilities(self, values: Floats, local: Bools) -> Floats:
        return values[self.cell(local)]

    def gradient(self, values: Floats, local: Bools) -> Floats:
        return (np.arange(len(values))[:, None] == self.cell(local)).astype(float)


@dataclass(frozen=True)
class AndOrModel(CellModel):
    """DINA and DINO: the values are guess and 1 − slip."""

    needs_all: bool = True

    def size(self, n_skills: int) -> int:
        return 2

    def names(self, skills: Sequence[Label]) -> list[str]:
        return ["guess", "slip"]

    def from_extremes(self, low: float, high: float, n_skills: int) -> Floats:
        return np.array([low, high])

    def tally(self, n_skills: int) -> tuple[Ints, int]:
        return np.ones(n_skills, dtype=np.intp), n_skills if self.needs_all else 1


class SaturatedModel(CellModel):
    """G-DINA and LCDM: a probability for each local pattern. They differ in their link alone."""

    def size(self, n_skills: int) -> int:
        return 2**n_skills

    def names(self, skills: Sequence[Label]) -> list[str]:
        return [f"p{name}" for name in pattern_names(local_patterns(len(skills)), skills)]

    def from_extremes(self, low: float, high: float, n_skills: int) -> Floats:
        effects = 2.0 ** local_patterns(n_skills).sum(axis=1) - 1
        start, end = self.link.forward(np.array([low, high]))
        return self.link.inverse(start + (end - start) * effects / effects[-1])

    def tally(self, n_skills: int) -> tuple[Ints, int]:
        return 1 << np.arange(n_skills, dtype=np.intp), 1

    def steps(self, used: Ints, n_skills: int) -> tuple[Ints, Ints]:
        lower = used.repeat(n_skills)
        upper = lower | np.tile(1 << np.arange(n_skills), len(used))
        keep = (upper != lower) & np.isin(upper, used)
        return lower[keep], upper[keep]


class MainEffectsModel(ItemModel):
    """ACDM, LLM and R-RUM: an intercept and one effect per skill, on the link's scale."""

    def size(self, n_skills: int) -> int:
        return n_skills + 1

    def names(self, skills: Sequence[Label]) -> list[str]:
        return ["intercept", *(f"effect of {label_text(skill)}" for skill in skills)]

    def from_extremes(self, low: float, high: float, n_skills: int) -> Floats:
        start, end = self.link.forward(np.array([low, high]))
        return np.array([start, *[(end - start) / n_skills] * n_skills])

    def probabilities(self, values: Floats, local: Bools) -> Floats:
        # Only rounding, or a local pattern that the hierarchy forbids, can leave the range.
        return np.clip(self.link.inverse(values[0] + local @ values[1:]), 0, 1)

    def gradient(self, values: Floats, local: Bools) -> Floats:
        slope = self.link.slope(self.probabilities(values, local))
        return np.vstack([slope, local.T * slope])


ITEM_MODELS: dict[str, ItemModel] = {
    rule.kind: rule
    for rule in (
        AndOrModel("dina"),
        AndOrModel("dino", needs_all=False),
        MainEffectsModel("acdm"),
        MainEffectsModel("llm", LOGIT),
        MainEffectsModel("rrum", LOG),
        SaturatedModel("gdina"),
        SaturatedModel("lcdm", LOGIT),
    )
}


AUTO = "auto"
"""No rule, but the request to choose one."""


def item_model_named(kind: str) -> ItemModel:
    """Look a rule up by name; ``G-DINA`` is ``gdina``."""
    rule = ITEM_MODELS.get(kind.lower().replace("-", "")) if isinstance(kind, str) else None
    if isinstance(kind, str) and kind.lower() == AUTO:
        raise InputError(
            "The measurement auto chooses rules from answers, so only a fit takes it. "
            f"Choose from {', '.join(ITEM_MODELS)}."
        )
    if rule is None:
        raise InputError(f"Unknown measurement {kind!r}. Choose from {', '.join(ITEM_MODELS)}.")
    return rule
