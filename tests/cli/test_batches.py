"""Many files: serially, in worker processes, and on a real Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from psr_minent import simulate

from ..conftest import SMALL

BAD = {7: b"", 50: b"not an archive", 51: b"SIMPLE  =", 120: None, 199: b"\x1f\x8b broken"}
OPTIONS = ["-i", "entropy", "--json", "-q", "--backend", "builtin"]


@pytest.fixture(scope="module")
def programme(tmp_path_factory):
    """A list of 200 files, 5 of them bad, and the serial run's output."""
    folder = tmp_path_factory.mktemp("programme")
    simulate(folder / "seed.ar", period=1.0, **SMALL, dm=300)
    template = (folder / "seed.ar").read_bytes()
    for number in range(200):
        if number % 20 == 0:
            simulate(folder / "seed.ar", period=1.0, **SMALL, dm=300 + number, seed=number)
            template = (folder / "seed.ar").read_bytes()
        if (content := BAD.get(number, template)) is not None:
            (folder / f"{number}.ar").write_bytes(content)
    (folder / "list").write_text("".join(f"{folder / str(number)}.ar\n" for number in range(200)))
    command = [sys.executable, "-m", "psr_minent", "-M", folder / "list", *OPTIONS]
    return folder / "list", subprocess.run(
        command, capture_output=True, text=True, cwd=Path(__file__).parents[2]
    )


def test_bad_files_cost_only_themselves(programme):
    _, serial = programme
    results = json.loads(serial.stdout)["results"]
    assert serial.returncode == 1 and len(serial.stderr.splitlines()) == 5
    assert [Path(one["file"]).stem for one in results] == [str(number) for number in range(200)]
    assert {number for number, one in enumerate(results) if "error" in one} == set(BAD)
    assert results[180]["indicators"]["entropy"]["dm"] == pytest.approx(480, abs=5)


def test_jobs_match_the_serial_run(run, programme):
    listed, serial = programme
    ran = run("-M", listed, *OPTIONS, "--jobs", 2)
    assert (ran.status, ran.out, ran.err) == (1, serial.stdout, serial.stderr)


def test_dask_matches_the_serial_run_with_a_worker_killed(run, programme):
    distributed = pytest.importorskip("distributed")
    listed, serial = programme
    cluster = distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    start = (
        "import asyncio, sys, distributed\n"
        "local = {'host': '127.0.0.1', 'dashboard_address': '127.0.0.1:0'}\n"
        "async def main():\n"
        "    async with distributed.Worker(sys.argv[1], nthreads=1, **local) as worker:\n"
        "        await worker.finished()\n"
        "asyncio.run(main())"
    )
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", start, cluster.scheduler_address], stderr=subprocess.DEVNULL
        )
        for _ in range(2)
    ]
    unfinished = []

    def kill_midway():
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            states = [task.state for task in list(cluster.scheduler.tasks.values())]
            if cluster.scheduler.n_tasks >= 200 and 0 < len(states) - states.count("memory") < 150:
                workers[0].kill()
                return unfinished.append(len(states) - states.count("memory"))
            time.sleep(0.005)

    try:
        with distributed.Client(cluster, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        threading.Thread(target=kill_midway, daemon=True).start()
        ran = run("-M", listed, *OPTIONS, "--scheduler", cluster.scheduler_address)
        assert unfinished and workers[0].wait(10) == -signal.SIGKILL
        assert (ran.status, ran.out) == (1, serial.stdout)
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
        cluster.close()


def install_plugin(monkeypatch, source):
    """Another package's indicator, as pip would leave it."""
    folder = Path("site/theirs-1.0.dist-info")
    folder.mkdir(parents=True)
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text("[psr_minent.indicators]\ntheirs = theirs:statistic\n")
    Path("site/theirs.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", os.path.abspath("site"), prepend=os.pathsep)


def test_a_crashed_worker_loses_one_file(monkeypatch):
    install_plugin(
        monkeypatch,
        "import os\ndef statistic(p):\n    return os._exit(9) if len(p) == 32 else p @ p\n",
    )
    names = [f"{number}.ar" for number in range(6)]
    for number, name in enumerate(names):
        simulate(name, **{**SMALL, "nbin": 32 if number == 2 else 64})
    command = [sys.executable, "-m", "psr_minent", *names, "-i", "theirs", "--json", "--jobs", "2"]
    done = subprocess.run(command, capture_output=True, text=True)
    results = json.loads(done.stdout)["results"]
    assert done.returncode == 1 and "crashed" in results.pop(2)["error"]
    assert [one["indicators"]["theirs"]["dm"] for one in results] == pytest.approx(
        [30] * 5, abs=0.6
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_lists_as_people_save_them(run, encoding):
    simulate("night/é 1.ar", **SMALL)
    simulate("b#2.ar", **SMALL)
    Path("night/list").write_bytes(
        '# mine\r\n\té 1.ar  \r\n\r\n"b#2.ar" # good\r\n'.encode(encoding)
    )
    ran = run("-M", "night/list", *OPTIONS)
    assert ran.status == 0 and [one["file"] for one in ran.results] == ["night/é 1.ar", "b#2.ar"]


@pytest.mark.parametrize(
    ("content", "words"),
    [("a.ar\n".encode("utf-16"), "UTF-16"), (b"\n" * 2**22, "lines")],
    ids=["UTF-16", "blank lines"],
)
def test_a_list_that_is_not_read_says_why(run, content, words):
    Path("list").write_bytes(content)
    run("-M", "list").assert_one_line("list", words)
