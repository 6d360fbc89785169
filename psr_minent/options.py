"""What the user asked of a measurement, checked once. Imports nothing heavy."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .errors import UsageError, file_error
from .numerics import units

DEFAULT_INDICATORS = ("entropy", "snr", "phase", "svd")
CLEANERS = ("auto", "paper", "none")
MAX_DM = 1e5
MIN_PULSAR_DM = 0.5  # well under any known pulsar's, and over what an aligned portrait is left with
MAX_TRIALS = 1_000_000
BACKENDS = ("auto", "psrchive", "builtin")
TIME_FIRST = "time,freq"
FREQ_FIRST = "freq,time"
SMALLER_UNITS = {"milliseconds": 1e3, "microseconds": 1e6}  # and how many make a second


def one_of(flag: str, word: str, words: Sequence[str]) -> str:
    """The one of `words` that the user typed as `word`, in any case."""
    for known in words:
        if known.lower() == str(word).lower():
            return known
    raise UsageError(f"there is no {flag} {word}; choose from {', '.join(words)}")


def check_backend(backend: str, commands: Sequence[str] = ()) -> str:
    """The back end's name. Refuses an unknown one, or one that cannot run psrsh `commands`."""
    backend = one_of("--backend", backend, BACKENDS)
    if commands and backend == "builtin":
        raise UsageError("-j and -J need PSRCHIVE; leave out --backend builtin")
    return backend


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


def _pair(name: str, values: Any, unit: str) -> tuple[float, float] | None:
    """Two numbers in `unit`, from a sequence or an array of exactly two."""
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


