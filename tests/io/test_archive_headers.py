"""Gates, positions and other facts of folded files, through each back end."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits

from psr_minent import MinentError, load, measure, simulate, update_archive

from .. import fits_edits
from ..conftest import SMALL, assert_recovers, needs_psrchive, psrchive_archive
from ..fits_edits import editing, set_columns

pytestmark = pytest.mark.parametrize(
    "backend", ["builtin", pytest.param("psrchive", marks=needs_psrchive)]
)


def gate(path, where):
    """Make the profiles a quarter of a turn that is four times as long."""
    with editing(path) as hdus:
        hdus["SUBINT"].data["PERIOD"] *= 4
        if "SUBINT" in where:
            hdus["SUBINT"].header["NBIN_PRD"] = 256
        if "HISTORY" in where:
            hdus["HISTORY"].data["NBIN_PRD"] = 256


@pytest.mark.parametrize("where", ["SUBINT", "HISTORY"])
def test_a_gate_keeps_its_bins_length(archive, backend, where):
    gate(archive, where)
    result = measure(archive, "entropy", backend=backend)
    assert_recovers(result["entropy"], 30)
    assert result.period == pytest.approx(0.4) and "gated" in result.warnings[0]
    assert_recovers(measure(archive, "entropy", backend=backend, window=(0.2, 0.8))["entropy"], 30)


def test_a_stale_nbin_prd_is_no_gate(archive, backend):
    with editing(archive) as hdus:
        hdus["SUBINT"].header["NBIN_PRD"] = hdus["HISTORY"].data["NBIN_PRD"] = 256
    assert_recovers(measure(archive, "entropy", backend=backend)["entropy"], 30)


def test_a_gate_that_the_back_end_dedispersed(archive, backend):
    fits_edits.store_dedispersed(archive)
    gate(archive, "SUBINT HISTORY")
    assert_recovers(measure(archive, "entropy", backend=backend)["entropy"], 30)
    with pytest.raises(MinentError, match="gated and stored dedispersed"):
        update_archive(archive, 30.0, backend=backend)


@needs_psrchive
def test_a_gate_that_psrchive_dedispersed(archive, backend):
    gate(archive, "SUBINT HISTORY")
    theirs = psrchive_archive(archive)
    theirs.dedisperse()
    theirs.unload("b.ar")
    assert_recovers(measure("b.ar", "entropy", backend=backend)["entropy"], 30)
    assert_recovers(measure(theirs, "entropy")["entropy"], 30)
    with pytest.raises(MinentError, match="is gated"):
        load(archive, commands=["fscrunch 4"])


GALACTIC = SkyCoord(75, 20, unit="deg").galactic


@pytest.mark.parametrize(
    ("frame", "first", "second"),
    [("J2000", "05:00:00", "+20:00:00"), ("GAL", GALACTIC.l.deg, GALACTIC.b.deg)],
)
def test_the_position_falls_back_to_the_start_of_the_scan(archive, backend, frame, first, second):
    with editing(archive) as hdus:
        del hdus[0].header["RA"], hdus[0].header["DEC"]
        hdus[0].header.update(COORD_MD=frame, STT_CRD1=first, STT_CRD2=second)
    assert load(archive, backend=backend).position == pytest.approx((75, 20), abs=1e-3)


@pytest.mark.parametrize(("card", "expected"), [(26.5, 26.5), (0.0, 0.0), ("*", None)])
def test_the_coherent_dm(archive, backend, card, expected):
    fits.setval(archive, "CHAN_DM", value=card)
    assert load(archive, backend=backend).header.coherent_dm == expected


def test_options_overrule_an_archives_header(archive, backend):
    fits_edits.store_dedispersed(archive)
    cube = fits_edits.samples(archive)
    with editing(archive) as hdus:
        hdus["HISTORY"].data["DEDISP"] = 0
        fits_edits.set_samples(hdus, cube * np.c_[[1, -1, 0, 0]][..., None], "AABBCRCI")
    result = measure(archive, "entropy", backend=backend, removed_dm=27, products="IQUV")
    assert_recovers(result["entropy"], 30)


def test_options_supply_an_archives_missing_period(archive, backend):
    with editing(archive) as hdus:
        hdus["SUBINT"].data["PERIOD"] = 0 if backend == "builtin" else 7  # PSRCHIVE needs one
    result = measure(archive, "entropy", backend=backend, folded=True, period=0.1)
    assert_recovers(result["entropy"], 30)


def test_aux_dm_without_the_newer_getter(backend, monkeypatch):
    simulate("a.ar", dm=30, header_dm=27, **SMALL)
    with editing("a.ar") as hdus:
        set_columns(hdus, "SUBINT", AUX_DM=("D", [4.0]))
    if backend == "psrchive":  # as the bindings were before July 2025
        monkeypatch.delattr("psrchive.Integration.get_absolute_dispersion_measure")
    result = measure(psrchive_archive("a.ar") if backend == "psrchive" else "a.ar", "entropy")
    assert_recovers(result["entropy"], 26)
    update_archive("a.ar", result, backend=backend)
    assert result.header_dm == 27 and load("a.ar").header_dm == pytest.approx(result.dm)


def test_a_timer_file_says_how_many_turns_its_rows_hold(backend, tmp_path):
    original = Path(__file__).parent / "psrchive" / "timer.ar"
    content = bytearray(original.read_bytes())
    for period in load(original, backend="builtin").period:
        for found in re.finditer(re.escape(struct.pack(">d", period)), bytes(content)):
            struct.pack_into(">d", content, found.start() + 40, 7 * period)  # each row's duration
    (tmp_path / "a.ar").write_bytes(content)
    assert load(tmp_path / "a.ar", backend=backend).header.row_turns == pytest.approx(7)
