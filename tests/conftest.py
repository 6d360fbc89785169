import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from psr_minent import cli, simulate
from psr_minent.io import bindings

DATA = Path(os.environ.get("PSR_MINENT_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
REFERENCE = json.loads((DATA / "reference.json").read_text()) if DATA.is_dir() else {}

needs_data = pytest.mark.skipif(
    not REFERENCE, reason=f"no telescope data in {DATA}; set PSR_MINENT_TEST_DATA"
)
needs_psrchive = pytest.mark.skipif(not bindings.module(), reason="PSRCHIVE's bindings are missing")
without_psrchive = pytest.mark.skipif(bindings.module(), reason="PSRCHIVE's bindings are installed")

SMALL = {"nchan": 16, "nbin": 64, "width": 0.06}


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
        os.pathsep.join(
            filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
        ),
    )
    monkeypatch.delenv("PSRCAT_FILE", raising=False)


@pytest.fixture
def archive(in_scratch_directory):
    """A small archive at DM 30 whose header says 27."""
    simulate("a.ar", dm=30, header_dm=27, nrow=2, **SMALL)
    return Path("a.ar")


def assert_recovers(estimate, dm, sigmas=4):
    assert estimate.status == "ok"
    assert abs(estimate.dm - dm) < sigmas * estimate.err
