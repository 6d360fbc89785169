"""Set each pulsar's measured DMs against the catalogue's. See docs/atnf.md."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..numerics.means import total_mean
from ..result import SCHEMA
from .measurements import Measurement
from .psrcat import Catalogue, CataloguePulsar

# As in the paper, an outlier differs from the catalogue by more than both of these.
OUTLIER_PERCENT = 0.5
OUTLIER_SIGMAS = 1.0


@dataclass(frozen=True)
class CatalogueDifference:
    """The mean of one indicator's DMs of a pulsar, and how far it is from the catalogue's DM.

    The names of the fields are keys in the JSON output.

    dm: the weighted mean of `n` measurements.
    err: its total error, of which `err_sys` is the part that does not average down.
    percent: the mean less the catalogue's DM, in per cent of that; None if that is 0.
    sigma: the same difference in units of the two errors, added in quadrature.
    """

    dm: float
    err: float
    err_sys: float | None
    n: int
    percent: float | None
    sigma: float
    outlier: bool


@dataclass(frozen=True)
class PulsarComparison:
    """One pulsar's measurements, and each indicator's difference from the catalogue."""

    pulsar: CataloguePulsar
    measurements: tuple[Measurement, ...]
    indicators: dict[str, CatalogueDifference]

    @property
    def is_barycentric(self) -> bool:
        """Whether every measurement could be brought to the barycentre."""
        return all(measurement.is_barycentric for measurement in self.measurements)

    @property
    def epochs(self) -> set[float]:
        """The MJDs of the measurements that have one."""
        return {measurement.mjd for measurement in self.measurements if measurement.mjd is not None}

    def to_dict(self) -> dict[str, Any]:
        """Return this pulsar's entry in the JSON output."""
        files = [measurement.file for measurement in self.measurements]
        return {
            "name": self.pulsar.name,
            "catalogue_dm": self.pulsar.dm,
            "catalogue_err": self.pulsar.err,
            "barycentric": self.is_barycentric,
            "files": list(dict.fromkeys(files)),
            "indicators": {
                name: asdict(difference) for name, difference in self.indicators.items()
            },
        }


@dataclass(frozen=True)
class Comparison:
    """The comparison of all measured pulsars with one `version` of the catalogue.

    unmatched: the names for which the catalogue has no DM.
    skipped: the files that gave no DM.
    """

    version: str
    pulsars: tuple[PulsarComparison, ...]
    unmatched: tuple[str, ...]
    skipped: tuple[str, ...]

    @property
    def outliers(self) -> dict[str, list[str]]:
        """The names of the outlying indicators, for each pulsar that has any."""
        by_pulsar = {}
        for compared in self.pulsars:
            by_pulsar[compared.pulsar.name] = [
                name for name, difference in compared.indicators.items() if difference.outlier
            ]
        return {name: indicators for name, indicators in by_pulsar.items() if indicators}

    def to_dict(self) -> dict[str, Any]:
        """Return what `atnf --json` prints."""
        return {
            "schema": SCHEMA,
            "catalogue_version": self.version,
            "pulsars": [compared.to_dict() for compared in self.pulsars],
            "outliers": self.outliers,
            "unmatched": list(self.unmatched),
            "skipped": list(self.skipped),
        }


def compare(
    measurements: Iterable[Measurement], catalogue: Catalogue, skipped: Iterable[str] = ()
) -> Comparison:
    """Group the measurements by pulsar, and compare each group with the catalogue.

    A measurement that is given twice counts once.
    """
    by_pulsar: dict[CataloguePulsar, list[Measurement]] = defaultdict(list)
    unmatched = set()
    for measurement in dict.fromkeys(measurements):
        pulsar = catalogue.find(measurement.source)
        if pulsar is None or pulsar.dm is None:
            unmatched.add(measurement.source or measurement.file)
        else:
            by_pulsar[pulsar].append(measurement)
    pulsars = sorted(by_pulsar, key=lambda pulsar: pulsar.name)
    return Comparison(
        version=catalogue.version,
        pulsars=tuple(_compare_pulsar(pulsar, by_pulsar[pulsar]) for pulsar in pulsars),
        unmatched=tuple(sorted(unmatched)),
        skipped=tuple(skipped),
    )


def _compare_pulsar(pulsar: CataloguePulsar, measurements: list[Measurement]) -> PulsarComparison:
    """Compare each indicator's measurements of one pulsar with the catalogue."""
    by_indicator: dict[str, list[Measurement]] = defaultdict(list)
    for measurement in measurements:
        by_indicator[measurement.indicator].append(measurement)
    return PulsarComparison(
        pulsar=pulsar,
        measurements=tuple(measurements),
        indicators={name: _mean_difference(pulsar, group) for name, group in by_indicator.items()},
    )


def _mean_difference(
    pulsar: CataloguePulsar, measurements: list[Measurement]
) -> CatalogueDifference:
    """Average the measurements, and find how far their mean is from the catalogue's DM."""
    systematics = [measurement.err_sys for measurement in measurements]
    mean = total_mean(
        [measurement.dm for measurement in measurements],
        [measurement.err for measurement in measurements],
        systematics,
    )
    assert pulsar.dm is not None
    difference = mean.value - pulsar.dm
    percent = 100 * difference / pulsar.dm if abs(pulsar.dm) > 1e-9 else None
    sigma = difference / float(np.hypot(mean.err, pulsar.err or 0))
    is_far_in_percent = percent is None or abs(percent) > OUTLIER_PERCENT
    has_systematics = any(err_sys is not None for err_sys in systematics)
    return CatalogueDifference(
        dm=mean.value,
        err=mean.err,
        err_sys=mean.err_sys if has_systematics else None,
        n=len(measurements),
        percent=percent,
        sigma=sigma,
        outlier=abs(sigma) > OUTLIER_SIGMAS and is_far_in_percent,
    )
