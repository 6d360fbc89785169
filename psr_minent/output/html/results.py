"""The plain command's rows, and the indicators side by side for each pulsar."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...io import names
from ...numerics.means import total_mean
from ...result import Estimate, Result, widest_gap
from ..figures import style
from ..table import table, with_error
from .content import Card, Cell, Column, Kind, Overview, Point, Row, number

_HEADINGS = ("Files ok", "Weighted mean", "rms", "χ²/dof")


@dataclass
class _Pulsar:
    """`trusted` holds each indicator's DMs, errors and systematic errors, and no arrays."""

    source: str
    period: float
    header_dms: list[float] = field(default_factory=list)
    trusted: dict[str, list[tuple[float, float, float | None]]] = field(default_factory=dict)
    topocentric: int = 0


class Results:
    """Makes each result's row, and keeps the few numbers that the overview needs."""

    def __init__(self, indicators: Sequence[str]) -> None:
        self._indicators = indicators
        self._pulsars: list[_Pulsar] = []

    def row(self, files: Sequence[str], result: Result, error: str | None = None) -> Row:
        """`error` is of what failed after the measurement, such as its figure."""
        place = self._place(result)
        pulsar, doppler, points = self._pulsars[place], result.doppler or 1.0, []
        pulsar.header_dms.append(result.header_dm)
        pulsar.topocentric += not result.doppler
        for name, one in result.indicators.items():
            if one.status == "ok" and one.dm is not None and one.err and one.err_total:
                dm = one.dm / doppler
                pulsar.trusted.setdefault(name, []).append((dm, one.err, one.err_sys))
                points.append(Point(name, dm, one.err_total, with_error(dm, one.err_total)))
        cells = {
            "mjd": number(result.mjd, ".3f"),
            "freq": number(sum(result.band) / 2, ".0f"),
            "snr": number(result.snr, ".0f"),
            "header": number(result.header_dm, ".7g"),
            "offset": _offset(result),
            **{f"dm {name}": _cell(one) for name, one in result.indicators.items()},
        }
        numbers = {key: cells[key].value for key in ("mjd", "freq", "snr")}
        return Row(
            files,
            result.status,
            result.reason,
            place,
            cells,
            numbers | {"dm": result.dm, "err": result.err_total},
            points,
            tags=_tags(result) + ["error"] * bool(error),
            notes=[*filter(None, [error]), *result.warnings],
            lines=[line.removeprefix("  ") for line in table(result).splitlines()],
        )

    def overview(self) -> Overview:
        """Of the results so far."""
        adopted = self._indicators[0]
        columns = [
            Column("mjd", "MJD"),
            Column("freq", "MHz", "The middle of the band"),
            Column("snr", "S/N"),
            Column("header", "Header DM"),
            Column("offset", "Δ (σ)", f"{adopted} less the header's DM, in σ of err_total"),
            *(
                Column(f"dm {name}", name + " *" * (name == adopted), _hint(name == adopted))
                for name in self._indicators
            ),
        ]
        return Overview("file", "Pulsars", columns, [self._card(one) for one in self._pulsars])

    def _place(self, result: Result) -> int:
        period = result.period or math.nan
        for place, one in enumerate(self._pulsars):
            if names.one_pulsar(one.source, result.source, one.period, period):
                return place
        self._pulsars.append(_Pulsar(result.source, period))
        return len(self._pulsars) - 1

    def _card(self, pulsar: _Pulsar) -> Card:
        total, header = len(pulsar.header_dms), statistics.median_low(pulsar.header_dms)
        kinds = [
            _mean(Kind(name, style(index)[0]), pulsar.trusted.get(name, []), total)
            for index, name in enumerate(self._indicators)
        ]
        mixed = 0 < pulsar.topocentric < total
        note = f"{pulsar.topocentric} of {total} files lack a date or position, so stay topocentric"
        label = "header" if len(set(pulsar.header_dms)) == 1 else "median header"
        return Card(
            pulsar.source or "No name",
            "Topocentric DM" if pulsar.topocentric == total else "Barycentric DM",
            kinds,
            _HEADINGS if total > 1 else ("Files ok", "DM"),
            level=(header, f"{label} DM {header:.7g}"),
            notes=[note] * mixed,
        )


def _mean(kind: Kind, trusted: Sequence[tuple[float, float, float | None]], total: int) -> Kind:
    count = f"{len(trusted)} of {total}"
    if not trusted:
        return replace(kind, cells=(count,))
    dms, errors, systematics = zip(*trusted)
    mean = total_mean(dms, errors, systematics)
    rms = f"{statistics.stdev(dms):.2g}" if len(dms) > 1 else ""
    cells = (count, with_error(mean.value, mean.err), rms, number(mean.chi2_red, ".2f").text)
    return replace(kind, cells=cells if total > 1 else cells[:2], dm=mean.value, err=mean.err)


def _hint(adopted: bool) -> str:
    return "Topocentric DM and its total error" + "; this one is adopted" * adopted


def _cell(estimate: Estimate) -> Cell:
    text = "" if estimate.dm is None else with_error(estimate.dm, estimate.err_total)
    return Cell(text, estimate.dm, declined=estimate.status != "ok")


def _offset(result: Result) -> Cell:
    """Sorted by size, which brings the worst headers together. A header DM of 0 is none."""
    if result.status != "ok" or not (result.dm and result.err_total and result.header_dm):
        return Cell("")
    sigmas = (result.dm - result.header_dm) / result.err_total
    return Cell(f"{sigmas:+.1f}", abs(sigmas))


def _tags(result: Result) -> list[str]:
    tags = {
        "disagree": widest_gap(result.indicators, total=True),
        "scattered": result.scattering and result.scattering.established,
        "warning": result.warnings,
    }
    return [tag for tag, applies in tags.items() if applies]
