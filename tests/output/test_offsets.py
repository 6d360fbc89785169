"""A pulse near DM 0, in data that were dedispersed already, gives an offset and not a DM."""

import json
from pathlib import Path

import pytest
from astropy.io import fits

from psr_minent import load, measure, simulate

from ..conftest import SMALL, real
from ..fits_edits import editing


def write_aligned(offset, coherent_dm=None):
    simulate("a.ar", dm=offset, header_dm=0, snr=100, **SMALL)
    with editing("a.ar") as hdus:
        del hdus["PSRPARAM"]
    if coherent_dm:
        fits.setval("a.ar", "CHAN_DM", value=coherent_dm)


@pytest.mark.parametrize("offset", [0.0, 0.3, -4.0])
def test_an_offset_is_called_one_and_is_written_nowhere(run, offset):
    write_aligned(offset)
    before = Path("a.ar").read_bytes()
    Path("a.par").write_text("PSRJ J0000+0000\nF0 10\n")
    ran = run("a.ar", "-m", "--par", "a.par")
    assert ran.status == 1 and ran.err.count("only an offset") == 2
    assert "offsets and not DMs" in ran.out and "barycentre" not in ran.out
    assert Path("a.ar").read_bytes() == before and "DM" not in Path("a.par").read_text()

    saved = run("a.ar", "--json")
    assert saved.results[0]["is_offset"]
    Path("r.json").write_text(saved.out)
    Path("psrcat.db").write_text("#CATALOGUE 1\nPSRJ J0000+0000\nDM 30\n@-\n")
    compared = json.loads(run("atnf", "r.json", "--psrcat", "psrcat.db", "--json").out)
    assert compared["pulsars"] == [] and compared["skipped"] == ["a.ar"]


def test_a_series_of_offsets_says_so(run):
    write_aligned(0.1)
    assert "only offsets" in run("series", "a.ar").err


@pytest.mark.parametrize(("sweep", "coherent_dm", "dm"), [(4, 300, 304), (31, 30, 31), (31, 0, 31)])
def test_the_headers_coherent_dm_is_added_only_if_it_was_taken_out(run, sweep, coherent_dm, dm):
    write_aligned(sweep, coherent_dm)
    result = measure("a.ar")
    assert not result.is_offset and result.dm == pytest.approx(dm, abs=4 * result.err_total)
    is_written = run("a.ar", "-m").status == 0
    assert is_written == (sweep == dm) == (load("a.ar").header_dm != 0)


def test_the_real_burst_gets_its_whole_dm_and_its_archive_does_not(run):
    burst = real("fold/FRB20190520B_Parkes_UWL_burst.TSb4")
    ran = run(burst, "-i", "phase", "-O", "out", "--json")
    assert ran.results[0]["indicators"]["phase"]["dm"] == pytest.approx(1212.4, abs=1)
    assert ran.status == 1 and not Path("out").exists()
