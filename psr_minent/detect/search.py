"""The matched-filter search over DM, phase and width, which gives the candidates.

Wide Gaussians need few harmonics and few trial DMs, so the search runs from wide to narrow.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..numerics import fourier
from ..numerics.filters import WIDTH_TIMES_SIZE, filter_sizes, matched
from ..numerics.parallel import batches
from ..numerics.peak import refine
from ..numerics.scan import Scan

SURE_SNR = 12.0  # an S/N that noise never reaches
_FALSE_ALARM = 1e-3
_LEAST_SNR = 6.0
_FEWEST = 33  # trials around a DM, whatever the budget
_CHUNK = 2**21  # trials × harmonics held at a time
_PEAKS = 24  # kept from each stretch of trials: the highest, and as many again of its near equals
_NEAR_EQUAL = 0.85  # of the best S/N; a peak that falls between trials loses less than this
_FADED = 0.6  # of the best S/N: narrower filters than one this poor will not do better
_SAME = 3.0  # peaks whose sweeps differ by fewer widths than this are one


@dataclass(frozen=True)
class Candidate:
    """A peak of the search. `width` is the Gaussian's σ and `phase` its centre, both in turns."""

    dm: float
    width: float
    phase: float
    snr: float


@dataclass(frozen=True)
class Peaks:
    """Distinct peaks, the highest first.

    trials: the roughly independent places that were looked at.
    partial: for each width whose filter did not cover the range, the DMs that it did cover.
    """

    candidates: list[Candidate]
    trials: float
    partial: dict[float, list[tuple[float, float]]]


def threshold(trials: float) -> float:
    """The S/N that Gaussian noise passes in one of a thousand searches with this many trials."""
    return max(_LEAST_SNR, -NormalDist().inv_cdf(_FALSE_ALARM / max(trials, 1)))


def find_peaks(
    scan: Scan, low: float, high: float, expected: float, budget: int, narrowest: float = 0.0
) -> Peaks:
    """The peaks between two DMs in an `equalise`d scan, down to a width of `narrowest` turns.

    A filter that needs more than `budget` trials × harmonics covers the DMs nearest to `expected`,
    and those around the best peak of the wider filters.
    """
    span, trials, best = float(np.ptp(scan.slopes)), 0.0, None
    found: list[Candidate] = []
    partial = {}
    for size in filter_sizes(scan.nharm):
        step, width = trial_step(size, span), WIDTH_TIMES_SIZE / size
        grids = [trial_dms(low, high, expected, step, max(budget // size, _FEWEST))]
        if grids[0][0] - low > step or high - grids[0][-1] > step:
            if best and not grids[0][0] + 4 * step < best.dm < grids[0][-1] - 4 * step:
                grids.append(trial_dms(low, high, best.dm, step, _FEWEST))
            partial[width] = sorted((max(d[0] - step, low), min(d[-1] + step, high)) for d in grids)
        peaks = [one for dms in grids for one in _peaks(scan, size, dms, expected)]
        trials += 4 * size * sum(map(len, grids))
        found += peaks
        best = max(found, key=lambda one: one.snr)
        faded = best.snr > SURE_SNR and max(one.snr for one in peaks) < _FADED * best.snr
        if faded or width <= narrowest:
            break
    return Peaks(_distinct(found, span), trials, partial)


def best_of_each(
    scan: Scan, low: float, high: float, expected: float
) -> tuple[list[Candidate], float]:
    """The best match near `expected` for each of a batch (n, nchan, nharm), and the trials."""
    span, count, trials = float(np.ptp(scan.slopes)), len(scan.spectra), 0.0
    best = np.full((count, 4), -np.inf)  # as in a Candidate
    for size in filter_sizes(scan.nharm):
        dms = trial_dms(low, high, expected, trial_step(size, span), _FEWEST)
        trials += 4 * size * len(dms)
        snrs, phases = best_phases(scan.lowpass(size).summed(dms), size)
        each, at = np.arange(count), snrs.argmax(axis=1)
        found = np.array(
            [dms[at], [WIDTH_TIMES_SIZE / size] * count, phases[each, at], snrs[each, at]]
        ).T
        best = np.where(found[:, 3:] > best[:, 3:], found, best)
    return [Candidate(*one) for one in best.tolist()], trials


def best_phases(sums: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The best S/N and its phase, each (...), for one filter on spectra (..., n) of unit noise."""
    flat = sums.reshape(-1, sums.shape[-1])
    snrs, phases = np.empty((2, len(flat)))
    for start in range(0, len(flat), rows := max(2**16 // size, 1)):
        profiles = matched(flat[start : start + rows], size)
        at = profiles.argmax(axis=1)
        snrs[start : start + rows] = profiles[np.arange(len(at)), at]
        phases[start : start + rows] = at / (4 * size)
    return snrs.reshape(sums.shape[:-1]), phases.reshape(sums.shape[:-1])


def trial_step(size: int, span: float) -> float:
    """The step that sweeps `span` by two widths of a filter, and so loses at most 2% of S/N."""
    return 2 * WIDTH_TIMES_SIZE / size / span


def trial_dms(low: float, high: float, centre: float, step: float, most: int) -> np.ndarray:
    """At most `most` multiples of `step` in the range, so that the header DM cannot move them."""
    first, last = np.ceil(low / step), np.floor(high / step)
    if last - first < 2:
        return np.linspace(low, high, 3)
    first = max(first, min(np.rint(centre / step) - most // 2, last - most + 1))
    return step * np.arange(first, min(last, first + most - 1) + 1)


def _peaks(scan: Scan, size: int, dms: np.ndarray, expected: float) -> Iterator[Candidate]:
    parts = [dms[batch] for batch in batches(len(dms), size, _CHUNK)]
    snrs, phases = np.hstack([best_phases(scan.lowpass(size).summed(part), size) for part in parts])
    around = np.pad(snrs, 1, constant_values=-np.inf)
    tops = np.flatnonzero((snrs >= around[:-2]) & (snrs >= around[2:]))
    nearest = tops[np.argsort(abs(dms[tops] - expected))]
    equals = nearest[snrs[nearest] > _NEAR_EQUAL * snrs.max()]
    for at in {*tops[np.argsort(-snrs[tops])[:_PEAKS]], *equals[:_PEAKS], *nearest[:1]}:
        yield Candidate(float(dms[at]), WIDTH_TIMES_SIZE / size, float(phases[at]), float(snrs[at]))


def _distinct(found: Sequence[Candidate], span: float) -> list[Candidate]:
    """Without the peaks that are a higher one as another filter sees it."""
    ranked = sorted(found, key=lambda one: -one.snr)
    dms, widths, phases = np.array([(one.dm, one.width, one.phase) for one in ranked]).T
    left, kept = np.ones(len(ranked), bool), []
    for index, one in enumerate(ranked):
        if left[index]:
            kept.append(one)
            blur = _SAME * np.maximum(widths, one.width)
            left &= (abs(dms - one.dm) * span > blur) | (
                abs((phases - one.phase + 0.5) % 1 - 0.5) > blur
            )
    return kept


def polish(scan: Scan, found: Candidate, low: float, high: float) -> float:
    """The DM near a candidate at which an `equalise`d scan has the most power."""
    count = min(scan.nharm, int(0.5 / found.width) + 1)
    kept = scan.lowpass(count)
    gain = fourier.gaussian(0.7 * found.width, count) ** 2
    step = 2 * found.width / float(np.ptp(scan.slopes))
    dm = refine(lambda dms: fourier.power(kept.summed(dms)) @ gain, found.dm, step, step)[0]
    return float(np.clip(dm, low, high))
