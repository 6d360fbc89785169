"""The phase predictor inside fold-mode PSRFITS, and the folding periods that it gives."""

import numpy as np

from ...errors import file_error
from ..predictors.segments import (
    NotCovered,
    Segment,
    apparent_periods,
    parse_chebyshev_segments,
    polyco_segment,
)
from .fitsfile import Hdu
from .headers import Psrfits

_REF_MJD_DECIMALS = 10  # PSRCHIVE rounds a polyco's REF_MJD to this many decimals.


def read_periods(fits: Psrfits, seconds: np.ndarray) -> np.ndarray:
    """Find each row's folding period in seconds: from the predictor, or else the PERIOD column.

    seconds: (nrow,) the rows' epochs, counted from the start of MJD STT_IMJD.
    """
    segments = read_segments(fits)
    try:
        periods = apparent_periods(segments, seconds) if segments else fits.subint.scalars("PERIOD")
    except NotCovered:
        table_name = "POLYCO" if fits.table("POLYCO") else "T2PREDICT"
        cause = f"has no period: its {table_name} table does not cover the observation"
        raise file_error(fits.name, cause, "install an ephemeris with pam -E") from None
    if not np.all(periods > 0):
        cause = "has no period: no usable POLYCO or T2PREDICT table, or PERIOD column"
        raise file_error(fits.name, cause, "install an ephemeris with pam -E")
    return periods


def read_segments(fits: Psrfits) -> list[Segment]:
    """Read the POLYCO table, or else T2PREDICT, with times counted from MJD STT_IMJD.

    The list is empty if the file has neither, or if T2PREDICT cannot be parsed.
    """
    day, _ = fits.start
    if table := fits.table("POLYCO"):
        return [_read_polyco_row(table, row, day) for row in _current_polyco_rows(table)]
    if table := fits.table("T2PREDICT"):
        return parse_chebyshev_segments(table.lines(), day)
    return []


def has_chebyshev_model(fits: Psrfits) -> bool:
    """Whether a T2PREDICT table begins a model, be it readable or not."""
    table = fits.table("T2PREDICT")
    return table is not None and any("BEGIN" in line for line in table.lines())


def _current_polyco_rows(table: Hdu) -> range:
    """The last NPBLK rows of a POLYCO table, which are the only ones that PSRCHIVE uses."""
    nblock = int(table.scalar("NPBLK", -1))
    rows = range(table.nrow)
    return rows[-nblock:] if nblock > 0 else rows


def _read_polyco_row(table: Hdu, row: int, day: int) -> Segment:
    """Read one block of a POLYCO table, with its times counted from MJD `day`."""
    return polyco_segment(
        middle_days=float(np.round(table.scalar("REF_MJD", row) - day, _REF_MJD_DECIMALS)),
        span_minutes=table.scalar("NSPAN", row),
        freq=table.scalar("REF_FREQ", row),
        ref_phase=table.scalar("REF_PHS", row),
        spin_freq=table.scalar("REF_F0", row),
        coefficients=_read_coefficients(table, row),
    )


def _read_coefficients(table: Hdu, row: int) -> list[float]:
    coefficients = table.cell("COEFF", row)
    count = max(int(table.scalar("NCOEF", row)), 1)
    return coefficients[:count].tolist()
