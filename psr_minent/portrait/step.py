"""Find where a step may lie between two bands of one archive.

A small one shows in a model's arrival times, and a large one in a search of the whole turn. Once a
portrait has that `split`, every fit frees the term "step".
See "A delay between two bands" in docs/scattering.md.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics import fourier
from ..numerics.dispersion import phase_ramp
from .data import Portrait
from .evidence import NormalEquations
from .model import PortraitModel
from .terms import TERMS, sweeping_delays

# A gap exceeds two usual steps between channels by this fraction of the whole band, in ln f.
_MIN_GAP_FRACTION = 0.03
# A delay has to take this much off χ², which noise does not at any split.
_MIN_CHI2_DROP = 25.0
# Less is needed at a gap, which is one trial, and where a delay is likely.
_MIN_GAP_CHI2_DROP = 10.0
# More is needed of the best of all delays up to half a turn.
_MIN_SEARCH_CHI2_DROP = 40.0
# The drop has to be this many times the misfit of the arrival times that the delay leaves. A step
# that is fitted to a smooth curve gives about 1.5.
MIN_DROP_OVER_ARRIVAL_MISFIT = 3.0
# In an unbroken band, the drop has to be this many times the χ² that is left beyond the noise's.
# Sub-bursts that drift down the band, and RFI, give only a few times that.
_MIN_DROP_OVER_RESIDUALS = 10.0

MAX_SEARCH_HARMONICS = 32
# The search tries at least this many delays for each harmonic.
_MIN_LAGS_PER_HARMONIC = 4
_MIN_LAGS = 16


@dataclass(frozen=True)
class BandDelay:
    """The channels above `split` MHz arrive `turns` ± `err` later than the DM `dm` explains.

    chi2_drop: what the rough delay took off χ² when it was first found.
    """

    split: float
    turns: float
    dm: float
    chi2_drop: float
    err: float = np.inf


def step_in_arrivals(model: PortraitModel) -> BandDelay | None:
    """Fit a step to the sub-bands' arrival times, and return it if it takes most of their χ²."""
    portrait = model.portrait
    freqs = portrait.freqs
    levers = (TERMS[name].lever for name in (*sweeping_delays(portrait), "phase"))
    smooth_levers = [lever(portrait) for lever in levers if lever]
    if model.broadening.tau:  # A step would have changed the tail's length too.
        smooth_levers.append(model.broadening.delays(freqs))
    splits = (freqs[1:] + freqs[:-1]) / 2

    lags, lag_errs = model.arrival_lags(model.residuals)
    design = np.vstack([smooth_levers, freqs > splits[:, None]]) / lag_errs
    lag_sigmas = lags / lag_errs
    equations = NormalEquations(design @ design.T, design @ lag_sigmas)
    equations = equations.without_first(len(smooth_levers))
    turns = equations.gradient / np.maximum(np.diag(equations.matrix), 1)
    drops = turns * equations.gradient
    spare_drops = drops - np.where(is_gap(freqs), _MIN_GAP_CHI2_DROP, _MIN_CHI2_DROP)
    best = int(spare_drops.argmax())

    remaining_chi2 = lag_sigmas @ lag_sigmas - equations.other_drop - drops[best]
    arrival_misfit = (remaining_chi2 - len(lags)) / 2
    if spare_drops[best] < 0 or drops[best] < MIN_DROP_OVER_ARRIVAL_MISFIT * arrival_misfit:
        return None
    dm_step, *_ = equations.other_steps(turns * (splits == splits[best]))
    return BandDelay(
        split=float(splits[best]),
        turns=float(turns[best]),
        dm=float(model.dm + dm_step),
        chi2_drop=float(drops[best]),
    )


def search_step(
    portrait: Portrait, known: np.ndarray, dms: np.ndarray, variance: float = 1.0
) -> BandDelay | None:
    """Return the best step at these `dms`, over all splits and delays, if it is far above noise.

    known: (nband, nharm) a factor in the spectra, whose phases are taken out first.
    """
    nharm = portrait.nharm
    spectra = portrait.whitened * np.exp(-1j * np.angle(known)) * np.sqrt(portrait.gain)
    dedispersed = spectra * phase_ramp(np.outer(dms - portrait.dm, portrait.slopes), nharm)
    nlag = fourier.power_of_two(max(_MIN_LAGS_PER_HARMONIC * nharm, _MIN_LAGS))
    explained = _chi2_explained_by_one_profile(dedispersed, portrait.amplitudes, nlag)

    chi2_drop = float(explained.max() - explained[..., 0].max())
    if chi2_drop < _MIN_SEARCH_CHI2_DROP * variance:
        return None
    best_dm, best_split, best_lag = np.unravel_index(explained.argmax(), explained.shape)
    return BandDelay(
        split=float(portrait.freqs[best_split : best_split + 2].mean()),
        turns=float((best_lag / nlag + 0.5) % 1 - 0.5),
        dm=float(dms[best_dm]),
        chi2_drop=chi2_drop,
    )


def _chi2_explained_by_one_profile(
    spectra: np.ndarray, amplitudes: np.ndarray, nlag: int
) -> np.ndarray:
    """The χ² (ndm, nband - 1, nlag) that one profile explains, at each DM, split and delay.

    `spectra` (ndm, nband, nharm) are summed on each side of each split. The profile has a free
    amplitude on each side, so it explains the larger eigenvalue of the two sums' 2 × 2 Gram
    matrix. That has their powers on its diagonal, and their cross-correlation off it.
    """
    sums = np.cumsum(spectra * amplitudes[:, None], axis=1)
    variances = np.cumsum(amplitudes**2)[:, None]
    lower = sums[:, :-1] / np.sqrt(variances[:-1])
    upper = (sums[:, -1:] - sums[:, :-1]) / np.sqrt(variances[-1] - variances[:-1] + 1e-300)

    correlation = np.maximum(fourier.to_profiles(upper * lower.conj(), nlag) / 2, 0)
    lower_power = fourier.power(lower).sum(axis=-1, keepdims=True)
    upper_power = fourier.power(upper).sum(axis=-1, keepdims=True)
    return (lower_power + upper_power) / 2 + np.hypot((lower_power - upper_power) / 2, correlation)


def min_chi2_drop(freqs: np.ndarray, split: float) -> float:
    """What a delay at this `split` between rising `freqs` has to take off χ²."""
    return _MIN_GAP_CHI2_DROP if _is_at_gap(freqs, split) else _MIN_CHI2_DROP


def is_confirmed(delay: BandDelay, freqs: np.ndarray, excess_chi2: float) -> bool:
    """Whether a delay explains enough, if the fit with it leaves this χ² beyond the noise's."""
    min_ratio = 1 if _is_at_gap(freqs, delay.split) else _MIN_DROP_OVER_RESIDUALS
    return delay.chi2_drop >= min_ratio * excess_chi2


def _is_at_gap(freqs: np.ndarray, split: float) -> bool:
    """Whether the `split` lies in a gap between rising `freqs`."""
    return bool(is_gap(freqs)[np.searchsorted(freqs, split) - 1])


def is_gap(freqs: np.ndarray) -> np.ndarray:
    """Whether each step between rising `freqs` (n,) is a gap in the band, (n - 1,)."""
    steps = np.diff(np.log(freqs))
    return steps > 2 * np.median(steps) + _MIN_GAP_FRACTION * steps.sum()
