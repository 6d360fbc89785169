"""Penalise a tail that is so long that undoing it leaves a dip below the profile's baseline.

A pulse has no negative flux. The fit alone cannot see that: its profile is free, and only the
change across the band counts. See "Weighing the models" in docs/scattering.md.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics import fourier
from ..evolution import equivalent_width
from ..free_profile import FreeProfile

# The baseline is this quantile of the profile's bins.
_BASELINE_QUANTILE = 0.3
# A tail of nearly the right shape may deepen the dip by this fraction of the peak.
_MAX_ADDED_DIP_FRACTION = 0.1
# Noise reaches this many σ somewhere in a turn.
_CHANCE_SIGMAS = 3.0
# The profile is drawn on at least this many bins for each harmonic.
_MIN_BINS_PER_HARMONIC = 3
_MIN_BINS = 64


@dataclass(frozen=True)
class DipLimit:
    """How far below its baseline a descattered profile may go.

    smoothing: the σ in turns of the Gaussian that the profile is smoothed by first.
    max_depth_fraction: the limit, as a fraction of the profile's peak.
    """

    smoothing: float
    max_depth_fraction: float

    def chi2(self, model: FreeProfile) -> float:
        """The χ² of the part of this model's dip that is beyond the limit and the noise."""
        depth, peak, noise_sigma = _measure_dip(model, self.smoothing)
        excess_sigmas = (depth - self.max_depth_fraction * peak) / noise_sigma
        return max(excess_sigmas - _CHANCE_SIGMAS, 0.0) ** 2


def find_dip_limit(dm_only: FreeProfile) -> DipLimit:
    """Set the limit from the fit with no broadening, as the observed profile may have a dip too."""
    smoothing = equivalent_width(dm_only.profile)
    depth, peak, _ = _measure_dip(dm_only, smoothing)
    return DipLimit(smoothing, max_depth_fraction=depth / peak + _MAX_ADDED_DIP_FRACTION)


def _measure_dip(model: FreeProfile, smoothing: float) -> tuple[float, float, float]:
    """The depth below the baseline, the peak above it and the 1σ of a bin, before broadening.

    The profile is smoothed by a Gaussian of `smoothing` turns.
    """
    weights = fourier.gaussian(smoothing, len(model.norms)) / model.norms
    nbin = fourier.power_of_two(max(_MIN_BINS_PER_HARMONIC * len(weights), _MIN_BINS))
    sorted_bins = np.sort(fourier.to_profiles(model.projections * weights, nbin))
    baseline = sorted_bins[int(_BASELINE_QUANTILE * nbin)]
    return baseline - sorted_bins[0], sorted_bins[-1] - baseline, float(2 * np.linalg.norm(weights))
