"""Each step of the scattering fit, called directly on a pulse whose truth is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from psr_minent.model.fit import fit_pulse
from psr_minent.numerics import fourier
from psr_minent.numerics.scan import Scan
from psr_minent.portrait.broadening import Broadening, ChannelSmearing
from psr_minent.portrait.evolving import EvolvingModel
from psr_minent.portrait.fit import fit_model
from psr_minent.portrait.free_profile import FreeProfile
from psr_minent.portrait.scattering.band_delay import find_band_delay
from psr_minent.portrait.scattering.descatter import descatter_pulse
from psr_minent.portrait.scattering.fit import fit_scattering
from psr_minent.portrait.scattering.misfit import measure_misfit
from psr_minent.portrait.scattering.rival_models import fit_unscattered_and_thin
from psr_minent.portrait.scattering.weighing import ScreenDm, fit_other_screens_and_weigh
from psr_minent.portrait.screens import SCREENS
from psr_minent.portrait.sub_bands import portrait_for_free_profile
from psr_minent.portrait.systematics.allowed import AllowedDms
from psr_minent.portrait.terms import TERMS

from .scattered import DM, PERIOD, K, observe

UNSMEARED = ChannelSmearing(width=0.0, turn=PERIOD)
MIDDLE_FREQ = 700.0
TAU = 0.03


def make_pulse(**fields):
    """The pulse of `observe`, dedispersed at its true DM."""
    obs = observe(**fields)
    profiles = obs.row(0).astype(np.float32)
    freqs = obs.freqs[0]
    scan = Scan(fourier.to_spectra(profiles), K / PERIOD / freqs**2, 0.0, profiles.shape[1])
    return fit_pulse(scan.at(DM), freqs, np.ones(len(freqs)))


def make_model(pulse, broadening, dm=DM, split=np.inf):
    portrait = portrait_for_free_profile(pulse, len(pulse.signal_power), split)
    return FreeProfile(
        portrait=replace(portrait, max_drift=1.0),
        amplitudes=portrait.amplitudes,
        broadening=broadening,
        values={"dm": dm - DM},
    )


@cache
def scattered_pulse():
    return make_pulse(snr=1000, tau=TAU)


@cache
def scattered_fit():
    return fit_scattering(scattered_pulse(), UNSMEARED)


def test_a_portraits_fit_recovers_the_dm_and_the_tail():
    start = make_model(scattered_pulse(), Broadening(MIDDLE_FREQ, TAU / 2, -3.0), dm=DM + 0.2)
    fit = fit_model(start, ("dm", "tau", "index"))
    assert fit.dm == pytest.approx(DM, abs=0.02)
    assert fit.broadening.tau == pytest.approx(TAU, rel=0.03)
    assert fit.broadening.index == pytest.approx(-4, abs=0.1)


@pytest.mark.parametrize("parameter", TERMS)
def test_a_portraits_derivative_matches_finite_differences(parameter):
    broadening = Broadening(MIDDLE_FREQ, TAU, smear=0.01, screen="flexible", log_order=0.3, lag=0.1)
    portrait = make_model(scattered_pulse(), broadening, split=MIDDLE_FREQ)
    step = 1e-6
    moved = portrait.after_steps([parameter], np.array([step]))

    # The derivative is taken with the amplitudes and the profile held fixed.
    change = np.outer(portrait.amplitudes, portrait.profile) * (moved.response - portrait.response)
    [derivative] = portrait.derivatives([parameter])
    assert np.linalg.norm(change / step - derivative) < 1e-3 * np.linalg.norm(derivative)


def test_the_quick_equations_for_evolution_equal_those_of_the_modes_written_out():
    portrait = make_model(scattered_pulse(), Broadening(MIDDLE_FREQ, TAU))
    evolving = EvolvingModel(portrait, ("dm", "tau"))
    mode_derivatives = evolving.modes[:, None] * evolving.mode_response
    expected = portrait.equations(np.vstack([evolving.derivatives, mode_derivatives]))
    assert evolving.equations.matrix == pytest.approx(expected.matrix, rel=1e-6, abs=1e-3)
    assert evolving.equations.gradient == pytest.approx(expected.gradient, rel=1e-6, abs=1e-3)


def test_the_screens_priors_add_up_to_one():
    assert sum(screen.prior for screen in SCREENS.values()) == pytest.approx(1)


@pytest.mark.parametrize("screen", [None, "thin", "thick"])
def test_the_weighing_prefers_the_true_model(screen):
    pulse = make_pulse(snr=1500, tau=TAU if screen else 0.0, screen=screen)
    models, _ = fit_other_screens_and_weigh(
        fit_unscattered_and_thin(pulse, UNSMEARED), pulse.error_inflation**2
    )
    assert sum(model.probability for model in models) == pytest.approx(1)
    assert sum(model.probability for model in models if model.fit.screen == screen) > 0.6


def test_the_misfit_sees_arrival_times_that_wander():
    def misfit_with(late):
        start = make_model(make_pulse(snr=1000, late=late), Broadening(MIDDLE_FREQ))
        fit = fit_model(start, ("dm",))
        return measure_misfit(fit, fit.residuals, variance_scale=1.0)

    steady = misfit_with(0.0)
    assert steady.arrival_sigmas < 3

    late = 5e-4 * np.sin(np.linspace(0, 6 * np.pi, 32))
    wandering = misfit_with(late)
    assert wandering.arrival_sigmas > 5
    assert wandering.arrival_rms == pytest.approx(late.std(), rel=0.25)


def test_a_delay_between_two_bands_is_found():
    is_upper = np.arange(32) >= 19
    pulse = make_pulse(snr=400, late=0.02 * is_upper)
    delay = find_band_delay(pulse, UNSMEARED, fit_scattering(pulse, UNSMEARED))
    assert np.array_equal(pulse.freqs > delay.split, is_upper)
    assert delay.turns == pytest.approx(0.02, abs=1e-3)
    assert delay.dm == pytest.approx(DM, abs=0.03)


def test_descattering_narrows_the_pulse_and_takes_away_its_tail():
    def asymmetry(pulse):
        """The flux after the peak, less that before it, over their sum."""
        profile = fourier.to_profiles(pulse.spectrum, pulse.nbin)
        profile = np.roll(profile - np.median(profile), 40 - profile.argmax())
        return (profile[41:81].sum() - profile[:40].sum()) / profile[:81].sum()

    pulse = scattered_pulse()
    undone, _ = descatter_pulse(pulse, scattered_fit().scattered)
    assert undone.width < pulse.width
    assert abs(asymmetry(undone)) < 0.1
    assert asymmetry(pulse) > 0.2


def test_the_systematic_error_reaches_the_dm_of_a_rival_screen():
    fit = scattered_fit()
    dm, err = fit.adopted.dm, fit.adopted.err

    def error_with_rival(probability):
        dm_by_screen = {
            "thin": ScreenDm(1 - probability, dm, err),
            "uniform": ScreenDm(probability, dm - 0.5, err),
        }
        return AllowedDms(dm, err, dm_by_screen, err_unfitted=0.0, err_noise=err).err_sys(dm, err)

    assert error_with_rival(0.2) == pytest.approx(0.5, rel=0.01)
    assert error_with_rival(1e-6) < err
