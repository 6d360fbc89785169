"""What does descattering give on real pulsars, and on a simulation that others made?"""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from psr_minent import Result, load, measure
from psr_minent.numerics.formatting import with_error
from psr_minent.numerics.means import weighted_mean
from psr_minent.options import Options
from psr_minent.output.figures import DM_UNIT, style
from psr_minent.pipeline import folded
from psr_minent.pipeline.scattering import channel_smearing
from psr_minent.portrait.scattering.fit import ScatteringFit, fit_scattering, likeliest_model
from psr_minent.portrait.screens import SCREENS

from . import common, j1643, release

EACH_SCREEN = (
    "What each screen gives, with its probability. These DMs allow for profile evolution, which "
    "`entropy` leaves in."
)
EVOLVING = ("J0437-4715_MeerKAT_L.ar", "J0255-5304_MeerKAT_UHF.ar")


def listed(path: Path) -> list[dict[str, str]]:
    """The rows of a CSV file."""
    with open(common.needed(path, "--data"), newline="") as file:
        return list(csv.DictReader(file))


def tail(result: Result) -> list[str]:
    """Table cells: the screen if it is established, τ in ms and the index."""
    if (fit := result.scattering) is None:
        return ["too faint", "-", "-"]
    tau = f"{with_error(1e3 * fit.tau, 1e3 * fit.tau_err)} at {fit.freq:.0f} MHz"
    screen = fit.screen if fit.established else "none"
    return [screen, tau, f"{fit.index:.1f} ± {fit.index_err:.1f}"]


def diagnosis_of(path: Path) -> ScatteringFit:
    """The models of an archive's pulse, as `measure` weighs them."""
    detection = folded.detect_in_folded(load(path), Options(("entropy",)))
    diagnosis = fit_scattering(detection.pulse, channel_smearing(detection.rows))
    assert diagnosis is not None
    return diagnosis


def each_screen(paths: Mapping[str, Path]) -> str:
    """A table of the DM that each screen gives for these archives, and its probability."""
    rows = []
    for name, path in paths.items():
        allowed = diagnosis_of(path).dm_by_screen
        found = (allowed.get(screen) for screen in SCREENS)
        cells = (
            f"{with_error(one.dm, one.err)} ({one.probability:.0%})" if one else "ruled out"
            for one in found
        )
        rows.append([name, *cells])
    return common.markdown(["", *SCREENS], rows)


def band_differences(paths: Sequence[Path]) -> str:
    """For each screen, how the last archive's DM and τ differ from those of the ones before it."""
    diagnoses, rows = [diagnosis_of(path) for path in paths], []
    for screen in SCREENS:
        if not all(screen in one.dm_by_screen for one in diagnoses):
            continue
        *low, high = (one.dm_by_screen[screen] for one in diagnoses)
        mean = weighted_mean(*np.array([(one.dm, one.err) for one in low]).T)
        tails = [likeliest_model(one.models, screen).fit.model.broadening for one in diagnoses]
        logs = np.log([(one.freq, one.tau) for one in tails])
        index = np.polyfit(logs[:, 0], logs[:, 1], 1)[0]
        err = float(np.hypot(high.err, mean.err))
        rows.append([screen, f"{high.dm - mean.value:+.2f} ± {err:.2f}", f"{index:.1f}"])
    return common.markdown(["screen", "upper band's DM less the lower's", "index between"], rows)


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
    rows, paths = [], sorted(common.needed(data / "J1644", "--data").iterdir())
    for path in paths:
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
        common.markdown([*header, "screen", "τ (ms)", "index"], rows),
        EACH_SCREEN,
        each_screen({f"{row[0]}, {row[1]} MHz": path for row, path in zip(rows, paths)}),
        "A screen explains the difference between the bands if it takes that difference to 0, with "
        "an index between the bands' τ that is near the one within each.",
        band_differences(paths),
    ]


def lofar(data: Path) -> list[str]:
    """The LOFAR pulsars against their two reference fits."""
    rows, agree, paths = [], 0, {}
    for row in listed(data / "scattered" / "reference.csv"):
        name = row["file"].split("_")[0]
        paths[name] = data / "scattered" / row["file"]
        result = measure(paths[name], "entropy")
        low, high = sorted(float(row[key]) for key in ("gauss_dm", "free_dm"))
        dm, err = result.dm or np.nan, result.err_total or np.nan
        distance = (dm - np.clip(dm, low, high)) / err
        agree += abs(distance) <= 2
        facts = [name, with_error(dm, err), f"{low} to {high}"]
        rows.append([*facts, f"{distance:+.1f}", row["entropy_0.1.0"], *tail(result)])
    header = ["pulsar", "entropy ± `err_total`", "reference fits", "σ outside", "0.1.0"]
    return [
        "## LOFAR",
        "Profiles of Geyer et al., in 4 to 16 channels. The two reference fits are model-labelled: "
        "one has a Gaussian profile and one a free one. Both assume a thin screen, so they are too "
        f"high if it is thick, and the truth is no better known. {agree} of {len(rows)} lie within "
        "2σ (`err_total`) of them. That is in-sample: the method was developed with these files at "
        "hand.",
        common.markdown([*header, "screen", "τ (ms)", "index"], rows),
        EACH_SCREEN,
        each_screen(paths),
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
        common.markdown(["pulsar", "entropy ± `err_total`", "screen", "τ (ms)", "index"], rows),
        *simulated,
    ]
    common.write_page(args.out, "scattered_archives", "Scattered archives", parts, figure)


if __name__ == "__main__":
    main()
