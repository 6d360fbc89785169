"""The real PSRCHIVE cannot hurt a run, whatever it is given."""

import json
import os
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from matplotlib import pyplot

from psr_minent import MinentError, load, simulate, update_archive
from psr_minent.io import formats, psrchive_process

from ..conftest import ROOT, SMALL, needs_psrchive, real

pytestmark = needs_psrchive

# PSRCHIVE prints to stdout as it reads this file's polyco, and exits as it writes it.
TIMER = ROOT / "tests" / "io" / "psrchive" / "timer.ar"


def command_line(*arguments):
    command = [sys.executable, "-m", "psr_minent", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def write_fatal(path):
    """A sound archive, but for a tempo2 predictor that makes PSRCHIVE crash."""
    simulate(path, **SMALL)
    with fits.open(ROOT / "tests" / "io" / "psrchive" / "coherence_t2predict.ar") as hdus:
        lines = list(hdus["T2PREDICT"].data["PREDICT"])
    lines = ["NCOEFF_TIME -1" if line.startswith("NCOEFF_TIME") else line for line in lines]
    table = fits.BinTableHDU.from_columns([fits.Column("PREDICT", "128A", array=lines)])
    with fits.open(path, mode="update") as hdus:
        table.name = "T2PREDICT"
        hdus.insert(2, table)


def test_the_built_in_reader_takes_over_after_a_crash(archive):
    write_fatal("fatal.ar")
    with pytest.raises(MinentError, match="crashed"):
        load("fatal.ar", backend="psrchive")
    assert load("fatal.ar").header.backend == "builtin"
    assert load(archive).header.backend == "psrchive"


def test_a_hang_is_stopped():
    with pytest.raises(psrchive_process.PsrchiveCrash, match="too long"):
        psrchive_process.call(partial(time.sleep, 60), max_seconds=1)


@pytest.mark.parametrize(
    "command", [[], ["--jobs", 2], ["-m"], ["info"], ["series"]], ids=lambda words: f"{words}"
)
def test_bad_files_cost_only_themselves_and_stdout_stays_json(archive, command):
    write_fatal("fatal.ar")
    pyplot.imsave("picture.png", np.eye(64))
    shutil.copyfile(TIMER, "timer.ar")
    files = ["picture.png", "fatal.ar", "timer.ar", archive]
    done = command_line(*command, *files, "--json", "-q")
    document = json.loads(done.stdout)
    failed = document.get("failed") or [one for one in document["results"] if "error" in one]
    assert done.returncode == 1 and [one["file"] for one in failed] == ["picture.png"]
    assert all(line.startswith("psr-minent: ") for line in done.stderr.splitlines())
    if "-m" in command:
        assert "timer.ar cannot be written by PSRCHIVE" in done.stderr
        assert Path("timer.ar").read_bytes() == TIMER.read_bytes()
        assert load(archive).header_dm != 27 and load("fatal.ar").header_dm != 30
    assert sorted(os.listdir()) == sorted(map(str, files))


@pytest.mark.parametrize("name", ["a.ar ", " a.ar", "a.ar[1]", "a.ar+1", "d (old)/a.ar", "!a.ar"])
def test_psrchive_gets_exactly_the_file_that_was_named(archive, name):
    simulate(name, dm=60, **SMALL)
    obs = load(name)
    assert (obs.header_dm, obs.header.backend) == (60, "psrchive")
    update_archive(name, 61.0, backend="psrchive")
    assert load(name, backend="builtin").header_dm == 61 and load(archive).header_dm == 27


def test_a_timer_file_is_written_in_a_folder_of_any_name():
    os.mkdir("d (old)")
    shutil.copyfile(real("derived/J1909-3744_timer.ar"), "d (old)/a.ar")
    update_archive("d (old)/a.ar", 10.5)
    assert load("d (old)/a.ar").header_dm == 10.5 and os.listdir("d (old)") == ["a.ar"]


def test_a_large_archive_is_streamed(archive, monkeypatch):
    monkeypatch.setattr(formats, "_MAX_PSRCHIVE_BYTES", archive.stat().st_size - 1)
    assert load(archive).header.backend == "builtin"
    assert load(archive, backend="psrchive").header.backend == "psrchive"


def test_threads_that_read_archives_leave_the_streams_as_they_were(archive):
    script = """
import concurrent.futures, psrchive, psr_minent, sys
archives = [psrchive.Archive.load("a.ar") for _ in range(32)]
with concurrent.futures.ThreadPoolExecutor(4) as pool:
    list(pool.map(lambda one: psr_minent.measure(one, "entropy", commands=["T"]), archives))
print("still heard")
print("still heard", file=sys.stderr)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "still heard" in done.stdout and "still heard" in done.stderr


def test_a_fork_does_not_wait_for_another_threads_call():
    script = """
import functools, multiprocessing, threading, time
from psr_minent.io.psrchive_process import call
threading.Thread(target=call, args=[functools.partial(time.sleep, 3)], daemon=True).start()
time.sleep(0.5)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(call, [int]).get(30))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "0"
