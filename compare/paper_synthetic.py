"""The paper's synthetic test: no DM from noise alone, and no bias at its S/N of 1.5."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from psr_minent import Observation, measure
from psr_minent.numerics import dispersion
from psr_minent.output.figures import DM_UNIT, style

from . import common

DM, TSAMP, FREQS = 506.77, 49.152e-6, np.linspace(1050, 1450, 128)
LEVEL, SIGMA = 100.0, 25.0
NAMES, SNRS = ("entropy-paper", "entropy"), (0.0, 1.5)


def draw(case: tuple[float, int]) -> list[tuple[float, float]]:
    """Each indicator's offset from the truth, and its error."""
    snr, seed = case
    rng = np.random.default_rng([seed, int(10 * snr)])
    dm = DM + rng.uniform(-0.1, 0.1)
    arrivals = 300 + rng.random() + dispersion.delay(dm, FREQS, FREQS[-1]) / TSAMP
    data = rng.normal(LEVEL, SIGMA, (len(FREQS), int(arrivals.max()) + 600))
    flux, before = rng.normal(snr * LEVEL, SIGMA, len(FREQS)) * (snr > 0), arrivals.astype(int)
    data[range(len(FREQS)), before] += flux * (1 - arrivals % 1)
    data[range(len(FREQS)), before + 1] += flux * (arrivals % 1)
    obs, span = Observation(data, FREQS, TSAMP), (DM - 0.5, DM + 0.5)
    result = measure(
        obs, NAMES, dm_range=span, dm_step=0.001, window=(0, 600 * TSAMP), clean="none", threads=1
    )
    return [(found - dm, err) for found, err in map(common.dm_and_err, result.indicators.values())]


def main() -> None:
    args = common.parser(__doc__, draws=100).parse_args()
    found = np.reshape(
        common.in_workers(draw, product(SNRS, range(args.draws))), (len(SNRS), args.draws, -1, 2)
    )
    figure, rows = Figure(figsize=(9, 3.6), layout="constrained"), []
    axes = figure.subplots()
    for (i, snr), (n, name) in product(enumerate(SNRS), enumerate(NAMES)):
        offsets, errors = found[i, :, n].T
        ok = np.isfinite(offsets)
        facts = ["-"] * 3
        if ok.sum() > 1:
            scatter = offsets[ok].std(ddof=1)
            facts = [
                f"{offsets[ok].mean():+.5f} ± {scatter / ok.sum() ** 0.5:.5f}",
                f"{scatter:.4f}",
                f"{np.median(errors[ok]):.4f}",
            ]
        rows.append([snr, name, f"{ok.sum()} of {args.draws}", *facts])
        label = f"{name}, S/N {snr:g}: {ok.sum()} DMs"
        axes.errorbar(
            np.arange(args.draws) + 0.4 * n,
            offsets,
            errors,
            fmt="o",
            markersize=2.5,
            linewidth=0.6,
            color=style(n + 2 * (1 - i))[0],
            label=label,
        )
    axes.axhline(0, color="0.5", linewidth=0.8)
    axes.set(xlabel="Simulated pulse", ylabel=f"DM − injected DM ({DM_UNIT})")
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=8)
    parts = [
        "Simulated as in the paper: Gaussian noise, and a pulse one sample wide that is shared "
        "between the two nearest samples of each channel. Its S/N is the signal's median over the "
        "noise's. The paper does not give its template's levels, so these are ours: median "
        f"{LEVEL:g}, σ {SIGMA:g}, {len(FREQS)} channels over 1050-1450 MHz, 49.152 µs samples, DM "
        f"near {DM}, searched over ±0.5 in steps of 0.001.",
        common.markdown(
            ["S/N", "indicator", "status `ok`", "bias", "scatter", "median error"], rows
        ),
    ]
    common.write_page(args.out, "paper_synthetic", "The paper's synthetic test", parts, figure)


if __name__ == "__main__":
    main()
