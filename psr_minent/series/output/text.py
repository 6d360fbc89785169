"""A series as a table, and as the rows of a CSV file."""

import os
from collections.abc import Iterator
from typing import Any

from ...errors import printable
from ...numerics.formatting import align, decimals, with_error
from ...numerics.units import time_unit
from ..types import NEAR_SUN, DmSeries, Epoch, Member

_TAIL_COLUMNS = ("tau", "tau_err", "tau_freq", "screen")
CSV_COLUMNS = (
    *("source", "mjd", "dm_bary", "err", "status", "reason", "files", "snr", "joined"),
    *("sun_angle", "near_sun", "zero_point_dm", "zero_point_err"),
    *_TAIL_COLUMNS,
)
_ORIGINS = {"entropy": "by minimum entropy of the sum", "template": "set by the template"}
_JOINED = {"phase": "tied in phase", "separate": "not tied"}


def table(series: DmSeries) -> str:
    """The zero point, a line for each epoch, and the reasons for those that were declined."""
    zero = series.zero_point
    lines = [f"{series.source or 'No name'}: {count_epochs(series)}"]
    if zero:
        lines.append(
            f"  Zero point {with_error(zero.dm, zero.err)}, {_ORIGINS[zero.origin]}; its error is "
            "common to all epochs."
        )
    lines += align(table_rows(series), right=(0, 1, 2, 3))
    if any(epoch.near_sun for epoch in series.epochs):
        lines.append(f"  Within {NEAR_SUN:.0f} degrees of the Sun, its wind adds to the DM.")
    remarks: dict[str, list[Epoch]] = {}
    for epoch in series.epochs:
        for text in (*[f"declined: {epoch.reason}"] * bool(epoch.reason), *epoch.notes):
            remarks.setdefault(text, []).append(epoch)
    lines += [f"  {_which(epochs)}: {text}." for text, epochs in remarks.items()]
    return "\n".join(map(printable, lines))


def count_epochs(series: DmSeries) -> str:
    """How many epochs there are and how many are ok, as in "12 epochs, 11 ok"."""
    noun = "epochs" if len(series.epochs) > 1 else "epoch"
    return f"{len(series.epochs)} {noun}, {len(series.points())} ok"


def table_rows(series: DmSeries) -> list[list[str]]:
    """The cells of the table's heading, and of its line for each epoch."""
    places = decimals(min((err for *_, err in series.points()), default=None))
    heading = ["MJD", "barycentric DM", "err", "S/N", "status", "files", ""]
    return [heading, *(_row(epoch, places) for epoch in series.epochs)]


def _row(epoch: Epoch, places: int) -> list[str]:
    remarks = [_JOINED[epoch.joined]] if epoch.joined else []
    remarks += [f"Sun at {epoch.sun_angle:.0f} degrees"] if epoch.near_sun else []
    remarks += [_tau(one) for one in epoch.members if one.tau_ratio and one.tau]
    return [
        "-" if epoch.mjd is None else f"{epoch.mjd:.3f}",
        *("-" if x is None else f"{x:.{places}f}" for x in (epoch.dm_bary, epoch.err)),
        f"{epoch.snr:.0f}",
        epoch.status,
        " + ".join(map(os.path.basename, epoch.files)),
        ", ".join(remarks),
    ]


def _tau(member: Member) -> str:
    name, unit = time_unit(member.tau or 0.0)
    value = with_error((member.tau or 0.0) / unit, (member.tau_err or 0.0) / unit)
    return f"τ {value} {name} at {member.tau_freq:.0f} MHz"


def _which(epochs: list[Epoch]) -> str:
    if len(epochs) > 3:
        return f"{len(epochs)} epochs"
    return ", ".join(f"MJD {one.mjd:.3f}" if one.mjd else one.files[0] for one in epochs)


def csv_rows(series: DmSeries) -> Iterator[dict[str, Any]]:
    """One row for each epoch. Its files are separated by semicolons, and τ is its lowest band's."""
    zero = series.zero_point
    shared = {"zero_point_dm": zero and zero.dm, "zero_point_err": zero and zero.err}
    for epoch in series.epochs:
        own = {key: value for key, value in epoch.to_dict().items() if key in CSV_COLUMNS}
        lowest = next((one for one in epoch.members if one.tau), epoch.members[0])
        tail = {key: getattr(lowest, key) for key in _TAIL_COLUMNS}
        yield {"source": series.source, **own, "files": ";".join(epoch.files), **shared, **tail}
