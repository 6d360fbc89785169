"""`psr-minent info`: show what the reader sees in each file, without measuring it."""

import contextlib
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from ..errors import UsageError, explain, printable
from ..numerics.formatting import align
from ..options import ReadOptions, by_name, check_backend
from ..result import json_value
from . import flags
from .console import Console
from .printers import JsonPrinter

if TYPE_CHECKING:
    from ..observation import Observation


def info(
    files: flags.Files = None,
    as_json: flags.Json = False,
    file_list: flags.FileList = None,
    join: flags.Join = False,
    freqs: flags.Freqs = None,
    tsamp: flags.Tsamp = None,
    removed_dm: flags.RemovedDm = None,
    folded: flags.Folded = False,
    sign: flags.Sign = "auto",
    byte_order: flags.ByteOrder = "auto",
    bit_order: flags.BitOrder = "auto",
    products: flags.Products = "auto",
    axes: flags.Axes = "auto",
    period: Annotated[
        float | None, flags.flag(flags.READING, "--period S", "A --folded array has this period.")
    ] = None,
    backend: flags.Backend = "auto",
    quiet: flags.Quiet = False,
) -> int:
    """Show what the reader sees in each file. nrow counts the sub-integrations."""
    keywords = dict(locals())
    files = flags.all_files(files, file_list)
    backend = check_backend(backend)
    read_options = by_name(ReadOptions, keywords)
    if not files:
        raise UsageError("no files were given; name some")
    from ..io.formats import load

    console = Console(quiet)
    printer = JsonPrinter()
    status = 0
    with contextlib.closing(printer) if as_json else contextlib.nullcontext():
        for group in flags.file_groups(files, join):
            file = group[0]
            try:
                facts = _facts(load(group, backend=backend, join=join, **asdict(read_options)))
            except Exception as error:
                facts = {"error": explain(file, error)}
                console.error(facts["error"])
                status = 1
            for warning in facts.get("warnings", ()):
                console.warn(f"{file}: {warning}")
            if as_json:
                printer.add_entry({"file": file, **facts})
            elif "error" not in facts:
                rows = [[key, _text(value)] for key, value in facts.items() if key != "warnings"]
                print(printable(file), *align(rows), sep="\n")
    return status


def _facts(obs: "Observation") -> dict[str, Any]:
    """What is shown of an observation, in plain JSON types."""
    header = obs.header
    nrow, nchan, nbin = obs.shape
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
    """Format one fact of an observation as a cell of the table."""
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, float):
        return f"{value:.12g}"
    return "-" if value is None else str(value)
