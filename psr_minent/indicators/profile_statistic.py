"""Fit any statistic of the profile, however jagged, and find its error by simulation.

`snr` is such a statistic, and so is every indicator that a user registers.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import MinentError
from ..model.pulse import Pulse
from ..model.weighted_scan import WeightedScan
from ..numerics import fourier
from ..numerics.peak import REFINEMENT_FACTOR, DmGrid, Peak, find_peak, interpolate_maximum
from ..numerics.wiener import wiener_gain
from .base import Indicator, IndicatorFit, IndicatorSettings

ProfileStatistic = Callable[[np.ndarray], np.ndarray]
"""A function from profiles (..., nbin) to values (...), which are highest at the best DM."""

# Where sub-bursts drift, the grid reaches this many times as far as the DM that piles them up.
_BRIGHTEST_DM_MARGIN = 1.5

# The error comes from this many simulated pulses, each in this many sub-bands.
_DRAWS = 64
_SUBBANDS = 16
# The draws are made in batches, whose profiles have about this many bins in all.
_BINS_PER_BATCH = 2**15
# The first guess at the error is this many times the pulse's rough error.
_FIRST_GUESS_FACTOR = 12
# The simulation's trials reach this many guessed errors each way, in a number of steps between
# these limits.
_RANGE_SIGMAS = 2.5
_MIN_STEPS = 4
_MAX_STEPS = 14
# An error that fills half of that range is widened by this factor, in up to this many rounds.
_WIDENING = 1.5
_MAX_ROUNDS = 4
# This fraction of a normal distribution is within 1σ.
_ONE_SIGMA_FRACTION = 0.683

# The errors of rows are simulated at this many S/Ns in each factor of two.
_LEVELS_PER_OCTAVE = 2
# Their sum shows their shape well if it has this many times their S/N.
_MIN_FAINTNESS = 2.0


class Bootstrap(NamedTuple):
    """The weighted channels and the statistic, perhaps a cheaper one, that simulate an error."""

    scan: WeightedScan
    statistic: ProfileStatistic


def fit_profiles(
    pulse: Pulse,
    settings: IndicatorSettings,
    scan: WeightedScan,
    statistic: ProfileStatistic,
    bootstrap: Callable[[Pulse, float], Bootstrap],
) -> tuple[Peak, float]:
    """The peak of the `statistic` of the profiles of `scan`, and its DM's error.

    bootstrap: prepares a pulse for simulations in which its noise is so many times stronger.
    """
    grid = _grid(pulse, settings)
    if settings.brightest_dm is not None:  # A statistic of brightness has its optimum over there.
        distance = abs(settings.brightest_dm - pulse.dm)
        grid = replace(grid, half_width=max(grid.half_width, _BRIGHTEST_DM_MARGIN * distance))
    peak = find_peak(lambda dms: statistic(scan.profiles(dms)), grid)

    summed = settings.summed
    if summed is None or summed.snr < _MIN_FAINTNESS * pulse.snr:
        return peak, pulse.error_inflation * _simulate_error(pulse, settings, bootstrap, 1.0)

    # A row has the error of the rows' sum, if that were as faint and as sharp.
    level = round(_LEVELS_PER_OCTAVE * np.log2(summed.snr / pulse.snr))
    faintness = 2 ** (level / _LEVELS_PER_OCTAVE)
    errors = settings.simulated_errors
    if (bootstrap, level) not in errors:
        errors[bootstrap, level] = _simulate_error(summed, settings, bootstrap, faintness)
    scale = pulse.rough_error / summed.rough_error_if_fainter(faintness)
    return peak, pulse.error_inflation * scale * errors[bootstrap, level]


def _grid(pulse: Pulse, settings: IndicatorSettings) -> DmGrid:
    return settings.grid(pulse, min(2 * len(pulse.signal_power), pulse.scan.nharm))


def _simulate_error(
    pulse: Pulse,
    settings: IndicatorSettings,
    bootstrap: Callable[[Pulse, float], Bootstrap],
    faintness: float,
) -> float:
    """The DM within which 68% of the optima fall, for the smoothed pulse at DM 0 in fresh noise.

    This is a parametric bootstrap. Its seed is fixed, so the same data give the same error.

    faintness: the factor by which that noise is stronger than the pulse's own.
    """
    scan, statistic = bootstrap(pulse, faintness)
    subbands = scan.subbands(_SUBBANDS)
    signal = _noiseless_spectra(pulse, subbands)
    noise_power = np.outer(subbands.variance, pulse.noise_spectrum[: scan.nharm])
    sigma = np.sqrt(noise_power * faintness**2 / 2).astype(np.float32)
    rng = np.random.default_rng(0)
    batch_size = int(np.clip(fourier.power_of_two(_BINS_PER_BATCH / scan.nbin), 1, _DRAWS))

    def draw_optima(dms: np.ndarray) -> list[float]:
        """The best DM of each pulse in a new batch."""
        real_pairs = rng.standard_normal((batch_size, len(sigma), 2 * scan.nharm), np.float32)
        simulated = replace(
            subbands, spectra=real_pairs.view(np.complex64) * sigma + signal, dm=0.0
        )
        optima = []
        for curve in statistic(simulated.profiles(dms)):
            index, _ = interpolate_maximum(curve)
            optima.append(dms[0] + (dms[1] - dms[0]) * index)
        return optima

    # The step is the one that the real optimum is refined with, unless the scatter outgrows it.
    fine_step = _grid(pulse, settings).step / REFINEMENT_FACTOR
    err = _FIRST_GUESS_FACTOR * pulse.rough_error_if_fainter(faintness)
    for _ in range(_MAX_ROUNDS):
        max_dm = _RANGE_SIGMAS * err
        nsteps = int(np.clip(max_dm / fine_step, _MIN_STEPS, _MAX_STEPS))
        dms = np.arange(-nsteps, nsteps + 1) * max(fine_step, max_dm / _MAX_STEPS)
        distances = np.abs([draw_optima(dms) for _ in range(_DRAWS // batch_size)])
        err = float(np.quantile(distances, _ONE_SIGMA_FRACTION))
        if err < dms[-1] / 2:
            break
        err *= _WIDENING
    return err


def _noiseless_spectra(pulse: Pulse, subbands: WeightedScan) -> np.ndarray:
    """The pulse's smoothed profile, shared among the `subbands` by their flux: (nsub, nharm)."""
    nharm = min(len(pulse.signal_power), subbands.nharm)
    response = np.sqrt(wiener_gain(pulse.signal_power[:nharm]))
    smoothed = np.zeros(subbands.nharm, complex)
    smoothed[:nharm] = pulse.spectrum[:nharm] * response
    shares = subbands.flux / pulse.matched_scan.flux.sum()
    return np.outer(shares, smoothed).astype(np.complex64)


def make_indicator(statistic: Callable[[np.ndarray], Any], name: str, sign: int) -> Indicator:
    """Make an indicator of a user's function of one profile (nbin,), in units of its noise.

    The function is maximised if `sign` is 1, and minimised if it is -1.
    """

    def bootstrap(pulse: Pulse, faintness: float) -> Bootstrap:
        sigma = faintness * np.sqrt(2 * pulse.noise_spectrum.sum())

        def evaluate(profiles: np.ndarray) -> np.ndarray:
            scaled = profiles.reshape(-1, pulse.nbin) / sigma
            try:
                values = np.array([float(statistic(profile)) for profile in scaled])
            except Exception as error:
                raise MinentError(f"indicator {name!r} failed ({error!r}); correct it") from error
            if not np.isfinite(values).all():
                raise MinentError(f"indicator {name!r} gave NaN or infinity; correct it")
            return sign * values.reshape(profiles.shape[:-1])

        return Bootstrap(pulse.matched_scan, evaluate)

    def fit(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit:
        scan, evaluate = bootstrap(pulse, 1.0)
        peak, err = fit_profiles(pulse, settings, scan, evaluate, bootstrap)
        return IndicatorFit(peak=peak, err=err)

    return Indicator(fit, label=name, sign=sign)
