"""Turn the main command's results into the report's rows, and into a card for each pulsar.

See "What it shows" in docs/report.md.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...io import names
from ...numerics.formatting import with_error
from ...numerics.means import total_mean
from ...result import Estimate, Result, widest_gap
from ..figures import style
from ..table import table
from .content import (
    WRITE_FAILED,
    ChartPoint,
    PageOverview,
    PointSet,
    PulsarCard,
    TableCell,
    TableColumn,
    TableRow,
    number_cell,
)

# A card's table of indicators has these headings, for a pulsar with one file or with several.
_ONE_FILE_HEADINGS = ("Files ok", "DM")
_SEVERAL_FILES_HEADINGS = ("Files ok", "Weighted mean", "rms", "χ²/dof")


@dataclass(frozen=True)
class _TrustedDm:
    """One indicator's "ok" DM of one file, which is barycentric if it has a Doppler factor."""

    indicator: str
    dm: float
    err: float
    err_sys: float | None
    err_total: float


@dataclass
class _PulsarTally:
    """The few numbers that are kept of a pulsar's results, so that their arrays can be freed."""

    source: str
    period: float
    header_dms: list[float] = field(default_factory=list)  # one for each file
    trusted_dms: list[_TrustedDm] = field(default_factory=list)
    topocentric_count: int = 0  # the number of files with no Doppler factor


class ResultsTabulator:
    """Makes each result's row as it comes, and keeps the few numbers that the overview needs.

    The first of the `indicators` is the adopted one.
    """

    def __init__(self, indicators: Sequence[str]) -> None:
        self._indicators = indicators
        self._tallies: list[_PulsarTally] = []

    def row(self, files: Sequence[str], result: Result, errors: Sequence[str] = ()) -> TableRow:
        """Count a result towards its pulsar's card, and return its row.

        `errors` has the message of anything that failed after the measurement, such as a write.
        """
        pulsar_index = self._find_or_add_pulsar(result)
        trusted_dms = _trusted_dms(result)
        tally = self._tallies[pulsar_index]
        tally.header_dms.append(result.header_dm)
        tally.trusted_dms += trusted_dms
        if not result.doppler:
            tally.topocentric_count += 1

        cells = _table_cells(result)
        numbers = {key: cells[key].value for key in ("mjd", "freq", "snr")}
        numbers["dm"] = result.dm
        numbers["err"] = result.err_total
        tags = _tags(result)
        notes = [*errors, *result.warnings]
        if errors:
            tags.append("error")
        return TableRow(
            files=files,
            status=WRITE_FAILED if errors and result.status == "ok" else result.status,
            reason=result.reason,
            pulsar=pulsar_index,
            cells=cells,
            numbers=numbers,
            points=[_chart_point(trusted) for trusted in trusted_dms],
            tags=tags,
            notes=notes,
            lines=[line.removeprefix("  ") for line in table(result).splitlines()],
        )

    def overview(self) -> PageOverview:
        """Return the table's columns, and a card for each pulsar that has been seen so far."""
        return PageOverview(
            noun="file",
            tab="Pulsars",
            columns=_table_columns(self._indicators),
            cards=[_pulsar_card(tally, self._indicators) for tally in self._tallies],
        )

    def _find_or_add_pulsar(self, result: Result) -> int:
        """Return the index of the tally of this result's pulsar, starting one if need be."""
        period = result.period or math.nan
        for index, tally in enumerate(self._tallies):
            if names.is_same_pulsar(tally.source, result.source, tally.period, period):
                return index
        self._tallies.append(_PulsarTally(source=result.source, period=period))
        return len(self._tallies) - 1


def _trusted_dms(result: Result) -> list[_TrustedDm]:
    """Return the DM of each indicator that is "ok" and has an error."""
    if result.is_offset:
        return []
    doppler = result.doppler or 1.0
    trusted_dms = []
    for name, estimate in result.indicators.items():
        if estimate.status != "ok" or estimate.dm is None:
            continue
        if estimate.err and estimate.err_total:
            trusted = _TrustedDm(
                indicator=name,
                dm=estimate.dm / doppler,
                err=estimate.err,
                err_sys=estimate.err_sys,
                err_total=estimate.err_total,
            )
            trusted_dms.append(trusted)
    return trusted_dms


def _chart_point(trusted: _TrustedDm) -> ChartPoint:
    text = with_error(trusted.dm, trusted.err_total)
    return ChartPoint(kind=trusted.indicator, dm=trusted.dm, err=trusted.err_total, text=text)


