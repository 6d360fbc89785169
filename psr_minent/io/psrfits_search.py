"""Search-mode PSRFITS, read as one long time series in any stretch asked for."""

import numpy as np

from ..errors import damaged
from ..observation import LazyData, Observation
from .limits import check_shape
from .polarisation import summed_pols
from .psrfits import Psrfits
from .samples import transpose_into, unpack


def read(fits: Psrfits) -> Observation:
    """The observation in a search-mode file. Samples of zero weight in their row read as NaN."""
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
    nsum, signed = summed_pols(fits.state, npol), table.integer("SIGNINT") == 1
    zero = np.float32(table.number("ZERO_OFF"))
    weights = fits.weights()

    def raw_samples(row: int, start: int, stop: int) -> np.ndarray:
        first, last = start * npol * nchan, stop * npol * nchan
        if item_bits > 8:
            values = table.cell("DATA", row, first, last)
        else:
            at = table.row_start(row) + column.offset + first * nbits // 8
            packed = fits.file.array(at, np.uint8, -(-last * nbits // 8) - first * nbits // 8)
            if nbits > 8:
                values = packed.view(">f4" if nbits == 32 else ">i2" if signed else ">u2")
            else:
                skip = first % (8 // nbits)
                values = unpack(packed, nbits, high_first=True, signed=signed)[skip:]
        return values[: last - first].reshape(-1, npol, nchan)

    @np.errstate(all="ignore")
    def read_stretch(_: int, start: int, stop: int) -> np.ndarray:
        out = np.empty((nchan, stop - start), np.float32)
        for row in range(start // nsblk, -(-stop // nsblk)):
            first, last = max(start, row * nsblk), min(stop, (row + 1) * nsblk)
            raw = raw_samples(row, first - row * nsblk, last - row * nsblk)
            scale, offset = (np.broadcast_to(x, (npol, nchan)) for x in fits.scaling(row))
            total = raw[:, 0] * scale[0]
            if nsum == 2:
                total += raw[:, 1] * scale[1]
            total += (offset - zero * scale)[:nsum].sum(axis=0)
            total[:, weights[min(row, len(weights) - 1)] == 0] = np.nan
            transpose_into(out[:, first - start : last - start], total)
        return out

    nsamp = table.nrow * nsblk
    if nsamp - nsblk < table.integer("NSTOT") < nsamp:
        nsamp = table.integer("NSTOT")
    tsamp = table.number("TBIN")
    day, seconds = fits.start
    seconds += (max(table.number("NSUBOFFS"), 0) * nsblk + nsamp / 2) * tsamp
    freqs = fits.per_channel("DAT_FREQ", float, range(1))[0]
    warnings = fits.order_warnings(freqs)
    return Observation(
        LazyData((1, nchan, nsamp), read_stretch),
        freqs,
        tsamp,
        weights=weights.max(axis=0),
        mjd=day + seconds / 86400 if day else None,
        **fits.metadata(warnings=warnings, order_in_doubt=bool(warnings)),
    )
