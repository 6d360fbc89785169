"""`--per-pulse`: a DM for each row, and their weighted mean.

Each row is reduced to a few sub-bands at the DM of the rows' sum, so that a batch of rows can
share one search. A row whose pulse lies far from that DM is measured afresh, on its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from . import fourier, search, stack, stats
from .dispersion import ramp
from .errors import MinentError
from .estimates import declined, estimate
from .locate import Located, locate
from .observation import Observation
from .options import Options
from .parallel import ordered_map, tracked
from .pulse import Bounds, Pulse, model
from .result import Estimate, PulseResult, Status
from .scan import Scan
from .verdict import Prior, verdict

_BANDS = 32
_BATCH_SAMPLES = 2**23  # read before they are handed to a thread
_TRIALS = 33  # for each width of filter
_AGREEMENT = 5.0  # the most reduced χ² of pulses that agree
_SWEEP = 12.0  # the search reaches a sweep of this many widths of the mean pulse


class _Reducer:
    """Turns rows into sub-bands, all in the same way."""

    def __init__(self, obs: Observation, whole: Located) -> None:
        self.obs, self.whole, self.dm = obs, whole, whole.pulse.dm
        nchan = obs.shape[1]
        self.size = -(-nchan // _BANDS)
        self.nband = -(-nchan // self.size)
        # Channels as (nband, size), padded with repeats of the last, which get no weight.
        order = np.argsort(obs.freqs[0], kind="stable")
        self.index = np.pad(order, (0, self.nband * self.size - nchan), "edge").reshape(
            self.nband, -1
        )
        self.real = (np.arange(self.index.size) < nchan).reshape(self.index.shape)
        self.slopes = stack.row_slopes(obs, 0)[self.index].mean(axis=1, where=self.real)

    def reduce(self, row: int, samples: np.ndarray) -> tuple[Scan, np.ndarray, np.ndarray]:
        """A row's sub-bands, their frequencies and their weights."""
        obs, whole = self.obs, self.whole
        spectra, levels = stack.transform(samples, whole.unit)
        spectra[:, whole.birdies] = 0
        given = obs.weights[row] * whole.factors[row] * (levels[0] > 0)
        inverse = (given > 0) * whole.factors[row] / np.maximum(levels[0], 1e-26)
        share = inverse[self.index] * self.real
        share = share / np.maximum(share.sum(axis=1, keepdims=True), 1e-30)
        turns = obs.delays(row, self.dm) / (obs.tsamp[row] * obs.shape[2])
        bands = np.empty((self.nband, spectra.shape[1]), np.complex64)
        for part in np.array_split(np.arange(self.nband), 1 + spectra.size // 2**16):
            index = self.index[part]
            aligned = spectra[index]
            aligned *= ramp(turns[index], spectra.shape[1])
            mixed = share[part, None].astype(np.float32) @ aligned.view(np.float32)
            bands[part] = mixed[:, 0].view(np.complex64)
        slopes, freqs = (
            (share * x[self.index]).sum(axis=1)
            for x in (stack.row_slopes(obs, row), obs.freqs[row])
        )
        return (
            Scan(bands, slopes, self.dm, obs.shape[2]),
            freqs,
            (given[self.index] * self.real).sum(axis=1),
        )


def measure_pulses(
    obs: Observation,
    whole: Located,
    prior: Prior,
    bounds: Bounds,
    options: Options,
    times: np.ndarray,
) -> tuple[PulseResult, ...]:
    """Measure every row. `whole` is their sum, and `times` (nrow,) their seconds from the start."""
    nrow, nchan, nbin = obs.shape
    guide, reducer = whole.pulse, _Reducer(obs, whole)
    half = min(_SWEEP * guide.width, 0.5) / guide.span
    low, high = max(guide.dm - half, guide.bounds.low), min(guide.dm + half, guide.bounds.high)
    guided = whole.status not in ("no_detection", "interference")
    row_prior = replace(prior, trials=0.0) if guided else replace(prior, rows=nrow)
    if whole.status == "ok":
        row_prior = replace(row_prior, dm=guide.dm, measured=True)

    def result(row: int, pulse: Pulse | None, status: Status) -> PulseResult:
        if pulse is None:
            return PulseResult(
                row, times[row], 0.0, 0.0, dict.fromkeys(options.indicators, declined(status))
            )
        found = estimate(pulse, status, options, row_prior, systematic=False)
        slim = {name: replace(one, curve=None, details={}) for name, one in found.items()}
        return PulseResult(row, float(times[row]), pulse.snr, _flux(pulse, guide), slim)

    def alone(row: int, samples: np.ndarray) -> PulseResult:
        try:
            found = locate(
                _single(obs, row, samples, whole), row_prior, bounds, options.clean == "auto"
            )
        except MinentError:  # nothing usable in this row
            return result(row, None, "no_detection")
        return result(row, found.pulse, found.status)

    def measure_batch(batch: list[tuple[int, np.ndarray]]) -> list[PulseResult]:
        if not guided:
            return [alone(row, samples) for row, samples in batch]
        reduced = [reducer.reduce(row, samples) for row, samples in batch]
        together = Scan(
            np.array([scan.spectra for scan, _, _ in reduced]), reducer.slopes, guide.dm, nbin
        )
        candidates = search.search(search.equalise(together), low, high, guide.dm, budget=_TRIALS)
        results = []
        for (row, samples), (scan, freqs, weights), found in zip(batch, reduced, candidates):
            live = (weights > 0) & (fourier.mean_power(scan.spectra) > 0)
            if np.count_nonzero(live) < 2:
                dropped = obs.weights[row].any() and not whole.factors[row].any()
                results.append(result(row, None, "interference" if dropped else "no_detection"))
                continue
            scan = replace(scan, spectra=scan.spectra[live], slopes=scan.slopes[live]).at(found.dm)
            pulse = model(
                scan, freqs[live], weights[live], replace(guide.bounds, step=None, given=False)
            )
            status = verdict(pulse, row_prior, found.trials)
            far = abs(found.dm - guide.dm) * guide.span > min(
                8 * pulse.width, 0.8 * half * guide.span
            )
            results.append(
                alone(row, samples) if far and status == "ok" else result(row, pulse, status)
            )
        return results

    rows = ((row, obs.row(row)) for row in range(nrow))
    size = int(np.clip(_BATCH_SAMPLES // (nchan * nbin), 1, 16))
    batches: Iterator[list[tuple[int, np.ndarray]]] = iter(lambda: list(islice(rows, size)), [])
    measured = (one for batch in ordered_map(measure_batch, batches, nrow > size) for one in batch)
    return tuple(tracked("measuring pulses", measured, nrow))


def _single(obs: Observation, row: int, samples: np.ndarray, whole: Located) -> Observation:
    one = slice(row, row + 1)
    return replace(
        obs,
        data=samples,
        freqs=obs.freqs[one],
        period=obs.tsamp[one] * obs.shape[2],
        weights=obs.weights[one] * whole.factors[one],
        offsets=obs.offsets[one],
    )


def _flux(pulse: Pulse, guide: Pulse) -> float:
    """The mean of the row over the mean pulse's gate, less its mean elsewhere, in noise σ."""
    gate = (
        guide.gate
        if guide.gate.min() < 0.5
        else fourier.to_profiles(guide.spectrum[:8], guide.nbin)
    )
    probe = fourier.to_spectra(gate)
    return float(
        (probe.conj() @ pulse.spectrum).real / np.sqrt(fourier.power(probe) @ pulse.colour / 2)
    )


def weighted_means(
    pulses: Sequence[PulseResult], stacked: dict[str, Estimate]
) -> dict[str, Estimate]:
    """Each indicator's mean over the pulses that it measured. `err_sys` is that of their sum."""
    return {
        name: _mean([pulse.indicators[name] for pulse in pulses], whole)
        for name, whole in stacked.items()
    }


def _mean(each: list[Estimate], whole: Estimate) -> Estimate:
    good = np.array([(one.dm, one.err) for one in each if one.status == "ok" and one.err])
    doubts = [one.status for one in each if one.status not in ("ok", "no_detection")]
    doubt: Status = max(doubts, key=doubts.count) if doubts else "no_detection"
    if not good.size:
        status = doubt if whole.status == "ok" else whole.status
        return replace(declined(status, whole.optimum), details={"n_pulses": 0, "chi2_red": None})
    mean = stats.weighted_mean(*good.T)
    # A few pulses among many doubtful ones may be the luckiest of those, so they have to agree.
    agree = len(good) >= 3 and (mean.chi2_red or 0) < _AGREEMENT
    if whole.status == "interference":  # and to be more than the tail of pulses around DM 0
        agree = agree and np.median(abs(good[:, 0]) / good[:, 1]) > 8
    if whole.status in ("edge", "unconstrained"):  # the sum knows the range and the band best
        status = whole.status
    elif agree or (whole.status != "interference" and len(good) > len(doubts)):
        status = "ok"
    else:
        status = doubt if doubts else whole.status
    low, high = (
        (None, None) if whole.low is None else (mean.value - mean.err, mean.value + mean.err)
    )
    details = {"n_pulses": len(good), "chi2_red": mean.chi2_red}
    return Estimate(mean.value, mean.err, status, whole.err_sys, low, high, mean.value, details)
