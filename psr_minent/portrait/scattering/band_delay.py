"""Find a delay between two bands of one archive, as two back ends or signal paths may leave.

Aligning such bands takes a wrong DM, at which the arrival times drift within each band. A rough
delay comes from a grid search if it is large, or from the arrival times if it is small. It is then
confirmed by fitting all the models again with the delay free.
See "A delay between two bands" in docs/scattering.md.
"""

from dataclasses import replace

import numpy as np

from ...model.fit import fit_pulse
from ...model.pulse import Pulse
from ...numerics import fourier
from ...numerics.dispersion import phase_ramp
from ...numerics.scan import Scan
from ...numerics.wiener import wiener_gain
from ..broadening import ChannelSmearing
from ..free_profile import FreeProfile
from ..screens import REFERENCE_SCREEN
from ..step import (
    MAX_SEARCH_HARMONICS,
    MIN_DROP_OVER_ARRIVAL_MISFIT,
    BandDelay,
    is_confirmed,
    is_gap,
    min_chi2_drop,
    search_step,
    step_in_arrivals,
)
from ..sub_bands import portrait_for_free_profile
from .fit import ScatteringFit, fit_scattering, likeliest_model
from .misfit import Misfit
from .weighing import average_term

# With fewer channels than this, a delay would leave nothing to test the DM by.
_MIN_CHANNELS = 4
# With a misfit of fewer σ than this, the models explain an unbroken band well enough.
_MIN_MISFIT_SIGMAS = 3.0
# From this error scale, a step between two channels may have been taken for noise.
_MAX_ERROR_INFLATION = 1.2

# Real noise may reach this many times its expected χ².
_MAX_NOISE_CHI2_RATIO = 1.2
# The delay is taken out and fitted again up to this many times. Each round sharpens the profile.
_MAX_ROUNDS = 4


def find_band_delay(
    pulse: Pulse, channels: ChannelSmearing, scattering_fit: ScatteringFit
) -> BandDelay | None:
    """Return the delay, if there is one that scattering, smearing and evolution do not explain."""
    misfit = scattering_fit.misfit
    if not _is_worth_searching(pulse, misfit):
        return None
    # Another screen may have been bent to fit the delay, so the thin one stands for any tail.
    screen = REFERENCE_SCREEN if scattering_fit.established else None
    model = likeliest_model(scattering_fit.models, screen).fit.model

    large = _search_large_delay(pulse, model)
    if large and (confirmed := _confirm_delay(pulse, channels, large)):
        return confirmed
    small = step_in_arrivals(model)
    if small is None or small.chi2_drop < misfit.shape_chi2 / 2:
        return None
    return _confirm_delay(pulse, channels, small)


def _is_worth_searching(pulse: Pulse, misfit: Misfit) -> bool:
    """Whether the band has a break in it, or the models leave something for a delay to explain."""
    if len(pulse.freqs) < _MIN_CHANNELS:
        return False
    misfit_sigmas = max(misfit.arrival_sigmas, misfit.shape_sigmas)
    is_explained = (
        misfit_sigmas < _MIN_MISFIT_SIGMAS and pulse.error_inflation < _MAX_ERROR_INFLATION
    )
    is_unbroken = pulse.amplitudes.all() and not is_gap(pulse.freqs).any()
    return not (is_explained and is_unbroken)


def _search_large_delay(pulse: Pulse, model: FreeProfile) -> BandDelay | None:
    """Search for a step, with the model's broadening undone.

    A band that is late by more than the pulse's width may have seemed empty, so all channels count.
    """
    usual_amplitude = np.median(pulse.on_pulse_band.amplitudes)
    filled_amplitudes = np.where(pulse.amplitudes > 0, pulse.amplitudes, usual_amplitude)
    whole_band = replace(pulse, amplitudes=filled_amplitudes)
    nharm = min(len(pulse.signal_power), MAX_SEARCH_HARMONICS)
    portrait = portrait_for_free_profile(whole_band, nharm)
    kernel = model.broadening.kernel(portrait.freqs, nharm)
    # The DM that aligns the bands is wrong by up to half a turn between them.
    dms = model.dm + np.arange(-nharm, nharm + 1) / (nharm * whole_band.turns_per_dm)
    return search_step(portrait, kernel, dms, variance=pulse.error_inflation**2)


