"""The waterfall's largest singular value: an aligned pulse is one spectrum times one profile."""

import numpy as np

from ..model.pulse import Pulse, unit_bands
from ..numerics.dispersion import phase_ramp
from ..numerics.parallel import batches
from ..numerics.peak import find_peak
from ._power import clear_harmonics, power_error
from .base import Indicator, IndicatorFit, IndicatorSettings


def fit(pulse: Pulse, setup: IndicatorSettings) -> IndicatorFit:
    """The DM of largest σ₁, for sub-bands of unit noise, smoothed to the harmonics with signal."""
    count = clear_harmonics(pulse)
    bands = unit_bands(pulse, 4, 32)
    spectra = bands.spectra[:, :count]

    def gram(dms: np.ndarray) -> np.ndarray:
        shifted = spectra * phase_ramp(np.outer(dms - bands.dm, bands.slopes), count)
        rows = shifted.view(np.float32).astype(float)
        return rows @ rows.transpose(0, 2, 1)

    def largest(dms: np.ndarray) -> np.ndarray:
        parts = [dms[batch] for batch in batches(len(dms), spectra.size, 2**20)]
        return np.sqrt(np.concatenate([np.linalg.eigvalsh(gram(part))[:, -1] for part in parts]))

    peak = find_peak(largest, setup.grid(pulse, count))
    spectrum = np.linalg.eigh(gram(np.array([peak.dm]))[0])[1][:, -1]
    along = bands.scaled(np.abs(spectrum) + 1e-9)
    err = power_error(pulse, along, np.ones(count), peak.dm, 2 * peak.value * peak.curvature)
    return IndicatorFit(peak, err, {"subbands": len(spectra), "harmonics": count})


INDICATOR = Indicator(fit, "largest singular value")
