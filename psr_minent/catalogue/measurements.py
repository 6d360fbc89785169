"""What a comparison needs of saved results."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import PathLike
from ..io import results
from ..options import MAX_DM
from ..result import Result


@dataclass(frozen=True)
class Measurement:
    """One indicator's "ok" DM of one file: barycentric, unless the file had no Doppler factor."""

    file: str
    source: str
    mjd: float | None
    indicator: str
    dm: float
    err: float
    err_sys: float | None
    barycentric: bool

    @property
    def err_total(self) -> float:
        return math.hypot(self.err, self.err_sys or 0)


def read_measurements(path: PathLike) -> tuple[list[Measurement], list[str]]:
    """The measurements in a results file, and the files in it that gave none."""
    saved, failed = results.read_results(path)
    try:
        each = [list(_measurements(result)) for result in saved]
    except ValueError as error:
        raise results.malformed(path, error) from None
    declined = [result.file for result, found in zip(saved, each) if not found]
    return [one for found in each for one in found], declined + failed


def _within(value: float | None, low: float, high: float) -> float | None:
    if value is not None and not low <= value <= high:
        raise ValueError(f"{value} is out of range")
    return value


def _measurements(result: Result) -> Iterator[Measurement]:
    doppler, mjd = _within(result.doppler, 0.99, 1.01), _within(result.mjd, -1e9, 1e9)
    for name, one in result.indicators.items():
        if one.status != "ok":
            continue
        err = one.err
        if err is None and one.low is not None and one.high is not None:
            err = (one.high - one.low) / 2
        dm, err = _within(one.dm, -MAX_DM, MAX_DM), _within(err, 0, 1e30)
        if dm is not None and err is not None:
            numbers = dm / (doppler or 1), max(err, 1e-12), _within(one.err_sys, 0, 1e30)
            yield Measurement(result.file, result.source, mjd, name, *numbers, bool(doppler))
