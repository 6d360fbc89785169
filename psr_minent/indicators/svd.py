"""The waterfall's largest singular value: an aligned pulse is one spectrum times one profile."""

import numpy as np

from ..dispersion import ramp
from ..options import Options
from ..peak import find_peak
from ..pulse import Pulse
from . import Fit, Indicator
from ._power import clear_harmonics, power_error


def fit(pulse: Pulse, options: Options) -> Fit:
    """The DM of largest σ₁, for sub-bands of unit noise, smoothed to the harmonics with signal."""
    count = clear_harmonics(pulse)
    bands = pulse.unit_bands(4, 32)
    spectra = bands.spectra[:, :count]

    def gram(dms: np.ndarray) -> np.ndarray:
        shifted = spectra * ramp(np.outer(dms - bands.dm, bands.slopes), count)
        rows = shifted.view(np.float32).astype(float)
        return rows @ rows.transpose(0, 2, 1)

    def largest(dms: np.ndarray) -> np.ndarray:
        parts = np.array_split(dms, 1 + len(dms) * spectra.size // 2**20)
        return np.sqrt(np.concatenate([np.linalg.eigvalsh(gram(part))[:, -1] for part in parts]))

    peak = find_peak(largest, pulse.grid(count))
    spectrum = np.linalg.eigh(gram(np.array([peak.dm]))[0])[1][:, -1]
    along = bands.scaled(np.abs(spectrum) + 1e-9)
    err = power_error(pulse, along, np.ones(count), peak.dm, 2 * peak.value * peak.curvature)
    return Fit(peak, err, {"subbands": len(spectra), "harmonics": count})


INDICATOR = Indicator(fit, "largest singular value")
