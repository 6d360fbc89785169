"""Fit one sub-burst to a portrait, then two, and so on, each from several starts.

The pulse was found at a DM that either piles the sub-bursts up or aligns one of them. A train of
sub-bursts is the start that suits the first, and one more at the residuals' peak the second.
"""

from dataclasses import replace

import numpy as np

from ...numerics import fourier
from ..broadening import Broadening
from ..data import Portrait
from ..fit import LeastSquares, gauss_newton
from ..model import real_products
from ..terms import TermPrior
from .model import BANDWIDTH, CENTRE, HEIGHT, NSHAPE, TIME, WIDTH, SubBursts

# Each sub-burst has to take this much off χ², which noise seldom does.
SUB_BURST_CHI2 = 10.0
_MAX_SUB_BURSTS = 7
# Trains of up to this many are always tried, as two may fit no better than one where three do.
_MAX_TRAIN = 4
# A train starts at each of these drifts, in the portrait's `sigma` for each `rms_bandwidth`.
_TRAIN_DRIFTS = [1.0, 2.2]
# Those fits can stick at the DM that piles the sub-bursts up. So if sub-bursts have taken this much
# off χ², a train from each of these drifts is fitted to the end, however badly it starts.
_MIN_GAIN_FOR_MORE_TRAINS = 50.0
_MORE_TRAIN_DRIFTS = [1.6, 2.2, 3.0, 4.5, 7.0]
# Another starts with this much more drift than one sub-burst fewer gave.
_MORE_DRIFT = 0.35
# Its sub-bursts' widths, bandwidths and rms spread in frequency are this part of the pile's.
_TRAIN_FRACTION = 0.75
# Each start takes a few steps, and the best of them goes on.
_FIRST_STEPS = 3
_MAX_STEPS = 30
# The DM moves by about this many times the `drift_dm` in a step, at most.
_DM_DAMPING = 2.0
# The residuals are searched at this many frequencies.
_TRIAL_CENTRES = 12


def fit_sub_bursts(portrait: Portrait) -> list[LeastSquares[SubBursts]]:
    """The best fits of 1, 2, ... sub-bursts, up to the first number that gains nothing."""
    single = _train(portrait, 1, 0.0)
    fits = [_best_fit([single])]
    # Too few sub-bursts would leave the portrait's DM even if it is right, so these are held there.
    held = _best_fit([replace(single, priors={"dm": TermPrior(0.0)})]).model
    for count in range(2, _MAX_SUB_BURSTS + 1):
        last = fits[-1].model
        held = gauss_newton(LeastSquares(_with_one_more(held), ["dm"]), _FIRST_STEPS).model
        grown = [_with_one_more(last), replace(held, priors=last.priors)]
        drifts = [max(-last.value("dm") / portrait.drift_dm, 0) + _MORE_DRIFT]
        drifts += _TRAIN_DRIFTS if count <= _MAX_TRAIN else []
        trains = [_train(portrait, count, drift) for drift in drifts]
        rivals = [_best_fit(grown), _best_fit(trains)]
        if count == _MAX_TRAIN and fits[0].chi2 - fits[-1].chi2 > _MIN_GAIN_FOR_MORE_TRAINS:
            rivals += [_best_fit([_train(portrait, count, drift)]) for drift in _MORE_TRAIN_DRIFTS]
        fits.append(min(rivals, key=lambda fit: fit.chi2))
        gain = min(fit.chi2 for fit in fits[-3:-1]) - fits[-1].chi2
        if count >= _MAX_TRAIN and gain < SUB_BURST_CHI2:
            break
    return fits


def fit_with_tail(model: SubBursts) -> LeastSquares[SubBursts]:
    """Fit the sub-bursts again behind a thin screen, from a tail that is half as long as they."""
    tau = model.portrait.sigma * np.exp(model.shapes[:, WIDTH].min()) / 2
    shapes = model.shapes.copy()
    shapes[:, TIME] -= tau / model.portrait.sigma
    start = replace(model, broadening=replace(model.broadening, tau=tau), shapes=shapes)
    return gauss_newton(LeastSquares(start, ["dm", "tau"]), _MAX_STEPS)


def _best_fit(starts: list[SubBursts]) -> LeastSquares[SubBursts]:
    fits = [gauss_newton(LeastSquares(start, ["dm"]), _FIRST_STEPS) for start in starts]
    return gauss_newton(min(fits, key=lambda fit: fit.chi2), _MAX_STEPS)


def _train(portrait: Portrait, count: int, drift: float) -> SubBursts:
    """Evenly spaced sub-bursts with this `drift`, which the portrait's own DM piles up."""
    dm = -drift * portrait.drift_dm
    shapes = np.zeros((count, NSHAPE))
    if count > 1:
        centres = np.linspace(1, -1, count)
        shapes[:, CENTRE] = _TRAIN_FRACTION * centres / centres.std()
        shapes[:, [WIDTH, BANDWIDTH]] = np.log(_TRAIN_FRACTION)
    slopes = np.interp(shapes[:, CENTRE], portrait.places, portrait.slopes)
    shapes[:, TIME] = -dm * slopes / portrait.sigma
    model = SubBursts(
        portrait=portrait,
        amplitudes=np.ones(len(portrait.freqs)),
        broadening=Broadening(float(np.interp(0, portrait.places, portrait.freqs))),
        values={"dm": dm},
        priors={"dm": TermPrior(_DM_DAMPING * portrait.drift_dm)},
        shapes=shapes,
    )
    power = real_products(model.spectra, model.spectra).sum()
    scale = real_products(model.spectra, portrait.whitened).sum() / power
    shapes[:, HEIGHT] = np.log(max(scale, power**-0.5))
    return replace(model, shapes=shapes)


def _with_one_more(model: SubBursts) -> SubBursts:
    """The model with a sub-burst of the usual size where its residuals best match one."""
    portrait = model.portrait
    shapes = np.tile(model.shapes.mean(axis=0), (_TRIAL_CENTRES, 1))
    shapes[:, [HEIGHT, TIME]] = 0
    shapes[:, CENTRE] = np.linspace(portrait.places[0], portrait.places[-1], _TRIAL_CENTRES)
    trials = replace(model, shapes=shapes)
    profile = trials.profiles[0]
    matched = trials.strengths @ (model.residuals * model.response.conj()) * profile.conj()
    norms = np.linalg.norm(trials.strengths, axis=1) * np.linalg.norm(profile) + 1e-30
    nbin = fourier.power_of_two(3 * portrait.nharm)
    snrs = fourier.to_profiles(matched, nbin) / 2 / norms[:, None]

    best, lag = np.unravel_index(snrs.argmax(), snrs.shape)
    shapes[best, HEIGHT] = np.log(max(snrs[best, lag], 1) / norms[best])
    shapes[best, TIME] = ((lag / nbin + 0.5) % 1 - 0.5) / portrait.sigma
    return replace(model, shapes=np.vstack([model.shapes, shapes[best]]))
