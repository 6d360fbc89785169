"""Align one receiver's archives with a template: one that is given, or one made from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Protocol

import numpy as np

from ..detect.status import Verdict
from ..model.arrival import Arrival, fit_arrival
from ..model.band import Band
from ..numerics.parallel import tracked
from . import portrait, statuses, tails
from .portrait import Basis, Portrait, Sums
from .records import Record
from .tails import Tail

_ROUNDS, _SETTLED = 12, 0.05  # the alignment ends when no DM moves by this many errors
_HEAVIEST = 2.0  # times the median S/N: no epoch counts for more, lest a bad one set the shape
_CHANGED = 4.0  # σ of a misfit that is worth testing for a change of scattering
_FEWEST, _SAMPLE = 3, 12  # epochs with such a misfit: to test at all, and the most that are tested


class Bands(Protocol):
    def __getitem__(self, record: Record, /) -> Band: ...


@dataclass(frozen=True, eq=False)
class Alignment:
    """`shapes` gives the template's spectra at any frequencies, which span `band` (MHz).

    tail: the template's scattering, if that changes between epochs and is fitted at each.
    """

    arrivals: Mapping[Record, Arrival]
    declined: Mapping[Record, Verdict]
    shapes: Callable[[np.ndarray], np.ndarray]
    band: tuple[float, float]
    tail: Tail | None = None

    @property
    def middle(self) -> float:
        """The MHz about which the template turns when its DM is corrected."""
        return float(np.sqrt(self.band[0] * self.band[1]))


def against(
    records: Sequence[Record],
    bands: Bands,
    shapes: Callable[[np.ndarray], np.ndarray],
    band: tuple[float, float],
    tail: Tail | None = None,
) -> Alignment:
    """Fit each archive to a given template."""
    each = (bands[one] for one in tracked("fitting", records, len(records)))
    fits = (tails.fit_with_tail(one, shapes(one.freqs), None, None, tail) for one in each)
    return Alignment(*_screened(dict(zip(records, fits)), making=False), shapes, band, tail)


def among(records: Sequence[Record], bands: Bands) -> Alignment:
    """Make a portrait of the archives, and fit each to the portrait of all the others."""
    sizes = [(len(band.freqs), band.useful) for band in (bands[one] for one in records)]
    low, high = min(one.band[0] for one in records), max(one.band[1] for one in records)
    basis = Basis.covering(low, high, *map(max, zip(*sizes)))
    ranked = sorted(records, key=lambda one: -one.snr)  # the very brightest may be bright with RFI
    seed = portrait.mean_profile(bands[ranked[(len(ranked) + 1) // 4]])
    each = (bands[one] for one in records)
    fits = (fit_arrival(one, np.tile(seed, (len(one.freqs), 1))) for one in each)
    rough = dict(zip(records, fits))
    found = _settled(basis, rough, bands, None)
    if tail := _changing_tail(found, bands):
        found = _settled(basis, rough | dict(found.arrivals), bands, tail)
        if better := _changing_tail(found, bands):  # the template is no longer a blend of tails
            found = _settled(basis, rough | dict(found.arrivals), bands, better)
    return found


def _settled(
    basis: Basis, start: Mapping[Record, Arrival | None], bands: Bands, tail: Tail | None
) -> Alignment:
    """Remake the portrait and refit the archives, until none moves and none is declined."""
    arrivals = {one: fit for one, fit in start.items() if fit}
    declined = {one: statuses.UNMATCHED for one, fit in start.items() if not fit}
    if arrivals:  # the first fits' misfits are those of the rough alignment, and decline nothing
        fits = _Round(basis, arrivals, bands, tail).refitted(search=tail is None)
        arrivals = {one: fit or arrivals[one] for one, fit in fits.items()}
    rounds = 1
    while arrivals:
        fits = _Round(basis, arrivals, bands, tail).refitted(search=False)
        better, bad = _screened(fits, making=True)
        rounds += 1
        settled = not bad and (rounds >= _ROUNDS or _largest_move(arrivals, better) < _SETTLED)
        arrivals, declined = better, declined | bad
        if settled:
            whole = _Round(basis, arrivals, bands, tail).whole
            return Alignment(arrivals, declined, whole.at, (whole.low, whole.high), tail)
    return Alignment({}, declined, np.zeros_like, (basis.low, basis.high))


def _changing_tail(found: Alignment, bands: Bands) -> Tail | None:
    """Judged from the epochs whose shapes have changed the most."""
    fits = found.arrivals
    if found.tail:
        changed = sorted(fits, key=lambda one: -abs(fits[one].broadening) * one.snr)
    else:
        changed = [one for one in fits if fits[one].misfit_sigma > _CHANGED]
        changed.sort(key=lambda one: -fits[one].misfit_sigma)
    if len(changed) < _FEWEST:
        return None
    samples = [
        (band := bands[one], found.shapes(band.freqs), fits[one]) for one in changed[:_SAMPLE]
    ]
    return tails.changing_tail(samples, found.tail)


def _screened(
    fits: Mapping[Record, Arrival | None], making: bool
) -> tuple[dict[Record, Arrival], dict[Record, Verdict]]:
    verdicts = zip(fits, statuses.of_fits(list(fits.values()), making))
    declined = {one: verdict for one, verdict in verdicts if verdict.status != "ok"}
    return {one: fit for one, fit in fits.items() if fit and one not in declined}, declined


def _largest_move(old: Mapping[Record, Arrival], new: Mapping[Record, Arrival]) -> float:
    """In errors. A move that all make together changes only the template, and does not count."""
    moves, errors = np.array([(fit.dm - old[one].dm, fit.err) for one, fit in new.items()]).T
    return float(np.max(abs(moves - np.average(moves, weights=errors**-2)) / errors))


class _Round:
    """The sums of the archives as they are aligned now."""

    def __init__(
        self, basis: Basis, arrivals: Mapping[Record, Arrival], bands: Bands, tail: Tail | None
    ) -> None:
        self.basis, self.arrivals, self.bands, self.tail = basis, arrivals, bands, tail
        self.heaviest = _HEAVIEST * float(np.median([fit.snr for fit in arrivals.values()]))
        self.total = reduce(Sums.plus, (self.part(one, bands[one]) for one in arrivals))
        self.signal = portrait.signal_in(self.total)

    def part(self, record: Record, band: Band) -> Sums:
        fit = self.arrivals[record]
        factor = min(self.heaviest / max(fit.snr, record.snr), 1)  # as if it had more noise
        aligned = tails.as_template(band, fit, self.tail, self.basis.count)
        return portrait.sums_of(
            self.basis, band, factor * aligned, factor * fit.amplitudes.astype(float)
        )

    @property
    def whole(self) -> Portrait:
        return portrait.smoothed(self.basis, self.total, self.signal)

    def refitted(self, search: bool) -> dict[Record, Arrival | None]:
        records = tracked("aligning", self.arrivals, len(self.arrivals))
        return {one: self._refit(one, search) for one in records}

    def _refit(self, record: Record, search: bool) -> Arrival | None:
        band, old = self.bands[record], self.arrivals[record]
        if len(self.arrivals) == 1:  # its own noise is in the template, and would shrink the error
            fit = fit_arrival(band, self.whole.at(band.freqs), start=old)
            return fit and replace(fit, err=max(fit.err, band.err), misfit=0.0)
        own = self.part(record, band)
        others = portrait.smoothed(self.basis, self.total.plus(own, -1), self.signal)
        shapes, variance = others.at(band.freqs), others.variance(band.freqs)
        fit = tails.fit_with_tail(band, shapes, variance, None if search else old, self.tail)
        if fit is None:
            return None
        # The others move to meet it, so it goes only its part of the way.
        way = 1 - own.cover.sum() / self.total.cover.sum()
        lag = (fit.dm - old.dm) * float(np.mean(band.slopes))
        turn = fit.phase - old.phase - np.rint(fit.phase - old.phase + lag)
        dm, broadening = (
            a + way * (b - a) for a, b in ((old.dm, fit.dm), (old.broadening, fit.broadening))
        )
        return replace(fit, phase=old.phase + way * turn, dm=dm, broadening=broadening)
