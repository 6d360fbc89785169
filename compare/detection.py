"""Wrong DMs and lost pulses in hard observations, beside pdmp and the IQRM channel screen."""

import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import kurtosis, skew

from psr_minent import Result, measure
from psr_minent.numerics.dispersion import delay
from psr_minent.output.figures import style
from psr_minent.simulation import Simulation, files

from . import ablation, common, hard_data, peers
from .hard_data import Draw

FIRST = 300_000  # the method was developed on seeds below this
BRIGHT = 20.0  # the S/N from which a pulse counts as lost if it is not found
PDMP_CUTS = (8.0, 10.0, 12.0, 15.0, 20.0)  # S/N from which pdmp's best trial might be believed
ERRORS = 5.0


def outcome(draw: Draw, dm: float | None, err: float | None) -> list[bool]:
    """Whether a believed `dm` is wrong, and whether it is right."""
    right = dm is not None and any(abs(dm - true) < ERRORS * (err or 0) for true in draw.dms)
    return [dm is not None and not right, right]


def judged(draw: Draw, result: Result) -> list[bool]:
    return outcome(draw, result.dm if result.status == "ok" else None, result["entropy"].err_total)


def run_pdmp(program: str, draw: Draw) -> list[float]:
    """pdmp's DM, error and S/N after `paz -r`, over ranges that hold the true DM and period."""
    obs, (nrow, nchan, nbin) = draw.obs, draw.obs.shape
    assert obs.period is not None
    freqs, period = obs.freqs[0], float(obs.period[0])
    blur = draw.width / np.ptp(delay(1.0, freqs))
    start = obs.header_dm or (draw.dms[0] + 3 * blur if draw.dms else 30 * blur)
    band = {"freq": freqs.mean(), "bandwidth": np.ptp(freqs) * nchan / (nchan - 1)}
    sim = Simulation(period=period, nrow=nrow, nchan=nchan, nbin=nbin, **band)
    grid = ["-dr", f"{12 * blur:.6f}", "-ds", f"{blur / 2:.6f}"]
    if nrow > 1:  # in µs: a drift of up to 1.3 turns, in steps of one width
        grid += ["-pr", f"{1.3e6 * period / nrow:.4f}", "-ps", f"{1e6 * draw.width / nrow:.4f}"]
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/a.ar"
        files.write_simulation(
            path, replace(obs, header_dm=start, data=np.asarray(obs.data) + 100), sim, "fold"
        )
        paz = str(Path(program).with_name("paz"))
        subprocess.run([paz, "-r", "-m", path], capture_output=True, check=True)
        found = peers.pdmp(program, path, *grid)
    return [found.dm, found.err, found.snr]


@dataclass(frozen=True)
class Trial:
    """One draw, and whether each program's answer was wrong and whether it was right.

    pdmp: the same for each of `PDMP_CUTS`; None if it did not see the draw.
    without: ours again without each test that alone declined one of its candidates.
    """

    kinds: tuple[str, ...]
    snr: float
    ours: list[bool]
    pdmp: dict[float, list[bool]] | None
    without: dict[str, list[bool]]


def trial(seed: int, pdmp: str | None, peer_draws: int, cache: Path | None) -> Trial:
    """Give one draw to psr-minent and, if it is folded, to pdmp."""
    draw, theirs = hard_data.draw(seed), None
    if pdmp and draw.obs.period is not None and seed < FIRST + peer_draws:
        dm, err, snr = peers.remembered(cache, ("hard pdmp", seed), lambda: run_pdmp(pdmp, draw))
        theirs = {cut: outcome(draw, dm if snr >= cut else None, err) for cut in PDMP_CUTS}
    result, others = ablation.with_and_without(draw.obs, **draw.options)
    without = {name: judged(draw, other) for name, other in others.items()}
    kinds = list(draw.kinds)
    if not draw.snr:
        kinds.append("no pulse")
    if hard_data.FAULTS.keys().isdisjoint(draw.kinds):
        kinds.append("clean data")
    return Trial(tuple(kinds), draw.snr, judged(draw, result), theirs, without)


