"""Measure a DM for each row, or for each burst, as `--per-pulse` asks.

Each row is reduced to a few sub-bands at the DM of the rows' sum, so that a batch of rows can
share one search. A row whose pulse lies far from that DM is measured afresh, on its own.
See "One DM per pulse" in docs/pulses.md.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..detect import conditioning
from ..detect.checks import judge
from ..detect.detection import Detection
from ..detect.evidence import Evidence
from ..detect.locate import locate
from ..detect.prior import Prior
from ..detect.search import Candidate, best_peak_of_each_row, threshold
from ..detect.verdict import Rank, Verdict
from ..errors import MinentError
from ..indicators.base import IndicatorSettings
from ..model.fit import fit_pulse
from ..model.pulse import Pulse
from ..model.refine_dm import fine_structure_dm, refined_dm
from ..numerics import fourier
from ..numerics.parallel import ordered_map, with_progress
from ..options import Options
from ..prepare.rows import Rows
from ..result import Estimate, PulseResult
from .blind_search import BlindSearch
from .burst_choice import every_burst
from .estimates import allow_for_blend, declined, run_indicators
from .row_bands import RowBands, RowReducer
from .scattering import add_scattering_fit
from .systematics import allow_for_effects

# A thread takes a batch of this many samples in turn, or fewer if they have to be read for it.
_BATCH_SAMPLES = 2**23
_PREREAD_BATCH_SAMPLES = 2**22
_MAX_BATCH_ROWS = 16
_BATCHES_PER_ROUND = 8
# Up to this many bins, a fit is mostly Python, which holds the interpreter's lock.
_MAX_SHORT_ROW_BINS = 2048

# The shared search reaches a sweep of this many widths of the mean pulse, or half a turn.
_SEARCH_REACH_WIDTHS = 12.0
# A row needs a search of its own if its sweep is this many of its widths, or this part of that.
_MAX_SWEEP_WIDTHS = 8
_MAX_REACH_FRACTION = 0.8
# At this S/N, the search's coarse DM would leave a sweep that passes for noise.
_BRIGHT_SNR = 20.0
# An error inflation over this shows such a sweep.
_MAX_UNSWEPT_ERROR_INFLATION = 1.2
# A mean pulse with no off-pulse phases gives its flux by this many harmonics, in place of a gate.
_FLUX_HARMONICS = 8


def measure_pulses(
    detection: Detection, search: BlindSearch | None, settings: IndicatorSettings, options: Options
) -> tuple[PulseResult, ...]:
    """Measure every row of a detection or, if the blind `search` was for bursts, every burst."""
    if search is not None and search.plan is None:
        bursts = [
            _measure_burst(burst, detection.pulse, settings, options)
            for burst in every_burst(search)
        ]
        bursts.sort(key=lambda burst: burst.time)
        return tuple(replace(burst, index=index) for index, burst in enumerate(bursts))
    measurer = _RowMeasurer(detection, settings, options)
    return tuple(
        with_progress("measuring pulses", measurer.measure_all(), detection.rows.obs.shape[0])
    )


class _PendingRow(NamedTuple):
    """A row's number, and its samples (nchan, nbin) unless any thread may read them."""

    number: int
    samples: np.ndarray | None


