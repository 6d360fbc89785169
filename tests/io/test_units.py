"""Numbers with units are converted, and numbers in the wrong unit are refused."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Column
from astropy.time import Time, TimeDelta

from psr_minent import MinentError, Observation, load, measure, simulate, update_archive, update_par

from .. import search_files
from ..conftest import SMALL, assert_recovers
from ..search_files import FREQS, TSAMP, bursts

BURST = bursts(512, times=[0.1]).T
PER_M2 = (u.pc / u.cm**3).to(u.m**-2) * u.m**-2  # a DM of 1


def test_an_observation_converts_every_quantity():
    obs = Observation(
        BURST * u.Jy,
        Column(FREQS / 1e3, unit="GHz"),
        TimeDelta(1 * u.ms),
        header_dm=200 * PER_M2,
        removed_dm=3 * PER_M2,
        ref_freq=1.4e9 * u.Hz,
        offsets=2 * u.us,
        mjd=Time("2023-02-25T12:00"),
        position=SkyCoord(0 * u.deg, 0 * u.deg, frame="galactic"),
    )
    numbers = obs.tsamp[0], obs.header_dm, obs.removed_dm, obs.ref_freq, obs.offsets[0, 0], obs.mjd
    assert numbers == pytest.approx((1e-3, 200, 3, 1400, 2e-6, 60000.5))
    assert obs.freqs[0] == pytest.approx(FREQS)
    assert obs.position == pytest.approx((266.405, -28.936), abs=1e-3)
    folded = Observation(BURST, FREQS, period=512 * u.ms, position=(5 * u.hourangle, 0.1 * u.rad))
    assert (folded.period[0], *folded.position) == pytest.approx((0.512, 75, 5.72958))


def test_measure_converts_every_quantity():
    plain = {"tsamp": TSAMP, "dm_range": (150, 250), "window": (0.05, 0.2), "removed_dm": 0}
    expected = measure(BURST, "entropy", freqs=FREQS, freq_range=(1250, 1500), dm_step=1, **plain)
    result = measure(
        BURST,
        "entropy",
        freqs=(1.5 * u.GHz, 1200 * u.MHz),
        tsamp=1 * u.ms,
        removed_dm=0 * PER_M2,
        dm_range=[150, 250] * PER_M2,
        dm_step=1 * u.pc / u.cm**3,
        window=[50, 200] * u.ms,
        freq_range=(1.25 * u.GHz, 1.5 * u.GHz),
    )
    assert_recovers(result["entropy"], 200)
    assert result.dm == pytest.approx(expected.dm, abs=1e-3)


def test_simulate_and_the_writers_convert_quantities():
    obs = simulate("a.ar", dm=30 * PER_M2, period=100 * u.ms, freq=1.4 * u.GHz, **SMALL)
    np.testing.assert_allclose(obs.data, simulate(**SMALL).data, atol=1e-5)
    assert update_archive("a.ar", 31 * PER_M2) == pytest.approx(31)
    Path("a.par").write_text("PSR J0000+0000\nDM 1\n")
    update = update_par("a.par", 31 * PER_M2, err=0.5 * PER_M2)
    assert (update.dm, update.err) == pytest.approx((31, 0.5))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"freq_range": (20 * u.cm, 25 * u.cm)}, "freq_range is in cm"),
        ({"window": (1 * u.ms, 2 * u.ms)}, "window is in ms"),
        ({"dm_range": np.arange(20, 40, 0.5)}, "dm_range is not a pair"),
        ({"dm_range": 40}, "dm_range is not a pair"),
        ({"freq_range": (1200, 1300, 1400)}, "freq_range is not a pair"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_refused(options, words):
    with pytest.raises(MinentError, match=words):
        measure(simulate(**SMALL), **options)


def test_a_band_in_ghz_is_refused(run):
    np.save("a.npy", BURST)
    run("a.npy", "--freqs", 1.5, 1.2, "--tsamp", TSAMP).assert_one_line("GHz", "MHz")
    search_files.filterbank("a.fil", BURST.T.astype("f4"), fch1=1.5, foff=-0.01)
    run("a.fil").assert_one_line("GHz", "--freqs")
    assert "GHz" in measure(BURST, "entropy", freqs=(15, 12), tsamp=TSAMP).warnings[-1]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (BURST, {"tsamp": 1}, "milliseconds.*tsamp=0.001"),
        (BURST, {"tsamp": 1000}, "microseconds.*tsamp=0.001"),
        (bursts(256, dm=5, times=[0.1]).T, {"tsamp": 1, "removed_dm": 195}, "milliseconds"),
        (simulate(**SMALL).row(0)[::-1], {"folded": True, "period": 100}, "period=0.1"),
    ],
)
def test_a_time_in_a_smaller_unit_is_refused(data, options, words):
    with pytest.raises(MinentError, match=words):
        measure(data, "entropy", freqs=(1500, 1200), **options)


def test_slow_samples_are_no_slip():
    slow = measure(BURST, "entropy", freqs=FREQS / 10, tsamp=100 * TSAMP)
    assert_recovers(slow["entropy"], 200)
    insisted = measure(BURST, "entropy", freqs=FREQS, tsamp=0.1, dm_range=(1e4, 3e4))
    assert_recovers(insisted["entropy"], 2e4)


def test_a_headers_own_time_in_milliseconds_is_refused(run, archive):
    search_files.filterbank("a.fil", BURST.T.astype("f4"))
    run("a.fil", "--tsamp", 1).assert_one_line("0.001 s", "milliseconds")
    run(archive, "--folded", "--period", 100).assert_one_line("0.1 s", "milliseconds")


def test_a_period_that_contradicts_the_sample_time_is_refused(run):
    with pytest.raises(MinentError, match="contradicts its sample time"):
        Observation(BURST, FREQS, TSAMP, period=0.714)
    np.savez("a.npz", data=BURST, freqs=FREQS, tsamp=TSAMP, period=0.714)
    run("a.npz").assert_one_line("contradicts", "--tsamp 0.001", "--folded")
    assert_recovers(measure("a.npz", "entropy", tsamp=TSAMP)["entropy"], 200)
    assert load("a.npz", folded=True).period == [0.714]
    agreeing = Observation(BURST, FREQS, TSAMP, period=0.512)
    assert replace(agreeing, period=1.024).tsamp == pytest.approx(2e-3)


def test_words_may_be_in_any_case(run, archive):
    options = "--clean NONE --products aabb --backend Builtin --descatter Never --plot-format PNG"
    [result] = run(archive, *options.split(), "--json").results
    assert (result["cleaning"]["method"], result["backend"]) == ("none", "builtin")
