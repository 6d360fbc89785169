"""Fit a template to one band: a phase, a DM, and an amplitude in each sub-band.

The `template` indicator, a series and joined bands all use this fit.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ...numerics import dispersion, fourier, stats
from ...numerics.scan import Scan, add_bands, band_starts
from .. import noise
from .reduced_pulse import ReducedPulse
from .residuals import Residuals, ShapeChange, residuals

_REACH, _TRIALS = 4.0, 17  # the search sweeps the pulse by this many widths each way, in steps
_COARSE = 64  # harmonics that it uses
_STEPS, _SETTLED = 20, 0.01  # of the fit, which ends on a step of this many errors
_CLEAR = 2.0  # σ by which the sub-bands' phases have to scatter too much, to widen the errors
_FAINT = 25.0  # the S/N below which the likelihood is too far from Gaussian to take its peak
_SCINTLES = 12  # parts of the band that are then taken to scintillate independently
_GRID = np.linspace(-10, 10, 41)  # errors from the peak, over which it is averaged
_FEWEST = 5  # sub-bands from which that scatter can be told
_UNSEEN_CHANGE = 2.0  # the χ² of a change of shape that passes for a shift, over that which shows
_MIN_RIVAL_HEIGHT = 0.8  # of the search's peak, from which another phase is fitted too
_MIN_RIVAL_WIDTHS = 4.0  # from that peak, for a phase to be another one


@dataclass(frozen=True, eq=False)
class TemplateFit:
    """The template fits when it is dispersed by `dm` and delayed by `phase` turns.

    That delay is at the frequency to which the band was dedispersed.

    freq: the MHz at which the phase, of error `phase_err`, is independent of the DM.
    amplitudes: (n,) the template's factor in each sub-band.
    misfit, misfit_sigma: as in `Residuals`.
    shape_change: the change of shape from the template, which `err` and `phase_err` allow for.
    rival_chi2: by how much the next best phase, such as an interpulse's, fits worse.
    log_tau_ratio: the log of the scattering time over the template's, if that was fitted.
    """

    phase: float
    dm: float
    err: float
    freq: float
    phase_err: float
    amplitudes: np.ndarray
    snr: float
    misfit: float = 0.0
    misfit_sigma: float = 0.0
    shape_change: ShapeChange = field(default_factory=ShapeChange)
    rival_chi2: float = np.inf
    log_tau_ratio: float = 0.0


def fit_template(
    band: ReducedPulse,
    shapes: np.ndarray,
    variance: np.ndarray | None = None,
    start: TemplateFit | None = None,
) -> TemplateFit | None:
    """The best fit of `shapes` (n, nharm), or None if they match in fewer than two sub-bands.

    variance: (n, nharm) the noise power in the shapes, if they have any.
    start: an earlier fit, which saves the search.
    """
    count = min(shapes.shape[1], band.spectra.shape[1])
    shapes = shapes[:, :count]
    variance = np.zeros(shapes.shape) if variance is None else variance[:, :count]

    def fitted(
        band: ReducedPulse, start: TemplateFit | None
    ) -> tuple[TemplateFit, Residuals] | None:
        if (fit := _best_fit(band, shapes, variance, start)) is None:
            return None
        aligned, weights = band.aligned(fit.phase, fit.dm, count), band.weights[:count]
        return fit, residuals(aligned, shapes, variance, weights, fit.amplitudes, band.freqs)

    if (found := fitted(band, start)) is None:
        return None
    fit, left = found
    change = left.change()
    by_shape = fit.err * np.sqrt(_UNSEEN_CHANGE * change.chromatic)
    phase_by_shape = fit.phase_err * np.sqrt(_UNSEEN_CHANGE * change.common)
    if (ripple := left.ripple()).max() > 1:
        fit, _ = fitted(replace(band, weights=band.weights[:count] / ripple), fit) or found
    return replace(
        fit,
        err=float(np.hypot(fit.err, by_shape)),
        phase_err=float(np.hypot(fit.phase_err, phase_by_shape)),
        misfit=left.misfit,
        misfit_sigma=left.misfit_sigma,
        shape_change=change,
    )


def fall_in_chi2(
    band: ReducedPulse, shapes: np.ndarray, fit: TemplateFit, dms: np.ndarray
) -> np.ndarray:
    """By how much the template lowers χ² at each of `dms`, with the amplitudes of `fit`."""
    count = min(shapes.shape[1], band.spectra.shape[1])
    model, weights = fit.amplitudes[:, None] * shapes[:, :count], band.weights[:count]
    cross = band.aligned(fit.phase, fit.dm, count) * model.conj() * weights
    levers, rates = (
        band.slopes - band.slope_at(fit.freq),
        2 * np.pi * fourier.harmonic_numbers(count),
    )
    sums = Scan(cross.astype(np.complex64), levers, fit.dm, band.nbin).summed(dms)
    for _ in range(4):  # Newton's steps to each DM's best phase
        bend = np.maximum(sums.real @ rates**2, 1e-30)
        move = np.clip(-(sums.imag @ rates) / bend, -0.2 / count, 0.2 / count)
        sums = sums * dispersion.phase_ramp(move, count)
    return 2 * np.maximum(sums.real.sum(axis=1), 0) ** 2 / np.sum(fourier.power(model) @ weights)


@dataclass(frozen=True, eq=False)
class _Match:
    """The sub-bands in which the template has any signal, which `used` (n,) marks.

    energy: (nused, nharm) the template's power over the noise's.
    norms: (nused,) the S/N of the template itself, over 2.
    cross: (nused, nharm) the data times the template's conjugate, which sums to their S/N.
    """

    used: np.ndarray
    energy: np.ndarray
    norms: np.ndarray
    cross: np.ndarray


def _best_fit(
    band: ReducedPulse, shapes: np.ndarray, variance: np.ndarray, start: TemplateFit | None
) -> TemplateFit | None:
    """The fit from `start` or, without one, the best of those from the search's peaks."""
    count = shapes.shape[1]
    weights = band.weights[:count]
    energy = fourier.power(shapes) * weights
    if np.count_nonzero(used := energy.any(axis=1)) < 2:
        return None
    norms = np.sqrt(energy[used].sum(axis=1) / 2)
    cross = (band.spectra[:, :count] * shapes.conj())[used] * weights / norms[:, None]
    match = _Match(used, energy[used], norms, cross)
    if start:
        fit = _fit(band, match, variance, start.phase, start.dm - band.dm)
        return fit and replace(fit, rival_chi2=start.rival_chi2)
    peaks = _search(band, cross, band.slopes[used])
    fits = [fit for peak in peaks if (fit := _fit(band, match, variance, *peak))]
    fits.sort(key=lambda fit: -fit.snr)
    if len(fits) > 1:
        return replace(fits[0], rival_chi2=fits[0].snr ** 2 - fits[1].snr ** 2)
    return fits[0] if fits else None


