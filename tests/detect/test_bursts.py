"""Bursts at the ends of a file, on top of each other, and many in one file."""

import re

import numpy as np
import pytest

from psr_minent import measure, simulate

from .made import assert_right, burst, noisy, searched

RANGE = {"dm_range": (50, 250)}


@pytest.mark.parametrize("time", [-0.1, -0.004, 0.001, 0.9])
def test_a_burst_cut_by_the_file_has_its_true_dm_and_time(time):
    result = searched(noisy(burst(150, time, 150)), **RANGE)
    assert_right(result, 150)
    assert result.arrival == pytest.approx(time, abs=1e-3)


def test_a_burst_cut_in_every_channel_is_not_ok():
    result = searched(noisy(burst(6, -0.004, 200, width=0.008)), dm_range=(0, 50))
    assert result.status != "ok"


@pytest.mark.parametrize("other", [(152.5, 0.406), (148, 0.411), (154, 0.42)])
def test_blended_bursts_get_no_small_error_between_them(other):
    result = searched(noisy(burst(150, 0.4, 70) + burst(*other, 60)), **RANGE)
    assert min(abs(result.dm - dm) for dm in (150, other[0])) < 3 * result["entropy"].err_total
    assert re.search("peaks have DMs|other bursts", result.warnings[0])


def test_two_peaks_with_one_dm_keep_their_error():
    result = searched(noisy(burst(150, 0.4, 70) + burst(150, 0.41, 60)), **RANGE)
    assert_right(result, 150)
    assert result["entropy"].err_total < 0.3 and not result.warnings


def test_every_burst_is_measured_once():
    rng = np.random.default_rng(4)
    times, snrs = (
        0.1 + 0.19 * np.arange(20) + 0.1 * rng.random(20),
        rng.permutation(np.geomspace(10, 200, 20)),
    )
    widths = rng.uniform(1e-3, 3e-3, 20)
    data = noisy(sum(burst(150, *one[:2], 4300, one[2]) for one in zip(times, snrs, widths)))
    data[:, 2000:2005] += 5
    data[10:12, 3000:3003] += 60
    result = searched(data, per_pulse=True, **RANGE)
    assert [one.time for one in result.pulses] == pytest.approx(times, abs=3e-3)
    each = [one.indicators["entropy"] for one in result.pulses]
    assert all(one.status == "ok" and abs(one.dm - 150) < 4 * one.err for one in each)
    assert_right(result, 150)
    plain = searched(data, **RANGE)
    assert plain.arrival == pytest.approx(times[snrs.argmax()], abs=2e-3)
    assert "other bursts" in plain.warnings[0]


def test_a_scattering_tail_is_not_a_second_burst():
    fields = {"nchan": 32, "period": 0.5, "width": 0.005, "scattering": 0.02}
    result = measure(simulate(mode="search", dm=200, snr=2000, **fields), "entropy", **RANGE)
    assert_right(result, 200)
    assert not any("burst" in note for note in result.warnings)


def bursts_at(dms):
    times = 0.3 + 1.2 * np.arange(len(dms))
    signal = sum(burst(dm, time, 40, nsamp=5120) for dm, time in zip(dms, times))
    return searched(noisy(signal), per_pulse=True, dm_range=(200, 500))


def test_a_burst_with_another_dm_is_left_out_of_the_mean():
    result = bursts_at([300, 300, 450, 300])
    assert_right(result, 300)
    assert len(result.pulses) == 4 and result["entropy"].details["n_pulses"] == 3
    assert result.err_total < 1 and "pulse 2 at DM 4" in result.warnings[-1]


def test_bursts_with_no_dm_in_common_have_no_mean():
    result = bursts_at([300, 450])
    assert result.status == "unconstrained" and "different DMs" in result.reason
