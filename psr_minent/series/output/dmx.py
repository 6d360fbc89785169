"""Write a series into an ephemeris, as DMX ranges.

See "DMX" in docs/timing.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import MinentError, PathLike, with_flags
from ...io.files import atomic
from ...io.par import notes as par_notes
from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris
from ...numerics.observatory import doppler_towards
from ...output.write import ephemeris
from ...output.write.targets import copy_target
from ..types import DmSeries
from .dmx_edit import edit_dmx
from .dmx_layout import DmxEpoch, DmxOptions


@dataclass(frozen=True)
class DmxUpdate:
    """How many ranges were added and updated, and anything else that the user should know."""

    added: int
    updated: int
    notes: tuple[str, ...]


def update_dmx(
    path: PathLike,
    all_series: Sequence[DmSeries],
    output: PathLike | None = None,
    overwrite: bool = False,
    options: DmxOptions | None = None,
) -> DmxUpdate:
    """Make an ephemeris's total DM follow the "ok" epochs of its pulsar, in place or in `output`.

    Exactly one of `all_series` has to be of that pulsar. After a refusal, no file has changed.
    """
    model, text = ephemeris.read_ephemeris(path)
    copy_path = copy_target(path, output)
    if copy_path:
        guard_copy(copy_path, path, overwrite)
    series = _select_series(model, all_series)
    zero_point = series.zero_point
    if zero_point is None:
        raise MinentError(f"{model.name} was not updated: no epoch is ok; see their reasons")

    notes = []
    epochs = _barycentric_epochs(model, series)
    if not series.is_barycentric and model.position:
        notes.append("its position brings the topocentric DMs to the barycentre")
    if not model.values.get("DM"):
        lines, _ = model.lines_with_dm(zero_point.dm, zero_point.err)
        model = Ephemeris(model.name, lines)
        notes.append("it had no DM, and is given the zero point")
    edit = edit_dmx(model, epochs, options or DmxOptions())
    notes += _notes_on_other_terms(model, series, epochs)

    content = text.encode("".join(edit.model.lines))
    atomic.write_bytes(copy_path or path, content, like=path)
    return DmxUpdate(added=edit.added, updated=edit.updated, notes=(*edit.notes, *notes))


def guard_copy(path: PathLike, original: PathLike, overwrite: bool) -> None:
    """Refuse to put an updated copy of `original` over a file that is not an earlier one.

    An earlier copy differs from `original` in its DM and DMX lines alone.
    """
    ephemeris.guard_copy(path, original, overwrite, edited="DM|DMX.*")


def _select_series(model: Ephemeris, all_series: Sequence[DmSeries]) -> DmSeries:
    """Return the series of the model's pulsar, and refuse if there is none or more than one."""
    matches = []
    last_refusal = f"{model.name} was not updated: no archive was read; correct the errors above"
    for series in all_series:
        try:
            ephemeris.check_pulsar(model, series.epochs[0].files[0], series.source, series.period)
        except MinentError as refusal:
            last_refusal = with_flags(refusal)
            continue
        matches.append(series)
    if not matches:
        raise MinentError(last_refusal)
    if len(matches) > 1:
        names = " or ".join(series.source for series in matches)
        raise MinentError(
            f"{model.name} was not updated: it could be for {names}; give archives of one pulsar"
        )
    return matches[0]


def _barycentric_epochs(model: Ephemeris, series: DmSeries) -> list[DmxEpoch]:
    """Return the "ok" epochs, with any topocentric DMs corrected by the model's position."""
    epochs = []
    for epoch, mjd, dm, err in series.epoch_dms():
        ephemeris.check_not_offset(model, epoch.files[0], dm)
        doppler = None if series.is_barycentric else doppler_towards(mjd, model.position)
        start, stop = epoch.span or (mjd, mjd)
        band_edges = [
            freq for member in epoch.members if member.status == "ok" for freq in member.band
        ]
        epochs.append(
            DmxEpoch(
                mjd=mjd,
                dm=dm / doppler if doppler else dm,
                err=err,
                start=start,
                stop=stop,
                low_freq=min(band_edges),
                high_freq=max(band_edges),
            )
        )
    return epochs


def _notes_on_other_terms(
    model: Ephemeris, series: DmSeries, epochs: Sequence[DmxEpoch]
) -> Iterator[str]:
    """Yield notes on the model's DM terms besides DMX, saying which are allowed for."""
    other_keys = [key for key in par_terms.varying_keys(model) if not key.startswith("DMX_")]
    if other_keys:
        yield f"the model's {par_notes.format_keys(model, other_keys)} terms are allowed for"
    mjds = [epoch.mjd for epoch in epochs]
    bands = [member.band for epoch, *_ in series.epoch_dms() for member in epoch.members]
    median_err = float(np.median([epoch.err for epoch in epochs]))
    yield from par_notes.notes_for_measured_dm(model, mjds, bands, median_err)