def _fit(
    band: ReducedPulse, match: _Match, variance: np.ndarray, phase: float, offset: float
) -> TemplateFit | None:
    """Gauss-Newton steps from this `phase`, and this `offset` from the band's DM."""
    used, energy, norms, cross = match.used, match.energy, match.norms, match.cross
    count, slopes = cross.shape[1], band.slopes[used]
    weights, rates = band.weights[:count], 2 * np.pi * fourier.harmonic_numbers(count)
    sharpness = energy @ rates**2 / 2 / norms**2  # the variance of the slope of each one's S/N

    ones = np.ones(len(cross))
    for step in range(_STEPS):
        turned = cross * dispersion.phase_ramp(phase + offset * slopes, count)
        if step < 2:
            snrs, freedom = noise.smooth_amplitudes(turned.real.sum(axis=1), ones, ones)
        information = snrs**2 * sharpness
        total = information.sum()
        share = information / total
        levers = slopes - share @ slopes
        if not (leverage := information @ levers**2) > 0:
            return None
        pulls, bend = -turned.imag @ rates, snrs @ (turned.real @ rates**2)
        later, steeper = snrs @ pulls / total, (snrs * levers) @ pulls / leverage
        in_widths = np.sqrt(share @ (sharpness * (later + steeper * levers) ** 2))
        damping = max(np.clip(bend / total, 0.5, 2), in_widths)
        phase += (later - steeper * (share @ slopes)) / damping
        offset += steeper / damping
        if step and later**2 * total + steeper**2 * leverage < _SETTLED**2:
            break

    amplitudes = np.zeros(len(used), np.float32)
    amplitudes[used] = snrs / (2 * norms)
    leaked = (amplitudes[:, None] ** 2 * variance * weights)[used]  # the template's noise
    blur = 1 + (leaked * energy) @ rates**2 / (energy @ rates**2)
    # Amplitudes that were fitted to the noise deepen the optimum without making it any surer.
    depth = np.clip((bend - (freedom + 1) * (share @ sharpness)) / total, 0.2, 1.2)
    scale = _excess(pulls**2 / sharpness / blur, share) / depth
    snr = max(snrs @ turned.real.sum(axis=1) / np.linalg.norm(snrs), 0)
    fit = TemplateFit(
        float(phase),
        float(band.dm + offset),
        float(scale / np.sqrt(leverage)),
        float((share @ band.freqs[used] ** -2.0) ** -0.5),
        float(scale / np.sqrt(total)),
        amplitudes,
        float(np.sqrt(max(snr**2 - freedom, 0))),
    )
    return _averaged(band, fit, cross, slopes, float(share @ slopes)) if snr < _FAINT else fit


