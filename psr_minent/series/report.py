"""Turn the fits of a series into its `Epoch`s, with each archive's DM, τ, TOAs and thumbnail."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..detect.verdict import Verdict
from ..numerics import fourier
from ..numerics.scan import add_bands, band_starts
from ..numerics.sky import locate_sun
from ..portrait.data import Portrait
from .receivers import FittedArchive
from .records import ArchiveStore, Record
from .scattering.epoch_fit import measure_tau
from .scattering.tail import scatter_like_epoch
from .ties.phases import why_no_common_clock
from .ties.solve import EpochSolution
from .toas.arrival_times import measure_toas, why_untimed
from .types import Epoch, Member, Thumbnail

# The Earth's orbit changes a DM by this fraction rms, which is an error if it cannot be undone.
_DOPPLER_RMS = 7e-5
# A change of shape across the band gets a note if its χ² is over this.
_MIN_NOTED_CHI2 = 0.2
# So does the chance of another mode, if it widens the error by this factor.
_MIN_NOTED_INFLATION = 1.5
# A thumbnail keeps at most this many sub-bands and bins, which make 32 kB for an archive.
_MAX_THUMBNAIL_BANDS = 32
_MAX_THUMBNAIL_BINS = 256


@dataclass(frozen=True, eq=False)
class EpochReporter:
    """Reports on one pulsar's archives, each of which is either `fitted` or `declined`.

    position: the pulsar's, in degrees.
    has_foreign_template: a template was given that no series made.
    """

    store: ArchiveStore
    fitted: Mapping[Record, FittedArchive]
    declined: Mapping[Record, Verdict]
    position: tuple[float, float] | None
    keeps_thumbnails: bool
    has_foreign_template: bool

    def used_archives(self, records: Sequence[Record]) -> list[FittedArchive]:
        """The archives among `records` that were not declined."""
        return [self.fitted[record] for record in records if record in self.fitted]

    def report(
        self, epochs: Sequence[Sequence[Record]], solution: EpochSolution | None
    ) -> tuple[Epoch, ...]:
        """Report all `epochs`. The `solution` holds, in order, those that have a used archive."""
        offsets = solution.offsets.by_name() if solution else {}
        reports = []
        index = 0
        for records in epochs:
            epoch = self._epoch_without_dm(records, offsets)
            used = self.used_archives(records)
            if solution and used:
                dm = float(solution.dms[index])
                doppler_err = 0 if self.position else _DOPPLER_RMS * dm
                err = float(np.hypot(solution.errors[index], doppler_err))
                epoch = replace(epoch, dm_bary=dm, err=err)
                if len(used) > 1:
                    epoch = _add_joining(epoch, used, solution, index)
                index += 1
            reports.append(epoch)
        return tuple(reports)

    def _epoch_without_dm(self, records: Sequence[Record], offsets: Mapping[str, float]) -> Epoch:
        """Report these simultaneous archives. The brightest "ok" one, if any, gives the status."""
        members = tuple(self._member(record, offsets) for record in records)
        lead = max(members, key=lambda member: (member.status == "ok", member.snr))
        used = self.used_archives(records)
        mjd = _mean_mjd([archive.record for archive in used] or records)
        sun_angle = None
        if mjd and self.position:
            sun_angle = locate_sun(mjd, self.position).angle
        return Epoch(
            mjd=mjd,
            dm_bary=None,
            err=None,
            status=lead.status,
            reason=lead.reason,
            members=members,
            span=_whole_span(records),
            sun_angle=sun_angle,
            notes=tuple(_archive_notes(members, used)),
        )

    def _member(self, record: Record, offsets: Mapping[str, float]) -> Member:
        """Report one archive, given the `offsets` of the receivers' templates."""
        verdict = self.declined.get(record, record.verdict)
        archive = self.fitted.get(record)
        member = Member(
            file=record.file,
            band=record.band,
            snr=record.snr,
            dm_bary=None,
            err=None,
            status=verdict.status,
            reason=verdict.reason,
            mjd=record.mjd,
            subbands=record.subbands,
        )
        if self.keeps_thumbnails:
            member = replace(member, thumbnail=_make_thumbnail(self.store[record], archive))
        if archive is None:
            return member

        dm_offset = float(offsets[archive.receiver])
        member = replace(member, dm_bary=archive.dm_bary - dm_offset, err=archive.fit.err)
        untimed_reason = why_untimed(archive)
        if untimed_reason:
            member = replace(member, untimed_reason=untimed_reason)
        else:
            toas = measure_toas(archive, self.store, dm_offset, self.has_foreign_template)
            member = replace(member, toas=toas)
        return self._add_tau(member, archive)

    def _add_tau(self, member: Member, archive: FittedArchive) -> Member:
        """Give an archive its scattering time, if the sum shows a tail or τ changes."""
        tail = archive.alignment.tail
        if tail is None or not (tail.is_established or tail.varies):
            return member
        if tail.varies:
            member = replace(member, tau_ratio=float(np.exp(archive.fit.log_tau_ratio)))

        measured = measure_tau(
            archive.alignment.sample(self.store[archive.record], archive.fit), tail
        )
        if measured is None:
            return member
        tau, tau_err = measured
        return replace(
            member,
            tau=tau * archive.record.turn,
            tau_err=tau_err * archive.record.turn,
            tau_freq=tail.broadening.freq,
            screen=tail.broadening.screen,
        )


