"""No output replaces a user's data, from the command line or from Python."""

import gzip
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from psr_minent import MinentError, load, measure, plot, simulate, update_archive, update_par

from .. import fits_edits
from ..conftest import SMALL

PAR = "PSRJ J0000+0000\nF0 10\nDM 27\n"


def observation(path):
    simulate(path, seed=5, mjd=59000, **SMALL)
    with fits_edits.editing(path) as hdus:
        hdus[0].header["OBSERVER"] = "someone"


DATA = {
    "an observation": observation,
    "a gzipped one": lambda path: path.write_bytes(gzip.compress(Path("a.ar").read_bytes())[:99]),
    "one in an unknown format": lambda path: path.write_bytes(bytes(range(256))),
    "a table": lambda path: path.write_text("1.5 2.5\n3.5 4.5\n"),
    "a table with named lines": lambda path: path.write_text("ch0,1.5,2,-3,4e1,5,6,good\n" * 2),
    "a list with quotes and remarks": lambda path: path.write_text('  "my obs/1.ar"  # good\n'),
    "a list": lambda path: path.write_text("# Tuesday\nobs/J1713_1.ar\nobs/J1713_2.ar\n"),
    "saved results": lambda path: path.write_text('{"schema": 1, "results": []}'),
    "an ephemeris": lambda path: path.write_text("PSRJ J1713+0747\nDM 15.99\n"),
}
COMMANDS = {
    "a.copy": "a.ar -e copy --overwrite",
    "model.copy": "update --dm 3 --par model.par -e copy --overwrite",
    "model.dmx": "series a.ar --par model.par -e dmx --overwrite",
    "template": "series a.ar --save-template template --overwrite",
    "a.tim": "series a.ar --tim a.tim --overwrite",
    "a.ar.png": "a.ar --plot . --overwrite",
    "series.png": "series a.ar --plot series.png --overwrite",
    "atnf.png": "atnf results.json --plot atnf.png --overwrite",
    "page.html": "a.ar --html page.html --overwrite",
    "simulated": "simulate simulated --overwrite",
    "demo.dm.ar": "demo . --overwrite",
}
WRITERS = {
    "update_archive": lambda path: update_archive("a.ar", 30.0, path, overwrite=True),
    "update_par": lambda path: update_par("model.par", 30.0, path, overwrite=True),
    "simulate": lambda path: simulate(path, overwrite=True, **SMALL),
}


@pytest.fixture(autouse=True)
def inputs(archive):
    Path("model.par").write_text(PAR)


@pytest.mark.parametrize("kind", DATA)
def test_no_output_replaces_data(run, kind):
    DATA[kind](Path("mine"))
    before = Path("mine").read_bytes()
    for name, command in COMMANDS.items():
        shutil.copy("mine", name)
        ran = run(*command.split())
        assert ran.status and len(ran.err.splitlines()) == 1 and name in ran.err, command
        assert Path(name).read_bytes() == before and not ran.out, command
    for write in WRITERS.values():
        with pytest.raises(MinentError, match="mine holds"):
            write("mine")
    assert Path("mine").read_bytes() == before


def test_a_figure_from_python_spares_data():
    observation("mine.png")
    with pytest.raises(MinentError, match=r"mine\.png holds"):
        plot(replace(measure("a.ar", "entropy"), view=None), "mine.png")


def test_a_glob_after_save_template_costs_no_archive(run):
    simulate("b.ar", mjd=60001, **SMALL)
    before = Path("a.ar").read_bytes()
    for flags in ([], ["--overwrite"]):
        run("series", "--save-template", "a.ar", "b.ar", *flags).assert_one_line("a.ar", status=2)
    assert Path("a.ar").read_bytes() == before


def test_overwrite_is_for_files_that_hold_no_data(run):
    Path("a.copy").write_text("some notes")
    run("a.ar", "-e", "copy").assert_one_line("pass --overwrite", status=2)
    with pytest.raises(MinentError, match="pass overwrite=True"):
        update_archive("a.ar", 30.0, "a.copy")
    assert run("a.ar", "-e", "copy", "--overwrite").status == 0
    assert load("a.copy").shape == load("a.ar").shape


def test_an_earlier_copy_is_known_without_a_history_but_a_backup_is_kept():
    with fits_edits.editing("a.ar") as hdus:
        del hdus["HISTORY"]
    for dm in (30.0, 31.0):
        update_archive("a.ar", dm, "copy")
    assert load("copy").header_dm == 31
    shutil.copy("a.ar", "backup")
    with pytest.raises(MinentError, match="backup exists"):
        update_archive("a.ar", 30.0, "backup")


def test_an_update_that_was_zapped_since_is_kept():
    update_archive("a.ar", 30.0, "copy")
    with fits_edits.editing("copy") as hdus:
        hdus["SUBINT"].data["DAT_WTS"][:, 3] = 0
    with pytest.raises(MinentError, match="copy holds"):
        update_archive("a.ar", 31.0, "copy", overwrite=True)


def test_update_archive_refuses_a_result_that_is_not_this_archives():
    before = Path("a.ar").read_bytes()
    with pytest.raises(MinentError, match=r"J1713\+0747"):
        update_archive("a.ar", measure(simulate(source="J1713+0747", **SMALL), "entropy"))
    with pytest.raises(MinentError, match="corrected header"):
        update_archive("a.ar", measure("a.ar", "entropy", removed_dm=10))
    for par in ("model.par", "new.par"):
        with pytest.raises(MinentError, match="ephemeris"):
            update_archive("a.ar", 62.4, par)
    assert Path("a.ar").read_bytes() == before and Path("model.par").read_text() == PAR
    update_archive("a.ar", measure(simulate(mjd=59000, **SMALL), "entropy"))  # another epoch's


def test_a_directory_gets_a_file_in_it(run):
    assert run("series", "a.ar", "--save-template", "out/", "-q").status == 0
    update_archive("a.ar", 30.0, "out")
    update_par("model.par", 30.0, "out/")
    assert sorted(os.listdir("out")) == ["a.ar", "model.par", "template.fits"]
    run("simulate", "new/").assert_one_line("not a file's name")
