"""How far from the true DM are we and the peers, on scattered, evolving and smeared pulsars?"""

import argparse
from collections.abc import Sequence
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from psr_minent import measure
from psr_minent.numerics import dispersion
from psr_minent.output.figures import style
from psr_minent.portrait.screens import SCREENS
from psr_minent.simulation import Simulation, folded

from . import common, pedestals, peers, wideband_peers
from .common import cell
from .random_pulsars import BANDS, FAMILIES, KNOWN_SCREENS, NBIN, NCHAN, OTHER_SCREENS
from .scattering_draws import ONE_PROFILE, OTHERS, WITH_PEERS, Cell, measure_cell

SNRS = (50, 500)
TAILS = ("scattered", *KNOWN_SCREENS, *OTHER_SCREENS)  # the families that differ only in the screen
PEERS = ("0.1.0", "PulsePortraiture", "fitburst")
COMPARED = ("entropy", "0.2.0", "PulsePortraiture")
DRIFT_DRAWS = 12


def drifting(snr: int) -> list[str]:
    """Each indicator's median offset on three drifting sub-bursts, and entropy's total error."""
    names, rows = ("entropy", *OTHERS), []
    for seed in range(DRIFT_DRAWS):
        sim = Simulation(dm=100, header_dm=101, shape="triple", drift=0.25, snr=snr, seed=seed)
        unit = 0.15 * sim.pulse_width * sim.period / np.ptp(dispersion.delay(1.0, sim.freqs))
        result = measure(folded(sim), names, threads=1)
        offsets = [common.dm_and_err(result[name])[0] - sim.dm for name in names]
        rows.append(np.array([*offsets, result.err_total or np.nan]) / unit)
    *offsets, error = np.median(rows, axis=0)
    return [str(snr), *(cell(x, "+.3f") for x in offsets), cell(error, ".3f")]


def by_tail(cells: list[Cell]) -> str:
    """The scattered family, by the length of the tail."""
    names, rows = COMPARED, []
    scattered = (one for one in cells if one.family == "scattered")
    for one, (low, high) in product(scattered, pairwise((0.25, 0.5, 1, 2))):
        if (within := (low <= one.taus) & (one.taus < high)).any():
            medians = [np.median(one.miss(x)[within]) if x in one.found else np.nan for x in names]
            share = f"{one.established[within].mean():.0%}"
            rows.append([f"{low} to {high}", one.snr, share, *(cell(x, ".4f") for x in medians)])
    return common.markdown(["τ in FWHM", "S/N", "established", *names], rows)


def screens_named(cells: list[Cell]) -> str:
    """How often each screen is established, for each true one."""
    rows = [
        [one.family, one.snr, *(f"{np.mean(one.screens == name):.0%}" for name in ("", *SCREENS))]
        for one in cells
        if one.family in TAILS
    ]
    return common.markdown(["family", "S/N", "none", *SCREENS], rows)


def tables(cells: list[Cell], args: argparse.Namespace) -> list[str]:
    """The page's sections on the random pulsars."""
    with_peers = [one for one in cells if one.family in WITH_PEERS]

    def table(columns: Sequence[str], row: Any, some: list[Cell] = with_peers) -> str:
        rows = [[one.family, one.snr, *row(one)] for one in some]
        return common.markdown(["family", "S/N", *columns], rows)

    def misses(one: Cell) -> list[str]:
        names = ("entropy", "0.2.0", *PEERS[:2], ONE_PROFILE)
        ratios = (
            one.median("entropy") / one.median("0.2.0"),
            one.rms("entropy") / one.rms("PulsePortraiture"),
            common.rms(one.found["entropy"][:, 0] / one.bounds),
        )
        return [*(cell(one.median(name), ".4f") for name in names), *map(cell, ratios)]

    def errors(one: Cell) -> list[str]:
        size = np.nanmedian(one.found["entropy"][:, 1]) / one.median("entropy")
        ours = (cell(one.covered("entropy", errors), ".0%") for errors in (1, 3))
        theirs = (cell(one.covered(name), ".0%") for name in COMPARED[1:])
        return [cell(one.established.mean(), ".1%"), *ours, cell(size), *theirs]

    def side_by_side(names: Sequence[str], count: int) -> str:
        def both(one: Cell, name: str) -> str:
            return f"{one.median(name, count):.3f} ({one.covered(name, count=count):.0%})"

        return table(names, lambda one: [both(one, x) if x in one.found else "-" for x in names])

    declined = sum(int(np.isinf(one.miss("entropy")).sum()) for one in cells)
    heights = [*map(str, pedestals.HEIGHTS)]
    return [
        "## `entropy`'s miss",
        f"The first five columns are medians. `entropy` declined {declined} draws. The bound is "
        "Cramér and Rao's, for a portrait that is known in every channel.",
        table(
            [
                *("entropy", "0.2.0", *PEERS[:2], ONE_PROFILE),
                *("entropy ÷ 0.2.0", "rms ÷ PulsePortraiture's", "rms ÷ bound"),
            ],
            misses,
            cells,
        ),
        "The scattered family's medians, by the length of the tail:",
        by_tail(cells),
        "## Scattering established, and errors that cover the truth",
        "An exact 1σ error would cover 68% of the draws, and be 1.48 times the median miss.",
        table(
            [
                *("established", "within `err_total`", "within 3 of it", "`err_total` ÷ miss"),
                *(f"within {name}'s error" for name in COMPARED[1:]),
            ],
            errors,
            cells,
        ),
        "## The screen that is established",
        screens_named(cells),
        "## The other indicators",
        f"The median miss (and share within `err_total`) in the first {args.other_draws} draws.",
        side_by_side(("entropy", *OTHERS), args.other_draws),
        "## fitburst",
        f"The same, in the first {args.fitburst_draws} draws only, as it takes seconds for each.",
        side_by_side(("entropy", *PEERS[1:]), args.fitburst_draws),
        "## The pedestal",
        "`entropy`'s median miss with a pedestal of 5σ plus so many times the profile's peak.",
        table(heights, lambda one: [cell(one.median(name), ".4f") for name in pedestals.NAMES]),
    ]


