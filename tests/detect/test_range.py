"""The whole range is searched, and aliases are not believed."""

import numpy as np
import pytest

from psr_minent import measure

from ..conftest import real
from .made import FREQS, assert_right, folded, noisy, pulsar, with_snr

LOW = np.linspace(150, 200, 96)


@pytest.mark.parametrize("header_dm", [7.7, None, 30.0])
def test_a_wide_range_is_searched_to_its_ends(header_dm):
    data = noisy(pulsar(7.7, 40, 0.01, 0.04, freqs=LOW, nbin=32))
    assert_right(folded(data, header_dm, 0.01, LOW, dm_range=(0, 300)), 7.7)


def test_a_part_left_unsearched_is_named():
    result = folded(noisy(np.zeros((8, 16))), None, 0.001, LOW[::12], dm_range=(0, 40000))
    assert result.status == "no_detection"
    assert "sought only within DM 0 to" in result.warnings[0]


def test_a_pulse_outside_the_range_is_named():
    result = folded(noisy(pulsar(80, 200)), 80, dm_range=(100, 200))
    assert result.status == "edge" and "near DM 80" in result.reason.replace("79.9", "80")


@pytest.mark.parametrize(("header_dm", "believed"), [(None, False), (53.0, False), (50.1, True)])
def test_aliases_are_declined_unless_the_header_decides(header_dm, believed):
    freqs = np.array([1100.0, 1400.0])  # which align again every 7.6 in DM
    data = noisy(pulsar(50, 100, 0.01, 0.03, freqs=freqs))
    result = folded(data, header_dm, 0.01, freqs, dm_range=(30, 70))
    if believed:
        assert_right(result, 50)
        assert "fits as well" in result.warnings[0]
    else:
        assert result.status == "unconstrained" and "alias" in result.reason


@pytest.mark.parametrize(("header_dm", "status"), [(150, "ok"), (150.3, "unconstrained")])
def test_a_header_has_to_be_exact_to_rule_out_an_alias_near_it(header_dm, status):
    freqs = np.array([1100.0, 1400.0])  # The next alias is 5% away.
    data = noisy(pulsar(150, 100, 0.01, 0.02, freqs=freqs))
    result = folded(data, header_dm, 0.01, freqs, dm_range=(130, 170))
    assert result.status == status
    assert result.dm == pytest.approx(150, abs=0.05)


def test_the_better_alias_wins_over_the_header():
    freqs = np.r_[np.linspace(700, 720, 6), np.linspace(2000, 2020, 6)]
    data = noisy(pulsar(20, 300, 0.004, 0.03, freqs=freqs))
    assert_right(folded(data, 20.56, 0.004, freqs), 20)


def test_two_signals_that_are_about_as_good_give_no_dm():
    data = noisy(pulsar(100, 60) + pulsar(400, 60, phases=[0.1]))
    assert folded(data).status == "unconstrained"


def test_the_users_mask():
    data = noisy(pulsar(80, 40))
    data[0, :12] += pulsar(110, 900, width=0.012)[0, :12]
    for mask in ({"zap": "0-5,6-11"}, {"zap": range(12)}, {"freq_range": (FREQS[12], 2000)}):
        assert_right(folded(data, clean="none", **mask), 80)
    assert folded(data, clean="none").dm == pytest.approx(110, abs=5)


@pytest.mark.parametrize(
    ("options", "word", "status"),
    [("--zap 5-2", "5-2", 2), ("--zap 99", "0 to 15", 1), ("--freq-range 10 20", "band", 1)],
)
def test_a_bad_mask_is_explained(run, archive, options, word, status):
    run(archive, *options.split()).assert_one_line(word, status=status)


def test_the_reason_is_in_the_table_the_json_and_the_refusal(run, archive):
    [result] = run(archive, "--dm-range", 40, 50, "--json").results
    reason = result["indicators"]["entropy"]["reason"]
    ran = run(archive, "--dm-range", 40, 50, "-m")
    assert "--dm-range" in reason and reason in ran.out and reason.split(";")[0] in ran.err


def test_a_real_millisecond_pulsar_in_a_wide_range():
    result = measure(real("fold/J1909-3744_GMRT_b3_59590.fits"), "entropy", dm_range=(0, 5000))
    assert result.status == "ok" and result.dm == pytest.approx(10.39107, abs=1e-4)


@pytest.mark.parametrize(("dm", "header_dm"), [(-30, -30), (30, -30), (300, -1), (30, -2100)])
def test_a_negative_header_dm_may_be_right_or_wrong(dm, header_dm):
    assert_right(folded(noisy(pulsar(dm, 100, width=0.02)), header_dm), dm)


def test_a_negative_header_dm_does_not_excuse_a_signal_at_dm_0():
    assert {folded(noisy(pulsar(0, 100), seed), -30).status for seed in range(4)} == {
        "interference"
    }


@pytest.mark.parametrize("seed", range(8))
def test_the_remnants_of_a_bright_portrait_are_no_pulse(seed):
    rng = np.random.default_rng(seed)
    freqs = np.linspace(900, 1650, 16) + rng.normal(0, 3, 16)
    turns = np.arange(512) / 512
    portrait = sum(
        (freqs[:, None] / 1200) ** index * np.exp(-0.5 * ((turns - phase) / width) ** 2)
        for index, phase, width in [(-1, 0.5, 0.008), (-2.5, 0.45, 0.03), (-1.8, 0.56, 0.02)]
    )
    data = noisy(with_snr(portrait * rng.lognormal(0, 0.5, (16, 1)), 5000), seed)
    result = folded(data, period=0.006, freqs=freqs)
    assert result.status == "ok" and abs(result.dm) < 0.1


def test_a_real_portrait_in_few_channels():
    result = measure(real("other/J0437-4715_MeerKAT_portrait.std"), "entropy")
    assert result.status == "ok" and abs(result.dm) < 0.01
