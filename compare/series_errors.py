"""Do a series' errors hold when the scattering, the profile or the receiver changes?"""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from psr_minent import Observation, measure_series
from psr_minent.output.figures import style

from . import common, hard_series, release
from .common import cell
from .hard_series import CASES, EPOCHS, Case
from .series import changes, dms_and_errors

SNRS = (60, 300, 1500)
_BAND = (0.7, 1.3)  # of the rms miss over the error, within which errors count as right


def one_series(draw: tuple[Case, int, int]) -> np.ndarray:
    """The figures (nepoch, 4) of a case at one S/N and seed.

    They are the miss over the error, whether the epoch is spoilt, the error over 0.2.0's, and
    whether τ was said to change.
    """
    epochs = list(hard_series.epochs(*draw))
    bands = [band for epoch in epochs for band in epoch.bands]
    series = measure_series(Observation(**band) for band in bands)
    dms, errors = dms_and_errors(series)
    pulls = changes(dms - [epoch.dm for epoch in epochs], errors) / errors
    before = np.array(release.series(bands))[:, 1] if draw[0].is_steady else np.nan
    varies = [bool(epoch.members[0].tau_ratio) for epoch in series.epochs]
    return np.column_stack([pulls, [epoch.spoilt for epoch in epochs], errors / before, varies])


def row(case: Case, snr: int, found: np.ndarray) -> list[object]:
    """The table's cells, from all the epochs (n, 4) of one case."""
    pulls, spoilt, growth, varies = found.T
    is_ok, is_spoilt = np.isfinite(pulls), spoilt > 0
    cells = [cell(common.rms(pulls[is_ok])), cell(np.mean(abs(pulls[is_ok]) < 1), ".0%")]
    cells.append(cell(is_ok[~is_spoilt].mean(), ".1%"))
    cells.append(cell(is_ok[is_spoilt].mean(), ".0%") if is_spoilt.any() else "-")
    cells.append(cell(varies.mean(), ".0%"))
    cells.append(cell(np.nanmean(growth)) if case.is_steady else "-")
    return [case.name, snr, *cells]


def chart(cells: dict[tuple[Case, int], np.ndarray]) -> Figure:
    """The rms miss over the error in each case."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(*_BAND, color="0.92")
    axes.axvline(1, color="0.6", linewidth=0.8)
    for number, snr in enumerate(SNRS):
        colour, marker = style(number)
        values = [common.rms(cells[case, snr][:, 0]) for case in CASES]
        axes.plot(values, range(len(CASES)), marker, color=colour, label=f"S/N {snr}")
    axes.set_yticks(range(len(CASES)), [case.name for case in CASES])
    axes.invert_yaxis()
    axes.set(title="Simulated series", xlabel="rms of the miss over the error")
    figure.legend(loc="outside lower center", ncols=len(SNRS), frameon=False)
    return figure


def main() -> None:
    options = common.parser(__doc__, draws=12)
    options.add_argument("--first-seed", type=int, default=2000, help="lower ones set thresholds")
    args = options.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.draws)
    each = iter(common.in_workers(one_series, product(CASES, SNRS, seeds)))
    cells = {key: np.vstack([next(each) for _ in seeds]) for key in product(CASES, SNRS)}
    header = ["Case", "S/N", "rms miss ÷ error", "within 1σ", "unspoilt epochs `ok`"]
    header += ["spoilt ones `ok`", "τ said to change", "error ÷ 0.2.0's"]
    parts = [
        f"Simulated: {args.draws} series of {EPOCHS} epochs in each row, from seeds that the "
        "method was not developed on. Each is of another "
        "[random pulsar](scattering.md), whose profile evolves across the band unless its screen "
        "is named. The DM wanders, the S/N scatters by 30%, and there are six scintles unless "
        "stated. A miss is taken about its series' weighted mean, as the zero point has its own "
        "error. The rms is of all epochs that are `ok`, spoilt or not.",
        "- **τ** changes at random from one epoch to the next, by the rms that is given. `series` "
        "has no model of two screens.\n"
        "- **Mode changes** spoil one epoch in four with a further component. It has 5 to 30% of "
        "the height of the one beside it, and a spectral index that differs by up to 3.\n"
        "- The **interpulse** is a copy of the pulse, and 0 to 5% fainter.\n"
        "- The **new receiver** serves the second half, from 0.7 times the old one's lowest "
        "frequency to 1.6 times its highest.\n"
        "- For **one bad band**, each epoch has two bands, with no predictors. In one epoch in "
        "four, either has a DM that is off by 10 to 30 times the upper band's least error.",
        common.markdown(header, [row(*key, found) for key, found in cells.items()]),
    ]
    common.write_page(args.out, "series_errors", "The errors of a series", parts, chart(cells))


if __name__ == "__main__":
    main()
