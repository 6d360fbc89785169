"""Read results that `--json` saved, keeping what a comparison needs."""

import json
import math
from dataclasses import dataclass
from typing import Any

from ..errors import PathLike, file_error
from ..io.text import read_text
from ..limits import MAX_DM
from ..result import SCHEMA


@dataclass(frozen=True)
class Measurement:
    """One indicator's "ok" DM of one file: barycentric, unless the file had no Doppler factor."""

    file: str
    source: str
    mjd: float | None
    indicator: str
    dm: float
    err: float
    err_sys: float | None
    barycentric: bool


def read_results(path: PathLike) -> tuple[list[Measurement], list[str]]:
    """The measurements in a results file, and the files in it that gave none."""
    cure = "give the output of psr-minent --json"
    try:
        document = json.loads(read_text(path, "saved results").content)
    except (ValueError, RecursionError) as error:
        raise file_error(path, f"is not JSON ({error})", cure) from None
    if not (isinstance(document, dict) and isinstance(document.get("results"), list)):
        raise file_error(path, 'has no "results" list', cure)
    if str(document.get("schema", SCHEMA)) != str(SCHEMA):
        cause = f"has schema {str(document['schema'])[:20]}, and this release reads {SCHEMA}"
        raise file_error(path, cause, "upgrade psr-minent")
    measurements, skipped = [], []
    for number, entry in enumerate(document["results"]):
        try:
            found = _measurements(entry)
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise file_error(path, f"has a malformed result {number} ({error!r})", cure) from None
        measurements += found
        if not found:
            skipped.append(str(entry.get("file", "")))
    return measurements, skipped


def _number(value: Any, low: float, high: float) -> float | None:
    if value is not None and not low <= float(value) <= high:
        raise ValueError(f"{value} is out of range")
    return None if value is None else float(value)


def _measurements(entry: Any) -> list[Measurement]:
    doppler = _number(entry.get("doppler"), 0.99, 1.01)
    mjd = _number(entry.get("mjd"), -1e9, 1e9)
    found = []
    for name, values in entry.get("indicators", {}).items():
        if values["status"] != "ok":
            continue
        dm, err = _number(values["dm"], -MAX_DM, MAX_DM), _number(values.get("err"), 0, 1e30)
        if err is None and "high" in values:
            err = _number((values["high"] - values["low"]) / 2, 0, 1e30)
        if dm is not None and err is not None:
            file, source = str(entry.get("file", "")), str(entry.get("source") or "")
            err_sys = _number(values.get("err_sys"), 0, math.inf)
            dm, err = dm / (doppler or 1), max(err, 1e-12)
            found.append(Measurement(file, source, mjd, name, dm, err, err_sys, bool(doppler)))
    return found
