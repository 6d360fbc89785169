"""Allow for each effect that could be in a pulse, beside its scattering and evolution.

See "The effects" in docs/systematics.md.
"""

import math
from dataclasses import replace

import numpy as np

from ...model.pulse import Pulse
from ..data import Portrait
from ..drift.fit import fit_drift
from ..drift.spectrum import partial_band_probability
from ..scattering.fit import ScatteringFit, fit_scattering
from ..scattering.misfit import change_of_shape
from ..scattering.weighing import ScreenDm
from .allowed import AllowedDms, Circumstances, RivalDm
from .zero_dm import has_short_sweep, zero_dm_rivals

# A tail's delay is a small part of the dispersion's. One that is not established is taken to mimic
# at most this part of the DM.
_MAX_TAIL_FRACTION = 0.2

# A blended burst's drift has a prior of this 1σ, in its own σ for each rms bandwidth.
_MAX_DRIFT = 1.4
# Less than this would add nothing to the error that evolution gives.
_NEGLIGIBLE_DRIFT = 0.02
# At this S/N a spectrum cannot rule out a drift. Its 1σ then falls as this power of the S/N.
_SPECTRUM_SNR = 7.2
_FAINTNESS_POWER = 6
# Other data may hold a burst too, if this part of their S/N² changes shape across the band.
_MIN_FOLDED_CHANGE = 0.003
# Below this S/N, sub-bursts that were piled up may show no such change.
_MIN_CHANGE_SNR = 40.0

# A pulse that is far narrower than a sample seems to have a σ of up to this many samples.
_UNRESOLVED_SAMPLES = 0.52
# The shift that sampling hides falls off as a Gaussian of this many samples, for a wider one.
_RESOLVING_SAMPLES = 0.13
# It moves the sweep by this many samples, if the stored sweep is under one.
_SAMPLING_ERROR = 0.5
# From this many, what looks like a tail may be the pulse crossing into the next sample.
_MAX_SAMPLING_ERROR_WITH_TAIL = 0.15


def find_allowed_dms(pulse: Pulse, fit: ScatteringFit, known: Circumstances) -> AllowedDms:
    """Allow for each effect that could be in a pulse, whose scattering `fit` holds none of them."""
    portrait = fit.dm_only.portrait
    partial_band = partial_band_probability(pulse.freqs, known.channel_snrs)
    sampling_sweep = _sampling_error(portrait, known.stored_dm)
    if has_short_sweep(fit, known):  # Bursts sweep by far more than their width.
        known = replace(known, may_be_burst=known.is_burst)

    # A signal at DM 0 and sub-bursts are rivals of scattering and evolution.
    rivals = zero_dm_rivals(pulse, fit, known)
    if _may_have_sub_bursts(pulse, fit, known, partial_band):
        rivals += _drift_rivals(pulse, fit, known)

    # One that is established takes their place. Otherwise they are fitted with the other terms.
    established = next((rival for rival in rivals if rival.is_established), None)
    if established:
        rivals.remove(established)
        allowed = _allowed_by_rival(established, fit)
    else:
        faintness = min(_SPECTRUM_SNR / pulse.snr, 1) ** _FAINTNESS_POWER * known.is_burst
        max_drift = _MAX_DRIFT * max(partial_band**0.5, faintness) * known.may_be_burst
        allowed = _allowed_by_terms(pulse, fit, known, max_drift)

    distances = [
        rival.weight * np.sqrt((rival.dm - allowed.dm) ** 2 + max(rival.err**2 - allowed.err**2, 0))
        for rival in rivals
    ]
    sampling_err = sampling_sweep / (portrait.nbin * portrait.turns_per_dm)
    return replace(
        allowed,
        err_unfitted=math.hypot(allowed.err_unfitted, max(distances, default=0), sampling_err),
        rules_out_tail=bool(established) or sampling_sweep > _MAX_SAMPLING_ERROR_WITH_TAIL,
    )


def _allowed_by_rival(rival: RivalDm, fit: ScatteringFit) -> AllowedDms:
    """The one DM of a rival that is established."""
    err_noise = rival.drift.err_noise if rival.drift else fit.unscattered.err
    return AllowedDms(
        dm=rival.dm,
        err=err_noise,
        by_screen={None: ScreenDm(probability=1.0, dm=rival.dm, err=rival.err)},
        err_unfitted=0.0,
        err_noise=err_noise,
        drift=rival.drift,
    )


def _allowed_by_terms(
    pulse: Pulse, fit: ScatteringFit, known: Circumstances, max_drift: float
) -> AllowedDms:
    """The DMs of the scattering fit, which is made again if a step or a drift could be there."""
    freed = fit
    fitted_split = fit.dm_only.portrait.split
    split = fitted_split if np.isfinite(fitted_split) else known.gap
    if split != fitted_split or max_drift > _NEGLIGIBLE_DRIFT:
        freed = fit_scattering(pulse, known.channels, split, max_drift) or fit
    by_screen = freed.dm_by_screen
    max_shift = np.inf
    if None in by_screen and not fit.established and known.with_rfi:  # The DM is no offset.
        max_shift = _MAX_TAIL_FRACTION * abs(fit.adopted.dm)
        no_tail = by_screen[None]
        by_screen = {screen: each.near(no_tail, max_shift) for screen, each in by_screen.items()}
    return AllowedDms(
        dm=freed.adopted.dm,
        err=freed.adopted.err,
        by_screen=by_screen,
        err_unfitted=math.hypot(freed.err_unmodelled, min(fit.err_hidden_tail, max_shift)),
        err_noise=fit.unscattered.err,
    )


def _may_have_sub_bursts(
    pulse: Pulse, fit: ScatteringFit, known: Circumstances, partial_band: float
) -> bool:
    """Whether to fit sub-bursts. Their signs are a partial band and a change of shape."""
    if known.is_burst:
        return True
    if known.may_be_burst:
        return partial_band > 0.5 or pulse.snr < _MIN_CHANGE_SNR or _changes_shape(pulse, fit)
    return partial_band > 0.5 and _changes_shape(pulse, fit)


def _changes_shape(pulse: Pulse, fit: ScatteringFit) -> bool:
    """Whether the pulse changes across the band by clearly more than its broadening explains."""
    model = fit.adopted.model
    changed_chi2, _ = change_of_shape(model, model.residuals, pulse.error_inflation**2)
    return changed_chi2 > _MIN_FOLDED_CHANGE * model.snr**2


def _drift_rivals(pulse: Pulse, fit: ScatteringFit, known: Circumstances) -> list[RivalDm]:
    """The DM of the pulse's sub-bursts, if it may have any. In folded data they have to fall."""
    drift = fit_drift(pulse, [fit.unscattered.model, fit.scattered.model])
    if drift is None or (not known.is_burst and drift.rate[0] > 0):
        return []
    return [RivalDm(drift.dm, drift.err, drift.probability, drift.established, drift)]


def _sampling_error(portrait: Portrait, stored_dm: float) -> float:
    """The sweep's 1σ in samples, as a pulse that is under one wide may lie anywhere within it.

    Its place in the sample changes from channel to channel if the stored samples sweep. That
    averages the error down.
    """
    beyond = max(portrait.sigma * portrait.nbin - _UNRESOLVED_SAMPLES, 0) / _RESOLVING_SAMPLES
    stored_sweep = abs(portrait.dm - stored_dm) * portrait.turns_per_dm * portrait.nbin
    return float(_SAMPLING_ERROR * np.exp(-(beyond**2) / 2) / np.hypot(1, stored_sweep / 2))
