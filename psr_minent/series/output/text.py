"""A series as the table that the command line prints, and as the rows of a CSV file.

See "JSON and CSV" in docs/series.md.
"""

import os
from collections.abc import Iterator, Sequence
from typing import Any

from ...errors import printable
from ...numerics.formatting import align, decimals, with_error
from ...numerics.units import time_unit
from ..types import NEAR_SUN_DEGREES, DmSeries, Epoch

# These columns of the CSV are fields of one archive, and not of the whole epoch.
_SCATTERING_COLUMNS = ("tau", "tau_err", "tau_freq", "screen")
CSV_COLUMNS = (
    "source",
    "mjd",
    "dm_bary",
    "err",
    "status",
    "reason",
    "files",
    "snr",
    "joined",
    "sun_angle",
    "near_sun",
    "zero_point_dm",
    "zero_point_err",
    *_SCATTERING_COLUMNS,
)
JOINED_LABELS = {"phase": "tied in phase", "separate": "not tied"}
_ORIGIN_LABELS = {"entropy": "by minimum entropy of the sum", "template": "set by the template"}
# A note that applies to more epochs than this gives their number, and not their dates.
_MAX_EPOCHS_LISTED = 3


def table(series: DmSeries) -> str:
    """A series as text: its zero point, a line for each epoch, and the reasons and notes."""
    lines = [f"{series.source or 'No name'}: {count_epochs(series)}"]
    zero_point = series.zero_point
    if zero_point:
        lines.append(
            f"  Zero point {with_error(zero_point.dm, zero_point.err)}, "
            f"{_ORIGIN_LABELS[zero_point.origin]}; its error is common to all epochs."
        )
    lines += align(table_rows(series), right=(0, 1, 2, 3))
    if any(epoch.near_sun for epoch in series.epochs):
        lines.append(
            f"  Within {NEAR_SUN_DEGREES:.0f} degrees of the Sun, its wind adds to the DM."
        )
    lines += _footnotes(series)
    return "\n".join(map(printable, lines))


def count_epochs(series: DmSeries) -> str:
    """How many epochs there are and how many are ok, as in "12 epochs, 11 ok"."""
    noun = "epochs" if len(series.epochs) > 1 else "epoch"
    return f"{len(series.epochs)} {noun}, {len(series.epoch_dms())} ok"


def table_rows(series: DmSeries) -> list[list[str]]:
    """The cells of the table's heading, and of its line for each epoch."""
    smallest_err = min((err for _, _, _, err in series.epoch_dms()), default=None)
    dm_decimals = decimals(smallest_err)
    rows = [["MJD", "barycentric DM", "err", "S/N", "status", "files", ""]]
    for epoch in series.epochs:
        rows.append(
            [
                _number_or_dash(epoch.mjd, 3),
                _number_or_dash(epoch.dm_bary, dm_decimals),
                _number_or_dash(epoch.err, dm_decimals),
                f"{epoch.snr:.0f}",
                epoch.status,
                " + ".join(map(os.path.basename, epoch.files)),
                _remarks(epoch),
            ]
        )
    return rows


def _number_or_dash(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:.{places}f}"


def _remarks(epoch: Epoch) -> str:
    """The last column of an epoch's line: how its bands are joined, the Sun, and any changing τ."""
    remarks = []
    if epoch.joined:
        remarks.append(JOINED_LABELS[epoch.joined])
    if epoch.near_sun:
        remarks.append(f"Sun at {epoch.sun_angle:.0f} degrees")
    for member in epoch.members:
        if member.tau_ratio and member.tau:
            unit_name, unit = time_unit(member.tau)
            tau_err = member.tau_err / unit if member.tau_err else None
            tau = with_error(member.tau / unit, tau_err)
            remarks.append(f"τ {tau} {unit_name} at {member.tau_freq:.0f} MHz")
    return ", ".join(remarks)


def _footnotes(series: DmSeries) -> Iterator[str]:
    """A line for each reason or note, with the epochs to which it applies."""
    epochs_by_note: dict[str, list[Epoch]] = {}
    for epoch in series.epochs:
        if epoch.reason:
            epochs_by_note.setdefault(f"declined: {epoch.reason}", []).append(epoch)
        for note in epoch.notes:
            epochs_by_note.setdefault(note, []).append(epoch)
    for note, epochs in epochs_by_note.items():
        yield f"  {_name_epochs(epochs)}: {note}."


def _name_epochs(epochs: Sequence[Epoch]) -> str:
    """List a few epochs by their dates, or by their files if they have none. Count many."""
    if len(epochs) > _MAX_EPOCHS_LISTED:
        return f"{len(epochs)} epochs"
    return ", ".join(f"MJD {epoch.mjd:.3f}" if epoch.mjd else epoch.files[0] for epoch in epochs)


def csv_rows(series: DmSeries) -> Iterator[dict[str, Any]]:
    """Yield a row for each epoch, with the keys in `CSV_COLUMNS`.

    An epoch's files are separated by semicolons, and its τ is that of its lowest band that has one.
    """
    zero_point = series.zero_point
    for epoch in series.epochs:
        row: dict[str, Any] = {"source": series.source}
        row |= {key: value for key, value in epoch.to_dict().items() if key in CSV_COLUMNS}
        row["files"] = ";".join(epoch.files)
        row["zero_point_dm"] = zero_point.dm if zero_point else None
        row["zero_point_err"] = zero_point.err if zero_point else None
        members_with_tau = [member for member in epoch.members if member.tau]
        lowest = members_with_tau[0] if members_with_tau else epoch.members[0]
        row |= {key: getattr(lowest, key) for key in _SCATTERING_COLUMNS}
        yield row
