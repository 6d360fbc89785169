"""The least edit that gives a PSRFITS file a new DM: header, HISTORY and, if need be, data."""

import time
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import IO

import numpy as np

from ...errors import file_error
from ...io.psrfits.common import Psrfits
from ...io.psrfits.fitsfile import Hdu
from ...io.search_mode.samples import quantise
from ...numerics import dispersion
from ...observation import Observation
from .fits_copy import copy_hdu

EphemerisEdit = Callable[[list[str]], list[str]]


def write_with_dm(
    out: IO[bytes],
    fits: Psrfits,
    obs: Observation,
    dm: float,
    command: str,
    edit_ephemeris: EphemerisEdit | None = None,
) -> None:
    """Write `fits`, which holds `obs`, to `out` with this DM. `command` goes into HISTORY."""
    ephemeris = fits.table("PSRPARAM") if edit_ephemeris else None
    if edit_ephemeris and not ephemeris:
        cause = "holds no PSRPARAM ephemeris to update"
        raise file_error(fits.name, cause, "leave out --archive-par, or install one with pam -E")
    legacy = None if fits.subint_keys_count and dm else fits.legacy_ephemeris
    for hdu in fits.hdus:
        if hdu is fits.subint:
            rotate = obs.header.dedispersed and dm != obs.header_dm
            data = chain(_rotated_rows(fits, obs, dm), _heap(hdu)) if rotate else None
            copy_hdu(out, hdu, {"DM": dm}, data)
        elif hdu is fits.history:
            last, now = _row(hdu, -1), time.asctime()
            added = _with_cells(hdu, last, {"DM": dm, "DATE_PRO": now, "PROC_CMD": command})
            _write_rows(out, hdu, [*_rows(hdu), added])
        elif hdu is legacy:
            _write_rows(out, hdu, [*_rows(hdu)[:-1], _with_cells(hdu, _row(hdu, -1), {"DM": dm})])
        elif hdu is ephemeris and edit_ephemeris:
            _write_rows(out, hdu, _ephemeris_rows(hdu, edit_ephemeris))
        else:
            out.writelines(fits.file.blocks(hdu.start, min(hdu.end, fits.file.size)))
    out.writelines(fits.file.blocks(fits.hdus[-1].end, fits.file.size))


def _row(hdu: Hdu, index: int) -> bytes:
    return hdu.file.read(hdu.row_start(index), hdu.row_size)


def _rows(hdu: Hdu) -> list[bytes]:
    return [_row(hdu, index) for index in range(hdu.nrow)]


def _heap(hdu: Hdu) -> Iterator[bytes]:
    return hdu.file.blocks(hdu.data_start + hdu.nrow * hdu.row_size, hdu.data_start + hdu.data_size)


def _write_rows(out: IO[bytes], hdu: Hdu, rows: list[bytes]) -> None:
    changes = {"NAXIS2": len(rows)}
    if "THEAP" in hdu:
        changes["THEAP"] = hdu.integer("THEAP") + (len(rows) - hdu.nrow) * hdu.row_size
    copy_hdu(out, hdu, changes, chain(rows, _heap(hdu)))


def _with_cells(hdu: Hdu, row: bytes, values: Mapping[str, str | float | np.ndarray]) -> bytes:
    """`row` with new values in those of these columns that the table has."""
    edited = bytearray(row)
    for name, value in values.items():
        if name not in hdu.columns:
            continue
        if isinstance(value, str):
            column = hdu.column(name, "S")
            edited[column.span] = value.encode("latin-1").ljust(column.count)[: column.count]
        else:
            column = hdu.column(name)
            stored = (np.broadcast_to(np.ravel(value), column.count) - column.zero) / column.scale
            edited[column.span] = stored.astype(column.dtype).tobytes()
    return bytes(edited)


def _ephemeris_rows(hdu: Hdu, edit: EphemerisEdit) -> list[bytes]:
    column, old = next(iter(hdu.columns)), hdu.lines()
    kept, lines = dict(zip(old, _rows(hdu))), edit(old)
    if max(map(len, lines)) > hdu.columns[column].count:
        cause = "has too narrow a PSRPARAM table for the new DM line"
        raise file_error(hdu.file.name, cause, "leave out --archive-par")
    return [kept.get(line) or _with_cells(hdu, _row(hdu, -1), {column: line}) for line in lines]


def _rotated_rows(fits: Psrfits, obs: Observation, dm: float) -> Iterator[bytes]:
    """Each row dedispersed at `dm` instead of the old DM, in all polarisations."""
    table, (nrow, nchan, nbin) = fits.subint, obs.shape
    column = table.column("DATA")
    integers = column.dtype.kind != "f"
    if integers and (column.dtype != ">i2" or not {"DAT_SCL", "DAT_OFFS"} <= table.columns.keys()):
        cause = "stores its dedispersed data in a form that cannot be rotated without loss"
        raise file_error(fits.name, cause, "rewrite it with pam -e first")
    for row in range(nrow):
        turns = dispersion.delay(dm - obs.header_dm, obs.freqs[row], obs.ref_freq)
        raw = table.cell("DATA", row).reshape(-1, nchan, nbin).astype(float)
        finite = np.isfinite(raw)
        # Rotation is linear, so the stored numbers can be rotated without their scales.
        with np.errstate(all="ignore"):
            level = np.nan_to_num(np.where(finite, raw, 0).sum(-1) / finite.sum(-1))[..., None]
        turns = turns / (obs.tsamp[row] * nbin)
        moved = dispersion.rotate(np.where(finite, raw, level), turns)
        if integers:
            cells = _requantised(raw, moved, *fits.scaling(row), table, row)
        else:  # a missing sample stays missing, in the bin that it moves to
            bins = (np.arange(nbin) + np.rint(turns * nbin).astype(int)[:, None]) % nbin
            rolled = np.take_along_axis(raw, bins[None], axis=-1)
            cells = {"DATA": np.where(np.isfinite(rolled), moved, rolled)}
        yield _with_cells(table, _row(table, row), cells)


def _requantised(
    raw: np.ndarray, moved: np.ndarray, scale: np.ndarray, offset: np.ndarray, table: Hdu, row: int
) -> dict[str, np.ndarray]:
    """New DATA, DAT_SCL and DAT_OFFS. Flat profiles and ones with bad scales are left alone."""
    shared = len(scale) < len(raw)  # then one range has to cover all polarisations of a channel
    raw, moved = (
        x.transpose(1, 0, 2) if shared else x.reshape(-1, 1, x.shape[-1]) for x in (raw, moved)
    )
    scale, offset = scale.ravel(), offset.ravel()
    change = np.isfinite(scale) & np.isfinite(offset) & (np.ptp(raw, axis=-1).max(axis=-1) > 0)
    scales, offsets = (table.cell(name, row).astype(float) for name in ("DAT_SCL", "DAT_OFFS"))
    values = moved[change] * scale[change, None, None] + offset[change, None, None]
    raw[change], scales[change], offsets[change] = quantise(values)
    return {
        "DATA": raw.transpose(1, 0, 2) if shared else raw,
        "DAT_SCL": scales,
        "DAT_OFFS": offsets,
    }
