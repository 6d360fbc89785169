"""The DMs that the data allow, given every effect that could be there, and so `err_sys`.

No effect is taken to be absent because it is too faint to detect. See docs/systematics.md.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.pulse import Pulse
from .broadening import ChannelSmearing
from .data import Portrait
from .drift.fit import DriftFit, fit_drift
from .evidence import to_probabilities
from .scattering.fit import ScatteringFit, fit_scattering
from .scattering.scoring import least_deviance, score_fit
from .scattering.weighing import ScreenDm, error_reaching_screens
from .sub_bands import portrait_for_free_profile
from .zero_dm import fit_under_zero_dm

# Noise may set a less precise indicator apart from the fit by this many σ.
_CHANCE_SIGMAS = 2.0

# A tail's delay is a small part of the dispersion's. One that is not established is taken to mimic
# at most this part of the DM.
_MAX_TAIL_FRACTION = 0.2

# A blended burst's drift has a prior of this 1σ, in its own σ for each rms bandwidth.
_MAX_DRIFT = 1.4
# Less than this would add nothing to the error that evolution gives.
_NEGLIGIBLE_DRIFT = 0.02
# A burst that fills the band has a spectral index within these limits...
_SPECTRAL_INDICES = np.linspace(-4, 2, 13)
# ...and the bandpass may take this part of its S/N² out of that power law.
_BANDPASS_FRACTION = 0.05
# One that does not is a Gaussian whose σ is one of these parts of the band.
_BANDWIDTHS = np.geomspace(0.03, 0.4, 8)
# The best of those fits noise better by about this much χ².
_PARTIAL_BAND_CHI2 = 4.0
# Folded data may hold one burst, if this part of their S/N² changes shape across the band.
_MIN_FOLDED_CHANGE = 0.03

# With a sweep of more σ than this, a signal at DM 0 is far from the pulse in most channels.
_MAX_ZERO_DM_SWEEP = 12.0
# A fit that moves the sweep by more σ than this has left the pulse for far stronger RFI.
_MAX_PULL = 2.5
# Such a signal is established if it takes this much off the deviance of every other model.
_MIN_ZERO_DM_GAIN = 10.0
# Real RFI is uneven across the band, so its pull is known only to this fraction.
_UNEVEN_RFI_FRACTION = 0.5
# It may have pulled the pulse from the header's DM if that adds under this much to χ²...
_MAX_HEADER_CHI2 = 6.0
# ...and the error then reaches this part of the way, as the header may be wrong instead.
_HEADER_WEIGHT = 0.5

# A pulse that is far narrower than a sample seems to have a σ of up to this many samples.
_UNRESOLVED_SAMPLES = 0.52
# The shift that sampling hides falls off as a Gaussian of this many samples, for a wider one.
_RESOLVING_SAMPLES = 0.13
# It moves the sweep by this many samples, if the stored sweep is under one.
_SAMPLING_ERROR = 0.5
# From this many, what looks like a tail may be the pulse crossing into the next sample.
_MAX_SAMPLING_ERROR_WITH_TAIL = 0.15


@dataclass(frozen=True, eq=False)
class Circumstances:
    """What the file says of the effects that could be there.

    channels: how dispersion may have smeared its channels.
    channel_snrs: (nchan,) the pulse's S/N in each of the pulse's channels.
    stored_dm: the DM at which its samples are stored.
    gap: the MHz between two bands that may have a delay between them.
    is_burst: whether the pulse is one burst in a time series.
    header_dm: the DM that is expected, or 0.
    with_rfi: the pulse before any signal at DM 0 was subtracted; None if it may be at DM 0 itself.
    """

    channels: ChannelSmearing
    channel_snrs: np.ndarray
    stored_dm: float
    gap: float
    is_burst: bool
    header_dm: float
    with_rfi: Pulse | None


@dataclass(frozen=True, eq=False)
class AllowedDms:
    """What the fits allow a pulse's DM to be.

    dm, err: the adopted fit's DM, and its 1σ from the noise with any broadening free.
    by_screen: the DM that each screen gives. None stands for no tail.
    err_unfitted: the 1σ from all that those DMs leave out.
    err_noise: the least 1σ that noise gives the fit, which is no systematic error.
    drift: the sub-bursts, if the data establish that they drift.
    rules_out_tail: whether another effect accounts for what a tail seems to explain.
    """

    dm: float
    err: float
    by_screen: Mapping[str | None, ScreenDm]
    err_unfitted: float
    err_noise: float
    drift: DriftFit | None = None
    rules_out_tail: bool = False

    def err_sys(self, dm: float, err: float) -> float:
        """What has to be added in quadrature to a DM's statistical `err`, to reach them all."""
        # If the indicator or the fit is the noisier, its further noise excuses some distance.
        offset = dm - self.dm
        added_variance = max(err**2 - self.err**2, self.err_noise**2 - err**2, 0)
        distance = np.sqrt(max(offset**2 - _CHANCE_SIGMAS**2 * added_variance, 0))
        excused_dm = self.dm + np.copysign(distance, offset)

        # The screens' errors hold the noise, which `err` counts already.
        total_err = error_reaching_screens(excused_dm, self.by_screen)
        # If the fit finds more noise than the indicator does, either may be right.
        counted_variance = (min(err, self.err) ** 2 + max(min(err, self.err), self.err_noise) ** 2) / 2
        return float(np.sqrt(max(total_err**2 - counted_variance, 0) + self.err_unfitted**2))


class _Rival(NamedTuple):
    """Another model's DM and 1σ, and the part of the way to it that the error has to reach."""

    dm: float
    err: float
    weight: float
    is_established: bool = False
    drift: DriftFit | None = None


