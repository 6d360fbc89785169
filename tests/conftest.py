import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from psr_minent import cli, simulate
from psr_minent.io import bindings

ROOT = Path(__file__).parents[1]
_USUAL = ROOT / "data" if (ROOT / "data").is_dir() else ROOT.parent / "shared" / "data"
DATA = Path(os.environ.get("PSR_MINENT_TEST_DATA", _USUAL)).resolve()
# What PSRCHIVE reads and pdmp finds in the public files, and model-labelled ranges for the DM.
REFERENCE = json.loads((ROOT / "tests" / "real_answers.json").read_text())

needs_psrchive = pytest.mark.skipif(
    not bindings.import_psrchive(), reason="PSRCHIVE's bindings are missing"
)
without_psrchive = pytest.mark.skipif(
    bindings.import_psrchive(), reason="PSRCHIVE's bindings are installed"
)

SMALL = {"nchan": 16, "nbin": 64, "width": 0.06}


def public(name):
    """The path of a public file, which docs/data.md describes. Without it, the test is skipped."""
    if not (DATA / name).exists():
        pytest.skip(f"{DATA / name} is missing; see docs/data.md")
    return DATA / name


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
