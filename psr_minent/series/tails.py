"""Scattering that changes from epoch to epoch, and would otherwise pass for a change of DM.

A template with a tail of τ gets one of τ·exp(x) from a ratio of two `Broadening` kernels. Each
epoch has its own x. The shapes of the changes give τ, its index and the screen, which all share.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.arrival import Arrival, fit_arrival
from ..model.band import Band
from ..model.broadening import Broadening
from ..model.screens import SCREENS
from ..numerics import fourier

_STEPS, _SETTLED = 8, 0.05  # of a fit, which ends on a step of this many errors
_STRIDE = 0.5  # the longest step in the log of a scattering time, or in the index
_MOST = 2.0  # of x: beyond a factor of 7, it is not the same profile
_TRIAL_TAUS = np.geomspace(0.1, 10, 7)  # in widths of the pulse
_REMOVED = 0.8  # of the excess χ² has to go; a width that changes in the whole band loses less
_CLEAR = 100.0  # the least fall in χ²
_KNOWN = np.array([0.25, 1.0])  # the most error in log τ and in the index, which set the DMs
_INDICES = (-5.5, -1.5)  # what scattering is seen to have, with room for errors

Sample = tuple[Band, np.ndarray, Arrival]  # with the template's shapes, and its fit to them


@dataclass(frozen=True, eq=False)
class Tail:
    """The template's scattering: `tau` turns at `freq` MHz, which goes as a power `index`.

    root: (2, 2) the covariance of log τ and the index is `root` `root`ᵀ.
    screen: the tail's key in `SCREENS`.
    """

    tau: float
    index: float
    freq: float
    root: np.ndarray
    screen: str = "thin"

    def at_epoch(self, broadening: float = 0.0) -> Broadening:
        """The scattering of an epoch whose τ is exp(`broadening`) times the template's."""
        return Broadening(self.freq, self.tau * np.exp(broadening), self.index, screen=self.screen)

    def factor(self, freqs: np.ndarray, count: int, broadening: float) -> np.ndarray:
        """What the template's spectra (n, count) are multiplied by, at an epoch."""
        own = self.at_epoch().kernel(freqs, count)
        return self.at_epoch(broadening).kernel(freqs, count) / own


def as_template(band: Band, fit: Arrival, tail: Tail | None, count: int) -> np.ndarray:
    """A band's spectra (n, ≤ count), aligned with the template and scattered as it is."""
    aligned = band.aligned(fit.phase, fit.dm, count)
    return aligned / tail.factor(band.freqs, aligned.shape[1], fit.broadening) if tail else aligned


