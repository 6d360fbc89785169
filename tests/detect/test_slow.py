"""Slow and faint bursts, as long-period sources give, and what their figure says was blanked."""

import numpy as np
import pytest

from psr_minent import Observation, measure, plot

from ..conftest import real
from .made import assert_right, burst, lags, noisy, pulsar, searched, with_snr

LOW = np.linspace(140, 170, 64)
TIMES = np.arange(600) * 0.5


def slow_pulse(peaks, snr, dm=270, freqs=LOW, times=TIMES):
    """Gaussian `peaks`, each (time, σ, height) in seconds."""
    late = times - lags(dm, freqs)
    return with_snr(sum(h * np.exp(-0.5 * ((late - t) / w) ** 2) for t, w, h in peaks), snr)


def measured(data, freqs=LOW, tsamp=0.5):
    return measure(Observation(data, freqs, tsamp), "entropy")


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_train_of_sub_pulses_is_measured(seed):
    peaks = [(100, 30, 1), *((time, 1.5, 0.8) for time in (70, 83, 104, 111, 131))]
    assert_right(measured(noisy(slow_pulse(peaks, 45), seed)), 270)


@pytest.mark.parametrize("seed", range(3))
def test_a_swell_of_the_baseline_that_crosses_the_band_is_not(seed):
    swell = np.exp(-0.5 * ((TIMES - 120 - np.linspace(12, 0, 64)[:, None]) / 30) ** 2)
    assert measured(noisy(with_snr(swell, 80), seed)).status != "ok"


def test_a_sweep_of_one_sample_is_unconstrained_and_not_rfi():
    freqs, times = np.linspace(570, 1050, 64), np.arange(300) * 2.0
    peaks = [(220, 25, 1), (200, 3, 1), (230, 2.5, 1.5)]
    result = measured(noisy(slow_pulse(peaks, 200, 270, freqs, times)), freqs, 2.0)
    assert result.status == "unconstrained" and "whole sweep" in result.reason


def test_spikes_that_change_sign_across_the_band_are_left_out():
    data = noisy(slow_pulse([(100, 2, 1)], 30))
    for time in (204, 205, 221, 260):
        data[:, time] += 200 * np.sin(np.arange(64) * 0.9 + time)
    result = measured(data)
    assert_right(result, 270)
    assert result.view.blanked_after.any() and not result.warnings


def test_other_slow_pulses_do_not_widen_the_error_and_are_marked():
    peaks = [(30, 5, 0.8), (75, 5, 1), (125, 3, 0.5), (70, 50, 0.25)]
    freqs = np.linspace(170, 200, 48)
    result = measured(noisy(slow_pulse(peaks, 90, freqs=freqs)), freqs)
    assert_right(result, 270)
    assert result.err_total < 20

    view = result.view
    blanked = view.blanked_after.mean(axis=0)
    assert np.interp(30, view.axis, blanked) == 1 and np.interp(75, view.axis, blanked) == 0
    waterfalls = [axes for axes in plot(result).axes if " DM " in axes.get_title()]
    assert [axes.collections[0].get_hatch() for axes in waterfalls] == ["//", "//"]


def test_channels_that_lack_part_of_the_burst_are_not_shown_as_empty():
    result = searched(noisy(burst(150, 0.9, 150)), dm_range=(50, 250))
    view = result.view
    assert view.partial[0] and not view.partial[-1]
    assert np.isnan(view.after[0]).all() and view.blanked_after[0].all()
    assert any("blue" in axes.get_xlabel() for axes in plot(result).axes)


def test_a_faint_burst_with_a_long_sweep_is_not_taken_for_one_at_dm_0():
    results = [searched(noisy(burst(300, 0.2, 7.5, width=6e-4), seed)) for seed in range(12)]
    assert {result.status for result in results} <= {"ok", "no_detection"}
    pulls = [(result.dm - 300) / result.err for result in results if result.status == "ok"]
    assert len(pulls) > 5 and max(map(abs, pulls)) < 4


def test_a_real_slow_pulse_among_others():
    result = measure(
        real("slow/GPM_1343223384.csv"), "entropy", freqs=(169.915, 199.995), tsamp=0.5
    )
    assert_right(result, 273.5)
    assert result.err_total < 10


def test_a_real_faint_pulse_has_no_wrong_indicator():
    result = measure(real("search/B0531+21_faint.fil"))
    assert_right(result, 56.75)
    for one in result.indicators.values():
        assert one.status != "ok" or abs(one.dm - 56.75) < 4 * one.err


@pytest.mark.parametrize("seed", range(3))
def test_loud_spikes_do_not_set_the_noise_of_a_pulse_near_the_start(seed):
    freqs = np.linspace(103, 133, 96)
    data = noisy(slow_pulse([(18, 3, 1), (-25, 5, 4)], 80, freqs=freqs), seed)
    rng = np.random.default_rng(seed + 10)
    for start in (8, 400):
        data[:, start : start + 8] += 60 * rng.normal(size=(96, 8))
    result = measured(data, freqs)
    assert_right(result, 270)
    assert result.snr > 20


def test_a_gap_in_a_burst_costs_little_more_than_its_own_samples():
    data = noisy(slow_pulse([(100, 5, 1)], 60))
    whole = measured(data)
    data[:, 208:215] = np.nan
    result = measured(data)
    assert_right(result, 270)
    assert result.snr > 0.85 * whole.snr


def test_a_gap_adds_no_noise_to_a_pulsar():
    data = noisy(np.tile(pulsar(60, 8, period=0.128)[0], 40))
    first_part = searched(data[:, :1500], period=0.128)
    data[:, 1500:-128] = np.nan
    result = searched(data, period=0.128)
    assert_right(result, 60)
    assert 0.9 < result.snr / first_part.snr < 1.15


WIDE = np.linspace(1000, 1500, 32)
QUICK_TIMES = np.arange(2048) * 0.005


@pytest.mark.parametrize(("seed", "width", "sweep"), [(0, 0.3, 0.6), (1, 0.15, 0.4), (2, 0.2, 0.5)])
def test_a_swell_that_drifts_by_a_few_widths_is_unconstrained(seed, width, sweep):
    late = QUICK_TIMES - 5 - np.linspace(sweep, 0, 32)[:, None]
    result = measured(noisy(with_snr(np.exp(-0.5 * (late / width) ** 2), 40), seed), WIDE, 0.005)
    assert result.status == "unconstrained" and "swell" in result.reason


@pytest.mark.parametrize(
    ("peaks", "snr"), [([(5, 0.25, 1)], 100), ([(5, 0.25, 1), (5.2, 0.03, 1.5)], 25)]
)
def test_a_pulse_as_slow_is_vouched_for_by_its_curve_or_its_structure(peaks, snr):
    data = noisy(slow_pulse(peaks, snr, 300, WIDE, QUICK_TIMES))
    assert_right(measured(data, WIDE, 0.005), 300)
