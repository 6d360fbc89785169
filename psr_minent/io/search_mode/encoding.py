"""How search-mode samples are packed. Headers get this wrong, so the samples have a say."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...options import ReadOptions
from .samples import unpack

_STRETCHES, _SAMPLES = 8, 2**15  # looked at through a file, and samples in each
_BLOCK = 2**22  # samples read at a time, where all have to be
_FEWEST_SPECTRA = 16  # in a stretch
_CLEAR = 4.0  # the data overrule a header only where they favour the other way by this factor
_FEWEST_AT_SEAM = 32  # samples; fewer could be a few spikes of RFI
_FEWEST_IN_PULSE = 8  # the same, where only a pulse's flanks cross the seam
_FEWEST_CHANNELS = 48  # in which a jagged bandpass is no accident
_FLOAT_RANGE = 1e20  # real floats lie within this of 1; half of those with swapped bytes do not
_CROSS_LEVEL = 0.3  # of AA's excess over the cross products, which BB reaches and Stokes Q does not


@dataclass(frozen=True)
class Encoding:
    """`high_first` is for samples under 8 bits, and `big_endian` for those over."""

    nbits: int
    signed: bool = False
    big_endian: bool = False
    high_first: bool = False
    floating: bool = False

    def decode(self, packed: np.ndarray) -> np.ndarray:
        """The samples in these bytes."""
        if self.nbits <= 8:
            return unpack(packed, self.nbits, high_first=self.high_first, signed=self.signed)
        kind = "f" if self.floating else "i" if self.signed else "u"
        return packed.view(f"{'>' if self.big_endian else '<'}{kind}{self.nbits // 8}")


Spectra = Callable[[Encoding, int, int], np.ndarray]
"""Gives spectra `start` to `stop` as (time, npol, nchan), decoded in this way."""


def glimpse(read: Spectra, encoding: Encoding, nsamp: int, width: int) -> np.ndarray:
    """Short stretches (time, npol, nchan) from all through `nsamp` spectra of `width` samples."""
    length = min(max(_SAMPLES // width, _FEWEST_SPECTRA), nsamp)
    starts = np.linspace(0, nsamp - length, min(_STRETCHES, nsamp // length)).astype(int)
    return np.concatenate([read(encoding, at, at + length) for at in starts.tolist()])


def throughout(read: Spectra, encoding: Encoding, nsamp: int, width: int) -> Iterator[np.ndarray]:
    """The first polarisation (time, nchan) of all `nsamp` spectra, a block at a time."""
    length = max(_BLOCK // width, 1)
    for at in range(0, nsamp, length):
        yield read(encoding, at, min(at + length, nsamp))[:, 0]


def settle(
    stated: Encoding,
    look: Callable[[Encoding], np.ndarray],
    reading: ReadOptions,
    everything: Callable[[Encoding], Iterable[np.ndarray]] | None = None,
) -> tuple[Encoding, list[str]]:
    """The encoding to use, and a warning for each point on which the data overruled `stated`.

    look: gives samples (time, nchan) of the first polarisation. The user's word is final.
    everything: gives all of them, for a header whose sign means little.
    """
    chosen, warnings = stated, []

    def overruled(flag: str, word: str, what: str) -> None:
        warnings.append(
            f"the samples were read as {what}, as they look so; {flag} {word} undoes it"
        )

    if reading.byte_order != "auto":
        chosen = replace(chosen, big_endian=reading.byte_order == "big")
    elif chosen.nbits > 8 and _bytes_are_swapped(look(chosen)):
        was, now = ("big", "little") if chosen.big_endian else ("little", "big")
        overruled("--byte-order", was, f"{now}-endian")
        chosen = replace(chosen, big_endian=not chosen.big_endian)

    if reading.sign != "auto":
        chosen = replace(chosen, signed=reading.sign == "signed")
    elif 4 <= chosen.nbits <= 16:
        plain, half = replace(chosen, signed=False), 2 ** (chosen.nbits - 1)
        samples = look(plain)
        signed = _look_signed(samples, chosen.nbits)
        if signed is None and everything and chosen.signed == (np.median(samples) < half):
            # The noise is the same either way, but a bright pulse would wrap. Is there one?
            mixed = (block for block in everything(plain) if block.min() < half <= block.max())
            verdicts = (_look_signed(block, chosen.nbits, _FEWEST_IN_PULSE) for block in mixed)
            signed = next((verdict for verdict in verdicts if verdict is not None), None)
        if signed not in (None, chosen.signed):
            was, now = ("signed", "unsigned") if chosen.signed else ("unsigned", "signed")
            overruled("--sign", was, now)
            chosen = replace(chosen, signed=not chosen.signed)

    if reading.bit_order != "auto":
        chosen = replace(chosen, high_first=reading.bit_order == "high")
    elif chosen.nbits < 8:
        other = replace(chosen, high_first=not chosen.high_first)
        if _jaggedness(look(chosen)) > _CLEAR * _jaggedness(look(other)):
            was, now = ("high", "low") if chosen.high_first else ("low", "high")
            overruled("--bit-order", was, f"starting in each byte's {now} bits")
            chosen = other
    return chosen, warnings


def _bytes_are_swapped(samples: np.ndarray) -> bool:
    """Swapped bytes turn noise into jumps across the whole range."""
    samples = samples.astype(samples.dtype.newbyteorder("="))
    both = samples, samples.byteswap()
    if samples.dtype.kind == "f":
        sizes = (abs(x[x != 0]) for x in both)
        wild, other = (np.sum(~((x > 1 / _FLOAT_RANGE) & (x < _FLOAT_RANGE))) for x in sizes)
        return bool(wild > _CLEAR * other + samples.size / 10)
    if len(samples) < 2 or not (samples & 0xFF).any():  # scaled by 256, which does no harm
        return False
    signed = f"i{samples.itemsize}"  # differences wrap, so the sign does not matter
    step, other = (abs(np.diff(x.view(signed), axis=0).astype(float)).mean() for x in both)
    return bool(step > _CLEAR * other)


def _look_signed(unsigned: np.ndarray, nbits: int, fewest: int = _FEWEST_AT_SEAM) -> bool | None:
    """Signed noise runs through 0, and unsigned noise through mid-range. None if neither shows.

    The values beside each seam are not counted, as clipping and lost data pile up there.
    """
    half, width = 2 ** (nbits - 1), 2 ** (nbits - 3)

    def across(below: int, above: int) -> int:
        under = ((unsigned >= below - width) & (unsigned < below - 1)).sum(axis=0)
        over = ((unsigned > above) & (unsigned < above + width)).sum(axis=0)
        return int(np.minimum(under, over).sum())

    at_zero, at_half = across(2 * half, 0), across(half, half)
    if max(at_zero, at_half) < _CLEAR * min(at_zero, at_half) + fewest:
        return None
    return at_zero > at_half


def _jaggedness(samples: np.ndarray) -> float:
    """The bandpass's typical bend from channel to channel, with a floor at what noise gives."""
    if samples.shape[1] < _FEWEST_CHANNELS:
        return 0.0
    floor = samples.std(axis=0).mean() / np.sqrt(len(samples))
    return max(float(np.median(abs(np.diff(samples.mean(axis=0), 2)))), floor)


def look_like_aabb(samples: np.ndarray) -> bool:
    """Whether four products (time, 4, nchan) are AA, BB and two cross products, and not IQUV.

    AA and BB both stand clear of the last two in level, whereas Stokes Q sits with U and V.
    """
    samples = samples.astype(float)
    level, noise = samples.mean(axis=0), samples[:, 0].std(axis=0)
    first, second = (abs(level[pol] - level[2:]).min(axis=0) for pol in (0, 1))
    clear = (first > noise) & (second > _CROSS_LEVEL * first)
    return bool(clear.sum() > np.count_nonzero(noise > 0) / 2)
