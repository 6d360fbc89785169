"""From reduced archives to each pulsar's series."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..detect.verdict import Verdict
from ..errors import file_error
from ..io import names
from ..model.scattering.screens import SCREENS
from ..model.template.standard import bands_overlap
from . import grouping, phases, receivers, statuses, ties
from .fitted import Fitted
from .records import Record, Reduced, Store, stored
from .settings import SeriesOptions
from .standard import SeriesTemplate
from .types import DmSeries, Epoch, ZeroPoint

_DOPPLER_RMS = 7e-5  # of the DM: what the Earth's orbit adds to it, where that cannot be undone


def build_series(
    archives: Iterable[Reduced], settings: SeriesOptions, template: SeriesTemplate | None = None
) -> list[DmSeries]:
    """One series for each pulsar in `archives`, which come from `records.ReadArchive`.

    template: serves its own pulsar. Without one, a template is made from the archives.
    """
    with stored(archives) as store:
        groups = grouping.pulsars(store.records)
        served = [template and _serves(template, group[0], len(groups)) for group in groups]
        if template and groups and not any(served):
            cause = f"is of {template.source}, and no archive is"
            raise file_error(template.name, cause, "give the template of their pulsar")
        return [
            _series(group, store, settings, template if given else None)
            for group, given in zip(groups, served)
        ]


def _serves(template: SeriesTemplate, record: Record, pulsars: int) -> bool:
    unknown = pulsars == 1 or names.is_same_pulsar(template.source, record.source, 1.0, 1.0)
    return unknown and names.may_be_same(template.source, record.source)


def _series(
    records: Sequence[Record],
    store: Store,
    settings: SeriesOptions,
    template: SeriesTemplate | None,
) -> DmSeries:
    """Screen the archives, align them, tie the bands of each epoch, and report."""
    epochs = grouping.epochs(records)
    declined = _screened(records, epochs)
    found = receivers.align([r for r in records if r not in declined], store, settings, template)
    declined |= found.declined
    series = _without_epochs([one for one in records if one not in declined] or records)
    series = replace(series, has_ordinary_toas=settings.subbands is not None)
    foreign = template is not None and template.offsets is None
    pulsar = Fitted(store, found, declined, series.position, settings.thumbnails, foreign)
    warnings = list(template.warnings if template else ())
    good = {at: used for at, epoch in enumerate(epochs) if (used := pulsar.used(epoch))}
    if not good:
        each = [pulsar.epoch(epoch, {}) for epoch in epochs]
        return replace(series, epochs=tuple(each), warnings=tuple(warnings))

    readings = [pulsar.readings(used) for used in good.values()]
    known, of_zero_point = receivers.known_offsets(found, readings, store, settings, template)
    solution = ties.solve(readings, known)
    offsets = dict(zip(solution.offsets.names, solution.offsets.values))
    each = [pulsar.epoch(epoch, offsets) for epoch in epochs]
    for number, (at, used) in enumerate(good.items()):
        each[at] = _solved(each[at], used, readings[number], solution, number, series.position)

    zero = _zero_point(solution, template)
    warnings += of_zero_point
    if series.position is None:
        warnings.append("no archive has a position, so the DMs stay topocentric, with wider errors")
    warnings += _changing_tails(found)
    if template is None:
        made = receivers.as_template(found, solution.offsets)
        made = replace(made, source=series.source, zero_dm=zero.dm, zero_err=zero.err)
        series = replace(series, template=made)
        warnings += _cautions(found, readings)
    return replace(series, zero_point=zero, epochs=tuple(each), warnings=tuple(warnings))


def _without_epochs(records: Sequence[Record]) -> DmSeries:
    """A series with the name that most of these archives have, and their other facts."""
    source = Counter(one.source for one in records).most_common(1)[0][0]
    position = next((one.position for one in records if one.position), None)
    period = float(np.median([one.period for one in records]))
    return DmSeries(
        source=source,
        zero_point=None,
        epochs=(),
        telescope=records[0].telescope,
        period=period,
        position=position,
    )


def _zero_point(solution: ties.EpochSolution, template: SeriesTemplate | None) -> ZeroPoint:
    mean = float(np.average(solution.dms, weights=solution.errors**-2))
    if template is None or not template.aligned:
        return ZeroPoint(mean, solution.zero_err, "entropy")
    dm = mean if template.zero_dm is None else template.zero_dm
    return ZeroPoint(dm, solution.zero_err, "template")


def _screened(
    records: Sequence[Record], epochs: Sequence[Sequence[Record]]
) -> dict[Record, Verdict]:
    """The archives that are declined before any template is fitted."""
    verdicts = {one: one.verdict for one in records}
    if found := [one for one in records if one.verdict.status == "ok"]:
        facts = zip(*((one.dm, one.err, one.turn) for one in found))
        verdicts |= dict(zip(found, statuses.of_strays(*facts)))
    for epoch in epochs:
        for copy, kept in grouping.copies([one for one in epoch if verdicts[one].status == "ok"]):
            verdicts[copy] = statuses.of_copy(kept.file)
    return {one: verdict for one, verdict in verdicts.items() if verdict.status != "ok"}


def _changing_tails(found: receivers.Receivers) -> Iterator[str]:
    """A warning for each receiver whose scattering time is fitted at each epoch."""
    for one in found.aligned.values():
        if one.tail and one.tail.varies:
            tail, change = (
                one.tail.template,
                np.std([x.log_tau_ratio for x in one.arrivals.values()]),
            )
            size = f", and changes by {change:.0%} rms" if len(one.arrivals) > 1 else ""
            yield (
                f"the scattering time near {one.middle:.0f} MHz is fitted at each epoch{size}, "
                f"with an index of {tail.index:.1f} and the tail of a "
                f"{SCREENS[tail.screen].description}"
            )


def _cautions(
    found: receivers.Receivers, readings: Sequence[Sequence[ties.BandMeasurement]]
) -> Iterator[str]:
    """Warnings for receivers that have one archive, or nothing in common with the others."""
    together = {one.receiver for epoch in readings if len(epoch) > 1 for one in epoch}
    for name, one in found.aligned.items():
        where = f"near {one.middle:.0f} MHz"
        if len(one.arrivals) == 1:
            yield f"only one archive {where} is usable, so it is its own template"
        others = [other for other in found.aligned.values() if other is not one]
        overlaps = any(bands_overlap(one.band, other.band) for other in others)
        if others and name not in together and not overlaps:
            yield (
                f"the archives {where} are never simultaneous with another band, so they have a "
                "zero point of their own, whose error is in the epochs'"
            )


def _solved(
    epoch: Epoch,
    used: Sequence[Record],
    readings: Sequence[ties.BandMeasurement],
    solution: ties.EpochSolution,
    number: int,
    position: tuple[float, float] | None,
) -> Epoch:
    dm, err = float(solution.dms[number]), float(solution.errors[number])
    epoch = replace(
        epoch, dm_bary=dm, err=err if position else float(np.hypot(err, _DOPPLER_RMS * dm))
    )
    if len(used) == 1:
        return epoch
    if gap := solution.discord.get(number):
        note = f"its bands disagree by {gap:.2g} in DM, and the error reaches across them"
        members = tuple(
            replace(one, err=one.err and float(np.hypot(one.err, gap))) for one in epoch.members
        )
        return replace(epoch, members=members, joined="separate", notes=(*epoch.notes, note))
    why = solution.untied.get(number)
    if why is None and any(one.phase for one in readings):
        return replace(epoch, joined="phase")
    note = f"the bands' separate DMs are combined, as {why or phases.why_untied(used)}"
    return replace(epoch, joined="separate", notes=(*epoch.notes, note))
