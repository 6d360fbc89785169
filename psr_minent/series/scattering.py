"""Give one receiver's alignment its scattering, and align again if that changes between epochs."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..errors import MinentError
from ..model.scattering.fit import fit_scattering
from ..model.scattering.screens import SCREENS
from ..numerics.observatory import doppler_towards
from ..options import Options
from ..pipeline import folded
from ..pipeline.scattering import channel_smearing
from . import tail_changes
from .alignment import Alignment, ReducedPulses
from .hidden_delay import error_per_broadening
from .records import Record
from .summed import summed
from .tail_changes import Candidate, Sample
from .tails import FREE, Tail

_SAMPLE = 8  # epochs, of those that changed the most, that the tail is fitted to

Realign = Callable[[Alignment, Tail], Alignment]


def with_scattering(
    steady: Alignment,
    bands: ReducedPulses,
    realign: Realign,
    always: bool,
    saved: Tail | None = None,
) -> Alignment:
    """The alignment with a tail, if the sum or the changes of the epochs show one.

    always: leave each epoch's τ free, whatever the odds.
    saved: the tail of the template that was given, which is then not fitted again.
    """
    if not steady.arrivals:
        return steady
    if saved:
        tail, _ = tail_changes.weigh(_samples(steady, bands), saved, saved=True)
        if saved.varies:  # a few new epochs say less of that than the template's own did
            tail = replace(tail, spread=max(tail.spread, saved.spread), varies=True)
        tail = _freed(tail) if always else tail
        return realign(steady, tail) if tail.spread else replace(steady, tail=tail)

    seen = _seen_in_sum(steady, bands)
    tried = [
        (*tail_changes.weigh(_samples(steady, bands), _as_tail(one, bool(seen))), one)
        for one in seen[:1] or _unseen(steady, bands)
    ]
    tail, _, likeliest = max(tried, key=lambda one: one[1])
    tail = _freed(tail) if always else tail
    if not tail.spread:
        return replace(steady, tail=tail) if seen else steady
    found = realign(steady, tail)
    # The screens are told apart only once the template is no longer a blend of tails.
    for screens in (1, len(SCREENS)):
        if not (tail.varies and found.arrivals):
            break
        seen = _seen_in_sum(found, bands)
        changed = sorted(found.arrivals, key=lambda one: -_change(found, one))[:_SAMPLE]
        samples = list(_samples(found, bands, changed))
        tail = tail_changes.fit_to_changes(samples, seen[:screens] or [likeliest])
        tail, _ = tail_changes.weigh(_samples(found, bands), replace(tail, established=bool(seen)))
        tail = _freed(tail) if always else tail
        found = realign(found, tail)
    if found.arrivals and (err := _hidden_delay(found, tail)) > tail.screen_err:
        found = realign(found, replace(tail, screen_err=err))
    return found


def _hidden_delay(found: Alignment, tail: Tail) -> float:
    """The DM's 1σ for each unit of broadening, by how closely these DMs follow τ."""
    records = sorted(found.arrivals, key=lambda one: one.mjd or 0.0)
    motions = [doppler_towards(one.mjd, one.position, one.site) or 1.0 for one in records]
    dms = np.array([found.arrivals[one].dm for one in records]) / motions
    broadenings = np.array([found.arrivals[one].log_tau_ratio for one in records])
    return error_per_broadening(dms, broadenings, tail.template, records[0].turn)


def _freed(tail: Tail) -> Tail:
    return replace(tail, spread=FREE, varies=True)


def _as_tail(candidate: Candidate, established: bool) -> Tail:
    return Tail(candidate.template, np.diag(candidate.errors), established=established)


def _change(found: Alignment, record: Record) -> float:
    """How clearly an epoch's τ differs from the template's, to a constant factor."""
    fit = found.arrivals[record]
    return abs(fit.log_tau_ratio) * fit.snr


def _samples(
    found: Alignment, bands: ReducedPulses, records: list[Record] | None = None
) -> Iterator[Sample]:
    """These archives, or all, one at a time."""
    for record in records or found.arrivals:
        band = bands[record]
        yield band, found.shapes(band.freqs), found.arrivals[record]


def _seen_in_sum(found: Alignment, bands: ReducedPulses) -> list[Candidate]:
    """The tails that the main command's fit allows in the sum; none unless one is established."""
    options = Options(("entropy",), clean="none", period_search="never")
    try:
        detection = folded.detect_in_folded(summed(found, bands), options)
    except MinentError:  # such as too few channels
        return []
    diagnosis = fit_scattering(detection.pulse, channel_smearing(detection.rows))
    return tail_changes.seen_in_sum(diagnosis) if diagnosis and diagnosis.established else []


def _unseen(found: Alignment, bands: ReducedPulses) -> list[Candidate]:
    brightest = max(found.arrivals, key=lambda one: one.snr)
    return tail_changes.unseen(bands[brightest].width, found.middle)
