"""rms DM error over the Cramér-Rao bound, for every indicator and for real pdmp and DM_phase."""

import tempfile
from functools import partial
from itertools import product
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


def draw(
    case: tuple[str, str, int, int], everyone: int, pdmp: str | None, dm_phase: str | None
) -> list[float]:
    """Each column's error over the bound. Past draw `everyone`, only entropy is measured."""
    setup, shape, snr, number = case
    seed = number + 1000 * (SHAPES.index(shape) + 10 * SNRS.index(snr))
    offset = np.random.default_rng(seed).uniform(-2, 2)
    sim = Simulation(
        dm=100 + offset, header_dm=100, shape=shape, snr=snr, seed=seed, **SETUPS[setup]
    )
    obs, full = folded(sim), number < everyone
    estimates = common.estimates(obs, INDICATORS if full else INDICATORS[:1])
    dms = {name: common.dm_and_err(one)[0] for name, one in estimates.items()}
    # The peers get 101 trials that sweep the band by ±3 pulse widths, roughly centred.
    half = 3 * sim.pulse_width * sim.period / np.ptp(dispersion.delay(1.0, sim.freqs))
    half = min(half, sim.period / 2 / np.ptp(dispersion.delay(1.0, sim.freqs)))
    centre = sim.dm + offset * half / 20
    if full and pdmp:
        with tempfile.NamedTemporaryFile(suffix=".ar") as archive:
            files.write(archive.name, obs, sim, "fold")
            grid = ("-do", f"{centre - 100:.6f}", "-dr", f"{half:.6f}", "-ds", f"{half / 50:.6f}")
            dms["pdmp"] = peers.pdmp(pdmp, archive.name, *grid)
    if full and dm_phase:
        aligned = dispersion.rotate(obs.row(0), obs.delays(0, centre) / sim.period)
        offsets = np.linspace(-half, half, 101)
        dms["DM_phase"] = centre + peers.dm_phase(
            dm_phase, aligned, offsets, obs.tsamp[0], sim.freqs
        )
    return [(dms.get(name, np.nan) - sim.dm) / sim.bound for name in COLUMNS]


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
    parser = common.parser(__doc__, draws=200)
    parser.add_argument(
        "--everyone", type=int, default=25, help="of those, how many all the others see"
    )
    peers.add_options(parser)
    args = parser.parse_args()
    found = {"pdmp": peers.found(args.pdmp), "DM_phase": peers.found(args.dm_phase)}
    work = partial(draw, everyone=args.everyone, pdmp=found["pdmp"], dm_phase=found["DM_phase"])
    errors = np.reshape(
        common.in_workers(work, product(SETUPS, SHAPES, SNRS, range(args.draws))),
        (len(SETUPS), len(SHAPES), len(SNRS), args.draws, len(COLUMNS)),
    )
    ratios = np.apply_along_axis(common.rms, 3, errors[:, :, :, : args.everyone])
    ratios[..., 0] = np.apply_along_axis(common.rms, 3, errors[..., 0])

    parts = [
        "Simulated pulses in white noise. Each cell is the rms DM error over the Cramér-Rao bound "
        "for a known profile of unknown phase, so 1 is the best possible. S/N is that of the "
        "ideal filter.",
        f"`entropy` has {args.draws} draws per cell, which leaves about "
        f"{100 / np.sqrt(2 * args.draws):.0f}% of scatter; the others have the first "
        f"{args.everyone} ({100 / np.sqrt(2 * args.everyone):.0f}%). Draws without the status "
        "`ok` are left out, and a dash marks a cell that lost over half. The indicators run at "
        "their defaults, with the header DM wrong by up to 2. pdmp and DM_phase are helped with "
        "101 trials that sweep the band by up to three pulse widths either side of the truth.",
        *(f"**{name} is missing**, so it was not run." for name, path in found.items() if not path),
    ]
    for i, setup in enumerate(SETUPS):
        rows = [
            [
                shape,
                snr,
                f"**{cell(ratios[i, j, k, 0])}**",
                *(cell(x, ".1f") for x in ratios[i, j, k, 1:]),
            ]
            for (j, shape), (k, snr) in product(enumerate(SHAPES), enumerate(SNRS))
        ]
        parts += [f"## {setup}", common.markdown(["shape", "S/N", *COLUMNS], rows)]
    common.write_page(args.out, "precision", "Precision", parts, chart(ratios))


if __name__ == "__main__":
    main()