def _settle(options: object, **values: Any) -> None:
    """Put the checked form of each value into a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(options, name, value)


def _check_positive(flag: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise UsageError(f"{flag} {value:g} is not possible; give a positive number")


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file, which outranks its header. `load` documents each."""

    freqs: Sequence[float] | None = None
    tsamp: float | None = None
    removed_dm: float | None = None
    folded: bool = False
    period: float | None = None
    sign: str = "auto"
    byte_order: str = "auto"
    bit_order: str = "auto"
    products: str = "auto"
    axes: str = "auto"

    def __post_init__(self) -> None:
        _settle(
            self,
            tsamp=units.to_number(self.tsamp, units.SECONDS, "tsamp"),
            removed_dm=units.to_number(self.removed_dm, units.DM, "removed_dm"),
            period=units.to_number(self.period, units.SECONDS, "period"),
            sign=one_of("--sign", self.sign, ("auto", "signed", "unsigned")),
            byte_order=one_of("--byte-order", self.byte_order, ("auto", "big", "little")),
            bit_order=one_of("--bit-order", self.bit_order, ("auto", "high", "low")),
            products=one_of("--products", self.products, ("auto", "AABB", "IQUV")),
            axes=one_of("--axes", self.axes, ("auto", FREQ_FIRST, TIME_FIRST)),
        )
        if self.freqs is not None:
            freqs = tuple(map(float, units.to_number(self.freqs, units.MHZ, "freqs")))
            _settle(self, freqs=freqs)
            if len(set(freqs)) < 2 or not all(1e-2 < freq < 1e7 for freq in freqs):
                raise UsageError(
                    f"--freqs {' '.join(f'{freq:g}' for freq in freqs[:4])} is not a band; "
                    "give the centres of the first and last channels, in MHz"
                )
        _check_positive("--tsamp", self.tsamp)
        _check_positive("--period", self.period)
        if self.removed_dm is not None and not abs(self.removed_dm) <= MAX_DM:
            raise UsageError(f"--removed-dm {self.removed_dm:g} is absurd; keep within ±{MAX_DM:g}")
        if self.period and not self.folded:
            raise UsageError("--period describes a folded array here; add --folded")
        if self.period and self.tsamp:
            raise UsageError("with --folded, --period and --tsamp each set the other; give one")

    @property
    def overrules_header(self) -> bool:
        """Whether the user gave an axis or a removed DM in place of the file's."""
        return bool(self.freqs or self.tsamp or self.folded or self.removed_dm is not None)

    @property
    def packing(self) -> bool:
        """Whether the user said how search-mode samples are packed."""
        return {self.sign, self.byte_order, self.bit_order} != {"auto"}

    def frequencies(self, name: str, nchan: int, stated: Any = None) -> Any:
        """MHz of each of a file's `nchan` channels: the user's, or else those `stated`."""
        if self.freqs is None:
            return stated
        if len(self.freqs) == nchan:
            return self.freqs
        if len(self.freqs) != 2:
            cause = f"has {nchan} channels, and freqs has {len(self.freqs)} values"
            raise file_error(name, cause, "give the first and last, or one for each")
        first, last = self.freqs
        return [first + (last - first) * i / max(nchan - 1, 1) for i in range(nchan)]

    def check_time_unit(self, name: str, tsamp: float | None, period: float | None = None) -> None:
        """Refuse a --tsamp or a --period that is the file's own, but not in seconds."""
        times = ("--tsamp", self.tsamp, tsamp), ("--period", self.period, period)
        for flag, given, stated in times:
            for unit, per_second in SMALLER_UNITS.items():
                if given and stated and math.isclose(given, stated * per_second, rel_tol=0.01):
                    cause = f"says {stated:g} s, so {flag} {given:g} looks like {unit}"
                    raise file_error(name, cause, f"give {flag} in seconds")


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
    ephemeris: str | None = None
    predictor: str | None = None

    @property
    def period_flags(self) -> list[str]:
        """The flags that were given to fold a time series. Without one, bursts are sought."""
        given = {"--period": self.period, "-E": self.ephemeris, "-P": self.predictor}
        return [flag for flag, value in given.items() if value is not None]

    def __post_init__(self) -> None:
        _settle(
            self,
            dm_range=_pair("dm_range", self.dm_range, units.DM),
            dm_step=units.to_number(self.dm_step, units.DM, "dm_step"),
            period=units.to_number(self.period, units.SECONDS, "period"),
            first_pulse=units.to_number(self.first_pulse, units.SECONDS, "first_pulse"),
            window=_pair("window", self.window, units.SECONDS),
            freq_range=_pair("freq_range", self.freq_range, units.MHZ),
            clean=one_of("--clean", self.clean, CLEANERS),
            period_search=one_of("--period-search", self.period_search, ("auto", "never")),
            descatter=one_of("--descatter", self.descatter, ("auto", "never", "always")),
        )
        low, high = self.dm_range or (0.0, 0.0)
        if self.dm_range and not (abs(low) <= MAX_DM and abs(high) <= MAX_DM):
            raise UsageError(f"--dm-range {low:g} {high:g} is absurd; keep within ±{MAX_DM:g}")
        if self.dm_range and not low < high:
            raise UsageError(f"--dm-range {low:g} {high:g} is reversed or empty; give LO below HI")
        _check_positive("--dm-step", self.dm_step)
        _check_positive("--period", self.period)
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
        if len(self.period_flags) > 1:
            raise UsageError(f"{' and '.join(self.period_flags)} each give the period; choose one")
        if "" in (self.ephemeris, self.predictor):
            raise UsageError(f"{self.period_flags[0]} was given an empty name; name a file")
        first = self.first_pulse
        if first is not None and not (self.period_flags and 0 <= first < math.inf):
            raise UsageError(
                "--first-pulse is a time from the file's start; give it with --period, -E or -P"
            )
        if self.freq_range and not 0 <= self.freq_range[0] < self.freq_range[1]:
            raise UsageError(
                f"--freq-range {self.freq_range[0]:g} {self.freq_range[1]:g} is reversed or empty; "
                "give LO below HI, in MHz"
            )
        if self.cutoff is not None and self.cutoff < 1:
            raise UsageError(f"--cutoff {self.cutoff} is not a harmonic; give 1 or more")
