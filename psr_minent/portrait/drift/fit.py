"""Weigh the fits of a burst's sub-bursts, and decide whether they drift down the band.

See "Drifting bursts" in docs/systematics.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.pulse import Pulse
from ..evidence import to_probabilities, variance_with_misfit
from ..fit import LeastSquares, fit_model
from ..free_profile import FreeProfile
from ..sub_bands import portrait_for_sub_bursts
from .model import BANDWIDTH, CENTRE, TIME, WIDTH, SubBursts
from .search import SUB_BURST_CHI2, fit_sub_bursts, fit_with_tail

# A drift is as likely as not once sub-bursts take this much off the deviance of their rivals...
_EVEN_ODDS_GAIN = 5.0
# ...and is established from this much.
_MIN_GAIN = 15.0
# Each further sub-burst gains about this much from noise.
_CHANCE_CHI2 = 7.0
# A sub-burst's spectrum is known from this S/N, and from this part of the brightest one's.
_MIN_SNR = 5.0
_MIN_SNR_FRACTION = 0.15
# Two sub-bursts lie in different parts of the band if their spectra correlate by less than this.
_MAX_OVERLAP = 0.9
# In a train, the sub-bursts' times and frequencies correlate by at least this much.
_MIN_CORRELATION = 0.7
# They also fill, on average, at least this part of the burst's band.
_MIN_BAND_FRACTION = 0.1
# A pulse that crosses from one sample to the next is no pair of sub-bursts.
_MIN_SAMPLES_APART = 2.2
# They are credited only with what they explain beyond a tail, less this part of what it does.
_TAIL_DOUBT = 0.3
# Sub-bursts that are this many σ apart may be a blend of more, which moves the DM by about the
# second number times `drift_dm` / √(S/N). Farther apart, that falls as a Gaussian of the third.
_BLENDED_SPACING = 3.0
_BLEND_ERROR = 1.8
_BLEND_FALL_OFF = 0.4
# At this S/N any sub-burst may hide a drift of one `drift_dm`. That falls as the cube of the S/N.
_FAINT_SNR = 12.0


@dataclass(frozen=True, eq=False)
class DriftFit:
    """A burst's sub-bursts, and the DM that aligns each within itself.

    model: the likeliest number of sub-bursts.
    dm, err_noise: the DM and its 1σ, averaged over their number and over a tail or none.
    err: that 1σ with the error from any blend.
    probability: that they drift, against the burst having one profile in the whole band.
    established: whether the data establish that.
    """

    model: SubBursts
    dm: float
    err: float
    err_noise: float
    probability: float
    established: bool

    @property
    def count(self) -> int:
        """The number of sub-bursts that show clearly."""
        return int(_is_clear(self.model).sum())

    @property
    def rate(self) -> tuple[float, float]:
        """The MHz by which the sub-bursts' centres move in a second, and its 1σ."""
        portrait = self.model.portrait
        is_clear = _is_clear(self.model)
        shapes = self.model.shapes[is_clear]
        snrs = self.model.snrs[is_clear]
        times = shapes[:, TIME] * portrait.sigma * portrait.turn
        freqs = shapes[:, CENTRE] * portrait.rms_bandwidth
        freq_errs = 2**0.5 * np.exp(shapes[:, BANDWIDTH]) * portrait.rms_bandwidth / snrs
        (rate, _), covariance = np.polyfit(times, freqs, 1, w=1 / freq_errs, cov="unscaled")
        # A change of DM tilts the whole train.
        seconds_per_mhz = portrait.sigma * portrait.turn / portrait.rms_bandwidth
        dm_err = rate**2 * seconds_per_mhz * self.err / portrait.drift_dm
        return float(rate), float(np.hypot(covariance[0, 0] ** 0.5, dm_err))


