import pytest

from psr_minent import cli
from psr_minent.cli import series


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(cli.COMMANDS, "series", series.series)
