"""Fit any statistic of the profile, however jagged, and find its error by simulation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse
from ..model.weighted import WeightedScan
from ..numerics import fourier, stats
from ..numerics.peak import FINER, Peak, find_peak, summit
from .base import IndicatorSettings

ProfileStatistic = Callable[[np.ndarray], np.ndarray]
"""From profiles (..., nbin) to values (...). Higher is better."""

_DRAWS = 64
_MOST_STEPS = 14  # on each side
_BANDS = 16


def fit_profiles(
    pulse: Pulse,
    setup: IndicatorSettings,
    scan: WeightedScan,
    statistic: ProfileStatistic,
    near: ProfileStatistic | None = None,
    nbin: int | None = None,
) -> tuple[Peak, float]:
    """The statistic's optimum on `scan`, and its error.

    `near` is a quicker form for the error, which takes profiles of `nbin` bins.
    """
    grid = setup.grid(pulse, min(2 * len(pulse.signal_power), scan.nharm))
    if setup.brightest_dm is not None:  # a statistic of brightness has its optimum over there
        grid = replace(grid, half=max(grid.half, 1.5 * abs(setup.brightest_dm - pulse.dm)))
    peak = find_peak(lambda dms: statistic(scan.profiles(dms)), grid)
    coarse = replace(scan.lowpass(fourier.harmonic_count(nbin)), nbin=nbin) if nbin else scan
    return peak, pulse.error_scale * _scatter(pulse, coarse, near or statistic, grid.step)


def _scatter(pulse: Pulse, scan: WeightedScan, statistic: ProfileStatistic, step: float) -> float:
    """The distance within which 68% of the optima fall, for the smoothed pulse in fresh noise."""
    bands = scan.subbands(_BANDS)
    count = min(len(pulse.signal_power), scan.nharm)
    clean = np.zeros(scan.nharm, complex)
    clean[:count] = pulse.spectrum[:count] * np.sqrt(stats.wiener_gain(pulse.signal_power[:count]))
    signal = np.outer(bands.flux / pulse.matched_scan.flux.sum(), clean).astype(np.complex64)
    sigma = np.sqrt(np.outer(bands.variance, pulse.noise_spectrum[: scan.nharm]) / 2).astype(
        np.float32
    )
    rng = np.random.default_rng(0)
    batch = int(np.clip(fourier.power_of_two(2**15 / scan.nbin), 1, _DRAWS))

    def offsets(dms: np.ndarray) -> list[float]:
        draws = rng.standard_normal((batch, len(sigma), 2 * scan.nharm), np.float32)
        trial = replace(bands, spectra=draws.view(np.complex64) * sigma + signal, dm=0.0)
        curves = statistic(trial.profiles(dms))
        return [dms[0] + (dms[1] - dms[0]) * summit(values)[0] for values in curves]

    # The step is the one that the real optimum is refined with, unless the scatter outgrows it.
    step, spread = step / FINER, 12 * pulse.rough_error
    for _ in range(4):
        half = int(np.clip(2.5 * spread / step, 4, _MOST_STEPS))
        dms = np.arange(-half, half + 1) * max(step, 2.5 * spread / _MOST_STEPS)
        distances = np.abs([offsets(dms) for _ in range(_DRAWS // batch)])
        spread = float(np.quantile(distances, 0.683))
        if spread < dms[-1] / 2:
            break
        spread *= 1.5
    return spread
