"""Run the commands of docs/tutorial.md: on the public files, and on simulations in their place."""

import glob
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from compare import pint_offline
from psr_minent import __version__, load, simulate
from psr_minent.io.public_data import public_files

from .conftest import ROOT, SMALL, public

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
NUMBER = re.compile(r"(?<![\w.-])[-+]?\d+(?:\.\d+)?(?!\.?\d)")
# Decimals beyond these, which only a DM in a header has, depend on the CPU and on NumPy.
MAX_DECIMALS = 5
# Whole numbers below this must be exact, as most are counts. Those above are rounded S/Ns.
MIN_ROUNDED_INTEGER = 100


def listing(title, language):
    """The code in this language in the section with this title."""
    section = TUTORIAL.split(f"\n## {title}\n")[1].split("\n## ")[0]
    return "".join(re.findall(rf"```{language}\n(.*?)```", section, re.S))


def steps(title):
    """Each command in the section with this title, and the lines that it is shown to print."""
    texts = re.split(r"^\$ ", listing(title, "console"), flags=re.M)[1:]
    return [(command, shown) for command, *shown in map(str.splitlines, texts)]


def wanted(command):
    """The names of the files that a command downloads."""
    words = shlex.split(command)
    return [file.name for file in public_files(words[2:-1])] if words[1] == "fetch-data" else []


def execute(run, command):
    """Run one line as a shell would. Returns the lines that reach the terminal."""
    if not command.startswith("psr-minent "):
        subprocess.run(command, shell=True, check=True)
        return []
    command, _, target = command.partition(" > ")
    words = [name for word in shlex.split(command) for name in sorted(glob.glob(word)) or [word]]
    ran = run(*words[1:])
    assert ran.status == 0, ran.err
    if target:
        Path(target).write_text(ran.out)
    return (ran.err if target else ran.out).splitlines()


def tolerance(number):
    """One unit in the last digit of this text: another CPU may round it the other way."""
    decimals = len(number.partition(".")[2])
    if decimals == 0 and abs(int(number)) < MIN_ROUNDED_INTEGER:
        return 0
    return 1.001 * 10 ** -min(decimals, MAX_DECIMALS)


