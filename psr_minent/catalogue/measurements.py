"""Read from saved results the DMs that a comparison with the catalogue needs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import PathLike
from ..io import results
from ..options import MAX_DM
from ..result import Estimate, Result

# A file of results counts as malformed if it holds a number beyond these limits.
_MIN_DOPPLER = 0.99
_MAX_DOPPLER = 1.01
_MAX_MJD = 1e9
_MAX_ERROR = 1e30


@dataclass(frozen=True)
class Measurement:
    """One indicator's "ok" DM of one file. It is barycentric if the file had a Doppler factor."""

    file: str
    source: str
    mjd: float | None
    indicator: str
    dm: float
    err: float
    err_sys: float | None
    is_barycentric: bool

    @property
    def err_total(self) -> float:
        """The statistical and systematic errors in quadrature."""
        return math.hypot(self.err, self.err_sys or 0)


def read_measurements(path: PathLike) -> tuple[list[Measurement], list[str]]:
    """Return the measurements in a file of results, and the observations in it that gave none."""
    saved_results, failed_files = results.read_results(path)
    measurements = []
    declined_files = []
    for result in saved_results:
        try:
            of_result = list(_extract_measurements(result))
        except ValueError as error:
            raise results.malformed_result_error(path, error) from None
        measurements += of_result
        if not of_result:
            declined_files.append(result.file)
    return measurements, declined_files + failed_files


def _extract_measurements(result: Result) -> Iterator[Measurement]:
    """Yield a measurement for each indicator that is "ok". An absurd number is a ValueError."""
    if result.is_offset:
        return
    _check_range(result.doppler, _MIN_DOPPLER, _MAX_DOPPLER)
    _check_range(result.mjd, -_MAX_MJD, _MAX_MJD)
    for name, estimate in result.indicators.items():
        if estimate.status != "ok":
            continue
        err = _statistical_error(estimate)
        _check_range(estimate.dm, -MAX_DM, MAX_DM)
        _check_range(err, 0, _MAX_ERROR)
        if estimate.dm is None or err is None:
            continue
        _check_range(estimate.err_sys, 0, _MAX_ERROR)
        yield Measurement(
            file=result.file,
            source=result.source,
            mjd=result.mjd,
            indicator=name,
            dm=estimate.dm / (result.doppler or 1),
            err=max(err, 1e-12),
            err_sys=estimate.err_sys,
            is_barycentric=result.doppler is not None,
        )


def _statistical_error(estimate: Estimate) -> float | None:
    """Return an estimate's error, or half of its interval if it has only that."""
    if estimate.err is None and estimate.low is not None and estimate.high is not None:
        return (estimate.high - estimate.low) / 2
    return estimate.err


def _check_range(value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise ValueError(f"{value} is out of range")
