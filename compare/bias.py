"""Each indicator's bias under scattering, evolution and drift, and what err_sys shows of it."""

from itertools import product
from typing import Any
from unittest import mock

import numpy as np
from matplotlib.figure import Figure

from psr_minent import measure
from psr_minent.indicators import entropy
from psr_minent.numerics import dispersion
from psr_minent.output.figures import style
from psr_minent.simulation import Simulation, folded

from . import common
from .common import INDICATORS, cell

EFFECTS: dict[str, dict[str, Any]] = {
    "scattering, τ = 0.25 FWHM": {"shape": "narrow", "scattering": 0.005},
    "scattering, τ = 2 FWHM": {"shape": "narrow", "scattering": 0.04},
    "evolution, blended components": {"shape": "micro", "evolution": 0.5},
    "evolution, double": {"shape": "double", "evolution": 0.8},
    "drifting sub-bursts": {"shape": "triple", "drift": 0.25},
}
SNRS = (50, 500)
# Settings of `entropy` to compare with its defaults.
VARIANTS: dict[str, dict[str, float]] = {
    "default": {},
    "pedestal 0.3 × peak": {"_PEDESTAL_PEAKS": 0.3},
    "pedestal 10 × peak": {"_PEDESTAL_PEAKS": 10.0},
    "no re-weighting of harmonics": {"_MISMATCH_SIGMAS": 1e9},
}


def draw(case: tuple[str, int, int]) -> tuple[list[list[float]], list[float]]:
    """Each indicator's offset and err_sys, and each variant's offset, in bins of sweep."""
    effect, snr, seed = case
    sim = Simulation(dm=100, header_dm=101, snr=snr, seed=seed, **EFFECTS[effect])
    bins = np.ptp(dispersion.delay(1.0, sim.freqs)) * sim.nbin / sim.period
    obs, variants = folded(sim), []
    estimates = measure(obs, INDICATORS, threads=1).indicators.values()
    each = [
        [common.dm_and_err(e)[0] - sim.dm, np.nan if e.err_sys is None else e.err_sys]
        for e in estimates
    ]
    for settings in VARIANTS.values():
        with mock.patch.dict(vars(entropy), settings):
            variants.append(
                common.dm_and_err(common.estimates(obs, ["entropy"])["entropy"])[0] - sim.dm
            )
    return (bins * np.array(each)).tolist(), (bins * np.array(variants)).tolist()


def median(values: np.ndarray) -> float:
    """Of the finite values, or NaN if they are under half of all."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if 2 * finite.size >= values.size else np.nan


def main() -> None:
    args = common.parser(__doc__, draws=15).parse_args()
    cases = list(product(EFFECTS, SNRS))
    found = common.in_workers(draw, product(EFFECTS, SNRS, range(args.draws)))
    each = np.apply_along_axis(
        median, 1, np.reshape([f[0] for f in found], (len(cases), args.draws, -1, 2))
    )
    variants = np.apply_along_axis(
        median, 1, np.reshape([f[1] for f in found], (len(cases), args.draws, -1))
    )

    def table(columns: Any, values: np.ndarray, form: str) -> str:
        rows = [[*case, *(cell(x, form) for x in row)] for case, row in zip(cases, values)]
        return common.markdown(["effect", "S/N", *columns], rows)

    parts = [
        f"Simulated: 1200-1600 MHz, 128 channels × 512 bins, the median of {args.draws} draws. "
        "The unit is the DM that sweeps the band by one bin. The narrow pulse's FWHM is 10 bins, "
        "and the sub-bursts are 20 bins apart. The true DM aligns the pulse before scattering, "
        "and each sub-burst within itself. A dash means that most draws were declined.",
        "## Bias",
        table(INDICATORS, each[..., 0], "+.2f"),
        "## `err_sys`",
        "In the same unit: compare each cell with the bias above.",
        table(INDICATORS, each[..., 1], ".2f"),
        "## What sets entropy's bias",
        table(VARIANTS, variants, "+.2f"),
    ]
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    for axes, effect in zip(figure.subplots(1, len(EFFECTS), sharey=True), EFFECTS):
        bias, err_sys = each[cases.index((effect, SNRS[-1]))].T
        axes.barh(INDICATORS, bias, color=[style(n)[0] for n in range(len(bias))])
        axes.plot(np.copysign(err_sys, bias), range(len(bias)), "k|", markersize=10)
        axes.axvline(0, color="0.5", linewidth=0.8)
        axes.set_title(effect, fontsize=10)
    figure.axes[0].invert_yaxis()
    figure.supxlabel(
        f"Bias (bars) and err_sys (ticks) in bins of sweep, simulated at S/N {SNRS[-1]}",
        fontsize=10,
    )
    common.write_page(args.out, "bias", "Bias", parts, figure)


if __name__ == "__main__":
    main()
