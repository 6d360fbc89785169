"""DMX ranges in an ephemeris."""

import codecs
from itertools import pairwise
from pathlib import Path

import pytest

from psr_minent import MinentError
from psr_minent.io.par import terms
from psr_minent.output.write.ephemeris import read_ephemeris
from psr_minent.series.output.dmx import update_dmx
from psr_minent.series.output.dmx_layout import Ranges
from psr_minent.series.types import DmSeries, Epoch, Member, ZeroPoint

from ..timing import pint_total_dm

MODEL = "PSRJ J0000+0000\nRAJ 5:00:00\nDECJ 20:00:00\nF0 200\nPEPOCH 58000\nDM 29.9 1 0.5\n"
MJDS, DMS = [58000.2, 58000.3, 58100.0, 58285.0], [30.001, 30.002, 29.998, 30.0005]


def series(source="J0000+0000"):
    files = (Member("a.ar", (1200, 1600), 100, None, None, "ok", None),)
    epochs = [
        Epoch(t, dm, 1e-4, "ok", None, files, span=(t - 0.02, t + 0.02)) for t, dm in zip(MJDS, DMS)
    ]
    epochs.append(Epoch(58400.0, None, None, "no_detection", "too faint; skip it", files))
    return DmSeries(
        source, ZeroPoint(30, 0.01, "entropy"), tuple(epochs), period=0.005, position=(75, 20)
    )


def dmx(index, start, stop):
    number = f"{index:04d}"
    return f"DMX_{number} 1.5D-2 1 1D-3 # old\nDMXR1_{number} {start}\nDMXR2_{number} {stop}\n"


@pytest.mark.parametrize(
    ("text", "added"),
    [
        (MODEL, 4),
        (MODEL.replace("DM 29.9 1 0.5\n", "UNITS TDB"), 4),
        (MODEL + "DM1 0.01\nDM002 1e-3\nNE_SW 6\nDMEPOCH 57000", 4),
        (MODEL + "DMX 6.5\n" + dmx(1, 58099, 58101) + dmx(3, 58285.1, 58290) + "F1 0\n", 3),
    ],
)
def test_pints_total_is_each_epochs_dm(text, added):
    Path("a.par").write_text(text)
    done = update_dmx("a.par", [series("J1111+1111"), series()])
    assert (done.added, done.updated) == (added, 4 - added)
    assert pint_total_dm("a.par", MJDS) == pytest.approx(DMS, abs=1e-6)
    spans = sorted(terms.mjd_ranges(read_ephemeris("a.par")[0]).values())
    assert all(one[1] < other[0] for one, other in pairwise(spans))
    assert all(any(a < t - 0.02 and t + 0.02 < b for a, b in spans) for t in MJDS)
    once = Path("a.par").read_bytes()
    assert update_dmx("a.par", [series()]).added == 0 and Path("a.par").read_bytes() == once


def updated(text, **wanted):
    """The model after the update, and the notes on it. A second update changes nothing."""
    Path("a.par").write_text(text)
    notes = " ".join(update_dmx("a.par", [series()], wanted=Ranges(**wanted)).notes)
    once = Path("a.par").read_bytes()
    update_dmx("a.par", [series()], wanted=Ranges(**wanted))
    assert Path("a.par").read_bytes() == once
    return read_ephemeris("a.par")[0], notes


def flag(model, index):
    return model.words[model.places[f"DMX_{index:04d}"]][2]


DESCRIBED = MODEL + "DMX 6.5\n" + dmx(1, 57999, 58001)
DESCRIBED += "DMXEP_0001 58000.28\nDMXF1_0001 700\nDMXF2_0001 1500\n"


def test_an_existing_range_stays_and_gets_the_mean_of_its_epochs():
    model, notes = updated(DESCRIBED)
    assert terms.mjd_ranges(model)[1] == (57999, 58001) and flag(model, 1) == "1"
    assert pint_total_dm("a.par", MJDS) == pytest.approx([30.0015, 30.0015, *DMS[2:]], abs=1e-6)
    described = [model.number(f"DMX{key}_0001") for key in ("EP", "F1", "F2")]
    assert described == [58000.28, 700, 1600]
    assert "2 epochs in DMX_0001 disagree" in notes and "DMX line" not in notes


