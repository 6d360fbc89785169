"""Where the rows of search-mode PSRFITS lie in time.

OFFS_SUB gives the seconds from the start of the observation to each row's centre. Rows may be
lost, repeated or out of order. See "Search-mode files" in docs/formats.md.
"""

from dataclasses import dataclass

import numpy as np

from ...errors import damaged
from ..search_mode.timeline import MAX_GAP_TO_DATA_RATIO, Timeline
from .fitsfile import Hdu

_MAX_OFFSET_SECONDS = 1e10  # A larger OFFS_SUB is taken for damage.
# Row lengths that differ by less than this fraction are the same length, rounded.
_ROW_LENGTH_TOLERANCE = 1e-3
# However rough the clock, an offset that is this many rows from a row's edge is not at that edge.
_MAX_EDGE_DISTANCE_ROWS = 0.25


@dataclass(frozen=True, eq=False)
class RowPlacement:
    """The rows on a `timeline`, which begins `start_seconds` after the header's start time."""

    timeline: Timeline
    start_seconds: float
    warnings: list[str]


def place_rows(table: Hdu, nsblk: int, tsamp: float) -> RowPlacement:
    """Place a SUBINT table's rows, each of `nsblk` samples of `tsamp` seconds, by their OFFS_SUB.

    They are taken end to end if OFFS_SUB is unset, or would make them overlap.
    """
    sizes = _row_sizes(table, nsblk)
    centres = table.scalars("OFFS_SUB")
    is_clock_unset = not centres.any() or (table.nrow > 1 and np.ptp(centres) == 0)
    if is_clock_unset:
        return _place_end_to_end(table, nsblk, tsamp, warnings=[])

    row_seconds, warnings = _row_length_by_clock(table, centres, nsblk, tsamp)
    rows = _distinct_rows_in_order(centres, row_seconds)
    steps = np.diff(centres[rows]) / row_seconds  # in rows, from each to the next
    _check_spread(table, centres, steps, row_seconds)
    if steps.size and rows[-1] == table.nrow - 1 and 0.5 <= steps[-1] < 1:
        steps[-1] = 1  # A short last row is centred on its own samples.

    # The clock is trusted to the precision of its column, or to one sample if that is more.
    largest_offset = abs(centres).max().astype(table.column("OFFS_SUB").dtype)
    slack = max(float(2 * np.spacing(largest_offset) / row_seconds), 1 / nsblk)  # in rows
    steps = _round_steps(steps, slack)
    if (steps < 1).any() or 2 * len(rows) <= table.nrow:
        warnings.append("OFFS_SUB makes its rows overlap, so they were taken end to end")
        return _place_end_to_end(table, nsblk, tsamp, warnings)

    starts = np.append(0, np.cumsum(np.rint(steps * nsblk))).astype(int)
    return RowPlacement(
        timeline=Timeline(pieces=rows, starts=starts, stops=starts + sizes[rows]),
        start_seconds=_row_start_seconds(float(centres[rows[0]]), row_seconds, slack),
        warnings=warnings,
    )


def _row_sizes(table: Hdu, nsblk: int) -> np.ndarray:
    """Count the samples in each row, (nrow,). NSTOT may say that the last is only partly filled."""
    sizes = np.full(table.nrow, nsblk)
    last_size = table.integer("NSTOT") - (table.nrow - 1) * nsblk
    if 0 < last_size < nsblk:
        sizes[-1] = last_size
    return sizes


def _place_end_to_end(table: Hdu, nsblk: int, tsamp: float, warnings: list[str]) -> RowPlacement:
    """Place the rows in the file's order, after the NSUBOFFS rows that earlier files hold."""
    rows = np.arange(table.nrow)
    starts = rows * nsblk
    return RowPlacement(
        timeline=Timeline(pieces=rows, starts=starts, stops=starts + _row_sizes(table, nsblk)),
        start_seconds=max(table.number("NSUBOFFS"), 0) * (nsblk * tsamp),
        warnings=warnings,
    )


def _row_length_by_clock(
    table: Hdu, centres: np.ndarray, nsblk: int, tsamp: float
) -> tuple[float, list[str]]:
    """Find the seconds that a row lasts on the clock of OFFS_SUB, and warn if TBIN disagrees.

    That is TSUBINT if the rows' `centres` bear it out, and otherwise `nsblk` × `tsamp`.
    """
    sampled_seconds = nsblk * tsamp
    stated_seconds = table.scalar("TSUBINT", 0)
    if table.nrow == 1:
        return sampled_seconds, []
    usual_step = np.median(np.diff(centres))
    if not abs(usual_step - stated_seconds) < _ROW_LENGTH_TOLERANCE * stated_seconds:
        return sampled_seconds, []

    warnings = []
    if abs(stated_seconds - sampled_seconds) > _ROW_LENGTH_TOLERANCE * sampled_seconds:
        warnings.append(
            f"its rows last {stated_seconds:g} s by their clock but {sampled_seconds:g} s by TBIN, "
            f"which was used; if TBIN is wrong, give --tsamp {stated_seconds / nsblk:.9g}"
        )
    return stated_seconds, warnings


def _distinct_rows_in_order(centres: np.ndarray, row_seconds: float) -> np.ndarray:
    """List the indices of the rows to be read, in order of time.

    A row that was never written has an offset of 0, and one written twice repeats an offset.
    """
    is_written = centres != 0
    if len(centres) == 1 or centres[1] < 2 * row_seconds:  # The first row may truly be at 0.
        is_written[0] = True
    written_rows = np.flatnonzero(is_written)
    _, first_occurrences = np.unique(centres[written_rows], return_index=True)
    return written_rows[first_occurrences]


def _check_spread(table: Hdu, centres: np.ndarray, steps: np.ndarray, row_seconds: float) -> None:
    """Refuse offsets that are absurd, or whose `steps` (in rows) leave far more gap than data."""
    if not abs(centres).max() < _MAX_OFFSET_SECONDS:
        raise damaged(table.file.name, f"OFFS_SUB reaches {abs(centres).max():g} s")
    if not steps.sum() < MAX_GAP_TO_DATA_RATIO * table.nrow:
        spread = np.ptp(centres)
        cause = f"OFFS_SUB spreads {table.nrow} rows of {row_seconds:g} s over {spread:g} s"
        raise damaged(table.file.name, cause)


def _round_steps(steps: np.ndarray, slack: float) -> np.ndarray:
    """Round the `steps` between rows that are within `slack` of a whole number of rows."""
    whole_steps = np.rint(steps)
    if (steps < 1 - slack).any():  # Rows cannot overlap, so the clock is rough: round them all.
        return whole_steps
    return np.where(abs(steps - whole_steps) <= slack, whole_steps, steps)


def _row_start_seconds(offset: float, row_seconds: float, slack: float) -> float:
    """Find when a row starts from its OFFS_SUB, which some writers give for its start already."""
    offset_rows = offset / row_seconds
    is_at_edge = abs(offset_rows - round(offset_rows)) < min(slack, _MAX_EDGE_DISTANCE_ROWS)
    start_rows = offset_rows if is_at_edge else offset_rows - 0.5
    return start_rows * row_seconds
