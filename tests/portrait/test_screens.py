"""Each screen's tail is told from the others, and the error reaches those that the data allow."""

from dataclasses import replace

import numpy as np
import pytest

from psr_minent import Result, load, measure
from psr_minent.output.csv_rows import csv_rows
from psr_minent.output.table import table
from psr_minent.portrait.broadening import Broadening
from psr_minent.portrait.scattering.weighing import ScreenDm, error_reaching_screens
from psr_minent.portrait.screens import SCREENS

from ..conftest import real
from .scattered import DM, PERIOD, observe, tail_of

FREQS = np.array([500.0, 700.0])


@pytest.mark.parametrize("screen", ["thin", "thick", "uniform", "filament"])
def test_a_kernel_is_the_transform_of_its_tail(screen):
    tail = tail_of(screen, np.arange(2**14) / 2**14 / 0.02)
    kernel = Broadening(700, 0.02, screen=screen).kernel(FREQS, 60)[1]
    assert kernel == pytest.approx(np.fft.rfft(tail / tail.sum())[1:61], abs=2e-3)


def test_the_kolmogorov_kernel_is_the_transform_of_its_image():
    tail = tail_of("kolmogorov", np.arange(2**13) / 2**13 / 0.005)
    expected = np.fft.rfft(tail)[1:61]
    kernel = Broadening(700, 0.005, screen="kolmogorov").kernel(FREQS, 60)[1]
    assert kernel / kernel[9] == pytest.approx(expected / expected[9], abs=3e-3)


@pytest.mark.parametrize("screen", SCREENS)
def test_a_slope_is_the_derivative_of_its_kernel(screen):
    tail = Broadening(700, 0.02, screen=screen, log_order=0.3, lag=0.1)

    def change(**fields):
        return np.log(replace(tail, **fields).kernel(FREQS, 40) / tail.kernel(FREQS, 40)) / 1e-6

    rel = 2e-2 if screen == "kolmogorov" else 1e-4  # which is interpolated in a table
    assert tail.tau_derivative(FREQS, 40) == pytest.approx(change(tau=0.02 * np.exp(1e-6)), rel=rel)
    for name in SCREENS[screen].shape_derivatives:
        moved = {name: getattr(tail, name) + 1e-6}
        derivative = tail.shape_derivative(name, FREQS, 40)
        assert derivative == pytest.approx(change(**moved), rel=1e-4)


@pytest.mark.parametrize("screen", ["thin", "thick", "uniform", "filament", "kolmogorov"])
def test_a_bright_pulse_names_its_screen(screen):
    result = measure(observe(snr=1500, tau=0.03, screen=screen), "entropy")
    fit = result.scattering
    assert fit.established and fit.screen == screen
    assert fit.tau == pytest.approx(0.03 * PERIOD, rel=0.05)
    assert abs(result.dm - DM) < 4 * result.err
    assert SCREENS[screen].description in table(result)
    assert Result.from_dict(result.to_dict()).scattering.screen == screen


@pytest.mark.parametrize(("screen", "snr"), [("uniform", 60), ("two thin", 500)])
def test_the_error_covers_a_screen_that_cannot_be_told_or_is_not_fitted(screen, snr):
    results = [
        measure(observe(snr=snr, tau=0.03, screen=screen, seed=seed), "entropy")
        for seed in range(12)
    ]
    misses = np.array([abs(one.dm - DM) / one.err_total for one in results])
    assert np.median(misses) < 1 and misses.max() < 3
    # It does so with less than the bias of a DM that is not descattered.
    aligned = measure(observe(snr=snr, tau=0.03, screen=screen), "entropy", descatter="never")
    assert np.median([one.err_total for one in results]) < 0.8 * (aligned.dm - DM)


def test_the_error_reaches_a_rival_only_as_far_as_the_data_allow_it():
    def error(probability):
        thin, uniform = ScreenDm(1 - probability, 50.0, 0.01), ScreenDm(probability, 49.0, 0.01)
        return error_reaching_screens(50.0, {"thin": thin, "uniform": uniform})

    assert error(0.2) == pytest.approx(1, rel=0.01)
    assert 0.1 < error(0.05) < 0.35
    assert error(1e-6) == pytest.approx(0.01, rel=0.01)


def test_a_fit_saved_with_no_screen_is_a_thin_one():
    saved = measure(observe(tau=0.03, screen="uniform"), "entropy").to_dict()
    del saved["scattering"]["screen"]
    assert Result.from_dict(saved).scattering.screen == "thin"


def test_a_very_long_tail_leaves_a_kernel_that_can_be_divided_by():
    kernels = [Broadening(700, 3.0, screen=name).kernel(FREQS / 5, 512) for name in SCREENS]
    assert np.abs(kernels).min() > 1e-40


def test_the_csv_names_the_screen():
    [row] = csv_rows(measure(observe(snr=1500, tau=0.03, screen="thick"), "entropy"))
    assert row["screen"] == "thick" and row["tau_index"] == pytest.approx(-4, abs=0.2)


def test_two_real_archives_agree_on_a_tail_that_leaves_no_negative_flux():
    names = "uwl_181107_023623_b4.zf32T", "uwl_181107_024559_b4.zf32T"
    one, other = (measure(load(real(f"J1644/{name}")), "entropy") for name in names)
    # A uniform medium fits the first better still, with twice this τ and an index of -1.5.
    assert one.scattering.screen == other.scattering.screen == "thick"
    assert one.dm == pytest.approx(other.dm, abs=3 * np.hypot(one.err, other.err))


def test_a_bright_tail_with_a_short_sweep_is_no_signal_at_dm_zero():
    obs = observe(snr=500, tau=0.03, index=-3, band=(1200, 1600))
    result = measure(replace(obs, header_dm=14, removed_dm=14 - DM), "entropy")
    assert result.scattering.established and not result.warnings
    assert result.dm == pytest.approx(14, abs=3 * result.err_total)
