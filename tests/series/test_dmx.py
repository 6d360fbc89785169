"""Writing a series into an ephemeris as DMX ranges. PINT judges the total DM."""

import codecs
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from psr_minent import MinentError
from psr_minent.io.par import terms
from psr_minent.io.par.parfile import read_ephemeris
from psr_minent.output.write.targets import WriteOptions
from psr_minent.series.output.dmx import update_dmx
from psr_minent.series.output.dmx_layout import DmxOptions
from psr_minent.series.types import DmSeries, Epoch, Member, ZeroPoint

from ..timing import pint_total_dm

PAR = Path("a.par")
MODEL = "PSRJ J0000+0000\nRAJ 5:00:00\nDECJ 20:00:00\nF0 200\nPEPOCH 58000\nDM 29.9 1 0.5\n"
# The first two epochs are on one day, and their DMs differ by ten times the error of each.
MJDS = [58000.2, 58000.3, 58100.0, 58285.0]
DMS = [30.001, 30.002, 29.998, 30.0005]
HALF_OBSERVATION_DAYS = 0.02


def make_series(source="J0000+0000"):
    """Return a series with an "ok" epoch at each of MJDS, and a declined one after them."""
    member = Member(
        file="a.ar", band=(1200, 1600), snr=100, dm_bary=None, err=None, status="ok", reason=None
    )
    epochs = [
        Epoch(
            mjd=mjd,
            dm_bary=dm,
            err=1e-4,
            status="ok",
            reason=None,
            members=(member,),
            span=(mjd - HALF_OBSERVATION_DAYS, mjd + HALF_OBSERVATION_DAYS),
        )
        for mjd, dm in zip(MJDS, DMS)
    ]
    declined = Epoch(
        mjd=58400.0,
        dm_bary=None,
        err=None,
        status="no_detection",
        reason="too faint; skip it",
        members=(member,),
    )
    return DmSeries(
        source=source,
        zero_point=ZeroPoint(dm=30, err=0.01, origin="entropy"),
        epochs=(*epochs, declined),
        period=0.005,
        position=(75, 20),
    )


def range_lines(index, start, stop):
    """Return the lines of a fitted range, with Fortran's exponents and a comment."""
    number = f"{index:04d}"
    return f"DMX_{number} 1.5D-2 1 1D-3 # old\nDMXR1_{number} {start}\nDMXR2_{number} {stop}\n"


def empty_range(index, start, stop):
    """Return the lines of a range that has not been measured."""
    return range_lines(index, start, stop).replace("1.5D-2 1 1D-3 # old", "0 1")


def update_twice(text, options=None):
    """Return the updated model and the notes on it, and check that a second update leaves it."""
    PAR.write_text(text)
    update = update_dmx(PAR, [make_series()], options=options)
    after_first = PAR.read_bytes()
    update_dmx(PAR, [make_series()], options=options)
    assert PAR.read_bytes() == after_first
    return read_ephemeris(PAR), " ".join(update.notes)


def fit_flag(model, index):
    _key, _value, flag, *_ = model.words[model.line_indices[f"DMX_{index:04d}"]]
    return flag


# This model's one range holds the first two epochs, and has all the optional keys.
MODEL_WITH_RANGE = (
    MODEL
    + "DMX 6.5\n"
    + range_lines(1, 57999, 58001)
    + "DMXEP_0001 58000.28\nDMXF1_0001 700\nDMXF2_0001 1500\n"
)


