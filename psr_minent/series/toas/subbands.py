"""Add an archive's channels in a few sub-bands as PSRCHIVE does, and time each as `pat` does."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...detect.detection import Detection
from ...errors import MinentError
from ...numerics import dispersion, fourier
from ...numerics.scan import mean_bands
from ...portrait.data import Portrait
from ...portrait.fit import gauss_newton
from ...portrait.given_profile import GivenProfile
from ...portrait.template.fit import template_model
from ...portrait.template.search import PHASES_PER_HARMONIC, is_near
from ...prepare.stack import stack_rows

# A sweep of this many widths within a sub-band blurs the pulse by 15%.
_MAX_SMEAR_WIDTHS = 2.0
# A sub-band's pulse is taken to be where the whole band predicts it, unless a peak elsewhere has
# this S/N, and this many times the S/N that is there. An interpulse does not.
_MIN_SURE_SNR = 6.0
_MIN_FAR_SNR_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class ToaSubBands:
    """A `portrait` whose sub-bands are means of channels with the file's weights.

    numbers: (n,) each one's place in the file's order of channels.
    starts: (n,) its first channel in `channel_freqs` (MHz) and `channel_weights`.
    row: the sub-integration, or None for the sum of them all.
    is_smeared: whether the portrait's DM is wrong enough to blur the pulse.
    """

    portrait: Portrait
    numbers: np.ndarray
    starts: np.ndarray
    channel_freqs: np.ndarray
    channel_weights: np.ndarray
    row: int | None
    is_smeared: bool


def add_subbands(
    detection: Detection, whole: Portrait, count: int, row: int | None = None
) -> ToaSubBands | None:
    """Add the channels in at most `count` sub-bands; None for a `row` that holds no data.

    They have the file's weights, less any RFI, and the header's DM. If that DM would blur the
    pulse, its own is used, unless the file is dedispersed already. `whole` is the pulse's portrait.
    """
    obs = detection.rows.obs
    pulse = detection.pulse
    nrow, nchan, nbin = obs.shape
    count = min(count, nchan)
    sweep = abs(pulse.dm - obs.header_dm) * np.ptp(pulse.scan.slopes) / count
    header_dm_smears = count < nchan and sweep > _MAX_SMEAR_WIDTHS * pulse.width
    dm = pulse.dm if header_dm_smears and not obs.header.dedispersed else obs.header_dm

    weights = obs.weights * (detection.factors > 0)
    if row is not None:
        weights = weights * (np.arange(nrow) == row)[:, None]
    try:
        stack = stack_rows(obs, dm, weights)
    except MinentError:
        return None

    numbers = stack.channels * count // nchan
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    spectra = mean_bands(stack.scan.spectra, stack.weights, starts)
    nharm = stack.scan.nharm
    spectra /= np.sqrt(fourier.mean_power(spectra[:, nharm // 2 :]) + 1e-30)[:, None]
    portrait = replace(
        whole,
        spectra=spectra.astype(np.complex64),
        weights=np.ones(nharm),
        freqs=mean_bands(stack.freqs, stack.weights, starts),
        slopes=mean_bands(stack.scan.slopes, stack.weights, starts),
        amplitudes=np.ones(len(starts)),
        dm=float(dm),
        turn=float(obs.tsamp[nrow // 2 if row is None else row] * nbin),
    )
    return ToaSubBands(
        portrait=portrait,
        numbers=numbers[starts],
        starts=starts,
        channel_freqs=stack.freqs,
        channel_weights=stack.weights,
        row=row,
        is_smeared=bool(header_dm_smears and obs.header.dedispersed),
    )


def fit_phases(portrait: Portrait, template: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Fit a phase to each sub-band, for white noise of the level that its match leaves.

    template, expected: (n, nharm) and (n,), the phases that the whole band's fit predicts.

    Return (3, n) the turns by which each lags the template, the 1σ of that, and the match's S/N.
    """
    model = template_model(portrait, template)
    nphase = fourier.power_of_two(PHASES_PER_HARMONIC * model.portrait.nharm)
    starts = np.zeros(len(expected))
    amplitudes = np.zeros(len(expected))
    for band, cross_spectrum in enumerate(model.cross_spectra):
        snrs = fourier.to_profiles(cross_spectrum, nphase) / 2
        near_snrs = np.where(is_near(nphase, expected[band], portrait.width), snrs, -np.inf)
        if snrs.max() < max(_MIN_SURE_SNR, _MIN_FAR_SNR_RATIO * near_snrs.max()):
            snrs = near_snrs
        starts[band] = snrs.argmax() / nphase
        amplitudes[band] = max(snrs.max(), 1)

    fit = gauss_newton(_PhasesFit(replace(model, amplitudes=amplitudes), starts, 1 / nphase))
    matches = np.maximum(fit.model.projections, 0)
    energies = fourier.power(portrait.whitened).sum(axis=1)
    residual_energies = np.maximum(energies - matches**2, 1e-12 * energies + 1e-30)
    snrs = matches / np.sqrt(residual_energies / (2 * portrait.nharm - 2))
    # A sub-band with no signal has an error of about the pulse's own width.
    _, lag_errs = fit.lags
    return np.array([fit.phases, lag_errs * amplitudes / np.maximum(snrs, 1), snrs])


@dataclass(frozen=True, eq=False)
class _PhasesFit:
    """The `Fit` that gives each sub-band of a model its own phase, in steps up to `max_step`."""

    undelayed: GivenProfile
    phases: np.ndarray
    max_step: float

    @cached_property
    def model(self) -> GivenProfile:
        template = self.undelayed.template
        delayed = template * dispersion.phase_ramp(-self.phases, template.shape[1])
        return replace(self.undelayed, template=delayed)

    @cached_property
    def lags(self) -> tuple[np.ndarray, np.ndarray]:
        return self.model.arrival_lags(self.model.residuals)

    @property
    def chi2(self) -> float:
        return self.model.data_chi2

    @property
    def predicted_drop(self) -> float:
        return float(np.sum(np.divide(*self.lags) ** 2))

    @property
    def negligible_chi2(self) -> float:
        return self.model.negligible_chi2

    def after_step(self, fraction: float) -> "_PhasesFit":
        steps = np.clip(self.lags[0], -self.max_step, self.max_step)
        return replace(self, phases=self.phases + fraction * steps)
