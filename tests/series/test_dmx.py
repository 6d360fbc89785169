"""DMX ranges in an ephemeris."""

import codecs
from itertools import pairwise
from pathlib import Path

import pytest

from psr_minent import MinentError
from psr_minent.io import par_terms
from psr_minent.output.write.ephemeris import read_ephemeris
from psr_minent.series.output.dmx import update_dmx
from psr_minent.series.types import Epoch, Member, Series, ZeroPoint

from ..timing import pint_total_dm

MODEL = "PSRJ J0000+0000\nRAJ 5:00:00\nDECJ 20:00:00\nF0 200\nPEPOCH 58000\nDM 29.9 1 0.5\n"
MJDS, DMS = [58000.2, 58000.3, 58100.0, 58285.0], [30.001, 30.002, 29.998, 30.0005]


def series(source="J0000+0000"):
    files = (Member("a.ar", (1200, 1600), 100, None, None, "ok", None),)
    epochs = [
        Epoch(t, dm, 1e-4, "ok", None, files, span=(t - 0.02, t + 0.02)) for t, dm in zip(MJDS, DMS)
    ]
    epochs.append(Epoch(58400.0, None, None, "no_detection", "too faint; skip it", files))
    return Series(source, "", 0.005, (75, 20), ZeroPoint(30, 0.01, "entropy"), tuple(epochs))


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
        (MODEL + dmx(2, 57990, 58010), 3),
    ],
)
def test_pints_total_is_each_epochs_dm(text, added):
    Path("a.par").write_text(text)
    done = update_dmx("a.par", [series("J1111+1111"), series()])
    assert (done.added, done.updated) == (added, 4 - added)
    assert pint_total_dm("a.par", MJDS) == pytest.approx(DMS, abs=1e-6)
    spans = sorted(par_terms.ranges(read_ephemeris("a.par")[0]).values())
    assert all(one[1] < other[0] for one, other in pairwise(spans))
    assert all(any(a < t - 0.02 and t + 0.02 < b for a, b in spans) for t in MJDS)
    once = Path("a.par").read_bytes()
    assert update_dmx("a.par", [series()]).added == 0 and Path("a.par").read_bytes() == once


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
        (MODEL + dmx(1, 58090, 58130) + dmx(2, 58099, 58101), "overlap"),
        (MODEL.replace("J0000+0000", "J1111+1111"), "one pulsar"),
        (MODEL.replace("29.9", "2990"), "only an offset"),
    ],
)
def test_refusals_leave_the_file_alone(text, cause):
    Path("a.par").write_text(text)
    with pytest.raises(MinentError, match=cause):
        update_dmx("a.par", [series()])
    assert Path("a.par").read_text() == text
