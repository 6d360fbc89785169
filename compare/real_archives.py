"""The real archives: `snr` against pdmp, and the DM of the odd channels against the even ones'."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from psr_minent import load, measure
from psr_minent.numerics.formatting import with_error

from . import common
from .common import cell


def study(case: tuple[Path, dict[str, float]]) -> tuple[list[str], float]:
    """A table row, and the odd-even difference in combined errors (NaN unless all are ok)."""
    path, pdmp = case
    # pdmp gives a burst's offset from the DM that was removed coherently.
    obs = load(path, backend="builtin", removed_dm=0 if path.name.startswith("FRB") else None)
    result, odd = measure(obs, "entropy,snr", threads=1), np.arange(obs.shape[1]) % 2
    (one, s), (other, t) = (
        common.dm_and_err(
            measure(replace(obs, weights=obs.weights * half), "entropy", threads=1)["entropy"]
        )
        for half in (odd, 1 - odd)
    )
    pull = (one - other) / np.hypot(s, t) if result.status == "ok" else np.nan
    snr = result["snr"]
    row = [
        f"{path.name} (simulated)" if common.is_simulated(path.name) else path.name,
        result.status,
        with_error(result.dm, result.err),
        cell(pull, "+.1f"),
        with_error(snr.dm, snr.err),
        with_error(pdmp["dm"], pdmp["err"]),
        "-" if snr.dm is None else f"{(snr.dm - pdmp['dm']) / pdmp['err']:+.2f}",
        cell(snr.details.get("snr", np.nan) / pdmp["snr"]),
    ]
    return row, pull


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument(
        "--data", type=Path, default=common.SHARED / "data", help="the reference data"
    )
    args = parser.parse_args()
    reference = json.loads((common.ROOT / "tests" / "real_answers.json").read_text())
    cases = [
        (common.needed(args.data / name, "--data"), entry["pdmp"])
        for name, entry in reference.items()
        if "pdmp" in entry
    ]
    rows, pulls = zip(*common.in_workers(study, cases))
    real = [
        (row[0], pull)
        for (path, _), row, pull in zip(cases, rows, pulls)
        if np.isfinite(pull) and not common.is_simulated(path.name)
    ]
    names, values = zip(*real)
    header = [
        "archive",
        "status",
        "entropy",
        "odd − even (σ)",
        "snr",
        "pdmp",
        "snr − pdmp (pdmp's σ)",
        "S/N ÷ pdmp's",
    ]
    parts = [
        "Public archives, [credited here](../data.md), at default options. All but the two marked "
        "are telescope data. DMs are topocentric. pdmp's values are those stored with the "
        "data. The FRB's DMs are offsets from 1220, by `--removed-dm 0`.",
        common.markdown(header, rows),
        f"Over the {len(values)} real archives that get `ok` whole and in both halves, the odd "
        f"and even channels' entropy DMs differ by **{common.rms(np.array(values)):.2f}** "
        f"σ rms, or {common.rms(np.sort(np.abs(values))[:-1]):.2f} without the worst. Here σ is "
        "`err`, which leaves out the profile's change between channels. The figures are in-sample: "
        "the method was developed on these files.",
        "Where `snr` and pdmp differ, and why, is in [which indicator "
        "when](../indicators.md#snr-and-pdmp).",
    ]
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(-1, 1, color="0.92")
    axes.plot(values, names, "o")
    axes.invert_yaxis()
    axes.set(xlabel="Entropy DM of odd − even channels (σ)")
    axes.tick_params(axis="y", labelsize=8)
    common.write_page(args.out, "real_archives", "Real archives", parts, figure)


if __name__ == "__main__":
    main()
