"""Fit any statistic of the profile, however jagged, and find its error by simulation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import fourier, stats
from ..peak import Peak, find_peak
from ..pulse import Pulse, Weighted

ProfileStatistic = Callable[[np.ndarray], np.ndarray]
"""From profiles (..., nbin) to values (...). Higher is better."""

_DRAWS = 64
_TRIALS = 25
_BANDS = 16


def fit_profiles(
    pulse: Pulse, scan: Weighted, statistic: ProfileStatistic, near: ProfileStatistic | None = None
) -> tuple[Peak, float]:
    """The statistic's optimum on `scan`, and its error. `near` is a quicker form for the error."""
    grid = pulse.grid(min(2 * len(pulse.signal), scan.nharm))
    peak = find_peak(lambda dms: statistic(scan.profiles(dms)), grid)
    return peak, pulse.error_scale * _scatter(pulse, scan, near or statistic, grid.step)


def _scatter(pulse: Pulse, scan: Weighted, statistic: ProfileStatistic, step: float) -> float:
    """The distance within which 68% of the optima fall, for the smoothed pulse in fresh noise."""
    bands = scan.subbands(_BANDS)
    count = len(pulse.signal)
    clean = np.zeros(scan.nharm, complex)
    clean[:count] = pulse.spectrum[:count] * np.sqrt(stats.wiener_gain(pulse.signal))
    signal = np.outer(bands.flux / pulse.matched.flux.sum(), clean).astype(np.complex64)
    sigma = np.sqrt(np.outer(bands.variance, pulse.colour) / 2).astype(np.float32)
    rng = np.random.default_rng(0)
    batch = int(np.clip(fourier.power_of_two(2**15 / scan.nbin), 1, _DRAWS))

    def offsets(reach: float) -> np.ndarray:
        draws = rng.standard_normal((batch, len(sigma), 2 * scan.nharm), np.float32)
        trial = replace(bands, spectra=draws.view(np.complex64) * sigma + signal, dm=0.0)
        dms = np.linspace(-reach, reach, _TRIALS)
        values = statistic(trial.profiles(dms))
        best = values.argmax(axis=1)
        before, top, after = (
            values[np.arange(batch), np.clip(best + i, 0, _TRIALS - 1)] for i in (-1, 0, 1)
        )
        return dms[best] + (dms[1] - dms[0]) * (after - before) / (
            2 * (2 * top - before - after) + 1e-30
        )

    reach = max(15 * pulse.rough_error, step)
    for _ in range(4):
        distances = np.abs(np.concatenate([offsets(reach) for _ in range(_DRAWS // batch)]))
        spread = float(np.quantile(distances, 0.683))
        if reach / 15 < spread < reach / 2.2:
            break
        reach = max(5 * spread, reach / 8)
    return spread
