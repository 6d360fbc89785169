"""`psr-minent atnf`"""

import json
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import MinentError
from ..output.table import comparison_table
from ..output.write.targets import guard_figure
from . import shared
from .console import Console


def atnf(
    results: Annotated[
        list[str], Argument(metavar="RESULTS.json", help="Output saved from --json.")
    ],
    psrcat: Annotated[
        str | None,
        Option(
            metavar="PATH", help="psrcat.db or its tarball. [default: $PSRCAT_FILE, or a download]"
        ),
    ] = None,
    plot: Annotated[
        str | None,
        Option(metavar="PATH", help="Draw the comparison here, and DM against epoch beside it."),
    ] = None,
    as_json: shared.Json = False,
    refresh: Annotated[
        bool, Option("--refresh", help="Download the catalogue even if it is cached.")
    ] = False,
    timeout: Annotated[
        float, Option(metavar="S", min=0.01, max=1e6, help="Time allowed for the download.")
    ] = 30.0,
    quiet: shared.Quiet = False,
) -> int:
    """Compare saved results with the ATNF pulsar catalogue."""
    from ..catalogue.comparison import compare
    from ..catalogue.download import get_catalogue
    from ..catalogue.measurements import read_measurements

    console, status = Console(quiet), 0
    if plot:
        from ..output.figures import catalogue as figures
        from ..output.figures import figure_path, save

        figure = Path(figure_path(plot, "atnf.png"))
        guard_figure(figure)
    measurements, skipped, read = [], [], 0
    for path in results:
        try:
            found, without = read_measurements(path)
        except MinentError as problem:
            console.error(str(problem))
            status = 1
        else:
            measurements += found
            skipped += without
            read += 1
    if not read:
        return status
    comparison = compare(
        measurements, get_catalogue(psrcat, refresh, timeout, console.warn), skipped
    )
    print(json.dumps(comparison.to_dict(), indent=1) if as_json else comparison_table(comparison))
    if plot:
        save(figures.comparison_figure(comparison), figure)
        console.note(f"drew {figure}")
        for row in comparison.rows:
            if len(row.epochs) > 1:
                path = str(
                    figure.with_stem(
                        f"{figure.stem}_{re.sub(r'[^A-Za-z0-9+.-]', '_', row.pulsar.name)}"
                    )
                )
                save(figures.epoch_figure(row, comparison.version), path)
                console.note(f"drew {path}")
    return status
