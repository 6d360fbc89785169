"""Align each receiver's archives with a template, and join the receivers' templates into one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..detect.verdict import Verdict
from ..numerics import fourier
from ..portrait.template.fit import TemplateFit
from ..portrait.template.standard import bands_overlap
from .grouping import find_layouts, group_by_receiver
from .records import PulseSource, Record
from .scattering.epoch_fit import with_tail_errors
from .scattering.steps import align_with_saved_tail, align_with_scattering
from .scattering.tail import Tail
from .template.alignment import Alignment, align_to_template
from .template.band_steps import fit_band_steps
from .template.from_archives import make_template, measure_against_all, remake_template
from .template.half_turns import is_in_doubt
from .template.modes import allow_for_modes
from .template.standard import SeriesTemplate, receiver_name
from .ties.offsets import Offsets

# Two receivers' templates are matched at this many trial phases.
_TRIAL_PHASES = 2**16

_UNCOVERED = Verdict(
    "unconstrained", "the template does not cover its band; leave out --template to make a new one"
)


@dataclass(frozen=True, eq=False)
class FittedArchive:
    """An archive that matches its template.

    receiver, alignment: its receiver's name and alignment.
    doppler: its topocentric DM over its barycentric one.
    """

    record: Record
    receiver: str
    alignment: Alignment
    doppler: float

    @property
    def fit(self) -> TemplateFit:
        return self.alignment.fits[self.record]

    @property
    def dm_bary(self) -> float:
        """Its barycentric DM against the template, which still holds its receiver's offset."""
        return self.fit.dm / self.doppler


def align_receivers(
    records: Sequence[Record],
    pulses: PulseSource,
    vary_scattering: str,
    template: SeriesTemplate | None,
) -> tuple[dict[str, Alignment], dict[Record, Verdict]]:
    """Align one pulsar's archives with the `template` or, without one, with each other.

    Return each receiver's alignment by its name, and the archives that none of them could use.
    """
    declined = {}
    if template is not None:
        declined = {record: _UNCOVERED for record in records if not _covers(template, record)}
    covered = [record for record in records if record not in declined]

    alignments: dict[str, Alignment] = {}
    for receiver, group in _assign_receivers(covered, template):
        if template is None:
            alignment = _align_with_each_other(group, pulses, vary_scattering)
        else:
            alignment = _align_with_given(group, pulses, vary_scattering, template, receiver)
            alignment = fit_band_steps(alignment, pulses, remake=None)
        declined |= alignment.declined
        if not alignment.fits:
            continue
        alignment = _finish_fits(alignment, pulses)
        if template is None and alignments:
            alignment = _match_phase(alignment, reference=list(alignments.values())[-1])
        # A saved template's offsets go by the names that its receivers have there.
        index = receiver if template and template.is_from_series else len(alignments)
        alignments[receiver_name(index)] = alignment
    return alignments, declined


def _finish_fits(alignment: Alignment, pulses: PulseSource) -> Alignment:
    """Widen the errors for changing scattering, for steps between bands and for modes."""
    fits = (with_tail_errors(sample, alignment.tail) for sample in alignment.samples(pulses))
    # Either side of a step may be the one that has moved.
    usual_step = np.median([fit.step for fit in alignment.fits.values()])
    fits = (replace(fit, phase_err=np.hypot(fit.phase_err, fit.step - usual_step)) for fit in fits)
    return allow_for_modes(replace(alignment, fits=dict(zip(alignment.fits, fits))), pulses)


def _covers(template: SeriesTemplate, record: Record) -> bool:
    """Whether a template can serve an archive's band. One profile serves any."""
    band = template.of_receiver(template.receiver_for(record.band)).band
    return len(template.freqs) == 1 or bands_overlap(band, record.band)


def _assign_receivers(
    records: Sequence[Record], template: SeriesTemplate | None
) -> list[tuple[int, list[Record]]]:
    """Group the archives, each group with the index of the template's receiver that serves it."""
    if template is None or not template.is_from_series:
        return [(0, group) for group in group_by_receiver(records)]
    groups: dict[int, list[Record]] = {}
    for record in records:
        groups.setdefault(template.receiver_for(record.band), []).append(record)
    return sorted(groups.items())


