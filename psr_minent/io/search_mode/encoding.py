"""How search-mode samples are packed. Headers get this wrong, so it is tested on the samples.

The table under "Search-mode files" in docs/formats.md lists the tests.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...options import ReadOptions
from .samples import unpack

SAMPLE_BITS = (1, 2, 4, 8, 16, 32)  # Samples of these sizes can be read.

_EXCERPT_COUNT = 8  # The tests look at this many stretches, spread through the file.
_EXCERPT_VALUES = 2**15  # Each stretch holds about this many values.
_MIN_EXCERPT_SAMPLES = 16  # Each stretch has at least this many time samples.
_BLOCK_VALUES = 2**22  # Where a whole file has to be read, this many values are read at a time.

# The data overrule a header only where they favour the other way by this factor.
_MIN_EVIDENCE_RATIO = 4.0
# Fewer values than this on both sides of a seam could be a few spikes of RFI.
_MIN_NOISE_CROSSINGS = 32
# This many are enough where only a pulse's flanks cross the seam.
_MIN_PULSE_CROSSINGS = 8
# With this many channels, a jagged bandpass is no accident.
_MIN_CHANNELS_FOR_BIT_ORDER = 48
# Real floats lie within this factor of 1. Half of those with swapped bytes do not.
_MAX_FLOAT_MAGNITUDE = 1e20
# BB reaches this part of AA's excess over the cross products, and Stokes Q does not.
_MIN_BB_LEVEL_FRACTION = 0.3


@dataclass(frozen=True)
class Encoding:
    """How samples of `nbits` bits are packed into bytes.

    is_big_endian: for samples of over 8 bits.
    is_high_first: for samples of under 8 bits, whether a byte's first sample is in its high bits.
    """

    nbits: int
    is_signed: bool = False
    is_big_endian: bool = False
    is_high_first: bool = False
    is_float: bool = False

    def decode(self, packed: np.ndarray) -> np.ndarray:
        """Turn a flat array of bytes into a flat array of samples."""
        if self.nbits <= 8:
            return unpack(packed, self.nbits, high_first=self.is_high_first, signed=self.is_signed)
        byte_order = ">" if self.is_big_endian else "<"
        if self.is_float:
            kind = "f"
        elif self.is_signed:
            kind = "i"
        else:
            kind = "u"
        return packed.view(f"{byte_order}{kind}{self.nbits // 8}")


@dataclass(frozen=True)
class PackedSamples:
    """A file's `nsamp` time samples, which can be read under any trial encoding.

    read: `read(encoding, start, stop)` gives those time samples as (time, npol, nchan).
    values_per_sample: npol × nchan.
    """

    read: Callable[[Encoding, int, int], np.ndarray]
    nsamp: int
    values_per_sample: int

    def read_excerpts(self, encoding: Encoding) -> np.ndarray:
        """Read short stretches from all through the file, joined as (time, npol, nchan)."""
        length = max(_EXCERPT_VALUES // self.values_per_sample, _MIN_EXCERPT_SAMPLES)
        length = min(length, self.nsamp)
        count = min(_EXCERPT_COUNT, self.nsamp // length)
        starts = np.linspace(0, self.nsamp - length, count).astype(int).tolist()
        return np.concatenate([self.read(encoding, start, start + length) for start in starts])

    def read_first_pol_excerpts(self, encoding: Encoding) -> np.ndarray:
        """Read the excerpts' first polarisation, as (time, nchan)."""
        return self.read_excerpts(encoding)[:, 0]

    def read_first_pol_blocks(self, encoding: Encoding) -> Iterator[np.ndarray]:
        """Read the whole file's first polarisation, a block (time, nchan) at a time."""
        length = max(_BLOCK_VALUES // self.values_per_sample, 1)
        for start in range(0, self.nsamp, length):
            yield self.read(encoding, start, min(start + length, self.nsamp))[:, 0]


def choose_encoding(
    stated: Encoding,
    packed: PackedSamples,
    read_options: ReadOptions,
    *,
    is_sign_unreliable: bool = False,
) -> tuple[Encoding, list[str]]:
    """Choose the byte order, sign and bit order: the user's, else the data's, else those `stated`.

    Also return a warning for each point on which the data overruled the header.

    is_sign_unreliable: the header's sign means little, so the whole file may be read to test it.
    """
    encoding = stated
    warnings = []

    if read_options.byte_order != "auto":
        encoding = replace(encoding, is_big_endian=read_options.byte_order == "big")
    elif encoding.nbits > 8 and _are_bytes_swapped(packed.read_first_pol_excerpts(encoding)):
        old, new = ("big", "little") if encoding.is_big_endian else ("little", "big")
        warnings.append(_overruled_warning(f"{new}-endian", undo=f"--byte-order {old}"))
        encoding = replace(encoding, is_big_endian=not encoding.is_big_endian)

    if read_options.sign != "auto":
        encoding = replace(encoding, is_signed=read_options.sign == "signed")
    elif 4 <= encoding.nbits <= 16 and _is_sign_wrong(encoding, packed, is_sign_unreliable):
        old, new = ("signed", "unsigned") if encoding.is_signed else ("unsigned", "signed")
        warnings.append(_overruled_warning(new, undo=f"--sign {old}"))
        encoding = replace(encoding, is_signed=not encoding.is_signed)

    if read_options.bit_order != "auto":
        encoding = replace(encoding, is_high_first=read_options.bit_order == "high")
    elif encoding.nbits < 8 and _is_bit_order_wrong(encoding, packed):
        old, new = ("high", "low") if encoding.is_high_first else ("low", "high")
        read_as = f"starting in each byte's {new} bits"
        warnings.append(_overruled_warning(read_as, undo=f"--bit-order {old}"))
        encoding = replace(encoding, is_high_first=not encoding.is_high_first)

    return encoding, warnings


def _overruled_warning(read_as: str, undo: str) -> str:
    return f"the samples were read as {read_as}, as they look so; {undo} undoes it"


def _are_bytes_swapped(samples: np.ndarray) -> bool:
    """Whether `samples` (time, nchan) were read in the wrong byte order.

    Swapped bytes turn noise into jumps across the whole range.
    """
    samples = samples.astype(samples.dtype.newbyteorder("="))
    swapped = samples.byteswap()
    if samples.dtype.kind == "f":
        max_absurd_count = _MIN_EVIDENCE_RATIO * _count_absurd_floats(swapped) + samples.size / 10
        return _count_absurd_floats(samples) > max_absurd_count
    if len(samples) < 2:
        return False
    if not (samples & 0xFF).any():  # At worst they are scaled by 256, which does no harm.
        return False
    return _mean_step(samples) > _MIN_EVIDENCE_RATIO * _mean_step(swapped)


def _count_absurd_floats(samples: np.ndarray) -> int:
    magnitudes = abs(samples[samples != 0])
    is_plausible = (magnitudes > 1 / _MAX_FLOAT_MAGNITUDE) & (magnitudes < _MAX_FLOAT_MAGNITUDE)
    return int(np.sum(~is_plausible))


def _mean_step(samples: np.ndarray) -> float:
    """The mean size of the change in integer `samples` (time, nchan) from one time to the next."""
    signed = samples.view(f"i{samples.itemsize}")  # Differences wrap, so the sign does not matter.
    return float(abs(np.diff(signed, axis=0).astype(float)).mean())


def _is_sign_wrong(encoding: Encoding, packed: PackedSamples, is_sign_unreliable: bool) -> bool:
    """Whether the noise, or failing that a bright pulse, shows the sign to be the other one."""
    as_unsigned = replace(encoding, is_signed=False)
    excerpts = packed.read_first_pol_excerpts(as_unsigned)
    is_signed = _infer_signed(excerpts, encoding.nbits, _MIN_NOISE_CROSSINGS)
    if is_signed is not None:
        return is_signed != encoding.is_signed
    if not is_sign_unreliable:
        return False

    # The noise is the same either way, but a bright pulse would wrap at the seam above it.
    mid_range = 2 ** (encoding.nbits - 1)
    is_noise_in_lower_half = np.median(excerpts) < mid_range
    would_pulse_wrap = encoding.is_signed == is_noise_in_lower_half
    if not would_pulse_wrap:
        return False
    for block in packed.read_first_pol_blocks(as_unsigned):
        if block.min() < mid_range <= block.max():
            is_signed = _infer_signed(block, encoding.nbits, _MIN_PULSE_CROSSINGS)
            if is_signed is not None:
                return is_signed != encoding.is_signed
    return False


def _infer_signed(unsigned: np.ndarray, nbits: int, min_crossings: int) -> bool | None:
    """Tell whether samples (time, nchan) that were read as `unsigned` are signed, or give None.

    There are two seams, at which the two readings break. Signed noise runs through the one at 0,
    and unsigned noise through the one at mid-range. The values beside each seam are not counted,
    as clipping and lost data pile up there.
    """
    full_range = 2**nbits
    mid_range = full_range // 2
    window = full_range // 8

    def count_crossings(top: int, bottom: int) -> int:
        """Count the values just under `top` that their channel matches just over `bottom`."""
        under = ((unsigned >= top - window) & (unsigned < top - 1)).sum(axis=0)
        over = ((unsigned > bottom) & (unsigned < bottom + window)).sum(axis=0)
        return int(np.minimum(under, over).sum())

    at_zero = count_crossings(full_range, 0)
    at_mid_range = count_crossings(mid_range, mid_range)
    fewer, more = sorted([at_zero, at_mid_range])
    if more < _MIN_EVIDENCE_RATIO * fewer + min_crossings:
        return None
    return at_zero > at_mid_range


def _is_bit_order_wrong(encoding: Encoding, packed: PackedSamples) -> bool:
    """Whether the other bit order gives a far smoother bandpass. A wrong one shuffles channels."""
    flipped = replace(encoding, is_high_first=not encoding.is_high_first)
    jaggedness = _bandpass_jaggedness(packed.read_first_pol_excerpts(encoding))
    flipped_jaggedness = _bandpass_jaggedness(packed.read_first_pol_excerpts(flipped))
    return bool(jaggedness > _MIN_EVIDENCE_RATIO * flipped_jaggedness)


def _bandpass_jaggedness(samples: np.ndarray) -> float:
    """The median size of the bandpass's second difference, with a floor at what noise gives."""
    if samples.shape[1] < _MIN_CHANNELS_FOR_BIT_ORDER:
        return 0.0
    noise_floor = samples.std(axis=0).mean() / np.sqrt(len(samples))
    bandpass = samples.mean(axis=0)
    return max(float(np.median(abs(np.diff(bandpass, 2)))), noise_floor)


def look_like_aabb(samples: np.ndarray) -> bool:
    """Whether four products (time, 4, nchan) are AA, BB and two cross products, and not IQUV.

    AA and BB both stand clear of the last two in level, whereas Stokes Q sits with U and V.
    """
    samples = samples.astype(float)
    levels = samples.mean(axis=0)
    noise = samples[:, 0].std(axis=0)
    first_excess = abs(levels[0] - levels[2:]).min(axis=0)
    second_excess = abs(levels[1] - levels[2:]).min(axis=0)
    is_aabb = (first_excess > noise) & (second_excess > _MIN_BB_LEVEL_FRACTION * first_excess)
    live_channels = np.count_nonzero(noise > 0)
    return bool(is_aabb.sum() > live_channels / 2)
