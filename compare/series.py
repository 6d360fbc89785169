"""DM against time: simulated series against PulsePortraiture, joined bands, and real pulsars."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from psr_minent import measure, measure_series
from psr_minent.numerics import dispersion
from psr_minent.numerics.formatting import with_error
from psr_minent.numerics.observatory import doppler_towards
from psr_minent.output.figures import DM_UNIT, style
from psr_minent.series.build import build_series
from psr_minent.series.records import ReadArchive, ReducedArchive
from psr_minent.series.settings import SeriesOptions
from psr_minent.series.types import DmSeries
from psr_minent.simulation.bands import simulate_band
from psr_minent.simulation.observations import folded
from psr_minent.simulation.pulses import Simulation

from . import common, j1643, wideband_peers
from .common import cell, markdown

EPOCHS = 30
LOW = {"freq": 400.0, "bandwidth": 200.0}
BASE = {"nchan": 64, "nbin": 256, "period": 0.005, "evolution": 0.5, "scintillation": 6.0}
BASE |= {"shape": "double", "scattering": 0.02, "header_dm": 30.0}  # type: ignore[dict-item]
SCRUNCHES = (1, 4)  # PulsePortraiture is run with each, and the better counts


@dataclass(frozen=True)
class Case:
    """`changing` is the rms of the log of the scattering time."""

    name: str
    fields: dict[str, Any]
    epochs: int = EPOCHS
    changing: float = 0.0


CASES = (
    Case("double, S/N 30", {"snr": 30}),
    Case("double, S/N 100", {"snr": 100}),
    Case("double, S/N 1000", {"snr": 1000}),
    Case("narrow, 300-500 MHz, S/N 100", {"snr": 100, "shape": "narrow", **LOW}),
    Case("triple, 2 scintles, S/N 300", {"snr": 300, "shape": "triple", "scintillation": 2.0}),
    Case("double, S/N 100, 5 epochs", {"snr": 100}, epochs=5),
    Case("τ changes by 20%, S/N 500", {"snr": 500, "shape": "narrow"}, changing=0.2),
)


def wandering(fields: dict[str, Any], count: int, seed: int) -> Iterator[tuple[float, Simulation]]:
    """Each epoch's barycentric DM and its simulation. The DM walks by three errors a step."""
    rng, usual = np.random.default_rng(seed), Simulation(**{**BASE, **fields})
    dms = 30 + np.cumsum(rng.normal(0, 3 * usual.cramer_rao_bound, count))
    for number, dm in enumerate(dms):
        mjd, snr = 58000.0 + 20 * number, usual.snr * np.exp(rng.normal(0, 0.3))
        seen = dm * (doppler_towards(mjd, usual.position, (6378137.0, 0, 0)) or 1)
        yield dm, replace(usual, dm=seen, mjd=mjd, snr=snr, seed=int(rng.integers(2**31)))


