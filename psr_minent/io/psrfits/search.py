"""Search-mode PSRFITS, read as one long time series in any stretch asked for.

See "Search-mode files" in docs/formats.md.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import damaged, no_sample_time
from ...observation import LazyData, Observation, Start, Stored
from ...options import ReadOptions
from ..files.limits import check_shape
from ..polarisation import count_summed_pols
from ..search_mode.encoding import SAMPLE_BITS, Encoding, PackedSamples, choose_encoding
from ..search_mode.samples import fill_intensity, stored_piece
from ..search_mode.timeline import Timeline
from .headers import Psrfits
from .search_rows import place_rows

# A sample time has to lie between these.
_MIN_TSAMP_SECONDS = 1e-12
_MAX_TSAMP_SECONDS = 1e6
# The scales of this many rows are kept, as a row is read in several pieces.
_CACHED_SCALINGS = 8


def read(fits: Psrfits, read_options: ReadOptions) -> Observation:
    """Open the observation in a search-mode file.

    Its samples stay in the file until asked for. Lost rows and samples of zero weight read as NaN.
    """
    table = fits.subint
    column = _DataColumn(fits)
    fits.read_scaling(0)  # Refuse scales that do not fit here, rather than at the first read.
    tsamp = _choose_tsamp(fits, read_options)
    placement = place_rows(table, column.nsblk, tsamp)
    timeline = placement.timeline
    nsum = count_summed_pols(fits.state, fits.npol)
    weights = fits.read_weights()

    packed = PackedSamples(
        read=column.read_across_rows,
        nsamp=table.nrow * column.nsblk,
        values_per_sample=fits.npol * fits.nchan,
    )
    encoding, encoding_warnings = choose_encoding(_stated_encoding(fits), packed, read_options)

    day, seconds = fits.start
    earlier_rows = max(table.number("NSUBOFFS"), 0)
    start = Start(
        day=day,
        seconds=seconds + placement.start_seconds,
        counted=seconds + earlier_rows * column.nsblk * tsamp,
        spare=column.nsblk - 1,
    )
    stated_freqs = fits.read_channel_values("DAT_FREQ", float, nrow=1)[0]
    freqs = read_options.frequencies(fits.name, fits.nchan, stated_freqs)
    order_warnings = [] if read_options.freqs else fits.channel_order_warnings(freqs)
    gap_warnings = timeline.gap_warnings(tsamp, "from its rows")

    return Observation(
        data=_open_time_series(
            fits, column=column, encoding=encoding, timeline=timeline, weights=weights, nsum=nsum
        ),
        freqs=freqs,
        tsamp=tsamp,
        weights=weights.max(axis=0),
        header_dm=fits.dm,
        ref_freq=fits.centre_freq,
        source=fits.source,
        mjd=start.mjd(timeline.nsamp * tsamp / 2) if day else None,
        position=fits.position,
        header=replace(
            fits.header(),
            warnings=(*order_warnings, *encoding_warnings, *placement.warnings, *gap_warnings),
            order_in_doubt=bool(order_warnings),
            start=start if day else None,
            beam=fits.primary.text("IBEAM"),
            refdm=max(fits.dm, 0.0),  # digifits -K removes the sweep, and records only the DM.
        ),
    )


class _DataColumn:
    """The DATA column, each of whose rows packs (nsblk, npol, nchan) samples of `nbits` bits."""

    def __init__(self, fits: Psrfits) -> None:
        """Refuse a file whose column does not hold just the samples that its header claims."""
        table = fits.subint
        npol, nchan = fits.npol, fits.nchan
        nsblk = table.integer("NSBLK")
        nbits = table.integer("NBITS")
        check_shape(fits.name, table.nrow, npol, nchan, nsblk)
        column = table.column("DATA")
        item_bits = 8 * column.dtype.itemsize
        if nbits not in SAMPLE_BITS or item_bits not in (8, nbits):
            raise damaged(fits.name, f"it claims {nbits}-bit samples in a {item_bits}-bit column")
        spare_bits = column.count * item_bits - nsblk * npol * nchan * nbits
        if not 0 <= spare_bits < item_bits:
            claim = f"its header claims {nsblk} × {npol} × {nchan} samples per row"
            comparison = "more" if spare_bits < 0 else "fewer"
            raise damaged(fits.name, f"{claim}, {comparison} than DATA holds")

        self.table = table
        self.offset = column.offset
        self.nsblk = nsblk
        self.npol = npol
        self.nchan = nchan
        self.nbits = nbits

    def read_in_row(self, encoding: Encoding, row: int, start: int, stop: int) -> np.ndarray:
        """Read time samples `start` to `stop` of one row, unscaled, as (time, npol, nchan)."""
        start_value = start * self.npol * self.nchan
        stop_value = stop * self.npol * self.nchan
        start_byte = start_value * self.nbits // 8
        stop_byte = (stop_value * self.nbits + 7) // 8
        cell_start = self.table.row_start(row) + self.offset
        packed = self.table.file.read_array(
            cell_start + start_byte, np.uint8, stop_byte - start_byte
        )

        # Samples of under 8 bits may start and stop part of the way through a byte.
        nskip = start_value % max(8 // self.nbits, 1)
        values = encoding.decode(packed)[nskip : nskip + stop_value - start_value]
        return values.reshape(-1, self.npol, self.nchan)

    def read_across_rows(self, encoding: Encoding, start: int, stop: int) -> np.ndarray:
        """Read time samples `start` to `stop`, taking the rows end to end in the file's order."""
        nsblk = self.nsblk
        pieces = []
        for row in range(start // nsblk, (stop + nsblk - 1) // nsblk):
            start_in_row = max(start - row * nsblk, 0)
            stop_in_row = min(stop - row * nsblk, nsblk)
            pieces.append(self.read_in_row(encoding, row, start_in_row, stop_in_row))
        return np.concatenate(pieces)


def _choose_tsamp(fits: Psrfits, read_options: ReadOptions) -> float:
    """Give the user's sample time in seconds, or else TBIN."""
    stated_tsamp = fits.subint.number("TBIN")
    read_options.check_time_unit(fits.name, stated_tsamp)
    tsamp = read_options.tsamp or stated_tsamp
    if not _MIN_TSAMP_SECONDS < tsamp < _MAX_TSAMP_SECONDS:
        raise no_sample_time(fits.name, tsamp)
    return tsamp


def _stated_encoding(fits: Psrfits) -> Encoding:
    """The standard's packing, with the two departures from it that PRESTO knows.

    Wide samples in a column of bytes are as they were in memory, which is little-endian. Parkes's
    FB_1BIT back end puts a byte's first sample in its low bit.
    """
    table = fits.subint
    dtype = table.column("DATA").dtype
    nbits = table.integer("NBITS")
    is_byte_column = dtype.itemsize == 1
    is_fb_1bit = nbits == 1 and fits.primary.text("BACKEND").upper() == "FB_1BIT"
    return Encoding(
        nbits=nbits,
        is_signed=table.integer("SIGNINT") == 1 or not is_byte_column,
        is_big_endian=not is_byte_column,
        is_high_first=not is_fb_1bit,
        is_float=dtype.kind == "f" or (is_byte_column and nbits == 32),
    )


def _open_time_series(
    fits: Psrfits,
    *,
    column: _DataColumn,
    encoding: Encoding,
    timeline: Timeline,
    weights: np.ndarray,
    nsum: int,
) -> LazyData:
    """Give the sum of the first `nsum` polarisations, along the `timeline`, as (1, nchan, nsamp).

    weights: (nrow, nchan), or (1, nchan) if all rows have the same.
    """

    @functools.lru_cache(_CACHED_SCALINGS)
    def scaling_of(row: int) -> tuple[np.ndarray, np.ndarray]:
        scale, offset = _intensity_scaling(fits, row, nsum)
        row_weights = weights[row] if len(weights) > 1 else weights[0]
        offset[row_weights == 0] = np.nan
        return scale, offset

    def read_stored(start: int, stop: int) -> Iterator[Stored]:
        for overlap in timeline.find_overlaps(start, stop):
            row = overlap.piece
            raw = column.read_in_row(encoding, row, overlap.start, overlap.stop)
            scale, offset = scaling_of(row)
            yield stored_piece(start + overlap.destination.start, raw, scale, offset)

    def read_stretch(_row: int, start: int, stop: int) -> np.ndarray:
        out = timeline.allocate(fits.nchan, start, stop)
        fill_intensity(out, start, read_stored(start, stop))
        return out

    return LazyData((1, fits.nchan, timeline.nsamp), read_stretch, read_stored, threadsafe=True)


@np.errstate(all="ignore")
def _intensity_scaling(fits: Psrfits, row: int, nsum: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the scale (nsum, nchan) and the offset (nchan,) that give a row's total intensity.

    Each polarisation is (DATA - ZERO_OFF) × DAT_SCL + DAT_OFFS.
    """
    column = fits.subint.column("DATA")
    zero_off = np.float32(abs(fits.subint.number("ZERO_OFF")))  # Writers differ on its sign.
    scale, offset = fits.read_scaling(row)
    scale = np.broadcast_to(scale, (fits.npol, fits.nchan))[:nsum]
    offset = np.broadcast_to(offset, (fits.npol, fits.nchan))[:nsum]

    column_scale = 1.0
    if column.dtype.itemsize > 1:  # The column's own TSCAL and TZERO are applied first.
        column_scale = column.scale
        offset = offset + column.zero * scale
    return scale * column_scale, (offset - zero_off * scale).sum(axis=0)
