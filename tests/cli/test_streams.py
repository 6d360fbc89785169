"""A stdout that is closed or cut off."""

import os
import shutil
import subprocess
import sys

import pytest

from psr_minent import load

COMMAND = [sys.executable, "-m", "psr_minent", "-i", "entropy", "--backend", "builtin"]


def run_unread(*arguments, stderr=subprocess.PIPE):
    """Run with a pipe for stdout whose reader has gone."""
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as out:
        return subprocess.run([*COMMAND, *arguments], stdout=out, stderr=stderr, text=True)


@pytest.mark.parametrize("stderr", [subprocess.PIPE, subprocess.STDOUT])
def test_a_broken_pipe_does_not_stop_the_writing(archive, stderr):
    shutil.copy(archive, "b.ar")
    done = run_unread("a.ar", "b.ar", "-m", stderr=stderr)
    assert done.returncode == 1 and (done.stderr is None or "cut off" in done.stderr)
    assert load("a.ar").header_dm == load("b.ar").header_dm == pytest.approx(30, abs=1)


def test_with_nothing_to_write_a_broken_pipe_ends_the_run_quietly(archive):
    done = run_unread("a.ar", "missing.ar")
    assert (done.returncode, done.stderr) == (1, "")


def test_a_closed_stdout_is_one_line(archive):
    command = ["sh", "-c", '"$@" >&-', "sh", *COMMAND, "a.ar"]
    done = subprocess.run(command, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "closed" in done.stderr
