"""Review, then write: --dry-run, --min-sigma, update --from, several ephemerides and the record."""

import json
import os
import shutil
from pathlib import Path

import pytest
from astropy.io import fits

from psr_minent import MinentError, load, measure, simulate, update_archive, update_par
from psr_minent.io.par.parfile import read_ephemeris

from ..conftest import SMALL
from ..fits_edits import editing
from ..series.epochs import write_epochs, write_pair

PULSARS = {"J0000+0000": 30, "J1713+0747": 16, "B1937+21": 71}


def everything():
    state = Path(os.environ["XDG_STATE_HOME"])
    paths = [*Path().rglob("*"), *state.rglob("*")]
    return {path: path.is_file() and path.read_bytes() for path in paths}


def write_par(path, source="J0000+0000", dm=27, spin=10):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(f"PSRJ {source}\nF0 {spin}\nDM {dm}\n")


def par_dm(path):
    return read_ephemeris(path).number("DM")


@pytest.fixture
def pulsars():
    """An archive of each pulsar, and its ephemeris in pars/ with a DM that is 2 too low."""
    for number, (source, dm) in enumerate(PULSARS.items()):
        simulate(f"{number}.ar", source=source, dm=dm, header_dm=dm - 2, snr=300, **SMALL)
        write_par(f"pars/{source}.par", source, dm - 2)
    return [f"{number}.ar" for number in range(len(PULSARS))]


@pytest.mark.parametrize("where", [["-m"], ["-O", "out"]])
def test_a_dry_run_gives_old_and_new_and_writes_nothing(run, archive, where):
    write_par("a.par")
    command = [archive, *where, "--archive-par", "--par", "a.par"]
    before = everything()
    said = run(*command, "--plot", "figures", "--html", "a.html", "--dry-run", "-q").err
    assert everything() == before
    assert "figures/a.ar.png" in said and "a.html" in said and "- DM 27\n" in said

    assert run(*command).status == 0
    folder = Path("out" if "-O" in where else "")
    assert f"DM {load(folder / 'a.ar').header_dm:.9g} to {folder / 'a.ar'}, in place of 27" in said
    assert f"+ {(folder / 'a.par').read_text().splitlines()[-1]}\n" in said


def test_a_dry_run_of_a_series_writes_nothing_and_refuses_alike(run):
    write_par("a.par", spin=200)
    files = write_epochs([30, 30])
    outputs = ["--tim", "a.tim", "--save-template", "t.fits", "--plot", "x/y.png", "--par", "a.par"]
    before = everything()
    ran = run("series", *files, *outputs, "--html", "a.html", "--dry-run")
    assert ran.status == 0 and ran.err.count("would write") == 5 and "+ DMX_0002" in ran.err
    assert everything() == before
    run("series", *files, "--tim", "a.tim")
    run("series", files[0], "--tim", "a.tim", "--dry-run", "-q").assert_one_line("this run lacks")


def test_a_dry_run_in_python(archive):
    write_par("a.par")
    result = measure(archive, "entropy")
    before = everything()
    assert update_archive(archive, result, dry_run=True) == result.dm
    assert update_par("a.par", result, dry_run=True).changes[0] == "- DM 27"
    assert everything() == before


def test_min_sigma_leaves_a_dm_that_moves_too_little(run, archive):
    write_par("a.par")
    result = measure(archive)
    sigmas = (result.dm - 27) / result.err_total
    before = everything()
    ran = run(archive, "-m", "--par", "a.par", "--min-sigma", 1.05 * sigmas)
    assert ran.status == 0 and ran.err.count("stays") == 2 and everything() == before
    run(archive, "-e", "dm", "--min-sigma", 1.05 * sigmas)
    assert Path("a.dm").read_bytes() == archive.read_bytes()
    run(archive, "-m", "--par", "a.par", "--min-sigma", 0.95 * sigmas)
    assert load(archive).header_dm == result.dm and par_dm("a.par") > 29
    run(archive, "-m", "--min-sigma", -1).assert_one_line("--min-sigma", status=2)
    with pytest.raises(MinentError, match="min_sigma needs"):
        update_archive(archive, 30.0, min_sigma=3)


@pytest.mark.parametrize("command", [[], ["series"]])
def test_each_pulsar_goes_into_its_own_ephemeris(run, pulsars, command):
    write_par("pars/other.par", "J0437-4715", 2.6)
    Path("pars/notes.txt").write_text("DM 1\n")
    ran = run(*command, *pulsars, "--par", "pars")
    assert ran.status == 0 and par_dm("pars/other.par") == 2.6
    for source, dm in PULSARS.items():
        model = read_ephemeris(f"pars/{source}.par")
        assert model.number("DM") + model.number_or_zero("DMX_0001") == pytest.approx(dm, abs=0.3)


def test_every_named_ephemeris_is_written(run, pulsars):
    write_par("second.par")
    names = ["pars/J0000+0000.par", "second.par", "pars/B1937+21.par"]
    ran = run(*pulsars, *(f"--par={name}" for name in names), "-q")
    ran.assert_one_line("1.ar", "no ephemeris")
    assert [par_dm(name) for name in names] == pytest.approx([30, 30, 71], abs=0.3)
    assert run("update", "--dm", 5, "--par", names[0], "--par", names[1]).status == 0
    assert par_dm(names[0]) == par_dm(names[1]) == 5


