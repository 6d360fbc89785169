"""Find the pulse: the matched-filter search over DM, phase and width that indicators start from.

Wide Gaussians need few harmonics and few trial DMs, so the search runs from wide to narrow.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from ..model.trials import Bounds
from ..numerics import fourier, stats
from ..numerics.filters import REACH, filter_sizes, matched
from ..numerics.peak import refine
from ..numerics.scan import Scan

_SURE = 12.0  # an S/N that noise never reaches, after which narrower filters only look nearby
_NEARBY = 2**14  # trials × harmonics in such a look
_CELLS = 2**22  # the most trials × harmonics for one filter
_FALSE_ALARM = 1e-3
_LEAST_SNR = 6.0


@dataclass(frozen=True)
class Candidate:
    """The best match. `width` is the Gaussian's σ and `phase` its centre, both in turns.

    `trials` counts the roughly independent places that were looked at.
    """

    dm: float
    width: float
    phase: float
    snr: float
    trials: float


def threshold(trials: float) -> float:
    """The S/N that noise passes in one of a thousand searches with this many trials."""
    return max(_LEAST_SNR, -NormalDist().inv_cdf(_FALSE_ALARM / max(trials, 1)))


def equalise(scan: Scan) -> Scan:
    """Scale for a search: no channel or harmonic dominates, and the sum has noise of power 1."""
    nchan = len(scan.slopes)
    level = fourier.mean_power(scan.spectra)
    live = np.maximum((level > 0).sum(axis=-1), 1)[..., None, None].astype(np.float32)
    size = np.abs(scan.spectra)
    rms = np.sqrt(level + 1e-30)[..., None]
    factor = 1 / np.maximum(rms, size * np.float32(1 / max(2.5, 20 / nchan**0.5)))
    if nchan >= 16:  # with fewer channels the pulse itself would pass for red noise
        size *= factor
        colour = np.einsum("...ck,...ck->...k", size, size)[..., None, :] / live
        factor /= np.sqrt(np.apply_along_axis(stats.block_smooth, -1, colour, 4) + 1e-6, dtype="f4")
    factor /= np.sqrt(live)
    return replace(scan, spectra=scan.spectra * factor)


def search(
    scan: Scan,
    low: float,
    high: float,
    expected: float | None = None,
    *,
    budget: int = 2**16,
    widest: float = 1.0,
    latest: float = 1.0,
) -> list[Candidate]:
    """The best match between two DMs for each profile in an `equalise`d scan.

    A filter that would need more than `budget` trials covers the middle of the range, or the DMs
    nearest to `expected`. Matches far from `expected` must be a little stronger to win, because
    few, evenly spaced channels align again at intervals of DM. `widest` and `latest` limit the
    width and the phase, in turns.
    """
    span = float(np.ptp(scan.slopes))
    count = int(np.prod(scan.spectra.shape[:-2]))
    best = np.zeros((count, 5))  # score, then as in a Candidate
    best[:, 0], trials = -np.inf, 0.0
    sizes = filter_sizes(scan.nharm)
    for size in [size for size in sizes if REACH / size <= widest] or sizes[-1:]:
        step = 2 * REACH / size / span
        centre, most = (
            (low + high) / 2 if expected is None else expected,
            min(budget, _CELLS // size),
        )
        # A match at DM 0 may be interference, with the pulse still to be found.
        sure = best[0, 4] > _SURE and (abs(best[0, 1]) * span > 4 * best[0, 2] or not expected)
        if count == 1 and sure:
            centre, most = best[0, 1], min(most, max(_NEARBY // size, 33))
        dms = _grid(low, high, centre, step, max(most, 3))
        trials += len(dms) * 4 * size
        sums = scan.lowpass(size).summed(dms).reshape(count, len(dms), -1)
        snrs, phases = np.empty((2, count, len(dms)))
        for start in range(0, len(dms), rows := max(2**16 // (size * count), 1)):
            part = slice(start, start + rows)
            profiles = matched(sums[:, part], size)[..., : int(4 * size * latest) + 1]
            snrs[:, part], phases[:, part] = profiles.max(-1), profiles.argmax(-1) / (4 * size)
        sweeps = (
            np.zeros(len(dms)) if expected is None else np.floor(abs(dms - expected) * span + 0.5)
        )
        scores = snrs / (1 + 0.03 * np.log2(1 + sweeps))
        each, at = np.arange(count), scores.argmax(axis=1)
        widths = np.full(count, REACH / size)
        found = np.array([scores[each, at], dms[at], widths, phases[each, at], snrs[each, at]]).T
        best = np.where(found[:, :1] > best[:, :1], found, best)
    return [Candidate(dm, w, phase, snr, trials) for _, dm, w, phase, snr in best.tolist()]


def _grid(low: float, high: float, centre: float, step: float, most: int) -> np.ndarray:
    """At most `most` multiples of `step` in the range, so that the header DM cannot move them."""
    first, last = np.ceil(low / step), np.floor(high / step)
    if last - first < 2:
        return np.linspace(low, high, 3)
    first = max(first, min(np.rint(centre / step) - most // 2, last - most + 1))
    return step * np.arange(first, min(last, first + most - 1) + 1)


def polish(scan: Scan, found: Candidate, bounds: Bounds) -> float:
    """The DM near a candidate at which an `equalise`d scan has the most power."""
    count = min(scan.nharm, int(0.5 / found.width) + 1)
    low = scan.lowpass(count)
    gain = fourier.gaussian(0.7 * found.width, count) ** 2
    step = 2 * found.width / float(np.ptp(scan.slopes))
    dm = refine(lambda dms: fourier.power(low.summed(dms)) @ gain, found.dm, step, step)[0]
    return float(np.clip(dm, bounds.low, bounds.high))