def _averaged(
    band: ReducedPulse, fit: TemplateFit, cross: np.ndarray, slopes: np.ndarray, pivot: float
) -> TemplateFit:
    """The mean and rms of the likelihood, over all amplitudes that scintillation could give.

    A faint pulse's best fit leans on whichever sub-bands the noise has brightened.
    """
    count, starts = cross.shape[1], band_starts(len(cross), _SCINTLES)
    offsets = _GRID * max(fit.err, min(band.err, 3 * fit.err))
    delays = _GRID * max(fit.phase_err, band.width / max(fit.snr, 1))
    centre = fit.phase + (fit.dm - band.dm) * slopes
    turned = cross * dispersion.phase_ramp(centre + np.outer(offsets, slopes - pivot), count)
    sizes = add_bands(np.ones(len(cross)), starts)
    parts = np.add.reduceat(turned, starts, axis=1) / np.sqrt(sizes)[:, None]
    snrs = (parts @ dispersion.phase_ramp(delays, count).T).real  # (offset, part, delay)
    snrs -= np.sqrt(len(starts)) / max(fit.snr, 1)  # for an exponential prior of the mean amplitude
    from scipy import special  # slow to import, and seldom needed

    logs = (snrs**2 / 2 + special.log_ndtr(snrs)).sum(axis=1)
    chances = np.exp(logs - logs.max())
    (offset, err), (delay, phase_err) = (
        (mean := np.average(x, weights=p), np.sqrt(np.average((x - mean) ** 2, weights=p)))
        for x, p in ((offsets, chances.sum(axis=1)), (delays, chances.sum(axis=0)))
    )
    return replace(
        fit,
        phase=float(fit.phase + delay - offset * pivot),
        dm=float(fit.dm + offset),
        err=max(float(err), fit.err),
        phase_err=max(float(phase_err), fit.phase_err),
    )


def _search(band: ReducedPulse, cross: np.ndarray, slopes: np.ndarray) -> list[tuple[float, float]]:
    """The rough phase and DM, less the band's own, of the best match and of any near equal."""
    count = min(cross.shape[1], max(_COARSE, int(0.5 / band.width)))
    size, span = fourier.power_of_two(16 * count), max(float(np.ptp(slopes)), 1e-30)
    offsets = np.linspace(-1, 1, _TRIALS) * min(_REACH * band.width, 0.25) / span
    strengths = np.sqrt(fourier.power(cross[:, :count]).sum(axis=1))
    sums = [
        strengths @ (cross[:, :count] * dispersion.phase_ramp(x * slopes, count)) for x in offsets
    ]
    matches = fourier.to_profiles(np.array(sums), size)
    heights = matches.max(axis=0)
    places = [int(heights.argmax())]
    distances = abs((np.arange(size) - places[0] + size // 2) % size - size // 2) / size
    is_peak = (heights >= np.roll(heights, 1)) & (heights >= np.roll(heights, -1))
    others = heights * (is_peak & (distances > min(_MIN_RIVAL_WIDTHS * band.width, 0.25)))
    if others.max() > _MIN_RIVAL_HEIGHT * heights.max():
        places.append(int(others.argmax()))
    return [(place / size, float(offsets[matches[:, place].argmax()])) for place in places]


def _excess(squares: np.ndarray, share: np.ndarray) -> float:
    """How much more the sub-bands' phases scatter than their noise allows, if clearly so."""
    number = 1 / (share @ share)
    if number < _FEWEST:
        return 1.0
    ratio = share @ squares * number / (number - 2)
    return float(np.sqrt(ratio)) if stats.excess_sigma(ratio, (number - 2) / 2) > _CLEAR else 1.0
