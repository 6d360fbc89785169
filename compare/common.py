"""What the studies share: options, workers, quick measurements and the page that each writes."""

import argparse
import csv
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

from psr_minent import measure
from psr_minent.catalogue.psrcat import Catalogue, CataloguePulsar
from psr_minent.io.public_data import public_files
from psr_minent.numerics import parallel
from psr_minent.observation import Observation
from psr_minent.output.figures import save
from psr_minent.result import Estimate

T = TypeVar("T")
U = TypeVar("U")
ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("PSR_MINENT_TEST_DATA", ROOT.parent / "shared" / "data")).parent
PROGRAM = [sys.executable, "-m", "psr_minent"]
SHAPES = ("narrow", "double", "broad", "micro")
INDICATORS = (
    "entropy",
    "snr",
    "phase",
    "svd",
    "entropy-paper",
    "power",
    "structure",
    "subband",
    "template",
    "scatter",
)


def parser(description: str | None, draws: int | None = None) -> argparse.ArgumentParser:
    """The options of every study, with --draws for those that simulate."""
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    options.add_argument(
        "--out", type=Path, default=ROOT / "docs" / "results", help="where the page goes"
    )
    if draws:
        options.add_argument("--draws", type=int, default=draws, help="simulations in each cell")
    return options


def needed(path: Path, option: str) -> Path:
    """`path`, or a one-line exit if it is missing."""
    if not path.exists():
        sys.exit(f"{path} is missing; give its place with {option}")
    return path


def is_simulated(name: str) -> bool:
    """Whether the public file of this name, without its directory, holds simulated pulses."""
    return any(file.simulated and Path(file.name).name == name for file in public_files())


def add_catalogue(options: argparse.ArgumentParser, with_table: bool = False) -> None:
    """--psrcat and, if asked, --table."""
    default = os.environ.get("PSRCAT_FILE", SHARED / "data" / "cat" / "psrcat_v2.7.0.db")
    options.add_argument("--psrcat", type=Path, default=default, help="the ATNF catalogue")
    if with_table:
        options.add_argument(
            "--table",
            type=Path,
            default=SHARED / "paper" / "table1.csv",
            help="the paper's Table 1",
        )


def paper_table(path: Path) -> dict[str, dict[str, float]]:
    """The numbers in the paper's Table 1, by pulsar."""
    with open(needed(path, "--table"), newline="") as file:
        return {
            row.pop("psr"): {k: float(v) for k, v in row.items()} for row in csv.DictReader(file)
        }


def find_pulsar(catalogue: Catalogue, name: str) -> CataloguePulsar | None:
    """A pulsar of the paper's, whose name the catalogue may since have lengthened."""
    longer = [pulsar for key, pulsar in catalogue.pulsars.items() if key.startswith(name)]
    return catalogue.find(name) or (longer[0] if len(longer) == 1 else None)


def in_workers(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """`map` on every core."""
    with ProcessPoolExecutor(parallel.count_cores()) as pool:
        return list(pool.map(function, items, chunksize=2))


def estimates(obs: Observation, names: Sequence[str]) -> Mapping[str, Estimate]:
    """What `measure` gives at its defaults, on one thread."""
    return measure(obs, names, threads=1).indicators


def dm_and_err(one: Estimate) -> tuple[float, float]:
    """NaN unless the status is ok."""
    return (one.dm or 0.0, one.err or 0.0) if one.status == "ok" else (np.nan, np.nan)


def rms(values: np.ndarray) -> float:
    """Of the finite values, or NaN if they are under half of all."""
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(finite**2))) if 2 * finite.size >= values.size else np.nan


def cell(value: float | np.floating, form: str = ".2f") -> str:
    """A table cell, with a dash for NaN."""
    return format(value, form) if np.isfinite(value) else "-"


@dataclass(frozen=True)
class Run:
    """One finished process."""

    seconds: float
    megabytes: float
    stdout: str


def run(command: Sequence[Any], cwd: Any = None) -> Run:
    """A command's time and peak memory, run as a user would, with no thread settings of ours."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    environment["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(ROOT), environment.get("PYTHONPATH")])
    )
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        # A child inherits its parent's peak memory, so a small parent has to start it.
        launcher = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
        status = subprocess.run(
            launcher, stdout=out, stderr=err, cwd=cwd, env=environment
        ).returncode
        out.seek(0)
        err.seek(0)
        *messages, usage = err.read().splitlines()
        if status:
            sys.exit(f"{' '.join(map(str, command))} failed: {messages[-1:] or usage}")
        seconds, peak = map(float, usage.split())
        return Run(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), out.read())


_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print("", time.perf_counter() - start, peak, file=sys.stderr)
sys.exit(status)
"""


def best_time(function: Callable[[], object], repeats: int = 3) -> float:
    """The least wall time of a few calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def hardware() -> str:
    """The processor and the cores in use."""
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    names = [
        line.split(":")[1].strip() for line in info.splitlines() if line.startswith("model name")
    ]
    model = names[0] if names else platform.processor()
    software = f"Python {platform.python_version()}, numpy {np.__version__}"
    return f"{parallel.count_cores()} cores of {model}, {software}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_page(out: Path, name: str, title: str, parts: Sequence[str], figure: Figure) -> None:
    """Write NAME.md and NAME.png, and print the page."""
    save(figure, out / f"{name}.png", overwrite=True)
    made = f"Made by `python -m compare.{name}`, which rewrites this page."
    text = "\n\n".join([f"# {title}", made, *parts, f"![{title}]({name}.png)"]) + "\n"
    (out / f"{name}.md").write_text(text, encoding="utf-8")
    print(text)
