"""Simultaneous bands, tied by their predictors."""

import numpy as np
import pytest
from astropy.io import fits

from psr_minent import MinentError, load, measure, simulate
from psr_minent.detect.locate import locate
from psr_minent.io.psrfits.clock import read_timing
from psr_minent.pipeline import folded

from ..conftest import real
from .epochs import HIGH, LOW, fields, pulls, read, series_of, write_pair

DMS = 30 + 1e-4 * np.array([0, 3, -2, 5])


def write_pairs(lates):
    """Write two bands for each epoch, of which the higher is late by that many seconds."""
    return [file for n, late in enumerate(lates) for file in write_pair(n, DMS[n], late)]


def test_joining_halves_the_error_and_an_offset_is_not_a_dm():
    series = series_of(read(write_pairs([0.02725] * 3)))  # five and nearly a half turns
    assert [epoch.joined for epoch in series.epochs] == ["phase"] * 3
    assert all(epoch.err < min(band.err for band in epoch.members) / 2 for epoch in series.epochs)
    assert abs(pulls(series, DMS[:3])).max() < 3.5
    assert abs(series.zero_point.dm - DMS[:3].mean()) < 4 * series.zero_point.err


def test_a_new_back_end_gets_an_offset_of_its_own():
    files = write_pairs([0, 0, 3e-4, 3e-4])
    for file in files[5::2]:
        fits.setval(file, "BACKEND", value="newer")
    series = series_of(read(files))
    assert {epoch.joined for epoch in series.epochs} == {"phase"}
    assert abs(pulls(series, DMS[:4])).max() < 3.5


def test_an_epoch_whose_clock_slipped_is_not_tied():
    series = series_of(read(write_pairs([0, 0, 2e-4, 0])))
    assert [epoch.joined == "phase" for epoch in series.epochs] == [True, True, False, True]
    assert "contradict" in series.epochs[2].notes[0] and abs(pulls(series, DMS[:4])).max() < 3.5


def test_bands_without_predictors_give_their_separate_dms():
    for n, dm in enumerate(DMS[:3]):
        for name, band in (("a", LOW), ("b", HIGH)):
            simulate(f"{n}{name}.ar", **fields(n, dm, **band))
    series = series_of(read(f"{n}{name}.ar" for n in range(3) for name in "ab"))
    assert [epoch.joined for epoch in series.epochs] == ["separate"] * 3
    assert "no usable phase predictor" in series.epochs[0].notes[0]
    assert abs(pulls(series, DMS[:3])).max() < 3.5


def joined(files):
    return measure(files, "entropy,svd", join=True)


def test_the_command_line_joins_bands_and_writes_each(run):
    files = write_pair(0)
    ran = run(*files, "--join", "-m", "--json", "--plot", "figures")
    [result] = ran.results
    assert ran.status == 0 and result["indicators"]["entropy"]["joined"] == "phase"
    assert {load(file).header_dm for file in files} == {result["indicators"]["entropy"]["dm"]}


@pytest.mark.parametrize(("late", "how"), [(0, "phase"), (2e-4, "separate")])
def test_one_epoch_is_tied_only_if_its_bands_bear_that_out(late, how):
    result = joined(write_pair(0, late=late))
    for estimate in result.indicators.values():
        assert estimate.details["joined"] == how
        assert abs(estimate.dm / result.doppler - 30) < 4 * estimate.err
    alone = measure("0a.ar", "entropy")["entropy"]
    assert (result.err < alone.err / 2) == (how == "phase")
    assert result["entropy"].err_total > 0.9 * alone.err
    assert any("separate DMs" in warning for warning in result.warnings) == (how == "separate")


def test_each_joined_band_is_searched_once(monkeypatch):
    searched = []

    def counting_locate(rows, *args, **kwargs):
        searched.append(rows.obs.header.file)
        return locate(rows, *args, **kwargs)

    monkeypatch.setattr(folded, "locate", counting_locate)
    joined(write_pair(0))
    assert searched == ["0a.ar", "0b.ar"]


def test_files_that_do_not_belong_together_are_refused():
    low, _ = write_pair(0)
    for other, cause in (
        (write_pair(1)[1], "not simultaneous"),
        (low, "repeats"),
        (write_pair(2, source="J1111+1111")[1], "one pulsar"),
    ):
        with pytest.raises(MinentError, match=cause):
            joined([low, other])


def test_a_tempo2_predictor_and_a_nominal_epoch_give_the_same_clock():
    low, _ = write_pair(0)
    clock = read_timing(low).clock
    # 200 turns a second, and a constant that a float could not hold
    lines = ["ChebyModelSet 1 segments", "ChebyModel BEGIN", "TIME_RANGE 57999.875 58000.125"]
    lines += ["FREQ_RANGE 300 500", "DISPERSION_CONSTANT -16000", "NCOEFF_TIME 2", "NCOEFF_FREQ 2"]
    lines += ["COEFFS 400000000000000000.4 7", "COEFFS 4320000 0", "ChebyModel END"]
    table = fits.BinTableHDU.from_columns(
        [fits.Column("PREDICT", "128A", array=lines)], name="T2PREDICT"
    )
    with fits.open(low, mode="update") as hdus:
        hdus[-1] = table
        hdus[0].header["BE_DELAY"] = 1e-4
    other = read_timing(low).clock
    assert other.phase(1.2345) == pytest.approx(clock.phase(1.2345), abs=1e-8)
    assert other.bin0_time - clock.bin0_time == pytest.approx(1e-4)
    fits.setval(low, "EPOCHS", value="MIDTIME", extname="SUBINT")
    assert other.phase(read_timing(low).clock.bin0_time) == pytest.approx(1e-4 * 200, abs=1e-6)


def test_two_gmrt_bands_at_two_epochs():
    names = [f"fold/J1909-3744_GMRT_{x}.fits" for x in ("b3_59590", "b5_59590", "b5_59630")]
    first, second = series_of(
        read(map(real, [*names, "series/J1909-3744_GMRT_b3_59630.fits"]))
    ).epochs
    assert second.dm_bary - first.dm_bary == pytest.approx(-1.3e-4, abs=5e-5)
    assert second.joined == "phase"