def test_the_parts_of_a_split_range_keep_its_flag_and_are_described_truly():
    model, _ = updated(DESCRIBED, split=True)
    assert pint_total_dm("a.par", MJDS) == pytest.approx(DMS, abs=1e-6)
    spans = terms.mjd_ranges(model)
    assert (spans[1][0], spans[2][1]) == (57999, 58001)
    assert [flag(model, index) for index in spans] == ["1", "1", "0", "0"]
    assert [model.number(f"DMXEP_{index:04d}") for index in spans] == MJDS
    assert {model.number(f"DMXF1_{index:04d}") for index in spans} == {1200}


def test_close_epochs_share_a_new_range_but_not_across_an_old_one():
    model, notes = updated(MODEL, window=150, fitted=True)
    assert list(terms.mjd_ranges(model).values()) == [(57999.7, 58100.5), (58284.5, 58285.5)]
    assert flag(model, 1) == "1" and "tempo makes and fits a new range" in notes
    model, _ = updated(MODEL + dmx(1, 58050, 58051), window=150)
    assert len(terms.mjd_ranges(model)) == 4


def test_frozen_ranges_are_pointed_out_for_wideband_toas():
    _, notes = updated(DESCRIBED.replace("1.5D-2 1", "1.5D-2 0"), fitted=True)
    assert "1 of its ranges are frozen" in notes


def test_ranges_that_overlap_add():
    _, notes = updated(MODEL + dmx(1, 58099, 58101) + dmx(2, 58090, 58300))
    assert pint_total_dm("a.par", MJDS) == pytest.approx(DMS, abs=1e-6) and "overlap" in notes


@pytest.mark.parametrize(
    ("count", "warned"),
    [(496, []), (497, ["tempo refuses"]), (996, ["tempo refuses", "PINT 1.1.8"])],
)
def test_the_limits_of_the_timing_programs(count, warned):
    old = "".join(dmx(n + 1, 50000 + n, 50000.5 + n) for n in range(count))
    _, notes = updated(MODEL + "DMX 1\n" + old)
    assert [name for name in ("tempo refuses", "PINT 1.1.8") if name in notes] == warned


def test_every_other_byte_is_kept():
    before = (MODEL + "C é\nDMX 6\n" + dmx(1, 58099, 58101) + dmx(2, 5e4, 50001)).replace(
        "\n", "\r\n"
    )
    after = "JUMP -f é 0.1  \r\nF1 -1D-15"
    Path("a.par").write_bytes(codecs.BOM_UTF8 + (before + after).encode())
    update_dmx("a.par", [series()])
    written = Path("a.par").read_bytes()
    edited = before.replace("1.5D-2 1 1D-3", "9.80000D-02 1 1.000D-04", 1)
    assert written.startswith(codecs.BOM_UTF8 + edited.encode()) and written.endswith(
        after.encode()
    )
    assert written.count(b"\n") == written.count(b"\r\n") == (before + after).count("\n") + 9


def test_tempos_slope_is_allowed_for():
    Path("a.par").write_text(MODEL + dmx(1, 58090, 58130) + "DMX1_0001 0.36525\n")
    update_dmx("a.par", [series()])
    assert read_ephemeris("a.par")[0].number("DMX_0001") == pytest.approx(0.098 + 0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MODEL + "DMMODEL DM 1\n", "ignores DMX"),
        (MODEL.replace("J0000+0000", "J1111+1111"), "one pulsar"),
        (MODEL.replace("29.9", "2990"), "only an offset"),
    ],
)
def test_refusals_leave_the_file_alone(text, cause):
    Path("a.par").write_text(text)
    with pytest.raises(MinentError, match=cause):
        update_dmx("a.par", [series()])
    assert Path("a.par").read_text() == text
