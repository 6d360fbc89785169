"""What the user asked of a measurement, checked once. Imports nothing heavy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .errors import UsageError

DEFAULT_INDICATORS = ("entropy", "snr", "phase", "svd")
CLEANERS = ("auto", "paper", "none")
MAX_DM = 1e5
MAX_TRIALS = 1_000_000
BACKENDS = ("auto", "psrchive", "builtin")


def check_backend(backend: str, commands: Sequence[str] = ()) -> None:
    """Refuse an unknown back end, or one that cannot run psrsh `commands`."""
    if backend not in BACKENDS:
        raise UsageError(f"there is no back end {backend!r}; choose from {', '.join(BACKENDS)}")
    if commands and backend == "builtin":
        raise UsageError("-j and -J need PSRCHIVE; leave out --backend builtin")


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `measure`, which documents them."""

    indicators: tuple[str, ...] = DEFAULT_INDICATORS
    dm_range: tuple[float, float] | None = None
    dm_step: float | None = None
    per_pulse: bool = False
    period: float | None = None
    first_pulse: float | None = None
    window: tuple[float, float] | None = None
    clean: str = "auto"
    template: str | None = None
    cutoff: int | None = None

    def __post_init__(self) -> None:
        low, high = self.dm_range or (0.0, 0.0)
        if self.dm_range and not (abs(low) <= MAX_DM and abs(high) <= MAX_DM):
            raise UsageError(f"--dm-range {low:g} {high:g} is absurd; keep within ±{MAX_DM:g}")
        if self.dm_range and not low < high:
            raise UsageError(f"--dm-range {low:g} {high:g} is reversed or empty; give LO below HI")
        for flag, value in (("--dm-step", self.dm_step), ("--period", self.period)):
            if value is not None and not 0 < value < math.inf:
                raise UsageError(f"{flag} {value:g} is not possible; give a positive number")
        if self.dm_range and self.dm_step and not 1 <= (high - low) / self.dm_step <= MAX_TRIALS:
            raise UsageError(
                f"--dm-step {self.dm_step:g} gives {(high - low) / self.dm_step:.3g} trials; "
                f"choose a step that gives 2 to {MAX_TRIALS}"
            )
        if self.window and not -math.inf < self.window[0] < self.window[1] < math.inf:
            raise UsageError(
                f"--window {self.window[0]:g} {self.window[1]:g} is reversed or empty; "
                "give A below B (0.9 1.1 wraps through phase 0)"
            )
        if self.first_pulse is not None and not (self.period and 0 <= self.first_pulse < math.inf):
            raise UsageError("--first-pulse is a time from the file's start; give it with --period")
        if self.clean not in CLEANERS:
            raise UsageError(f"there is no --clean {self.clean}; choose from {', '.join(CLEANERS)}")
        if self.cutoff is not None and self.cutoff < 1:
            raise UsageError(f"--cutoff {self.cutoff} is not a harmonic; give 1 or more")
