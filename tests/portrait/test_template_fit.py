"""A known template, fitted to pulses whose phase, DM and shape are known."""

import numpy as np
import pytest

from psr_minent.numerics import fourier
from psr_minent.portrait import sub_bands
from psr_minent.portrait.sub_bands import portrait_for_template
from psr_minent.portrait.template.fit import fit_template

from .gaussians import (
    DM,
    FREQS,
    NCHAN,
    PERIOD,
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

TEMPLATE = fourier.to_spectra(gaussian(phase=0.0))[:, :64]


def fit_to(waterfall, template=TEMPLATE, **noise):
    return fit_template(portrait_for_template(noisy_pulse(waterfall, **noise)), template)


def test_a_reduced_pulse_has_sub_bands_of_equal_noise(monkeypatch):
    monkeypatch.setattr(sub_bands, "MAX_SUBBANDS", 8)
    sigmas = np.linspace(1, 3, NCHAN)[:, None]
    reduced = portrait_for_template(pulse_in(with_snr(gaussian(), 100) + sigmas * white_noise()))
    assert reduced.freqs == pytest.approx(FREQS.reshape(8, -1).mean(axis=1), abs=5)
    assert reduced.turn == pytest.approx(PERIOD)
    assert reduced.slope_at(FREQS[-1]) == pytest.approx(SLOPES[-1])
    noise_power = (fourier.power(reduced.spectra) * reduced.weights)[:, 64:].mean(axis=1)
    assert noise_power == pytest.approx(1, abs=0.25)


def test_the_fit_finds_the_phase_dm_and_snr():
    fit = fit_to(gaussian(0.6 + 0.5 * SLOPES), snr=100)
    assert fit.dm == pytest.approx(DM + 0.5, abs=3 * dm_bound(100))
    assert fit.phase == pytest.approx(0.6, abs=3 * np.sqrt(2) * WIDTH / 100)
    assert fit.snr == pytest.approx(100, abs=4)
    assert fit.shape_change.chi2 == 0


@pytest.mark.parametrize("snr", [15, 100])
def test_the_errors_match_the_scatter(snr):
    fits = [fit_to(gaussian(), snr=snr, seed=seed) for seed in range(30)]
    assert np.median([fit.err for fit in fits]) == pytest.approx(dm_bound(snr), rel=0.25)
    dm_sigmas = [(fit.dm - DM) / fit.err for fit in fits]
    phase_sigmas = [(fit.phase - PHASE) / fit.phase_err for fit in fits]
    assert np.sqrt(np.mean(np.square(dm_sigmas))) == pytest.approx(1, abs=0.35)
    assert np.sqrt(np.mean(np.square(phase_sigmas))) == pytest.approx(1, abs=0.35)


def test_chi2_rises_by_one_at_the_error():
    reduced = portrait_for_template(noisy_pulse(gaussian()))
    fit = fit_template(reduced, TEMPLATE)
    model = fit.model(reduced, TEMPLATE)
    step = fit.err * np.array([1, -reduced.slope_at(fit.freq)])
    chi2s = [model.after_steps(["dm", "phase"], sign * step).chi2 for sign in (-1, 1)]
    assert np.subtract(chi2s, model.chi2) == pytest.approx(1, abs=0.1)


def test_an_interpulse_is_a_rival_that_fits_worse():
    def with_interpulse(phase):
        return gaussian(phase) + 0.9 * gaussian(phase + 0.5)

    template = fourier.to_spectra(with_interpulse(0.0))[:, :64]
    fit = fit_to(with_interpulse(PHASE), template)
    assert fit.phase == pytest.approx(PHASE, abs=WIDTH / 10)
    assert fit.rival.phase == pytest.approx((PHASE + 0.5) % 1, abs=WIDTH / 10)
    assert 3 < fit.rival_sigmas < 9
    assert fit_to(gaussian()).rival is None


def test_a_change_of_shape_in_the_whole_band_widens_the_phases_error():
    plain = fit_to(gaussian())
    wider = fit_to(gaussian(width=1.3 * WIDTH))
    assert wider.shape_change.common > 10 * wider.shape_change.chromatic > 0
    assert wider.phase_err > 10 * plain.phase_err
    assert wider.misfit_sigma > 3 > plain.misfit_sigma


def test_a_change_of_shape_across_the_band_widens_the_dms_error():
    widths = WIDTH * np.linspace(1.4, 0.6, NCHAN)[:, None]
    evolving = fit_to(gaussian(width=widths))
    assert evolving.shape_change.chromatic > 3 * evolving.shape_change.common
    assert evolving.err > 10 * dm_bound(100)


def test_a_template_in_one_sub_band_gives_no_fit():
    template = TEMPLATE.copy()
    template[1:] = 0
    assert fit_to(gaussian(), template) is None