def screens(seed: int) -> list[list[float]] | None:
    """For our screen and IQRM's: bad channels caught, the pulse's S/N² lost, wrong and right."""
    from iqrm import iqrm_mask

    draw = hard_data.draw(seed)
    others = {"chirp", "common red noise", "DM 0 blocks", "lost packets", "wrong period"}
    if (
        draw.obs.period is None
        or draw.obs.shape[0] > 1
        or draw.snr < BRIGHT
        or others & {*draw.kinds}
    ):
        return None
    samples, nchan = draw.obs.row(0), draw.obs.shape[1]
    ours = measure(draw.obs, "entropy", threads=1, **draw.options)
    flagged = ours.cleaning.dropped_channels + ours.cleaning.downweighted_channels
    results = [(np.isin(np.arange(nchan), flagged), ours)]
    features = [samples.std(axis=1), kurtosis(samples, axis=1), abs(skew(samples, axis=1))]
    for used, threshold in IQRM_SETTINGS.values():
        masks = [
            iqrm_mask(x, radius=max(nchan // 10, 2), threshold=threshold)[0]
            for x in features[:used]
        ]
        mask = np.any(masks, axis=0) & (np.sum(~np.any(masks, axis=0)) > 1)
        masked = replace(draw.obs, weights=~mask)
        results.append((mask, measure(masked, "entropy", clean="none", threads=1, **draw.options)))
    power = (draw.pulse**2).sum(axis=(0, 2))
    return [
        [
            mask[draw.bad].mean() if draw.bad.any() else np.nan,
            power[mask & ~draw.bad].sum() / power.sum(),
            *judged(draw, result),
        ]
        for mask, result in results
    ]


IQRM_SETTINGS = {
    "IQRM on σ, at 3": (1, 3.0),
    "IQRM on σ, kurtosis and skew, at 3": (3, 3.0),
    "IQRM on σ, kurtosis and skew, at 5": (3, 5.0),
}


def percent(flags: Sequence[float]) -> float:
    """The share that is true, or NaN if there are none."""
    return 100 * float(np.mean(flags)) if flags else np.nan


def rates(trials: Sequence[Trial], cut: float | None = None) -> list[float]:
    """Per cent wrong of all draws, and found of the bright ones: ours, or pdmp's at this `cut`."""
    if cut is None:
        answers = [(one.snr, *one.ours) for one in trials]
    else:
        answers = [(one.snr, *one.pdmp[cut]) for one in trials if one.pdmp]
    wrong = [is_wrong for _, is_wrong, _ in answers]
    found = [is_right for snr, _, is_right in answers if snr >= BRIGHT]
    return [percent(wrong), percent(found)]


def best_cut(trials: Sequence[Trial]) -> float:
    """The cut that gives pdmp the least sum of wrong DMs and lost pulses, in per cent."""
    faults = [wrong + 100 - found for wrong, found in (rates(trials, cut) for cut in PDMP_CUTS)]
    return PDMP_CUTS[int(np.argmin(faults))]


def against_pdmp(trials: Sequence[Trial]) -> list[str]:
    """Both programs on the same draws, with those that have no pulse counted apart."""
    seen = [one for one in trials if one.pdmp]
    if not seen:
        return ["**pdmp is missing**, so it was not run."]
    pulses = [one for one in seen if one.snr]
    blanks = [one for one in seen if not one.snr]
    rows = []
    for cut in (None, *PDMP_CUTS):
        wrong, found = rates(seen, cut)
        numbers = wrong, rates(pulses, cut)[0], rates(blanks, cut)[0], found
        name = "psr-minent" if cut is None else f"pdmp, from S/N {cut:g}"
        rows.append([name, *(common.cell(x, ".1f") for x in numbers)])
    header = ["program", "wrong (%)", "of those with a pulse", "of those with none", "found (%)"]
    return [
        f"Both see the same {len(seen)} folded draws, of which {len(blanks)} have no pulse. pdmp "
        "is helped: `paz -r` cleans them first, and its ranges of DM and period hold the truth "
        f"even where the header has no DM. Its DM is right within {ERRORS:g}σ by its own errors, "
        "which are far larger than ours.",
        "pdmp never claims a detection. Its user judges the plot, which this study cannot do, so a "
        "cut in S/N stands in for that. The cut is our choice, and pdmp's wrong DMs on draws with "
        f"no pulse depend on it alone. The first table uses S/N {best_cut(seen):g}, at which its "
        "wrong DMs and lost pulses add up to the least.",
        common.markdown(header, rows),
    ]


def earnings(trials: Sequence[Trial], data: Path) -> list[str]:
    """What is gained and lost by each of the tests that a candidate is put to."""
    files = [path for name in ("fold", "hard") for path in sorted((data / name).glob("*"))]
    files = [path for path in files if not common.is_simulated(path.name)]
    real = Counter(name for some in common.in_workers(ablation.deciding, files) for name in some)
    rows = []
    for name in ablation.TESTS:
        pairs = [(one.ours, one.without[name]) for one in trials if name in one.without]
        wrong = sum(without[0] - ours[0] for ours, without in pairs)
        right = sum(without[1] - ours[1] for ours, without in pairs)
        rows.append([name, len(pairs), f"{wrong:+d}", f"{right:+d}", real[name] if files else "-"])
    header = ["test", "draws", "wrong DMs without it", "right DMs without it", "real files"]
    return [
        "Each draw in which one of [the tests](../detection.md#the-tests) alone declined a "
        "candidate, or the test for blips or rivals acted, was measured again without that test. "
        "The last column counts the public files whose answer changes without it, when each is "
        f"measured with its header's DM and with none. There are {len(files)}.",
        common.markdown(header, rows),
    ]


def chart(groups: dict[str, list[Trial]], cut: float) -> Figure:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    found = np.array([[*rates(some), *rates(some, cut)] for some in groups.values()])
    labels = "Wrong and believed (% of simulated draws)", f"Found (% of pulses from S/N {BRIGHT:g})"
    for column, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        for n, name in enumerate(("psr-minent", f"pdmp from S/N {cut:g} (folded only)")):
            axes.plot(
                found[:, column + 2 * n], list(groups), style(n)[1], color=style(n)[0], label=name
            )
        axes.set_xlabel(labels[column])
        axes.grid(color="0.92")
    axes.invert_yaxis()
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure


def screen_table(seeds: Iterable[int]) -> list[str]:
    if not find_spec("iqrm"):
        return ["**The iqrm package is missing**, so it was not run."]
    found = np.array([one for one in common.in_workers(screens, seeds) if one])
    if not found.size:
        return ["There are too few draws to compare them."]
    names = ["psr-minent", *IQRM_SETTINGS]
    header = [
        "screen",
        "bad channels flagged (%)",
        "pulse's S/N² in good ones flagged (%)",
        "wrong (%)",
        "found (%)",
    ]
    rows = [
        [name, *(f"{100 * x:.1f}" for x in means)]
        for name, means in zip(names, np.nanmean(found, axis=0))
    ]
    return [
        f"On {len(found)} of the folded draws, with one sub-integration, S/N {BRIGHT:g} or more "
        "and no broad-band RFI. IQRM's mask takes the place of the cleaning, and the search is "
        "the same.",
        common.markdown(header, rows),
    ]


def main() -> None:
    parser = common.parser(__doc__, draws=2000)
    parser.add_argument("--peer-draws", type=int, default=1000, help="of those, how many pdmp sees")
    parser.add_argument("--data", type=Path, default=common.SHARED / "data", help="the real files")
    peers.add_options(parser)
    args = parser.parse_args()
    pdmp, seeds = peers.found(args.pdmp), range(FIRST, FIRST + args.draws)
    work = partial(trial, pdmp=pdmp, peer_draws=args.peer_draws, cache=args.cache)
    trials = common.in_workers(work, seeds)
    names = sorted({kind for one in trials for kind in one.kinds}, key=str.lower)
    groups = {"all": trials}
    for name in names:
        groups[name] = [one for one in trials if name in one.kinds]
    cut = best_cut(trials)
    header = ["draws with", "count", "wrong (%)", "found (%)", "pdmp: wrong (%)", "pdmp: found (%)"]
    table = [
        [name, len(some), *(common.cell(x, ".1f") for x in (*rates(some), *rates(some, cut)))]
        for name, some in groups.items()
    ]
    wrong = [str(seed) for seed, one in zip(seeds, trials) if one.ours[0]]
    clean = percent(["clean data" in one.kinds for one in trials])
    parts = [
        f"{args.draws} simulated observations from `compare/hard_data.py`, on seeds that the "
        "method was not developed on, but for two draws that each changed one test. Each is "
        "a folded pulsar or a burst at S/N 10 to 300, or one time in five has no pulse. "
        f"{clean:.0f}% are clean, and the rest have one to three faults at once: RFI, dead "
        "channels or lost packets. So a row counts every draw with that "
        "fault, whatever else it has.",
        f"A DM is wrong if it is `ok` and over {ERRORS:g}σ (`err_total`) from the truth, or `ok` "
        "with no pulse. It is found if it is `ok` and right; that column is of the pulses from "
        f"S/N {BRIGHT:g}.",
        common.markdown(header, table),
        f"The {len(wrong)} wrong draws are seeds {', '.join(wrong)}."
        if wrong
        else "No draw is wrong.",
        "## What each test earns",
        *earnings(trials, args.data),
        "## Against pdmp",
        *against_pdmp(trials),
        "## The channel screen and IQRM",
        *screen_table(seeds[: len(seeds) // 2]),
    ]
    common.write_page(args.out, "detection", "Detection", parts, chart(groups, cut))


if __name__ == "__main__":
    main()
