"""Speed as a ratio to each peer in the same run. Run it on an otherwise idle machine."""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from psr_minent import Observation, load, measure, simulate
from psr_minent.numerics import dispersion

from . import common, peers, races
from .races import Race, in_turn
from .speed_search import search_mode

# The least that any per-pulse tool has to do. This `norm` keeps numpy in quick single precision.
READ_AND_FFT = """
import sys, numpy as np
from astropy.io import fits
table = fits.open(sys.argv[1])["SUBINT"].data
for raw, scale, offset in zip(table["DATA"], table["DAT_SCL"], table["DAT_OFFS"]):
    row = raw[0].astype("f4")
    row *= scale[:, None]
    row += offset[:, None]
    np.fft.rfft(row, norm="forward")
"""
PDMP_CHANNELS = (256, 128, 64, 32, 16)  # to which pdmp is told to scrunch the MeerKAT archive
RUN_LISTING = """
import runpy, sys, numpy as np
waterfall = np.fromfile(sys.argv[2], "u1")[-4096 * 8192 :].reshape(8192, 4096)
run = runpy.run_path(sys.argv[1])["run"]
print(run(waterfall, np.load(sys.argv[3]), 49.152e-6, 25, 35, 0.001)[2][0])
"""


def quickest(command: list[object], repeats: int = 3) -> common.Run:
    return min((common.run(command) for _ in range(repeats)), key=lambda run: run.seconds)


def program(*arguments: object) -> common.Run:
    return quickest(races.ours(*arguments))


def quickest_pdmp(pdmp: str, archive: Path) -> tuple[int, float]:
    """The fewest channels with which pdmp keeps its DM and its S/N, and its seconds with them."""
    whole = peers.pdmp(pdmp, str(archive))
    fewest = load(archive, backend="builtin").shape[1]
    for nchan in PDMP_CHANNELS:
        found = peers.pdmp(pdmp, str(archive), "-mc", nchan)
        if abs(found.dm - whole.dm) > whole.err or found.snr < 0.95 * whole.snr:
            break
        fewest = nchan
    return fewest, common.best_time(lambda: peers.pdmp(pdmp, str(archive), "-mc", fewest))


def meerkat(args: argparse.Namespace, folder: Path) -> list[Race]:
    pdmp, dm_phase = peers.found(args.pdmp), peers.found(args.dm_phase)
    archive = common.needed(args.archive, "--archive").resolve()
    theirs = common.run([pdmp, "-f", "-g", "/null", archive], cwd=folder).seconds if pdmp else None
    nchan, scrunched = quickest_pdmp(pdmp, archive) if pdmp else (0, None)
    entropy_alone = program(archive, "-i", "entropy").seconds
    obs = load(archive, backend="builtin")
    tsamp, freqs, centre = obs.tsamp[0], obs.freqs[0], measure(obs, "entropy").dm or 0.0
    period = tsamp * obs.shape[2]
    waterfall = (
        dispersion.rotate(obs.row(0), obs.delays(0, centre) / period)
        * (obs.weights[0] > 0)[:, None]
    )
    offsets = -2 + 0.02 * np.arange(200)

    def ours() -> None:
        arrays = Observation(waterfall, freqs, period=period, removed_dm=centre)
        measure(arrays, "phase", dm_range=(centre + offsets[0], centre + offsets[-1]), dm_step=0.02)

    peer = dm_phase and common.best_time(
        lambda: peers.dm_phase(str(dm_phase), waterfall, offsets, tsamp, freqs), 2
    )
    return [
        Race("1024 × 1024 MeerKAT archive, `-i entropy`", "pdmp", entropy_alone, theirs),
        Race("the same", f"pdmp at its quickest, `-mc {nchan}`", entropy_alone, scrunched),
        Race("the same, four default indicators", "pdmp", program(archive).seconds, theirs),
        Race(
            "the same waterfall, `phase`, 200 trials, in process",
            "DM_phase",
            common.best_time(ours, 5),
            peer or None,
        ),
    ]