class _RowMeasurer:
    """Measures single rows, guided by the detection in their sum if that shows the pulse."""

    def __init__(self, summed: Detection, settings: IndicatorSettings, options: Options) -> None:
        self.summed = summed
        self.obs = summed.rows.obs
        self.options = options
        self.bounds = replace(summed.settings.bounds, step=None, is_from_user=False)
        self.settings = replace(settings, bounds=self.bounds, drift=None, summed=summed.pulse)
        self.prior = _prior_for_rows(summed)
        self.reducer = RowReducer(summed)
        self.reach_turns = min(_SEARCH_REACH_WIDTHS * summed.pulse.width, 0.5)

    def measure_all(self) -> Iterator[PulseResult]:
        """Measure the rows in order, a batch to each thread."""
        obs = self.obs
        nrow, nchan, nbin = obs.shape
        batch_samples = _BATCH_SAMPLES if obs.allows_threads else _PREREAD_BATCH_SAMPLES
        batch_rows = int(np.clip(batch_samples // (nchan * nbin), 1, _MAX_BATCH_ROWS))

        def batch_from(start: int) -> list[_PendingRow]:
            numbers = range(start, min(start + batch_rows, nrow))
            return [_PendingRow(n, None if obs.allows_threads else obs.row(n)) for n in numbers]

        starts = range(0, nrow, batch_rows)
        for first in range(0, len(starts), _BATCHES_PER_ROUND):
            batches = map(batch_from, starts[first : first + _BATCHES_PER_ROUND])
            # The threads finish a round before its short rows are fitted, which they would hinder.
            for results in list(ordered_map(self._measure_batch, batches, nrow > batch_rows)):
                yield from results

    def _measure_batch(self, rows: list[_PendingRow]) -> Iterable[PulseResult]:
        """Measure rows by one search near the sum's DM.

        Short rows are fitted only as the caller takes them, since threads would hinder that work.
        """
        if not self.summed.verdict.is_pulse or self.summed.evidence.is_zero_dm_filtered:
            return [self._measure_alone(row) for row in rows]
        guide = self.summed.pulse
        reduced = [self.reducer.reduce(row.number, self._samples(row)) for row in rows]
        scan, reduced = self.reducer.clean(reduced)
        scan = conditioning.equalise(scan)
        dm_reach = self.reach_turns / guide.turns_per_dm
        low = max(guide.dm - dm_reach, self.bounds.low)
        high = min(guide.dm + dm_reach, self.bounds.high)
        candidates, trials = best_peak_of_each_row(scan, low, high, guide.dm)
        results = (
            self._measure_near_sum(row, bands, candidate, trials)
            for row, bands, candidate in zip(rows, reduced, candidates)
        )
        return results if guide.nbin <= _MAX_SHORT_ROW_BINS else list(results)

    def _measure_near_sum(
        self, row: _PendingRow, bands: RowBands, candidate: Candidate, trials: float
    ) -> PulseResult:
        """Measure one row from its sub-bands, and the `candidate` that the shared search found."""
        is_live = (bands.weights > 0) & (fourier.mean_power(bands.scan.spectra) > 0)
        if np.count_nonzero(is_live) < 2:
            had_data = self.obs.weights[row.number].any()
            is_dropped = had_data and not self.summed.factors[row.number].any()
            return self._empty_result(row.number, bool(is_dropped))
        scan = bands.scan
        scan = replace(scan, spectra=scan.spectra[is_live], slopes=scan.slopes[is_live])
        bands = bands._replace(
            scan=scan, freqs=bands.freqs[is_live], weights=bands.weights[is_live]
        )

        guide = self.summed.pulse
        sweep = abs(candidate.dm - guide.dm) * guide.turns_per_dm
        pulse = self._fit_row(bands, candidate, sweep)
        snr_threshold = threshold(self.prior.total_trials(trials, at_expected_dm=True))
        verdict = judge(pulse, self.prior, Evidence(snr_threshold))
        max_sweep = min(_MAX_SWEEP_WIDTHS * pulse.width, _MAX_REACH_FRACTION * self.reach_turns)
        if verdict.is_ok and sweep > max_sweep:
            return self._measure_alone(row)
        return self._result(row.number, pulse, verdict, self.settings)

    def _fit_row(self, bands: RowBands, candidate: Candidate, sweep: float) -> Pulse:
        """Fit the pulse in a row, whose `candidate` is `sweep` turns from the sum's DM."""
        guide, scan = self.summed.pulse, bands.scan
        is_bright = candidate.snr > _BRIGHT_SNR
        is_at_sum_dm = is_bright and sweep < 2 * candidate.width
        first_scan = scan if is_at_sum_dm else scan.at(candidate.dm)
        pulse = fit_pulse(first_scan, bands.freqs, bands.weights)

        smears_detail = pulse.dm != guide.dm and sweep * len(guide.signal_power) > 1
        if smears_detail:
            detail_dm = fine_structure_dm(pulse, self.bounds)
            if detail_dm:
                pulse = fit_pulse(scan.at(detail_dm), bands.freqs, bands.weights)
        if is_bright and pulse.error_inflation > _MAX_UNSWEPT_ERROR_INFLATION:
            pulse = fit_pulse(scan.at(refined_dm(pulse, self.bounds)), bands.freqs, bands.weights)
        return replace(pulse, error_inflation=pulse.error_inflation * bands.error_inflation)

    def _measure_alone(self, row: _PendingRow) -> PulseResult:
        """Measure one row with all its channels, by a search of the whole range."""
        requested, clean = self.summed.settings.requested, self.summed.settings.clean
        try:
            detection = locate(self._single_row(row), self.prior, requested, clean=clean)
        except MinentError:  # There is nothing usable in this row.
            return self._empty_result(row.number, is_dropped=False)
        settings = replace(
            self.settings,
            bounds=detection.settings.bounds,
            brightest_dm=detection.brightest_dm,
            summed=None,
        )
        if settings.allowed_dms is None:  # The sum gives no `err_sys`, so the row needs its own.
            own = add_scattering_fit(settings, detection, self.options)
            detection, settings = allow_for_effects(detection, own, self.options)
        return self._result(row.number, detection.pulse, detection.verdict, settings)

    def _samples(self, row: _PendingRow) -> np.ndarray:
        return self.obs.row(row.number) if row.samples is None else row.samples

    def _single_row(self, row: _PendingRow) -> Rows:
        """One row by itself, with the weights that cleaning the sum gave it."""
        factors = self.summed.factors[row.number]
        if not self.summed.verdict.is_pulse and not factors.any():
            # The sum shows no pulse, so a row that stood out may hold the only one.
            factors = np.ones(len(factors), np.float32)
        obs, rows = self.obs, self.summed.rows
        only = slice(row.number, row.number + 1)
        single = replace(
            obs,
            data=self._samples(row),
            freqs=obs.freqs[only],
            period=obs.tsamp[only] * obs.shape[2],
            weights=obs.weights[only] * factors,
            offsets=obs.offsets[only],
        )
        return replace(rows, obs=single, times=rows.times[only])

    def _result(
        self, number: int, pulse: Pulse, verdict: Verdict, settings: IndicatorSettings
    ) -> PulseResult:
        """Run the indicators on one row's pulse."""
        estimates = run_indicators(
            self.options.indicators,
            pulse=pulse,
            verdict=verdict,
            prior=self.prior,
            settings=settings,
            with_shared_errors=settings.allowed_dms is not self.settings.allowed_dms,
        )
        return PulseResult(
            index=number,
            time=float(self.summed.rows.times[number]),
            snr=pulse.snr,
            flux=_flux(pulse, self.summed.pulse),
            indicators=_without_curves(estimates),
        )

    def _empty_result(self, number: int, is_dropped: bool) -> PulseResult:
        """The result for a row with no usable channels, which cleaning may have dropped."""
        if is_dropped:
            verdict = Verdict("interference", "it was dropped for RFI; --clean none keeps it")
        else:
            reason = "it has no usable channels; check the weights"
            verdict = Verdict("no_detection", reason, Rank.NOISE)
        return PulseResult(
            index=number,
            time=float(self.summed.rows.times[number]),
            snr=0.0,
            flux=0.0,
            indicators=dict.fromkeys(self.options.indicators, declined(verdict)),
        )


def _prior_for_rows(summed: Detection) -> Prior:
    """What is known of each row's pulse, once their sum has been searched."""
    prior = summed.prior
    if summed.verdict.is_ok:
        return Prior(summed.pulse.dm, prior.is_zero_dm_rfi, is_measured=True)
    if summed.verdict.is_pulse:
        return replace(prior, earlier_trials=0.0)
    return replace(prior, nsearch=summed.rows.obs.shape[0])


def _measure_burst(
    burst: Detection, brightest: Pulse, settings: IndicatorSettings, options: Options
) -> PulseResult:
    """Measure one burst, whose index is left at 0. At the `brightest` one's DM, it shares its τ."""
    pulse = burst.pulse
    own = add_scattering_fit(settings, burst, options)
    if abs(pulse.dm - brightest.dm) <= brightest.fwhm_dm:
        own = replace(own, to_undo=settings.to_undo)
    burst, settings = allow_for_effects(burst, own, options)
    bounds = replace(burst.settings.bounds, step=None)
    estimates = run_indicators(
        options.indicators,
        pulse=pulse,
        verdict=burst.verdict,
        prior=burst.prior,
        settings=replace(settings, bounds=bounds, brightest_dm=burst.brightest_dm),
    )
    estimates, _ = allow_for_blend(estimates, burst)
    return PulseResult(
        index=0,
        time=burst.arrival,
        snr=pulse.snr,
        flux=_flux(pulse, pulse),
        indicators=_without_curves(estimates),
    )


def _without_curves(estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    """The estimates without their curves, and with no detail but the error that they share."""
    return {
        name: replace(
            estimate,
            curve=None,
            details={key: value for key, value in estimate.details.items() if key == "err_shared"},
        )
        for name, estimate in estimates.items()
    }


def _flux(pulse: Pulse, mean_pulse: Pulse) -> float:
    """The mean of a row over the mean pulse's gate, less its mean elsewhere, in noise σ."""
    if mean_pulse.has_off_pulse:
        gate = mean_pulse.gate
    else:
        gate = fourier.to_profiles(mean_pulse.spectrum[:_FLUX_HARMONICS], mean_pulse.nbin)
    gate_spectrum = fourier.to_spectra(gate)
    sigma = np.sqrt(fourier.power(gate_spectrum) @ pulse.noise_spectrum / 2)
    return float((gate_spectrum.conj() @ pulse.spectrum).real / sigma)
