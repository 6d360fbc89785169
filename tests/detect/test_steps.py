"""The steps of detection, one at a time, on small simulated pulses."""

from dataclasses import replace

import numpy as np
import pytest

from psr_minent import Observation
from psr_minent.detect import burst_checks, checks, conditioning, search
from psr_minent.detect.drift import NARROW_DRIFT_LIMITS
from psr_minent.detect.evidence import Evidence, widest_broadband_stretch
from psr_minent.detect.examine import examine
from psr_minent.detect.locate import locate
from psr_minent.detect.prior import Prior
from psr_minent.detect.rfi.chirps import Chirp
from psr_minent.detect.rfi.zero_dm_fit import ZeroDmComparison
from psr_minent.detect.settings import make_settings
from psr_minent.detect.stacking import make_stack
from psr_minent.detect.verdict import OK, Rank, Verdict
from psr_minent.model.trials import DmBounds
from psr_minent.prepare.rows import BurstRow, folded_rows

from .made import FREQS, noisy, pulsar

PERIOD = 0.3
NO_HEADER_DM = Prior(0.0, is_zero_dm_rfi=True)
PASSING = Evidence(snr_threshold=6.0)


def rows_of(signal, header_dm=0.0, freqs=FREQS):
    return folded_rows(Observation(noisy(signal), freqs, period=PERIOD, header_dm=header_dm))


def examined(signal, dm, clean=True):
    rows = rows_of(signal)
    stack = make_stack(rows.obs, 0.0, clean)
    settings = make_settings(stack, NO_HEADER_DM, DmBounds(), clean)
    return examine(rows, stack, settings, dm=dm, trials=1e4)


@pytest.fixture(scope="module")
def good():
    """A pulse at DM 100 whose sweep is about 40 of its widths."""
    return examined(pulsar(dm=100, snr=40), dm=100)


def test_the_highest_peak_is_at_the_pulses_dm_and_width():
    stack = make_stack(rows_of(pulsar(dm=100, snr=20, width=0.012)).obs, 0.0, clean=False)
    peaks = search.find_peaks(conditioning.equalise(stack.scan), 0, 300, expected=0, budget=2**20)
    best = peaks.candidates[0]
    assert best.dm == pytest.approx(100, abs=5)
    assert best.width == pytest.approx(0.012, rel=0.3)
    assert not peaks.partial_ranges


def test_a_small_budget_keeps_narrow_filters_near_the_expected_dm():
    stack = make_stack(rows_of(pulsar(dm=100, snr=0)).obs, 0.0, clean=False)
    peaks = search.find_peaks(
        conditioning.equalise(stack.scan), 0, 2000, expected=500, budget=2**10
    )
    narrowest_ranges = peaks.partial_ranges[min(peaks.partial_ranges)]
    assert any(400 < low < 500 < high < 600 for low, high in narrowest_ranges)


def test_the_threshold_is_six_until_noise_would_reach_that():
    assert search.threshold(1e3) == 6
    assert search.threshold(1e9) == pytest.approx(7.03, abs=0.01)  # A chance of 1e-12.


def test_breadth_is_the_stretch_of_channels_that_shows_the_pulse():
    assert widest_broadband_stretch(np.full(64, 2.0)) == slice(0, 64)
    assert widest_broadband_stretch(np.where(np.arange(64) < 2, 50.0, 0.0)) is None
    stretch = widest_broadband_stretch(np.where(np.arange(64) < 8, 5.0, 0.0))
    assert stretch.start == 0 and 8 <= stretch.stop < 32


def test_examining_a_candidate_refines_its_dm_and_drops_a_bad_channel():
    signal = pulsar(dm=100, snr=40)
    signal[0, 7, 10] += 200
    detection = examined(signal, dm=98)
    assert detection.verdict.is_ok and detection.rank == Rank.PULSE
    assert detection.pulse.dm == pytest.approx(100, abs=1)
    assert np.flatnonzero(detection.channel_factors == 0).tolist() == [7]


def test_examining_subtracts_a_signal_at_dm_zero_only_if_it_may_clean():
    signal = pulsar(dm=100, snr=40) + pulsar(dm=0, snr=40, phases=(0.1,))
    assert examined(signal, dm=100).evidence.is_zero_dm_subtracted
    assert not examined(signal, dm=100, clean=False).evidence.is_zero_dm_subtracted


CHIRP = Chirp(dm=100.0, freqs=FREQS, phases=np.zeros(len(FREQS)), width=0.01, snr=50.0)
POORLY_SUBTRACTED = {
    "zero_dm": ZeroDmComparison(pulse_only_snr=20, zero_dm_only_snr=15),
    "is_zero_dm_subtracted": True,
}


