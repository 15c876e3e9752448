"""What a designer assumes of students and items before there are any answers."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from lcbn_graph.errors import InputError
from lcbn_graph.io.tables.short_tables import read_item_quality

USUAL_T = 0.7
USUAL_NOISE = 0.2
MODEST_SLOPE = 1.0
MODEST_ITEM_SLOPE = 0.5
MODEST_LEAK = 0.05
"""What is assumed of an ability or of leaks whose size is not given."""


def _assumed(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Assumed students and items", **more)


T = Annotated[
    float | None,
    _assumed("The probability of mastery, given the prerequisites.", show_default=str(USUAL_T)),
]
Slip = Annotated[float | None, _assumed("The slip of every item.", show_default=str(USUAL_NOISE))]
Guess = Annotated[float | None, _assumed("The guess of every item.", show_default=str(USUAL_NOISE))]
ItemFile = Annotated[Path | None, _assumed("A file with each item's own values: item,slip,guess.")]
SkillSlope = Annotated[
    float | None, _assumed("What a general ability adds to the log odds of mastery, such as 1.")
]
ItemSlope = Annotated[
    float | None, _assumed("What it adds to the log odds of a right answer, such as 0.5.")
]
Leak = Annotated[float | None, _assumed("The leak of every edge, such as 0.05.")]


def flags(options: dict[str, Any]) -> list[str]:
    """The options that were given, as they are typed."""
    given = (name for name, value in options.items() if value is not None and value != [])
    return [f"--{name.replace('_', '-')}" for name in given]


@dataclass(frozen=True)
class Assumptions:
    """The options as they were typed, with None for any that was left out."""

    t: float | None
    slip: float | None
    guess: float | None
    items: Path | None
    skill_slope: float | None
    item_slope: float | None
    leak: float | None

    @property
    def _usual(self) -> list[float]:
        pairs = (self.t, USUAL_T), (self.slip, USUAL_NOISE), (self.guess, USUAL_NOISE)
        return [usual if value is None else value for value, usual in pairs]

    @property
    def structure(self) -> str:
        """That of a fit which allows for all that is assumed."""
        return "leaky" if self.leak else "conjunctive"

    @property
    def ability(self) -> str:
        """The same for the ability."""
        return "answers" if self.item_slope else "skills" if self.skill_slope else "none"

    def under(self, structure: str, ability: str) -> "Assumptions":
        """With modest values for any leak or slope that this model has, and that is not given."""
        wanted = {
            "leak": MODEST_LEAK if structure == "leaky" else None,
            "skill_slope": MODEST_SLOPE if ability not in ("none", self.ability) else None,
            "item_slope": MODEST_ITEM_SLOPE if ability == "answers" else None,
        }
        lacking: dict[str, Any] = {k: v for k, v in wanted.items() if getattr(self, k) is None}
        return replace(self, **lacking)

    def arguments(self, q: pd.DataFrame, encoding: str | None) -> dict[str, Any]:
        """For `LCBN.build` and `sample_size_study`."""
        values: list[Any] = self._usual
        if self.items and (self.slip is not None or self.guess is not None):
            raise InputError("--items cannot be combined with --slip or --guess. Keep one.")
        if self.items:
            values[1:] = read_item_quality(self.items, q, encoding)
        return dict(zip(("t", "slip", "guess"), values, strict=True)) | self.of_students()

    def of_students(self) -> dict[str, float | None]:
        """Those of the `arguments` that give an ability and leaks."""
        found = {
            "skill_slopes": self.skill_slope,
            "item_slopes": self.item_slope,
            "leak": self.leak,
        }
        return {name: value or None for name, value in found.items()}

    def in_words(self) -> str:
        """To follow a verb, as in "Simulated with t 0.7 ..."."""
        t, slip, guess = self._usual
        parts = [f"t {t}", f"slip {slip}", f"guess {guess}"]
        if self.items:
            parts[1:] = [f"the slips and guesses of {self.items.name}"]
        slopes = (self.skill_slope, "skills"), (self.item_slope, "answers")
        parts += [f"an ability of slope {x} on {what}" for x, what in slopes if x] or ["no ability"]
        parts.append(f"leak {self.leak}" if self.leak else "no leak")
        return f"with {', '.join(parts[:-1])} and {parts[-1]}"
