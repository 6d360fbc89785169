"""`psr-minent atnf`: compare saved results with the catalogue, and draw the comparison."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..errors import MinentError, with_flags
from ..io.user_data import check_outputs, figure_output
from ..output.table import comparison_table
from . import flags
from .console import Console
from .writing import named_for

if TYPE_CHECKING:
    from ..catalogue.comparison import Comparison


def atnf(
    results: Annotated[
        list[str], Argument(metavar="RESULTS.json", help="Output saved from --json.")
    ],
    psrcat: Annotated[
        str | None,
        Option(
            metavar="PATH",
            help="Use this psrcat.db, or its tarball. [default: $PSRCAT_FILE, or a download]",
        ),
    ] = None,
    plot: Annotated[
        str | None,
        Option(metavar="PATH", help="Draw the comparison here, and DM against epoch beside it."),
    ] = None,
    as_json: flags.Json = False,
    refresh: Annotated[
        bool, Option("--refresh", help="Download the catalogue even if it is cached.")
    ] = False,
    timeout: Annotated[
        float, Option(metavar="S", min=0.01, max=1e6, help="Allow the download this many seconds.")
    ] = 30.0,
    overwrite: Annotated[bool, Option("--overwrite", help=flags.OVERWRITE_HELP)] = False,
    quiet: flags.Quiet = False,
) -> int:
    """Compare saved results with the ATNF pulsar catalogue."""
    from ..catalogue.comparison import compare
    from ..catalogue.download import get_catalogue
    from ..catalogue.measurements import read_measurements

    console = Console(quiet)
    if plot:
        from ..output.figures import figure_path

        plot = str(Path(figure_path(plot, "atnf.png")))
        check_outputs([*results, psrcat], [figure_output(plot)], overwrite)
    measurements, skipped = [], []
    failures = 0
    for path in results:
        try:
            with_dm, without_dm = read_measurements(path)
        except MinentError as error:
            console.error(with_flags(error))
            failures += 1
        else:
            measurements += with_dm
            skipped += without_dm
    if failures == len(results):
        return 1
    catalogue = get_catalogue(psrcat, refresh, timeout, console.warn)
    comparison = compare(measurements, catalogue, skipped)
    print(json.dumps(comparison.to_dict(), indent=1) if as_json else comparison_table(comparison))
    if plot:
        _draw(comparison, plot, overwrite, console)
    return 1 if failures else 0


def _draw(comparison: "Comparison", path: str, overwrite: bool, console: Console) -> None:
    """Draw the comparison at `path`, and beside it each pulsar that has several epochs."""
    from ..output.figures import catalogue, save

    save(catalogue.comparison_figure(comparison), path, overwrite)
    console.note(f"drew {path}")
    for row in comparison.pulsars:
        if len(row.epochs) > 1:
            own_path = named_for(path, row.pulsar.name)
            save(catalogue.epoch_figure(row, comparison.version), own_path, overwrite)
            console.note(f"drew {own_path}")
