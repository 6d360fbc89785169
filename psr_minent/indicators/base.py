"""What an indicator is given, what it returns, and the error of its optimum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..detect.verdict import Verdict
from ..model.pulse import Pulse
from ..model.trials import DmBounds, trial_grid
from ..model.weighted_scan import WeightedScan
from ..numerics import fourier
from ..numerics.peak import DmGrid, Peak, error_reaching_rivals
from ..portrait.drift.fit import DriftFit
from ..portrait.scattering.descatter import DescatteredScan
from ..portrait.scattering.fit import BroadeningEstimate, ScatteringFit
from ..portrait.systematics.allowed import AllowedDms
from ..portrait.template.standard import Template


@dataclass(frozen=True, eq=False)
class IndicatorSettings:
    """All that an indicator may use besides the pulse.

    bounds: the DMs that are allowed.
    is_drawn: whether its curve is kept, and so needs enough trials to look smooth.
    brightest_dm: the DM that piles up drifting sub-bursts, if they were found.
    dm_step, cutoff, template: the user's `--dm-step`, `--cutoff` and `--template`.
    scattering_fit: why the sum of the rows changes across the band.
    allowed_dms: the DMs that it allows, which `err_sys` has to reach.
    to_undo: the broadening that `entropy` undoes, if any.
    drift: the sub-bursts that `entropy` sets apart, if any.
    band_delay_err: the 1σ that a fitted delay between two bands adds to every indicator's DM.
    summed: if the pulse is one row, the sum of all, whose shape it is taken to have.
    simulated_errors: those that were simulated from `summed` so far, for the other rows to use.
    """

    bounds: DmBounds = field(default_factory=DmBounds)
    is_drawn: bool = False
    brightest_dm: float | None = None
    dm_step: float | None = None
    cutoff: int | None = None
    template: Template | None = None
    scattering_fit: ScatteringFit | None = None
    allowed_dms: AllowedDms | None = None
    to_undo: BroadeningEstimate | None = None
    drift: DriftFit | None = None
    band_delay_err: float = 0.0
    summed: Pulse | None = None
    simulated_errors: dict[tuple[Callable, int], float] = field(default_factory=dict)

    def grid(self, pulse: Pulse, nharm: int) -> DmGrid:
        """Trial DMs for a statistic of the harmonics up to `nharm`."""
        return trial_grid(pulse, self.bounds, nharm, self.is_drawn)


@dataclass(frozen=True)
class IndicatorFit:
    """An indicator's optimum, and the statistical 1σ error of its DM.

    details: further facts, which are reported under these keys.
    interval: the lowest and highest DM allowed, if that stands in for the error.
    err_shared: a further 1σ from the broadening that was undone, which all rows have in common.
    """

    peak: Peak
    err: float
    details: Mapping[str, Any] = field(default_factory=dict)
    interval: tuple[float, float] | None = None
    err_shared: float = 0.0

    def shifted_by_dm(self, by: float) -> "IndicatorFit":
        """A copy of this fit with `by` added to every DM."""
        peak = replace(self.peak, dm=self.peak.dm + by, dms=self.peak.dms + by)
        if self.interval is None:
            return replace(self, peak=peak)
        low, high = self.interval
        return replace(self, peak=peak, interval=(low + by, high + by))


class JudgedFit(NamedTuple):
    """An indicator's fit, if it has one, and the verdict that its estimate starts with."""

    fit: IndicatorFit | None
    verdict: Verdict


@dataclass(frozen=True)
class Indicator:
    """One definition of the best DM.

    fit: finds the DM, or returns None if it sees no signal. It always maximises a curve.
    label: the name of the statistic, for a figure's axis.
    sign: -1 if the statistic is least at the best DM, so that the curve is minus the statistic.
    """

    fit: Callable[[Pulse, IndicatorSettings], IndicatorFit | None]
    label: str
    sign: int = 1

    def measure(self, pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit | None:
        """Fit the DM, and widen its error to reach any other optimum that is about as good."""
        fit = self.fit(pulse, settings)
        if fit is None:
            return None
        return replace(fit, err=error_reaching_rivals(fit.peak, fit.err))


def optimum_error(
    pulse: Pulse, scan: WeightedScan, gradient: np.ndarray, curvature: float
) -> float:
    """The 1σ error of the DM at a smooth indicator's optimum, by propagating the noise.

    It is the noise in the indicator's derivative by DM, over its `curvature` there. The indicator
    changes by Re(conj(Γ) · dS) when the summed spectrum changes by dS, where Γ is `gradient`
    (nharm,). So the derivative's variance is Σ |Γ_k|² (2πk)² N_k V_k / 2, where N is the noise
    spectrum and V the weighted variance of the channels' slopes.
    """
    if not curvature > 0:
        return np.inf
    if isinstance(scan, DescatteredScan):
        slope_variances = scan.slope_variances
    else:
        slope_variances = scan.slopes**2 @ scan.variance
    nharm = len(gradient)
    angular_rates = 2 * np.pi * fourier.harmonic_numbers(nharm)
    harmonic_terms = fourier.power(gradient) * angular_rates**2 * pulse.noise_spectrum[:nharm] / 2
    derivative_sigma = np.sqrt(np.sum(harmonic_terms * slope_variances))
    return float(pulse.error_inflation * derivative_sigma / curvature)
