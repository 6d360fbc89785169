"""rms DM error over the Cramér-Rao bound, for every indicator and for real pdmp and DM_phase."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from psr_minent.numerics import dispersion
from psr_minent.output.figures import style
from psr_minent.simulation import Simulation, files, folded

from . import common, peers
from .common import INDICATORS, SHAPES, cell

SETUPS: dict[str, dict[str, Any]] = {
    "1200-1600 MHz, 128 channels × 512 bins": {},
    "300-500 MHz, 32 × 256": {
        "freq": 400,
        "bandwidth": 200,
        "nchan": 32,
        "nbin": 256,
        "period": 1.0,
    },
    "700-4000 MHz, 256 × 1024": {
        "freq": 2350,
        "bandwidth": 3300,
        "nchan": 256,
        "nbin": 1024,
        "period": 0.5,
    },
}
SNRS = (10, 30, 100, 1000)
COLUMNS = (*INDICATORS, "pdmp", "DM_phase")
FIRST_SEED = 700_000  # the method was developed on lower ones

# Near 0, pdmp rounds each shift to whole bins once, and not twice. At 0 itself it loses the pulse.
PDMP_HEADERS = (100.0, 1e-4)
DM_PHASE_RANGES = (1.0, 0.3, 0.1)  # of the usual one; its polynomial fits best over a short range
SETTINGS = {"pdmp": len(PDMP_HEADERS), "DM_phase": len(DM_PHASE_RANGES)}
Case = tuple[str, str, int, int]


def simulation(case: Case, first_seed: int = FIRST_SEED) -> tuple[Simulation, float, float]:
    """A draw, and the centre and half-width of the peers' range: ±3 pulse widths of sweep."""
    setup, shape, snr, number = case
    seed = first_seed + number + 1000 * (SHAPES.index(shape) + 10 * SNRS.index(snr))
    offset = np.random.default_rng(seed).uniform(-2, 2)
    sim = Simulation(
        dm=100 + offset, header_dm=100, shape=shape, snr=snr, seed=seed, **SETUPS[setup]
    )
    half = min(3 * sim.pulse_width, 0.5) * sim.period / np.ptp(dispersion.delay(1.0, sim.freqs))
    return sim, sim.dm + offset * half / 20, half


def pdmp_dms(program: str, case: Case) -> list[float]:
    """pdmp's DM for each header, on ever finer grids until the step is under half the bound."""
    sim, centre, half = simulation(case)
    found = []
    for header in PDMP_HEADERS:
        with tempfile.NamedTemporaryFile(suffix=".ar") as archive:
            files.write_simulation(
                archive.name, replace(folded(sim), header_dm=header), sim, "fold"
            )
            dm, reach, step = centre, half, half / 30
            while True:
                grid = ("-do", f"{dm - header:.7f}", "-dr", f"{reach:.7f}", "-ds", f"{step:.7f}")
                dm = peers.pdmp(program, archive.name, *grid).dm
                if step < sim.cramer_rao_bound / 2:
                    break
                reach, step = 2 * step, step / 10
        found.append(dm)
    return found


def dm_phase_dms(path: str, case: Case) -> list[float]:
    """DM_phase's DM for each range, which is centred on its answer for the one before."""
    sim, centre, half = simulation(case)
    obs, found = folded(sim), []
    for share in DM_PHASE_RANGES:
        aligned = dispersion.rotate(obs.row(0), obs.delays(0, centre) / sim.period)
        offsets = np.linspace(-half, half, 61) * share
        found.append(centre + peers.dm_phase(path, aligned, offsets, obs.tsamp[0], sim.freqs))
        centre = found[-1] if np.isfinite(found[-1]) else centre
    return found


def our_errors(case: Case, everyone: int) -> list[float]:
    """Each indicator's error over the bound. Past draw `everyone`, only entropy is measured."""
    sim = simulation(case)[0]
    estimates = common.estimates(folded(sim), INDICATORS if case[3] < everyone else INDICATORS[:1])
    dms = {name: common.dm_and_err(one)[0] for name, one in estimates.items()}
    return [(dms.get(name, np.nan) - sim.dm) / sim.cramer_rao_bound for name in INDICATORS]


def peer_errors(case: Case, name: str, path: str | None, cache: Path | None) -> list[float]:
    """A peer's error over the bound, at each of its settings."""
    if path is None:
        return [np.nan] * SETTINGS[name]
    sim, work = simulation(case)[0], pdmp_dms if name == "pdmp" else dm_phase_dms
    dms = peers.remembered(cache, (name, sim), lambda: work(path, case))
    return [(dm - sim.dm) / sim.cramer_rao_bound for dm in dms]


