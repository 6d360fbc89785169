"""Fit one epoch whose scattering time differs from the template's.

A template with a tail of τ gets one of τ·exp(x) from a ratio of two `Broadening` kernels. Each
epoch has its own x, which the code calls its `broadening`. `tail_changes.py` finds the tail.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..model.scattering.broadening import Broadening
from ..model.template.fit import TemplateFit, fit_template
from ..model.template.reduced_pulse import ReducedPulse
from ..numerics import dispersion, fourier

FREE = 1.0  # a spread of x that leaves it to each epoch's data
MAX_STEP = 0.5  # in the log of a scattering time, or in the index
MAX_BROADENING = 2.0  # beyond a factor of 7, it is not the same profile
_MAX_STEPS = 8
_USEFUL_POWER = 0.999  # of the template's slope power lies in the harmonics that are fitted
_SETTLED_ERRORS = 0.1  # a fit ends on a step that is smaller than this
_MAX_LOG_TAU_ERROR = 0.5  # beyond which an epoch says too little of τ to report it

# The columns of `Linear.matrix`.
SHIFTS = slice(0, 2)  # the phase at the fit's frequency, and the DM
WIDTHS = slice(2, 4)  # x, and a change like it that is the same at all frequencies
OWN = slice(0, 3)  # the phase, the DM and x
SHARED = slice(4, 6)  # the log of the template's τ, and its index


@dataclass(frozen=True, eq=False)
class Tail:
    """The template's scattering, and how much it changes between epochs.

    root: (2, 2) the covariance of log τ and the index is `root` `root`ᵀ.
    spread: the rms of x; 0 holds it at the template's.
    other_spread: that of changes of width which are the same at all frequencies.
    established: whether the tail shows in the sum of the epochs.
    varies: whether τ clearly changes.
    screen_err: the DM's 1σ for an x of 1, as the tail may be another screen's.
    """

    template: Broadening
    root: np.ndarray = field(default_factory=lambda: np.zeros((2, 2)))
    spread: float = FREE
    other_spread: float = 0.0
    established: bool = True
    varies: bool = True
    screen_err: float = 0.0

    def at_epoch(self, broadening: float) -> Broadening:
        """The scattering of an epoch whose τ is exp(`broadening`) times the template's."""
        return replace(self.template, tau=self.template.tau * np.exp(broadening))

    def factor(self, freqs: np.ndarray, count: int, broadening: float) -> np.ndarray:
        """What the template's spectra (n, count) are multiplied by, at an epoch."""
        return self.at_epoch(broadening).tail(freqs, count) / self.template.tail(freqs, count)


def as_template(band: ReducedPulse, fit: TemplateFit, tail: Tail | None, count: int) -> np.ndarray:
    """A band's spectra (n, ≤ count) with the template's phases. Their noise is not changed."""
    aligned = band.aligned(fit.phase, fit.dm, count)
    if tail is None or not fit.log_tau_ratio:
        return aligned
    factor = tail.factor(band.freqs, aligned.shape[1], fit.log_tau_ratio)
    return aligned * factor.conj() / abs(factor)


def as_epoch(
    shapes: np.ndarray, freqs: np.ndarray, fit: TemplateFit, tail: Tail | None
) -> np.ndarray:
    """The template's spectra (n, nharm) at `freqs`, scattered as the epoch of this `fit` is."""
    if tail is None or not fit.log_tau_ratio:
        return shapes
    return shapes * tail.factor(freqs, shapes.shape[1], fit.log_tau_ratio)


@dataclass(frozen=True, eq=False)
class Linear:
    """A fit's residuals, and small changes of its model, as scalar products in units of the noise.

    matrix: (6, 6) among the changes, in the order of SHIFTS, WIDTHS and SHARED.
    gradient: (6,) of each with the residuals.
    chi2: of the residuals.
    """

    matrix: np.ndarray
    gradient: np.ndarray
    chi2: float

    def response(self, free: slice, changed: slice) -> np.ndarray:
        """How far the `free` parameters move to make up for a unit of each of the `changed`."""
        return -np.linalg.pinv(self.matrix[free, free], hermitian=True) @ self.matrix[free, changed]

    def given(self, free: slice, wanted: slice) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and the gradient of the `wanted` parameters, once the `free` are fitted."""
        response = self.response(free, wanted)
        matrix = self.matrix[wanted, wanted] + self.matrix[wanted, free] @ response
        return matrix, self.gradient[wanted] + self.gradient[free] @ response


def linearise(band: ReducedPulse, shapes: np.ndarray, fit: TemplateFit, tail: Tail) -> Linear:
    """About this `fit` of the template's `shapes`. Each sub-band's amplitude is free."""
    lit = fit.amplitudes > 0
    count = _useful_count(shapes[lit], band)
    freqs, scale = band.freqs[lit], np.sqrt(2 * band.weights[:count])
    model = as_epoch(shapes[lit, :count], freqs, fit, tail) * scale
    epoch = tail.at_epoch(fit.log_tau_ratio)
    later = -2j * np.pi * fourier.harmonic_numbers(count)
    levers = band.slopes[lit] - band.slope_at(fit.freq)
    wider = epoch.tau_derivative(freqs, count)
    by_tau = wider - tail.template.tau_derivative(freqs, count) if fit.log_tau_ratio else 0.0
    rates = (
        later,
        later * levers[:, None],
        wider,
        epoch.tau_derivative(np.array([fit.freq]), count),
        by_tau,
        by_tau * np.log(freqs / epoch.freq)[:, None],
    )
    fitted = fit.amplitudes[lit, None] * model
    stack = np.empty((len(rates) + 1, *model.shape), complex)
    for change, rate in zip(stack, rates):
        np.multiply(fitted, rate, out=change)
    stack[-1] = band.aligned(fit.phase, fit.dm, count)[lit] * scale - fitted
    pairs, shape = stack.view(float), model.view(float)
    along = np.einsum("jnk,nk->jn", pairs, shape) / np.linalg.norm(shape, axis=1)
    flat = pairs.reshape(len(stack), -1)
    products = flat @ flat.T - along @ along.T
    return Linear(products[:-1, :-1], products[:-1, -1], float(products[-1, -1]))


def _useful_count(shapes: np.ndarray, band: ReducedPulse) -> int:
    """How many harmonics hold nearly all that the template says of a pulse's width."""
    count = min(shapes.shape[1], band.spectra.shape[1])
    powers = np.cumsum(
        fourier.power(shapes[:, :count]).sum(axis=0) * fourier.harmonic_numbers(count) ** 2
    )
    return int(np.searchsorted(powers, _USEFUL_POWER * powers[-1])) + 1