def _linear(
    band: Band, shapes: np.ndarray, fit: Arrival, tail: Tail
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals of unit noise (m,), and their terms (m, 5) in phase, DM, x, log τ and the index.

    The phase is that at `fit.freq`. Each sub-band's amplitude is projected out.
    """
    count, lit = min(shapes.shape[1], band.spectra.shape[1]), fit.amplitudes > 0
    freqs, scale = band.freqs[lit], np.sqrt(2 * band.weights[:count])
    model = shapes[lit, :count] * tail.factor(freqs, count, fit.broadening) * scale
    then, now = (tail.at_epoch(x).slope(freqs, count) for x in (0.0, fit.broadening))
    later = np.broadcast_to(-2j * np.pi * fourier.numbers(count), model.shape)
    levers = band.slopes[lit] - np.interp(-(fit.freq**-2), -(band.freqs**-2), band.slopes)
    rates = later, later * levers[:, None], now, now - then
    columns = [fit.amplitudes[lit, None] * model * rate for rate in rates]
    columns.append(columns[-1] * np.log(freqs / tail.freq)[:, None])
    stack = np.array([band.aligned(fit.phase, fit.dm, count)[lit] * scale, *columns])
    along = (stack * model.conj()).real.sum(axis=-1) / fourier.power(model).sum(axis=-1)
    flat = np.ascontiguousarray(stack - along[..., None] * model).view(float).reshape(6, -1)
    return flat[0], flat[1:].T


def fit_with_tail(
    band: Band,
    shapes: np.ndarray,
    variance: np.ndarray | None,
    start: Arrival | None,
    tail: Tail | None,
) -> Arrival | None:
    """`fit_arrival`, with the scattering time free if there is a `tail`."""
    if tail is None:
        return fit_arrival(band, shapes, variance, start)
    broadening = start.broadening if start else 0.0
    for _ in range(_STEPS):
        factor = tail.factor(band.freqs, shapes.shape[1], broadening)
        if (start := fit_arrival(band, shapes * factor, variance, start)) is None:
            return None
        fit = replace(start, broadening=broadening)
        left, terms = _linear(band, shapes, fit, tail)
        solver = np.linalg.pinv(terms[:, :3])
        step = solver[2] @ left
        if abs(step) < _SETTLED * np.linalg.norm(solver[2]):
            break
        broadening = float(np.clip(broadening + np.clip(step, -_STRIDE, _STRIDE), -_MOST, _MOST))
    fixed = np.linalg.norm(np.linalg.pinv(terms[:, :2]), axis=1)
    widened = np.linalg.norm(solver[:2], axis=1) / fixed * (fit.phase_err, fit.err)
    errors = np.hypot(widened, np.linalg.norm(solver[:2] @ terms[:, 3:] @ tail.root, axis=1))
    return replace(fit, phase_err=float(errors[0]), err=float(errors[1]))


def _unexplained(left: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """`left` (m, ...) less its best fit by `terms` (m, p)."""
    return left - terms @ np.linalg.lstsq(terms, left, rcond=None)[0]


def changing_tail(samples: Sequence[Sample], start: Tail | None = None) -> Tail | None:
    """The tail whose changes account for these epochs' misfits, if the data establish one.

    Without a `start` it is a thin screen's, as the template is still a blend of tails. With one,
    it is that of the likeliest screen that has a fixed shape.
    """
    if start is None:
        starts = [_first_guess(samples)]
    else:
        fixed = (screen for screen in SCREENS if screen != "flexible")
        starts = [replace(start, tau=start.at_epoch().through(s).tau, screen=s) for s in fixed]
    fits = [fit for one in starts if (fit := _established_tail(samples, one))]
    return min(fits, key=lambda fit: fit[1])[0] if fits else None


def _established_tail(samples: Sequence[Sample], tail: Tail) -> tuple[Tail, float] | None:
    """The best tail with this one's screen and -2 ln of its probability, if it is established."""
    for _ in range(_STEPS):
        fits = [fit_with_tail(band, shapes, None, fit, tail) for band, shapes, fit in samples]
        samples = [(band, shapes, fit) for (band, shapes, _), fit in zip(samples, fits) if fit]
        if not samples:
            return None
        pairs = (_linear(*sample, tail) for sample in samples)
        rest = np.vstack([_unexplained(np.c_[y, terms[:, 3:]], terms[:, :3]) for y, terms in pairs])
        step = np.linalg.lstsq(rest[:, 1:], rest[:, 0], rcond=None)[0]
        if np.linalg.norm(rest[:, 1:] @ step) < 1:
            break
        step /= max(abs(step).max() / _STRIDE, 1)
        tail = replace(
            tail, tau=float(tail.tau * np.exp(step[0])), index=tail.index + float(step[1])
        )
    after = float(rest[:, 0] @ rest[:, 0])
    before = sum(_without(band, shapes, fit, tail) for band, shapes, fit in samples)
    freedom = len(rest) - sum(np.count_nonzero(fit.amplitudes) + 3 for *_, fit in samples)
    root = np.linalg.pinv(np.linalg.qr(rest[:, 1:], mode="r"), 0) * np.sqrt(max(after / freedom, 1))
    removes = before - after > max(_CLEAR, _REMOVED * (before - freedom))
    known = bool(np.all(np.linalg.norm(root, axis=1) < _KNOWN))
    plausible = _INDICES[0] < tail.index < _INDICES[1]
    if not (removes and known and plausible):
        return None
    # The noise's level is taken as unknown, so the log of χ² counts.
    cost = freedom * np.log(after / freedom) - 2 * np.log(SCREENS[tail.screen].prior)
    return replace(tail, root=root), float(cost)


def _without(band: Band, shapes: np.ndarray, fit: Arrival, tail: Tail) -> float:
    """The χ² with the template's own scattering."""
    plain = fit_arrival(band, shapes, start=fit) or fit
    left, terms = _linear(band, shapes, replace(plain, amplitudes=fit.amplitudes), tail)
    return float(np.sum(_unexplained(left, terms[:, :2]) ** 2))


def _first_guess(samples: Sequence[Sample]) -> Tail:
    width = float(np.median([band.width for band, *_ in samples]))
    freq = float(np.median([fit.freq for *_, fit in samples]))

    def chi2(tail: Tail) -> float:
        pairs = (_linear(*sample, tail) for sample in samples)
        return sum(float(np.sum(_unexplained(left, terms[:, :3]) ** 2)) for left, terms in pairs)

    return min((Tail(tau * width, -4.0, freq, np.zeros((2, 2))) for tau in _TRIAL_TAUS), key=chi2)
