"""Slow pulses with sub-pulses, as long-period sources give, and slow baselines with none."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from psr_minent import Observation, measure
from psr_minent.numerics.dispersion import delay

from . import common

FIRST = 10_000  # the method was developed on seeds below this
TIMES = np.arange(600) * 0.5
NO_PULSE = ("a smooth drift", "a swell that crosses the band", "a slow wave", "RFI that fades")


def _observed(
    signal: np.ndarray, freqs: np.ndarray, snr: float, rng: np.random.Generator
) -> Observation:
    signal = signal * snr / np.linalg.norm(signal - signal.mean(axis=1, keepdims=True))
    return Observation(signal + rng.normal(size=signal.shape), freqs, TIMES[1])


def pulse(seed: int) -> tuple[Observation, float, float]:
    """An observation, its DM and its S/N."""
    rng = np.random.default_rng([7, seed])
    lowest = rng.choice([105, 140, 170, 200])
    freqs = np.linspace(lowest, lowest + 30, rng.choice([48, 96]))
    dm = rng.uniform(150, 400)
    late = TIMES - delay(dm, freqs, freqs.max())[:, None]
    centre, width = rng.uniform(50, 170), rng.uniform(8, 35)
    signal = np.exp(-0.5 * ((late - centre) / width) ** 2)
    for _ in range(rng.integers(2, 8)):
        height, place = rng.uniform(0.2, 1.2), centre + width * rng.normal()
        signal += height * np.exp(-0.5 * ((late - place) / rng.uniform(0.7, 4)) ** 2)
    snr = float(np.exp(rng.uniform(np.log(25), np.log(150))))
    return _observed(signal, freqs, snr, rng), dm, snr


def baseline(seed: int) -> Observation:
    """One of `NO_PULSE`, in turn."""
    rng = np.random.default_rng([8, seed])
    up = np.linspace(-1, 1, 48)[:, None]  # the place in the band
    kind = seed % len(NO_PULSE)
    if kind == 0:
        signal = np.polyval(rng.normal(size=5), TIMES / 150 - 1) * (1 + 0.3 * rng.normal() * up)
    elif kind == 1:
        widths = (TIMES - rng.uniform(50, 250)) / rng.uniform(8, 35) + up * rng.uniform(0, 0.5)
        signal = np.exp(-0.5 * widths**2)
    elif kind == 2:
        angles = 2 * np.pi * TIMES / rng.uniform(80, 400) + rng.uniform(0, 7)
        signal = np.sin(angles + up * rng.uniform(0, 0.5))
    else:
        since = TIMES - rng.uniform(50, 200)
        decay = rng.uniform(2, 20) * (1 - rng.uniform(0, 0.5) * up)
        signal = np.exp(-abs(since) / decay) * (since > 0)
    return _observed(signal, np.linspace(140, 170, 48), rng.uniform(25, 200), rng)


def with_pulse(seed: int) -> tuple[float, float, float]:
    """The S/N, and the DM's miss and `err_total`, which are NaN unless it is `ok`."""
    obs, dm, snr = pulse(seed)
    result = measure(obs, "entropy", threads=1)
    if result.status != "ok" or result.dm is None or result.err_total is None:
        return snr, np.nan, np.nan
    return snr, result.dm - dm, result.err_total


def without_pulse(seed: int) -> tuple[str, bool]:
    """The kind of baseline, and whether it was given a DM."""
    is_ok = measure(baseline(seed), "entropy", threads=1).status == "ok"
    return NO_PULSE[seed % len(NO_PULSE)], is_ok


def main() -> None:
    args = common.parser(__doc__, draws=400).parse_args()
    seeds = range(FIRST, FIRST + args.draws)
    snrs, misses, errors = np.array(common.in_workers(with_pulse, seeds)).T
    pulls, rows = abs(misses / errors), []
    for low, high in ((25, 45), (45, 80), (80, 150)):
        chosen = pulls[(snrs >= low) & (snrs < high)]
        found = chosen[np.isfinite(chosen)]
        shares = [len(found) / len(chosen), np.mean(found < 1), np.mean(found > 5)]
        rows.append([f"{low} to {high}", len(chosen), *(f"{100 * share:.0f}" for share in shares)])
    outcomes = Counter(common.in_workers(without_pulse, seeds))
    empty = [
        [kind, outcomes[kind, False] + outcomes[kind, True], outcomes[kind, True]]
        for kind in NO_PULSE
    ]
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.semilogx(snrs, misses / errors, ".", label="ok")
    declined = np.isnan(misses)
    axes.plot(snrs[declined], np.full(declined.sum(), -6), "|", label="declined")
    axes.set(xlabel="S/N (simulated)", ylabel="Miss / err_total")
    figure.legend(frameon=False, loc="outside right upper")
    parts = [
        f"{args.draws} simulated observations of 300 s, in 30 MHz between 105 and 230 MHz, on "
        "seeds that the method was not developed on. Each has a Gaussian pulse with a σ of 8 to "
        "35 s, and two to seven narrower sub-pulses, at a DM of 150 to 400. Its sweep is often "
        "shorter than its width. A DM is wrong if it is `ok` and over five `err_total` from the "
        "truth.",
        common.markdown(
            ["S/N", "draws", "`ok` (%)", "of those, within `err_total` (%)", "wrong (%)"], rows
        ),
        "As many more have no pulse, but a baseline that changes as slowly, and unevenly across "
        "the band. A swell arrives up to one σ later at the bottom of the band than at the top, so "
        "the narrowest and brightest cannot be told from a dispersed pulse.",
        common.markdown(["baseline", "draws", "`ok`"], empty),
    ]
    common.write_page(args.out, "slow_bursts", "Slow pulses", parts, figure)


if __name__ == "__main__":
    main()
