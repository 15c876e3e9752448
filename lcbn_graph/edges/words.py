"""A leak in a teacher's words."""

from math import log

ALMOST_NEVER = 0.0075
AS_OFTEN = 0.9
FRACTIONS = {
    "a hundredth": 1 / 100,
    "a fiftieth": 1 / 50,
    "a thirtieth": 1 / 30,
    "a twentieth": 1 / 20,
    "a fifteenth": 1 / 15,
    "a tenth": 1 / 10,
    "an eighth": 1 / 8,
    "a sixth": 1 / 6,
    "a fifth": 1 / 5,
    "a quarter": 1 / 4,
    "a third": 1 / 3,
    "half": 1 / 2,
    "two thirds": 2 / 3,
    "four fifths": 4 / 5,
}


def how_often(leak: float) -> str:
    """The nearest everyday fraction, to follow "master the skill".

    >>> how_often(0.11), how_often(0)
    ('about a tenth as often', 'almost never')
    """
    if leak < ALMOST_NEVER:
        return "almost never"
    if leak >= AS_OFTEN:
        return "about as often"
    return f"about {min(FRACTIONS, key=lambda name: abs(log(FRACTIONS[name] / leak)))} as often"


def strength(prerequisite: object, dependent: object, leak: float, optional: bool = False) -> str:
    """A sentence on how strong one prerequisite is. An `optional` one has alternatives."""
    without = f"Without {prerequisite}{' or another route' if optional else ''}"
    if leak < ALMOST_NEVER:
        return f"{without}, students almost never master {dependent}."
    return f"{without}, equally able students master {dependent} {how_often(leak)}."


def arrow_label(leak: float, interval: tuple[float, float] | None = None) -> str:
    """The few words that stand beside an arrow. An `interval` is given where the leak is unsure."""
    if interval:
        return f"{interval[0]:.0%} to {interval[1]:.0%}\nas often"
    return how_often(leak).removeprefix("about ").replace(" as often", "\nas often")
