"""The command line's output, the figures, and the public Python names."""

import csv
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import psr_minent
from psr_minent import MinentError, indicator, indicators, load, measure, plot, simulate
from psr_minent.cli.console import Console

from ..conftest import SMALL, assert_recovers

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(autouse=True)
def forget_added_indicators(monkeypatch):
    monkeypatch.setattr(indicators, "_added", {})


def test_json(run, archive):
    ran = run(archive, "--json")
    [result] = ran.results
    assert ran.out.startswith('{"schema": 1') and '"dispersion_constant": 4149.377' in ran.out
    assert (result["file"], result["source"], result["header_dm"]) == ("a.ar", "J0000+0000", 27)
    assert result["mjd"] == pytest.approx(60000) and abs(result["doppler"] - 1) < 1.1e-4
    assert list(result["indicators"]) == ["entropy", "snr", "phase", "svd"]
    for one in result["indicators"].values():
        assert {"dm", "err", "err_sys", "status"} <= one.keys()
    assert result == measure(archive).to_dict()


def test_first_indicator_is_adopted(run, archive):
    [result] = run(archive, "-i", "svd,entropy", "--json", "-m").results
    assert load(archive).header_dm == result["indicators"]["svd"]["dm"]


def test_header_text_stays_text(run):
    hostile = "=[bold]$\\x{$\x1b[2J"
    simulate("a.ar", source="s" * len(hostile), nrow=3, **SMALL)
    Path("-$a^$.ar").write_bytes(
        Path("a.ar").read_bytes().replace(b"s" * len(hostile), hostile.encode())
    )
    options = ["--per-pulse", "--backend", "builtin", "--", "-$a^$.ar", "gone.ar"]
    text = run("--plot", "figures", *options).out
    assert "=[bold]$\\x{$\\x1b[2J" in text and "\x1b" not in text
    assert os.listdir("figures") == ["-$a^$.ar.png"]
    rows = list(csv.DictReader(io.StringIO(run("--csv", *options).out)))
    assert len(rows) == 4 + 3 * 4 + 1 and "does not exist" in rows[-1]["error"]
    assert rows[0]["source"].startswith("'=") and rows[0]["file"].startswith("'-")
    assert float(rows[0]["dm"]) == pytest.approx(30, abs=1)


@pytest.mark.parametrize(
    ("fields", "options", "panels"),
    [
        ({}, {}, 10),
        ({"snr": 0}, {"indicators": "entropy"}, 5),
        ({"nrow": 3, "nulls": 1}, {"indicators": "entropy", "per_pulse": True}, 10),
        ({"mode": "search", "snr": 300}, {"indicators": "entropy-paper", "dm_range": (10, 50)}, 7),
    ],
)
def test_figures(fields, options, panels):
    result = measure(simulate(**SMALL, **fields), **options)
    figure = plot(result, "figure.pdf")
    assert len(figure.axes) == panels and Path("figure.pdf").read_bytes().startswith(b"%PDF")
    assert result.adopted in figure.axes[0].get_title()


def test_info(run, archive):
    assert re.search(r"header_dm +27\n", run("info", archive).out)
    ran = run("info", archive, "gone.ar", "--json")
    assert ran.status == 1 and ran.results[0]["nchan"] == 16 and "error" in ran.results[1]


def test_demo_recovers_its_dm_and_can_be_repeated(run):
    assert [run("demo", "here").status for _ in range(2)] == [0, 0]
    assert load("here/demo.dm.ar").header_dm == pytest.approx(42.5, abs=0.2)


def test_simulate_is_seeded_and_spares_real_files(run):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert run("simulate", name, "--seed", seed, "--nchan", 8, "--dm", 12).status == 0
    assert Path("a").read_bytes() == Path("b").read_bytes() != Path("c").read_bytes()
    assert_recovers(measure("a")["entropy"], 12)
    Path("mine").write_text("precious")
    run("simulate", "mine").assert_one_line("--overwrite")
    run("simulate", "d", "--shape", "square").assert_one_line("narrow", status=2)


def test_help_needs_no_science_stack():
    code = (
        "import sys; from psr_minent import cli\n"
        "for command in [[], *([name] for name in cli.COMMANDS)]: cli.run([*command, '--help'])\n"
        "heavy = {'numpy', 'numba', 'scipy', 'astropy', 'matplotlib'}\n"
        "sys.exit(' '.join(heavy & set(sys.modules)) or None)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    documented = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    flags = set(re.findall(r"^  (--?[A-Za-z][\w-]*)", done.stdout, re.M))
    assert (
        "--dm-range" in flags and {flag for flag in flags if f"`{flag}" not in documented} == set()
    )


def test_progress_is_reported(capsys, monkeypatch):
    calls = []
    measure(
        simulate(nrow=3, **SMALL),
        "entropy",
        per_pulse=True,
        progress=lambda *call: calls.append(call),
    )
    assert calls[0] == ("adding sub-integrations", 1, 3) and calls[-1] == ("measuring pulses", 3, 3)
    loud, quiet = Console(quiet=False), Console(quiet=True)
    monkeypatch.setattr("time.monotonic", lambda: 1e12)
    for console in (loud, quiet):
        console.progress(*calls[0])
    assert capsys.readouterr() == ("", "adding sub-integrations: 1 of 3\n")


def test_a_users_own_indicator():
    @indicator(minimise=True)
    def flatness(profile):
        return -(profile**4).sum()

    result = measure(simulate(**SMALL), "all")
    assert_recovers(result["flatness"], 30)
    assert 0.5 < result["flatness"].err / result.err < 3
    with pytest.raises(MinentError, match="another name"):
        indicator("entropy")(flatness)
    indicator("broken")(lambda profile: profile.nope)
    with pytest.raises(MinentError, match="'broken' failed"):
        measure(simulate(**SMALL), "broken")


def test_the_python_pages_examples_run_in_order():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(example, names)
    assert_recovers(names["result"]["skew"], 30)
    assert_recovers(names["fitted"]["template"], 30)
    assert load("archive.dm").header_dm == pytest.approx(30, abs=0.3)
    assert "DM 29\n" not in Path("pulsar.par").read_text()
    assert Path("dmx.par").read_text().count("DMX_") == 4
    assert Path("wideband.tim").read_text().count("-pp_dm ") == 4


def test_an_ascii_terminal_gets_escapes(archive):
    archive.rename("é.ar")
    command = [sys.executable, "-m", "psr_minent", "é.ar", "--per-pulse", "-i", "entropy"]
    out = subprocess.check_output(command, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert rb" \xb1 " in out and rb"\xe9.ar" in out


def test_public_names():
    released = (
        "Estimate MinentError Observation Result "
        "indicator load measure plot simulate update_archive update_par"
    )
    assert set(released.split()) <= set(psr_minent.__all__)
    assert all(callable(getattr(psr_minent, name)) for name in psr_minent.__all__)


@pytest.mark.parametrize("options", [{"indicators": "all"}, {"per_pulse": True}])
@pytest.mark.parametrize("snr", [0, 200])
def test_a_result_is_rebuilt_from_its_json(snr, options):
    result = measure(simulate(snr=snr, nrow=2, **SMALL), **options)
    rebuilt = psr_minent.Result.from_dict(json.loads(json.dumps(result.to_dict(curves=True))))
    assert rebuilt == result and rebuilt.to_dict(curves=True) == result.to_dict(curves=True)
    figure = plot(rebuilt)
    assert result.adopted in figure.axes[0].get_title()
    assert figure.subfigs[0].get_supxlabel().startswith("Declined: ") == (not snr)
