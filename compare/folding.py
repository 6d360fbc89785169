"""Folding with an ephemeris: the phases beside PINT's, and the S/N that a binary pulsar keeps."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from psr_minent import Observation, measure
from psr_minent.folding.plan import plan_folding
from psr_minent.numerics.dispersion import delay
from psr_minent.observation import Header, LazyData
from psr_minent.options import Options

from . import common, pint_offline

SITE = "parkes"
FREQS = np.linspace(1300.0, 1400.0, 16)
MJDS = (53000.3, 56789.7, 58822.1, 60310.9)
BINARY = """PSRJ J1200-3000
RAJ 12:00:00
DECJ -30:00:00
F0 400.0123
F1 -1e-15
PEPOCH 59000
DM 20
UNITS TDB
BINARY ELL1
PB 0.083333
A1 0.5
TASC 59000.01
EPS1 0
EPS2 0
"""
SECONDS, TSAMP, FWHM, SNR = 500.0, 1e-4, 0.08, 60.0


def phase_difference(par: Path, mjd: float) -> tuple[np.ndarray, np.ndarray]:
    """Seconds from `mjd` over ten minutes, and the turns by which we have run ahead of PINT."""
    times = np.linspace(0, 600, 61)
    unread = LazyData((1, len(FREQS), 600), lambda *_: np.zeros(0))
    obs = Observation(unread, FREQS, 1.0, mjd=mjd + 300 / 86400, header=Header(telescope=SITE))
    plan = plan_folding(obs, Options(ephemeris=str(par)))
    assert plan is not None
    theirs = pint_offline.turns(par, SITE, mjd, times, FREQS.max())
    return times, plan.rotations[0].turns_at(times) - theirs


def pulsar(
    turns_at: Callable[[np.ndarray], np.ndarray],
    mjd: float,
    seed: int,
    seconds: float = SECONDS,
    dm: float = 20.0,
) -> Observation:
    """Search-mode data from `mjd` on, with a Gaussian pulse whose optimal S/N is `SNR`.

    turns_at: the pulsar's turns against seconds from the start, at the top of the band.
    """
    times = np.arange(round(seconds / TSAMP)) * TSAMP
    data = np.random.default_rng(seed).standard_normal((len(FREQS), len(times)), np.float32)

    def profile(turns: np.ndarray) -> np.ndarray:
        return np.exp(-4 * np.log(2) * ((turns % 1 - 0.5) / FWHM) ** 2)

    height = SNR / (profile(np.arange(1000) / 1000).std() * data.size**0.5)
    for channel, lag in zip(data, delay(dm, FREQS, FREQS.max())):
        channel += height * profile(turns_at(times - lag))
    middle = mjd + seconds / 2 / 86400
    header = Header(telescope=SITE)
    return Observation(data, FREQS, TSAMP, mjd=middle, position=(180, -30), header=header)


def by_pint(par: Path, mjd: float, seconds: float = SECONDS) -> np.polynomial.Chebyshev:
    """PINT's turns against seconds from `mjd`, as a polynomial that is quick to evaluate."""
    times = np.linspace(-1, seconds + 1, 41)
    turns = pint_offline.turns(par, SITE, mjd, times, FREQS.max())
    return np.polynomial.Chebyshev.fit(times, turns, 8)


def kept_snr(par: Path, seed: int) -> list[str]:
    """One row of the table: a steady pulsar, and the binary one in the same noise."""
    mjd = 59500 + 3.7013 * seed
    turns = by_pint(par, mjd)
    period = SECONDS / (turns(SECONDS) - turns(0))
    steady = measure(pulsar(lambda t: t / period, mjd, seed), "entropy", period=period)
    obs = pulsar(turns, mjd, seed)
    folded = measure(obs, "entropy", ephemeris=par)
    assert steady.snr and folded.snr
    return [
        f"{mjd:.3f}",
        f"{steady.snr:.1f}",
        f"{folded.snr:.1f}",
        f"{100 * folded.snr / steady.snr:.1f}",
        f"{folded.dm:.4f} ± {folded.err:.4f}" if folded.status == "ok" else folded.status,
    ]


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--pars", type=Path, default=common.SHARED / "data" / "par")
    args = parser.parse_args()
    figure, rows = Figure(figsize=(9, 3.8), layout="constrained"), []
    axes = figure.subplots()
    for index, par in enumerate(sorted(common.needed(args.pars, "--pars").glob("*.par"))):
        curves = [phase_difference(par, mjd) for mjd in MJDS]
        times, worst = max(curves, key=lambda curve: np.ptp(curve[1]))
        axes.plot(times, 1e3 * worst, color=f"C{index}", label=par.stem.split("_")[0])
        rows.append([f"`{par.name}`", f"{np.ptp(worst):.1e}"])
    axes.set(xlabel="Seconds", ylabel="Our phase less PINT's (milliturns)")
    figure.legend(frameon=False, fontsize=8, loc="outside right upper")
    with tempfile.TemporaryDirectory() as folder:
        par = Path(folder) / "binary.par"
        par.write_text(BINARY)
        kept = [kept_snr(par, seed) for seed in range(100, 106)]
    mean_kept = 100 * np.mean([float(row[2]) / float(row[1]) for row in kept])
    parts = [
        "## Phases",
        "The phases that `-E` folds with are compared with PINT's, with DE421, over ten minutes at "
        f"Parkes. The table has the largest drift at any of {len(MJDS)} dates from MJD "
        f"{MJDS[0]:.0f} to {MJDS[-1]:.0f}, and the figure shows that date.",
        common.markdown(["par file", "drift (turns)"], rows),
        "## A millisecond pulsar in a tight orbit",
        f"A simulated 2.5 ms pulsar at DM 20 is in a two-hour orbit of 0.5 light-seconds. It is "
        f"observed for {SECONDS:.0f} s with {1e6 * TSAMP:.0f} µs samples, and its phases are "
        f"PINT's. Its optimal S/N is {SNR:.0f}, for a filter of exactly its shape. The steady "
        "pulsar has the same noise and mean period, and no drift. The two are "
        "folded differently, so noise moves their ratio by a few per cent.",
        common.markdown(["MJD", "steady: S/N", "`-E`: S/N", "kept (%)", "`-E`: DM"], kept),
        f"On average the binary pulsar keeps **{mean_kept:.1f}%** of the steady one's S/N.",
    ]
    common.write_page(args.out, "folding", "Folding with an ephemeris", parts, figure)


if __name__ == "__main__":
    main()