def _align_with_each_other(
    records: Sequence[Record], pulses: PulseSource, vary_scattering: str
) -> Alignment:
    """Align one receiver's archives with a template that is made from them."""
    alignment = make_template(records, pulses)
    realign = partial(remake_template, pulses=pulses)
    if vary_scattering != "never" and len(records) > 1:
        alignment = align_with_scattering(alignment, pulses, realign, vary_scattering == "always")
    alignment = fit_band_steps(alignment, pulses, partial(realign, tail=alignment.tail))
    return measure_against_all(alignment, pulses)


def _align_with_given(
    records: Sequence[Record],
    pulses: PulseSource,
    vary_scattering: str,
    template: SeriesTemplate,
    receiver: int,
) -> Alignment:
    """Align one receiver's archives with that `receiver`'s portrait in a given template."""
    own = template.of_receiver(receiver)
    band = own.band if template.is_from_series else records[0].band
    doubtful_mjds = template.doubtful_mjds.get(receiver, ())

    def align(tail: Tail | None) -> Alignment:
        return align_to_template(records, pulses, Alignment({}, {}, own, band, tail), doubtful_mjds)

    def realign(_: Alignment, tail: Tail) -> Alignment:
        return align(tail)

    # One profile has the same tail at all frequencies, which a change of τ does not describe.
    is_one_profile = len(template.freqs) == 1
    if vary_scattering == "never" or (vary_scattering == "auto" and is_one_profile):
        return align(None)

    always_free = vary_scattering == "always"
    saved = template.tails.get(receiver)
    if saved is None:
        return align_with_scattering(align(None), pulses, realign, always_free)
    return align_with_saved_tail(align(saved), saved, pulses, realign, always_free=always_free)


def _match_phase(alignment: Alignment, reference: Alignment) -> Alignment:
    """Delay a template until it matches the `reference`'s, where their bands are nearest."""
    freq = np.clip(reference.centre_freq, *alignment.band)
    reference_freq = np.clip(freq, *reference.band)
    [spectrum] = alignment.template.at(np.array([freq]))
    [reference_spectrum] = reference.template.at(np.array([reference_freq]))
    nharm = min(len(spectrum), len(reference_spectrum))
    cross_spectrum = reference_spectrum[:nharm] * spectrum[:nharm].conj()
    correlation = fourier.to_profiles(cross_spectrum, _TRIAL_PHASES)
    return alignment.delay_template(float(correlation.argmax()) / _TRIAL_PHASES)


def fitted_archives(
    alignments: Mapping[str, Alignment], position: tuple[float, float] | None
) -> dict[Record, FittedArchive]:
    """Every archive that has a fit. The pulsar's `position` serves those that have none."""
    return {
        record: FittedArchive(record, name, alignment, doppler=record.doppler(position))
        for name, alignment in alignments.items()
        for record in alignment.fits
    }


def join_templates(alignments: Mapping[str, Alignment], offsets: Offsets) -> SeriesTemplate:
    """Make one template of the receivers' portraits, each corrected by its fitted offset."""
    receivers = list(alignments.values())
    dm_offsets = offsets.by_name()
    spectra = [each.corrected_template(dm_offsets[name]) for name, each in alignments.items()]
    freqs = np.concatenate([alignment.template.freqs for alignment in receivers])
    is_setup = [name not in alignments for name in offsets.names]
    return SeriesTemplate(
        name=receivers[0].template.name,
        freqs=freqs,
        spectra=_stack(spectra),
        variance=_stack([alignment.template.variance for alignment in receivers]),
        receiver_starts=tuple(range(0, len(freqs), len(spectra[0]))),
        sets_zero_point=True,
        offsets=replace(offsets, values=offsets.values * is_setup),
        tails={index: each.tail for index, each in enumerate(receivers) if each.tail},
        layouts=find_layouts([record for alignment in receivers for record in alignment.fits]),
        doubtful_mjds={
            index: [record.mjd for record, fit in alignment.fits.items() if is_in_doubt(fit)]
            for index, alignment in enumerate(receivers)
        },
    )


def _stack(portraits: Sequence[Any]) -> np.ndarray:
    """Stack arrays (nchan, nharm), with zeros for the harmonics that any lacks."""
    nharm = max(portrait.shape[1] for portrait in portraits)
    return np.vstack([np.pad(each, ((0, 0), (0, nharm - each.shape[1]))) for each in portraits])
