"""Each pulsar's measured DMs beside the catalogue's."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..numerics.means import total_mean
from ..result import SCHEMA
from .measurements import Measurement
from .psrcat import Catalogue, Pulsar

OUTLIER_PERCENT = 0.5  # the paper's criterion, for a DM that is also outside its error


@dataclass(frozen=True)
class Difference:
    """The weighted mean of one indicator's DMs, less the catalogue's.

    err: the total error, of which `err_sys` is the part that does not average down.
    sigma: the difference in units of the two errors, added in quadrature.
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
    """One pulsar."""

    pulsar: Pulsar
    measurements: tuple[Measurement, ...]
    indicators: dict[str, Difference]

    @property
    def barycentric(self) -> bool:
        return all(one.barycentric for one in self.measurements)

    @property
    def epochs(self) -> set[float]:
        return {one.mjd for one in self.measurements if one.mjd is not None}


@dataclass(frozen=True)
class Comparison:
    """`unmatched` lists names with no DM in the catalogue; `skipped`, files with no DM."""

    version: str
    rows: tuple[PulsarComparison, ...]
    unmatched: tuple[str, ...]
    skipped: tuple[str, ...]

    @property
    def outliers(self) -> dict[str, list[str]]:
        """The outlying indicators of each pulsar that has any."""
        each = {r.pulsar.name: [n for n, d in r.indicators.items() if d.outlier] for r in self.rows}
        return {name: indicators for name, indicators in each.items() if indicators}

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        pulsars = [
            {
                "name": row.pulsar.name,
                "catalogue_dm": row.pulsar.dm,
                "catalogue_err": row.pulsar.err,
                "barycentric": row.barycentric,
                "files": list(dict.fromkeys(one.file for one in row.measurements)),
                "indicators": {name: asdict(one) for name, one in row.indicators.items()},
            }
            for row in self.rows
        ]
        return {
            "schema": SCHEMA,
            "catalogue_version": self.version,
            "pulsars": pulsars,
            "outliers": self.outliers,
            "unmatched": list(self.unmatched),
            "skipped": list(self.skipped),
        }


def compare(
    measurements: Iterable[Measurement], catalogue: Catalogue, skipped: Iterable[str] = ()
) -> Comparison:
    """Group the measurements by pulsar. One that is there twice counts once."""
    groups: dict[Pulsar, list[Measurement]] = defaultdict(list)
    unmatched = set()
    for one in dict.fromkeys(measurements):
        pulsar = catalogue.find(one.source)
        if pulsar is None or pulsar.dm is None:
            unmatched.add(one.source or one.file)
        else:
            groups[pulsar].append(one)
    rows = []
    for pulsar in sorted(groups, key=lambda pulsar: pulsar.name):
        group = groups[pulsar]
        differences = {
            name: _difference([one for one in group if one.indicator == name], pulsar)
            for name in dict.fromkeys(one.indicator for one in group)
        }
        rows.append(PulsarComparison(pulsar, tuple(group), differences))
    return Comparison(catalogue.version, tuple(rows), tuple(sorted(unmatched)), tuple(skipped))


def _difference(group: list[Measurement], pulsar: Pulsar) -> Difference:
    mean = total_mean(*zip(*((one.dm, one.err, one.err_sys) for one in group)))
    difference = mean.value - (pulsar.dm or 0)
    percent = 100 * difference / pulsar.dm if pulsar.dm and abs(pulsar.dm) > 1e-9 else None
    sigma = difference / float(np.hypot(mean.err, pulsar.err or 0))
    outlier = abs(sigma) > 1 and (percent is None or abs(percent) > OUTLIER_PERCENT)
    err_sys = None if all(one.err_sys is None for one in group) else mean.err_sys
    return Difference(mean.value, mean.err, err_sys, len(group), percent, sigma, outlier)
