"""`plot`, `to_table` and `update_par`, which take a `Result` or a `Series`."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import PathLike, UsageError
from ..numerics import units
from ..output.csv_rows import CSV_COLUMNS, csv_rows, to_astropy
from ..output.write import ephemeris
from ..result import Result
from ..series.output import dmx
from ..series.output.dmx_layout import DmxOptions
from .series import Series

# Astropy and matplotlib are slow to import, so each waits for the function that needs it.
if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure, SubFigure


def plot(
    result: Result | Series,
    path: PathLike | None = None,
    *,
    figure: "Figure | SubFigure | None" = None,
) -> "Figure":
    """Draw a `Result` or a `Series`, and return the matplotlib figure.

    A result shows each indicator's curve, the waterfalls, the profiles, the RFI mask and phase
    against time. A series shows DM against time.

    path: save the figure here, as .png, .pdf or .svg.
    figure: clear this figure or subfigure, and draw in it.

    With neither, it is a new pyplot figure, which shows in a notebook and with `pyplot.show`. With
    only a `path`, pyplot is not used, so there is nothing to close.
    """
    from matplotlib.figure import Figure, SubFigure

    from ..output import figures
    from ..output.figures.diagnostic import result_figure
    from ..series.output.figures import series_figure

    if not isinstance(result, Result | Series):
        raise UsageError(f"cannot plot a {type(result).__name__}; give one Result or one Series")
    if isinstance(path, Figure | SubFigure) and figure is None:
        figure, path = path, None
    if not isinstance(figure, Figure | SubFigure | None):
        raise UsageError(f"cannot draw in a {type(figure).__name__}; give a Figure or a SubFigure")
    if path is not None:
        figures.format_of(path)
    elif figure is None:
        figure = figures.pyplot_figure()

    if isinstance(result, Series):
        drawn = series_figure(result, figure)
    else:
        drawn = result_figure(result, figure)
    if path is not None:
        figures.save(drawn, path)
    return drawn


def to_table(results: Result | Series | Iterable[Result]) -> "Table":
    """An astropy table of one result or many, with the columns of `--csv`.

    There is a row for each indicator of each result, and then one for each indicator of each single
    pulse. Values that are missing are masked. A `Series` gives its own table.
    """
    if isinstance(results, Series):
        return results.to_table()
    if isinstance(results, Result) or not isinstance(results, Iterable):
        results = [results]
    rows: list[dict[str, Any]] = []
    for result in results:
        if not isinstance(result, Result):
            cure = "give Results, which Result.from_dict makes from JSON"
            raise UsageError(f"cannot make a table of a {type(result).__name__}; {cure}")
        rows += csv_rows(result)
    return to_astropy(rows, CSV_COLUMNS)


def update_par(
    path: PathLike,
    dm: float | Result | Sequence[Result] | Series,
    output: PathLike | None = None,
    *,
    err: float | None = None,
    force: bool = False,
    overwrite: bool = False,
    dmx_window: float = 0.0,
    dmx_split: bool = False,
    dmx_fit: bool = False,
) -> ephemeris.ParUpdate | dmx.DmxUpdate:
    """Write a DM or a series into an ephemeris, in place or in `output`. No other byte changes.

    A number goes on the DM line as given, with `err` if there is one. Results of this pulsar are
    brought to the barycentre, freed of the model's other DM terms at their epochs, and averaged.
    Those whose status is not "ok" are left out unless `force` is set, and aligned portraits always
    are. What is returned has the `dm` and `err` that were written, and any `notes`.

    A `Series` is written as DMX ranges. What is returned counts those `added` and `updated`, and
    has any `notes`.

    dmx_window: epochs within this many days share a new range.
    dmx_split: split an existing range between its epochs.
    dmx_fit: give new ranges the fit flag 1, as wideband TOAs need.

    `output` may be a directory. It replaces an earlier update, and with `overwrite` an unrelated
    file, but never an observation, a list or another ephemeris.
    """
    dmx_window = units.to_number(dmx_window, "day", "dmx_window")
    if not isinstance(dm, Series):
        if dmx_window or dmx_split or dmx_fit:
            raise UsageError("dmx_window, dmx_split and dmx_fit are for a Series; leave them out")
        return ephemeris.update_par(path, dm, output, err=err, force=force, overwrite=overwrite)
    if err is not None or force:
        raise UsageError("a Series has its own errors and statuses; leave out err and force")
    if not 0 <= dmx_window < math.inf:
        raise UsageError("--dmx-window is in days; give 0 or more")
    ranges = DmxOptions(window=dmx_window, split=dmx_split, fit_new=dmx_fit)
    return dmx.update_dmx(path, [dm], output, overwrite, ranges)
