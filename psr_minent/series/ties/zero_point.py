"""Find the DM by which each receiver's template is off, and whether the receivers agree.

See "The zero point" in docs/series.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...numerics.means import weighted_mean
from ...options import Options
from ...portrait.template.standard import bands_overlap
from ..records import PulseSource
from ..scattering.epoch_fit import ArchiveSample, fit_with_tail, with_tail_errors
from ..template.alignment import Alignment
from ..template.standard import SeriesTemplate
from ..template.summed import SUM_OPTIONS, entropy_dm, sum_archives
from .measurements import EpochBands
from .offsets import NO_OFFSETS, OffsetEstimate, Offsets
from .solve import solve_epochs

# Two receivers disagree if their comparison contradicts their own zero points by this many σ.
_MIN_DISAGREEMENT_SIGMAS = 3.0
# An error of this many times the largest leaves a receiver's offset to the other measurements.
_UNKNOWN_ERROR_FACTOR = 1e3


class _OverlapLink(NamedTuple):
    """Two receivers whose bands overlap, and the `narrow` one's offset less the `wide` one's."""

    narrow: str
    wide: str
    difference: OffsetEstimate


def find_prior_offsets(
    alignments: Mapping[str, Alignment],
    epochs: Sequence[EpochBands],
    pulses: PulseSource,
    options: Options,
    template: SeriesTemplate | None,
) -> tuple[Offsets, list[str]]:
    """Find each receiver's offset, from its own sum and from its overlaps with the others.

    A template that a series made has its offsets already. Any warnings are returned too.
    """
    if template and template.offsets:
        return template.offsets, []

    warnings = []
    first_offsets = {}
    for name, alignment in alignments.items():
        offset = _offset_from_sum(alignment, pulses, options)
        if offset is None:
            offset = _offset_from_rough_dms(alignment)
            warnings.append(
                f"the sum of the archives near {alignment.centre_freq:.0f} MHz gives no DM, so "
                "their zero point is the median of their rough DMs, and its error has no "
                "systematic part"
            )
        if template and template.sets_zero_point:  # The sum then says only how well it does so.
            offset = OffsetEstimate(value=0.0, err=float(np.hypot(offset.value, offset.err)))
        first_offsets[name] = offset

    links = _overlap_links(alignments, pulses)
    for link in links:
        warnings.append(
            f"the archives near {alignments[link.narrow].centre_freq:.0f} MHz and those of the "
            f"wider band near {alignments[link.wide].centre_freq:.0f} MHz are matched where they "
            f"overlap, which can leave a step of {link.difference.err:.2g} between them; their "
            "errors hold that"
        )

    if len(first_offsets) > 1:
        first_offsets, disagreements = _reconcile(first_offsets, links, alignments, epochs)
        warnings += disagreements
    return _combine(first_offsets, links), warnings


def _offset_from_sum(
    alignment: Alignment, pulses: PulseSource, options: Options
) -> OffsetEstimate | None:
    """The archives' mean DM less the `entropy` DM of their sum, with that one's total error."""
    obs = sum_archives(alignment, pulses)
    found = entropy_dm(obs, replace(SUM_OPTIONS, descatter=options.descatter))
    if found is None:
        return None
    dm, err = found
    return OffsetEstimate(obs.removed_dm - dm, err)


def _offset_from_rough_dms(alignment: Alignment) -> OffsetEstimate:
    """The median by which the DMs against the template exceed the archives' own rough DMs."""
    gaps = [fit.dm - record.dm for record, fit in alignment.fits.items()]
    errors = [record.err for record in alignment.fits]
    return OffsetEstimate(value=float(np.median(gaps)), err=float(np.median(errors)))


def _overlap_links(alignments: Mapping[str, Alignment], pulses: PulseSource) -> list[_OverlapLink]:
    """Compare each two receivers whose bands overlap, by fitting each to the other's template."""
    log_widths = {name: np.ptp(np.log(alignment.band)) for name, alignment in alignments.items()}
    links = []
    for pair in combinations(alignments, 2):
        narrow_name, wide_name = sorted(pair, key=lambda name: log_widths[name])
        narrow = alignments[narrow_name]
        wide = alignments[wide_name]
        if not bands_overlap(narrow.band, wide.band):
            continue
        wide_on_narrow = _dm_shift_against(wide, narrow, pulses)
        narrow_on_wide = _dm_shift_against(narrow, wide, pulses)
        if wide_on_narrow is None or narrow_on_wide is None:
            continue
        # The narrow band's noise cancels as far as the wide one covers it.
        narrow_err = np.sum([fit.err**-2 for fit in narrow.fits.values()]) ** -0.5
        uncancelled_variance = max(narrow_on_wide.err**2 - narrow_err**2, 0)
        err = float(np.sqrt(wide_on_narrow.err**2 + uncancelled_variance))
        links.append(
            _OverlapLink(narrow_name, wide_name, OffsetEstimate(wide_on_narrow.value, err))
        )
    return links


