"""Shen & Xu's method exactly: the entropy of the samples above 3σ, binned to whole samples."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.pulse import Pulse
from ...numerics import fourier
from ...numerics.parallel import batches
from ...numerics.peak import Peak
from ..base import Indicator, IndicatorFit, IndicatorSettings
from .samples import BrightSamples, select

_SHUFFLES = 40
_DETECTION = 6.0  # σ by which the least entropy has to undercut that of shuffled channels
_MOST_TRIALS = 2000  # unless the user gives a step
_SIGMAS = 3  # the paper's height of the interval, above the least entropy
_BALANCE = 0.6  # the paper's least ratio of the trials on the two sides of a running median
_ROUNDING = 1e-9  # bits


@dataclass(frozen=True)
class PaperFit:
    """The paper always gives a DM; `detected` says whether noise would have done as well."""

    fit: IndicatorFit
    detected: bool


def trial_dms(low: float, high: float, step: float | None, per_bin: float) -> np.ndarray:
    """The paper's grid, which stops short of `high`. `per_bin` is the DM that sweeps one bin."""
    step = step or (high - low) / float(np.clip(8 * (high - low) / per_bin, 200, _MOST_TRIALS))
    return np.arange(low, high, step)


def interval(dms: np.ndarray, entropy: np.ndarray) -> tuple[float, float]:
    """The DMs whose entropy is within 3σ of the least, σ being the scatter about a running median.

    The median spans a twentieth of the range, and is skipped where it would be lopsided.
    """
    half, index = 0.5 * ((dms.max() - dms.min()) / 20), np.arange(len(dms))
    before = index - np.searchsorted(dms, dms - half, "left")
    after = np.searchsorted(dms, dms + half, "right") - 1 - index
    even = np.flatnonzero((before >= _BALANCE * after) & (after >= _BALANCE * before))
    sizes = (before + after + 1)[even]
    smooth = np.empty(len(even))
    for size in np.unique(sizes):
        windows, chosen = sliding_window_view(entropy, size), np.flatnonzero(sizes == size)
        for part in (chosen[batch] for batch in batches(len(chosen), size, 2**20)):
            smooth[part] = np.median(windows[even[part] - before[even[part]]], axis=1)
    allowed = dms[entropy - entropy.min() <= _SIGMAS * np.std(entropy[even] - smooth)]
    return float(allowed.min()), float(allowed.max())


def fit_samples(samples: BrightSamples, dms: np.ndarray) -> PaperFit | None:
    """The grid point of least entropy and its interval; None if no sample is bright enough."""
    if not samples.flux.size or len(dms) < 2:
        return None
    entropy = samples.entropy_curve(dms)
    best = int(entropy.argmin())
    low, high = interval(dms, entropy)
    rng = np.random.default_rng(0)
    chance = [samples.shuffled(rng).entropy(dms[best]) for _ in range(_SHUFFLES)]
    detected = np.mean(chance) - entropy[best] > _DETECTION * np.std(chance) + _ROUNDING
    at_edge = low == dms[0] or high == dms[-1]
    peak = Peak(float(dms[best]), -float(entropy[best]), 0.0, bool(at_edge), dms, -entropy)
    err = max(high - low, dms[1] - dms[0]) / 2
    return PaperFit(
        IndicatorFit(peak, err, {"samples": samples.flux.size}, (low, high)), bool(detected)
    )


def fit(pulse: Pulse, setup: IndicatorSettings) -> IndicatorFit | None:
    """For rows that wrap: each channel in units of its noise, and every bin kept."""
    scan = pulse.scan.at(0.0)  # back to the bins that were recorded, so no DM is favoured
    waterfall = fourier.to_profiles(scan.spectra, scan.nbin)
    waterfall /= np.sqrt(2 * pulse.variance * pulse.noise_spectrum.sum())[:, None]
    waterfall -= np.median(waterfall, axis=1, keepdims=True)
    lags = (scan.slopes - scan.slopes[0]) * scan.nbin
    grid = replace(setup.grid(pulse, scan.nharm), shown=None)
    low, high = grid.dms(stretch=3)[[0, -1]]
    if setup.bounds.is_drawn_whole:
        low, high = setup.bounds.low, setup.bounds.high
    dms = trial_dms(
        low, high, setup.dm_step and max(setup.dm_step, (high - low) / 1e6), 1 / np.ptp(lags)
    )
    outcome = fit_samples(select(waterfall, lags), dms)
    return outcome.fit if outcome and outcome.detected else None


INDICATOR = Indicator(fit, "entropy (bits)", sign=-1)
