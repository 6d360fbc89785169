"""Give each receiver its template and its zero point, and turn the result into a template."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..detect.status import Verdict
from ..model.template import same_receiver
from ..numerics import dispersion
from ..options import Options
from . import alignment, grouping, statuses
from .alignment import Alignment, Bands
from .records import Record
from .standard import Standard, receiver_name
from .ties import NO_OFFSETS, Offsets
from .zero_point import template_offset

_CHANNELS = 128  # of each receiver in a template: enough to interpolate linearly
_BEYOND = 0.1  # of a given portrait's band, by which it is taken to reach past its end channels


@dataclass(frozen=True, eq=False)
class Receivers:
    """Each receiver's alignment by its name, and what is known of their offsets."""

    aligned: Mapping[str, Alignment]
    offsets: Offsets
    declined: Mapping[Record, Verdict]
    warnings: tuple[str, ...]


def align(
    records: Sequence[Record], bands: Bands, options: Options, template: Standard | None
) -> Receivers:
    """Align these archives of one pulsar, with the `template` or else with each other."""
    covered = [one for one in records if template is None or _covers(template, one)]
    declined = dict.fromkeys(set(records) - set(covered), statuses.UNCOVERED)
    aligned: dict[str, Alignment] = {}
    for part, group in _groups(covered, template):
        if template is None:
            found = alignment.among(group, bands)
        else:
            band = template.band(part) if template.offsets else group[0].band
            shapes = partial(_shapes, template, part)
            found = alignment.against(group, bands, shapes, band, template.tails.get(part))
        declined |= found.declined
        if found.arrivals:
            saved = template is not None and template.offsets is not None
            aligned[receiver_name(part if saved else len(aligned))] = found
    if template and template.offsets:
        return Receivers(aligned, template.offsets, declined, ())
    zeros = {name: template_offset(one, bands, options) for name, one in aligned.items()}
    priors = {name: (one.dm, one.err) for name, one in zeros.items()}
    if template and template.aligned:  # it sets the zero point, and the sum says how well
        priors = {name: (0.0, float(np.hypot(*prior))) for name, prior in priors.items()}
    warnings = tuple(one.warning for one in zeros.values() if one.warning)
    return Receivers(aligned, NO_OFFSETS.with_more(priors), declined, warnings)


def _covers(template: Standard, record: Record) -> bool:
    band = template.band(template.part_for(record.band))
    return len(template.freqs) == 1 or same_receiver(band, record.band)


def _groups(records: Sequence[Record], template: Standard | None) -> list[tuple[int, list[Record]]]:
    """The archives of each receiver, with the template's part for them."""
    if template is None or template.offsets is None:
        return [(0, group) for group in grouping.receivers(records)]
    groups: dict[int, list[Record]] = {}
    for one in records:
        groups.setdefault(template.part_for(one.band), []).append(one)
    return sorted(groups.items())


def _shapes(template: Standard, part: int, freqs: np.ndarray) -> np.ndarray:
    """A portrait says nothing of frequencies well outside it. A lone profile serves them all."""
    low, high = template.band(part)
    inside = abs(freqs - (low + high) / 2) <= (0.5 + _BEYOND) * (high - low)
    return template.at(freqs, part) * (inside | (low == high))[:, None]


def portrait_of(found: Alignment, offset: float, turn: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and spectra of a template against which DMs were too high by `offset`."""
    freqs = np.linspace(*found.band, _CHANNELS)
    shapes = found.shapes(freqs)
    turns = dispersion.delay(-offset, freqs, found.middle) / turn
    return freqs, shapes * dispersion.ramp(turns, shapes.shape[1])


def as_template(receivers: Receivers, offsets: Offsets) -> Standard:
    """The receivers' portraits, each corrected by its fitted offset."""
    values, portraits = offsets.values.copy(), []
    for name, found in receivers.aligned.items():
        place = offsets.names.index(name)
        portraits.append(portrait_of(found, values[place], next(iter(found.arrivals)).turn))
        values[place] = 0
    count = max(shapes.shape[1] for _, shapes in portraits)
    return Standard(
        "the series' own",
        np.concatenate([freqs for freqs, _ in portraits]),
        np.vstack([np.pad(s, ((0, 0), (0, count - s.shape[1]))) for _, s in portraits]),
        tuple(range(0, _CHANNELS * len(portraits), _CHANNELS)),
        nbin=max(one.nbin for found in receivers.aligned.values() for one in found.arrivals),
        aligned=True,
        offsets=replace(offsets, values=values),
        tails={at: one.tail for at, one in enumerate(receivers.aligned.values()) if one.tail},
    )
