"""What the user asked of a measurement, checked once. Imports nothing heavy."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .errors import UsageError, file_error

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


def _check_word(flag: str, word: str, words: Sequence[str]) -> None:
    if word not in words:
        raise UsageError(f"there is no {flag} {word}; choose from {', '.join(words)}")


def _check_positive(flag: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise UsageError(f"{flag} {value:g} is not possible; give a positive number")


@dataclass(frozen=True)
class Reading:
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

    def __post_init__(self) -> None:
        if self.freqs is not None:
            freqs = tuple(map(float, self.freqs))
            object.__setattr__(self, "freqs", freqs)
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
        _check_word("--sign", self.sign, ("auto", "signed", "unsigned"))
        _check_word("--byte-order", self.byte_order, ("auto", "big", "little"))
        _check_word("--bit-order", self.bit_order, ("auto", "high", "low"))
        _check_word("--products", self.products, ("auto", "AABB", "IQUV"))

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
        if self.first_pulse is not None and not (self.period and 0 <= self.first_pulse < math.inf):
            raise UsageError("--first-pulse is a time from the file's start; give it with --period")
        if self.freq_range and not 0 <= self.freq_range[0] < self.freq_range[1]:
            raise UsageError(
                f"--freq-range {self.freq_range[0]:g} {self.freq_range[1]:g} is reversed or empty; "
                "give LO below HI, in MHz"
            )
        _check_word("--clean", self.clean, CLEANERS)
        _check_word("--period-search", self.period_search, ("auto", "never"))
        _check_word("--descatter", self.descatter, ("auto", "never", "always"))
        if self.cutoff is not None and self.cutoff < 1:
            raise UsageError(f"--cutoff {self.cutoff} is not a harmonic; give 1 or more")
