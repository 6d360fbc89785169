"""The signal's share of a power spectrum, and the Wiener filter that keeps it.

The power in one harmonic scatters by as much as its mean. So powers are averaged in blocks, which
widen towards the high harmonics.
"""

import functools
from typing import NamedTuple

import numpy as np

from .stats import excess_sigma

_BLOCK_RATIO = 1.3  # Each block ends this many times farther out than the one before it.
_MIN_INDEPENDENT_POWERS = 0.5  # A block holds at least this many, which is one real number.
_WEAK_SIGMAS = 1.5  # From this height, a block next to the signal is likelier signal than noise.
_GAP_BLOCKS = 3  # This many blocks of noise set a strong block apart from the signal.


class HarmonicBlocks(NamedTuple):
    """Blocks of neighbouring harmonics. Each field is (nblock,), and counts indices from 0."""

    starts: np.ndarray
    sizes: np.ndarray
    centres: np.ndarray


def estimate_signal_power(
    powers: np.ndarray,
    independent: float = 1.0,
    strong_sigmas: float = 3.7,
    lone_sigmas: float = 0.0,
) -> np.ndarray:
    """The smooth signal-to-noise power in a spectrum (n,) whose noise has a mean power of 1.

    The result ends where the signal does, so it may be empty. The signal ends after the last strong
    block, and the run of weaker ones that follows it.

    independent: the number of independent values in each of `powers`.
    strong_sigmas: the σ from which a block is strong.
    lone_sigmas: the σ that the last strong block needs if only noise leads up to it.
    """
    starts, sizes, centres = _independent_blocks(len(powers), independent)
    means = np.add.reduceat(powers, starts) / sizes
    sigmas = excess_sigma(means, np.maximum(sizes * independent, _MIN_INDEPENDENT_POWERS))
    strong = np.flatnonzero(sigmas > strong_sigmas)
    if not strong.size:
        return np.zeros(0)

    last = strong[-1]
    if sigmas[last] < lone_sigmas and len(strong) > 1 and last > strong[-2] + _GAP_BLOCKS:
        gap = slice(last - _GAP_BLOCKS, last)
        gap_size = sizes[gap].sum()
        gap_mean = means[gap] @ sizes[gap] / gap_size
        if excess_sigma(gap_mean, gap_size * independent) < _WEAK_SIGMAS:
            last = strong[-2]
    while last + 1 < len(starts) and sigmas[last + 1] > _WEAK_SIGMAS:
        last += 1

    # The signal falls to zero at the centre of the next block, if there is one.
    block_signal = np.maximum(means[: last + 2] - 1, 0)
    block_signal[last + 1 :] = 0
    nharm = int(centres[last + 1]) + 1 if last + 1 < len(starts) else len(powers)
    # Interpolate 1 − the Wiener gain, which stays smooth where the power falls steeply.
    noise_share = np.interp(np.arange(nharm), centres[: last + 2], 1 / (1 + block_signal))
    return 1 / noise_share - 1


def wiener_gain(signal: np.ndarray) -> np.ndarray:
    """The Wiener filter's gain S / (S + N), for the signal-to-noise power S / N."""
    return signal / (1 + signal)


def log_likelihood_ratio(powers: np.ndarray, independent: float) -> np.ndarray:
    """The log-likelihood (...) of smooth signal in each spectrum (..., n), against noise alone.

    The noise has a mean power of 1. A block of N independent powers with a mean of m > 1 gains
    N (m − 1 − ln m), and pays 1 for its free level. Only blocks that gain on balance count.
    """
    blocks = _independent_blocks(powers.shape[-1], independent)
    means = np.maximum(np.add.reduceat(powers, blocks.starts, axis=-1) / blocks.sizes, 1)
    gains = blocks.sizes * independent * (means - 1 - np.log(means))
    return np.maximum(gains - 1, 0).sum(axis=-1)


def block_smooth(values: np.ndarray, min_size: int) -> np.ndarray:
    """Smooth a spectrum (n,): average it in `log_blocks`, and interpolate between their centres."""
    blocks = log_blocks(len(values), min_size)
    means = np.add.reduceat(values, blocks.starts) / blocks.sizes
    return np.interp(np.arange(len(values)), blocks.centres, means)


@functools.lru_cache(maxsize=256)
def log_blocks(count: int, min_size: int = 1) -> HarmonicBlocks:
    """Cover `count` harmonics with ever wider blocks, beginning at a size of `min_size`.

    The result is cached, so do not write to it.
    """
    edges = [0]
    while edges[-1] < count:
        edges.append(max(edges[-1] + min_size, round(edges[-1] * _BLOCK_RATIO)))
    # A last block that is under half full joins the one before it.
    if len(edges) > 2 and 2 * (count - edges[-2]) < edges[-1] - edges[-2]:
        del edges[-2]
    edges[-1] = count
    starts = np.array(edges[:-1])
    sizes = np.diff(edges)
    return HarmonicBlocks(starts=starts, sizes=sizes, centres=starts + (sizes - 1) / 2)


def _independent_blocks(count: int, independent: float) -> HarmonicBlocks:
    """The blocks for `count` powers, each of which holds `independent` independent values."""
    smallest = max(1, round(_MIN_INDEPENDENT_POWERS / independent))
    return log_blocks(count, smallest)
