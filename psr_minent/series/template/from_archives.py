"""Make one receiver's template from its archives, and align them with it.

Each round adds the archives as they are aligned so far. It then fits each to the portrait of all
the others (leave-one-out), so that its own noise neither biases it nor shrinks its error.
See "The template" in docs/series.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ...numerics.parallel import with_progress
from ...portrait.data import Portrait
from ...portrait.template.fit import TemplateFit, fit_template
from ...portrait.template.standard import Template
from ..records import PulseSource, Record
from ..scattering.epoch_fit import fit_with_tail
from ..scattering.tail import Tail
from .alignment import UNMATCHED, Alignment, judge_fits
from .half_turns import settle_half_turns
from .portrait import (
    PortraitBasis,
    PortraitSums,
    SmoothPortrait,
    archive_sums,
    fit_portrait,
    mean_profile,
    term_signal_power,
)

# In up to this many first rounds, an archive may still jump to another peak.
_MAX_SEARCH_ROUNDS = 3
# A fit has gone to another peak if it moves by more than this many widths, or this many turns.
_JUMP_WIDTHS = 3.0
_JUMP_TURNS = 0.2

# The alignment ends when another round would move no DM by this many errors.
_SETTLED_ERRORS = 0.1
# It also ends after this many further rounds, unless archives are still being declined.
_MAX_ROUNDS = 12

# No epoch counts as if it had over this many times the median S/N, lest a bad one set the shape.
_MAX_SNR_OVER_MEDIAN = 2.0
# An epoch has half its weight if its change of shape is this many times the median.
_HALF_WEIGHT_CHANGE_OVER_MEDIAN = 2.0
# That takes a change with at least this χ².
_MIN_HALF_WEIGHT_CHI2 = 30.0


def make_template(records: Sequence[Record], pulses: PulseSource) -> Alignment:
    """Make a template from these archives, and fit each to the template of all the others."""
    rough_fits = _fit_to_one_profile(records, pulses)
    basis = PortraitBasis.covering(pulses[record] for record in records)
    # The misfits of these first fits are those of the rough alignment, so they decline nothing.
    fits = {record: fit for record, fit in rough_fits.items() if fit}
    if fits:
        fits = _find_peaks(basis, fits, pulses)
    return _iterate(basis, rough_fits | fits, pulses, tail=None)


def remake_template(earlier: Alignment, tail: Tail | None, pulses: PulseSource) -> Alignment:
    """Make the template again with any `tail`. Archives that were declined get another chance."""
    fits: dict[Record, TemplateFit | None] = dict(earlier.fits)
    for record in earlier.declined:
        fits[record] = replace(earlier, tail=tail).fit_archive(pulses[record])
    return _iterate(PortraitBasis.covering(pulses[record] for record in fits), fits, pulses, tail)


def measure_against_all(alignment: Alignment, pulses: PulseSource) -> Alignment:
    """Move each fit to where the finished template puts it, as a later run with that would.

    The smoothing of the template leaves the two a little apart. A fit keeps the errors that it had
    against the other archives.
    """
    fits = dict(alignment.fits)
    for record, fit in alignment.fits.items():
        if final := alignment.fit_archive(pulses[record], start=fit):
            moved = ("phase", "dm", "further_delays", "log_tau_ratio")
            fits[record] = replace(fit, **{name: getattr(final, name) for name in moved})
    return replace(alignment, fits=fits)


def _fit_to_one_profile(
    records: Sequence[Record], pulses: PulseSource
) -> dict[Record, TemplateFit | None]:
    """Align the archives roughly, with the mean profile of a bright one."""
    by_snr = sorted(records, key=lambda record: -record.snr)
    # The very brightest may be bright with RFI, so the one at the upper quartile is taken.
    profile = mean_profile(pulses[by_snr[(len(by_snr) + 1) // 4]])
    fits = {}
    for record in records:
        pulse = pulses[record]
        fits[record] = fit_template(pulse, profile.within_band(pulse.freqs))
    return fits


def _find_peaks(
    basis: PortraitBasis, fits: dict[Record, TemplateFit], pulses: PulseSource
) -> dict[Record, TemplateFit]:
    """Search each archive's whole turn against the others, until none jumps to another peak."""
    for _ in range(_MAX_SEARCH_ROUNDS):
        previous = fits
        searched = _AlignmentRound(basis, previous, pulses, tail=None).refit_all(search=True)
        fits = {record: fit or previous[record] for record, fit in searched.items()}
        if not any(_has_jumped(pulses[record], previous[record], fits[record]) for record in fits):
            break
    return fits | settle_half_turns(fits, is_making_template=True)


