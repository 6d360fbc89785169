"""The template from the data, the zero point, and the epochs that are declined."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from psr_minent import simulate
from psr_minent.options import Options
from psr_minent.pipeline.folded import detect_in_folded
from psr_minent.portrait.sub_bands import portrait_for_template
from psr_minent.series.build import build_series
from psr_minent.series.records import ReducedArchive, reduce_archive
from psr_minent.series.settings import SeriesOptions
from psr_minent.simulation import Simulation

from ..portrait import scattered
from .epochs import LOW, fields, pulls, reduced, series_of

HARD = {"shape": "double", "width": 0.15, "evolution": 0.6, "scattering": 0.02, "scintillation": 3}


def test_evolution_scattering_and_scintillation_cancel_from_the_changes():
    dms = 30 + np.random.default_rng(0).normal(0, 0.003, 16)
    series = series_of(reduced(n, dm, snr=1000, **HARD) for n, dm in enumerate(dms))
    assert 0.65 < pulls(series, dms).std() < 1.35
    bounds = [Simulation(**fields(n, snr=1000, **HARD)).cramer_rao_bound for n in range(len(dms))]
    assert np.median(np.divide([epoch.err for epoch in series.epochs], bounds)) < 1.2
    assert all(member.tau_ratio is None for epoch in series.epochs for member in epoch.members)


def test_an_epochs_own_noise_neither_biases_it_nor_shrinks_its_error():
    archives = [reduced(n, snr=snr) for n, snr in enumerate([60, 60, 60])]
    perfect = series_of([reduced(9, snr=2e4), reduced(10, snr=2e4)]).template
    for count in (2, 3):
        own = series_of(archives[:count])
        given = series_of(archives[:count], template=perfect)
        for epoch, ideal in zip(own.epochs, given.epochs):
            assert 0.9 < epoch.err / ideal.err < 1.25
        assert abs(pulls(own, [epoch.dm_bary for epoch in given.epochs])).max() < 0.6
    [alone] = series_of(archives[:1]).epochs
    assert alone.err > 0.9 * given.epochs[0].err


def test_the_zero_point_is_the_datas_and_not_the_headers():
    series = series_of(reduced(n, 30.02, header_dm=30 - 0.01 * n) for n in range(4))
    zero = series.zero_point
    assert abs(zero.dm - 30.02) < min(4 * zero.err, 2 * series.epochs[0].err)
    assert abs(pulls(series, 30.02)).max() < 3.5


def test_changing_scattering_does_not_become_a_dm():
    taus = 0.05 * np.exp([0.3, -0.3, 0.1, -0.2, 0.2, -0.1])
    series = series_of(reduced(n, snr=1000, scattering=tau) for n, tau in enumerate(taus))
    ratios = np.array([epoch.members[0].tau_ratio for epoch in series.epochs])
    assert ratios / ratios[0] == pytest.approx(taus / taus[0], rel=0.05)
    assert abs(pulls(series, 30)).max() < 3.5 and "scattering" in series.warnings[0]


def test_a_changing_thick_screen_is_told_from_a_thin_one():
    archives = []
    for n, change in enumerate([0.3, -0.3, 0.1, -0.2, 0.2, -0.1]):
        obs = scattered.observe(snr=2000, tau=0.03 * np.exp(change), screen="thick", seed=n)
        obs = replace(obs, mjd=58000.0 + n, header=replace(obs.header, file=f"{n}.ar"))
        archives.append(reduce_archive(obs, SeriesOptions()))
    series = series_of(archives)
    assert series.template.tails[0].broadening.screen == "thick"
    assert "thick screen" in series.warnings[-1]
    assert abs(pulls(series, scattered.DM)).max() < 3.5


def test_a_changing_width_is_not_taken_for_scattering():
    widths = 0.04 * np.exp([0.1, -0.1, 0.05, -0.05, 0.08, -0.08])
    series = series_of(reduced(n, snr=1000, width=width) for n, width in enumerate(widths))
    assert not series.warnings and abs(pulls(series, 30)).max() < 3.5
    assert series.epochs[0].members[0].tau is None


@pytest.fixture(scope="module")
def good():
    return [reduced(number) for number in range(5)]


@pytest.fixture(scope="module")
def clean(good):
    return series_of(good)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"snr": 0}, ""),
        ({"shape": "double", "width": 0.1, "snr": 5000}, "shape changed"),
        ({"dm": 0.001, "header_dm": 0}, ""),
        ({"dm": 45, "header_dm": 45}, "far from the series"),
        ({"period": 0.01}, "each period"),
    ],
)
def test_a_bad_epoch_is_declined_and_stays_out_of_the_template(good, clean, bad, words):
    series = series_of([*good, reduced(7, **bad)])
    last = series.epochs[-1]
    assert last.status != "ok" and last.dm_bary is None and words in last.reason
    assert abs(pulls(clean, [epoch.dm_bary for epoch in series.epochs[:-1]])).max() < 0.1
    assert series.zero_point.dm == pytest.approx(clean.zero_point.dm, abs=clean.zero_point.err / 5)


def test_a_bright_epoch_is_not_judged_by_faint_ones():
    archives = [reduced(n, snr=snr, **HARD) for n, snr in enumerate([40, 3000, 40, 40])]
    for count in (2, 4):
        assert abs(pulls(series_of(archives[:count]), 30)).max() < 3.5


def test_a_real_jump_is_kept(good):
    series = series_of([*good, reduced(7, 30.5)])
    assert abs(pulls(series, [30] * 5 + [30.5])).max() < 3.5


def test_a_dm_that_changes_far_by_small_steps_is_followed():
    dms = [30, 34, 39, 44, 50, 57]
    series = series_of([reduced(n, dm, header_dm=dm) for n, dm in enumerate(dms)])
    assert abs(pulls(series, dms)).max() < 3.5


def test_a_copy_of_an_archive_counts_once(good, clean):
    record, pulse, _ = good[0]
    series = series_of([*good, ReducedArchive(replace(record, file="copy.ar"), pulse)])
    assert series.epochs[0].err == clean.epochs[0].err
    assert "copy.ar is left out" in series.epochs[0].notes[0]


def test_a_good_repeat_stands_in_for_a_brighter_archive_of_the_wrong_shape(good, clean):
    bad = reduced(20, mjd=good[2].record.mjd, shape="double", width=0.1, snr=5000)
    series = series_of([*good, bad])
    assert abs(pulls(clean, [epoch.dm_bary for epoch in series.epochs])).max() < 0.1
    [note] = series.epochs[2].notes
    assert note.startswith("20.ar is left out: its shape changed")


@pytest.mark.parametrize(
    "wrong",
    [
        [{"dm": 0.001, "header_dm": 0, "period": 0.09}] * 4,
        [{"dm": 60, "period": 0.01}] * 4,
        [{"dm": dm, "header_dm": dm, "period": 0.01} for dm in (5, 60, 90, 140)],
        [{"period": period} for period in (0.006, 0.007, 0.008, 0.009)],
    ],
    ids=["noise diodes", "a DM unlike their headers'", "several DMs", "several periods"],
)
def test_strays_of_a_wrong_period_do_not_outvote_fewer_good_archives(good, wrong):
    strays = [reduced(10 + n, **changed) for n, changed in enumerate(wrong)]
    epochs = series_of([*good[:3], *strays]).epochs
    assert [epoch.dm_bary for epoch in epochs[:3]] == pytest.approx([30] * 3, abs=0.01)
    assert all("and the series' 0.005 s" in epoch.reason for epoch in epochs[3:])


def test_a_receiver_that_is_never_joined_carries_its_own_zero_point(good):
    series = series_of([*good, *(reduced(n, **LOW) for n in (7, 8))])
    assert abs(pulls(series, 30)).max() < 3.5 and "zero point of their own" in series.warnings[0]
    assert series.epochs[0].err > 1.05 * series.epochs[0].members[0].err


def test_several_pulsars_make_several_series(good, clean):
    other = [
        reduced(n, 50, header_dm=50, source=name)
        for n, name in enumerate(["B1937+21", "J1939+2134"])
    ]
    all_series = build_series([other[1], *good[::-1], other[0]], SeriesOptions())
    assert [(series.source, len(series.epochs)) for series in all_series] == [
        ("B1937+21", 2),
        ("J0000+0000", 5),
    ]
    assert all_series[1] == clean


def test_memory_does_not_grow_with_the_epochs():
    def peak(count):
        copies = (replace(pulse, spectra=pulse.spectra.copy()) for _ in range(count))
        dated = (replace(record, mjd=5e4 + n, span=(5e4 + n, 5e4 + n + 0.1)) for n in range(count))
        tracemalloc.start()
        series = series_of(map(ReducedArchive, dated, copies))
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(series.epoch_dms()) == count
        return peak_bytes

    record, pulse, _ = reduced(0, nchan=64, nbin=1024, width=0.1, snr=80)
    assert peak(12) - peak(3) < 2 * pulse.spectra.nbytes


def test_a_bright_pulse_in_eight_bins_of_red_noise():
    pulse = detect_in_folded(simulate(nbin=8, nchan=64, snr=5000, width=0.2), Options()).pulse
    result = portrait_for_template(replace(pulse, noise_spectrum=np.array([4.0, 2.0, 1.0])))
    assert result.spectra.shape == (64, 3) and np.all(result.weights > 0)
