"""Give each receiver its template and its zero point, and turn the result into a template."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..detect.verdict import Verdict
from ..model.template.standard import bands_overlap
from ..numerics import dispersion, fourier
from . import alignment, grouping, statuses, zero_point
from .alignment import Alignment, ReducedPulses
from .records import Record
from .scattering import with_scattering
from .settings import SeriesOptions
from .standard import SeriesTemplate, receiver_name
from .tails import Tail
from .ties import BandMeasurement, Offsets

_CHANNELS = 128  # of each receiver in a template: enough to interpolate linearly
_BEYOND = 0.1  # of a given portrait's band, by which it is taken to reach past its end channels
_PHASE_GRID = 2**16  # trial phases with which two receivers' templates are matched


@dataclass(frozen=True, eq=False)
class Receivers:
    """Each receiver's alignment by its name, and the archives that none of them could use."""

    aligned: Mapping[str, Alignment]
    declined: Mapping[Record, Verdict]


def align(
    records: Sequence[Record],
    bands: ReducedPulses,
    settings: SeriesOptions,
    template: SeriesTemplate | None,
) -> Receivers:
    """Align these archives of one pulsar, with the `template` or else with each other."""
    covered = [one for one in records if template is None or _covers(template, one)]
    declined = dict.fromkeys(set(records) - set(covered), statuses.UNCOVERED)
    aligned: dict[str, Alignment] = {}
    for part, group in _groups(covered, template):
        if template is None:
            found = _among(group, bands, settings.vary_scattering)
        else:
            found = _against(template, part, group, bands, settings.vary_scattering)
        declined |= found.declined
        if not found.arrivals:
            continue
        if template is None and aligned:
            found = _in_phase_with(found, list(aligned.values())[-1])
        saved = template is not None and template.offsets is not None
        aligned[receiver_name(part if saved else len(aligned))] = found
    return Receivers(aligned, declined)


def _among(group: Sequence[Record], bands: ReducedPulses, vary: str) -> Alignment:
    """One receiver's alignment with a template that is made from it."""
    steady = alignment.among(group, bands)
    if vary == "never" or len(group) == 1:
        return steady
    return with_scattering(steady, bands, partial(alignment.again, bands=bands), vary == "always")


def _against(
    template: SeriesTemplate, part: int, group: Sequence[Record], bands: ReducedPulses, vary: str
) -> Alignment:
    """One receiver's alignment with its `part` of a template that was given."""
    band = template.band(part) if template.offsets else group[0].band
    shapes, saved = partial(_shapes, template, part), template.tails.get(part)

    def realign(_: Alignment | None, tail: Tail | None) -> Alignment:
        return alignment.against(group, bands, shapes, band, tail)

    # One profile has the same tail at all frequencies, which a change of τ does not describe.
    if vary == "never" or (vary == "auto" and len(template.freqs) == 1):
        return realign(None, None)
    return with_scattering(realign(None, saved), bands, realign, vary == "always", saved)


def _in_phase_with(found: Alignment, other: Alignment) -> Alignment:
    """`found`, turned so that its profile matches the `other`'s where their bands are nearest."""
    own_freq = np.clip(other.middle, *found.band)
    own = found.shapes(np.array([own_freq]))[0]
    theirs = other.shapes(np.array([np.clip(own_freq, *other.band)]))[0]
    count = min(len(own), len(theirs))
    matches = fourier.to_profiles(theirs[:count] * own[:count].conj(), _PHASE_GRID)
    return found.turned(float(matches.argmax()) / _PHASE_GRID)


def known_offsets(
    found: Receivers,
    epochs: Sequence[Sequence[BandMeasurement]],
    bands: ReducedPulses,
    settings: SeriesOptions,
    template: SeriesTemplate | None,
) -> tuple[Offsets, list[str]]:
    """What is known of the receivers' offsets before the `epochs` are fitted, and any warnings."""
    if template and template.offsets:
        return template.offsets, []
    zeros = {
        name: zero_point.template_offset(one, bands, settings.options)
        for name, one in found.aligned.items()
    }
    warnings = [one.warning for one in zeros.values() if one.warning]
    if template and template.aligned:  # it sets the zero point, and the sum says how well
        for name, one in zeros.items():
            zeros[name] = zero_point.Offset(0.0, float(np.hypot(one.dm, one.err)))
    links = zero_point.overlap_links(found.aligned, bands)
    warnings += [
        f"the archives near {found.aligned[narrow].middle:.0f} MHz and those of the wider band "
        f"near {found.aligned[wide].middle:.0f} MHz are matched where they overlap, which can "
        f"leave a step of {link.err:.2g} between them; their errors hold that"
        for (narrow, wide), link in links.items()
    ]
    offsets, disagreements = zero_point.reconciled(zeros, links, found.aligned, epochs)
    return offsets, warnings + disagreements


def _covers(template: SeriesTemplate, record: Record) -> bool:
    band = template.band(template.receiver_for(record.band))
    return len(template.freqs) == 1 or bands_overlap(band, record.band)


def _groups(
    records: Sequence[Record], template: SeriesTemplate | None
) -> list[tuple[int, list[Record]]]:
    """The archives of each receiver, with the template's part for them."""
    if template is None or template.offsets is None:
        return [(0, group) for group in grouping.receivers(records)]
    groups: dict[int, list[Record]] = {}
    for one in records:
        groups.setdefault(template.receiver_for(one.band), []).append(one)
    return sorted(groups.items())


def _shapes(template: SeriesTemplate, part: int, freqs: np.ndarray) -> np.ndarray:
    """A portrait says nothing of frequencies well outside it. A lone profile serves them all."""
    low, high = template.band(part)
    inside = abs(freqs - (low + high) / 2) <= (0.5 + _BEYOND) * (high - low)
    return template.at(freqs, part) * (inside | (low == high))[:, None]


def corrected(found: Alignment, offset: float, freqs: np.ndarray) -> np.ndarray:
    """Spectra (n, nharm) of a template against which DMs were too high by `offset`."""
    shapes = found.shapes(freqs)
    turns = dispersion.delay(-offset, freqs, found.middle) / next(iter(found.arrivals)).turn
    return shapes * dispersion.phase_ramp(turns, shapes.shape[1])


def portrait_of(found: Alignment, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies across the template's band, and its `corrected` spectra there."""
    freqs = np.geomspace(*found.band, _CHANNELS)
    return freqs, corrected(found, offset, freqs)


def as_template(receivers: Receivers, offsets: Offsets) -> SeriesTemplate:
    """The receivers' portraits, each corrected by its fitted offset."""
    values, portraits = offsets.values.copy(), []
    for name, found in receivers.aligned.items():
        place = offsets.names.index(name)
        portraits.append(portrait_of(found, values[place]))
        values[place] = 0
    count = max(shapes.shape[1] for _, shapes in portraits)
    return SeriesTemplate(
        "the series' own",
        np.concatenate([freqs for freqs, _ in portraits]),
        np.vstack([np.pad(s, ((0, 0), (0, count - s.shape[1]))) for _, s in portraits]),
        tuple(range(0, _CHANNELS * len(portraits), _CHANNELS)),
        aligned=True,
        offsets=replace(offsets, values=values),
        tails={at: one.tail for at, one in enumerate(receivers.aligned.values()) if one.tail},
        layouts=grouping.layouts([one for x in receivers.aligned.values() for one in x.arrivals]),
    )
