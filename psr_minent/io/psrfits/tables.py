"""The cards, columns and tables that the PSRFITS files made here have in common.

Simulations and templates are built from these. A row is a mapping from each column's name to its
cell, an array whose dtype and size give the column's format. The order of the keys is the order in
the file. This module imports astropy, so the readers do not import it.
"""

from collections.abc import Iterable, Mapping
from typing import IO, Any

import numpy as np
from astropy.coordinates import Angle
from astropy.io import fits

from .fitsfile import padded_size

# FITS names the type of a column by a letter. The keys are NumPy's codes for the same types.
_TYPE_LETTERS = {"u1": "B", "i2": "I", "i4": "J", "f4": "E", "f8": "D"}
_MAX_TEXT_LENGTH = 60


def header_text(text: str) -> str:
    """Make text fit for a header card: ASCII, with escapes for the rest, and not too long."""
    return text.encode("unicode_escape").decode()[:_MAX_TEXT_LENGTH]


def sexagesimal(position: tuple[float, float] | None) -> tuple[str, str]:
    """Format an RA and a declination in degrees as "hh:mm:ss.sss" and "±dd:mm:ss.sss".

    No position gives zeros.
    """
    ra, dec = position or (0.0, 0.0)
    style = {"sep": ":", "precision": 3, "pad": True}
    ra_text = Angle(ra, "deg").to_string("hourangle", **style)
    dec_text = Angle(dec, "deg").to_string(alwayssign=True, **style)
    return str(ra_text), str(dec_text)


def observation_cards(
    *,
    obs_mode: str,
    freq: float,
    bandwidth: float,
    nchan: int,
    source: str,
    position: tuple[float, float] | None,
) -> dict[str, Any]:
    """Return the primary header's cards for a nominal receiver, the band in MHz and the source."""
    ra, dec = sexagesimal(position)
    return {
        "NRCVR": 2,
        "FD_POLN": "LIN",
        "FD_HAND": 1,
        "FD_SANG": 45.0,
        "FD_XYPH": 0.0,
        "BE_PHASE": 1,
        "BE_DCC": 0,
        "BE_DELAY": 0.0,
        "OBS_MODE": obs_mode,
        "OBSFREQ": freq,
        "OBSBW": bandwidth,
        "OBSNCHAN": nchan,
        "CHAN_DM": 0.0,
        "SRC_NAME": header_text(source),
        "COORD_MD": "J2000",
        "EQUINOX": 2000.0,
        "RA": ra,
        "DEC": dec,
    }


def typed_cells(dtype: str, **values: float | str) -> dict[str, np.ndarray]:
    """Return a cell of this NumPy type for each value, under its column's name."""
    return {name: np.array(value, dtype) for name, value in values.items()}


def history_cells(
    *,
    shape: tuple[int, int, int],
    period: float,
    freq: float,
    channel_width: float,
    ref_freq: float,
    dm: float,
) -> dict[str, np.ndarray]:
    """Return the HISTORY cells, from DDS_MTHD to RM_CORR, of uncalibrated total intensity.

    `shape` is (nrow, nchan, nbin), `period` is in seconds, and the frequencies are in MHz.
    """
    nrow, nchan, nbin = shape
    return {
        **typed_cells("S32", DDS_MTHD="NONE", SC_MTHD="NONE", CAL_MTHD="NONE", RFI_MTHD="NONE"),
        **typed_cells("i4", NSUB=nrow, NPOL=1, NCHAN=nchan, NBIN=nbin, NBIN_PRD=nbin),
        **typed_cells("f8", TBIN=period / nbin, CTR_FREQ=freq, CHAN_BW=channel_width),
        **typed_cells("f8", REF_FREQ=ref_freq, DM=dm, RM=0.0),
        **typed_cells("i2", PR_CORR=0, FD_CORR=0, BE_CORR=0, RM_CORR=0),
    }


def subint_row(
    *,
    duration: float,
    mid_time: float,
    period: float | None,
    freqs: np.ndarray,
    scale: np.ndarray,
    offset: np.ndarray,
    data: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return a row of SUBINT in which every channel has a weight of 1.

    Times are in seconds, and `mid_time` counts from the start of the observation. Search-mode data
    have no `period`. A sample's value is `data` × `scale` + `offset`, which are (nchan,).
    """
    row = typed_cells("f8", TSUBINT=duration, OFFS_SUB=mid_time)
    if period is not None:
        row["PERIOD"] = np.array(period, "f8")
    row["DAT_FREQ"] = freqs.astype("f8")
    row["DAT_WTS"] = np.ones(len(freqs), "f4")
    row["DAT_OFFS"] = offset.astype("f4")
    row["DAT_SCL"] = scale.astype("f4")
    row["DATA"] = data
    return row


def one_row_table(name: str, row: Mapping[str, np.ndarray], **cards: Any) -> fits.BinTableHDU:
    """Build a binary table of one row in memory, with these cards added to its header."""
    columns = []
    for key, cell in row.items():
        array = cell.reshape(1, -1) if cell.ndim else cell.reshape(1)
        columns.append(fits.Column(key, _column_format(cell), array=array))
    table = fits.BinTableHDU.from_columns(columns, name=name)
    table.header.update(cards)
    return table


def write_table(
    out: IO[bytes], name: str, nrow: int, rows: Iterable[Mapping[str, np.ndarray]], **cards: Any
) -> None:
    """Write a binary table of `nrow` rows, holding only one at a time, with these extra cards."""
    size = 0
    for index, row in enumerate(rows):
        if index == 0:
            header = _table_header(name, row)
            header.update(NAXIS2=nrow, **cards)
            out.write(header.tostring().encode())
        for cell in row.values():
            size += out.write(cell.astype(cell.dtype.newbyteorder(">")).tobytes())
    out.write(bytes(padded_size(size) - size))


def _table_header(name: str, row: Mapping[str, np.ndarray]) -> fits.Header:
    """Build the header of an empty table of such rows. DATA, if it is there, has to be last."""
    columns = [fits.Column(key, _column_format(cell)) for key, cell in row.items()]
    header = fits.BinTableHDU.from_columns(columns, nrows=0, name=name).header
    if "DATA" in row and row["DATA"].ndim == 3:
        fastest_first = ",".join(str(length) for length in reversed(row["DATA"].shape))
        header[f"TDIM{len(columns)}"] = f"({fastest_first})"
    return header


def _column_format(cell: np.ndarray) -> str:
    """Return the TFORM of a column of such cells, such as "128E" or "32A"."""
    if cell.dtype.kind == "S":
        return f"{cell.nbytes}A"
    type_code = cell.dtype.str[1:]  # without the byte order
    return f"{cell.size}{_TYPE_LETTERS[type_code]}"
