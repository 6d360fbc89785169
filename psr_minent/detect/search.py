"""The matched-filter search over DM, phase and width, which gives the candidates.

A filter is a Gaussian, and its size is the number of harmonics that it uses. Wide Gaussians need
few harmonics and few trial DMs, so the search runs from wide to narrow.
See "The search" in docs/detection.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..numerics import fourier
from ..numerics.filters import WIDTH_TIMES_SIZE, filter_sizes, matched_snr
from ..numerics.parallel import batches
from ..numerics.peak import refine_maximum
from ..numerics.scan import Scan

# Noise never reaches this S/N.
SURE_SNR = 12.0
# No detection has a lower S/N than this, however few the trials.
MIN_SNR = 6.0
_FALSE_ALARM_PROBABILITY = 1e-3
# A matched filter tries this many phases for each of its harmonics.
_PHASES_PER_HARMONIC = 4
# At least this many DMs are tried around an expected one, whatever the budget.
_MIN_TRIAL_DMS = 33
# This many trials × harmonics are held at a time.
_MAX_HELD_TRIAL_HARMONICS = 2**21
# This many of those are turned into profiles at a time.
_PROFILE_BATCH = 2**16
# Each run of trial DMs gives this many of its highest peaks, and as many near equals of the best.
_MAX_PEAKS = 24
# A near equal has this part of the best S/N; a peak that falls between trials keeps more.
_NEAR_EQUAL_SNR_FRACTION = 0.85
# Once a filter gives less than this part of the best S/N, narrower ones will not do better.
_FADED_SNR_FRACTION = 0.6
# Peaks whose sweeps and phases differ by fewer widths than this are one.
_SAME_PEAK_WIDTHS = 3.0
# A run of trial DMs covers a peak that is more than this many steps inside its ends.
_EDGE_STEPS = 4
# A candidate's DM is polished with a filter of this part of its width.
_POLISH_WIDTH_FRACTION = 0.7


@dataclass(frozen=True)
class Candidate:
    """A peak of the search. `width` is the Gaussian's σ and `phase` its centre, both in turns."""

    dm: float
    width: float
    phase: float
    snr: float


@dataclass(frozen=True)
class Peaks:
    """The outcome of one search.

    candidates: its distinct peaks, the highest first.
    trials: the roughly independent places that were looked at.
    partial_ranges: for each width whose filter did not cover the range, the DMs that it did cover.
    """

    candidates: list[Candidate]
    trials: float
    partial_ranges: dict[float, list[tuple[float, float]]]


