"""An output silently replaces only what the run makes again in full."""

import os
import random
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from astropy.io import fits

from psr_minent import (
    MinentError,
    load,
    measure,
    measure_series,
    plot,
    simulate,
    update_archive,
    update_par,
)
from psr_minent.cli import task
from psr_minent.io.files import atomic
from psr_minent.output.write import archive as archive_writer

from ..conftest import SMALL, needs_psrchive, psrchive_archive, real
from ..fits_edits import editing
from ..series.epochs import fields, write_epochs

PAR = "PSRJ J0000+0000\nF0 200\nDM 29\n"
SERIES_OUTPUTS = {
    "a.tim": ["--tim", "a.tim"],
    "t.fits": ["--save-template", "t.fits"],
    "a.dmx": ["--par", "a.par", "-e", "dmx"],
}


def append(path, content):
    with open(path, "ab") as file:
        file.write(content)


def assert_refused(run, path, *arguments):
    """Check that the command leaves `path`, and that --overwrite then replaces it."""
    before = Path(path).read_bytes()
    ran = run(*arguments, "-q")
    assert ran.status and "pass --overwrite" in ran.err and path in ran.err
    assert Path(path).read_bytes() == before
    assert run(*arguments, "--overwrite").status == 0
    assert Path(path).read_bytes() != before


@pytest.mark.parametrize(
    "edit",
    [
        pytest.param(lambda text: text[: text.rindex("1.ar")], id="a TOA deleted"),
        pytest.param(lambda text: text.replace(" -snr", " -bad 1 -snr"), id="a flag"),
        pytest.param(lambda text: text[:-1] + " # check\n", id="a trailing comment"),
        pytest.param(lambda text: text.replace(" simulated ", " pks "), id="the site"),
        pytest.param(lambda text: text + "x.ar 1400 58000.5 1.0 pks -snr 9\n", id="a TOA added"),
    ],
)
def test_an_edited_tim_file_is_kept(run, edit):
    command = ["series", *write_epochs([30, 30]), "--tim", "a.tim"]
    run(*command)
    Path("a.tim").write_text(edit(Path("a.tim").read_text()))
    assert_refused(run, "a.tim", *command)


@pytest.mark.parametrize("name", SERIES_OUTPUTS)
def test_a_growing_folder_replaces_the_output_and_other_epochs_do_not(run, name):
    Path("a.par").write_text(PAR)
    files = write_epochs([30, 30, 30])
    simulate("noise.ar", **fields(7, snr=0))
    for night in ([files[0], "noise.ar"], files[:2], files):
        assert run("series", *night, *SERIES_OUTPUTS[name]).status == 0
    assert_refused(run, name, "series", *files[1:], *SERIES_OUTPUTS[name])
    simulate(files[1], **fields(9))  # another epoch, under the old name
    assert_refused(run, name, "series", *files[1:], *SERIES_OUTPUTS[name])


@pytest.mark.parametrize("name", SERIES_OUTPUTS)
def test_another_pulsars_output_is_kept(run, name):
    Path("a.par").write_text(PAR)
    run("series", *write_epochs([30]), *SERIES_OUTPUTS[name])
    Path("a.par").write_text(PAR.replace("J0000+0000", "J1713+0747"))
    simulate("0.ar", overwrite=True, **fields(0, source="J1713+0747", seed=5))
    assert_refused(run, name, "series", "0.ar", *SERIES_OUTPUTS[name])


@pytest.mark.parametrize("name", SERIES_OUTPUTS)
def test_another_band_under_the_same_name_is_another_input_but_a_zapped_one_is_not(run, name):
    Path("a.par").write_text(PAR)
    command = ["series", *write_epochs([30]), *SERIES_OUTPUTS[name]]
    assert run(*command).status == 0
    assert run(*command, "--zap", "0-2").status == 0
    simulate("0.ar", overwrite=True, **fields(0, freq=2400, bandwidth=800))
    assert_refused(run, name, *command)


def test_toas_from_a_template_are_kept_from_a_run_without_it(run):
    files = write_epochs([30, 30])
    run("series", *files, "--save-template", "t.fits", "--tim", "a.tim")
    assert run("series", *files, "--template", "t.fits", "--tim", "a.tim").status == 0
    assert_refused(run, "a.tim", "series", *files, "--tim", "a.tim")


@pytest.mark.parametrize(("hdu", "key", "value"), [("SUBINT", "RM", 12.5), (0, "TELESCOP", "GBT")])
def test_an_edited_copy_of_an_archive_is_kept(run, archive, hdu, key, value):
    run(archive, "-e", "dm")
    with fits.open("a.dm", mode="update") as hdus:
        hdus[hdu].header[key] = value
    assert_refused(run, "a.dm", archive, "-e", "dm")


