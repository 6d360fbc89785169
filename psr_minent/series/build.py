"""From reduced archives to each pulsar's series."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..detect.status import Verdict
from ..errors import file_error
from ..io import names
from ..model.band import Band
from ..model.screens import SCREENS
from ..numerics import barycentre, sun
from ..numerics.dispersion import K
from ..options import Options
from . import grouping, phases, receivers, statuses, ties
from .glances import glance
from .records import Record, Store, stored
from .standard import Standard
from .types import Epoch, Member, Series, ZeroPoint

_DOPPLER_RMS = 7e-5  # of the DM: what the Earth's orbit adds to it, where that cannot be undone


def build_series(
    archives: Iterable[tuple[Record, Band]],
    options: Options,
    template: Standard | None = None,
    glances: bool = False,
) -> list[Series]:
    """One series for each pulsar in `archives`, which come from `records.ReadArchive`.

    template: serves its own pulsar. Without one, a template is made from the archives.
    glances: keep the arrays for a figure of each archive.
    """
    with stored(archives) as store:
        groups = grouping.pulsars(store.records)
        served = [template and _serves(template, group[0], len(groups)) for group in groups]
        if template and groups and not any(served):
            cause = f"is of {template.source}, and no archive is"
            raise file_error(template.name, cause, "give the template of their pulsar")
        return [
            _series(group, store, options, template if given else None, glances)
            for group, given in zip(groups, served)
        ]


def _serves(template: Standard, record: Record, pulsars: int) -> bool:
    unknown = pulsars == 1 or names.one_pulsar(template.source, record.source, 1.0, 1.0)
    return unknown and names.may_be_same(template.source, record.source)


def _series(
    records: Sequence[Record],
    store: Store,
    options: Options,
    template: Standard | None,
    glances: bool,
) -> Series:
    """Screen the archives, align them, tie the bands of each epoch, and report."""
    epochs = grouping.epochs(records)
    declined = _screened(records, epochs)
    found = receivers.align([r for r in records if r not in declined], store, options, template)
    position = next((one.position for one in records if one.position), None)
    pulsar = _Pulsar(store, found, declined | dict(found.declined), position, glances)
    good = {at: used for at, epoch in enumerate(epochs) if (used := pulsar.used(epoch))}
    first, period = records[0], float(np.median([one.period for one in records]))
    warnings = (*(template.warnings if template else ()), *found.warnings)
    series = Series(first.source, first.telescope, period, position, None, (), warnings)
    if not good:
        return replace(series, epochs=tuple(pulsar.epoch(epoch, {}) for epoch in epochs))

    readings = [pulsar.readings(used) for used in good.values()]
    solution = ties.solve(readings, found.offsets)
    offsets = dict(zip(solution.offsets.names, solution.offsets.values))
    each = [pulsar.epoch(epoch, offsets) for epoch in epochs]
    for number, (at, used) in enumerate(good.items()):
        each[at] = _solved(each[at], used, readings[number], solution, number, position)

    zero = _zero_point(solution, template)
    if position is None:
        warnings += ("no archive has a position, so the DMs stay topocentric, with wider errors",)
    if template is None:
        made = receivers.as_template(found, solution.offsets)
        made = replace(made, source=first.source, zero_dm=zero.dm, zero_err=zero.err)
        series, warnings = replace(series, template=made), (*warnings, *_cautions(found, readings))
    return replace(series, zero_point=zero, epochs=tuple(each), warnings=warnings)


def _zero_point(solution: ties.Solution, template: Standard | None) -> ZeroPoint:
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


def _cautions(
    found: receivers.Receivers, readings: Sequence[Sequence[ties.Reading]]
) -> Iterator[str]:
    together = {one.receiver for epoch in readings if len(epoch) > 1 for one in epoch}
    for name, one in found.aligned.items():
        where = f"near {one.middle:.0f} MHz"
        if one.tail:
            change = np.std([fit.broadening for fit in one.arrivals.values()])
            yield (
                f"the scattering time {where} changes by {change:.0%} rms, so it is fitted at each "
                f"epoch, with an index of {one.tail.index:.1f} and the tail of a "
                f"{SCREENS[one.tail.screen].description}"
            )
        if len(one.arrivals) == 1:
            yield f"only one archive {where} is usable, so it is its own template"
        if len(found.aligned) > 1 and name not in together:
            yield (
                f"the archives {where} are never simultaneous with another band, so they have a "
                "zero point of their own, whose error is in the epochs'"
            )


def _solved(
    epoch: Epoch,
    used: Sequence[Record],
    readings: Sequence[ties.Reading],
    solution: ties.Solution,
    number: int,
    position: tuple[float, float] | None,
) -> Epoch:
    dm, err = float(solution.dms[number]), float(solution.errors[number])
    epoch = replace(
        epoch, dm_bary=dm, err=err if position else float(np.hypot(err, _DOPPLER_RMS * dm))
    )
    if len(used) == 1:
        return epoch
    why = solution.untied.get(number)
    if why is None and any(one.phase for one in readings):
        return replace(epoch, joined="phase")
    note = f"the bands' separate DMs are combined, as {why or phases.why_untied(used)}"
    return replace(epoch, joined="separate", notes=(*epoch.notes, note))


@dataclass(frozen=True, eq=False)
class _Pulsar:
    """One pulsar's fitted archives, as the ties and the report need them."""

    store: Store
    found: receivers.Receivers
    declined: Mapping[Record, Verdict]
    position: tuple[float, float] | None
    glances: bool

    def used(self, epoch: Sequence[Record]) -> list[Record]:
        return [one for one in epoch if one not in self.declined]

    def receiver(self, record: Record) -> str:
        return next(name for name, one in self.found.aligned.items() if record in one.arrivals)

    def doppler(self, record: Record) -> float:
        return barycentre.doppler(record.mjd, record.position or self.position, record.site) or 1.0

    def readings(self, used: Sequence[Record]) -> list[ties.Reading]:
        """Each band's barycentric DM, and its phase if that can be tied to another's."""
        homes = {one: self.found.aligned[self.receiver(one)] for one in used}
        fits = {one: homes[one].arrivals[one] for one in used}
        toas = {one: phases.toa_of(one, self.store[one], fit) for one, fit in fits.items()}
        best = min(used, key=lambda one: fits[one].err)
        turns = phases.common_phases(list(toas.values()), fits[best].dm)
        readings, motion = [], self.doppler(best)
        for one, fit in fits.items():
            phase, rate = None, K * motion / best.period
            if one in turns:
                slope, middle = rate * fit.freq**-2, rate * homes[one].middle ** -2
                err, trial = toas[one].err / one.period, fits[best].dm / motion
                phase = ties.Phase(one.setup, turns[one], err, trial, slope, slope - middle)
            readings.append(
                ties.Reading(self.receiver(one), fit.dm / self.doppler(one), fit.err, phase)
            )
        return readings

    def member(self, record: Record, offsets: Mapping[str, float]) -> Member:
        verdict, home = self.declined.get(record, record.verdict), None
        one = Member(
            record.file, record.band, record.snr, None, None, verdict.status, verdict.reason
        )
        if record not in self.declined:
            home = self.found.aligned[name := self.receiver(record)]
            fit = home.arrivals[record]
            dm, ratio = fit.dm / self.doppler(record) - offsets[name], float(np.exp(fit.broadening))
            one = replace(
                one, dm_bary=float(dm), err=fit.err, tau_ratio=ratio if home.tail else None
            )
        return (
            replace(one, glance=glance(record, self.store[record], home)) if self.glances else one
        )

    def epoch(self, records: Sequence[Record], offsets: Mapping[str, float]) -> Epoch:
        """All but its DM."""
        members, used = tuple(self.member(one, offsets) for one in records), self.used(records)
        lead = max(members, key=lambda one: (one.status == "ok", one.snr))
        dates = [one.mjd for one in used or records if one.mjd is not None]
        mjd = float(np.mean(dates)) if dates else None
        ends = [end for one in records for end in one.span or ()]
        left_out = [one for one in members if one.status != "ok"] if used else []
        return Epoch(
            mjd,
            None,
            None,
            lead.status,
            lead.reason,
            members,
            span=(min(ends), max(ends)) if ends else None,
            sun_angle=sun.geometry(mjd, self.position)[0] if mjd and self.position else None,
            notes=tuple(f"{one.file} is left out: {one.reason}" for one in left_out),
        )