@pytest.mark.parametrize(
    ("text", "added"),
    [
        pytest.param(MODEL, 4, id="plain"),
        pytest.param(MODEL.replace("DM 29.9 1 0.5\n", "UNITS TDB"), 4, id="no DM line"),
        pytest.param(MODEL + "DM1 0.01\nDM002 1e-3\nNE_SW 6\nDMEPOCH 57000", 4, id="other terms"),
        pytest.param(
            f"{MODEL}DMX 6.5\n{empty_range(1, 58099, 58101)}{empty_range(3, 58285.1, 58290)}F1 0\n",
            3,
            id="old ranges",
        ),
    ],
)
def test_pints_total_is_each_epochs_dm(text, added):
    PAR.write_text(text)
    update = update_dmx(PAR, [make_series("J1111+1111"), make_series()])
    assert update.added == added
    assert update.updated == len(MJDS) - added
    assert pint_total_dm(PAR, MJDS) == pytest.approx(DMS, abs=1e-6)

    # The ranges do not touch, and each observation lies wholly within one.
    spans = sorted(terms.mjd_ranges(read_ephemeris(PAR)).values())
    for (_, stop), (next_start, _) in pairwise(spans):
        assert stop < next_start
    for mjd in MJDS:
        first = mjd - HALF_OBSERVATION_DAYS
        last = mjd + HALF_OBSERVATION_DAYS
        assert any(start < first and last < stop for start, stop in spans)

    after_first = PAR.read_bytes()
    assert update_dmx(PAR, [make_series()]).added == 0
    assert PAR.read_bytes() == after_first


def test_an_existing_range_stays_and_gets_the_mean_of_its_epochs():
    model, notes = update_twice(MODEL_WITH_RANGE)
    assert terms.mjd_ranges(model)[1] == (57999, 58001)
    assert fit_flag(model, 1) == "1"
    assert pint_total_dm(PAR, MJDS) == pytest.approx([30.0015, 30.0015, *DMS[2:]], abs=1e-6)
    # Only the highest frequency fails to cover the epochs, so only it changes.
    assert model.number("DMXEP_0001") == 58000.28
    assert model.number("DMXF1_0001") == 700
    assert model.number("DMXF2_0001") == 1600
    assert "2 epochs in DMX_0001 disagree" in notes
    assert "DMX line" not in notes


def test_the_parts_of_a_split_range_keep_its_flag_and_are_described_truly():
    model, _ = update_twice(MODEL_WITH_RANGE, DmxOptions(split=True))
    assert pint_total_dm(PAR, MJDS) == pytest.approx(DMS, abs=1e-6)
    assert model.number("DMXR1_0001") == 57999
    assert model.number("DMXR2_0002") == 58001
    indices = list(terms.mjd_ranges(model))
    assert [fit_flag(model, index) for index in indices] == ["1", "1", "0", "0"]
    assert [model.number(f"DMXEP_{index:04d}") for index in indices] == MJDS
    assert {model.number(f"DMXF1_{index:04d}") for index in indices} == {1200}


def test_close_epochs_share_a_new_range():
    model, notes = update_twice(MODEL, DmxOptions(window=150, fit_new=True))
    assert list(terms.mjd_ranges(model).values()) == [(57999.7, 58100.5), (58284.5, 58285.5)]
    assert fit_flag(model, 1) == "1"
    assert "tempo makes and fits a new range" in notes


def test_close_epochs_share_no_range_across_an_old_one():
    model, _ = update_twice(MODEL + range_lines(1, 58050, 58051), DmxOptions(window=150))
    assert len(terms.mjd_ranges(model)) == 4


def test_frozen_ranges_are_pointed_out_for_wideband_toas():
    frozen = MODEL_WITH_RANGE.replace("1.5D-2 1", "1.5D-2 0")
    _, notes = update_twice(frozen, DmxOptions(fit_new=True))
    assert "1 of its ranges are frozen" in notes


def test_ranges_that_overlap_add():
    _, notes = update_twice(MODEL + range_lines(1, 58099, 58101) + range_lines(2, 58090, 58300))
    assert pint_total_dm(PAR, MJDS) == pytest.approx(DMS, abs=1e-6)
    assert "overlap" in notes