def chart(cells: list[Cell]) -> Figure:
    """The median miss and the coverage in each family."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    grid = figure.subplots(2, len(SNRS), sharex=True, sharey="row")
    for (top, bottom), snr in zip(grid.T, SNRS):
        chosen = [one for one in cells if one.snr == snr]
        for index, name in enumerate(COMPARED):
            colour, marker = style(index)
            at = np.arange(len(chosen)) + 0.15 * (index - 1)
            top.semilogy(at, [one.median(name) for one in chosen], marker, color=colour, label=name)
            bottom.plot(at, [100 * one.covered(name) for one in chosen], marker, color=colour)
        bottom.axhline(68.3, color="0.6", linewidth=0.8)
        bottom.set_xticks(range(len(FAMILIES)), FAMILIES, rotation=45, ha="right")
        bottom.set_ylim(-3, 103)
        top.set_title(f"Simulated, S/N {snr}", fontsize=10)
    grid[0, 0].set_ylabel("Median miss (FWHM of sweep)")
    grid[1, 0].set_ylabel("Draws within the error (%)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def main() -> None:
    options = common.parser(__doc__, draws=150)
    options.add_argument("--other-draws", type=int, default=40, help="for the other indicators")
    options.add_argument("--fitburst-draws", type=int, default=8, help="for fitburst")
    options.add_argument("--first-seed", type=int, default=3000, help="lower ones set thresholds")
    peers.add_options(options)
    wideband_peers.add_options(options)
    args = options.parse_args()
    cells = common.in_workers(partial(measure_cell, args), product(FAMILIES, SNRS))
    missing = [name for name in PEERS if name not in cells[0].found]
    bands = ", ".join(f"{low}-{high}" for low, high in BANDS)
    parts = [
        f"Simulated: {args.draws} random pulsars in each cell, or twice as many in the scattered "
        "family and in the last six, from seeds that the method was not developed on. "
        "Each has one to four components, "
        f"a spectral index of 0 to -2.5, {NCHAN} channels × {NBIN} bins, and one of the bands "
        f"{bands} MHz. The true DM "
        "holds still the midpoint of the outer components, before scattering. The unit is the DM "
        "that sweeps the band by one component's FWHM.",
        "- **Scattered:** τ at mid-band is log-uniform from 0.25 to 2 FWHM, with an index of -2.5 "
        "to -4.4.\n"
        "- **Evolving:** each component's spectral index differs by up to ±0.8, and the widths and "
        "the spacing each go as f⁰ to f^-0.3.\n"
        "- **Smeared:** dispersion within a channel spans 0.5 to 3 FWHM. In **scrunched** data it "
        "does too, but that is a quarter of what the channels imply. In the other families they "
        "imply 0.03 to 10 FWHM, and there is none.\n"
        "- **Thick screen, uniform medium and filament:** the scattered family, whose screen is "
        "thin, with the tail of [another screen](../scattering.md#the-screens) that psr-minent "
        "fits, of the same mean delay.\n"
        "- **The last four** have tails that it does not fit. Of **two screens**, the second gives "
        "20 to 50% of the delay, with an index of its own. An **elongated** image has an axial "
        "ratio of 1.5 to 4. A **cut-off tail** is an exponential that ends at the same time in all "
        "channels, 2 to 5 times τ at mid-band. A **power-law tail** has the kernel "
        "1 / (1 + z^(5/6)). The method was developed on other seeds of all four.",
        "The peers fit a thin screen only, and see the first seven families. "
        "They are told what no real user knows. They start at the truth, and fit a tail only "
        "where there is one. PulsePortraiture has the true noise and the true portrait: the "
        "unscattered profile in every channel, with its evolution and smearing. With **one "
        "profile** it has only the true one at mid-band. It is run on 64 and on 16 channels, with "
        "the tail's index fitted and held at -4, and each cell shows the setting with the least "
        "median miss. fitburst has the right number of Gaussians, power-law spectra and the true "
        "smearing." + "".join(f" {name} was missing." for name in missing),
        *tables(cells, args),
        *pedestals.section(args.draws, args.first_seed),
        "## Drifting sub-bursts",
        "Three sub-bursts, each a quarter of the band below the last. The true DM aligns each "
        f"within itself. The median offset of {DRIFT_DRAWS} draws, in the same unit.",
        common.markdown(["S/N", "entropy", *OTHERS, "entropy's `err_total`"], map(drifting, SNRS)),
    ]
    title = "Scattering, evolution and smearing"
    common.write_page(args.out, "scattering", title, parts, chart(cells))


if __name__ == "__main__":
    main()