def study(work: Callable[[Case], list[float]], draws: int) -> np.ndarray:
    """Errors (set-up, shape, S/N, draw, column)."""
    errors = common.in_workers(work, product(SETUPS, SHAPES, SNRS, range(draws)))
    return np.reshape(errors, (len(SETUPS), len(SHAPES), len(SNRS), draws, -1))


def summary(errors: np.ndarray) -> np.ndarray:
    """The rms and the count of declined draws, (2, set-up, shape, S/N, column)."""
    return np.array([np.apply_along_axis(common.rms, 3, errors), np.isnan(errors).sum(axis=3)])


def best_setting(cells: np.ndarray) -> np.ndarray:
    """Of a `summary`, the column with the least rms in each cell."""
    best = np.nan_to_num(cells[:1], nan=np.inf).argmin(axis=-1, keepdims=True)
    return np.take_along_axis(cells, best, axis=-1)


def chart(ratios: np.ndarray) -> Figure:
    """One panel for each set-up and shape, from `ratios` (set-up, shape, S/N, column)."""
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    grid = figure.subplots(len(SETUPS), len(SHAPES), sharex=True, sharey=True)
    for (i, setup), (j, shape) in product(enumerate(SETUPS), enumerate(SHAPES)):
        grid[i, j].set_title(
            f"{shape}\n{setup.replace(' channels', '').removesuffix(' bins')}", fontsize=9
        )
        for n, name in enumerate(COLUMNS):
            colour, marker = (
                style(n) if name in INDICATORS else ("red" if name == "pdmp" else "purple", "x")
            )
            line = marker + ("-" if name in INDICATORS else "--")
            look = {
                "color": colour,
                "linewidth": 0.8 if n else 2.5,
                "markersize": 4,
                "zorder": 20 - n,
            }
            grid[i, j].loglog(SNRS, ratios[i, j, :, n], line, label=name, **look)
    grid[0, 0].yaxis.set_major_formatter("{x:g}")
    figure.supxlabel("S/N (simulated)")
    figure.supylabel("rms DM error / Cramér-Rao bound")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    return figure


def main() -> None:
    parser = common.parser(__doc__, draws=100)
    parser.add_argument(
        "--everyone", type=int, default=10, help="of those, how many all the others see"
    )
    peers.add_options(parser)
    args = parser.parse_args()
    found = {"pdmp": peers.found(args.pdmp), "DM_phase": peers.found(args.dm_phase)}
    ours = study(partial(our_errors, everyone=args.everyone), args.draws)
    columns = [summary(ours[..., :1]), summary(ours[..., : args.everyone, 1:])]
    for name, path in found.items():
        theirs = study(partial(peer_errors, name=name, path=path, cache=args.cache), args.everyone)
        columns.append(best_setting(summary(theirs)))
    ratios, declined = np.concatenate(columns, axis=-1)

    def text(place: tuple[int, ...]) -> str:
        value = cell(ratios[place], ".1f") if place[-1] else f"**{cell(ratios[place])}**"
        return value + f" ({declined[place]:.0f})" * bool(declined[place])

    parts = [
        "Simulated pulses in white noise. Each cell is the rms DM error over the Cramér-Rao bound "
        "for a known profile of unknown phase, so 1 is the best possible. S/N is that of the "
        "ideal filter. The seeds are new, but the method was tuned on these same shapes and bands, "
        "so the study is partly in-sample.",
        f"`entropy` has {args.draws} draws per cell, which leaves about "
        f"{100 / np.sqrt(2 * args.draws):.0f}% of scatter; the others have the first "
        f"{args.everyone} ({100 / np.sqrt(2 * args.everyone):.0f}%). The number in brackets "
        "counts the draws that were declined, or on which a peer failed. They are left out of the "
        "rms, and a dash marks a cell that lost over half. The indicators run at their defaults, "
        "with the header DM wrong by up to 2.",
        "The peers are given a range of three pulse widths of sweep either side of the truth, and "
        "each cell shows the best of their settings. pdmp is rerun on finer grids until its step "
        "is under half the bound, with the header DM as it is and near 0; what remains is due to "
        "its boxcars and its shifts by whole bins. DM_phase fits a polynomial to its curve, and is "
        "run on that range and on 0.3 and 0.1 of it.",
        *(f"**{name} is missing**, so it was not run." for name, path in found.items() if not path),
    ]
    for i, setup in enumerate(SETUPS):
        rows = [
            [shape, snr, *(text((i, j, k, n)) for n in range(len(COLUMNS)))]
            for (j, shape), (k, snr) in product(enumerate(SHAPES), enumerate(SNRS))
        ]
        parts += [f"## {setup}", common.markdown(["shape", "S/N", *COLUMNS], rows)]
    common.write_page(args.out, "precision", "Precision", parts, chart(ratios))


if __name__ == "__main__":
    main()
