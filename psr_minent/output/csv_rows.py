"""Results as the rows of a CSV file."""

from collections.abc import Iterator
from typing import Any

from ..errors import printable
from ..result import Result

CSV_COLUMNS = (
    *("file", "source", "mjd", "header_dm", "doppler", "pulse", "indicator"),
    *("dm", "err", "err_sys", "low", "high", "status", "error"),
    *("err_total", "reason", "tau", "tau_err", "tau_freq", "tau_index", "screen"),
)
_OF_ESTIMATE = [key for key in CSV_COLUMNS[7:-5] if key != "error"]


def csv_rows(result: Result) -> Iterator[dict[str, Any]]:
    """One row for each indicator, then one for each indicator of each pulse."""
    facts = {key: getattr(result, key) for key in CSV_COLUMNS[:5]}
    if (fit := result.scattering) and (fit.established or fit.undone):
        facts |= zip(CSV_COLUMNS[-5:], (fit.tau, fit.tau_err, fit.freq, fit.index, fit.screen))
    groups = [
        (None, result.indicators),
        *((pulse.index, pulse.indicators) for pulse in result.pulses),
    ]
    for index, estimates in groups:
        for name, estimate in estimates.items():
            values = {key: getattr(estimate, key) for key in _OF_ESTIMATE}
            yield {**facts, "pulse": index, "indicator": name, **values}


def csv_cell(value: Any) -> Any:
    """Text gets a leading apostrophe where a spreadsheet would take it for a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