def _iterate(
    basis: PortraitBasis,
    start: Mapping[Record, TemplateFit | None],
    pulses: PulseSource,
    tail: Tail | None,
) -> Alignment:
    """Remake the portrait and refit the archives, until none moves and none is declined."""
    fits = {record: fit for record, fit in start.items() if fit}
    declined = {record: UNMATCHED for record, fit in start.items() if not fit}
    move = 0.0
    rounds = 0
    while fits:
        rounds += 1
        previous = _centre_log_tau_ratios(fits)
        refits = _AlignmentRound(basis, previous, pulses, tail).refit_all(search=False)
        fits, newly_declined = judge_fits(refits, is_making_template=True)
        declined |= newly_declined
        if newly_declined:
            continue
        # The moves shrink by about the same factor in each round.
        last_move, move = move, _largest_dm_move(previous, fits)
        next_move = move**2 / max(last_move, move, 1e-30)
        if next_move < _SETTLED_ERRORS or rounds >= _MAX_ROUNDS:
            template = _AlignmentRound(basis, fits, pulses, tail).portrait_of_all().to_template()
            return Alignment(fits, declined, template, template.band, tail)
    # Every archive was declined. An alignment with no fits is dropped, so its template is unused.
    return Alignment({}, declined, Template("none", np.ones(1), np.zeros((1, 1))), band=(1, 1))


def _centre_log_tau_ratios(fits: Mapping[Record, TemplateFit]) -> dict[Record, TemplateFit]:
    """Take the mean from the fits' `log_tau_ratio`. The template can absorb it, and would drift."""
    mean = float(np.mean([fit.log_tau_ratio for fit in fits.values()]))
    return {
        record: replace(fit, log_tau_ratio=fit.log_tau_ratio - mean) for record, fit in fits.items()
    }


def _largest_dm_move(old: Mapping[Record, TemplateFit], new: Mapping[Record, TemplateFit]) -> float:
    """The most errors by which a DM has moved.

    A move that all make together changes only the template, and does not count.
    """
    moves = np.array([fit.dm - old[record].dm for record, fit in new.items()])
    errors = np.array([fit.err for fit in new.values()])
    common_move = np.average(moves, weights=errors**-2)
    return float(np.max(abs(moves - common_move) / errors))


def _mid_band_lag(pulse: Portrait, old: TemplateFit, new: TemplateFit) -> float:
    """The turns, from −0.5 to 0.5, by which the `new` fit lags the `old` in mid-band."""
    turns = new.phase - old.phase + (new.dm - old.dm) * float(np.mean(pulse.slopes))
    return float(turns - np.rint(turns))


def _has_jumped(pulse: Portrait, old: TemplateFit, new: TemplateFit) -> bool:
    """Whether the `new` fit is on another peak, such as an interpulse half a turn away."""
    return abs(_mid_band_lag(pulse, old, new)) > min(_JUMP_WIDTHS * pulse.width, _JUMP_TURNS)


