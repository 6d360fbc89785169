"""Results as rows, for a CSV file or an astropy table."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import printable
from ..numerics import units
from ..result import Estimate, Result

if TYPE_CHECKING:
    from astropy.table import Table

# A new column goes last, as scripts may count them.
CSV_COLUMNS = (
    "file",
    "source",
    "mjd",
    "header_dm",
    "doppler",
    "pulse",
    "indicator",
    "dm",
    "err",
    "err_sys",
    "low",
    "high",
    "status",
    "error",
    "err_total",
    "reason",
    "tau",
    "tau_err",
    "tau_freq",
    "tau_index",
    "screen",
    "is_offset",
    "time",
    "snr",
    "flux",
)

# The types and units of the columns of results and of series. The others are floats with no unit.
_TEXT_COLUMNS = (
    "file",
    "files",
    "source",
    "indicator",
    "status",
    "error",
    "reason",
    "screen",
    "joined",
)
_DM_COLUMNS = (
    "header_dm",
    "dm",
    "dm_bary",
    "err",
    "err_sys",
    "err_total",
    "low",
    "high",
    "zero_point_dm",
    "zero_point_err",
)
_TYPES: dict[str, type] = {
    "pulse": int,
    "near_sun": bool,
    "is_offset": bool,
    **dict.fromkeys(_TEXT_COLUMNS, str),
}
_UNITS = {
    "time": units.SECONDS,
    "tau": units.SECONDS,
    "tau_err": units.SECONDS,
    "tau_freq": units.MHZ,
    "sun_angle": "deg",
    **dict.fromkeys(_DM_COLUMNS, units.DM),
}


def csv_rows(result: Result) -> Iterator[dict[str, Any]]:
    """One row for each indicator, then one for each indicator of each pulse."""
    facts: dict[str, Any] = {
        "file": result.file,
        "source": result.source,
        "mjd": result.mjd,
        "header_dm": result.header_dm,
        "doppler": result.doppler,
        "is_offset": result.is_offset,
        "time": result.arrival,
        "snr": result.snr,
    }
    tail = result.scattering
    if tail and (tail.established or tail.undone):
        facts.update(
            tau=tail.tau,
            tau_err=tail.tau_err,
            tau_freq=tail.freq,
            tau_index=tail.index,
            screen=tail.screen,
        )
    for name, estimate in result.indicators.items():
        yield {**facts, "pulse": None, "indicator": name, **_estimate_cells(estimate)}
    for pulse in result.pulses:
        facts.update(pulse=pulse.index, time=pulse.time, snr=pulse.snr, flux=pulse.flux)
        for name, estimate in pulse.indicators.items():
            yield {**facts, "indicator": name, **_estimate_cells(estimate)}


def _estimate_cells(estimate: Estimate) -> dict[str, Any]:
    """The cells that come from one indicator's estimate, by column."""
    keys = ("dm", "err", "err_sys", "low", "high", "status", "err_total", "reason")
    return {key: getattr(estimate, key) for key in keys}


def csv_cell(value: Any) -> Any:
    """A value for a CSV file. Text gets an apostrophe where a spreadsheet would see a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def to_astropy(rows: Iterable[dict[str, Any]], columns: Sequence[str]) -> "Table":
    """These `columns` of the rows as an astropy table, with missing values masked."""
    from astropy.table import Column, MaskedColumn, Table

    rows = list(rows)
    table = Table()
    for name in columns:
        kind = _TYPES.get(name, float)
        is_missing = [row.get(name) is None for row in rows]
        filler = float("nan") if kind is float else kind()
        values = [filler if missing else row[name] for row, missing in zip(rows, is_missing)]
        column = Column(values, dtype=kind, unit=_UNITS.get(name))
        table[name] = MaskedColumn(column, mask=is_missing) if any(is_missing) else column
    return table
