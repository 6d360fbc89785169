"""Write a series into an ephemeris, as DMX ranges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import MinentError, PathLike, with_flags
from ...io.files import atomic
from ...io.par import notes as par_notes
from ...io.par import terms
from ...io.par.parfile import Ephemeris
from ...numerics.observatory import doppler_towards
from ...output.write import ephemeris
from ...output.write.targets import copy_target
from ..types import DmSeries
from . import dmx_ranges
from .dmx_layout import Point, Ranges


@dataclass(frozen=True)
class DmxUpdate:
    """How many ranges were added and updated, and anything else that the user should know."""

    added: int
    updated: int
    notes: tuple[str, ...]


def guard_copy(path: PathLike, original: PathLike, overwrite: bool) -> None:
    """An earlier copy differs from `original` in its DM and DMX lines alone."""
    ephemeris.guard_copy(path, original, overwrite, edited="DM|DMX.*")


def update_dmx(
    path: PathLike,
    series: Sequence[DmSeries],
    output: PathLike | None = None,
    overwrite: bool = False,
    wanted: Ranges | None = None,
) -> DmxUpdate:
    """Make the model's total DM follow the "ok" epochs of its pulsar, in place or in `output`."""
    model, text = ephemeris.read_ephemeris(path)
    if copy := copy_target(path, output):
        guard_copy(copy, path, overwrite)
    one = _its_own(model, series)
    if one.zero_point is None:
        raise MinentError(f"{model.name} was not updated: no epoch is ok; see their reasons")
    points, notes = [], []
    for epoch, mjd, dm, err in one.points():
        ephemeris.check_not_offset(model, epoch.files[0], dm)
        motion = None if one.is_barycentric else doppler_towards(mjd, model.position)
        ends = [freq for member in epoch.members if member.status == "ok" for freq in member.band]
        span = epoch.span or (mjd, mjd)
        points.append(Point(mjd, dm / (motion or 1), err, span, (min(ends), max(ends))))
    if not one.is_barycentric and model.position:
        notes.append("its position brings the topocentric DMs to the barycentre")
    if not model.values.get("DM"):
        model = Ephemeris(model.name, model.lines_with_dm(one.zero_point.dm, one.zero_point.err)[0])
        notes.append("it had no DM, and is given the zero point")
    edit = dmx_ranges.with_ranges(model, points, wanted or Ranges())
    if others := [key for key in terms.varying_keys(model) if not key.startswith("DMX_")]:
        notes.append(f"the model's {par_notes.format_keys(model, others)} terms are allowed for")
    bands = [member.band for epoch, *_ in one.points() for member in epoch.members]
    err = float(np.median([point.err for point in points]))
    notes += par_notes.notes_for_measured_dm(model, [point.mjd for point in points], bands, err)
    content = text.encode("".join(edit.model.lines))
    atomic.write_bytes(copy or path, content, like=path)
    return DmxUpdate(edit.added, edit.updated, (*edit.notes, *notes))


def _its_own(model: Ephemeris, series: Sequence[DmSeries]) -> DmSeries:
    """The series of the model's pulsar."""
    found, why = [], f"{model.name} was not updated: no archive was read; correct the errors above"
    for one in series:
        try:
            ephemeris.check_pulsar(model, one.epochs[0].files[0], one.source, one.period)
            found.append(one)
        except MinentError as refusal:
            why = with_flags(refusal)
    if len(found) > 1:
        names = " or ".join(one.source for one in found)
        why = f"{model.name} was not updated: it could be for {names}; give archives of one pulsar"
    if len(found) != 1:
        raise MinentError(why)
    return found[0]
