"""Does `err_total` hold at every S/N, with each effect that can move a DM?"""

import argparse
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from psr_minent import Result, load, measure
from psr_minent.numerics.dispersion import delay
from psr_minent.output.figures import style

from . import common, effect_draws, peers
from .common import cell
from .effect_draws import EFFECTS

SNRS = (10, 15, 30, 100, 500)
WRONG_ERRORS = 4.0
RESOLVED_SPACINGS = (4.5, 8.0)  # in σ, so that no two are under about 4 apart
RESOLVED_SNRS = (30, 100, 500)
# DM_phase searches this many times the bound on each side. Less would give the truth away.
DM_PHASE_RANGES = (10, 20, 40, 100)
FAINTER_SNRS = (13, 20, 40, 100)


@dataclass(frozen=True)
class Cell:
    """One effect at one S/N. Each draw's miss and `err_total` are in its bound, or NaN."""

    effect: str
    snr: int
    misses: np.ndarray
    errors: np.ndarray

    @property
    def pulls(self) -> np.ndarray:
        """The misses of the `ok` draws, in `err_total`."""
        return abs(self.misses / self.errors)[np.isfinite(self.misses)]

    @property
    def ok(self) -> float:
        return len(self.pulls) / len(self.misses)

    @property
    def wrong(self) -> float:
        return np.sum(self.pulls > WRONG_ERRORS) / len(self.misses)

    @property
    def covered(self) -> float:
        return float(np.mean(self.pulls <= 1))

    def row(self) -> list[object]:
        median = np.nanmedian(abs(self.misses))
        shares = f"{self.ok:.1%}", f"{self.wrong:.1%}", f"{self.covered:.0%}"
        sizes = common.rms(self.misses), median, np.nanmedian(self.errors) / median
        return [self.effect, self.snr, *shares, *(cell(float(size)) for size in sizes)]


def miss_and_error(result: Result, dm: float) -> np.ndarray:
    """NaN unless the status is ok."""
    if result.status != "ok" or result.dm is None:
        return np.full(2, np.nan)
    return np.array([result.dm - dm, result.err_total])


def measure_draw(case: tuple[str, int, int]) -> np.ndarray:
    draw = effect_draws.draw(*case)
    return miss_and_error(measure(draw.obs, "entropy", threads=1), draw.dm) / draw.bound


def beside_dm_phase(path: str, cache: Path | None, case: tuple[int, int]) -> list[float]:
    """The misses on resolved sub-bursts, in the bound: ours, then DM_phase's at each setting."""
    snr, seed = case
    draw = effect_draws.drift(np.random.default_rng([seed, snr]), snr, RESOLVED_SPACINGS)
    obs = draw.obs
    freqs, tsamp = obs.freqs[0], float(obs.tsamp[0])
    late = delay(draw.dm - obs.removed_dm, freqs, freqs.mean()) / tsamp
    ramp = np.exp(2j * np.pi * np.outer(late, np.fft.rfftfreq(obs.shape[2])))
    waterfall = np.fft.irfft(np.fft.rfft(obs.row(0)) * ramp)
    low, high = np.flatnonzero(draw.strengths > 0.2 * draw.strengths.max())[[0, -1]]

    def theirs() -> list[float]:
        # The range is off centre, so that a curve with no peak does not give the truth.
        offsets = np.linspace(-1, 1, 81) + np.random.default_rng(seed).uniform(-0.4, 0.4)
        offsets *= draw.bound
        return [
            peers.dm_phase(path, waterfall[band], offsets * reach, tsamp, freqs[band])
            for band, reach in product((slice(None), slice(low, high + 1)), DM_PHASE_RANGES)
        ]

    ours, _ = miss_and_error(measure(obs, "entropy", threads=1), draw.dm)
    misses = [ours, *peers.remembered(cache, ("sub-bursts", case, draw.dm), theirs)]
    return [miss / draw.bound for miss in misses]


def sub_bursts(args: argparse.Namespace) -> list[str]:
    """The section on resolved sub-bursts."""
    path = peers.found(args.dm_phase)
    if path is None:
        return ["DM_phase was missing."]
    rows = []
    for snr in RESOLVED_SNRS:
        cases = product([snr], range(args.first_seed, args.first_seed + args.peer_draws))
        misses = abs(np.array(common.in_workers(partial(beside_dm_phase, path, args.cache), cases)))
        ours, *theirs = np.median(np.nan_to_num(misses, nan=np.inf), axis=0)
        rows.append([snr, *map(cell, (ours, min(theirs), ours / min(theirs)))])
    return [
        f"The median miss in {args.peer_draws} draws whose sub-bursts are about 4 to 8σ apart, in "
        "units of the bound. A draw with no DM misses by infinity. DM_phase is told what no user "
        "knows. It gets the burst dedispersed at the truth, in the whole band or in the part that "
        f"holds the burst, and ranges of ±{', '.join(map(str, DM_PHASE_RANGES))} bounds. Each "
        "cell has the best of those settings.",
        common.markdown(["S/N", "entropy", "DM_phase", "ratio"], rows),
    ]


