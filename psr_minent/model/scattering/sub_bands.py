"""Reduce a pulse to a few sub-bands of unit noise, which its models are fitted to."""

from dataclasses import dataclass

import numpy as np

from ...numerics import stats
from ...numerics.scan import add_bands
from ..pulse import Pulse

_BANDS = 16
_WIDEST = 0.04  # in the log of frequency; τ then changes by 16% within a sub-band
_MOST_BANDS = 48
_MOST_HARMONICS = 512


@dataclass(frozen=True, eq=False)
class SubBands:
    """Sub-bands, dedispersed at `dm`.

    spectra: (nband, nharm), with noise of variance 1 in each real and imaginary part.
    freqs, slopes: (nband,) MHz, and turns per unit DM.
    gain: (nharm,) each harmonic's weight.
    noise: each harmonic's power, as a factor on the pulse's `colour`.
    upper: (nband,) true for those in the upper of two bands that have a delay between them.
    """

    spectra: np.ndarray
    freqs: np.ndarray
    slopes: np.ndarray
    dm: float
    gain: np.ndarray
    noise: np.ndarray
    upper: np.ndarray


def sub_bands(pulse: Pulse, nharm: int, split: float = np.inf) -> tuple[SubBands, np.ndarray]:
    """The lit channels in sub-bands, and the pulse's amplitude in each.

    No sub-band spans a gap, or the frequency `split` (MHz) between two bands.
    """
    lit = pulse.on_pulse_band
    scan = lit.matched_scan.lowpass(min(nharm, _MOST_HARMONICS))
    logs = np.log(lit.freqs / lit.freqs[0])
    covered = np.minimum(np.diff(logs), _WIDEST).sum()
    step = max(min(covered / _BANDS, _WIDEST), covered / _MOST_BANDS, 1e-12)
    upper = lit.freqs > split
    starts = np.unique((logs * (1 - 1e-9) / step).astype(int) + upper, return_index=True)[1]
    flux, sigma = add_bands(scan.flux, starts), np.sqrt(add_bands(scan.variance, starts) / 2)
    slopes, inverse = (
        add_bands(scan.flux * values, starts) / flux for values in (scan.slopes, lit.freqs**-2.0)
    )
    noise = np.outer(sigma, np.sqrt(pulse.noise_spectrum[: scan.nharm]))
    gain = np.zeros(scan.nharm)
    gain[: len(pulse.signal_power)] = stats.wiener_gain(pulse.signal_power)[: scan.nharm]
    spectra, amplitudes = add_bands(scan.spectra, starts) / noise, flux / sigma
    bands = SubBands(
        spectra, inverse**-0.5, slopes, scan.dm, gain, np.ones(scan.nharm), upper[starts]
    )
    return bands, amplitudes
