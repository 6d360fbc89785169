"""Conversions between samples as a file stores them and the numbers that they stand for."""

from collections.abc import Iterable

import numpy as np

from ...numerics.compiled import compiled
from ...numerics.runs import dilate
from ...observation import Stored

# PSRCHIVE fills this range when it stores a profile in 16 bits.
_MIN_QUANTISED = -32751
_MAX_QUANTISED = 32750
# A float of over this many times the usual size of a sample is damage.
_ABSURD_FLOAT_RATIO = 1e12
# A damaged run seldom goes for this many samples without an absurd one.
_DAMAGE_MARGIN_SAMPLES = 24
# This many time samples are transposed together. More rows of 2^n bytes overfill a cache set.
_TILE_SAMPLES = 8


def unpack(packed: np.ndarray, nbits: int, *, high_first: bool, signed: bool = False) -> np.ndarray:
    """Unpack a flat array of bytes into samples of 1, 2, 4 or 8 bits.

    high_first: a byte's first sample is in its high bits, as in PSRFITS.
    signed: the samples are in two's complement. Those of 1 bit are always 0 or 1.
    """
    if nbits == 8:
        return packed.view(np.int8) if signed else packed
    samples = np.empty(len(packed) * 8 // nbits, np.int8)
    _unpack_fields(packed, int(nbits), bool(high_first), bool(signed and nbits > 1), samples)
    return samples


@compiled
def _unpack_fields(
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
            samples[byte * per_byte + field] = (value ^ sign_bit) - sign_bit  # Extend the sign.


def stored_piece(first: int, raw: np.ndarray, scale: np.ndarray, offset: np.ndarray) -> Stored:
    """Build a `Stored` whose samples have a type and a byte order that the compiled loops take.

    Damaged floats become NaN.
    """
    dtype = raw.dtype.newbyteorder("=") if raw.itemsize <= 2 else np.float32
    with np.errstate(all="ignore"):
        raw = np.ascontiguousarray(without_damage(raw), dtype)
    return Stored(
        first=first,
        raw=raw,
        scale=np.array(scale, np.float32),
        offset=np.array(offset, np.float32),
    )


def fill_intensity(out: np.ndarray, start: int, pieces: Iterable[Stored]) -> None:
    """Write the total intensity of the `pieces` into `out` (nchan, n), which begins at `start`."""
    for piece in pieces:
        _scale_and_transpose(piece.raw, piece.scale, piece.offset, int(piece.first - start), out)


@compiled
def _scale_and_transpose(
    raw: np.ndarray, scale: np.ndarray, offset: np.ndarray, out_start: int, out: np.ndarray
) -> None:
    """Write the total intensity of a `Stored` into `out` (nchan, n), from sample `out_start` on."""
    has_two_pols = len(scale) == 2
    for tile_start in range(0, len(raw), _TILE_SAMPLES):
        tile = raw[tile_start : tile_start + _TILE_SAMPLES]
        for channel in range(len(offset)):
            values = out[channel, out_start + tile_start :]
            for time in range(len(tile)):
                value = np.float32(tile[time, 0, channel]) * scale[0, channel] + offset[channel]
                if has_two_pols:
                    value += np.float32(tile[time, 1, channel]) * scale[1, channel]
                values[time] = value


def without_damage(samples: np.ndarray) -> np.ndarray:
    """Return `samples` of any shape, or a copy with NaN wherever random bytes have replaced floats.

    Two in five random floats are absurdly large, of either sign, as no pulse is. They mark a
    damaged run, whose other values would pass for a burst.
    """
    if samples.dtype.kind != "f" or samples.itemsize < 4 or not samples.size:
        return samples
    with np.errstate(all="ignore"):
        lowest = float(np.fmin.reduce(samples, axis=None))
        if not lowest < -_ABSURD_FLOAT_RATIO:
            return samples
        copy = samples.copy(order="K")
        in_file_order = np.asarray(copy).ravel(order="K")  # In this view, damage is one run.
        magnitudes = abs(in_file_order)
        is_finite = np.isfinite(in_file_order)
        usual_magnitude = 1.0
        if is_finite.any():
            usual_magnitude = max(float(np.median(magnitudes[is_finite])), 1.0)
        is_absurd = is_finite & (magnitudes > _ABSURD_FLOAT_RATIO * usual_magnitude)
    if not is_absurd.any():
        return samples
    in_file_order[dilate(is_absurd, _DAMAGE_MARGIN_SAMPLES)] = np.nan
    return copy


def quantise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quantise `values` (ngroup, ..., n) so that each group fills 16 bits, as PSRCHIVE does.

    Return the whole numbers, and the scale and offset (ngroup,) that turn them back into values.
    """
    axes = tuple(range(1, values.ndim))
    low = values.min(axis=axes, keepdims=True)
    high = values.max(axis=axes, keepdims=True)
    # Quantise against the scale and offset as they will be stored, in single precision.
    offset = (low * _MAX_QUANTISED - high * _MIN_QUANTISED) / (_MAX_QUANTISED - _MIN_QUANTISED)
    offset = offset.astype(np.float32)
    scale = np.maximum((high - offset) / _MAX_QUANTISED, (low - offset) / _MIN_QUANTISED)
    scale = np.where(scale > 1e-37, scale, 1).astype(np.float32)
    return np.rint((values - offset) / scale), scale.ravel(), offset.ravel()
