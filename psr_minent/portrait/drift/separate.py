"""Set a burst's sub-bursts apart, so that no DM can pile one on another.

See "Drifting bursts" in docs/systematics.md.
"""

import numpy as np

from ...model.pulse import Pulse
from ...numerics import filters, fourier
from ...numerics.dispersion import phase_ramp
from ...numerics.scan import Scan
from ..terms import delay_turns
from .model import TIME, WIDTH, SubBursts


def separate_sub_bursts(model: SubBursts) -> Pulse:
    """A pulse that has a channel for each sub-band of each sub-burst.

    Each sub-burst is weighted by its own spectrum, and is dedispersed about its own centre, so it
    stays at its own time. It holds its own model, without any tail, and its share of what the whole
    model leaves of the data. That share is greatest at the phases that are nearest to it.
    """
    portrait = model.portrait
    count, nharm = model.profiles.shape
    nbin = 2 * (nharm + 1)
    residuals = model.residuals * phase_ramp(delay_turns(portrait, model.values), nharm)

    centres = portrait.phase + portrait.sigma * model.shapes[:, TIME, None]
    distances = abs((np.arange(nbin) / nbin - centres + 0.5) % 1 - 0.5)
    chi2s = (distances / portrait.sigma * np.exp(-model.shapes[:, WIDTH, None])) ** 2
    shares = np.exp((chi2s.min(axis=0) - chi2s) / 2)
    shares /= shares.sum(axis=0)
    spectra = fourier.to_spectra(shares[:, None] * fourier.to_profiles(residuals, nbin))
    spectra += model.strengths[:, :, None] * model.profiles[:, None]

    weights = abs(model.strengths) / np.linalg.norm(model.strengths, axis=1, keepdims=True)
    slopes = portrait.slopes - (weights**2 @ portrait.slopes)[:, None]
    spectra = spectra.reshape(-1, nharm).astype(np.complex64)
    noise_spectrum = np.full(nharm, 2.0)
    snr, width, phase = filters.best_match(weights.ravel() @ spectra, noise_spectrum)
    return Pulse(
        scan=Scan(spectra, slopes.ravel(), model.dm, nbin),
        freqs=np.tile(portrait.freqs, count),
        weights=np.ones(len(spectra)),
        # The sub-bursts share out each sub-band's noise.
        variance=np.full(len(spectra), 1 / count),
        noise_spectrum=noise_spectrum,
        amplitudes=weights.ravel(),
        snr=snr,
        width=width,
        phase=phase,
    )
