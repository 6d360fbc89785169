"""Search-mode PSRFITS, read as one long time series in any stretch asked for."""

import functools
from collections.abc import Iterator

import numpy as np

from ...errors import damaged, no_sample_time
from ...observation import LazyData, Observation, Start, Stored
from ...options import ReadOptions
from ..files.limits import check_shape
from ..polarisation import summed_pols
from ..search_mode.encoding import Encoding, glimpse, settle
from ..search_mode.samples import converted, stored_piece
from .common import Psrfits
from .row_clock import place_rows

_SCALED_ROWS = 8  # whose scales are kept, as a row is read in several pieces


def read(fits: Psrfits, reading: ReadOptions) -> Observation:
    """The observation in a search-mode file. Lost rows and samples of zero weight read as NaN."""
    table, npol, nchan = fits.subint, fits.npol, fits.nchan
    nsblk, nbits = table.integer("NSBLK"), table.integer("NBITS")
    check_shape(fits.name, table.nrow, npol, nchan, nsblk)
    column = table.column("DATA")
    item_bits = 8 * column.dtype.itemsize
    if nbits not in (1, 2, 4, 8, 16, 32) or item_bits not in (8, nbits):
        raise damaged(fits.name, f"it claims {nbits}-bit samples in a {item_bits}-bit column")
    if nsblk * npol * nchan * nbits > column.count * item_bits:
        what = f"its header claims {nsblk} × {npol} × {nchan} samples per row, more than DATA holds"
        raise damaged(fits.name, what)
    fits.scaling(0)  # refuse misfitting scales now rather than at the first read
    reading.check_time_unit(fits.name, table.number("TBIN"))
    tsamp = reading.tsamp or table.number("TBIN")
    if not 1e-12 < tsamp < 1e6:
        raise no_sample_time(fits.name, tsamp)
    timeline, first_row, warnings = place_rows(table, nsblk, tsamp)
    nsum, weights = summed_pols(fits.state, npol), fits.weights()
    zero = np.float32(abs(table.number("ZERO_OFF")))  # writers differ on its sign

    def spectra(encoding: Encoding, row: int, start: int, stop: int) -> np.ndarray:
        first, last = start * npol * nchan, stop * npol * nchan
        at = table.row_start(row) + column.offset + first * nbits // 8
        packed = fits.file.array(at, np.uint8, -(-last * nbits // 8) - first * nbits // 8)
        skip = first % max(8 // nbits, 1)
        return encoding.decode(packed)[skip : skip + last - first].reshape(-1, npol, nchan)

    def as_stored(encoding: Encoding, start: int, stop: int) -> np.ndarray:
        rows = range(start // nsblk, -(-stop // nsblk))
        cuts = ((row, max(start - row * nsblk, 0), min(stop - row * nsblk, nsblk)) for row in rows)
        return np.concatenate([spectra(encoding, *cut) for cut in cuts])

    def look(encoding: Encoding) -> np.ndarray:
        return glimpse(as_stored, encoding, table.nrow * nsblk, npol * nchan)[:, 0]

    encoding, doubts = settle(_stated_encoding(fits), look, reading)

    @functools.lru_cache(_SCALED_ROWS)
    @np.errstate(all="ignore")
    def scaling(row: int) -> tuple[np.ndarray, np.ndarray]:
        """The scale (nsum, nchan) and the offset (nchan,) that give a row's total intensity."""
        scale, offset = (np.broadcast_to(x, (npol, nchan))[:nsum] for x in fits.scaling(row))
        if item_bits > 8:  # the column's own TSCAL and TZERO come first
            offset = offset + column.zero * scale
        offset = (offset - zero * scale).sum(axis=0)
        offset[weights[min(row, len(weights) - 1)] == 0] = np.nan
        return scale * (column.scale if item_bits > 8 else 1), offset

    def stored(start: int, stop: int) -> Iterator[Stored]:
        for row, first, last, place in timeline.within(start, stop):
            raw = spectra(encoding, row, first, last)
            yield stored_piece(start + place.start, raw, *scaling(row))

    def read_stretch(_: int, start: int, stop: int) -> np.ndarray:
        return converted(stored(start, stop), start, timeline.blank(nchan, start, stop))

    day, seconds = fits.start
    counted = max(table.number("NSUBOFFS"), 0) * nsblk * tsamp
    start = Start(day, seconds + first_row, seconds + counted, spare=nsblk - 1)
    freqs = fits.per_channel("DAT_FREQ", float, range(1))[0]
    freqs = reading.frequencies(fits.name, nchan, freqs)
    flipped = () if reading.freqs else fits.order_warnings(freqs)
    return Observation(
        LazyData((1, nchan, timeline.nsamp), read_stretch, stored, threadsafe=True),
        freqs,
        tsamp,
        weights=weights.max(axis=0),
        mjd=start.mjd(timeline.nsamp * tsamp / 2) if day else None,
        **fits.metadata(
            warnings=(*flipped, *doubts, *warnings, *timeline.gap_warnings(tsamp, "from its rows")),
            order_in_doubt=bool(flipped),
            start=start if day else None,
            beam=fits.primary.text("IBEAM"),
            refdm=max(fits.dm, 0.0),  # digifits -K removes the sweep, and records only the DM
        ),
    )


def _stated_encoding(fits: Psrfits) -> Encoding:
    """The standard's packing, with the two departures from it that PRESTO knows."""
    table, dtype = fits.subint, fits.subint.column("DATA").dtype
    nbits, as_bytes = table.integer("NBITS"), dtype.itemsize == 1
    return Encoding(
        nbits,
        signed=table.integer("SIGNINT") == 1 or not as_bytes,
        big_endian=not as_bytes,  # wide samples in a column of bytes are as they were in memory
        high_first=not (nbits == 1 and fits.primary.text("BACKEND").upper() == "FB_1BIT"),
        floating=dtype.kind == "f" or (as_bytes and nbits == 32),
    )
