"""Say from a burst's spectrum how likely it is to drift, as one that fills the band seldom does.

See "A drift that does not show" in docs/systematics.md.
"""

import numpy as np

from ..evidence import to_probabilities

# A burst that fills the band has a spectral index within these limits...
_SPECTRAL_INDICES = np.linspace(-4, 2, 13)
# ...and the bandpass may take this part of its S/N² out of that power law.
_BANDPASS_FRACTION = 0.05
# One that does not is a Gaussian whose σ is one of these parts of the band.
_BANDWIDTHS = np.geomspace(0.03, 0.4, 8)
# The best of those fits noise better by about this much χ².
_PARTIAL_BAND_CHI2 = 4.0


def partial_band_probability(freqs: np.ndarray, snrs: np.ndarray) -> float:
    """The probability that the pulse's spectrum is a Gaussian within the band, not a power law.

    snrs: (nchan,) its S/N in the channels at `freqs`.
    """
    places = (freqs - freqs[0]) / np.ptp(freqs)
    distances = places - np.linspace(0, 1, 21)[:, None]
    gaussians = np.exp(-0.5 * (distances / _BANDWIDTHS[:, None, None]) ** 2).reshape(-1, len(freqs))
    power_laws = (freqs / freqs[0]) ** _SPECTRAL_INDICES[:, None]
    partial, whole = (
        np.max(shapes @ snrs / (np.linalg.norm(shapes, axis=1) + 1e-30)) ** 2
        for shapes in (gaussians, power_laws)
    )
    deviances = np.array([_PARTIAL_BAND_CHI2 - (1 - _BANDPASS_FRACTION) * partial, -whole])
    return float(to_probabilities(deviances)[0])
