"""`plot` and `to_table`, which take a `Result` or a `Series`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..errors import PathLike, UsageError
from ..output.csv_rows import CSV_COLUMNS, csv_rows, to_astropy
from ..result import Result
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
    overwrite: bool = False,
) -> "Figure":
    """Draw a `Result` or a `Series`, and return the matplotlib figure.

    A result shows each indicator's curve, the waterfalls, the profiles, the RFI mask and phase
    against time. A series shows DM against time.

    path: save the figure here, as .png, .pdf or .svg.
    figure: clear this figure or subfigure, and draw in it.
    overwrite: let it replace a file that is not an unchanged figure of ours, unless that is data.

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
        figures.save(drawn, path, overwrite)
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