@needs_psrchive
def test_an_edited_copy_of_a_timer_archive_is_kept(run):
    shutil.copyfile(real("derived/J1909-3744_timer.ar"), "a.ar")
    for _ in range(2):
        assert run("a.ar", "-e", "dm").status == 0
    copy = psrchive_archive("a.dm")
    copy.set_rotation_measure(12.5)
    copy.unload("a.dm")
    assert_refused(run, "a.dm", "a.ar", "-e", "dm")


def test_a_copy_is_kept_once_its_original_has_changed(run, archive):
    run(archive, "-e", "dm")
    with editing(archive) as hdus:
        hdus["SUBINT"].data["DAT_WTS"][:, 3] = 0
    assert_refused(run, "a.dm", archive, "-e", "dm")


def test_the_copy_of_another_observation_is_never_replaced(run, archive):
    simulate("night2/a.ar", mjd=60001, **SMALL)
    run(archive, "-O", "out")
    run("night2/a.ar", "-O", "out", "--overwrite", "-q").assert_one_line("holds an observation")
    assert load("out/a.ar").mjd == load(archive).mjd


def test_an_unrelated_figure_and_an_annotated_report_are_kept(run, archive):
    Path("paper.pdf").write_bytes(b"%PDF-1.5 a paper")
    assert_refused(run, "paper.pdf", "series", archive, "--plot", "paper.pdf")
    run("gone.ar", "--html", "a.html")
    append("a.html", b"<p>my notes</p>")
    assert_refused(run, "a.html", archive, "--html", "a.html")


@pytest.mark.parametrize("lost", ["the record", "the attribute"])
def test_either_half_of_a_stamp_will_do(archive, monkeypatch, lost):
    update_archive(archive, 30.0, "first/a.dm")
    if lost == "the attribute":
        shutil.copyfile("first/a.dm", "a.dm")
    else:
        if not (hasattr(os, "listxattr") and os.listxattr("first/a.dm")):
            pytest.skip("needs Linux, and a file system with extended attributes")
        os.rename("first/a.dm", "a.dm")
        monkeypatch.setenv("XDG_STATE_HOME", "a.ar")  # where nothing can be written
    for dm in (31.0, 32.0):
        assert update_archive(archive, dm, "a.dm") == load("a.dm").header_dm


def test_files_with_no_stamp_need_overwrite_once(run, monkeypatch):
    Path("a.par").write_text(PAR)
    files = write_epochs([30, 30])
    commands = [["series", *files, *flags] for flags in SERIES_OUTPUTS.values()]
    commands += [[files[0], "-e", "dm"], ["simulate", "s.ar", "--nchan", 8]]
    for command, name in zip(commands, [*SERIES_OUTPUTS, "0.dm", "s.ar"]):
        run(*command)
        shutil.copyfile(name, "bare")
        os.replace("bare", name)
        shutil.rmtree(os.environ["XDG_STATE_HOME"])
        assert "pass --overwrite" in run(*command).err
        assert run(*command, "--overwrite").status == run(*command).status == 0


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Results and series of two pulsars, by the pulsar's name and the set of their epochs."""
    folder = tmp_path_factory.mktemp("epochs")
    found = {}
    for source in ("J0000+0000", "J1713+0747"):
        files = [folder / source / f"{number}.ar" for number in range(3)]
        for number, file in enumerate(files):
            simulate(file, **fields(number, source=source))
        results = [measure(file, "entropy") for file in files]
        for epochs in ((0,), (0, 1), (1, 2), (0, 1, 2)):
            series = measure_series([files[number] for number in epochs])
            found[source, frozenset(epochs)] = [results[number] for number in epochs], series
    return found


