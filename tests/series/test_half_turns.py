"""A TOA is on the right one of two like peaks, or is left out."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from compare.toas import read_tim
from psr_minent import load

from .epochs import HIGH
from .test_toas import largest_miss, write

NEPOCH = 8


def write_with_interpulse(height, snr, folded_alike=True, **band):
    """Write epochs whose interpulse has this height. Their predictors may each have any phase."""
    files = []
    for number in range(NEPOCH):
        file = write(number, snr=1e4, **band)
        pulse = load(file).row(0).astype(float)
        pulse -= pulse.mean(axis=1, keepdims=True)
        pulse += height * np.roll(pulse, pulse.shape[1] // 2, axis=1)
        rng = np.random.default_rng(number)
        data = pulse * snr / np.linalg.norm(pulse) + rng.normal(size=pulse.shape)
        with fits.open(file, mode="update") as hdus:
            [row] = hdus["SUBINT"].data
            row["DATA"][:] = np.rint(500 * data).reshape(row["DATA"].shape)
            row["DAT_SCL"][:] = 1
            row["DAT_OFFS"][:] = 0
            if not folded_alike:
                hdus["POLYCO"].data["REF_PHS"] = rng.uniform()
        files.append(file)
    return files


@pytest.mark.parametrize("options", [(), ("--tim-subbands", 4)])
def test_the_predictors_settle_an_interpulse_that_the_shapes_cannot(run, options):
    files = write_with_interpulse(0.97, snr=30)
    ran = run("series", *files, "--tim", "a.tim", *options)
    assert {line.file for line in read_tim(Path("a.tim"))} == set(files)
    assert largest_miss("a.tim") < 4 and "another phase" not in ran.err


def test_toas_that_nothing_settles_are_left_out_and_their_dms_stay(run):
    files = write_with_interpulse(0.97, snr=30, folded_alike=False)
    ran = run("series", *files, "--tim", "a.tim", "--save-template", "t.fits")
    assert f"{NEPOCH} ok" in ran.out
    assert "fits about as well at another phase" in ran.err and not Path("a.tim").exists()
    # Each archive's own noise is in the template, and would seem to settle it.
    run("series", *files, "--tim", "a.tim", "--template", "t.fits")
    assert not Path("a.tim").exists()


def test_a_saved_template_doubts_only_the_band_that_was_in_doubt(run):
    doubtful = write_with_interpulse(0.97, snr=30, folded_alike=False, **HIGH)
    clear = [write(number, f"{number}low.ar") for number in range(NEPOCH)]
    for low, high in zip(clear, doubtful):
        with fits.open(high, mode="update") as hdus:
            hdus["SUBINT"].data["OFFS_SUB"] = fits.getdata(low, "SUBINT")["OFFS_SUB"]
    run("series", *clear, *doubtful, "--save-template", "t.fits")
    run("series", *clear, *doubtful, "--tim", "a.tim", "--template", "t.fits")
    assert [line.file for line in read_tim(Path("a.tim"))] == clear


def test_one_faint_archive_is_left_out_with_a_note(run):
    write_with_interpulse(0.9, snr=10, folded_alike=False)
    Path("0.ar").rename("faint.ar")
    files = write_with_interpulse(0.9, snr=300, folded_alike=False)[1:]
    ran = run("series", "faint.ar", *files, "--tim", "a.tim")
    assert [line.file for line in read_tim(Path("a.tim"))] == files
    assert ran.status == 0 and "faint.ar has no TOA: the template fits about as well" in ran.err


def test_the_shapes_settle_an_interpulse_that_is_clearly_lower(run):
    files = write_with_interpulse(0.7, snr=30, folded_alike=False)
    run("series", *files, "--tim", "a.tim", "--tim-subbands", 4)
    assert len(read_tim(Path("a.tim"))) == 4 * NEPOCH and largest_miss("a.tim") < 4
