"""The options that say how to read a file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import UsageError, file_error
from ..numerics import units
from .checks import MAX_DM, check_positive, one_of, set_checked

BACKENDS = ("auto", "psrchive", "builtin")
TIME_FIRST = "time,freq"
FREQ_FIRST = "freq,time"
SMALLER_UNITS = {"milliseconds": 1e3, "microseconds": 1e6}  # and how many make a second


def check_backend(backend: str, commands: Sequence[str] = ()) -> str:
    """The back end's name. Refuses an unknown one, or one that cannot run psrsh `commands`."""
    backend = one_of("--backend", backend, BACKENDS)
    if commands and backend == "builtin":
        raise UsageError("-j and -J need PSRCHIVE; leave out --backend builtin")
    return backend


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file, which outranks its header. `load` documents each field."""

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
        set_checked(
            self,
            tsamp=units.to_number(self.tsamp, units.SECONDS, "tsamp"),
            removed_dm=units.to_number(self.removed_dm, units.DM, "removed_dm"),
            period=units.to_number(self.period, units.SECONDS, "period"),
            sign=one_of("--sign", self.sign, ("auto", "signed", "unsigned")),
            byte_order=one_of("--byte-order", self.byte_order, ("auto", "big", "little")),
            bit_order=one_of("--bit-order", self.bit_order, ("auto", "high", "low")),
            products=one_of("--products", self.products, ("auto", "AABB", "IQUV")),
            axes=one_of("--axes", self.axes, ("auto", FREQ_FIRST, TIME_FIRST)),
            freqs=None if self.freqs is None else _checked_band(self.freqs),
        )
        check_positive("--tsamp", self.tsamp)
        check_positive("--period", self.period)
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
    def gives_packing(self) -> bool:
        """Whether the user said how search-mode samples are packed."""
        return {self.sign, self.byte_order, self.bit_order} != {"auto"}

    def frequencies(self, name: str, nchan: int, stated: Any = None) -> Any:
        """MHz of each of the `nchan` channels of the file `name`: the user's, or those `stated`."""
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
        _check_is_seconds(name, "--tsamp", self.tsamp, tsamp)
        _check_is_seconds(name, "--period", self.period, period)


def _checked_band(given: Any) -> tuple[float, ...]:
    """The user's channel frequencies in MHz, if they can be those of a band."""
    numbers = units.to_number(given, units.MHZ, "freqs")
    if getattr(numbers, "ndim", 1) != 1:
        raise UsageError("--freqs is not a list of numbers; give one for each channel, in MHz")
    freqs = tuple(map(float, numbers))
    if len(set(freqs)) < 2 or not all(1e-2 < freq < 1e7 for freq in freqs):
        shown = " ".join(f"{freq:g}" for freq in freqs[:4])
        raise UsageError(
            f"--freqs {shown} is not a band; "
            "give the centres of the first and last channels, in MHz"
        )
    return freqs


def _check_is_seconds(name: str, flag: str, given: float | None, stated: float | None) -> None:
    """Refuse a `given` time that is the file's `stated` seconds in a smaller unit."""
    if not (given and stated):
        return
    for unit, per_second in SMALLER_UNITS.items():
        if math.isclose(given, stated * per_second, rel_tol=0.01):
            cause = f"says {stated:g} s, so {flag} {given:g} looks like {unit}"
            raise file_error(name, cause, f"give {flag} in seconds")