def find_peaks(
    scan: Scan, low: float, high: float, expected: float, budget: int, min_width: float = 0.0
) -> Peaks:
    """Find the peaks between two DMs in an equalised scan, down to a width of `min_width` turns.

    A filter that needs more than `budget` trials × harmonics covers the DMs nearest to `expected`,
    and those around the best peak of the wider filters.
    """
    sweep_per_dm = float(np.ptp(scan.slopes))
    candidates: list[Candidate] = []
    best = None
    trials = 0.0
    partial_ranges = {}
    for size in filter_sizes(scan.nharm):
        width = WIDTH_TIMES_SIZE / size
        step = trial_step(size, sweep_per_dm)
        dms = trial_dms(low, high, expected, step, max(budget // size, _MIN_TRIAL_DMS))
        runs = [dms]
        if dms[0] - low > step or high - dms[-1] > step:
            margin = _EDGE_STEPS * step
            if best is not None and not dms[0] + margin < best.dm < dms[-1] - margin:
                runs.append(trial_dms(low, high, best.dm, step, _MIN_TRIAL_DMS))
            covered = [(max(run[0] - step, low), min(run[-1] + step, high)) for run in runs]
            partial_ranges[width] = sorted(covered)

        peaks = [peak for run in runs for peak in _peaks_of_filter(scan, size, run, expected)]
        trials += _PHASES_PER_HARMONIC * size * sum(len(run) for run in runs)
        candidates += peaks
        best = max(candidates, key=lambda candidate: candidate.snr)
        filter_snr = max(peak.snr for peak in peaks)
        has_faded = best.snr > SURE_SNR and filter_snr < _FADED_SNR_FRACTION * best.snr
        if has_faded or width <= min_width:
            break
    return Peaks(_distinct(candidates, sweep_per_dm), trials, partial_ranges)


def threshold(trials: float) -> float:
    """The S/N that Gaussian noise passes in one of a thousand searches with this many trials."""
    return max(MIN_SNR, -NormalDist().inv_cdf(_FALSE_ALARM_PROBABILITY / max(trials, 1)))


def best_peak_of_each_row(
    scan: Scan, low: float, high: float, expected: float
) -> tuple[list[Candidate], float]:
    """Find the best peak near the `expected` DM in each row of a scan (nrow, nchan, nharm).

    Also returns the trials that each row took.
    """
    sweep_per_dm = float(np.ptp(scan.slopes))
    nothing = Candidate(dm=-np.inf, width=-np.inf, phase=-np.inf, snr=-np.inf)
    best = [nothing] * len(scan.spectra)
    trials = 0.0
    for size in filter_sizes(scan.nharm):
        dms = trial_dms(low, high, expected, trial_step(size, sweep_per_dm), _MIN_TRIAL_DMS)
        trials += _PHASES_PER_HARMONIC * size * len(dms)
        snrs, phases = best_phases(scan.lowpass(size).summed(dms), size)
        for row, trial in enumerate(snrs.argmax(axis=1).tolist()):
            if snrs[row, trial] > best[row].snr:
                best[row] = _candidate(size, dms[trial], phases[row, trial], snrs[row, trial])
    return best, trials


def polish(scan: Scan, candidate: Candidate, low: float, high: float) -> float:
    """The DM near a candidate at which an equalised scan has the most power."""
    nharm = min(scan.nharm, int(0.5 / candidate.width) + 1)
    smoothed = scan.lowpass(nharm)
    gain = fourier.gaussian(_POLISH_WIDTH_FRACTION * candidate.width, nharm) ** 2
    step = 2 * candidate.width / float(np.ptp(scan.slopes))

    def power(dms: np.ndarray) -> np.ndarray:
        return fourier.power(smoothed.summed(dms)) @ gain

    dm = refine_maximum(power, candidate.dm, step, step)[0]
    return float(np.clip(dm, low, high))


def best_phases(sums: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The best S/N and its phase, each (...), for one filter on spectra (..., n) of unit noise."""
    spectra = sums.reshape(-1, sums.shape[-1])
    snrs = np.empty(len(spectra))
    phases = np.empty(len(spectra))
    batch_size = max(_PROFILE_BATCH // size, 1)
    for start in range(0, len(spectra), batch_size):
        batch = slice(start, start + batch_size)
        profiles = matched_snr(spectra[batch], size)
        peak_bins = profiles.argmax(axis=1)
        snrs[batch] = profiles[np.arange(len(profiles)), peak_bins]
        phases[batch] = peak_bins / (_PHASES_PER_HARMONIC * size)
    return snrs.reshape(sums.shape[:-1]), phases.reshape(sums.shape[:-1])


def trial_step(size: int, sweep_per_dm: float) -> float:
    """The step in DM that sweeps by two widths of a filter, and so loses at most 2% of S/N.

    sweep_per_dm: the sweep across the band, in turns per unit DM.
    """
    return 2 * WIDTH_TIMES_SIZE / size / sweep_per_dm


def trial_dms(low: float, high: float, centre: float, step: float, max_count: int) -> np.ndarray:
    """At most `max_count` trial DMs in the range, around `centre` if they do not fill it.

    They are multiples of `step`, so that the header's DM cannot move them.
    """
    first = np.ceil(low / step)
    last = np.floor(high / step)
    if last - first < 2:
        return np.linspace(low, high, 3)
    first = max(first, min(np.rint(centre / step) - max_count // 2, last - max_count + 1))
    return step * np.arange(first, min(last, first + max_count - 1) + 1)


def _peaks_of_filter(scan: Scan, size: int, dms: np.ndarray, expected: float) -> list[Candidate]:
    """One filter's local maxima over `dms` that are worth keeping.

    Those are the highest, the near equals of the best that lie nearest to the `expected` DM, and
    the nearest of all.
    """
    chunks = [
        best_phases(scan.lowpass(size).summed(dms[batch]), size)
        for batch in batches(len(dms), size, _MAX_HELD_TRIAL_HARMONICS)
    ]
    snrs, phases = np.hstack(chunks)
    padded = np.pad(snrs, 1, constant_values=-np.inf)
    maxima = np.flatnonzero((snrs >= padded[:-2]) & (snrs >= padded[2:]))
    by_height = maxima[np.argsort(-snrs[maxima])]
    by_distance = maxima[np.argsort(abs(dms[maxima] - expected))]
    near_equals = by_distance[snrs[by_distance] > _NEAR_EQUAL_SNR_FRACTION * snrs.max()]
    kept = {*by_height[:_MAX_PEAKS], *near_equals[:_MAX_PEAKS], *by_distance[:1]}
    return [_candidate(size, dms[trial], phases[trial], snrs[trial]) for trial in kept]


def _candidate(size: int, dm: float, phase: float, snr: float) -> Candidate:
    width = WIDTH_TIMES_SIZE / size
    return Candidate(dm=float(dm), width=width, phase=float(phase), snr=float(snr))


def _distinct(candidates: Sequence[Candidate], sweep_per_dm: float) -> list[Candidate]:
    """The candidates by falling S/N, without those that are a higher one in another filter."""
    ranked = sorted(candidates, key=lambda candidate: -candidate.snr)
    dms = np.array([candidate.dm for candidate in ranked])
    widths = np.array([candidate.width for candidate in ranked])
    phases = np.array([candidate.phase for candidate in ranked])
    is_distinct = np.ones(len(ranked), bool)
    kept = []
    for index, candidate in enumerate(ranked):
        if not is_distinct[index]:
            continue
        kept.append(candidate)
        tolerances = _SAME_PEAK_WIDTHS * np.maximum(widths, candidate.width)
        sweep_offsets = abs(dms - candidate.dm) * sweep_per_dm
        phase_offsets = abs((phases - candidate.phase + 0.5) % 1 - 0.5)
        is_distinct &= (sweep_offsets > tolerances) | (phase_offsets > tolerances)
    return kept