@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_writes_and_edits_loses_anything(run, measured, monkeypatch, seed):
    """Each write has to succeed if, and only if, a plain record of events says that it may."""
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)  # for speed
    rng = random.Random(seed)
    for source, _ in measured:
        Path(f"{source}.par").write_text(PAR.replace("J0000+0000", source))

    def report(path):
        if run("gone.ar", "--html", path).status == 2:
            raise MinentError("refused")

    history = {}  # for each path, the kind, pulsar and inputs of our output, or None if edited
    outcomes = set()
    for _ in range(120):
        path = rng.choice(["a.svg", "b.svg", "c.svg"])
        action = rng.choices(["write", "edit", "delete", "copy"], [10, 1, 3, 1])[0]
        if action == "edit":
            append(path, rng.choice([b"\n", b"# mine\n"]))
            history[path] = None
        elif action == "delete" and path in history:
            os.remove(path)
            del history[path]
        elif action == "copy" and path in history:
            shutil.copyfile(path, "spare")
            os.replace("spare", path)
        if action != "write":
            continue

        source, epochs = rng.choice(list(measured))
        results, series = measured[source, epochs]
        par = f"{source}.par"
        writers = {
            "TOAs": (source, epochs, series.write_toas, ()),
            "template": (source, epochs, series.save_template, ()),
            "ephemeris": rng.choice(
                [
                    (source, epochs, update_par, (par, results)),
                    (source, epochs | {"DMX"}, update_par, (par, series)),
                ]
            ),
            "archive": (source, {min(epochs)}, update_archive, (results[0].file, results[0])),
            "simulation": (source, set(), lambda to, s=source: simulate(to, source=s, **SMALL), ()),
            "figure": (None, set(), plot, (series,)),
            "report": (None, set(), report, ()),
        }
        earlier = history.get(path)
        kind = earlier[0] if earlier and rng.random() < 0.6 else rng.choice(list(writers))
        pulsar, inputs, write, arguments = writers[kind]
        makes_it_again = bool(earlier) and earlier[:2] == (kind, pulsar) and earlier[2] <= inputs
        if path not in history or makes_it_again:
            write(*arguments, path)
            history[path] = (kind, pulsar, inputs)
            outcomes.add("replaced" if earlier else "new")
        else:
            before = Path(path).read_bytes()
            with pytest.raises(MinentError):
                write(*arguments, path)
            assert Path(path).read_bytes() == before
            outcomes.add("refused")
    assert outcomes == {"new", "replaced", "refused"}


def test_two_writers_of_one_ephemeris_lose_nothing(measured):
    """Both have read the file before either replaces it, so one has to fail."""
    racers = [measured["J0000+0000", frozenset(epochs)][1] for epochs in ((0,), (1, 2))]
    both_have_read = threading.Barrier(2, timeout=30)
    sync = atomic._sync_to_disk

    def wait_then_sync(path, flags):
        if flags == os.O_RDWR:
            both_have_read.wait()
        sync(path, flags)

    def race(series, outcomes):
        try:
            outcomes.append(update_par("a.par", series).added)
        except MinentError as error:
            outcomes.append(str(error))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(atomic, "_sync_to_disk", wait_then_sync)
        for _ in range(20):
            Path("a.par").write_text(PAR)
            outcomes = []
            threads = [threading.Thread(target=race, args=(one, outcomes)) for one in racers]
            for thread in threads:
                thread.start()
            for thread in threads:
                thread.join()
            added, refusal = sorted(outcomes, key=lambda outcome: isinstance(outcome, str))
            assert "changed by something else" in refusal
            assert Path("a.par").read_text().count("DMXR1_") == added


COUNTER = """
from psr_minent import MinentError
from psr_minent.io.files import atomic
input()
for _ in range(200):
    version = atomic.file_version("count")
    count = int(open("count").read())
    try:
        with atomic.replace_file("count", version) as temporary:
            temporary.write_text(str(count + 1))
        print("written")
    except MinentError:
        pass
"""


def test_racing_processes_count_every_write():
    Path("count").write_text("0")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    racers = [subprocess.Popen([sys.executable, "-c", COUNTER], **pipes) for _ in range(3)]
    for racer in racers:
        print(file=racer.stdin, flush=True)
    written = sum(racer.communicate()[0].count("written") for racer in racers)
    assert int(Path("count").read_text()) == written >= 200


def test_a_directory_that_the_user_has_locked_is_still_written(archive):
    fcntl = pytest.importorskip("fcntl", reason="needs POSIX locks")
    descriptor = os.open(".", os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)  # as `flock . psr-minent ...` does
    update_archive(archive, 30.0)
    os.close(descriptor)
    assert load(archive).header_dm == 30


@pytest.mark.parametrize("stage", ["measuring", "writing"])
def test_an_archive_that_is_saved_meanwhile_keeps_that_change(run, archive, monkeypatch, stage):
    def zap(*_):
        with editing(archive) as hdus:
            hdus["SUBINT"].data["DAT_WTS"][:, 3] = 0

    if stage == "writing":
        monkeypatch.setattr(archive_writer, "verify_update", zap)
    else:
        monkeypatch.setattr(task, "_draw", zap)
    run(archive, "-m", "-q", "--plot", "figures").assert_one_line("a.ar", "changed")
    assert load(archive).header_dm == 27 and not load(archive).weights[:, 3].any()
