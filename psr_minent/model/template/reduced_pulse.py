"""One archive's pulse, reduced to what a fit against a template needs."""

from dataclasses import dataclass

import numpy as np

from ...numerics import dispersion, stats
from ...numerics.scan import add_bands
from ..pulse import Pulse

MAX_SUBBANDS = 64  # sub-bands: enough to follow scintles and a profile's evolution
_MOST_HARMONICS = 1023
_HEADROOM, _FEWEST = 6, 32  # a sum of many epochs shows this many times one epoch's harmonics
_BRIGHT = 100.0  # the S/N from which profile evolution can pass for noise
_ROWS_PER_SHAPE = 4  # sub-bands for each shape that is taken out, so that enough noise is left
_EDGE = 1.1  # times the largest singular value that noise gives, for a shape to count
_LEAST = 1e-3  # of the supposed noise power; below that it is only rounding
_POWERS = 200  # that are averaged for the noise of a harmonic, which is then good to 7%
_DIM = 0.02  # of the mean amplitude: the weight of channels in which no pulse was seen


@dataclass(frozen=True, eq=False)
class ReducedPulse:
    """Sub-bands in rising frequency, dedispersed at `dm`.

    spectra: (n, nharm), whose noise power is 1 / `weights` (nharm,) in every sub-band.
    freqs: (n,) MHz, each where its share of the signal is.
    slopes: (n,) turns of delay per unit DM.
    turn: seconds in one profile of `nbin` bins.
    useful_harmonics: how many harmonics could show in a sum of such pulses.
    snr, width, phase: as in `Pulse`. `err` is the rough error of `dm`.
    """

    spectra: np.ndarray
    weights: np.ndarray
    freqs: np.ndarray
    slopes: np.ndarray
    dm: float
    err: float
    turn: float
    nbin: int
    useful_harmonics: int
    snr: float
    width: float
    phase: float

    def slope_at(self, freq: float) -> float:
        """Turns of delay per unit DM at `freq` MHz."""
        return float(self.slopes[0] + dispersion.K * (freq**-2 - self.freqs[0] ** -2) / self.turn)

    def aligned(self, phase: float, dm: float, count: int) -> np.ndarray:
        """The first `count` harmonics, dedispersed at `dm` and moved earlier by `phase`."""
        spectra = self.spectra[:, :count]
        return spectra * dispersion.phase_ramp(
            phase + (dm - self.dm) * self.slopes, spectra.shape[1]
        )


def subband_indices(freqs: np.ndarray, low: float, high: float, count: int) -> np.ndarray:
    """Which of `count` equal parts of `low` to `high` each frequency is in, or is nearest to."""
    places = (np.asarray(freqs) - low) / max(high - low, 1e-9) * count
    return np.clip(places, 0, count - 1).astype(int)


def reduce_pulse(pulse: Pulse) -> ReducedPulse:
    """Add the channels in sub-bands, weighted for the highest S/N."""
    freqs, count = pulse.freqs, min(pulse.scan.nharm, _MOST_HARMONICS)
    starts = np.arange(len(freqs))
    if len(freqs) > MAX_SUBBANDS:
        starts = np.unique(
            subband_indices(freqs, freqs[0], freqs[-1], MAX_SUBBANDS), return_index=True
        )[1]
    amplitudes = np.maximum(pulse.amplitudes, _DIM * pulse.amplitudes.mean())
    weights = amplitudes / pulse.variance
    shares = add_bands(weights * amplitudes, starts)
    spectra = add_bands(pulse.scan.spectra[:, :count] * weights[:, None], starts)
    spectra, colour = spectra / np.sqrt(shares)[:, None], pulse.noise_spectrum[:count]
    if pulse.snr > _BRIGHT and len(spectra) >= _ROWS_PER_SHAPE * 2:
        supposed = add_bands(weights * amplitudes * pulse.variance, starts) / shares
        for _ in range(2):  # the fainter shapes show once the noise is nearer the truth
            levels, colour = _without_evolution(spectra, supposed, colour)
            spectra, supposed = spectra / np.sqrt(levels)[:, None], supposed * levels
    return ReducedPulse(
        spectra=spectra.astype(np.complex64),
        weights=spectra.any(axis=0) / colour,  # cleaning may have emptied some harmonics
        freqs=(add_bands(weights * amplitudes * freqs**-2.0, starts) / shares) ** -0.5,
        slopes=add_bands(weights * amplitudes * pulse.scan.slopes, starts) / shares,
        dm=float(pulse.dm),
        err=float(pulse.rough_error * pulse.error_scale),
        turn=float(dispersion.K * np.ptp(freqs**-2.0) / np.ptp(pulse.scan.slopes)),
        nbin=pulse.nbin,
        useful_harmonics=min(max(_HEADROOM * len(pulse.signal_power), _FEWEST), count),
        snr=float(pulse.snr),
        width=float(pulse.width),
        phase=float(pulse.phase),
    )


def _without_evolution(
    spectra: np.ndarray, supposed: np.ndarray, colour: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Factors (n,) for the `supposed` noise power of the channels, and its true `colour`.

    Scintillation makes a bright pulse's evolution look like noise between neighbouring channels.
    But the pulse is a blend of only a few shapes, so the noise is what those leave.
    """
    rows, count = spectra.shape
    left, sizes, right = np.linalg.svd((spectra / np.sqrt(colour / 2)).view(float), False)
    edge = _EDGE * (np.sqrt(rows) + np.sqrt(2 * count))
    rank = min(np.count_nonzero(sizes > edge), min(rows, count) // _ROWS_PER_SHAPE)
    if rank < 2 and colour.max() == colour.min():
        return np.ones(rows), colour
    rank = min(rank + 1, min(rows, count) // _ROWS_PER_SHAPE)  # the next may be hidden by `colour`
    squares = ((left[:, rank:] * sizes[rank:]) @ right[rank:]) ** 2
    kept = np.outer(1 - np.sum(left[:, :rank] ** 2, axis=1), 1 - np.sum(right[:rank] ** 2, axis=0))
    squares, kept = (x.reshape(rows, count, 2).sum(axis=2) for x in (squares, kept))
    quiet = slice(count // 2, None)
    levels = squares[:, quiet].sum(axis=1) / kept[:, quiet].sum(axis=1)
    levels = stats.steady_variance(np.maximum(levels, _LEAST) * supposed, count / 2) / supposed
    levels = np.minimum(levels, 1)
    powers = (squares / levels[:, None]).sum(axis=0) / np.maximum(kept.sum(axis=0), 1e-9) * colour
    smooth = stats.block_smooth(powers, min(-(-_POWERS // rows), max(count // 4, 1)))
    return levels, np.clip(smooth, min(colour.min(), 1), colour)
