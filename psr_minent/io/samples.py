"""Packed search-mode samples."""

import numpy as np

_TILE = 128


def unpack(packed: np.ndarray, nbits: int, *, high_first: bool, signed: bool = False) -> np.ndarray:
    """Bytes as samples of 1, 2, 4 or 8 bits. PSRFITS puts the first in the high bits."""
    if nbits == 8:
        return packed.view(np.int8) if signed else packed
    shifts = np.arange(0, 8, nbits)[:: -1 if high_first else 1]
    table = (np.arange(256)[:, None] >> shifts) & (2**nbits - 1)
    if signed and nbits > 1:
        table -= (table >> (nbits - 1)) << nbits
    return table.astype(np.int8).view(f"V{8 // nbits}")[:, 0].take(packed).view(np.int8)


def transpose_into(out: np.ndarray, samples: np.ndarray) -> None:
    """Copy `samples` (time, nchan) to `out` (nchan, time), in strips that stay in the cache."""
    for start in range(0, len(samples), _TILE):
        strip = samples[start : start + _TILE]
        spaced = np.empty((len(strip), strip.shape[1] + 72), strip.dtype.newbyteorder("="))
        spaced[:, :-72] = strip  # rows of 2^n bytes would all share one cache set
        out[:, start : start + _TILE] = spaced[:, :-72].T