def _move_part_way(
    pulse: Portrait, old: TemplateFit, new: TemplateFit, fraction: float
) -> TemplateFit:
    """The `new` fit, with its parameters only this `fraction` of the way from the `old` ones."""
    dm_step = new.dm - old.dm
    phase_step = _mid_band_lag(pulse, old, new) - dm_step * float(np.mean(pulse.slopes))
    return replace(
        new,
        phase=old.phase + fraction * phase_step,
        dm=old.dm + fraction * dm_step,
        log_tau_ratio=old.log_tau_ratio + fraction * (new.log_tau_ratio - old.log_tau_ratio),
    )


class _AlignmentRound:
    """The portrait's normal equations for the archives as these `fits` align them."""

    def __init__(
        self,
        basis: PortraitBasis,
        fits: Mapping[Record, TemplateFit],
        pulses: PulseSource,
        tail: Tail | None,
    ) -> None:
        self.basis = basis
        self.fits = fits
        self.pulses = pulses
        self.tail = tail
        self.max_snr = _MAX_SNR_OVER_MEDIAN * float(np.median([fit.snr for fit in fits.values()]))
        changes = [fit.shape_change.chi2 / max(fit.snr, 1) ** 2 for fit in fits.values()]
        self.half_weight_change = _HALF_WEIGHT_CHANGE_OVER_MEDIAN * float(np.median(changes))
        self.total = reduce(
            PortraitSums.plus, (self._sums(record, pulses[record]) for record in fits)
        )
        self.signal_power = term_signal_power(self.total)

    def portrait_of_all(self) -> SmoothPortrait:
        """The portrait of all the archives."""
        return fit_portrait(self.basis, self.total, self.signal_power)

    def refit_all(self, search: bool) -> dict[Record, TemplateFit | None]:
        """Fit each archive to the others: from its last fit, or with a new `search` of the turn."""
        records = with_progress("aligning", self.fits, len(self.fits))
        return {record: self._refit(record, search) for record in records}

    def _refit(self, record: Record, search: bool) -> TemplateFit | None:
        """Fit one archive to the portrait of the others."""
        pulse = self.pulses[record]
        old = self.fits[record]
        if len(self.fits) == 1:
            fit = fit_template(pulse, self.portrait_of_all().at(pulse.freqs), start=old)
            if fit is None:
                return None
            # Its own noise is in the template, and would shrink the error.
            return replace(fit, err=max(fit.err, pulse.err), misfit=0.0, rival_sigmas=np.inf)

        sums = self._sums(record, pulse)
        others = fit_portrait(self.basis, self.total.plus(sums, -1), self.signal_power)
        fit = fit_with_tail(
            pulse,
            template=others.at(pulse.freqs),
            tail=self.tail,
            template_variance=others.variance(pulse.freqs),
            start=None if search else old,
        )
        if fit is None or _has_jumped(pulse, old, fit):
            return fit
        # The others move to meet it, so it goes only their share of the weight towards them.
        others_share = 1 - sums.coverage.sum() / self.total.coverage.sum()
        return _move_part_way(pulse, old, fit, others_share)

    def _sums(self, record: Record, pulse: Portrait) -> PortraitSums:
        """One archive's part of the normal equations.

        To count for less, its data and amplitudes are scaled down, as if it had more noise.
        """
        fit = self.fits[record]
        scale = min(self.max_snr / max(fit.snr, record.snr), 1)
        # The template keeps to the commonest shape, and is no blend of two modes.
        half_weight_chi2 = max(self.half_weight_change * fit.snr**2, _MIN_HALF_WEIGHT_CHI2)
        scale /= np.sqrt(1 + fit.shape_change.chi2 / half_weight_chi2)

        aligned = fit.aligned(pulse, self.basis.nharm)
        kernel_ratio = None
        if self.tail and fit.log_tau_ratio:
            kernel_ratio = self.tail.kernel_ratio(pulse.freqs, aligned.shape[1], fit.log_tau_ratio)
        return archive_sums(
            self.basis,
            pulse,
            aligned=scale * aligned,
            amplitudes=scale * fit.amplitudes.astype(float),
            kernel_ratio=kernel_ratio,
        )