@dataclass(frozen=True, eq=False)
class Widths:
    """What one epoch says of its x, and of a change of width that is the same at all frequencies.

    Their log-likelihood is `gradient` · θ - θ · `matrix` θ / 2, where θ is the two.
    """

    matrix: np.ndarray
    gradient: np.ndarray

    @classmethod
    def of(cls, linear: Linear, fit: TemplateFit) -> "Widths":
        """A change of shape that neither explains by itself makes both less sure."""
        matrix, gradient = linear.given(SHIFTS, WIDTHS)
        explained = np.max(gradient**2 / (np.diag(matrix) + 1e-300))
        inflation = 1 + max(fit.shape_change.chi2 - explained, 0)
        return cls(matrix / inflation, (gradient + matrix[:, 0] * fit.log_tau_ratio) / inflation)

    def broadening(self, spread: float, other_spread: float) -> tuple[float, float]:
        """The mean and 1σ of x, if the two changes have these rms among the epochs."""
        sizes = np.diag([spread, other_spread])
        covariance = sizes @ np.linalg.inv(np.eye(2) + sizes @ self.matrix @ sizes) @ sizes
        return float(covariance[0] @ self.gradient), float(np.sqrt(covariance[0, 0]))


def fit_with_tail(
    band: ReducedPulse,
    shapes: np.ndarray,
    variance: np.ndarray | None,
    start: TemplateFit | None,
    tail: Tail | None,
) -> TemplateFit | None:
    """`fit_arrival`, with the scattering time as free as the `tail` allows."""
    if tail is None or not tail.spread:
        return fit_template(band, shapes, variance, start)
    broadening = start.log_tau_ratio if start else 0.0
    for _ in range(_MAX_STEPS):
        factor = tail.factor(band.freqs, shapes.shape[1], broadening)
        if (start := fit_template(band, shapes * factor, variance, start)) is None:
            return None
        fit = replace(start, log_tau_ratio=broadening)
        linear = linearise(band, shapes, fit, tail)
        best, err = Widths.of(linear, fit).broadening(tail.spread, tail.other_spread)
        if abs(best - broadening) < _SETTLED_ERRORS * err:
            break
        broadening += np.clip(best - broadening, -MAX_STEP, MAX_STEP)
        broadening = float(np.clip(broadening, -MAX_BROADENING, MAX_BROADENING))

    by_tau = linear.response(SHIFTS, WIDTHS)[:, 0] * err
    by_tail = linear.response(OWN, SHARED)[SHIFTS] @ tail.root
    # Another screen adds a delay that goes as τ does, and passes for a DM of the same gradient.
    delay_per_dm = -2 / tail.template.index * dispersion.K / fit.freq**2 / band.turn
    by_screen = np.array([delay_per_dm, 1]) * tail.screen_err * fit.log_tau_ratio
    shifts = np.column_stack([by_tau, by_tail, by_screen])
    covariance = np.diag([fit.phase_err**2, fit.err**2]) + shifts @ shifts.T
    return _with_covariance(band, fit, covariance)


def _with_covariance(band: ReducedPulse, fit: TemplateFit, covariance: np.ndarray) -> TemplateFit:
    """The fit with this `covariance` (2, 2) of its DM and its phase at `fit.freq`.

    Its frequency moves to where the two are independent again, as far as the band allows.
    """
    per_slope = band.turn / dispersion.K * fit.freq**2  # the change of f⁻², as a part of it
    ratio = 1 - per_slope * covariance[0, 1] / covariance[1, 1]
    ratio = np.clip(ratio, *(fit.freq / band.freqs[[-1, 0]]) ** 2)
    moved = np.array([1, (ratio - 1) / per_slope])
    return replace(
        fit,
        err=float(np.sqrt(covariance[1, 1])),
        freq=float(fit.freq / np.sqrt(ratio)),
        phase_err=float(np.sqrt(moved @ covariance @ moved)),
    )


def own_tau(
    band: ReducedPulse, shapes: np.ndarray, fit: TemplateFit, tail: Tail
) -> tuple[float, float] | None:
    """An epoch's τ in turns by its data alone, and its 1σ relative to the other epochs'."""
    widths = Widths.of(linearise(band, shapes, fit, tail), fit)
    broadening, err = widths.broadening(MAX_BROADENING, tail.other_spread)
    if not (err < _MAX_LOG_TAU_ERROR and abs(broadening) <= MAX_BROADENING):
        return None
    tau = tail.at_epoch(broadening).tau
    return float(tau), float(tau * err)
