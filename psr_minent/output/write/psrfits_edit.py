"""Give a PSRFITS file a new DM by the least edit: to its header, HISTORY and, if need be, data.

See "Archives" in docs/writing.md.
"""

import textwrap
import time
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import IO

import numpy as np

from ...errors import file_error
from ...io.psrfits.fitsfile import Hdu
from ...io.psrfits.headers import Psrfits
from ...io.search_mode.samples import quantise
from ...numerics import dispersion
from ...observation import Observation
from .fits_copy import copy_hdu


def write_with_dm(
    out: IO[bytes],
    fits: Psrfits,
    obs: Observation,
    dm: float,
    command: str,
    ephemeris_lines: list[str] | None = None,
) -> None:
    """Write `fits`, which holds `obs`, to `out` with this DM.

    `command` goes into HISTORY, and any `ephemeris_lines` take the place of those in PSRPARAM.
    """
    ephemeris = fits.table("PSRPARAM")
    # Readers turn to an old PSREPHEM table where SUBINT's DM card does not count, or is 0.
    is_subint_dm_read = fits.uses_subint_keys and dm != 0
    legacy_ephemeris = None if is_subint_dm_read else fits.legacy_ephemeris

    for hdu in fits.hdus:
        if hdu is fits.subint:
            _write_subint(out, fits, obs, dm)
        elif hdu is fits.history:
            _write_table(out, hdu, [*_read_rows(hdu), *_history_rows(hdu, dm, command)])
        elif hdu is legacy_ephemeris:
            earlier_rows = _read_rows(hdu)[:-1]
            _write_table(out, hdu, [*earlier_rows, _edited_row(hdu, -1, {"DM": dm})])
        elif hdu is ephemeris and ephemeris_lines:
            _write_table(out, hdu, _ephemeris_rows(hdu, ephemeris_lines))
        else:
            out.writelines(fits.file.blocks(hdu.start, min(hdu.end, fits.file.size)))
    trailing_bytes = fits.file.blocks(fits.hdus[-1].end, fits.file.size)
    out.writelines(trailing_bytes)


def _write_subint(out: IO[bytes], fits: Psrfits, obs: Observation, dm: float) -> None:
    """Write SUBINT with this DM. Its samples change only if they are stored dedispersed."""
    new_data = None
    if obs.header.dedispersed and dm != obs.header_dm:
        new_data = chain(_rotated_rows(fits, obs, dm), _read_heap(fits.subint))
    copy_hdu(out, fits.subint, {"DM": dm}, new_data)


def _write_table(out: IO[bytes], table: Hdu, rows: list[bytes]) -> None:
    """Write a table with these rows in place of its own, followed by its heap."""
    changes = {"NAXIS2": len(rows)}
    if "THEAP" in table:
        added_bytes = (len(rows) - table.nrow) * table.row_size
        changes["THEAP"] = table.integer("THEAP") + added_bytes
    copy_hdu(out, table, changes, chain(rows, _read_heap(table)))


def _read_row(table: Hdu, index: int) -> bytes:
    return table.file.read(table.row_start(index), table.row_size)


def _read_rows(table: Hdu) -> list[bytes]:
    return [_read_row(table, index) for index in range(table.nrow)]


def _read_heap(table: Hdu) -> Iterator[bytes]:
    """Read what follows a table's rows, where FITS keeps arrays of varying length."""
    rows_end = table.data_start + table.nrow * table.row_size
    return table.file.blocks(rows_end, table.data_start + table.data_size)


def _edited_row(table: Hdu, index: int, new_cells: Mapping[str, str | float | np.ndarray]) -> bytes:
    """Return the bytes of a row with new values, in those of these columns that the table has."""
    row = bytearray(_read_row(table, index))
    for name, value in new_cells.items():
        if name not in table.columns:
            continue
        if isinstance(value, str):
            column = table.column(name, "S")
            row[column.span] = value.encode("latin-1").ljust(column.count)[: column.count]
        else:
            column = table.column(name)
            values = np.broadcast_to(np.ravel(value), column.count)
            stored = (values - column.zero) / column.scale
            row[column.span] = stored.astype(column.dtype).tobytes()
    return bytes(row)


def _history_rows(table: Hdu, dm: float, command: str) -> list[bytes]:
    """Return the row that records an update, and more if the `command` is too long for one."""
    text = command.encode("ascii", "backslashreplace").decode()
    width = table.columns["PROC_CMD"].count if "PROC_CMD" in table.columns else len(text)
    parts = textwrap.wrap(text, max(width, 1), break_on_hyphens=False)
    now = time.asctime()
    return [_edited_row(table, -1, {"DM": dm, "DATE_PRO": now, "PROC_CMD": part}) for part in parts]