def fit_drift(pulse: Pulse, rivals: Sequence[FreeProfile]) -> DriftFit | None:
    """Fit a pulse with sub-bursts, or return None if they are all in one part of the band.

    rivals: the best fits of one profile to the whole band, without a tail and with one.
    """
    portrait = portrait_for_sub_bursts(pulse)
    fits = fit_sub_bursts(portrait)
    best = fits[int(_deviances(fits).argmin())]
    if not _has_own_spectra(best.model):
        return None
    no_tail_chi2, tail_chi2 = (_departure_from(rival, best.model) for rival in rivals)
    departure = no_tail_chi2 - (1 + _TAIL_DOUBT) * max(no_tail_chi2 - tail_chi2, 0)
    gain = min(departure, fits[0].chi2 - best.chi2) - _CHANCE_CHI2 * (len(best.model.shapes) - 1)
    if gain > 0:
        fits += [fit_with_tail(fit.model) for fit in fits[: fits.index(best) + 1]]

    deviances = _deviances(fits)
    best = fits[int(deviances.argmin())]
    if not _has_own_spectra(best.model):
        return None
    variance = variance_with_misfit(best.model.residual_chi2, 2 * best.model.residuals.size)
    weights = to_probabilities(deviances / variance)
    dms = np.array([fit.model.dm for fit in fits])
    variances = variance * np.array([fit.posterior.variances[0] for fit in fits])
    dm = float(weights @ dms)
    err_noise = float(np.sqrt(weights @ (variances + (dms - dm) ** 2)))
    return DriftFit(
        model=best.model,
        dm=dm,
        err=float(np.hypot(err_noise, _blend_error(best.model))),
        err_noise=err_noise,
        probability=float(to_probabilities(np.array([-gain, -_EVEN_ODDS_GAIN]))[0]),
        established=bool(gain > _MIN_GAIN and _is_train(best.model) and _is_broad(best.model)),
    )


def _deviances(fits: Sequence[LeastSquares[SubBursts]]) -> np.ndarray:
    """Each fit's χ², with the cost of its sub-bursts. A tail costs half as much as one of those."""
    counts = np.array([len(fit.model.shapes) + ("tau" in fit.free) / 2 for fit in fits])
    return np.array([fit.chi2 for fit in fits]) + SUB_BURST_CHI2 * counts


def _is_clear(model: SubBursts) -> np.ndarray:
    """Which sub-bursts (nburst,) are bright enough for their spectra to be known."""
    return model.snrs > max(_MIN_SNR, _MIN_SNR_FRACTION * model.snrs.max())


def _has_own_spectra(model: SubBursts) -> bool:
    """Whether any two clear sub-bursts differ both in time and in their part of the band."""
    is_clear = _is_clear(model)
    samples = model.shapes[is_clear, TIME] * model.portrait.sigma * model.portrait.nbin
    are_apart = abs(samples - samples[:, None]) > _MIN_SAMPLES_APART
    spectra = model.strengths[is_clear]
    spectra = spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
    return bool(np.any(are_apart & (spectra @ spectra.T < _MAX_OVERLAP)))


def _is_train(model: SubBursts) -> bool:
    """Whether the clear sub-bursts move steadily through the band, as a pile of them does not."""
    is_clear = _is_clear(model)
    shapes = model.shapes[is_clear]
    covariance = np.cov(shapes[:, TIME], shapes[:, CENTRE], aweights=model.snrs[is_clear] ** 2)
    return bool(covariance[0, 1] ** 2 > _MIN_CORRELATION**2 * covariance[0, 0] * covariance[1, 1])


def _is_broad(model: SubBursts) -> bool:
    """Whether the sub-bursts are spread over the sub-bands, as blips of RFI are not."""
    powers = model.strengths**2
    nbands = powers.sum(axis=1) ** 2 / ((powers**2).sum(axis=1) + 1e-300)
    return bool(np.average(nbands, weights=model.snrs**2) > _MIN_BAND_FRACTION * powers.shape[1])


def _departure_from(rival: FreeProfile, model: SubBursts) -> float:
    """The χ² that the `rival`'s one profile leaves of the sub-bursts themselves, without noise."""
    portrait = replace(
        model.portrait,
        spectra=model.spectra / np.maximum(model.portrait.whitening, 1e-30),
        signal_power=np.full(model.portrait.nharm, 1e9),  # Every harmonic counts in full.
    )
    start = replace(
        rival,
        portrait=portrait,
        amplitudes=np.linalg.norm(model.spectra, axis=1),
        values={"dm": rival.dm - portrait.dm},
    )
    return fit_model(start.with_best_amplitudes(), ["dm"]).data_chi2


def _blend_error(model: SubBursts) -> float:
    """The DM's 1σ from more sub-bursts that may hide in these, if they blend or are faint."""
    shapes = model.shapes[_is_clear(model)]
    spacing = np.diff(np.sort(shapes[:, TIME])).min() / np.exp(shapes[:, WIDTH]).mean()
    beyond = max(spacing - _BLENDED_SPACING, 0) / _BLEND_FALL_OFF
    snr = np.linalg.norm(model.snrs)
    drift = max(_BLEND_ERROR / snr**0.5 * np.exp(-(beyond**2) / 2), (_FAINT_SNR / snr) ** 3)
    return float(drift * model.portrait.drift_dm)