def agrees(shown, printed):
    """Whether two lines have the same words, and the same numbers to within rounding."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed))
    return all(abs(float(old) - float(new)) <= tolerance(old) for old, new in pairs)


def is_excerpt(shown, printed):
    """Whether the lines shown are those printed, where "..." stands for any lines left out."""
    if not shown:
        return not printed
    if shown[0] == "...":
        return any(is_excerpt(shown[1:], printed[start:]) for start in range(len(printed) + 1))
    return bool(printed) and agrees(shown[0], printed[0]) and is_excerpt(shown[1:], printed[1:])


def follow(run, title):
    for command, shown in steps(title):
        for name in wanted(command):
            Path("data", name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(public(name), Path("data", name))
        printed = execute(run, command)
        report = "\n".join([command, "is shown to print", *shown, "but printed", *printed])
        assert is_excerpt(shown, printed), report


def rehearse(run, title, **simulation):
    """Follow a section with simulations for its downloads, and no figures. Returns the output."""
    printed = []
    for command, _ in steps(title):
        for number, name in enumerate(names := wanted(command)[:4]):
            simulate(Path("data", name), mjd=59000 + 30 * number, seed=number, **SMALL | simulation)
        if not names:
            printed += execute(run, re.sub(r" --plot \S+", "", command))
    return "\n".join(printed)


def assert_adopts(printed, dm):
    found, err = re.search(r"entropy \* +(\S+) +(\S+) +\S+ +\S+ +ok", printed).groups()
    assert abs(float(found) - dm) < 4 * float(err)


def par_values(path, key):
    return [float(value) for value in re.findall(rf"^{key} +(\S+)", Path(path).read_text(), re.M)]


@pytest.fixture(autouse=True)
def offline(in_scratch_directory, monkeypatch):
    nowhere = Path("nowhere").absolute().as_uri()
    monkeypatch.setenv("PSR_MINENT_DATA_URL", nowhere)
    monkeypatch.setenv("PSR_MINENT_PSRCAT_URL", nowhere)


def test_an_archive(run, monkeypatch):
    monkeypatch.setenv("PSRCAT_FILE", str(public("cat/psrcat_v2.7.0.db")))
    follow(run, "From an archive to a published DM")
    assert Path("figures/J0255-5304_MeerKAT_UHF.ar.png").exists()
    assert load("fixed/J0255-5304_MeerKAT_UHF.ar").header_dm == pytest.approx(17.9520, abs=1e-4)
    assert par_values("fixed/J0255.par", "DM") == pytest.approx([17.951], abs=1e-3)


def test_a_simulated_archive(run, monkeypatch):
    Path("psrcat.db").write_text("#CATALOGUE 1\nPSRJ J0255-5304\nDM 17.95 1 ref\n@-\n")
    monkeypatch.setenv("PSRCAT_FILE", "psrcat.db")
    pulsar = {"source": "J0255-5304", "dm": 17.95, "header_dm": 15.9, "freq": 816, "snr": 600}
    printed = rehearse(run, "From an archive to a published DM", **pulsar)
    assert_adopts(printed, 17.95)
    assert re.search(r"J0255-5304 +17.95 ± 0.01 +entropy", printed)
    assert par_values("fixed/J0255.par", "DM") == pytest.approx([17.95], abs=0.05)
    assert par_values("J0255.par", "DM") == [15.9]


def test_a_scattered_pulsar(run):
    follow(run, "A scattered pulsar")


def test_a_simulated_scattered_pulsar(run):
    printed = rehearse(run, "A scattered pulsar", scattering=0.1, snr=500)
    assert_adopts(printed, 30)
    assert "undone for entropy" in printed


def test_a_burst(run):
    follow(run, "A burst")


def test_a_simulated_burst(run):
    burst = {"mode": "filterbank", "dm": 475, "period": 2, "nbin": 1024, "width": 0.004}
    assert_adopts(rehearse(run, "A burst", **burst), 475)


def test_single_pulses(run):
    follow(run, "Single pulses")


def test_a_series_and_its_timing_solution(run, capsys):
    follow(run, "A series")
    Path("J1643.par").write_text(listing("A timing solution", "text"))
    follow(run, "A timing solution")
    assert Path("series.png").exists() and len(par_values("J1643.par", r"DMX_\d+")) == 50
    if not pint_offline.is_installed():
        pytest.skip("PINT or skyfield-data is missing")
    with pint_offline.offline():
        exec(listing("A timing solution", "python"), {})
    assert 0.6 < float(capsys.readouterr().out) < 1.5


def test_a_simulated_series(run):
    printed = rehearse(run, "A series", source="J1643-1224", dm=62.5, period=1 / 216.37)
    assert "4 epochs, 4 ok" in printed
    Path("J1643.par").write_text(listing("A timing solution", "text"))
    rehearse(run, "A timing solution")
    assert par_values("J1643.par", r"DMX_\d+") == pytest.approx([62.5 - 62.4062] * 4, abs=0.04)
    assert Path("J1643.tim").read_text().count("-pp_dm ") == 4


def test_no_section_is_left_out():
    tests = Path(__file__).read_text(encoding="utf-8")
    for title in re.findall(r"^## (.*)", TUTORIAL, re.M):
        assert f'follow(run, "{title}")' in tests and steps(title)


@pytest.mark.parametrize(
    ("shown", "rounded_otherwise", "stale"),
    [
        (
            "entropy *  17.9520  0.0012  ok",
            "entropy * 17.9521 0.0013 ok",
            "entropy * 17.9522 0.0012 ok",
        ),
        ("DM 17.951 ± 0.035", "DM 17.950 ± 0.034", "DM 17.951 ± 0.037"),
        ("wrote DM 17.9519546", "wrote DM 17.9519539", "wrote DM 17.9519746"),
        ("S/N 636 ok", "S/N 637 ok", "S/N 638 ok"),
        ("S/N 636 ok", "S/N 635 ok", "S/N 636 edge"),
        ("50 epochs, 50 ok", "50 epochs,  50 ok", "50 epochs, 49 ok"),
    ],
)
def test_only_rounding_is_forgiven(shown, rounded_otherwise, stale):
    assert agrees(shown, rounded_otherwise)
    assert not agrees(shown, stale)


def test_only_dots_stand_for_lines_left_out():
    assert is_excerpt(["a", "...", "d", "..."], ["a", "b", "c", "d"])
    assert not is_excerpt(["a", "c"], ["a", "b", "c"])
    assert not is_excerpt(["...", "b"], ["a", "b", "c"])


@pytest.mark.parametrize(
    ("command", "page"),
    [
        *((command, "command-line") for command in ("", "update", "info")),
        *((command, command) for command in ("series", "atnf")),
        ("simulate", "simulation"),
        ("fetch-data", "data"),
    ],
)
def test_the_manual_has_every_flag_and_the_help_has_the_fields_words(run, command, page):
    shown = run(*command.split(), "--help").out
    manual = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    flags = set(re.findall(r"(?<![\w-])--[a-z-]*[a-z]\b(?!-)", shown)) - {"--help", "--quiet"}
    assert flags and flags <= set(re.findall(r"--[a-z-]+", manual))
    assert not re.search(r"(?<!-)\b(rows?|interference)\b", shown, re.I)


def test_the_version_is_the_one_cited():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n## {__version__}\n" in (ROOT / "docs" / "releases.md").read_text(encoding="utf-8")
