"""What does descattering give on real pulsars, and on a simulation that others made?"""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from psr_minent import Result, measure
from psr_minent.output.figures import DM_UNIT, style
from psr_minent.output.table import with_error

from . import common, j1643, release

EVOLVING = ("J0437-4715_MeerKAT_L.ar", "J0255-5304_MeerKAT_UHF.ar")


def listed(path: Path) -> list[dict[str, str]]:
    """The rows of a CSV file."""
    with open(common.needed(path, "--data"), newline="") as file:
        return list(csv.DictReader(file))


def tail(result: Result) -> list[str]:
    """Table cells: whether scattering is established, τ in ms and the index."""
    if (fit := result.scattering) is None:
        return ["too faint", "-", "-"]
    tau = f"{with_error(1e3 * fit.tau, 1e3 * fit.tau_err)} at {fit.freq:.0f} MHz"
    return ["yes" if fit.established else "no", tau, f"{fit.index:.1f} ± {fit.index_err:.1f}"]


def simulated_epochs(data: Path, commit: str) -> tuple[list[str], Figure]:
    """The simulated epochs of J1643-1224, one by one, against their injected DMs."""
    epochs = j1643.epochs(data)
    files, mjds = epochs.files, epochs.mjds
    results = [measure(path, "entropy") for path in files]
    dopplers = np.array([[one.doppler] for one in results], float)
    found = {
        "entropy": np.array([(one.dm, one.err_total) for one in results], float) / dopplers,
        "0.1.0": np.array(release.entropy(commit, files)) / dopplers,
    }
    figure, rows = Figure(figsize=(9, 3.8), layout="constrained"), []
    axes = figure.subplots()
    for index, (name, (dms, errs)) in enumerate((name, x.T) for name, x in found.items()):
        offsets = dms - epochs.dms
        numbers = np.nanmedian(offsets), np.nanstd(offsets), np.nanmedian(errs)
        rows.append([name, f"{numbers[0]:+.4f}", *(f"{x:.4f}" for x in numbers[1:])])
        rows[-1].append(f"{np.mean(abs(offsets) <= errs):.0%}")
        colour, marker = style(index)
        axes.errorbar(mjds, dms, errs, fmt=marker, color=colour, ms=3, linewidth=0.7, label=name)
    axes.plot(mjds, epochs.dms, "k_", label="injected")
    axes.set(xlabel="MJD", ylabel=f"Barycentric DM ({DM_UNIT})", title="J1643-1224 (simulated)")
    figure.legend(loc="outside right center", frameon=False)
    count = sum(bool(one.scattering and one.scattering.established) for one in results)
    header = ["", "median DM less injected", "scatter", "median `err_total`", "epochs within it"]
    return [
        "## A simulation of J1643-1224",
        f"{j1643.DESCRIPTION} Scattering is established in {count} epochs.",
        common.markdown(header, rows),
    ], figure


def j1644(data: Path) -> list[str]:
    """Three Parkes archives of J1644-4559, whose true DM is not known."""
    rows = []
    for path in sorted(common.needed(data / "J1644", "--data").iterdir()):
        result = measure(path, "entropy,snr")
        low, high = result.band
        dms = [with_error(one.dm, one.err_total) for one in result.indicators.values()]
        rows.append([f"{result.mjd:.3f}", f"{low:.0f}-{high:.0f}", *dms, *tail(result)])
    header = ["MJD", "band (MHz)", "entropy ± `err_total`", "snr ± `err_total`"]
    return [
        "## J1644-4559",
        "Three Parkes archives of a strongly scattered pulsar, in two bands on consecutive days. "
        "The DMs are topocentric. The true DM is not known, so the only test is that the bands "
        "should agree.",
        common.markdown([*header, "established", "τ (ms)", "index"], rows),
    ]


def lofar(data: Path) -> list[str]:
    """The LOFAR pulsars against their two reference fits."""
    rows, agree = [], 0
    for row in listed(data / "scattered" / "reference.csv"):
        result = measure(data / "scattered" / row["file"], "entropy")
        low, high = sorted(float(row[key]) for key in ("gauss_dm", "free_dm"))
        dm, err = result.dm or np.nan, result.err_total or np.nan
        distance = (dm - np.clip(dm, low, high)) / err
        agree += abs(distance) <= 2
        facts = [row["file"].split("_")[0], with_error(dm, err), f"{low} to {high}"]
        rows.append([*facts, f"{distance:+.1f}", row["entropy_0.1.0"], *tail(result)])
    header = ["pulsar", "entropy ± `err_total`", "reference fits", "σ outside", "0.1.0"]
    return [
        "## LOFAR",
        "Profiles of Geyer et al., in 4 to 16 channels. The two reference fits are model-labelled: "
        "one has a Gaussian profile and one a free one, and where they differ the truth is no "
        f"better known. {agree} of {len(rows)} lie within 2σ (`err_total`) of them. That is "
        "in-sample: the method was developed with these files at hand.",
        common.markdown([*header, "established", "τ (ms)", "index"], rows),
    ]


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("--data", type=Path, default=common.SHARED / "data", help="the data")
    options.add_argument("--release", default=release.FIRST, help="the commit of release 0.1.0")
    args = options.parse_args()
    simulated, figure = simulated_epochs(args.data, args.release)
    results = [measure(args.data / "fold" / name, "entropy") for name in EVOLVING]
    rows = [[one.source, with_error(one.dm, one.err_total), *tail(one)] for one in results]
    parts = [
        *j1644(args.data),
        *lofar(args.data),
        "## Evolution that fits as a tail",
        "Two bright MeerKAT archives of nearby pulsars whose profiles evolve.",
        common.markdown(
            ["pulsar", "entropy ± `err_total`", "established", "τ (ms)", "index"], rows
        ),
        *simulated,
    ]
    common.write_page(args.out, "scattered_archives", "Scattered archives", parts, figure)


if __name__ == "__main__":
    main()
