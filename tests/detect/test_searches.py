"""The searches in period, for bursts and for blended bursts, each called directly."""

import numpy as np
import pytest

from psr_minent import Observation
from psr_minent.detect import drift
from psr_minent.detect.blends import blended_dm_range
from psr_minent.detect.bursts import find_bursts
from psr_minent.detect.drift_fit import Track
from psr_minent.model.fit import fit_pulse
from psr_minent.model.trials import DmBounds
from psr_minent.prepare.search_mode.bandpass import measure_bandpass
from psr_minent.prepare.stack import stack_rows

from .made import FREQS, TSAMP, burst, noisy, pulsar

DM = 60.0
POSITIONS = np.linspace(-0.5, 0.5, 16)  # These are the x of a `Track`, one for each row.


def stacked(signal, dm=DM):
    obs = Observation(noisy(signal), FREQS, period=0.3)
    return stack_rows(obs, dm, obs.weights)


def moving_pulsar(lateness, dm=DM):
    return stacked(pulsar(dm, 60, phases=0.4 + lateness)).cube


def followed(lateness) -> Track:
    return drift.follow_pulse(
        moving_pulsar(lateness), DM, np.ones(len(FREQS), "f4"), [drift.NARROW_DRIFT_LIMITS]
    )


def test_a_steady_pulse_has_no_significant_drift():
    assert not followed(0 * POSITIONS).is_significant


def test_a_drift_and_a_bend_are_measured():
    track = followed(1.3 * POSITIONS + 0.2 * (2 * POSITIONS) ** 2)
    assert track.is_significant
    assert abs(track.drift - 1.3) < 4 * track.drift_err < 0.01
    assert track.bend == pytest.approx(0.2, abs=0.005)


def test_a_blind_search_finds_a_drifting_pulse_at_another_dm():
    cube = moving_pulsar(-2.0 * POSITIONS, dm=150.0)
    rough, _ = drift.find_track(cube, DmBounds(40, 170), DM, True, [drift.NARROW_DRIFT_LIMITS])
    assert rough.dm == pytest.approx(150, abs=5)
    track = drift.refine_track(cube, rough)
    assert track.dm == pytest.approx(150, abs=0.5)
    assert track.drift == pytest.approx(-2, abs=0.01)


def test_a_slow_swing_is_wandering_and_jitter_is_not():
    swing = 0.03 * np.sin(2 * np.pi * POSITIONS)
    jitter = np.random.default_rng(0).normal(0, 0.01, len(POSITIONS))
    assert drift.pulse_wanders(moving_pulsar(swing), DM, 32)
    assert not drift.pulse_wanders(moving_pulsar(jitter), DM, 32)


def burst_candidates(signal):
    obs = Observation(noisy(signal), FREQS, TSAMP)
    bandpass = measure_bandpass(obs, False)
    return find_bursts(obs, bandpass, DmBounds(20, 200), (0.0, obs.duration), True).candidates


def test_each_burst_is_found_once_and_the_strongest_is_first():
    strong, weak = burst_candidates(burst(50, 0.2, 20) + burst(120, 0.6, 100))
    assert (strong.dm, weak.dm) == pytest.approx((120, 50), abs=3)
    assert (strong.time, weak.time) == pytest.approx((0.6, 0.2), abs=0.004)


def test_a_signal_in_only_three_channels_is_no_burst():
    signal = burst(100, 0.5, 120)
    signal[~np.isin(np.arange(len(FREQS)), [5, 24, 43])] = 0
    assert burst_candidates(signal) == []


def peak_dms(second_dm):
    stack = stacked(pulsar(DM, 60, phases=[0.3]) + pulsar(second_dm, 60, phases=[0.42]))
    return blended_dm_range(fit_pulse(stack.scan, stack.freqs, stack.weights))


def test_a_blend_gives_the_dm_of_each_peak():
    assert peak_dms(DM + 4) == pytest.approx((DM, DM + 4), abs=0.7)


def test_two_peaks_at_one_dm_are_no_blend():
    assert peak_dms(DM) is None
