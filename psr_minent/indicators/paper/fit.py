"""Shen & Xu's DM and interval, from the entropy of the samples above 3σ, binned to whole samples.

See "`entropy-paper`" in docs/method.md.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.pulse import Pulse
from ...numerics import fourier
from ...numerics.parallel import batches
from ...numerics.peak import Peak
from ..base import Indicator, IndicatorFit, IndicatorSettings
from .samples import BrightSamples, select_bright_samples

# Without a range from the user, the trials cover this many times the other indicators' range.
_RANGE_STRETCH = 3
# Without a step from the user, this many trials change the sweep by one bin, within these limits.
_TRIALS_PER_BIN = 8
_MIN_TRIALS = 200
_MAX_TRIALS = 2000
# On rows that wrap, the user's step is widened if it would give more trials than this.
_MAX_USER_TRIALS = 1e6

# The paper's interval holds the trials within this many σ of the least entropy.
_INTERVAL_SIGMAS = 3
# That σ is about a running median, whose window fits this many times in the range of DMs.
_MEDIAN_WINDOWS_PER_RANGE = 20
# The paper skips a window whose shorter side has under this fraction of the other's trials.
_MIN_WINDOW_BALANCE = 0.6
# Windows are taken in batches of about this many values.
_BATCH_SIZE = 2**20

# A detection's entropy is this many σ below that of the channels shuffled this many times.
_MIN_DETECTION_SIGMAS = 6.0
_SHUFFLES = 40
# A difference of fewer bits than this is only rounding.
_ROUNDING_BITS = 1e-9


@dataclass(frozen=True)
class PaperFit:
    """The paper's DM, which it always gives, and whether noise would have failed to do as well."""

    fit: IndicatorFit
    is_detected: bool


def fit(pulse: Pulse, settings: IndicatorSettings) -> IndicatorFit | None:
    """Find the paper's DM in a row that wraps; None if the pulse is not detected.

    Each channel is put in units of its noise, less its median, and every bin of the turn is used.
    """
    scan = pulse.scan.at(0.0)  # These are the bins that were recorded, so no DM is favoured.
    waterfall = fourier.to_profiles(scan.spectra, scan.nbin)
    waterfall /= np.sqrt(2 * pulse.variance * pulse.noise_spectrum.sum())[:, None]
    waterfall -= np.median(waterfall, axis=1, keepdims=True)
    bins_per_dm = (scan.slopes - scan.slopes[0]) * scan.nbin

    if settings.bounds.is_drawn_whole:
        low, high = settings.bounds.low, settings.bounds.high
    else:
        grid = replace(settings.grid(pulse, scan.nharm), shown_dms=None)
        low, high = grid.dms(stretch=_RANGE_STRETCH)[[0, -1]]
    step = settings.dm_step
    if step:
        step = max(step, (high - low) / _MAX_USER_TRIALS)
    dms = trial_dms(low, high, step, dm_per_bin=1 / np.ptp(bins_per_dm))

    paper_fit = fit_samples(select_bright_samples(waterfall, bins_per_dm), dms)
    if paper_fit is None or not paper_fit.is_detected:
        return None
    return paper_fit.fit


def trial_dms(low: float, high: float, step: float | None, dm_per_bin: float) -> np.ndarray:
    """The paper's grid, which stops short of `high`. The sweep of `dm_per_bin` is one bin."""
    if not step:
        ntrials = np.clip(_TRIALS_PER_BIN * (high - low) / dm_per_bin, _MIN_TRIALS, _MAX_TRIALS)
        step = (high - low) / float(ntrials)
    return np.arange(low, high, step)


def fit_samples(samples: BrightSamples, dms: np.ndarray) -> PaperFit | None:
    """Find the trial DM of least entropy and its interval; None without samples or two trials."""
    if not samples.flux.size or len(dms) < 2:
        return None
    entropy = samples.entropy_curve(dms)
    best = int(entropy.argmin())
    low, high = _interval(dms, entropy)
    peak = Peak(
        dm=float(dms[best]),
        value=-float(entropy[best]),
        curvature=0.0,
        is_at_edge=bool(low == dms[0] or high == dms[-1]),
        dms=dms,
        values=-entropy,
    )
    indicator_fit = IndicatorFit(
        peak=peak,
        err=max(high - low, dms[1] - dms[0]) / 2,
        details={"samples": samples.flux.size},
        interval=(low, high),
    )
    return PaperFit(fit=indicator_fit, is_detected=_beats_chance(samples, dms[best], entropy[best]))


def _beats_chance(samples: BrightSamples, dm: float, entropy: float) -> bool:
    """Whether the `entropy` at `dm` is clearly below that of channels shifted at random."""
    rng = np.random.default_rng(0)
    by_chance = [samples.shuffled(rng).entropy(dm) for _ in range(_SHUFFLES)]
    margin = _MIN_DETECTION_SIGMAS * np.std(by_chance) + _ROUNDING_BITS
    return bool(np.mean(by_chance) - entropy > margin)


def _interval(dms: np.ndarray, entropy: np.ndarray) -> tuple[float, float]:
    """The lowest and highest of the `dms` whose entropy is within 3σ of the least."""
    sigma = _scatter_about_running_median(dms, entropy)
    allowed = dms[entropy - entropy.min() <= _INTERVAL_SIGMAS * sigma]
    return float(allowed.min()), float(allowed.max())


def _scatter_about_running_median(dms: np.ndarray, entropy: np.ndarray) -> float:
    """The curve's σ about its running median, at the trials whose windows are not lopsided."""
    half_window = 0.5 * ((dms.max() - dms.min()) / _MEDIAN_WINDOWS_PER_RANGE)
    trials = np.arange(len(dms))
    before = trials - np.searchsorted(dms, dms - half_window, "left")
    after = np.searchsorted(dms, dms + half_window, "right") - 1 - trials
    is_balanced = (before >= _MIN_WINDOW_BALANCE * after) & (after >= _MIN_WINDOW_BALANCE * before)
    starts = (trials - before)[is_balanced]
    sizes = (before + after + 1)[is_balanced]

    medians = np.empty(len(sizes))
    for size in np.unique(sizes):
        windows = sliding_window_view(entropy, size)
        same_size = np.flatnonzero(sizes == size)
        for batch in batches(len(same_size), size, _BATCH_SIZE):
            chosen = same_size[batch]
            medians[chosen] = np.median(windows[starts[chosen]], axis=1)
    return float(np.std(entropy[is_balanced] - medians))


INDICATOR = Indicator(fit, label="entropy (bits)", sign=-1)
