"""Packed search-mode samples."""

from collections.abc import Iterable

import numpy as np

from ...numerics import stats
from ...numerics.compiled import compiled
from ...observation import Stored

_LOWEST, _HIGHEST = -32751, 32750  # the 16-bit range that PSRCHIVE fills
_ABSURD_FLOAT = 1e12  # times the usual size of a sample
_DAMAGE_REACH = 24  # samples; a damaged run seldom goes so far without an absurd one
_TILE = 8  # spectra whose channels are taken in turn; more rows of 2^n bytes overfill a cache set


def unpack(packed: np.ndarray, nbits: int, *, high_first: bool, signed: bool = False) -> np.ndarray:
    """Bytes as samples of 1, 2, 4 or 8 bits. PSRFITS puts the first in the high bits."""
    if nbits == 8:
        return packed.view(np.int8) if signed else packed
    samples = np.empty(len(packed) * 8 // nbits, np.int8)
    _unpack(packed, int(nbits), bool(high_first), bool(signed and nbits > 1), samples)
    return samples


@compiled
def _unpack(
    packed: np.ndarray, nbits: int, high_first: bool, signed: bool, samples: np.ndarray
) -> None:
    """Fill `samples` with the fields of `nbits` bits in each of the `packed` bytes."""
    per_byte = 8 // nbits
    mask = (1 << nbits) - 1
    sign_bit = (1 << (nbits - 1)) if signed else 0
    for field in range(per_byte):
        shift = nbits * (per_byte - 1 - field if high_first else field)
        for byte in range(len(packed)):
            value = (packed[byte] >> shift) & mask
            samples[byte * per_byte + field] = (value ^ sign_bit) - sign_bit


def stored_piece(first: int, raw: np.ndarray, scale: np.ndarray, offset: np.ndarray) -> Stored:
    """A `Stored` whose `raw` samples have a type, and the byte order, that the kernels take."""
    kind = raw.dtype.newbyteorder("=") if raw.itemsize <= 2 else np.float32
    with np.errstate(all="ignore"):
        raw = np.ascontiguousarray(without_damage(raw), kind)
    return Stored(first, raw, np.array(scale, np.float32), np.array(offset, np.float32))


def converted(pieces: Iterable[Stored], start: int, out: np.ndarray) -> np.ndarray:
    """`out` (nchan, n), which begins at sample `start`, with the values of these `pieces`."""
    for piece in pieces:
        _convert(piece.raw, piece.scale, piece.offset, int(piece.first - start), out)
    return out


@compiled
def _convert(
    raw: np.ndarray, scale: np.ndarray, offset: np.ndarray, place: int, out: np.ndarray
) -> None:
    """Write the total intensity of a `Stored` into `out` (nchan, n), from sample `place` on."""
    has_two_pols = len(scale) == 2
    for start in range(0, len(raw), _TILE):
        tile = raw[start : start + _TILE]
        for channel in range(len(offset)):
            values = out[channel, place + start :]
            for time in range(len(tile)):
                value = np.float32(tile[time, 0, channel]) * scale[0, channel] + offset[channel]
                if has_two_pols:
                    value += np.float32(tile[time, 1, channel]) * scale[1, channel]
                values[time] = value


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


def quantise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whole numbers, scale and offset for `values` (ngroup, ..., n), each group filling 16 bits."""
    axes = tuple(range(1, values.ndim))
    low, high = values.min(axis=axes, keepdims=True), values.max(axis=axes, keepdims=True)
    # Quantise against the scale and offset as they will be stored, in single precision.
    offset = ((low * _HIGHEST - high * _LOWEST) / (_HIGHEST - _LOWEST)).astype(np.float32)
    reach = np.maximum((high - offset) / _HIGHEST, (low - offset) / _LOWEST)
    scale = np.where(reach > 1e-37, reach, 1).astype(np.float32)
    return np.rint((values - offset) / scale), scale.ravel(), offset.ravel()