@pytest.mark.parametrize(
    ("name", "findings", "status"),
    [
        ("significance", {"snr_threshold": 60.0}, "no_detection"),
        ("breadth", {"breadth": 0.0}, "interference"),
        (
            "DM 0",
            {"zero_dm": ZeroDmComparison(pulse_only_snr=1, zero_dm_only_snr=30)},
            "interference",
        ),
        ("beside DM 0", POORLY_SUBTRACTED, "interference"),
        ("chirp", {"chirp": CHIRP}, "interference"),
    ],
)
def test_each_check_declines_its_own_evidence(good, name, findings, status):
    check = checks.CHECKS[name]
    assert check(good.pulse, NO_HEADER_DM, PASSING) is None
    evidence = replace(PASSING, **findings)
    verdict = check(good.pulse, NO_HEADER_DM, evidence)
    assert verdict.status == status
    assert checks.judge(good.pulse, NO_HEADER_DM, evidence) == verdict


def test_leverage_declines_an_error_larger_than_the_dm(good):
    assert checks.check_leverage(good.pulse, NO_HEADER_DM, PASSING) is None
    uncertain = replace(good.pulse, error_inflation=120 / good.pulse.rough_error)
    assert checks.check_leverage(uncertain, NO_HEADER_DM, PASSING).status == "unconstrained"


def test_the_headers_dm_spares_a_pulse_the_tests_for_dm_zero(good):
    evidence = replace(PASSING, **POORLY_SUBTRACTED)
    assert checks.judge(good.pulse, Prior(100.0, is_zero_dm_rfi=True), evidence) == OK


def test_a_new_check_needs_only_a_place_in_the_table(monkeypatch):
    radar = Verdict("interference", "it is the radar; zap it")
    monkeypatch.setitem(checks.CHECKS, "radar", lambda pulse, prior, evidence: radar)
    detection = locate(rows_of(pulsar(dm=100, snr=40)), NO_HEADER_DM, DmBounds(), clean=True)
    assert detection.verdict == radar


def as_burst(detection, is_cut_off=False):
    row = BurstRow(
        **vars(detection.rows),
        bandpass=None,
        band_of=None,
        blanked=None,
        outside_fraction=0.0,
        is_cut_off=is_cut_off,
    )
    return burst_checks.judge_burst(detection, row).verdict


def test_a_burst_has_to_be_whole_and_faster_than_the_baseline(good):
    assert as_burst(good).is_ok
    assert as_burst(good, is_cut_off=True).status == "edge"
    assert as_burst(replace(good, pulse=replace(good.pulse, phase=0.01))).status == "edge"
    slow = examined(pulsar(dm=100, snr=40, width=0.1), dm=100)
    assert slow.verdict.is_ok and "baseline" in as_burst(slow).reason


@pytest.mark.parametrize(("header_dm", "status"), [(0.0, "unconstrained"), (100.0, "ok")])
def test_only_a_header_dm_chooses_among_the_aliases_of_two_channels(header_dm, status):
    freqs = np.array([1100.0, 1500.0])
    rows = rows_of(pulsar(dm=100, snr=60, freqs=freqs), header_dm, freqs)
    detection = locate(rows, Prior(header_dm, is_zero_dm_rfi=True), DmBounds(), clean=True)
    assert detection.verdict.status == status
    assert "fits" in (detection.verdict.reason or detection.warnings[0])


def test_a_pulse_outside_the_users_range_is_at_its_edge():
    bounds = DmBounds(110, 200, is_from_user=True)
    detection = locate(rows_of(pulsar(dm=100, snr=40)), NO_HEADER_DM, bounds, clean=True)
    assert detection.verdict.status == "edge"


def test_locate_follows_a_drift_and_drops_a_bad_subintegration():
    turns_per_row = 0.01
    signal = pulsar(dm=100, snr=60, phases=0.3 + turns_per_row * np.arange(16))
    signal[5] += 5 * np.random.default_rng(1).normal(size=signal.shape[1:])
    prior = Prior(100.0, is_zero_dm_rfi=True)
    detection = locate(
        rows_of(signal, 100.0), prior, DmBounds(), clean=True, drift_limits=(NARROW_DRIFT_LIMITS,)
    )
    assert detection.verdict.is_ok and detection.drift.is_applied
    period, err = detection.best_period
    assert period == pytest.approx(PERIOD * (1 + turns_per_row), abs=4 * err)
    assert np.flatnonzero(~detection.factors.any(axis=1)).tolist() == [5]
