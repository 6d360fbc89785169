"""Time and memory at ten times the rows, channels and files, and on a 2 GB FAST-like file."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from psr_minent import simulate
from psr_minent.output.table import with_error

from . import common

SIZES: dict[str, tuple[int, dict[str, Any]]] = {
    "rows": (100, {"nchan": 256, "nbin": 512}),
    "channels": (800, {"nbin": 1024}),
    "files": (20, {}),
}
READ_WHOLE = (
    "import sys; from astropy.io import fits; fits.getdata(sys.argv[1], 'SUBINT', memmap=False)"
)


def measured(folder: Path, what: str, count: int) -> common.Run:
    """The default job on `count` rows, channels or files."""
    fields = {
        **SIZES[what][1],
        **{"rows": {"nrow": count}, "channels": {"nchan": count}}.get(what, {}),
    }
    paths = [folder / f"{number}.ar" for number in range(count if what == "files" else 1)]
    for seed, path in enumerate(paths):
        simulate(path, seed=seed, header_dm=31, **fields)
    return common.run([*common.PROGRAM, *paths, "--json", "-q", "--backend", "builtin"])


def large_file(folder: Path, gigabytes: float) -> str:
    """Simulate and measure a search-mode file of about this size."""
    path, period, dm, tsamp = folder / "fast.fits", 0.7, 230.0, 49.152e-6
    count = max(round(gigabytes * 1e9 / 4096 * tsamp / period), 2)
    fields = {"freq": 1250, "bandwidth": 500, "nchan": 4096, "nbin": 1024, "width": 0.01}
    simulate(
        path,
        mode="search",
        tsamp=tsamp,
        period=period,
        dm=dm,
        nrow=count,
        snr=50 * count**0.5,
        **fields,
    )
    run = common.run([*common.PROGRAM, path, "--per-pulse", "--period", period, "--json", "-q"])
    peer = common.run([sys.executable, "-c", READ_WHOLE, path])
    mean = json.loads(run.stdout)["results"][0]["indicators"]["entropy"]
    return (
        f"A simulated {path.stat().st_size / 1e9:.2f} GB search-mode PSRFITS file (4096 channels, "
        f"49.152 µs, 8 bits, {count} pulses at DM {dm:g}) was measured with `--per-pulse --period "
        f"{period}`, the four default indicators and no prior DM. That took {run.seconds:.0f} s "
        f"and at most **{run.megabytes:.0f} MB** of memory, {run.megabytes / peer.megabytes:.2f} "
        f"of what astropy needs to load the file ({peer.megabytes:.0f} MB). It measured "
        f"{mean['n_pulses']} pulses, with a mean DM of {with_error(mean['dm'], mean['err'])}."
    )


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--gigabytes", type=float, default=2.0, help="size of the search-mode file")
    args = parser.parse_args()
    figure, rows = Figure(figsize=(8, 3.4), layout="constrained"), []
    time_axes, memory_axes = figure.subplots(1, 2)
    with tempfile.TemporaryDirectory() as name:
        for what, (count, _) in SIZES.items():
            small, large = (measured(Path(name), what, n) for n in (count, 10 * count))
            rows.append(
                [
                    f"{count} → {10 * count} {what}",
                    f"{small.seconds:.1f} → {large.seconds:.1f}",
                    f"{large.seconds / small.seconds:.1f}",
                    f"{small.megabytes:.0f} → {large.megabytes:.0f}",
                    f"{large.megabytes / small.megabytes:.2f}",
                ]
            )
            time_axes.loglog([1, 10], [small.seconds, large.seconds], "o-", label=what)
            memory_axes.semilogx([1, 10], [small.megabytes, large.megabytes], "o-")
        story = large_file(Path(name), args.gigabytes)
    time_axes.set(xlabel="Relative size (simulated)", ylabel="Seconds")
    memory_axes.set(xlabel="Relative size (simulated)", ylabel="Peak memory (MB)", ylim=(0, None))
    time_axes.legend(frameon=False)
    parts = [
        f"On {common.hardware()}. Simulated archives, default indicators, the built-in reader, "
        "whole process.",
        common.markdown(["size", "seconds", "ratio", "peak memory (MB)", "ratio"], rows),
        story,
    ]
    common.write_page(args.out, "scaling", "Scaling and memory", parts, figure)


if __name__ == "__main__":
    main()