def test_a_pulsar_with_two_ephemerides_in_a_directory_gets_neither(run, pulsars):
    write_par("pars/J0000+0000_old.par")
    run(*pulsars, "--par", "pars", "-q").assert_one_line("0.ar", "_old.par")
    assert par_dm("pars/J0000+0000.par") == 28 and par_dm("pars/B1937+21.par") > 70
    run("update", "--dm", 5, "--par", "pars").assert_one_line("several", status=2)
    two = ["--par", "pars/J0000+0000.par", "--par", "pars/B1937+21.par"]
    run("update", "--dm", 5, *two).assert_one_line("several", status=2)


def test_saved_results_are_written_as_a_run_would_write_them(run, pulsars, monkeypatch):
    shutil.copytree(".", "../direct", dirs_exist_ok=True)
    Path("r.json").write_text(run(*pulsars, "--zap", 3, "--json").out)
    for _ in range(2):
        assert run("update", "--from", "r.json", "-m", "--par", "pars").status == 0
    saved = [
        (load(file).header_dm, fits.getdata(file, "HISTORY")["PROC_CMD"][1]) for file in pulsars
    ]
    pars = [path.read_text() for path in sorted(Path("pars").iterdir())]
    monkeypatch.chdir("../direct")
    run(*pulsars, "--zap", 3, "-m", "--par", "pars")
    for file, (dm, command) in zip(pulsars, saved):
        assert (dm, command) == (load(file).header_dm, fits.getdata(file, "HISTORY")["PROC_CMD"][1])
    assert pars == [path.read_text() for path in sorted(Path("pars").iterdir())]


def test_an_archive_that_has_changed_since_is_refused(run, pulsars):
    Path("r.json").write_text(run(*pulsars, "--json").out)
    with editing("1.ar") as hdus:
        hdus["SUBINT"].data["DAT_WTS"][:, 3] = 0
    os.utime("0.ar")
    ran = run("update", "--from", "r.json", "-m", "--par", "pars", "--force", "-q")
    ran.assert_one_line("1.ar has changed")
    assert [round(load(file).header_dm) for file in pulsars] == [30, 14, 71]
    assert par_dm("pars/J1713+0747.par") == 14


def test_only_the_named_archives_are_written_from_any_directory(run, pulsars, monkeypatch):
    Path("r.json").write_text(run(*pulsars, "--json").out)
    monkeypatch.chdir("pars")
    assert run("update", "../2.ar", "--from", "../r.json", "-m").status == 0
    assert [round(load(f"../{file}").header_dm) for file in pulsars] == [28, 14, 71]
    run("update", "x.ar", "--from", "../r.json", "-m").assert_one_line("no result", status=2)
    run("update", "--from", "../r.json").assert_one_line("-m", status=2)
    run("update", "--from", "../r.json", "--dm", 3, "-m").assert_one_line("either", status=2)


def test_joined_bands_are_written_from_their_saved_result(run):
    files = write_pair(0, 30.01)
    ran = run(*files, "--join", "--json")
    Path("r.json").write_text(ran.out)
    assert run("update", "--from", "r.json", "-m").status == 0
    assert {load(file).header_dm for file in files} == {
        ran.results[0]["indicators"]["entropy"]["dm"]
    }


def test_a_result_with_no_checksum_needs_force(run, archive):
    saved = measure(load(archive)).to_dict()
    Path("r.json").write_text(json.dumps({"results": [saved]}))
    run("update", "--from", "r.json", "-m").assert_one_line("no checksum", "--force")
    assert run("update", "--from", "r.json", "-m", "--force").status == 0
    assert load(archive).header_dm == saved["indicators"]["entropy"]["dm"]


def test_the_saved_options_give_the_same_result_again(run, archive):
    flags = ["--zap", "0-1,5", "--freq-range", 1000, 1500, "--clean", "none", "-i", "snr,svd"]
    [saved] = run(archive, *flags, "--json").results
    assert measure(archive, **saved["options"]).to_dict() == saved
    freqs = load(archive).freqs[0]
    assert saved["band"] == [freqs[2], freqs[freqs < 1500].max()]
    [series] = json.loads(run("series", archive, "--zap", 3, "--json").out)["series"]
    assert series["options"]["zap"] == "3"


@pytest.mark.parametrize("width", [256, 80])
def test_history_has_the_options_that_are_not_defaults(run, archive, width):
    with editing(archive) as hdus:
        hdus["HISTORY"] = fits.BinTableHDU.from_columns(
            [
                fits.Column("PROC_CMD", f"{width}A", array=["made"]),
                *(column for column in hdus["HISTORY"].columns if column.name != "PROC_CMD"),
            ],
            name="HISTORY",
        )
    run(archive, "-m", "--zap", "0-1,5", "--window", 0, 1, "--descatter", "never", "-v")
    _, *commands = fits.getdata(archive, "HISTORY")["PROC_CMD"]
    assert " ".join(commands).endswith("(was 27.0) --window 0.0 1.0 --zap 0-1,5 --descatter never")
    assert len(commands) == (1 if width == 256 else 2)
