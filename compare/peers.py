"""The real programs that the studies compare with. None is part of this project."""

import argparse
import functools
import importlib.util
import os
import re
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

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


def found(path: str | Path | None) -> str | None:
    """The peer's absolute path, or None if it is missing."""
    return os.path.abspath(path) if path and os.path.isfile(path) else None


def pdmp(program: str, archive: str, *options: object) -> float:
    """pdmp's best DM. The printed correction has more digits than the printed DM."""
    with tempfile.TemporaryDirectory() as folder:
        command = [program, "-f", "-g", "/null", *map(str, options), archive]
        text = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stdout
    start, change = (
        re.findall(r"(?<!Best) DM = +(\S+)", text)[0],
        re.findall(r"Correction = +(\S+) +Error", text)[0],
    )
    return float(start) + float(change)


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
