"""The waterfall's largest singular value, σ₁.

An aligned pulse is one profile times an amplitude in each sub-band, so its waterfall has rank 1
and all its power is in σ₁. See "The other indicators" in docs/method.md.
"""

import numpy as np

from ..model.pulse import Pulse, unit_noise_subbands
from ..numerics.dispersion import phase_ramp
from ..numerics.parallel import batches
from ..numerics.peak import find_peak
from .base import Indicator, IndicatorFit, IndicatorSettings
from .weighted_power import count_clear_harmonics, power_error

# A brighter pulse gets more sub-bands, between these limits.
_MIN_SUBBANDS = 4
_MAX_SUBBANDS = 32
# Trial DMs are taken in batches whose waterfalls hold about this many numbers in all.
_BATCH_SIZE = 2**20


def fit(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit:
    """Find the DM of largest σ₁, for sub-bands of unit noise and the harmonics with signal."""
    nharm = count_clear_harmonics(pulse)
    subbands = unit_noise_subbands(pulse, _MIN_SUBBANDS, _MAX_SUBBANDS)
    spectra = subbands.spectra[:, :nharm]

    def gram_matrices(dms: np.ndarray) -> np.ndarray:
        """Each waterfall times its transpose, (ndm, nsub, nsub). The eigenvalues are the σ²."""
        aligned = spectra * phase_ramp(np.outer(dms - subbands.dm, subbands.slopes), nharm)
        waterfalls = aligned.view(np.float32).astype(float)
        return waterfalls @ waterfalls.transpose(0, 2, 1)

    def largest_singular_values(dms: np.ndarray) -> np.ndarray:
        eigenvalues = [
            np.linalg.eigvalsh(gram_matrices(dms[batch]))[:, -1]
            for batch in batches(len(dms), spectra.size, _BATCH_SIZE)
        ]
        return np.sqrt(np.concatenate(eigenvalues))

    peak = find_peak(largest_singular_values, settings.grid(pulse, nharm))

    # σ₁² is the power of the sub-bands' sum, when the first singular vector weights them.
    _, eigenvectors = np.linalg.eigh(gram_matrices(np.array([peak.dm]))[0])
    weighted = subbands.scaled(np.abs(eigenvectors[:, -1]) + 1e-9)
    power_curvature = 2 * peak.value * peak.curvature
    err = power_error(pulse, weighted, np.ones(nharm), dm=peak.dm, curvature=power_curvature)
    return IndicatorFit(peak=peak, err=err, details={"subbands": len(spectra), "harmonics": nharm})


INDICATOR = Indicator(fit, label="largest singular value")
