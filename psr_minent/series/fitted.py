"""One pulsar's fitted archives, as the ties between bands and the report need them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..detect.verdict import Verdict
from ..numerics.dispersion import K
from ..numerics.observatory import doppler_towards
from ..numerics.sky import locate_sun
from . import phases, receivers, ties, toas
from .alignment import Alignment
from .records import Record, Store
from .tails import as_epoch, own_tau
from .thumbnails import make_thumbnail
from .types import Epoch, Member, Timed

_MIN_RIVAL_CHI2 = 9.0  # by which the next best phase has to be worse, to leave no doubt
_NOTABLE_CHI2 = 0.2  # of the change of shape across the band, from which it gets a note


@dataclass(frozen=True, eq=False)
class Fitted:
    """`found` holds each archive's fit, unless it is among the `declined`.

    foreign: the template is one that a series did not make, so ordinary TOAs use it as it is.
    """

    store: Store
    found: receivers.Receivers
    declined: Mapping[Record, Verdict]
    position: tuple[float, float] | None
    thumbnails: bool
    foreign: bool

    def used(self, epoch: Sequence[Record]) -> list[Record]:
        """The archives of an epoch that were not declined."""
        return [one for one in epoch if one not in self.declined]

    def receiver(self, record: Record) -> str:
        """The name of an archive's receiver."""
        return next(name for name, one in self.found.aligned.items() if record in one.arrivals)

    def home(self, record: Record) -> Alignment:
        """The alignment of an archive's receiver."""
        return self.found.aligned[self.receiver(record)]

    def doppler(self, record: Record) -> float:
        """An archive's topocentric DM over its barycentric one."""
        return doppler_towards(record.mjd, record.position or self.position, record.site) or 1.0

    def readings(self, used: Sequence[Record]) -> list[ties.BandMeasurement]:
        """Each band's barycentric DM, and its phase if that can be tied to another's."""
        homes = {one: self.home(one) for one in used}
        fits = {one: homes[one].arrivals[one] for one in used}
        passages = {one: phases.passage_of(one, fit) for one, fit in fits.items()}
        best = min(used, key=lambda one: fits[one].err)
        turns = phases.common_phases(list(passages.values()), fits[best].dm)
        readings, motion = [], self.doppler(best)
        for one, fit in fits.items():
            phase, rate = None, K * motion / best.period
            if one in turns:
                slope, middle = rate * fit.freq**-2, rate * homes[one].middle ** -2
                err, trial = passages[one].err / one.period, fits[best].dm / motion
                phase = ties.Phase(one.setup, turns[one], err, trial, slope, slope - middle)
            readings.append(
                ties.BandMeasurement(self.receiver(one), fit.dm / self.doppler(one), fit.err, phase)
            )
        return readings

    def member(self, record: Record, offsets: Mapping[str, float]) -> Member:
        """One archive's report, given the `offsets` of the receivers' templates."""
        verdict = self.declined.get(record, record.verdict)
        home = None if record in self.declined else self.home(record)
        one = Member(
            record.file, record.band, record.snr, None, None, verdict.status, verdict.reason
        )
        if self.thumbnails:
            one = replace(one, thumbnail=make_thumbnail(record, self.store[record], home))
        if home is None:
            return one
        fit, offset = home.arrivals[record], float(offsets[self.receiver(record)])
        one = replace(one, dm_bary=fit.dm / self.doppler(record) - offset, err=fit.err)
        if untimed := toas.why_untimed(record):
            one = replace(one, untimed=untimed)
        else:
            one = replace(one, timed=self._timed(record, offset))
        return self._with_tau(one, record)

    def _with_tau(self, member: Member, record: Record) -> Member:
        home, band = self.home(record), self.store[record]
        if not ((tail := home.tail) and (tail.established or tail.varies)):
            return member
        fit = home.arrivals[record]
        if tail.varies:
            member = replace(member, tau_ratio=float(np.exp(fit.log_tau_ratio)))
        if tau := own_tau(band, home.shapes(band.freqs), fit, tail):
            seconds, err = (turns * record.turn for turns in tau)
            freq, screen = tail.template.freq, tail.template.screen
            member = replace(member, tau=seconds, tau_err=err, tau_freq=freq, screen=screen)
        return member

    def _timed(self, record: Record, offset: float) -> Timed:
        home, parts = self.home(record), self.store.subbands(record)
        fit, width = home.arrivals[record], self.store[record].width
        ordinary, notes = [], []
        for subbands in parts:
            freqs = subbands.channel_freqs
            shapes = receivers.corrected(home, 0.0 if self.foreign else offset, freqs)
            shapes = as_epoch(shapes, freqs, fit, home.tail)
            ordinary += toas.ordinary(record, subbands, shapes, fit, width)
        if fit.rival_chi2 < _MIN_RIVAL_CHI2:
            notes.append("the template fits about as well at another phase, such as half a turn on")
        if any(subbands.smeared for subbands in parts):
            notes.append("it is dedispersed at a DM that blurs its sub-bands; correct that with -m")
        return Timed(
            wideband=toas.wideband(record, fit, offset, home.middle),
            ordinary=tuple(ordinary),
            telescope=record.telescope,
            frontend=record.timing.frontend,
            backend=record.timing.backend,
            nbin=record.nbin,
            notes=tuple(notes),
        )

    def _changes_of_shape(self, used: Sequence[Record]) -> Iterator[str]:
        """A note for each archive whose change of shape has clearly widened its DM's error."""
        for record in used:
            change = self.home(record).arrivals[record].shape_change
            if change.chromatic > _NOTABLE_CHI2:
                whose = f"the shape in {record.file}" if len(used) > 1 else "its shape"
                yield f"{whose} differs from the template's, and the error allows for that"

    def epoch(self, records: Sequence[Record], offsets: Mapping[str, float]) -> Epoch:
        """The report on these simultaneous archives, all but their DM."""
        members, used = tuple(self.member(one, offsets) for one in records), self.used(records)
        lead = max(members, key=lambda one: (one.status == "ok", one.snr))
        dates = [one.mjd for one in used or records if one.mjd is not None]
        mjd = float(np.mean(dates)) if dates else None
        ends = [end for one in records for end in one.span or ()]
        left_out = [
            f"{one.file} is left out: {one.reason}"
            for one in members
            if used and one.status != "ok"
        ]
        return Epoch(
            mjd,
            None,
            None,
            lead.status,
            lead.reason,
            members,
            span=(min(ends), max(ends)) if ends else None,
            sun_angle=locate_sun(mjd, self.position)[0] if mjd and self.position else None,
            notes=(*left_out, *self._changes_of_shape(used)),
        )
