"""Time and memory at ten times the rows, channels and files, and on a 10 GB FAST-like file."""

import json
import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from psr_minent import simulate

from . import common
from .speed_search import FAST, JOBS

SIZES: dict[str, tuple[int, dict[str, Any]]] = {
    "rows": (100, {"nchan": 256, "nbin": 512}),
    "channels": (800, {"nbin": 1024}),
    "files": (20, {}),
}


def measured(folder: Path, what: str, count: int) -> common.Run:
    """The default job on `count` rows, channels or files."""
    fields = {
        **SIZES[what][1],
        **{"rows": {"nrow": count}, "channels": {"nchan": count}}.get(what, {}),
    }
    paths = [folder / f"{number}.ar" for number in range(count if what == "files" else 1)]
    for seed, path in enumerate(paths):
        simulate(path, seed=seed, header_dm=31, overwrite=True, **fields)
    return common.run([*common.PROGRAM, *paths, "--json", "-q", "--backend", "builtin"])


def large_file(folder: Path, gigabytes: float) -> list[str]:
    """Time and memory for a filterbank of about this size, which repeats two turns."""
    seed, path, tsamp = folder / "seed.fil", folder / "fast.fil", 49.152e-6
    obs = simulate(seed, mode="filterbank", tsamp=tsamp, nrow=3, nbin=1024, snr=100, **FAST)
    raw, turn = seed.read_bytes(), round(FAST["period"] / tsamp)
    header = len(raw) - obs.shape[2] * 4096
    repeats = max(round(gigabytes * 1e9 / (2 * turn * 4096)), 1)
    with open(path, "wb") as file:
        file.write(raw[:header])
        file.writelines([raw[header + turn * 4096 : header + 3 * turn * 4096]] * repeats)
    rows = []
    for options in JOBS:
        run = common.run([*common.PROGRAM, path, *options.split(), "-i", "entropy", "--json", "-q"])
        found = json.loads(run.stdout)["results"][0]["indicators"]["entropy"]
        dm = f"{found['dm']:.2f}" if found["status"] == "ok" else found["status"]
        rows.append([f"`{options}`", f"**{run.megabytes:.0f}**", dm])
    return [
        f"A {path.stat().st_size / 1e9:.1f} GB filterbank (4096 channels, 49.152 µs, 8 bits) that "
        f"repeats two simulated pulses at DM {FAST['dm']}, with `-i entropy`:",
        common.markdown(["options", "peak memory (MB)", "DM"], rows),
    ]


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument(
        "--gigabytes", type=float, default=10.0, help="size of the search-mode file"
    )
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
        *story,
    ]
    common.write_page(args.out, "scaling", "Scaling and memory", parts, figure)


if __name__ == "__main__":
    main()
