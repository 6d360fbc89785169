"""The blind search: the rough DM and arrival time of the brightest burst, or of a folded pulsar."""

from dataclasses import replace

import numpy as np

from ..model.trials import Bounds
from ..numerics import fourier
from ..numerics.parallel import ordered_map, tracked
from ..numerics.scan import Scan
from ..observation import Observation
from ..prepare.bandpass import Bandpass
from ..prepare.cut import Rough
from ..prepare.stream import Stream, sweep_per_dm
from . import search
from .locate import locate
from .status import Prior, is_pulse

_SWEEP = 2048  # samples are averaged until the whole DM range sweeps over at most this many
_MOST_BANDS = 1024
_CHUNK = 8192
_WIDEST = 64  # σ, in those samples
_FOLD_BINS = 1024


def brightest_burst(
    obs: Observation, bandpass: Bandpass, bounds: Bounds, span: tuple[float, float], clean: bool
) -> Rough:
    """The best match that arrives within `span` seconds. `clean` prefers a dispersed one."""
    sweep = (bounds.high - bounds.low) * sweep_per_dm(obs) / obs.tsamp[0]
    decimate = int(sweep / _SWEEP) + 1
    overlap = int(sweep / decimate) + 1
    stream = Stream(obs, bandpass, bounds.low, min(max(2 * overlap, 64), _MOST_BANDS), decimate)
    first, last = int(span[0] / stream.tsamp), int(np.ceil(span[1] / stream.tsamp))
    guard = min(2 * _WIDEST, (last - first) // 8)  # so that no pulse lies across a chunk's ends
    length = min(fourier.power_of_two(max(last - first + overlap + 2 * guard, 16)), _CHUNK)
    hop = length - overlap - 2 * guard
    slopes, seconds = stream.slopes(length), length * stream.tsamp

    def best_in(chunk: tuple[int, np.ndarray]) -> Rough:
        start, samples = chunk
        ends = max(length // 16, 1)
        rise = samples[:, -ends:].mean(axis=1) - samples[:, :ends].mean(axis=1)
        samples -= np.outer(rise, np.arange(length, dtype=np.float32) / (length - ends))
        spectra = fourier.to_spectra(np.roll(samples, -guard, axis=1))
        scan = search.equalise(Scan(spectra, slopes, stream.dm, length))

        def look(scan: Scan) -> search.Candidate:
            latest, widest = min(hop, last - start) / length, min(_WIDEST / length, 0.05)
            return search.search(scan, bounds.low, bounds.high, widest=widest, latest=latest)[0]

        found = look(scan)
        if clean and not obs.removed_dm and _undispersed(found, slopes, bounds):
            common = scan.at(0.0)
            behind = look(replace(common, spectra=common.spectra - common.spectra.mean(axis=0)))
            clear = behind.snr > search.threshold(behind.trials) + 1
            found = behind if clear and not _undispersed(behind, slopes, bounds) else found
        time = start * stream.tsamp + found.phase * seconds
        return Rough(found.dm, time, found.width * seconds, found.snr, found.trials)

    starts = range(first, max(last, first + 1), hop)
    chunks = ((start, stream.read(start - guard, start - guard + length)) for start in starts)
    large = len(starts) > 1 and len(slopes) * length <= 2**21  # more would strain the memory
    found = list(tracked("searching", ordered_map(best_in, chunks, large), len(starts)))
    trials = sum(one.trials for one in found)
    dispersed = [
        one
        for one in found
        if one.snr > search.threshold(trials) + 1
        and abs(one.dm) * sweep_per_dm(obs) > 6 * one.width
    ]
    return replace(max((clean and dispersed) or found, key=lambda one: one.snr), trials=trials)


def _undispersed(found: search.Candidate, slopes: np.ndarray, bounds: Bounds) -> bool:
    """Whether a match could be a signal at DM 0, or its skirt at the low end of the range."""
    return bool((found.dm - max(bounds.low, 0)) * np.ptp(slopes) < 6 * found.width)


def folded_pulsar(
    obs: Observation,
    bandpass: Bandpass,
    bounds: Bounds,
    span: tuple[float, float],
    clean: bool,
    period: float,
) -> Rough | None:
    """The pulsar in the data folded at `period`, if it shows. `time` is the first pulse's."""
    decimate = max(int(period / obs.tsamp[0] / (2 * _FOLD_BINS)), 1)
    stream = Stream(obs, bandpass, bounds.low, _MOST_BANDS, decimate)
    nbin = min(int(period / stream.tsamp), _FOLD_BINS)
    total, hits = np.zeros((len(stream.freqs), nbin), np.float32), np.zeros(nbin)
    first, last = int(span[0] / stream.tsamp), int(span[1] / stream.tsamp)
    starts = range(first, last, 2**21 // len(stream.freqs))
    for start in tracked("folding", starts, len(starts)):
        stop = min(start + starts.step, last)
        times = (np.arange(start, stop) * decimate + (decimate - 1) / 2) * obs.tsamp[0]
        bins = np.rint(times / period * nbin).astype(int) % nbin
        order = np.argsort(bins, kind="stable")
        hit, at, counts = np.unique(bins[order], return_index=True, return_counts=True)
        total[:, hit] += np.add.reduceat(stream.read(start, stop).take(order, axis=1), at, axis=1)
        hits[hit] += counts
    total -= total.sum(axis=1, keepdims=True) * (hits / max(hits.sum(), 1))
    folded = Observation(
        total / np.sqrt(np.maximum(hits, 1)),
        stream.freqs,
        period=period,
        removed_dm=stream.dm,
        ref_freq=stream.top,
        offsets=stream.offsets,
        header=obs.header,
    )
    found = locate(
        folded, Prior(0.0, dispersed=not obs.removed_dm), replace(bounds, step=None), clean
    )
    pulse = found.pulse
    if not is_pulse(found.status):
        return None
    trials = nbin * (1 + (bounds.high - bounds.low) * sweep_per_dm(obs) * nbin / period)
    return Rough(pulse.dm, pulse.phase * period, pulse.width * period, pulse.snr, trials)
