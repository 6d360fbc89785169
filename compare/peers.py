"""The real programs that the studies compare with. None is part of this project."""

import argparse
import functools
import hashlib
import importlib.util
import json
import os
import re
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from psr_minent.io.files import atomic

from .common import SHARED


def add_options(parser: argparse.ArgumentParser) -> None:
    """Where to find the peers."""
    parser.add_argument("--pdmp", default=shutil.which("pdmp"), help="PSRCHIVE's pdmp")
    parser.add_argument(
        "--dm-phase", default=os.environ.get("DM_PHASE"), help="DM_phase.py, or $DM_PHASE"
    )
    parser.add_argument(
        "--listing", default=SHARED / "reference" / "paper_listing.py", help="runs the paper's code"
    )
    parser.add_argument("--cache", type=Path, help="keep the peers' answers here, for a rerun")


def found(path: str | Path | None) -> str | None:
    """The peer's absolute path, or None if it is missing."""
    return os.path.abspath(path) if path and os.path.isfile(path) else None


@dataclass(frozen=True)
class Pdmp:
    """pdmp's best trial: its DM and S/N, and its own error."""

    dm: float
    err: float
    snr: float


def pdmp(program: str, archive: str, *options: object) -> Pdmp:
    """Run pdmp on one archive."""
    with tempfile.TemporaryDirectory() as folder:
        command = [program, "-f", "-g", "/null", *map(str, options), archive]
        text = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stdout
    start = float(re.findall(r"(?<!Best) DM = +(\S+)", text)[0])
    [numbers] = re.findall(r"Best DM = +(\S+) +Correction = +(\S+) +Error = +(\S+)", text)
    dm, change, err = map(float, numbers)
    # The DM is printed to four decimals and the correction to four digits.
    best = start + change if abs(change) < 1 else dm
    return Pdmp(best, err, float(re.findall(r"Best S/N = +(\S+)", text)[0]))


def remembered(cache: Path | None, key: object, work: Callable[[], Any]) -> Any:
    """What a peer's `work` returns, kept as JSON under `cache` if that is given."""
    if cache is None:
        return work()
    path = cache / f"{hashlib.sha256(repr(key).encode()).hexdigest()}.json"
    if not path.exists():
        atomic.write_bytes(path, json.dumps(work()).encode())
    return json.loads(path.read_text())


class _OldNumpy:
    """numpy as DM_phase expects it: before version 2.4, arange took one-item arrays."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    def arange(self, *limits: Any) -> np.ndarray:
        return np.arange(*(np.ravel(limit)[0] for limit in limits))


@functools.cache
def _dm_phase_module(path: str) -> ModuleType:
    import matplotlib

    matplotlib.use("Agg")
    spec = importlib.util.spec_from_file_location("DM_phase", path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    with matplotlib.rc_context():  # it changes the settings when imported
        spec.loader.exec_module(module)
    module.__dict__["np"] = _OldNumpy()
    return module


def dm_phase(
    path: str, waterfall: np.ndarray, offsets: np.ndarray, tsamp: float, freqs: np.ndarray
) -> float:
    """DM_phase's best offset for a dedispersed waterfall (nchan, nbin) in rising frequency."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        module = _dm_phase_module(path)
        try:
            dm, err = module.get_dm(waterfall, offsets, tsamp, freqs, no_plots=True)
        except (TypeError, IndexError, ValueError):  # its peak fit fails on some noisy curves
            return np.nan
    return float(np.ravel(dm)[0]) if np.ravel(err)[0] > 0 else np.nan
