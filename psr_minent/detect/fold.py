"""The blind search for a pulsar of known period in search-mode data."""

from dataclasses import replace

import numpy as np

from ..model.trials import Bounds
from ..numerics.parallel import tracked
from ..observation import Observation
from ..options import Options
from ..prepare.align import Drift
from ..prepare.bandpass import Bandpass
from ..prepare.cut import time_span
from ..prepare.samples import Rough, Samples
from ..prepare.stream import Stream, sweep_per_dm
from .locate import locate
from .status import Prior, is_pulse

_BANDS, _BINS = 1024, 1024  # the most in the fold
_HELD = 2**23  # samples in all its sub-integrations
_FEWEST, _MOST = 8, 64  # sub-integrations, if there are that many turns


def folded_pulsar(
    obs: Observation, bandpass: Bandpass, bounds: Bounds, options: Options, period: float
) -> tuple[Rough, Drift | None, float] | None:
    """The pulsar in the data folded at `period`, its drift in the file's time, and the trials."""
    follow = options.period_search == "auto"
    folded, start = _fold(obs, bandpass, bounds.low, time_span(obs, options), period, follow)
    prior = Prior(0.0, dispersed=not obs.removed_dm)
    found = locate(folded, prior, replace(bounds, step=None), options.clean == "auto", follow)
    if not is_pulse(found.status):
        return None
    pulse, nbin = found.pulse, folded.shape[2]
    trials = nbin * (1 + (bounds.high - bounds.low) * sweep_per_dm(obs) * nbin / period)
    resolved = 2 * len(pulse.signal) < pulse.scan.nharm
    detail = period / len(pulse.signal) * resolved
    rough = Rough(pulse.dm, pulse.phase * period, pulse.width * period, pulse.snr, detail)
    return rough, found.drift and replace(found.drift, middle=found.drift.middle + start), trials


def _fold(
    obs: Observation,
    bandpass: Bandpass,
    dm: float,
    span: tuple[float, float],
    period: float,
    split: bool,
) -> tuple[Observation, float]:
    """The data folded, `split` into sub-integrations or not, and the first one's mid-time."""
    decimate = max(int(period / obs.tsamp[0] / _BINS), 1)
    stream = Stream(Samples(obs, bandpass, decimate), dm, _BANDS)
    nband, nbin = len(stream.freqs), min(int(period / stream.tsamp), _BINS)
    turns = max(int((span[1] - span[0]) / period), 1)
    nsub = min(int(np.clip(_HELD // (nband * nbin), _FEWEST, _MOST)), turns) if split else 1
    edges = span[0] + period * (np.arange(nsub + 1) * turns // nsub)
    edges[-1] = span[1]
    total, hits = np.zeros((nband, nsub * nbin), np.float32), np.zeros(nsub * nbin)
    first, last = int(span[0] / stream.tsamp), int(span[1] / stream.tsamp)
    starts = range(first, last, 2**21 // nband)
    for start in tracked("folding", starts, len(starts)):
        stop = min(start + starts.step, last)
        times = (np.arange(start, stop) * decimate + (decimate - 1) / 2) * obs.tsamp[0]
        bins = np.rint(times / period * nbin).astype(int) % nbin
        bins += nbin * np.searchsorted(edges[1:-1], times)
        order = np.argsort(bins, kind="stable")
        hit, at, counts = np.unique(bins[order], return_index=True, return_counts=True)
        total[:, hit] += np.add.reduceat(stream.read(start, stop).take(order, axis=1), at, axis=1)
        hits[hit] += counts
    rows = total.reshape(nband, nsub, nbin).swapaxes(0, 1)
    for row, seen in zip(rows, hits.reshape(nsub, nbin).astype(np.float32)):
        row -= row.sum(axis=1, keepdims=True) * (seen / max(seen.sum(), 1))
        row /= np.sqrt(np.maximum(seen, 1))
    middles = (edges[1:] + edges[:-1]) / 2
    folded = Observation(
        rows,
        stream.freqs,
        period=period,
        removed_dm=stream.dm,
        ref_freq=stream.top,
        offsets=stream.offsets,
        header=replace(obs.header, epochs=middles / 86400),
    )
    return folded, float(middles[0])