def _table_columns(indicators: Sequence[str]) -> list[TableColumn]:
    """Return the table's columns, whose keys are those that `_table_cells` uses."""
    adopted = indicators[0]
    columns = [
        TableColumn(key="mjd", title="MJD"),
        TableColumn(key="freq", title="MHz", hint="The middle of the band"),
        TableColumn(key="snr", title="S/N"),
        TableColumn(key="header", title="Header DM"),
        TableColumn(
            key="offset", title="Δ (σ)", hint=f"{adopted} less the header's DM, in σ of err_total"
        ),
    ]
    for name in indicators:
        title = name
        hint = "Topocentric DM and its total error"
        if name == adopted:
            title += " *"
            hint += "; this one is adopted"
        columns.append(TableColumn(key=f"dm {name}", title=title, hint=hint))
    return columns


def _table_cells(result: Result) -> dict[str, TableCell]:
    """Return a result's cells, by the keys of their columns."""
    cells = {
        "mjd": number_cell(result.mjd, ".3f"),
        "freq": number_cell(sum(result.band) / 2, ".0f"),
        "snr": number_cell(result.snr, ".0f"),
        "header": number_cell(result.header_dm, ".7g"),
        "offset": _header_offset_cell(result),
    }
    for name, estimate in result.indicators.items():
        cells[f"dm {name}"] = _dm_cell(estimate)
    return cells


def _dm_cell(estimate: Estimate) -> TableCell:
    text = "" if estimate.dm is None else with_error(estimate.dm, estimate.err_total)
    return TableCell(text=text, value=estimate.dm, declined=estimate.status != "ok")


def _header_offset_cell(result: Result) -> TableCell:
    """Return the adopted DM less the header's, in σ. A header DM of 0 counts as none.

    The cell sorts by size without the sign, which brings the worst headers together.
    """
    if result.status != "ok" or not (result.dm and result.err_total and result.header_dm):
        return TableCell(text="")
    sigmas = (result.dm - result.header_dm) / result.err_total
    return TableCell(text=f"{sigmas:+.1f}", value=abs(sigmas))


def _tags(result: Result) -> list[str]:
    """Return a short word for each thing about a result that deserves a look."""
    tags = ["offset"] if result.is_offset else []
    if widest_gap(result.indicators, total=True):
        tags.append("disagree")
    if result.scattering and result.scattering.established:
        tags.append("scattered")
    if result.burst:
        tags.append("drifts")
    if result.warnings:
        tags.append("warning")
    return tags


def _pulsar_card(tally: _PulsarTally, indicators: Sequence[str]) -> PulsarCard:
    """Return a pulsar's card, which sets the indicators side by side."""
    nfile = len(tally.header_dms)
    header_dm = statistics.median_low(tally.header_dms)
    header_label = "header" if len(set(tally.header_dms)) == 1 else "median header"
    notes = []
    if 0 < tally.topocentric_count < nfile:
        notes.append(
            f"{tally.topocentric_count} of {nfile} files lack a date or position, "
            "so stay topocentric"
        )
    summaries = []
    for index, indicator in enumerate(indicators):
        colour, _ = style(index)
        summaries.append(_summarise_indicator(tally, indicator, colour))
    return PulsarCard(
        name=tally.source or "No name",
        axis="Topocentric DM" if tally.topocentric_count == nfile else "Barycentric DM",
        kinds=summaries,
        headings=_SEVERAL_FILES_HEADINGS if nfile > 1 else _ONE_FILE_HEADINGS,
        level=(header_dm, f"{header_label} DM {header_dm:.7g}"),
        notes=notes,
    )


def _summarise_indicator(tally: _PulsarTally, indicator: str, colour: str) -> PointSet:
    """Return an indicator's line in a card: its count of "ok" files, their mean and scatter."""
    nfile = len(tally.header_dms)
    trusted_dms = [trusted for trusted in tally.trusted_dms if trusted.indicator == indicator]
    cells = [f"{len(trusted_dms)} of {nfile}"]
    if not trusted_dms:
        return PointSet(name=indicator, colour=colour, cells=cells)

    dms = [trusted.dm for trusted in trusted_dms]
    errors = [trusted.err for trusted in trusted_dms]
    systematics = [trusted.err_sys for trusted in trusted_dms]
    mean = total_mean(dms, errors, systematics)
    cells.append(with_error(mean.value, mean.err))
    if nfile > 1:
        cells.append(f"{statistics.stdev(dms):.2g}" if len(dms) > 1 else "")
        cells.append(number_cell(mean.chi2_red, ".2f").text)
    return PointSet(name=indicator, colour=colour, cells=cells, dm=mean.value, err=mean.err)