def changes(misses: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Misses about their weighted mean, widened by what that mean took from them."""
    weights = np.where(np.isfinite(misses), errors**-2.0, 0)
    mean = np.nansum(weights * misses) / weights.sum()
    return (misses - mean) / np.sqrt(1 - weights / weights.sum())


def dms_and_errors(series: DmSeries) -> np.ndarray:
    """(2, nepoch), with NaN for those declined."""
    return np.array([(one.dm_bary, one.err) for one in series.epochs], float).T


def portraiture(folder: str, sim: Simulation, scrunch: int, changing: bool) -> tuple[float, float]:
    """Its miss and error, given the true template and noise, and started at the truth."""
    true = replace(sim, scintillation=0.0, scattering=0.0 if changing else sim.scattering)
    turns = dispersion.delay(sim.dm, sim.freqs, sim.freq) / sim.period
    data, template = (
        dispersion.rotate(folded(sim).row(0), turns),
        np.fft.irfft(true.portrait, sim.nbin),
    )
    data, template = (x.reshape(-1, scrunch, sim.nbin).mean(axis=1) for x in (data, template))
    freqs = sim.freqs.reshape(-1, scrunch).mean(axis=1)
    answer = wideband_peers.pulse_portraiture(
        folder,
        data,
        template,
        freqs,
        sim.period,
        scattering=(sim.scattering, -4.0) if changing else None,
        sigma=np.full(len(freqs), scrunch**-0.5),
    )
    return answer.dm, answer.err


def one_series(case: Case, seed: int, folder: str | None) -> np.ndarray:
    """(nepoch, ...) our miss and error, the bound, and PulsePortraiture's misses."""
    truth, sims = zip(*wandering(case.fields, case.epochs, seed))
    factors = np.exp(np.random.default_rng([seed, 1]).normal(0, case.changing, case.epochs))
    sims = tuple(replace(sim, scattering=sim.scattering * f) for sim, f in zip(sims, factors))
    site = {"site": (6378137.0, 0.0, 0.0)}
    each = (replace(obs, header=replace(obs.header, **site)) for obs in map(folded, sims))  # type: ignore[arg-type]
    dms, errors = dms_and_errors(measure_series(each))
    columns = [changes(dms - truth, errors), errors, [sim.cramer_rao_bound for sim in sims]]
    for scrunch in SCRUNCHES:
        theirs = [
            portraiture(folder, sim, scrunch, bool(case.changing)) if folder else (np.nan, 1.0)
            for sim in sims
        ]
        misses = np.array(theirs)[:, 0]
        columns.append(changes(misses, np.array(columns[2])) if folder else misses)
    return np.transpose(columns)


def simulated(draws: int, seed: int, folder: str | None) -> tuple[str, np.ndarray]:
    """The table, and every miss over its error."""
    rows, pulls = [], []
    for number, case in enumerate(CASES):
        seeds = seed + 1000 * number + np.arange(draws * EPOCHS // case.epochs)
        misses, errors, bounds, *theirs = np.vstack(
            [one_series(case, int(s), folder) for s in seeds]
        ).T
        ours, peer = (
            common.rms(misses / bounds),
            np.fmin.reduce([common.rms(x / bounds) for x in theirs]),
        )
        good = np.isfinite(misses)
        pulls.append((misses / errors)[good])
        covered = np.mean(abs(pulls[-1]) < 1)
        rows.append(
            [
                case.name,
                len(good),
                (~good).sum(),
                f"{covered:.0%}",
                *map(cell, (ours, peer, ours / peer)),
            ]
        )
    everything = np.concatenate(pulls)
    rows.append(["all", len(everything), "", f"{np.mean(abs(everything) < 1):.0%}", "", "", ""])
    header = [
        "Series",
        "Epochs",
        "Declined",
        "Within 1σ",
        "rms / bound",
        "PulsePortraiture",
        "Ratio",
    ]
    return markdown(header, rows), everything


def from_files(files: Sequence[Path], tied: bool = True) -> DmSeries:
    """One pulsar's series. Unless `tied`, its predictors are hidden."""
    if tied:
        return measure_series(files, threads=1)
    archives = []
    for file in files:
        record, pulse, _ = ReadArchive(str(file), SeriesOptions())(threads=1).result
        archives.append(
            ReducedArchive(replace(record, timing=replace(record.timing, clock=None)), pulse)
        )
    [series] = build_series(archives, SeriesOptions())
    return series


def joined(draws: int, seed: int) -> str:
    """Two bright bands, whose back ends differ by 0 or 100 µs."""
    low = {**BASE, **LOW, "snr": 300, "shape": "narrow", "evolution": 0.0, "scattering": 0.0}
    high = {"freq": 1360.0, "bandwidth": 200.0, "nchan": 32, "nbin": 128}
    found: dict[str, list[np.ndarray]] = {}
    for draw in range(draws):
        late = 1e-4 * (draw % 2)
        with tempfile.TemporaryDirectory() as folder:
            truth, files = [], []
            for dm, sim in wandering(low, EPOCHS // 2, seed + draw):
                truth.append(dm)
                files.append([Path(folder, f"{sim.mjd}{band}.ar") for band in "ab"])
                fields = {key: getattr(sim, key) for key in (*low, "dm", "mjd", "seed")}
                simulate_band(files[-1][0], **fields)
                simulate_band(files[-1][1], late, **{**fields, **high, "seed": sim.seed + 1})
            ways = {
                name: dms_and_errors(from_files([f for pair in files for f in pair], tied))
                for name, tied in (("series, separate DMs", False), ("series, tied", True))
            }
            for name, (dms, errors) in ways.items():
                found.setdefault(name, []).append(np.array([changes(dms - truth, errors), errors]))
            dms, errors = np.transpose([plain_join(pair) for pair in files])
            name = f"--join, offset {late * 1e6:.0f} µs"
            found.setdefault(name, []).append(np.array([dms - truth, errors]))
    rows = []
    for name, parts in found.items():
        misses, errors = np.hstack(parts)
        numbers = (f"{1e6 * x:.1f}" for x in (common.rms(misses), np.median(errors)))
        rows.append([name, len(misses), *numbers, f"{np.mean(abs(misses) < errors):.0%}"])
    return markdown(["Way", "Epochs", "rms (1e-6)", "Median `err` (1e-6)", "Within `err`"], rows)


def plain_join(files: Sequence[Path]) -> tuple[float, float]:
    """The barycentric DM of one epoch without a template, and its statistical error."""
    result = measure(files, "entropy", join=True, threads=1)
    return (result.dm or np.nan) / (result.doppler or 1), result.err or np.nan


def outside_simulation(data: Path, figure: Figure) -> list[str]:
    """The simulated epochs of J1643-1224 against their injected DMs."""
    epochs = j1643.epochs(data)
    files, mjds, injected = epochs.files, epochs.mjds, epochs.dms
    series = from_files(files)
    dms, errors = dms_and_errors(series)
    each = [measure(file, "entropy", threads=1) for file in files]
    alone = np.array([(one.dm or np.nan) / (one.doppler or 1) for one in each])
    axes = figure.axes[1]
    axes.errorbar(mjds, dms, errors, fmt="o", color=style(0)[0], ms=3, lw=0.8, label="series")
    axes.plot(mjds, injected, "_", color=style(1)[0], label="injected", zorder=3)
    axes.set(title="J1643-1224 (simulated)", xlabel="MJD", ylabel=f"Barycentric DM ({DM_UNIT})")
    axes.ticklabel_format(useOffset=False)
    axes.legend(frameon=False)
    rows = [
        [name, f"{np.nanstd(x - injected):.4f}", f"{np.nanmean(x - injected):+.4f}"]
        for name, x in (("`series`", dms), ("`entropy`, each epoch alone", alone))
    ]
    zero = series.zero_point
    assert zero
    misses = dms - injected - np.nanmean(dms - injected)
    return [
        j1643.DESCRIPTION,
        f"{len(series.epoch_dms())} epochs are `ok`, with a median error of "
        f"{np.nanmedian(errors):.4f}. About their mean, the misses are "
        f"{common.rms(misses / errors):.2f} errors rms. The zero point is {zero.dm:.4f} ± "
        f"{zero.err:.4f}.",
        markdown(["Less the injected DM", "rms about the mean", "Mean"], rows),
    ]


def real(data: Path) -> list[str]:
    """J1909-3744 in two bands at two epochs, and J1644-4559 three times within a day."""
    pair = from_files(sorted(data.glob("*/J1909-3744_GMRT_b[35]_*.fits")))
    (first, second), both = dms_and_errors(pair)
    scattered = from_files(sorted(common.needed(data / "J1644", "--data").iterdir()))
    listed = ", ".join(with_error(dm, err) for dm, err in zip(*dms_and_errors(scattered)))
    return [
        "Seven real archives of two pulsars have been tried. That is too few to test the errors, "
        "so all that is known of those comes from simulations.",
        f"- J1909-3744's GMRT bands 3 and 5 give {len(pair.epochs)} epochs, joined by "
        f"{' and '.join(str(one.joined) for one in pair.epochs)}. From MJD 59590 to 59630 the DM "
        f"changes by ({1e4 * (second - first):.2f} ± {1e4 * np.hypot(*both):.2f})e-4.\n"
        f"- J1644-4559's three Parkes archives, taken within a day, give {listed}. The last is in "
        "another band.",
    ]


def main() -> None:
    options = common.parser(__doc__, draws=2)
    options.add_argument("--seed", type=int, default=500_000, help="of the first draw")
    options.add_argument(
        "--data", type=Path, default=common.SHARED / "data", help="public archives"
    )
    wideband_peers.add_options(options)
    args = options.parse_args()
    folder = wideband_peers.found(args.pulse_portraiture)
    figure = Figure(figsize=(11, 4), layout="constrained")
    axes = figure.subplots(1, 2, width_ratios=[2, 3])[0]
    table, pulls = simulated(args.draws, args.seed, folder)
    grid = np.linspace(-5, 5, 201)
    axes.hist(pulls.clip(-5, 5), grid[::5].tolist(), density=True, color=style(0)[0], alpha=0.7)
    axes.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color="black", lw=1)
    axes.set(title="Simulated epochs, and a unit Gaussian", xlabel="Miss / error", ylabel="Density")
    parts = [
        "## Simulated series",
        "Every pulsar has a profile that evolves, a scattering tail of 0.02 turn, scintles that "
        "differ at each epoch, and a DM that wanders. The band is 1200-1600 MHz unless stated. "
        "A miss is taken about its series' mean, as the zero point has its own error. The bound is "
        "the Cramér-Rao bound for a known portrait.",
        "PulsePortraiture is given the true template and noise, starts at the truth, and is run on "
        "64 and on 16 channels, of which the better counts. Where τ changes, it fits τ too."
        if folder
        else "PulsePortraiture was missing.",
        table,
        "## Joined bands",
        "Simulated pulses of S/N 300 at 300-500 and 1260-1460 MHz. In half of the series one back "
        "end is 100 µs late. The plain command's `--join` has no other epochs to calibrate that, "
        "so it then combines the separate DMs.",
        joined(args.draws, args.seed),
        "## A simulation of J1643-1224",
        *outside_simulation(args.data, figure),
        "## Real data",
        *real(args.data),
    ]
    common.write_page(args.out, "series", "DM against time", parts, figure)


if __name__ == "__main__":
    main()
