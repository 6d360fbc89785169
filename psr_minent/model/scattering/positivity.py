"""A pulse has no negative flux, so a tail is too long if undoing it leaves a dip in the profile.

The fit alone cannot see this: its profile is free, and only the change across the band counts.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics import fourier
from .evolution import resolution
from .portrait import PortraitModel

_BASELINE_QUANTILE = 0.3  # of the profile's bins
_ALLOWED_DIP = 0.1  # of the peak, which a tail of nearly the right shape may leave
_CHANCE_SIGMAS = 3.0  # that noise reaches somewhere in a turn


@dataclass(frozen=True)
class DipLimit:
    """How far below its baseline a descattered profile may go.

    smoothing: the σ in turns of the Gaussian that it is smoothed by first.
    depth: the limit, as a fraction of its peak.
    """

    smoothing: float
    depth: float

    def chi2(self, portrait: PortraitModel) -> float:
        """The χ² of the part of this portrait's dip that is beyond the limit and the noise."""
        dip, peak, sigma = _dip(portrait, self.smoothing)
        return max((dip - self.depth * peak) / sigma - _CHANCE_SIGMAS, 0.0) ** 2


def dip_limit(plain: PortraitModel) -> DipLimit:
    """The limit for a pulse whose fit with no broadening is `plain`, which may have a dip too."""
    smoothing = resolution(plain)
    dip, peak, _ = _dip(plain, smoothing)
    return DipLimit(smoothing, dip / peak + _ALLOWED_DIP)


def _dip(portrait: PortraitModel, smoothing: float) -> tuple[float, float, float]:
    """The depth below the baseline, the peak and the noise of the profile before broadening."""
    response = fourier.gaussian(smoothing, len(portrait.norms)) / portrait.norms
    nbin = fourier.power_of_two(max(3 * len(response), 64))
    profile = np.sort(fourier.to_profiles(portrait.summed * response, nbin))
    baseline = profile[int(_BASELINE_QUANTILE * nbin)]
    sigma = 2 * np.linalg.norm(response)
    return float(baseline - profile[0]), float(profile[-1] - baseline), float(sigma)