def made_fainter(draws: int, first_seed: int, path: Path) -> np.ndarray:
    """A real archive's distances (nsnr, draws) from its own DM in `err_total`, with noise added."""
    obs = load(path)
    bright = measure(obs, "entropy", threads=1)
    assert bright.dm is not None and bright.snr is not None
    data = np.asarray(obs.data)
    sigmas = np.median(abs(np.diff(data)), axis=-1, keepdims=True) / (0.6745 * 2**0.5)
    pulls = np.full((len(FAINTER_SNRS), draws), np.inf)
    for (row, snr), number in product(enumerate(FAINTER_SNRS), range(draws)):
        if snr < bright.snr:
            rng = np.random.default_rng([first_seed + number, snr, len(data[0])])
            noise = rng.standard_normal(data.shape) * sigmas * np.sqrt((bright.snr / snr) ** 2 - 1)
            noisy = replace(obs, data=(data + noise).astype(np.float32))
            miss, error = miss_and_error(measure(noisy, "entropy", threads=1), bright.dm)
            pulls[row, number] = abs(miss / error)
    return pulls


def real_archives(args: argparse.Namespace) -> list[str]:
    """The section on the LOFAR archives."""
    paths = sorted(args.scattered.glob("*.npz"))
    if not paths:
        return ["The archives were missing."]
    work = partial(made_fainter, args.real_draws, args.first_seed)
    rows = []
    for snr, pulls in zip(FAINTER_SNRS, np.hstack(common.in_workers(work, paths))):
        pulls = pulls[~np.isinf(pulls)]
        shares = np.isfinite(pulls), pulls <= 1, pulls <= 3, pulls > WRONG_ERRORS
        rows.append([snr, len(pulls), *(f"{np.mean(share):.1%}" for share in shares)])
    return [
        f"The {len(paths)} real [scattered archives](scattered_archives.md), each with "
        f"{args.real_draws} draws of simulated noise that lower its S/N. The truth is its own DM "
        "without that noise. Every share is of all the draws.",
        common.markdown(["S/N", "draws", "`ok`", "within `err_total`", "within 3", "wrong"], rows),
    ]


def chart(cells: list[Cell]) -> Figure:
    """The share that is `ok`, covered and wrong, against S/N."""
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = {"ok": "Status ok", "covered": "Within err_total", "wrong": "Wrong and ok"}
    for axes, (name, label) in zip(figure.subplots(1, 3), panels.items()):
        for index, effect in enumerate(EFFECTS):
            colour, marker = style(index)
            shares = [100 * getattr(one, name) for one in cells if one.effect == effect]
            axes.semilogx(SNRS, shares, marker=marker, color=colour, label=effect)
        axes.set(xlabel="S/N (simulated)", ylabel=f"{label} (%)")
        axes.set_xticks(SNRS, map(str, SNRS))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def main() -> None:
    options = common.parser(__doc__, draws=300)
    options.add_argument("--peer-draws", type=int, default=200, help="beside DM_phase")
    options.add_argument("--real-draws", type=int, default=12, help="of each real archive")
    options.add_argument("--first-seed", type=int, default=70_000, help="lower ones set thresholds")
    options.add_argument(
        "--scattered", type=Path, default=common.SHARED / "data" / "scattered", help="LOFAR's files"
    )
    peers.add_options(options)
    args = options.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.draws)
    cells = [
        Cell(
            effect,
            snr,
            *np.array(common.in_workers(measure_draw, product([effect], [snr], seeds))).T,
        )
        for effect, snr in product(EFFECTS, SNRS)
    ]
    columns = ["effect", "S/N", "`ok`", "wrong", "within `err_total`"]
    columns += ["rms miss", "median miss", "`err_total` ÷ miss"]
    parts = [
        f"Simulated: {args.draws} draws in each cell, from seeds that the method was not developed "
        "on, though a few thresholds were moved after seeing their totals. "
        "Each has a band between 120 and 3400 MHz, 32 to 128 channels, 128 to 1024 bins and a "
        "pulse of its own. S/N is that of the ideal filter, and the one that is reported is often "
        "a fifth lower.",
        "\n".join(
            f"- **{name}:** {' '.join(str(make.__doc__).split())}" for name, make in EFFECTS.items()
        ),
        "## `entropy` with each effect",
        f"A DM is wrong if it is `ok` and over {WRONG_ERRORS:.0f} `err_total` from the truth. The "
        "columns after that one are of the `ok` draws. The misses are in units of the Cramér-Rao "
        "bound for a known portrait. An exact 1σ error would cover 68% of the draws, and be 1.48 "
        "times the median miss.",
        common.markdown(columns, [one.row() for one in cells]),
        "## Resolved sub-bursts",
        *sub_bursts(args),
        "## Real archives, made fainter",
        *real_archives(args),
    ]
    common.write_page(args.out, "effects", "Errors at every S/N", parts, chart(cells))


if __name__ == "__main__":
    main()
