"""Do the errors and statuses mean what they say? Coverage, false alarms and faint detections."""

from itertools import product, zip_longest
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from psr_minent import measure
from psr_minent.output.figures import style
from psr_minent.simulation import Simulation, folded, time_series

from . import common
from .common import INDICATORS, SHAPES

CONDITIONS: dict[str, dict[str, Any]] = {
    "plain": {},
    "scintillated": {"scintillation": 6},
    "quarter of the band": {"occupancy": 0.25},
    "uneven noise": {"uneven_noise": 0.7},
}
CALIBRATED = tuple(name for name in INDICATORS if name != "entropy-paper")
GRIDS = {
    "default": (None, None),
    "±3, step 0.005": (3.0, 0.005),
    "±30, step 0.5": (30.0, 0.5),
    "±90, step 7": (90.0, 7.0),
}
NOISES: dict[str, dict[str, Any]] = {
    "128 × 512": {},
    "8 × 64": {"nchan": 8, "nbin": 64},
    "uneven noise": {"uneven_noise": 0.7},
    "10 rows, 5% bad channels": {"nrow": 10, "nchan": 64, "nbin": 128, "interference": 0.05},
    "search mode, blind": {"nchan": 64, "nrow": 2},
}


def simulation(number: int, snr: float, fields: dict[str, Any]) -> Simulation:
    """Draw `number`. The four shapes take turns, and the header is wrong by up to 2."""
    seed = int(number + 10_000 * snr)
    dm = 100 + np.random.default_rng(seed).uniform(-2, 2)
    return Simulation(dm=dm, header_dm=100, shape=SHAPES[number % 4], snr=snr, seed=seed, **fields)


def pulls(case: tuple[str, int, int, bool]) -> list[float]:
    """Each indicator's distance from the truth, in its own errors."""
    condition, snr, number, everyone = case
    sim = simulation(number, snr, CONDITIONS[condition])
    estimates = common.estimates(folded(sim), CALIBRATED if everyone else CALIBRATED[:1])
    return [(dm - sim.dm) / err for dm, err in map(common.dm_and_err, estimates.values())]


def grid_pull(case: tuple[str, int]) -> float:
    """The same for entropy at S/N 100, with the user's range and step."""
    (half, step), sim = GRIDS[case[0]], simulation(case[1], 100, {"nchan": 32, "nbin": 256})
    dm_range = None if half is None else (100 - half, 100 + half)
    dm, err = common.dm_and_err(
        measure(folded(sim), "entropy", dm_range=dm_range, dm_step=step, threads=1)["entropy"]
    )
    return (dm - sim.dm) / err


def false_alarm(case: tuple[str, int]) -> bool:
    """Whether any default indicator calls pure noise ok."""
    sim = simulation(case[1], 0, NOISES[case[0]])
    obs = time_series(sim) if case[0].startswith("search") else folded(sim)
    return any(one.status == "ok" for one in measure(obs, threads=1).indicators.values())


def covered(values: np.ndarray) -> float:
    """Per cent of the ok draws that are within one error."""
    return float(100 * np.mean(abs(values[np.isfinite(values)]) <= 1))


def main() -> None:
    parser = common.parser(__doc__, draws=160)
    parser.add_argument(
        "--everyone", type=int, default=60, help="of those, how many all others see"
    )
    args = parser.parse_args()
    numbers, rows, faint = range(args.draws), [], []
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    for place, (condition, snr) in enumerate(product(CONDITIONS, (30, 100, 1000))):
        cases = [(condition, snr, n, snr >= 100 and n < args.everyone) for n in numbers]
        columns = zip_longest(*common.in_workers(pulls, cases), fillvalue=np.nan)
        coverage = [covered(np.array(column)) for column in columns]
        rows.append(
            [
                condition,
                snr,
                *(f"{x:.0f}" for x in coverage),
                *[""] * (len(CALIBRATED) - len(coverage)),
            ]
        )
        for n, value in enumerate(coverage):
            label = CALIBRATED[n] if place == 1 else None
            axes.plot(
                place + 0.08 * n - 0.28,
                value,
                style(n)[1],
                color=style(n)[0],
                markersize=4,
                label=label,
            )
    for condition in CONDITIONS:
        found = np.array(common.in_workers(pulls, [(condition, 15, n, False) for n in numbers]))[
            :, 0
        ]
        faint.append([condition, f"{100 * np.isfinite(found).mean():.1f}", f"{covered(found):.0f}"])
    grids = [
        [name, f"{covered(np.array(common.in_workers(grid_pull, product([name], numbers)))):.0f}"]
        for name in GRIDS
    ]
    alarms = [
        [name, sum(common.in_workers(false_alarm, product([name], numbers))), args.draws]
        for name in NOISES
    ]

    chance = 100 * np.sqrt(0.683 * 0.317 / args.draws)
    axes.axhspan(68.3 - 2 * chance, 68.3 + 2 * chance, color="0.92", zorder=0)
    axes.axhline(68.3, color="0.6", linewidth=0.8, zorder=0)
    axes.set_xticks(
        range(len(rows)),
        [f"{row[0]}, S/N {row[1]}" for row in rows],
        rotation=30,
        ha="right",
        fontsize=8,
    )
    axes.set(ylabel="Simulated draws within 1σ (%)", ylim=(45, 90))
    figure.legend(loc="outside right upper", frameon=False)
    parts = [
        f"All simulated, with {args.draws} draws per cell, a quarter of each pulse shape. Unless "
        "stated: 1200-1600 MHz, 128 channels × 512 bins, default options.",
        "## Coverage",
        "Per cent of draws whose statistical 1σ, `err`, covers the true DM. The ideal is 68.3, and "
        f"chance moves each cell by about {chance:.1f} for `entropy` (the figure's band is twice "
        f"that). The others have the first {args.everyone} draws, so it moves theirs by "
        f"{chance * (args.draws / args.everyone) ** 0.5:.1f}. "
        "Only `entropy` is calibrated below S/N 100.",
        common.markdown(["condition", "S/N", *CALIBRATED], rows),
        "## The search range and step",
        "`entropy` at S/N 100 (32 × 256), on the same draws with different `--dm-range` and "
        "`--dm-step`.",
        common.markdown(["grid", "covered (%)"], grids),
        "## Faint pulses",
        "`entropy` at S/N 15.",
        common.markdown(["condition", "status `ok` (%)", "covered (%)"], faint),
        "## Pure noise",
        common.markdown(["data", "files with any default indicator `ok`", "files"], alarms),
    ]
    common.write_page(args.out, "errors", "Errors and statuses", parts, figure)


if __name__ == "__main__":
    main()