def find_allowed_dms(pulse: Pulse, fit: ScatteringFit, known: Circumstances) -> AllowedDms:
    """Allow for each effect that could be in a pulse, whose scattering `fit` holds none of them."""
    portrait = fit.dm_only.portrait
    partial_band = _partial_band_probability(pulse.freqs, known.channel_snrs)
    sampling_sweep = _sampling_error(portrait, known.stored_dm)

    # A signal at DM 0 and sub-bursts are rivals of scattering and evolution.
    rivals = _zero_dm_rivals(pulse, fit, known)
    if known.is_burst or (partial_band > 0.5 and fit.changed_fraction > _MIN_FOLDED_CHANGE):
        rivals += _drift_rivals(pulse, fit, known)

    # One that is established takes their place. Otherwise they are fitted with the other terms.
    established = next((rival for rival in rivals if rival.is_established), None)
    if established:
        rivals.remove(established)
        allowed = _allowed_by_rival(established, fit)
    else:
        max_drift = _MAX_DRIFT * partial_band * known.is_burst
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


def _allowed_by_rival(rival: _Rival, fit: ScatteringFit) -> AllowedDms:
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
    split = min(known.gap, fit.dm_only.portrait.split)
    if split != fit.dm_only.portrait.split or max_drift > _NEGLIGIBLE_DRIFT:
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


def _drift_rivals(pulse: Pulse, fit: ScatteringFit, known: Circumstances) -> list[_Rival]:
    """The DM of the pulse's sub-bursts, if it may have any. In folded data they have to fall."""
    drift = fit_drift(pulse, [fit.unscattered.model, fit.scattered.model])
    if drift is None or (not known.is_burst and drift.rate[0] > 0):
        return []
    return [_Rival(drift.dm, drift.err, drift.probability, drift.established, drift)]


def _zero_dm_rivals(pulse: Pulse, fit: ScatteringFit, known: Circumstances) -> list[_Rival]:
    """The DMs that the pulse has if a signal at DM 0 pulled it, where one could have."""
    model = fit.unscattered.model
    portrait = model.portrait
    sweep_sigmas = abs(model.dm) * portrait.turns_per_dm / portrait.sigma
    if known.with_rfi is None or sweep_sigmas > _MAX_ZERO_DM_SWEEP:
        return []
    variance = pulse.error_inflation**2
    if known.with_rfi is not pulse:
        spectra = portrait_for_free_profile(known.with_rfi, portrait.nharm, portrait.split).spectra
        # What was subtracted shows how strong the signal is in each sub-band.
        strengths = np.linalg.norm(spectra - portrait.spectra, axis=1)
        uncleaned = replace(model, portrait=replace(portrait, spectra=spectra, flat=strengths))
        under = fit_under_zero_dm(uncleaned, known.header_dm or model.dm, variance)
        if abs(under.dm - model.dm) * portrait.turns_per_dm < _MAX_PULL * portrait.sigma:
            return [_Rival(under.dm, under.err, weight=1.0)]

    under = fit_under_zero_dm(model, known.header_dm or model.dm, variance)
    scores = [score_fit(each.fit, variance) for each in fit.models]
    deviances = np.array([under.deviance + scores[0].fit.smear_deviance, scores[0].deviances[0]])
    is_established = deviances[0] < least_deviance(scores) - _MIN_ZERO_DM_GAIN
    err = math.hypot(under.err, _UNEVEN_RFI_FRACTION * (under.dm - model.dm))
    rivals = [_Rival(under.dm, err, to_probabilities(deviances)[0] ** 0.5, is_established)]
    fits_at_header = under.chi2_at_header < fit.adopted.model.chi2 / variance + _MAX_HEADER_CHI2
    if fits_at_header and 0 < model.dm * np.sign(known.header_dm) < abs(known.header_dm):
        rivals.append(_Rival(known.header_dm, 0.0, _HEADER_WEIGHT))
    return rivals


def _partial_band_probability(freqs: np.ndarray, snrs: np.ndarray) -> float:
    """The probability that the pulse's spectrum is a Gaussian within the band, not a power law."""
    places = (freqs - freqs[0]) / np.ptp(freqs)
    distances = places - np.linspace(0, 1, 21)[:, None]
    gaussians = np.exp(-0.5 * (distances / _BANDWIDTHS[:, None, None]) ** 2).reshape(-1, len(freqs))
    power_laws = (freqs / freqs[0]) ** _SPECTRAL_INDICES[:, None]
    partial, whole = (
        np.max(shapes @ snrs / (np.linalg.norm(shapes, axis=1) + 1e-30)) ** 2
        for shapes in (gaussians, power_laws)
    )
    deviances = np.array([_PARTIAL_BAND_CHI2 - (1 - _BANDPASS_FRACTION) * partial, -whole])
    return float(to_probabilities(deviances)[0])


def _sampling_error(portrait: Portrait, stored_dm: float) -> float:
    """The sweep's 1σ in samples, as a pulse that is under one wide may lie anywhere within it.

    Its place in the sample changes from channel to channel if the stored samples sweep. That
    averages the error down.
    """
    beyond = max(portrait.sigma * portrait.nbin - _UNRESOLVED_SAMPLES, 0) / _RESOLVING_SAMPLES
    stored_sweep = abs(portrait.dm - stored_dm) * portrait.turns_per_dm * portrait.nbin
    return float(_SAMPLING_ERROR * np.exp(-(beyond**2) / 2) / np.hypot(1, stored_sweep / 2))
