"""A swell of the baseline can cross the band as a slow pulse does. Measure what tells them apart.

See "Slow pulses" in docs/detection.md.
"""

from dataclasses import replace

import numpy as np

from ...model.pulse import Pulse
from ...model.refine_dm import refined_dm
from ...model.trials import DmBounds
from ...numerics import fourier, stats

# A profile has structure if what a Gaussian leaves of it reaches this many σ, and this part of its
# power. A bright swell that is only rounder or more lopsided leaves less.
_MIN_STRUCTURE_SIGMAS = 3.0
_MIN_STRUCTURE_FRACTION = 0.02
# A cycle of more of the pulse's widths than this may be the drift of the baseline under it.
_MAX_CYCLE_WIDTHS = 12.0


def chi2_for_dispersion(pulse: Pulse) -> float:
    """How much lower χ² is for a sweep as f⁻² than for one that is straight in frequency."""
    scan = pulse.scan
    line = np.polyfit(pulse.freqs, scan.slopes, 1, w=pulse.amplitudes / np.sqrt(pulse.variance))
    straight = replace(scan.at(0.0), slopes=np.polyval(line, pulse.freqs)).at(pulse.dm)
    weights = pulse.wiener_weights

    def chi2_explained(trial: Pulse) -> float:
        best = trial.matched_scan.lowpass(len(weights)).at(refined_dm(trial, DmBounds()))
        return 2 * float(fourier.power(best.spectra.sum(axis=0, dtype=complex)) @ weights)

    gain = chi2_explained(pulse) - chi2_explained(replace(pulse, scan=straight))
    return gain / pulse.error_inflation**2


def has_structure(pulse: Pulse) -> bool:
    """Whether the dedispersed profile is more than one smooth hump."""
    harmonics = fourier.harmonic_numbers(len(pulse.spectrum))
    is_used = harmonics * pulse.width > 1 / _MAX_CYCLE_WIDTHS
    whitening = is_used * pulse.noise_spectrum**-0.5
    spectrum = pulse.spectrum * whitening * np.exp(2j * np.pi * harmonics * pulse.phase)

    def residual_powers(width: float) -> np.ndarray:
        """What is left by a Gaussian, and by its derivative, which moves it a little."""
        gaussian = fourier.gaussian(width, len(spectrum)) * whitening
        residuals = spectrum
        for shape in (gaussian, 1j * harmonics * gaussian):
            amplitude = np.vdot(shape, spectrum).real / fourier.power(shape).sum()
            residuals = residuals - amplitude * shape
        return fourier.power(residuals)

    widths = pulse.width * np.geomspace(0.5, 2, 21)
    powers = min(map(residual_powers, widths), key=lambda powers: powers.sum())[is_used]
    counts = np.arange(1, len(powers) + 1)
    # It is not known how fine the structure is, so the power up to each harmonic is tried.
    excess = np.cumsum(powers - 1)
    is_significant = stats.excess_sigma(1 + excess / counts, counts) > _MIN_STRUCTURE_SIGMAS
    is_large = 2 * excess > _MIN_STRUCTURE_FRACTION * pulse.snr**2
    return bool((is_significant & is_large).any())
