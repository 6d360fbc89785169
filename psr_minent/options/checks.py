"""Build a set of options from keywords, and check the kinds of value that several options take."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

from ..errors import UsageError
from ..numerics import units

MAX_DM = 1e5
MIN_PULSAR_DM = 0.5  # under any known pulsar's, and over what an aligned portrait is left with

AnyOptions = TypeVar("AnyOptions")


def by_name(kind: type[AnyOptions], keywords: Mapping[str, Any], **more: Any) -> AnyOptions:
    """Build the dataclass `kind` from those `keywords` that are its fields, and from `more`.

    A command or a public function passes all of its arguments, as `locals()`, so a field needs
    the name of its parameter. "Where things go" in docs/development.md says how to add one.
    """
    names = {field.name for field in fields(kind)}  # type: ignore[arg-type]
    chosen = {name: value for name, value in keywords.items() if name in names}
    return kind(**(chosen | more))


def set_checked(options: object, **values: Any) -> None:
    """Put the checked form of each value into a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(options, name, value)


def one_of(flag: str, word: str, choices: Sequence[str]) -> str:
    """The choice that the user typed as `word`, in upper or lower case."""
    for choice in choices:
        if choice.lower() == str(word).lower():
            return choice
    raise UsageError(f"there is no {flag} {word}; choose from {', '.join(choices)}")


def to_pair(name: str, values: Any, unit: str) -> tuple[float, float] | None:
    """Two numbers in `unit`, from a sequence or an array of exactly two. `name` is for errors."""
    if values is None:
        return None
    values = units.to_number(values, unit, name)
    try:
        if not isinstance(values, str) and len(values) == 2:
            return float(values[0]), float(values[1])
    except (TypeError, ValueError):
        pass
    step = ", and the step as dm_step" if name == "dm_range" else ""
    raise UsageError(f"{name} is not a pair of numbers; give its two ends{step}")


def check_positive(flag: str, value: float | None) -> None:
    """Refuse a value that was given, but is not a finite, positive number."""
    if value is not None and not 0 < value < math.inf:
        raise UsageError(f"{flag} {value:g} is not possible; give a positive number")