def _confirm_delay(pulse: Pulse, channels: ChannelSmearing, delay: BandDelay) -> BandDelay | None:
    """Refine a rough delay, or return None if the models do about as well without it.

    It is taken out, and all the models are fitted again with any further step free.
    """
    for _ in range(_MAX_ROUNDS):
        previous_split = delay.split
        delay = _move_split(pulse, delay)
        aligned = fit_pulse(_remove_delay(pulse, delay), pulse.freqs, pulse.weights)
        low, high = aligned.on_pulse_band.freqs[[0, -1]]
        refit = fit_scattering(aligned, channels, delay.split) if low < delay.split < high else None
        if refit is None:
            return None
        mean_step, err = average_term(refit.models, "step")
        wald_chi2 = ((delay.turns + mean_step) / err) ** 2
        spare_chi2 = wald_chi2 - min_chi2_drop(pulse.freqs, delay.split)
        if spare_chi2 < 0:
            return None
        model = refit.adopted.model
        delay = replace(delay, turns=delay.turns + model.value("step"), dm=model.dm, err=err)
        if delay.split == previous_split and abs(model.value("step")) < err:
            break

    assert refit is not None
    if spare_chi2 < MIN_DROP_OVER_ARRIVAL_MISFIT * refit.misfit.arrival_chi2:
        return None  # The arrival times only wander.
    max_noise_chi2 = _MAX_NOISE_CHI2_RATIO * model.noise_chi2 * aligned.error_inflation**2
    return delay if is_confirmed(delay, pulse.freqs, model.data_chi2 - max_noise_chi2) else None


def _move_split(pulse: Pulse, delay: BandDelay) -> BandDelay:
    """Move the delay's split to the likeliest pair of channels, or to a gap that fits."""
    nharm = len(pulse.signal_power)
    noise_spectrum = pulse.noise_spectrum[:nharm]
    weights = pulse.variance**-0.5
    profile = weights @ _remove_delay(pulse, delay).spectra[:, :nharm]
    matched_filter = (profile * wiener_gain(pulse.signal_power) / noise_spectrum).conj()
    matched_filter /= np.sqrt(fourier.power(matched_filter) @ noise_spectrum / 2)
    late_filter = matched_filter * phase_ramp(np.array([delay.turns]), nharm)[0]

    spectra = pulse.scan.at(delay.dm).spectra[:, :nharm] * weights[:, None]
    snrs_if_on_time = (spectra @ matched_filter).real
    snrs_if_late = (spectra @ late_filter).real
    mean_snr = np.where(pulse.freqs > delay.split, snrs_if_late, snrs_if_on_time).mean()

    # This is the drop in χ² from having the channels up to each one on time, and not late.
    chi2_drops = 2 * mean_snr * np.cumsum(snrs_if_on_time - snrs_if_late)[:-1]
    # A gap is as likely a place as all the others together.
    chi2_drops[is_gap(pulse.freqs)] += 2 * np.log(len(chi2_drops))
    last_on_time = int(chi2_drops.argmax())
    return replace(delay, split=float(pulse.freqs[last_on_time : last_on_time + 2].mean()))


def _remove_delay(pulse: Pulse, delay: BandDelay) -> Scan:
    """Dedisperse the pulse's channels at the delay's DM, and take the delay out."""
    scan = pulse.scan.at(delay.dm)
    turns = np.where(pulse.freqs > delay.split, delay.turns, 0.0)
    shifts = phase_ramp(turns, scan.nharm)
    return replace(scan, spectra=scan.spectra * shifts)