def _mean_mjd(records: Sequence[Record]) -> float | None:
    mjds = [record.mjd for record in records if record.mjd is not None]
    return float(np.mean(mjds)) if mjds else None


def _whole_span(records: Sequence[Record]) -> tuple[float, float] | None:
    mjds = [mjd for record in records if record.span for mjd in record.span]
    return (min(mjds), max(mjds)) if mjds else None


def _archive_notes(members: Sequence[Member], used: Sequence[FittedArchive]) -> Iterator[str]:
    """Yield a note for each archive that an "ok" epoch leaves out, or whose shape has changed."""
    if not used:
        return
    for member in members:
        if member.status != "ok":
            yield f"{member.file} is left out: {member.reason}"
    for archive in used:
        if archive.fit.shape_change.chromatic > _MIN_NOTED_CHI2:
            shape = f"the shape in {archive.record.file}" if len(used) > 1 else "its shape"
            yield f"{shape} differs from the template's, and the error allows for that"
        elif archive.fit.mode_inflation > _MIN_NOTED_INFLATION:
            subject = archive.record.file if len(used) > 1 else "it"
            yield f"{subject} may be in another mode, and the error allows for that"
        if np.isfinite(archive.fit.split):
            band = f"the band of {archive.record.file}" if len(used) > 1 else "its band"
            yield f"a step in {band}, at {archive.fit.split:.6g} MHz, is fitted with its DM"


def _add_joining(
    epoch: Epoch, used: Sequence[FittedArchive], solution: EpochSolution, index: int
) -> Epoch:
    """Say how the bands were joined, for the epoch that has this `index` in the solution."""
    if index in solution.tied:
        return replace(epoch, joined="phase")

    gap = solution.dm_gaps.get(index)
    if gap:
        note = f"its bands disagree by {gap:.2g} in DM, and the error reaches across them"
        members = tuple(
            replace(m, err=m.err and float(np.hypot(m.err, gap))) for m in epoch.members
        )
        epoch = replace(epoch, members=members)
    else:
        records = [archive.record for archive in used]
        reason = solution.untied.get(index) or why_no_common_clock(records)
        note = f"the bands' separate DMs are combined, as {reason}"
    return replace(epoch, joined="separate", notes=(*epoch.notes, note))


def _make_thumbnail(pulse: Portrait, archive: FittedArchive | None) -> Thumbnail:
    """Shrink a pulse for its figure: as the template aligns it, or else as the search left it."""
    nbin = min(pulse.nbin, _MAX_THUMBNAIL_BINS)
    nharm = fourier.harmonic_count(nbin)
    if archive is None:
        aligned = pulse.aligned(pulse.phase - 0.5, nharm)
        amplitudes = np.ones(len(aligned))
    else:
        aligned = archive.fit.aligned(pulse, nharm)
        amplitudes = archive.fit.amplitudes
    weights = amplitudes / np.linalg.norm(amplitudes)
    noise_rms = np.sqrt(2 * aligned.shape[1])

    def in_noise_units(spectra: np.ndarray) -> np.ndarray:
        return (fourier.to_profiles(spectra, nbin) / noise_rms).astype(np.float32)

    fitted_profile = None
    if archive is not None:
        template = archive.alignment.template.within_band(pulse.freqs)
        template = scatter_like_epoch(template, pulse.freqs, archive.fit, archive.alignment.tail)
        fitted_profile = in_noise_units((weights * amplitudes) @ template)

    starts = band_starts(len(aligned), _MAX_THUMBNAIL_BANDS)
    counts = add_bands(np.ones(len(aligned)), starts)
    return Thumbnail(
        freqs=add_bands(pulse.freqs, starts) / counts,
        waterfall=in_noise_units(add_bands(aligned, starts) / np.sqrt(counts)[:, None]),
        profile=in_noise_units(weights @ aligned),
        template=fitted_profile,
    )
