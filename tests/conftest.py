import json
import os
import shlex
import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest

from psr_minent import cli, simulate
from psr_minent.io import bindings
from psr_minent.io.public_data import public_files

ROOT = Path(__file__).parents[1]


def data_directory():
    """Where the public files are, or are to be fetched to. See docs/data.md."""
    if "PSR_MINENT_TEST_DATA" in os.environ:
        return Path(os.environ["PSR_MINENT_TEST_DATA"])
    shared = ROOT.parent / "shared" / "data"
    if shared.is_dir() and not (ROOT / "data").is_dir():
        return shared
    return ROOT / "data"


DATA = data_directory().resolve()
DOWNLOADABLE = [file.name for file in public_files([])]
# What PSRCHIVE reads and pdmp finds in the public files, and model-labelled ranges for the DM.
REFERENCE = json.loads((ROOT / "tests" / "real_answers.json").read_text())

# These tests need PSRCHIVE's bindings or programs, or tempo2, which conda-forge installs together.
needs_psrchive = pytest.mark.psrchive
without_psrchive = pytest.mark.skipif(
    bindings.is_installed(), reason="PSRCHIVE's bindings are installed"
)

SMALL = {"nchan": 16, "nbin": 64, "width": 0.06}

# Each cause of a skip, by words in its reason. The first that matches counts.
SKIP_CAUSES = {
    "fetch-data downloads it": "public data",
    "cannot be downloaded": "data that cannot be downloaded",
    "bindings are installed": "another platform",
    "needs POSIX": "another platform",
    "needs Linux": "another platform",
    "PSRCHIVE": "PSRCHIVE",
    "browser": "Chromium",
}


def pytest_runtest_setup(item):
    """Skip a test that needs PSRCHIVE where it is missing. With `-m psrchive`, fail it instead."""
    if not item.get_closest_marker("psrchive"):
        return
    missing = [name for name in ("pat", "pdv", "tempo2") if not shutil.which(name)]
    missing += [] if bindings.is_installed() else ["its bindings"]
    missing += [] if "TEMPO2" in os.environ else ["$TEMPO2"]
    if missing:
        stop = pytest.fail if item.config.getoption("markexpr") == "psrchive" else pytest.skip
        stop(f"PSRCHIVE's environment lacks {', '.join(missing)}")


def psrchive_archive(path):
    """A file as PSRCHIVE loads it, in this process."""
    import psrchive

    return bindings.read_all_rows(psrchive.Archive.load(str(path)))


def skip_cause(reason):
    for words, cause in SKIP_CAUSES.items():
        if words in reason:
            return cause
    return "other peers"


def pytest_terminal_summary(terminalreporter):
    """Count the skips by cause in one line. The reports of xdist's workers arrive here too."""
    reasons = [report.longrepr[2] for report in terminalreporter.stats.get("skipped", [])]
    counts = Counter(map(skip_cause, reasons))
    if not counts:
        return
    causes = ", ".join(f"{cause} ({count})" for cause, count in counts.most_common())
    line = f"Skipped for want of {causes}; -rs lists them."
    if "public data" in counts:
        line += f" To get the public data: psr-minent fetch-data --to {shlex.quote(str(DATA))}"
    terminalreporter.write_line(line, yellow=True)


def public(name):
    """The path of a public file, which docs/data.md describes. Without it, the test is skipped."""
    path = DATA / name
    if path.exists():
        return path
    if any(Path(file).is_relative_to(name) for file in DOWNLOADABLE):
        pytest.skip(f"{path} is missing; psr-minent fetch-data downloads it")
    pytest.skip(f"{path} is missing, and cannot be downloaded; see docs/data.md")


real = public  # for the files that are telescope data


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def results(self):
        return json.loads(self.out, parse_constant=pytest.fail)["results"]

    def assert_one_line(self, *words, status=1):
        assert self.status == status, self.err
        assert len(self.err.splitlines()) == 1
        assert ";" in self.err and "unexpected" not in self.err
        for word in words:
            assert str(word) in self.err


@pytest.fixture
def run(capsys):
    """Run the command line in this process."""

    def call(*arguments):
        capsys.readouterr()
        status = cli.run([str(argument) for argument in arguments])
        return Ran(status, *capsys.readouterr())

    return call


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_STATE_HOME", f"{tmp_path}.state")
    monkeypatch.setenv(
        "PYTHONPATH",
        os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
    )
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.delenv("PSRCAT_FILE", raising=False)


@pytest.fixture
def archive(in_scratch_directory):
    """A small archive at DM 30 whose header says 27."""
    simulate("a.ar", dm=30, header_dm=27, nrow=2, **SMALL)
    return Path("a.ar")


def assert_recovers(estimate, dm, sigmas=4):
    assert estimate.status == "ok"
    assert abs(estimate.dm - dm) < sigmas * estimate.err
