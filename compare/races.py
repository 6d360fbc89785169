"""Time psr-minent against a peer."""

from collections.abc import Callable
from dataclasses import dataclass

from . import common

REPEATS = 5


@dataclass(frozen=True)
class Race:
    """Seconds; `theirs` is None if the peer is missing."""

    work: str
    peer: str
    ours: float
    theirs: float | None


def ours(*arguments: object) -> list[object]:
    """The command line that is timed."""
    return [*common.PROGRAM, *arguments, "--json", "-q", "--backend", "builtin"]


def in_turn(first: Callable[[], float], second: Callable[[], float]) -> tuple[float, float]:
    """The least seconds of each of two runs. They take turns, as a machine's speed wanders."""
    firsts, seconds = zip(*((first(), second()) for _ in range(REPEATS)))
    return min(firsts), min(seconds)
