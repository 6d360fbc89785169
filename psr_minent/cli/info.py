"""`psr-minent info`"""

import contextlib
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import UsageError, printable
from ..options import ReadOptions, check_backend
from ..output.table import align
from ..pipeline.batch import explain
from ..result import json_value
from . import reading, shared
from .console import Console
from .output import JsonPrinter

if TYPE_CHECKING:
    from ..observation import Observation


def info(
    files: shared.Files = None,
    as_json: shared.Json = False,
    file_list: shared.FileList = None,
    join: reading.Join = False,
    freqs: reading.Freqs = None,
    tsamp: reading.Tsamp = None,
    removed_dm: reading.RemovedDm = None,
    folded: reading.Folded = False,
    sign: reading.Sign = "auto",
    byte_order: reading.ByteOrder = "auto",
    bit_order: reading.BitOrder = "auto",
    products: reading.Products = "auto",
    axes: reading.Axes = "auto",
    period: Annotated[
        float | None, Option(metavar="S", help="The period of a --folded array.")
    ] = None,
    backend: shared.Backend = "auto",
    quiet: shared.Quiet = False,
) -> int:
    """Show what the reader sees in each file. nrow counts the sub-integrations."""
    files, console, status = shared.all_files(files, file_list), Console(quiet), 0
    backend = check_backend(backend)
    told = ReadOptions(
        freqs, tsamp, removed_dm, folded, period, sign, byte_order, bit_order, products, axes
    )
    if not files:
        raise UsageError("no files were given; name some")
    from ..io.formats import load

    printer = JsonPrinter()
    with contextlib.closing(printer) if as_json else contextlib.nullcontext():
        for group in [tuple(files)] if join else zip(files):
            file = group[0]
            try:
                facts = _facts(load(group, backend=backend, join=join, **asdict(told)))
            except Exception as problem:
                facts, status = {"error": explain(file, problem)}, 1
                console.error(facts["error"])
            for warning in facts.get("warnings", ()):
                console.warn(f"{file}: {warning}")
            if as_json:
                printer.add_entry({"file": file, **facts})
            elif "error" not in facts:
                rows = [[key, _text(value)] for key, value in facts.items() if key != "warnings"]
                print(printable(file), *align(rows), sep="\n")
    return status


def _facts(obs: "Observation") -> dict[str, Any]:
    header, (nrow, nchan, nbin) = obs.header, obs.shape
    facts = {
        "format": header.format,
        "backend": header.backend,
        "source": obs.source,
        "telescope": header.telescope,
        "position_deg": obs.position,
        "mjd": obs.mjd,
        "doppler": obs.doppler,
        "nrow": nrow,
        "npol": header.npol,
        "nchan": nchan,
        "nbin": nbin,
        "state": header.state,
        "centre_mhz": obs.ref_freq,
        "first_last_mhz": obs.freqs[0, [0, -1]].tolist(),
        "first_last_period_s": None if obs.period is None else obs.period[[0, -1]].tolist(),
        "tsamp_s": obs.tsamp[0],
        "header_dm": obs.header_dm,
        "dedispersed": header.dedispersed,
        "removed_dm": obs.removed_dm,
        "coherent_dm": header.coherent_dm,
        "zero_weights": (obs.weights == 0).sum(),
        "warnings": header.warnings,
    }
    return json_value(facts)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return "-" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
