"""`--per-pulse`: a DM for each row.

Each row is reduced to a few sub-bands at the DM of the rows' sum, so that a batch of rows can
share one search. A row whose pulse lies far from that DM is measured afresh, on its own.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..detect import search, views
from ..detect.checks import judge
from ..detect.evidence import Evidence
from ..detect.locate import Located, locate
from ..detect.status import Prior, Verdict, is_pulse
from ..errors import MinentError
from ..indicators.base import IndicatorSettings
from ..model.fit import fit_pulse
from ..model.pulse import Pulse
from ..model.sharpen import best_dm, finer_dm
from ..numerics import fourier
from ..numerics.parallel import ordered_map, tracked
from ..numerics.scan import Scan
from ..observation import Observation
from ..options import Options
from ..result import Estimate, PulseResult
from .blends import allow_for_blend
from .row_bands import Reducer
from .rows import Rows
from .run_indicators import declined, estimate
from .scattering import with_diagnosis

_BATCH_SAMPLES = 2**23  # that a thread takes in turn
_HELD_SAMPLES = 2**22  # the same, if they all have to be read before they are handed to it
_ROUND_BATCHES = 8
_SHORT = 2048  # bins up to which a fit is mostly Python, which holds the interpreter's lock
_SWEEP = 12.0  # the search reaches a sweep of this many widths of the mean pulse
_BRIGHT = 20.0  # an S/N at which the search's coarse DM would leave a sweep that passes for noise
_SWEPT = 1.2  # an error scale that shows such a sweep
_OWN_WIDTHS, _REACHED = 8, 0.8  # sweeps, in widths and of the reach, that need a new search

Row = tuple[int, np.ndarray | None]
"""An index and its samples (nchan, nbin), or None if any thread may read them."""


class _Measurer:
    """Measures rows, guided by their sum if that shows the pulse."""

    def __init__(self, rows: Rows, options: Options, setup: IndicatorSettings) -> None:
        obs, whole, prior = rows.obs, rows.found, rows.prior
        self.obs, self.whole, self.bounds, self.options = obs, whole, rows.bounds, options
        self.setup = replace(setup, bounds=replace(whole.bounds, step=None, is_from_user=False))
        self.guide, self.reducer = whole.pulse, Reducer(obs, whole)
        self.reach = min(_SWEEP * self.guide.width, 0.5)  # in turns of sweep
        self.guided = is_pulse(whole.status)
        if whole.status == "ok":
            self.prior = Prior(self.guide.dm, prior.dispersed, measured=True)
        else:
            self.prior = (
                replace(prior, trials=0.0) if self.guided else replace(prior, rows=obs.shape[0])
            )

    def samples(self, row: Row) -> np.ndarray:
        """A row's samples, which are read now unless they came with it."""
        index, samples = row
        return self.obs.row(index) if samples is None else samples

    def factors(self, index: int) -> np.ndarray:
        """What cleaning did to a row's weights (nchan,).

        If the sum shows no pulse, a row that stood out may hold the only one, so it is kept.
        """
        factors = self.whole.factors[index]
        return factors if self.guided or factors.any() else np.ones(len(factors), np.float32)

    def batch(self, rows: list[Row]) -> Iterable[PulseResult]:
        """Rows that share one search near the sum's DM.

        Short rows are fitted only as the caller takes them, since threads would hinder that work.
        """
        if not self.guided:
            return [self.alone(row) for row in rows]
        guide, half = self.guide, self.reach / self.guide.turns_per_dm
        reduced = [self.reducer.reduce(row[0], self.samples(row)) for row in rows]
        spectra = np.array([scan.spectra for scan, _, _ in reduced])
        together = views.equalise(Scan(spectra, self.reducer.slopes, guide.dm, guide.nbin))
        bounds = self.setup.bounds
        low, high = max(guide.dm - half, bounds.low), min(guide.dm + half, bounds.high)
        candidates, trials = search.best_of_each(together, low, high, guide.dm)
        fits = (
            self.near(row, *bands, found, trials)
            for row, bands, found in zip(rows, reduced, candidates)
        )
        return fits if guide.nbin <= _SHORT else list(fits)

    def near(
        self,
        row: Row,
        scan: Scan,
        freqs: np.ndarray,
        weights: np.ndarray,
        found: search.Candidate,
        trials: float,
    ) -> PulseResult:
        """One row, from its sub-bands and what the shared search `found` in them."""
        index, guide = row[0], self.guide
        live = (weights > 0) & (fourier.mean_power(scan.spectra) > 0)
        if np.count_nonzero(live) < 2:
            dropped = self.obs.weights[index].any() and not self.whole.factors[index].any()
            return self.result(index, None, _empty_row(bool(dropped)))
        scan = replace(scan, spectra=scan.spectra[live], slopes=scan.slopes[live])
        bands, bounds = (freqs[live], weights[live]), self.setup.bounds
        sweep, bright = abs(found.dm - guide.dm) * guide.turns_per_dm, found.snr > _BRIGHT
        pulse = fit_pulse(scan if bright and sweep < 2 * found.width else scan.at(found.dm), *bands)
        if (
            pulse.dm != guide.dm
            and sweep * len(guide.signal_power) > 1
            and (finer := finer_dm(pulse, bounds))
        ):
            pulse = fit_pulse(scan.at(finer), *bands)
        if bright and pulse.error_scale > _SWEPT:
            pulse = fit_pulse(scan.at(best_dm(pulse, bounds)), *bands)
        needed = search.threshold(self.prior.trials_with(trials, expected=True))
        verdict = judge(pulse, self.prior, Evidence(needed))
        if verdict.status == "ok" and sweep > min(_OWN_WIDTHS * pulse.width, _REACHED * self.reach):
            return self.alone(row)
        return self.result(index, pulse, verdict)

    def alone(self, row: Row) -> PulseResult:
        """One row, with all its channels and over the whole range."""
        try:
            single = _single(self.obs, row[0], self.samples(row), self.factors(row[0]))
            found = locate(single, self.prior, self.bounds, self.options.clean == "auto")
        except MinentError:  # nothing usable in this row
            return self.result(row[0], None, _empty_row(dropped=False))
        setup = replace(self.setup, bounds=found.bounds, brightest_dm=found.brightest)
        return self.result(row[0], found.pulse, found.verdict, setup)

    def result(
        self,
        index: int,
        pulse: Pulse | None,
        verdict: Verdict,
        setup: IndicatorSettings | None = None,
    ) -> PulseResult:
        """Run the indicators. The time is filled in later."""
        if pulse is None:
            nothing = dict.fromkeys(self.options.indicators, declined(verdict))
            return PulseResult(index, 0.0, 0.0, 0.0, nothing)
        found = estimate(
            pulse,
            verdict,
            self.options.indicators,
            setup or self.setup,
            self.prior,
            systematic=False,
        )
        return PulseResult(index, 0.0, pulse.snr, _flux(pulse, self.guide), _slim(found))