def _dm_shift_against(
    alignment: Alignment, other: Alignment, pulses: PulseSource
) -> OffsetEstimate | None:
    """How much higher one receiver's DMs are against the `other` template than against its own."""
    comparisons = []
    for record, fit in alignment.fits.items():
        pulse = pulses[record]
        template = other.template.within_band(pulse.freqs, reach=0.0)
        if other_fit := fit_with_tail(pulse, template, other.tail):
            other_fit = with_tail_errors(ArchiveSample(pulse, template, other_fit), other.tail)
            shape_differs = other_fit.shape_change.chromatic > 0
            comparisons.append((other_fit.dm - fit.dm, other_fit.err, shape_differs))
    if not comparisons:
        return None

    shifts, errors, shapes_differ = np.transpose(comparisons)
    mean = weighted_mean(shifts, errors)
    if shapes_differ.mean() > 0.5:  # A difference between the receivers does not average down.
        return OffsetEstimate(mean.value, float(np.median(errors)))
    return OffsetEstimate(mean.value, mean.err)


def _combine(first_offsets: Mapping[str, OffsetEstimate], links: Sequence[_OverlapLink]) -> Offsets:
    """Combine each receiver's own offset with the `links` between receivers."""
    offsets = NO_OFFSETS.extend(first_offsets)
    for link in links:
        offsets = offsets.with_difference(link.narrow, link.wide, link.difference)
    return offsets


def _reconcile(
    first_offsets: Mapping[str, OffsetEstimate],
    links: Sequence[_OverlapLink],
    alignments: Mapping[str, Alignment],
    epochs: Sequence[EpochBands],
) -> tuple[dict[str, OffsetEstimate], list[str]]:
    """Widen the errors of receivers that disagree. Return the offsets, and a warning for each pair.

    The `links` and simultaneous `epochs` measure the differences between the receivers' offsets.
    """
    errors = {name: offset.err for name, offset in first_offsets.items()}
    unknown_err = _UNKNOWN_ERROR_FACTOR * max(errors.values())
    unknown = {name: offset._replace(err=unknown_err) for name, offset in first_offsets.items()}
    compared = solve_epochs(epochs, _combine(unknown, links)).offsets
    counts = {name: len(alignment.fits) for name, alignment in alignments.items()}

    warnings = []
    for pair in combinations(first_offsets, 2):
        minor, major = sorted(pair, key=lambda name: counts[name])
        difference = compared.difference(minor, major)
        if difference.err > unknown_err / 2:  # Nothing links them.
            continue
        minor_offset = first_offsets[minor]
        major_offset = first_offsets[major]
        if counts[minor] == 1 and counts[major] > 1:  # No one archive sets the zero point.
            errors[minor] = max(errors[minor], major_offset.err)

        gap = difference.value - (minor_offset.value - major_offset.value)
        sigmas = abs(gap) / np.linalg.norm([difference.err, minor_offset.err, major_offset.err])
        if sigmas > _MIN_DISAGREEMENT_SIGMAS:
            # Either may be wrong, and the one with fewer archives is the likelier.
            for name, other in ((minor, major), (major, minor)):
                other_share = counts[other] / (counts[name] + counts[other])
                widened = float(np.hypot(first_offsets[name].err, other_share * gap))
                errors[name] = max(errors[name], widened)
            warnings.append(
                _disagreement_warning(alignments[minor], alignments[major], gap, float(sigmas))
            )
    offsets = {name: offset._replace(err=errors[name]) for name, offset in first_offsets.items()}
    return offsets, warnings


def _disagreement_warning(minor: Alignment, major: Alignment, gap: float, sigmas: float) -> str:
    """Say that the DMs of the receiver with fewer archives are higher by `gap` than the other's."""
    if len(minor.fits) == 1:
        [record] = minor.fits
        subject = f"{record.file} gives"
    else:
        subject = f"the archives near {minor.centre_freq:.0f} MHz give"
    direction = "higher" if gap > 0 else "lower"
    return (
        f"the bands disagree: {subject} a DM that is {abs(gap):.2g} ({sigmas:.0f}σ) {direction} "
        f"than those near {major.centre_freq:.0f} MHz do; the zero point leans on the band with "
        "more archives, and its error allows for the other"
    )
