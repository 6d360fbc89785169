"""Where the rows of search-mode PSRFITS lie in time, by their OFFS_SUB."""

import numpy as np

from ...errors import damaged
from ..search_mode.timeline import MOST_MISSING, Timeline
from .fitsfile import Hdu

_LONGEST = 1e10  # seconds from the start of an observation
_SAME_LENGTH = 1e-3  # rows whose lengths differ by this fraction have the same, rounded


def place_rows(table: Hdu, nsblk: int, tsamp: float) -> tuple[Timeline, float, list[str]]:
    """The rows of `nsblk` samples in order, the seconds from STT to the first, and any warnings."""
    rows, length = np.arange(table.nrow), nsblk * tsamp
    sizes = np.full(table.nrow, nsblk)
    if 0 < (in_last := table.integer("NSTOT") - (table.nrow - 1) * nsblk) < nsblk:
        sizes[-1] = in_last
    counted = max(table.number("NSUBOFFS"), 0) * length
    end_to_end = Timeline(rows, rows * nsblk, rows * nsblk + sizes)
    centres = table.scalars("OFFS_SUB")
    if not centres.any() or (table.nrow > 1 and not np.ptp(centres)):  # the clock was never set
        return end_to_end, counted, []

    warnings, stated = [], table.scalar("TSUBINT", 0)
    if table.nrow > 1 and abs(np.median(np.diff(centres)) - stated) < _SAME_LENGTH * stated:
        if abs(stated - length) > _SAME_LENGTH * length:
            warnings.append(
                f"its rows last {stated:g} s by their clock but {length:g} s by TBIN, which was "
                f"used; if TBIN is wrong, give --tsamp {stated / nsblk:.9g}"
            )
        length = stated

    # A row that was never written has an offset of 0, and one written twice repeats an offset.
    dated = rows[(centres != 0) | (rows == 0) & (centres[1:2].sum() < 2 * length)]
    rows = dated[np.unique(centres[dated], return_index=True)[1]]
    if not abs(centres).max() < _LONGEST:
        raise damaged(table.file.name, f"OFFS_SUB reaches {abs(centres).max():g} s")
    steps = np.diff(centres[rows]) / length
    if not steps.sum() < MOST_MISSING * table.nrow:
        what = f"OFFS_SUB spreads {table.nrow} rows of {length:g} s over {np.ptp(centres):g} s"
        raise damaged(table.file.name, what)
    if steps.size and rows[-1] == table.nrow - 1 and 0.5 <= steps[-1] < 1:
        steps[-1] = 1  # a short last row is centred on its own samples
    rounding = 2 * np.spacing(abs(centres).max().astype(table.column("OFFS_SUB").dtype)) / length
    slack = max(float(rounding), 1 / nsblk)
    whole = np.rint(steps)
    jitter = (steps < 1 - slack).any()  # rows cannot overlap, so the clock is rough
    steps = np.where(jitter | (abs(steps - whole) <= slack), whole, steps)
    if (steps < 1).any() or 2 * len(rows) <= table.nrow:
        warnings.append("OFFS_SUB makes its rows overlap, so they were taken end to end")
        return end_to_end, counted, warnings
    starts = np.append(0, np.cumsum(np.rint(steps * nsblk))).astype(int)
    first = float(centres[rows[0]]) / length
    at_edge = abs(first - round(first)) < min(slack, 0.25)  # some writers date a row by its start
    start = (first if at_edge else first - 0.5) * length
    return Timeline(rows, starts, starts + sizes[rows]), start, warnings
