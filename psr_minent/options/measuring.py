"""The options that say how to measure an observation."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..errors import UsageError
from ..numerics import units
from .checks import MAX_DM, by_name, check_positive, one_of, set_checked, to_pair
from .reading import ReadOptions

if TYPE_CHECKING:
    import numpy as np

DEFAULT_INDICATORS = ("entropy", "snr", "phase", "svd")
CLEANERS = ("auto", "paper", "none")
MAX_TRIALS = 1_000_000


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `measure`, which documents them.

    zap: the first and last channel of each run to leave out. It may be given as for `measure`.
    zap_mask: (nchan,) or (nrow, nchan), true for what to leave out, if `zap` was given as a mask.
    """

    indicators: tuple[str, ...] = DEFAULT_INDICATORS
    dm_range: tuple[float, float] | None = None
    dm_step: float | None = None
    per_pulse: bool = False
    period: float | None = None
    ephemeris: str | None = None
    predictor: str | None = None
    first_pulse: float | None = None
    window: tuple[float, float] | None = None
    clean: str = "auto"
    cutoff: int | None = None
    zap: tuple[tuple[int, int], ...] = ()
    zap_mask: "np.ndarray | None" = field(default=None, compare=False)
    freq_range: tuple[float, float] | None = None
    period_search: str = "auto"
    descatter: str = "auto"

    @property
    def period_flags(self) -> list[str]:
        """The flags that were given to fold a time series. Without one, bursts are sought."""
        given = {"--period": self.period, "-E": self.ephemeris, "-P": self.predictor}
        return [flag for flag, value in given.items() if value is not None]

    def __post_init__(self) -> None:
        mask = _as_mask(self.zap)
        if mask is not None:
            set_checked(self, zap=(), zap_mask=mask)
        set_checked(
            self,
            zap=_channel_runs(self.zap),
            dm_range=to_pair("dm_range", self.dm_range, units.DM),
            dm_step=units.to_number(self.dm_step, units.DM, "dm_step"),
            period=units.to_number(self.period, units.SECONDS, "period"),
            ephemeris=None if self.ephemeris is None else os.fspath(self.ephemeris),
            predictor=None if self.predictor is None else os.fspath(self.predictor),
            first_pulse=units.to_number(self.first_pulse, units.SECONDS, "first_pulse"),
            window=to_pair("window", self.window, units.SECONDS),
            freq_range=to_pair("freq_range", self.freq_range, units.MHZ),
            clean=one_of("--clean", self.clean, CLEANERS),
            period_search=one_of("--period-search", self.period_search, ("auto", "never")),
            descatter=one_of("--descatter", self.descatter, ("auto", "never", "always")),
        )
        self._check_trial_dms()
        self._check_folding()
        self._check_selection()

    def _check_trial_dms(self) -> None:
        """Refuse a range or a step of DM that cannot be searched."""
        check_positive("--dm-step", self.dm_step)
        if self.dm_range is None:
            return
        low, high = self.dm_range
        if not (abs(low) <= MAX_DM and abs(high) <= MAX_DM):
            raise UsageError(f"--dm-range {low:g} {high:g} is absurd; keep within ±{MAX_DM:g}")
        if not low < high:
            raise UsageError(f"--dm-range {low:g} {high:g} is reversed or empty; give LO below HI")
        if self.dm_step and not 1 <= (high - low) / self.dm_step <= MAX_TRIALS:
            raise UsageError(
                f"--dm-step {self.dm_step:g} gives {(high - low) / self.dm_step:.3g} trials; "
                f"choose a step that gives 2 to {MAX_TRIALS}"
            )

    def _check_folding(self) -> None:
        """Refuse options that do not give one way to fold a time series."""
        check_positive("--period", self.period)
        if len(self.period_flags) > 1:
            raise UsageError(f"{' and '.join(self.period_flags)} each give the period; choose one")
        if "" in (self.ephemeris, self.predictor):
            raise UsageError(f"{self.period_flags[0]} was given an empty name; name a file")
        if self.first_pulse is None:
            return
        if not (self.period_flags and 0 <= self.first_pulse < math.inf):
            raise UsageError(
                "--first-pulse is a time from the file's start; give it with --period, -E or -P"
            )

    def _check_selection(self) -> None:
        """Refuse a window, a band or a cut-off that leaves nothing to measure."""
        if self.window and not -math.inf < self.window[0] < self.window[1] < math.inf:
            raise UsageError(
                f"--window {self.window[0]:g} {self.window[1]:g} is reversed or empty; "
                "give A below B (0.9 1.1 wraps through phase 0)"
            )
        if self.freq_range and not 0 <= self.freq_range[0] < self.freq_range[1]:
            raise UsageError(
                f"--freq-range {self.freq_range[0]:g} {self.freq_range[1]:g} is reversed or empty; "
                "give LO below HI, in MHz"
            )
        if self.cutoff is not None and self.cutoff < 1:
            raise UsageError(f"--cutoff {self.cutoff} is not a harmonic; give 1 or more")


def measuring_options(keywords: Mapping[str, Any], **more: Any) -> tuple[ReadOptions, Options]:
    """Build both sets of options from the arguments of `measure`, or of the main command.

    With `folded`, the `period` describes an array that is folded already. Without it, it is the
    period to fold at. `more` replaces some of the keywords.
    """
    if keywords["folded"]:
        return by_name(ReadOptions, keywords), by_name(Options, keywords, period=None, **more)
    return by_name(ReadOptions, keywords, period=None), by_name(Options, keywords, **more)


def _as_mask(zap: Any) -> "np.ndarray | None":
    """Return `zap` as a boolean array if it is a mask, and None if it names channels."""
    if isinstance(zap, str) or not isinstance(zap, Sized) or len(zap) == 0:
        return None
    import numpy as np

    try:
        mask = np.array(zap)
    except ValueError:  # a mixture of channels and pairs
        return None
    return mask if mask.dtype == bool else None


def _channel_runs(zap: Any) -> tuple[tuple[int, int], ...]:
    """First and last channels, from text such as "0-4,30", from indices, or from such pairs."""
    if zap is None:
        return ()
    if isinstance(zap, str):
        zap = re.findall(r"[^,\s]+", zap)
    elif not isinstance(zap, Iterable):
        zap = [zap]
    runs = []
    for item in zap:
        text = "-".join(map(str, item)) if isinstance(item, tuple) else str(item)
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise UsageError(f"cannot zap {text!r}; give channels from 0, as in --zap 0-4,30-39")
        runs.append((int(match[1]), int(match[2] or match[1])))
    return tuple(runs)
