"""What the user asked of a measurement, checked once. Imports nothing heavy."""

import math
import re
from collections.abc import Iterable, Sequence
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


def channel_runs(
    zap: "str | Iterable[int | tuple[int, int]] | None",
) -> tuple[tuple[int, int], ...]:
    """First and last channels, from text such as "0-4,30", from indices, or from such pairs."""
    items = re.findall(r"[^,\s]+", zap) if isinstance(zap, str) else () if zap is None else zap
    runs = []
    for item in items:
        text = "-".join(map(str, item)) if isinstance(item, tuple) else str(item)
        run = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)
        if not run or int(run[1]) > int(run[2] or run[1]):
            raise UsageError(f"cannot zap {text!r}; give channels from 0, as in --zap 0-4,30-39")
        runs.append((int(run[1]), int(run[2] or run[1])))
    return tuple(runs)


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
    zap: tuple[tuple[int, int], ...] = ()  # first and last channel of each run
    freq_range: tuple[float, float] | None = None
    period_search: str = "auto"
    descatter: str = "auto"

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
        if self.freq_range and not 0 <= self.freq_range[0] < self.freq_range[1]:
            raise UsageError(
                f"--freq-range {self.freq_range[0]:g} {self.freq_range[1]:g} is reversed or empty; "
                "give LO below HI, in MHz"
            )
        for flag, word, words in (
            ("--clean", self.clean, CLEANERS),
            ("--period-search", self.period_search, ("auto", "never")),
            ("--descatter", self.descatter, ("auto", "never", "always")),
        ):
            if word not in words:
                raise UsageError(f"there is no {flag} {word}; choose from {', '.join(words)}")
        if self.cutoff is not None and self.cutoff < 1:
            raise UsageError(f"--cutoff {self.cutoff} is not a harmonic; give 1 or more")