def _ephemeris_rows(table: Hdu, new_lines: list[str]) -> list[bytes]:
    """Return the rows of PSRPARAM for these lines. A line that is unchanged keeps its bytes."""
    column_name = next(iter(table.columns))
    old_rows = dict(zip(table.lines(), _read_rows(table)))
    if max(len(line) for line in new_lines) > table.columns[column_name].count:
        cause = "has too narrow a PSRPARAM table for the new DM line"
        raise file_error(table.file.name, cause, "leave out --archive-par")
    return [
        old_rows[line] if line in old_rows else _edited_row(table, -1, {column_name: line})
        for line in new_lines
    ]


def _rotated_rows(fits: Psrfits, obs: Observation, dm: float) -> Iterator[bytes]:
    """Yield each row of SUBINT dedispersed at `dm` instead of the old DM, in all polarisations."""
    table = fits.subint
    nrow, nchan, nbin = obs.shape
    dtype = table.column("DATA").dtype
    is_integer = dtype.kind != "f"
    has_scales = {"DAT_SCL", "DAT_OFFS"} <= table.columns.keys()
    if is_integer and (dtype != ">i2" or not has_scales):
        cause = "stores its dedispersed data in a form that cannot be rotated without loss"
        raise file_error(fits.name, cause, "rewrite it with pam -e first")

    for row in range(nrow):
        delays = dispersion.delay(dm - obs.header_dm, obs.freqs[row], obs.ref_freq)
        turns = delays / (obs.tsamp[row] * nbin)
        # Rotation is linear, so the stored numbers can be rotated without their scales.
        stored = table.cell("DATA", row).reshape(-1, nchan, nbin).astype(float)
        rotated = dispersion.rotate(_fill_missing(stored), turns)
        if is_integer:
            new_cells = _requantise(fits, row, stored, rotated)
        else:
            new_cells = {"DATA": _restore_missing(stored, rotated, turns)}
        yield _edited_row(table, row, new_cells)


def _fill_missing(profiles: np.ndarray) -> np.ndarray:
    """Replace each sample that is not finite by the mean of the rest of its profile."""
    is_finite = np.isfinite(profiles)
    with np.errstate(all="ignore"):
        means = np.nan_to_num(np.where(is_finite, profiles, 0).sum(-1) / is_finite.sum(-1))
    return np.where(is_finite, profiles, means[..., None])


def _restore_missing(stored: np.ndarray, rotated: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Make each sample that is missing from `stored` missing again, in the bin that it moves to.

    `stored` and `rotated` are (npol, nchan, nbin), and `turns` (nchan,) is the rotation.
    """
    nbin = stored.shape[-1]
    bin_shifts = np.rint(turns * nbin).astype(int)
    source_bins = (np.arange(nbin) + bin_shifts[:, None]) % nbin
    rolled = np.take_along_axis(stored, source_bins[None], axis=-1)
    return np.where(np.isfinite(rolled), rotated, rolled)


def _requantise(
    fits: Psrfits, row: int, stored: np.ndarray, rotated: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the DATA, DAT_SCL and DAT_OFFS that hold a row's rotated samples in 16 bits.

    `stored` and `rotated` are (npol, nchan, nbin), unscaled, and `stored` is overwritten. Flat
    profiles, and those whose scale or offset is not finite, are left as they are.
    """
    scale, offset = fits.read_scaling(row)
    npol, _, nbin = stored.shape
    # Arrange the profiles as (ngroup, nprofile, nbin), where a group shares a scale and an offset.
    pols_share_scale = len(scale) < npol
    if pols_share_scale:
        stored = stored.transpose(1, 0, 2)
        rotated = rotated.transpose(1, 0, 2)
    else:
        stored = stored.reshape(-1, 1, nbin)
        rotated = rotated.reshape(-1, 1, nbin)
    scale = scale.ravel()
    offset = offset.ravel()

    has_structure = np.ptp(stored, axis=-1).max(axis=-1) > 0
    to_change = np.isfinite(scale) & np.isfinite(offset) & has_structure
    # These start from the cells themselves, as `read_scaling` reads a scale of 0 as 1.
    new_scale = fits.subint.cell("DAT_SCL", row).astype(float)
    new_offset = fits.subint.cell("DAT_OFFS", row).astype(float)
    values = rotated[to_change] * scale[to_change, None, None] + offset[to_change, None, None]
    stored[to_change], new_scale[to_change], new_offset[to_change] = quantise(values)
    if pols_share_scale:
        stored = stored.transpose(1, 0, 2)
    return {"DATA": stored, "DAT_SCL": new_scale, "DAT_OFFS": new_offset}