def paper(args: argparse.Namespace, folder: Path) -> Race:
    path, listing, theirs = folder / "paper.fil", peers.found(args.listing), None
    fields: dict[str, Any] = {
        "dm": 30,
        "freq": 1250,
        "bandwidth": 500,
        "nchan": 4096,
        "nbin": 4096,
        "width": 0.001,
        "snr": 250,
    }
    obs = simulate(path, mode="filterbank", tsamp=49.152e-6, period=0.35, **fields)
    with open(path, "r+b") as file:
        file.truncate(path.stat().st_size - (obs.shape[2] - 8192) * 4096)
    ours = program(
        path, "-i", "entropy-paper", "--clean", "none", "--dm-range", 25, 35, "--dm-step", 0.001
    )
    if listing:
        np.save(folder / "freqs.npy", obs.freqs[0])
        peer = common.run([sys.executable, "-c", RUN_LISTING, listing, path, folder / "freqs.npy"])
        if (
            float(peer.stdout)
            != json.loads(ours.stdout)["results"][0]["indicators"]["entropy-paper"]["dm"]
        ):
            sys.exit(f"entropy-paper and the listing differ: {ours.stdout} against {peer.stdout}")
        theirs = peer.seconds
    return Race(
        "4096 × 8192 waterfall, `entropy-paper`, 10,000 trials",
        "the paper's listing",
        ours.seconds,
        theirs,
    )


def pulses(folder: Path) -> Race:
    path = folder / "pulses.ar"
    simulate(path, nrow=1000, nchan=512, nbin=1024, snr=30 * 1000**0.5, dm=50, header_dm=49)
    seconds = in_turn(
        lambda: common.run(races.ours(path, "--per-pulse", "-i", "entropy")).seconds,
        lambda: common.run([sys.executable, "-c", READ_AND_FFT, path]).seconds,
    )
    work = "1,000 pulses of 512 × 1024, `--per-pulse -i entropy`"
    return Race(work, "reading them and one FFT of each", *seconds)


def many(args: argparse.Namespace, folder: Path) -> Race:
    paths, pdmp = [folder / f"small{n}.ar" for n in range(100)], peers.found(args.pdmp)
    for seed, path in enumerate(paths):
        fields: dict[str, Any] = {
            "period": 0.0046,
            "nchan": 8,
            "nbin": 1024,
            "width": 0.07,
            "bandwidth": 256,
        }
        simulate(path, dm=62.4, snr=300, seed=seed, **fields)
    theirs = None
    if pdmp:
        loop = 'for file in "$@"; do "$0" -f -g /null "$file"; done'
        theirs = common.run(["sh", "-c", loop, pdmp, *paths], cwd=folder).seconds
    ours = program(*paths, "--jobs", 2).seconds
    return Race("100 archives of 8 × 1024, `--jobs 2`", "pdmp on each in turn", ours, theirs)


def main() -> None:
    parser = common.parser(__doc__)
    default = common.SHARED / "data" / "fold" / "J0255-5304_MeerKAT_UHF.ar"
    parser.add_argument("--archive", type=Path, default=default, help="of 1024 × 1024")
    parser.add_argument("--sigpyproc", help="a Python that has sigpyproc")
    peers.add_options(parser)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        results, on_search_mode = search_mode(args.sigpyproc, folder)
        results += [*meerkat(args, folder), many(args, folder), paper(args, folder), pulses(folder)]

    def cells(race: Race) -> list[str]:
        if not race.theirs:
            return ["missing", "-"]
        ratio = race.theirs / race.ours
        words = f"{ratio:.1f}× faster" if ratio >= 1 else f"{1 / ratio:.1f}× its time"
        return [f"{race.theirs:.2f}", f"**{words}**"]

    rows = [[race.work, race.peer, f"{race.ours:.2f}", *cells(race)] for race in results]
    parts = [
        f"On {common.hardware()}. Times are of the whole process, start-up and errors included, "
        "unless marked in process. Quick runs are the best of three or five, with the file in the "
        "page cache. All inputs but the MeerKAT archive are simulated.",
        "pdmp and DM_phase use their defaults, but pdmp at its quickest first scrunches to the "
        "fewest channels that keep its DM within its error, and 95% of its S/N.",
        *on_search_mode,
        common.markdown(["work", "peer", "psr-minent (s)", "peer (s)", "ratio"], rows),
        f"`psr-minent --help` takes {quickest([*common.PROGRAM, '--help']).seconds:.2f} s.",
    ]
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    axes = figure.subplots()
    labels = [f"{race.work}\nagainst {race.peer}".replace("`", "") for race in results]
    ratios = np.array([(race.theirs or np.nan) / race.ours for race in results])
    axes.barh(labels, ratios - 1, left=1, log=True)
    axes.axvline(1, color="k", linewidth=0.8)
    axes.invert_yaxis()
    axes.set(xlabel="Peer's time / ours", xlim=(0.01, 100))
    axes.tick_params(axis="y", labelsize=8)
    common.write_page(args.out, "speed", "Speed", parts, figure)


if __name__ == "__main__":
    main()