def measure_pulses(
    rows: Rows, options: Options, setup: IndicatorSettings
) -> tuple[PulseResult, ...]:
    """Measure every row or, in search-mode data with no period, every burst."""
    if rows.bursts:
        each_burst = (_burst(*burst, rows, options, setup) for burst in rows.bursts())
        in_order = sorted(each_burst, key=lambda one: one.time)
        return tuple(replace(one, index=index) for index, one in enumerate(in_order))
    obs, times = rows.obs, rows.times
    nrow, nchan, nbin = obs.shape
    measurer = _Measurer(rows, options, setup)
    samples = _BATCH_SAMPLES if obs.allows_threads else _HELD_SAMPLES
    size = int(np.clip(samples // (nchan * nbin), 1, 16))

    def batch_from(first: int) -> list[Row]:
        indices = range(first, min(first + size, nrow))
        return [(row, None if obs.allows_threads else obs.row(row)) for row in indices]

    def measured() -> Iterator[PulseResult]:
        # The threads finish a round before its short rows are fitted, which they would hinder.
        firsts = range(0, nrow, size)
        for at in range(0, len(firsts), _ROUND_BATCHES):
            batches = map(batch_from, firsts[at : at + _ROUND_BATCHES])
            for batch in list(ordered_map(measurer.batch, batches, nrow > size)):
                for one in batch:
                    yield replace(one, time=float(times[one.index]))

    return tuple(tracked("measuring pulses", measured(), nrow))


def _burst(
    time: float, found: Located, rows: Rows, options: Options, setup: IndicatorSettings
) -> PulseResult:
    """One burst. It shares the scattering of the brightest, in `rows`, if it has that one's DM."""
    brightest = rows.found.pulse
    if abs(found.pulse.dm - brightest.dm) > brightest.fwhm_dm:
        unshared = replace(setup, scattering_fit=None, to_undo=None)
        setup = with_diagnosis(unshared, replace(rows, found=found), options)
    setup = replace(setup, bounds=replace(found.bounds, step=None), brightest_dm=found.brightest)
    each = estimate(found.pulse, found.verdict, options.indicators, setup, rows.prior)
    each, _ = allow_for_blend(each, found)
    return PulseResult(0, time, found.pulse.snr, _flux(found.pulse, found.pulse), _slim(each))


def _empty_row(dropped: bool) -> Verdict:
    """The verdict on a row with no usable channels, which cleaning may have `dropped`."""
    if dropped:
        return Verdict("interference", "it was dropped for RFI; --clean none keeps it")
    return Verdict("no_detection", "it has no usable channels; check the weights")


def _slim(estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    return {name: replace(one, curve=None, details={}) for name, one in estimates.items()}


def _single(obs: Observation, row: int, samples: np.ndarray, factors: np.ndarray) -> Observation:
    one = slice(row, row + 1)
    return replace(
        obs,
        data=samples,
        freqs=obs.freqs[one],
        period=obs.tsamp[one] * obs.shape[2],
        weights=obs.weights[one] * factors,
        offsets=obs.offsets[one],
    )


def _flux(pulse: Pulse, guide: Pulse) -> float:
    """The mean of the row over the mean pulse's gate, less its mean elsewhere, in noise σ."""
    gate = (
        guide.gate if guide.has_off_pulse else fourier.to_profiles(guide.spectrum[:8], guide.nbin)
    )
    probe = fourier.to_spectra(gate)
    return float(
        (probe.conj() @ pulse.spectrum).real
        / np.sqrt(fourier.power(probe) @ pulse.noise_spectrum / 2)
    )