def test_a_split_range_may_overlap_a_shorter_one():
    """The second part of range 1 is shorter than range 2, and covers an epoch of it."""
    PAR.write_text(MODEL + range_lines(1, 57900, 58110) + range_lines(2, 58090, 58250))
    update_dmx(PAR, [make_series()], options=DmxOptions(split=True))
    assert pint_total_dm(PAR, MJDS) == pytest.approx(DMS, abs=1e-6)


@pytest.mark.parametrize(
    ("old_count", "expected"),
    [(496, []), (497, ["tempo refuses"]), (996, ["tempo refuses", "PINT 1.1.8"])],
)
def test_the_limits_of_the_timing_programs(old_count, expected):
    old_ranges = "".join(range_lines(n + 1, 50000 + n, 50000.5 + n) for n in range(old_count))
    _, notes = update_twice(MODEL + "DMX 1\n" + old_ranges)
    assert [phrase for phrase in ("tempo refuses", "PINT 1.1.8") if phrase in notes] == expected


def test_every_other_byte_is_kept():
    head = MODEL + "C é\nDMX 6\n" + range_lines(1, 58099, 58101) + empty_range(2, 5e4, 50001)
    head = head.replace("\n", "\r\n")
    tail = "JUMP -f é 0.1  \r\nF1 -1D-15"
    PAR.write_bytes(codecs.BOM_UTF8 + (head + tail).encode())
    update_dmx(PAR, [make_series()])

    written = PAR.read_bytes()
    edited_head = head.replace("1.5D-2 1 1D-3", "9.80000D-02 1 1.000D-04", 1)
    assert written.startswith(codecs.BOM_UTF8 + edited_head.encode())
    assert written.endswith(tail.encode())
    line_count = (head + tail).count("\n") + 9  # three new ranges, of three lines each
    assert written.count(b"\n") == written.count(b"\r\n") == line_count


def test_tempos_slope_is_allowed_for():
    # The slope is 0.001 a day, and the epoch is 10 days before the middle of the range.
    PAR.write_text(MODEL + range_lines(1, 58090, 58130) + "DMX1_0001 0.36525\n")
    update_dmx(PAR, [make_series()])
    assert read_ephemeris(PAR).number("DMX_0001") == pytest.approx(0.098 + 0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MODEL + "DMMODEL DM 1\n", "ignores DMX"),
        (MODEL.replace("J0000+0000", "J1111+1111"), "one pulsar"),
        (MODEL.replace("29.9", "2990"), "only an offset"),
        (MODEL + range_lines(1, 58090, 58099.999999), "no room"),
    ],
)
def test_refusals_leave_the_file_alone(text, cause):
    PAR.write_text(text)
    with pytest.raises(MinentError, match=cause):
        update_dmx(PAR, [make_series()])
    assert PAR.read_text() == text


def measured_ranges(mjds, dms, err=1e-4):
    """Return a model of DM 30 with a fitted range of this total DM at each MJD."""
    text = MODEL.replace("29.9", "30") + "NE_SW 0\nDMX 1\n"
    for index, (mjd, dm) in enumerate(zip(mjds, dms), 1):
        lines = range_lines(index, mjd - 0.5, mjd + 0.5)
        text += lines.replace("1.5D-2 1 1D-3", f"{dm - 30:.7f} 1 {err}")
    return text


def series_at(mjds, dms, err=1.5e-4, zero_err=0.01):
    series = make_series()
    epochs = [
        replace(series.epochs[0], mjd=mjd, dm_bary=dm, err=err, span=None)
        for mjd, dm in zip(mjds, dms)
    ]
    zero_point = ZeroPoint(dm=float(np.mean(dms)), err=zero_err, origin="entropy")
    return replace(series, epochs=tuple(epochs), zero_point=zero_point)


def written(mjds):
    """Return the total DM and the range's error at each MJD."""
    model = read_ephemeris(PAR)
    keys = [f"DMX_{terms.ranges_at(model, mjd)[0]:04d}" for mjd in mjds]
    return np.array([(model.number("DM") + model.number(key), model.error(key)) for key in keys]).T


