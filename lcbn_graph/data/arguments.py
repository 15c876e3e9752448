"""Checks of plain arguments."""

from numbers import Integral
from typing import Any

from lcbn_graph.errors import InputError


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_level(level: float, name: str = "level") -> None:
    """Refuse a level that is not a proper probability."""
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {level!r}.")


def check_choice(value: Any, choices: tuple[str, ...], name: str) -> str:
    """Refuse anything but one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from {', '.join(choices)}.")
    return value
