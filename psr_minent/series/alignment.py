"""Align one receiver's archives with a template: one that is given, or one made from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Protocol

import numpy as np

from ..detect.verdict import Verdict
from ..model.template.fit import TemplateFit, fit_template
from ..model.template.reduced_pulse import ReducedPulse
from ..numerics import dispersion
from ..numerics.parallel import with_progress
from . import portrait, statuses, tails
from .portrait import Basis, SmoothPortrait, Sums
from .records import Record
from .tails import Tail

_MAX_ROUNDS = 12
_MAX_SEARCHES = 3  # rounds in which an archive may still jump to another peak
_SETTLED_ERRORS = 0.1  # the alignment ends when no DM moves by more
_HEAVIEST = 2.0  # times the median S/N: no epoch counts for more, lest a bad one set the shape
_USUAL_CHANGE = 2.0  # times the median change of shape, at which an epoch has half its weight
_MIN_CHANGE_CHI2 = 30.0  # and the least χ² at which it has
_JUMP_WIDTHS = 3.0  # a fit that moves by more has gone to another peak


class ReducedPulses(Protocol):
    def __getitem__(self, record: Record, /) -> ReducedPulse: ...


@dataclass(frozen=True, eq=False)
class Alignment:
    """`shapes` gives the template's spectra at any frequencies, which span `band` (MHz).

    tail: the template's scattering, if it has any.
    """

    arrivals: Mapping[Record, TemplateFit]
    declined: Mapping[Record, Verdict]
    shapes: Callable[[np.ndarray], np.ndarray]
    band: tuple[float, float]
    tail: Tail | None = None

    @property
    def middle(self) -> float:
        """The MHz about which the template turns when its DM is corrected."""
        return float(np.sqrt(self.band[0] * self.band[1]))

    def turned(self, phase: float) -> "Alignment":
        """The same, with a template that is later by `phase` turns."""

        def shapes(freqs: np.ndarray) -> np.ndarray:
            spectra = self.shapes(freqs)
            return spectra * dispersion.phase_ramp(np.array(-phase), spectra.shape[1])

        fits = {one: replace(fit, phase=fit.phase - phase) for one, fit in self.arrivals.items()}
        return replace(self, arrivals=fits, shapes=shapes)


def against(
    records: Sequence[Record],
    bands: ReducedPulses,
    shapes: Callable[[np.ndarray], np.ndarray],
    band: tuple[float, float],
    tail: Tail | None = None,
) -> Alignment:
    """Fit each archive to a given template."""
    each = (bands[one] for one in with_progress("fitting", records, len(records)))
    fits = (tails.fit_with_tail(one, shapes(one.freqs), None, None, tail) for one in each)
    return Alignment(*_screened(dict(zip(records, fits)), making=False), shapes, band, tail)


def among(records: Sequence[Record], bands: ReducedPulses) -> Alignment:
    """Make a portrait of the archives, and fit each to the portrait of all the others."""
    ranked = sorted(records, key=lambda one: -one.snr)  # the very brightest may be bright with RFI
    seed = portrait.mean_profile(bands[ranked[(len(ranked) + 1) // 4]])
    each = (bands[one] for one in records)
    fits = (fit_template(one, np.tile(seed, (len(one.freqs), 1))) for one in each)
    basis, rough = _basis(records, bands), dict(zip(records, fits))
    arrivals = {one: fit for one, fit in rough.items() if fit}
    # The first fits' misfits are those of the rough alignment, and decline nothing.
    for _ in range(_MAX_SEARCHES if arrivals else 0):
        again = _Round(basis, arrivals, bands, None).refitted(search=True)
        old, arrivals = arrivals, {one: fit or arrivals[one] for one, fit in again.items()}
        if not any(_has_jumped(bands[one], old[one], arrivals[one]) for one in old):
            break
    return _settled(basis, rough | arrivals, bands, None)


def again(earlier: Alignment, tail: Tail, bands: ReducedPulses) -> Alignment:
    """`among` with a `tail`. The archives that were declined without it get another chance."""
    fits: dict[Record, TemplateFit | None] = dict(earlier.arrivals)
    for record in earlier.declined:
        band = bands[record]
        fits[record] = tails.fit_with_tail(band, earlier.shapes(band.freqs), None, None, tail)
    return _settled(_basis(list(fits), bands), fits, bands, tail)


def _basis(records: Sequence[Record], bands: ReducedPulses) -> Basis:
    sizes = [(len(band.freqs), band.useful_harmonics) for band in (bands[one] for one in records)]
    low, high = min(one.band[0] for one in records), max(one.band[1] for one in records)
    return Basis.covering(low, high, *map(max, zip(*sizes)))


def _settled(
    basis: Basis,
    start: Mapping[Record, TemplateFit | None],
    bands: ReducedPulses,
    tail: Tail | None,
) -> Alignment:
    """Remake the portrait and refit the archives, until none moves and none is declined."""
    arrivals = {one: fit for one, fit in start.items() if fit}
    declined = {one: statuses.UNMATCHED for one, fit in start.items() if not fit}
    rounds = 0
    while arrivals:
        arrivals = _centred(arrivals)
        fits = _Round(basis, arrivals, bands, tail).refitted(search=False)
        better, bad = _screened(fits, making=True)
        rounds += 1
        still = not bad and _largest_move(arrivals, better) < _SETTLED_ERRORS
        arrivals, declined = better, declined | bad
        if still or (rounds >= _MAX_ROUNDS and not bad):
            whole = _Round(basis, arrivals, bands, tail).whole
            return Alignment(arrivals, declined, whole.at, (whole.low, whole.high), tail)
    return Alignment({}, declined, np.zeros_like, (basis.low, basis.high))


def _centred(arrivals: Mapping[Record, TemplateFit]) -> dict[Record, TemplateFit]:
    """With a mean broadening of 0. The template can take up a common one, and so would drift."""
    mean = float(np.mean([fit.log_tau_ratio for fit in arrivals.values()]))
    return {
        one: replace(fit, log_tau_ratio=fit.log_tau_ratio - mean) for one, fit in arrivals.items()
    }


def _later(band: ReducedPulse, old: TemplateFit, new: TemplateFit) -> float:
    """Turns, from -0.5 to 0.5, by which the `new` fit lags the `old` in the middle of the band."""
    turns = new.phase - old.phase + (new.dm - old.dm) * float(np.mean(band.slopes))
    return float(turns - np.rint(turns))


def _has_jumped(band: ReducedPulse, old: TemplateFit, new: TemplateFit) -> bool:
    """Whether the `new` fit is on another peak, as half a turn away at an interpulse."""
    return abs(_later(band, old, new)) > min(_JUMP_WIDTHS * band.width, 0.2)


def _screened(
    fits: Mapping[Record, TemplateFit | None], making: bool
) -> tuple[dict[Record, TemplateFit], dict[Record, Verdict]]:
    verdicts = zip(fits, statuses.of_fits(list(fits.values()), making))
    declined = {one: verdict for one, verdict in verdicts if verdict.status != "ok"}
    return {one: fit for one, fit in fits.items() if fit and one not in declined}, declined


def _largest_move(old: Mapping[Record, TemplateFit], new: Mapping[Record, TemplateFit]) -> float:
    """In errors. A move that all make together changes only the template, and does not count."""
    moves, errors = np.array([(fit.dm - old[one].dm, fit.err) for one, fit in new.items()]).T
    return float(np.max(abs(moves - np.average(moves, weights=errors**-2)) / errors))


class _Round:
    """The sums of the archives as they are aligned now."""

    def __init__(
        self,
        basis: Basis,
        arrivals: Mapping[Record, TemplateFit],
        bands: ReducedPulses,
        tail: Tail | None,
    ) -> None:
        self.basis, self.arrivals, self.bands, self.tail = basis, arrivals, bands, tail
        self.heaviest = _HEAVIEST * float(np.median([fit.snr for fit in arrivals.values()]))
        changes = [fit.shape_change.chi2 / max(fit.snr, 1) ** 2 for fit in arrivals.values()]
        self.usual_change = _USUAL_CHANGE * float(np.median(changes))
        self.total = reduce(Sums.plus, (self.part(one, bands[one]) for one in arrivals))
        self.signal = portrait.signal_in(self.total)

    def part(self, record: Record, band: ReducedPulse) -> Sums:
        fit = self.arrivals[record]
        factor = min(self.heaviest / max(fit.snr, record.snr), 1)  # as if it had more noise
        # The template keeps to the commonest shape, and is no blend of two modes.
        usual = max(self.usual_change * fit.snr**2, _MIN_CHANGE_CHI2)
        factor /= np.sqrt(1 + fit.shape_change.chi2 / usual)
        aligned, tail = band.aligned(fit.phase, fit.dm, self.basis.count), None
        if self.tail and fit.log_tau_ratio:
            tail = self.tail.factor(band.freqs, aligned.shape[1], fit.log_tau_ratio)
        amplitudes = factor * fit.amplitudes.astype(float)
        return portrait.sums_of(self.basis, band, factor * aligned, amplitudes, tail)

    @property
    def whole(self) -> SmoothPortrait:
        return portrait.smoothed(self.basis, self.total, self.signal)

    def refitted(self, search: bool) -> dict[Record, TemplateFit | None]:
        records = with_progress("aligning", self.arrivals, len(self.arrivals))
        return {one: self._refit(one, search) for one in records}

    def _refit(self, record: Record, search: bool) -> TemplateFit | None:
        band, old = self.bands[record], self.arrivals[record]
        if len(self.arrivals) == 1:  # its own noise is in the template, and would shrink the error
            fit = fit_template(band, self.whole.at(band.freqs), start=old)
            return fit and replace(fit, err=max(fit.err, band.err), misfit=0.0)
        own = self.part(record, band)
        others = portrait.smoothed(self.basis, self.total.plus(own, -1), self.signal)
        shapes, variance = others.at(band.freqs), others.variance(band.freqs)
        fit = tails.fit_with_tail(band, shapes, variance, None if search else old, self.tail)
        if fit is None or _has_jumped(band, old, fit):
            return fit
        # The others move to meet it, so it goes only its part of the way.
        way = 1 - own.cover.sum() / self.total.cover.sum()
        turn = _later(band, old, fit) - (fit.dm - old.dm) * float(np.mean(band.slopes))
        return replace(
            fit,
            phase=old.phase + way * turn,
            dm=old.dm + way * (fit.dm - old.dm),
            log_tau_ratio=old.log_tau_ratio + way * (fit.log_tau_ratio - old.log_tau_ratio),
        )
