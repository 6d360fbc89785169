"""Packed search-mode samples."""

from collections.abc import Iterable

import numpy as np

from ..numerics import stats
from ..observation import Stored

_LOWEST, _HIGHEST = -32751, 32750  # the 16-bit range that PSRCHIVE fills
_ABSURD_FLOAT = 1e12  # times the usual size of a sample
_DAMAGE_REACH = 24  # samples; a damaged run seldom goes so far without an absurd one
_STRIP = 512  # bytes of each channel
_SPACE = 72  # samples added to each spectrum, as rows of 2^n bytes would all share one cache set


def unpack(packed: np.ndarray, nbits: int, *, high_first: bool, signed: bool = False) -> np.ndarray:
    """Bytes as samples of 1, 2, 4 or 8 bits. PSRFITS puts the first in the high bits."""
    if nbits == 8:
        return packed.view(np.int8) if signed else packed
    shifts = np.arange(0, 8, nbits)[:: -1 if high_first else 1]
    table = (np.arange(256)[:, None] >> shifts) & (2**nbits - 1)
    if signed and nbits > 1:
        table -= (table >> (nbits - 1)) << nbits
    return table.astype(np.int8).view(f"V{8 // nbits}")[:, 0].take(packed).view(np.int8)


@np.errstate(all="ignore")
def converted(pieces: Iterable[Stored], start: int, out: np.ndarray) -> np.ndarray:
    """`out` (nchan, n), which begins at sample `start`, with the values of these `pieces`."""
    for piece in pieces:
        part = out[:, piece.first - start :][:, : len(piece.raw)]
        transpose_into(part, piece.raw)
        if np.any(piece.scale != 1):
            part *= np.asarray(piece.scale, np.float32)[..., None]
        if np.any(piece.offset):
            part += np.asarray(piece.offset, np.float32)[..., None]
    return out


def without_damage(samples: np.ndarray) -> np.ndarray:
    """`samples` of any shape, or a copy with NaN wherever random bytes have replaced floats.

    Two in five random floats are absurdly large, of either sign, as no pulse is. They mark a
    damaged run, whose other values would pass for a burst.
    """
    if samples.dtype.kind != "f" or samples.itemsize < 4 or not samples.size:
        return samples
    with np.errstate(all="ignore"):
        if not float(np.fmin.reduce(samples, axis=None)) < -_ABSURD_FLOAT:
            return samples
        copy = samples.copy(order="K")
        stored = np.asarray(copy).ravel(order="K")  # the file's order, in which damage is one run
        sizes = abs(stored)
        finite = np.isfinite(stored)
        usual = max(float(np.median(sizes[finite])), 1.0) if finite.any() else 1.0
        absurd = finite & (sizes > _ABSURD_FLOAT * usual)
    if not absurd.any():
        return samples
    stored[stats.dilate(absurd, _DAMAGE_REACH)] = np.nan
    return copy


def transpose_into(out: np.ndarray, samples: np.ndarray) -> None:
    """Copy `samples` (time, nchan) to `out` (nchan, time), in strips that stay in the cache."""
    rows = _STRIP // samples.itemsize
    spaced = np.empty(
        (min(rows, len(samples)), samples.shape[1] + _SPACE), samples.dtype.newbyteorder("=")
    )
    for start in range(0, len(samples), rows):
        strip = spaced[: len(samples) - start, :-_SPACE]
        strip[...] = samples[start : start + rows]
        out[:, start : start + rows] = strip.T


def quantise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whole numbers, scale and offset for `values` (ngroup, ..., n), each group filling 16 bits."""
    axes = tuple(range(1, values.ndim))
    low, high = values.min(axis=axes, keepdims=True), values.max(axis=axes, keepdims=True)
    # Quantise against the scale and offset as they will be stored, in single precision.
    offset = ((low * _HIGHEST - high * _LOWEST) / (_HIGHEST - _LOWEST)).astype(np.float32)
    reach = np.maximum((high - offset) / _HIGHEST, (low - offset) / _LOWEST)
    scale = np.where(reach > 1e-37, reach, 1).astype(np.float32)
    return np.rint((values - offset) / scale), scale.ravel(), offset.ravel()
