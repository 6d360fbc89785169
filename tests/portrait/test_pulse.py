"""What `fit_pulse` finds in a known pulse, and the DMs that follow from it."""

import numpy as np
import pytest

from psr_minent.model.refine_dm import fine_structure_dm, refined_dm
from psr_minent.model.trials import DmBounds, trial_grid

from .gaussians import (
    DM,
    FREQS,
    NBIN,
    NCHAN,
    PHASE,
    SLOPES,
    WIDTH,
    dm_bound,
    gaussian,
    noisy_pulse,
    pulse_in,
    white_noise,
    with_snr,
)


@pytest.mark.parametrize("width", [WIDTH / 2, WIDTH, 2 * WIDTH])
def test_snr_width_and_phase_are_the_pulses(width):
    pulse = noisy_pulse(gaussian(width=width), snr=50)
    assert pulse.snr == pytest.approx(50, abs=3)
    assert pulse.width == pytest.approx(width)
    assert pulse.phase == pytest.approx(PHASE, abs=width / 2)


def test_rough_error_is_near_the_cramer_rao_bound():
    assert noisy_pulse(gaussian(), snr=100).rough_error == pytest.approx(dm_bound(100), rel=0.15)


def test_each_channels_noise_is_measured_under_a_bright_pulse():
    sigmas = np.linspace(1, 3, NCHAN)
    pulse = pulse_in(with_snr(gaussian(), 1000) + sigmas[:, None] * white_noise())
    noise_power = pulse.variance * pulse.noise_spectrum.mean()
    ratios = noise_power / (sigmas**2 / NBIN)
    assert ratios.mean() == pytest.approx(1, abs=0.05)
    assert ratios.std() < 0.15


def test_white_noise_has_a_flat_spectrum():
    assert np.ptp(noisy_pulse(gaussian()).noise_spectrum) == 0


def test_red_noise_shows_in_the_noise_spectrum():
    spectra = np.fft.rfft(white_noise())
    spectra[:, :21] *= 3
    pulse = pulse_in(with_snr(gaussian(), 100) + np.fft.irfft(spectra))
    ratio = pulse.noise_spectrum[:12].mean() / pulse.noise_spectrum[100:].mean()
    assert ratio == pytest.approx(9, rel=0.25)


def test_amplitudes_follow_the_spectral_index():
    amplitudes = (FREQS / FREQS[0]) ** -3
    pulse = noisy_pulse(amplitudes[:, None] * gaussian(), snr=300)
    assert pulse.amplitudes == pytest.approx(amplitudes, abs=0.06)


def test_channels_without_the_pulse_get_no_weight():
    is_on = FREQS > 750
    pulse = noisy_pulse(is_on[:, None] * gaussian())
    assert pulse.on_pulse_band.freqs == pytest.approx(FREQS[is_on])
    assert pulse.snr == pytest.approx(100, abs=5)  # A plain sum of all channels has 71.


def test_channels_that_jitter_inflate_the_errors():
    jitter = np.random.default_rng(1).normal(scale=WIDTH / 3, size=NCHAN)
    assert noisy_pulse(gaussian(), snr=200).error_inflation == pytest.approx(1, abs=0.05)
    assert noisy_pulse(gaussian(PHASE + jitter), snr=200).error_inflation > 2


def test_the_gate_covers_a_pulse_and_its_interpulse_only():
    pulse = noisy_pulse(gaussian(0.25) + 0.2 * gaussian(0.75))
    assert pulse.has_off_pulse
    assert pulse.gate[[NBIN // 4, 3 * NBIN // 4]] == pytest.approx(1, abs=0.01)
    assert pulse.gate[[0, NBIN // 2]] == pytest.approx(0, abs=0.01)


def test_a_pulse_that_fills_the_turn_is_not_gated():
    pulse = noisy_pulse(gaussian(width=0.15), snr=300)
    assert not pulse.has_off_pulse
    assert (pulse.gate == 1).all()


def test_best_dm_corrects_a_rough_dm_within_the_bounds():
    pulse = noisy_pulse(gaussian(PHASE + 1.0 * SLOPES))
    assert refined_dm(pulse, DmBounds()) == pytest.approx(DM + 1, abs=3 * dm_bound(100))
    assert refined_dm(pulse, DmBounds(high=DM + 0.5)) == DM + 0.5


def test_finer_dm_finds_structure_that_the_rough_dm_smears_out():
    envelope = gaussian(width=2 * WIDTH)
    spike = gaussian(PHASE + 4.0 * SLOPES, width=WIDTH / 6)
    assert fine_structure_dm(noisy_pulse(envelope), DmBounds()) is None
    pulse = noisy_pulse(envelope + spike)
    assert fine_structure_dm(pulse, DmBounds()) == pytest.approx(DM + 4, abs=0.5)


def test_the_trial_grid_is_centred_on_the_pulse_and_resolves_the_last_harmonic():
    grid = trial_grid(noisy_pulse(gaussian()), DmBounds(), nharm=40)
    dms = grid.dms()
    assert dms.mean() == pytest.approx(DM)
    assert grid.step * np.ptp(SLOPES) == pytest.approx(0.5 / 40, rel=0.05)
    assert (dms[-1] - DM) * np.ptp(SLOPES) == pytest.approx(6 * WIDTH, rel=0.05)
    assert grid.shown_dms is None


def test_the_trial_grid_keeps_to_the_users_range_and_step():
    bounds = DmBounds(low=49, high=52, step=0.5, is_from_user=True)
    grid = trial_grid(noisy_pulse(gaussian()), bounds, nharm=40)
    assert grid.dms()[[0, -1]] == pytest.approx([49, 52])
    assert grid.shown_dms == pytest.approx([49, 49.5, 50, 50.5, 51, 51.5, 52])