@pytest.mark.parametrize("shared", [4, 1, 0])
@pytest.mark.parametrize("old_err", [1e-4, 1e-3])
def test_the_zero_point_makes_no_step_and_the_errors_hold(shared, old_err):
    mjds = 58000.0 + 20 * np.arange(20)
    ours = slice(12 - shared, None)
    pulls = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        truth = 30 + np.cumsum(rng.normal(0, 2e-4, 20))
        PAR.write_text(measured_ranges(mjds[:12], rng.normal(truth[:12], old_err), old_err))
        series = series_at(mjds[ours], rng.normal(truth[ours], 1.5e-4) + rng.normal(0, 0.01))
        notes = " ".join(update_dmx(PAR, [series]).notes)
        assert ("tied to the nearest" in notes) == (shared == 0)
        dms, errors = written(mjds[12:])
        assert abs(dms - truth[12:]).max() < 0.004
        pulls.append((dms - truth[12:]) / errors)

        after_first = PAR.read_bytes()
        assert not update_dmx(PAR, [series]).changes and PAR.read_bytes() == after_first
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.3


def test_a_change_that_the_zero_point_cannot_explain_is_in_the_errors():
    PAR.write_text(measured_ranges([58000, 58020], [30, 30]))
    update_dmx(PAR, [series_at([58500, 58520], [30.05, 30.05], zero_err=0.001)])
    dms, errors = written([58500, 58520])
    assert dms == pytest.approx(30, abs=1e-6) and errors == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize("precise", [[], [57980.0]])
def test_a_poor_range_does_not_set_the_zero_point(precise):
    text = measured_ranges([58000, *precise], [29.95, 30.0], 1e-5)
    PAR.write_text(text.replace("1e-05", "0.02", 1))
    series = series_at([58000, 58020], [30.0, 30.0], zero_err=2e-4)
    update_dmx(PAR, [series])
    assert written([58000, 58020])[0] == pytest.approx(30, abs=1e-6)
    assert not update_dmx(PAR, [series]).changes


def test_epochs_that_are_added_one_by_one_keep_a_trend():
    mjds, dms = 58000.0 + 10 * np.arange(8), 30 + 0.02 * np.arange(8)
    PAR.write_text(measured_ranges(mjds[:4], dms[:4]))
    for mjd, dm in zip(mjds[4:], dms[4:]):
        update_dmx(PAR, [series_at([mjd], [dm], zero_err=0.003)])
    assert written(mjds)[0] == pytest.approx(dms, abs=1e-6)


def test_a_range_stays_only_if_it_is_as_precise_and_agrees():
    mjds = 58000.0 + 20 * np.arange(30)
    dms = np.full(30, 30.0057)
    dms[:2] += [1e-4, 3e-3]
    text = measured_ranges(mjds, np.full(30, 30.0))
    PAR.write_text(text)
    assert update_dmx(PAR, [series_at(mjds, dms)]).updated == 1
    assert written(mjds[:3])[0] == pytest.approx([30, 30.003, 30], abs=1.2e-4)
    for options, count in ((WriteOptions(force=True), 30), (WriteOptions(min_sigma=50), 0)):
        PAR.write_text(text)
        assert update_dmx(PAR, [series_at(mjds, dms)], write_options=options).updated == count


def test_fd_terms_move_every_epoch_alike():
    update_twice(MODEL + "FD1 1e-4\n")
    # Across 1200 to 1600 MHz, 100 µs × ln(ν) is the delay of a DM of −0.0229.
    assert pint_total_dm(PAR, MJDS) - np.array(DMS) == pytest.approx([0.0229] * 4, abs=1e-4)


def test_a_term_that_cannot_be_evaluated_refuses_the_ranges():
    PAR.write_text(MODEL + "FDJUMPDM -fe L 0.01\n")
    with pytest.raises(MinentError, match="FDJUMPDM cannot be evaluated"):
        update_dmx(PAR, [make_series()])
