"""An earlier commit's `entropy` or `series`, run from git in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .common import ROOT

FIRST = "bb7a3fc"  # release 0.1.0
SECOND = "70647ea"  # release 0.2.0
_MEASURE = """
import json, math, sys, numpy, psr_minent
found = []
for path in sys.argv[1:]:
    data = psr_minent.Observation(**numpy.load(path)) if path.endswith(".npz") else path
    one = psr_minent.measure(data, "entropy", threads=1)["entropy"]
    ok = one.status == "ok"
    found.append([one.dm, math.hypot(one.err, one.err_sys or 0)] if ok else [math.nan] * 2)
print(json.dumps(found))
"""
_SERIES = """
import json, math, sys, numpy, psr_minent
from psr_minent.options import Options
from psr_minent.pipeline.series.build import build_series
from psr_minent.pipeline.series.records import record_of
files = ({key: x[()] for key, x in numpy.load(path).items()} for path in sys.argv[1:])
each = (psr_minent.Observation(**one | {"position": tuple(one["position"])}) for one in files)
[series] = build_series((record_of(obs, Options()) for obs in each), Options())
print(json.dumps([[one.dm_bary or math.nan, one.err or math.nan] for one in series.epochs]))
"""

Inputs = Sequence[Path | Mapping[str, Any]]


def series(inputs: Inputs) -> list[list[float]]:
    """Release 0.2.0's DM and error, or NaN, for each epoch in these sets of arguments."""
    return _run(SECOND, _SERIES, inputs)


def entropy(commit: str, inputs: Inputs) -> list[list[float]]:
    """The DM and total error, or NaN, of each file or set of `Observation`'s arguments."""
    return _run(commit, _MEASURE, inputs)


def _run(commit: str, program: str, inputs: Inputs) -> list[list[float]]:
    archive = subprocess.run(
        ["git", "archive", commit, "psr_minent"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        sys.exit(f"git has no commit {commit}; run this in a full clone, or give --release")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
        paths = []
        for number, one in enumerate(inputs):
            paths.append(one.resolve() if isinstance(one, Path) else Path(folder, f"{number}.npz"))
            if not isinstance(one, Path):
                np.savez(paths[-1], **one)
        done = subprocess.run(
            [sys.executable, "-c", program, *map(str, paths)],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": folder},
            stdout=subprocess.PIPE,
            check=True,
        )
    return json.loads(done.stdout)
