"""Write a series into an ephemeris, as DMX ranges.

See "DMX" in docs/timing.md.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import MinentError, PathLike, file_error, with_flags
from ...io.files.stamp import Input
from ...io.par import chromatic
from ...io.par import notes as par_notes
from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris
from ...numerics.observatory import doppler_towards
from ...output.write import par_rules
from ...output.write.par_file import ParFile
from ...output.write.targets import WriteOptions
from ..types import DmSeries, Member
from .dmx_edit import edit_dmx
from .dmx_layout import DmxEpoch, DmxOptions
from .dmx_tie import tie_to_ranges
from .inputs import series_inputs
from .jumps import add_jumps

_Band = tuple[float, float]


@dataclass(frozen=True)
class DmxUpdate:
    """How many ranges were added and updated, and anything else that the user should know.

    changes: each line that was taken out, after "- ", and put in, after "+ ".
    """

    added: int
    updated: int
    notes: tuple[str, ...]
    changes: tuple[str, ...] = ()


def update_dmx(
    path: PathLike,
    all_series: Sequence[DmSeries],
    output: PathLike | None = None,
    options: DmxOptions | None = None,
    write_options: WriteOptions | None = None,
) -> DmxUpdate:
    """Make an ephemeris's total DM follow the "ok" epochs of its pulsar, in place or in `output`.

    Exactly one of `all_series` has to be of that pulsar. After a refusal, no file has changed.
    """
    options = options or DmxOptions()
    write_options = write_options or WriteOptions()
    par = ParFile(path)
    model = par.model
    series = _select_series(model, all_series)
    zero_point = series.zero_point
    if zero_point is None:
        raise MinentError(f"{model.name} was not updated: no epoch is ok; see their reasons")

    # 1. Bring the DMs to the barycentre, and take off what the model's FD terms add to them.
    fd_dms = _fd_dms(model, series)
    epochs = _barycentric_epochs(model, series, fd_dms)
    notes = list(_notes_on_other_terms(model, series, epochs, write_options.force))
    notes += par_notes.notes_for_fd(model, max(fd_dms.values(), key=abs))
    if not series.is_barycentric and model.position:
        notes.append("its position brings the topocentric DMs to the barycentre")
    if not model.values.get("DM"):
        lines, _ = model.lines_with_dm(zero_point.dm, zero_point.err)
        model = Ephemeris(model.name, lines)
        notes.append("it had no DM, and is given the zero point")

    # 2. Tie them to the ranges that the model has, and put them in.
    tie = tie_to_ranges(model, epochs, zero_point.err, write_options.force)
    tied_epochs = [replace(epoch, dm=epoch.dm - tie.offset) for epoch in epochs]
    edit = edit_dmx(model, tied_epochs, tie.doubt, options, write_options)
    model = edit.model
    notes = [*tie.notes, *edit.notes, *notes]

    # 3. Add what the TOAs need.
    if options.with_jumps:
        shifts = {band: fd_dm + tie.offset for band, fd_dm in fd_dms.items()}
        model, jump_notes = add_jumps(model, series, shifts)
        notes += jump_notes
    used, unused = series_inputs(series)
    used.append(Input("a series, as DMX ranges"))  # The main command's copy has none.
    changes = par.save(model, output, write_options, used, unused)
    return DmxUpdate(edit.added, edit.updated, tuple(notes), changes)


def _select_series(model: Ephemeris, all_series: Sequence[DmSeries]) -> DmSeries:
    """Return the series of the model's pulsar, and refuse if there is none or more than one."""
    matches = []
    last_refusal = f"{model.name} was not updated: no archive was read; correct the errors above"
    for series in all_series:
        try:
            par_rules.check_pulsar(model, series.epochs[0].files[0], series.source, series.period)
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


def _fd_dms(model: Ephemeris, series: DmSeries) -> dict[_Band, float]:
    """Return the DM that the model's FD terms pass for, in each of the series' separate bands.

    A template takes the profile's evolution out of the changes of DM, and leaves it in the zero
    point. So all the bands that share a zero point get one value, which is their archives' mean.
    """
    fd_dms: dict[_Band, float] = {}
    members = series.used_members()
    epoch_bands = [_whole_band(epoch.members) for epoch, *_ in series.epoch_dms()]
    for low, high in _merge_overlaps(epoch_bands):
        tied = [member for member in members if low <= member.band[0] <= high]
        dms = [chromatic.fd_dm(model, _subbands(member)) for member in tied]
        fd_dm = float(np.average(dms, weights=[(member.err or 1.0) ** -2 for member in tied]))
        if not np.isfinite(fd_dm):
            raise file_error(model.name, "has absurd FD terms", "correct them")
        fd_dms |= dict.fromkeys(_merge_overlaps(member.band for member in tied), fd_dm)
    return fd_dms


def _subbands(member: Member) -> chromatic.SubBandShares:
    return chromatic.subbands_or_flat(member.subbands, member.band)


def _whole_band(members: Iterable[Member]) -> _Band:
    edges = [freq for member in members if member.status == "ok" for freq in member.band]
    return min(edges), max(edges)


def _merge_overlaps(bands: Iterable[_Band]) -> list[_Band]:
    merged: list[_Band] = []
    for low, high in sorted(bands):
        if merged and low <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return merged


def _barycentric_epochs(
    model: Ephemeris, series: DmSeries, fd_dms: dict[_Band, float]
) -> list[DmxEpoch]:
    """Return the "ok" epochs less `fd_dms`. The model's position corrects any topocentric DMs."""
    epochs = []
    for epoch, mjd, dm, err in series.epoch_dms():
        par_rules.check_not_offset(model, epoch.files[0], dm)
        doppler = None if series.is_barycentric else doppler_towards(mjd, model.position)
        start, stop = epoch.span or (mjd, mjd)
        low_freq, high_freq = _whole_band(epoch.members)
        fd_dm = next(fd_dm for (low, high), fd_dm in fd_dms.items() if low <= low_freq <= high)
        epochs.append(
            DmxEpoch(
                mjd=mjd,
                dm=dm / (doppler or 1) - fd_dm,
                err=err,
                start=start,
                stop=stop,
                low_freq=low_freq,
                high_freq=high_freq,
            )
        )
    return epochs


def _notes_on_other_terms(
    model: Ephemeris, series: DmSeries, epochs: Sequence[DmxEpoch], force: bool
) -> Iterator[str]:
    """Yield notes on the model's DM terms besides DMX. Refuse those that cannot be allowed for."""
    other_keys = [key for key in par_terms.varying_keys(model) if not key.startswith("DMX_")]
    if other_keys:
        yield f"the model's {par_notes.format_keys(model, other_keys)} terms are allowed for"
    median_err = float(np.median([epoch.err for epoch in epochs]))
    measurements = [
        (mjd, _subbands(member))
        for epoch, mjd, *_ in series.epoch_dms()
        for member in epoch.members
        if member.status == "ok"
    ]
    yield from par_rules.check_unevaluated_terms(model, measurements, median_err, force)
    yield from par_notes.notes_on_programs(model, [epoch.mjd for epoch in epochs], median_err)
