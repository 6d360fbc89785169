"""`entropy-paper` on a time series as it was recorded, with the paper's rectangular window."""

from dataclasses import dataclass

import numpy as np

from ...detect.status import OK, UNDISPERSED, Verdict
from ...errors import no_weights
from ...model.pulse import Pulse
from ...model.trials import DmBounds
from ...numerics import dispersion
from ...numerics.parallel import ordered_map
from ...observation import Observation
from ...options import Options
from ...prepare.bandpass import Bandpass, measure_bandpass
from ...prepare.cut import time_span
from ...prepare.normalise import spectra_with_gaps
from ...prepare.stream import sweep_per_dm
from ..base import IndicatorFit
from . import fit_samples, trial_dms
from .samples import select

_MOST_SAMPLES = 2**27  # in the waterfall, which is held whole
_LEAST_SWEEP = 2  # samples; a smaller sweep cannot be told from none
_CHUNK = 2**20
_HUGE = 1e30  # samples beyond this would overflow a sum in single precision


@dataclass(frozen=True, eq=False)
class Recorded:
    """The paper's DM, if there is one, and the bandpass that its channels were equalised by."""

    fit: IndicatorFit | None
    verdict: Verdict
    bandpass: Bandpass | None


def _samples(obs: Observation, low: float, high: float, span: tuple[float, float]) -> range:
    """The samples that hold all pulses which reach the top of the band within `span` seconds."""
    per_dm = sweep_per_dm(obs)
    start = span[0] - (high - low) * per_dm
    stop = span[1] + max(high - obs.removed_dm, 0) * per_dm
    return range(max(int(start / obs.tsamp[0]), 0), min(round(stop / obs.tsamp[0]), obs.shape[2]))


def after_search(
    obs: Observation,
    options: Options,
    pulse: Pulse,
    span: tuple[float, float],
    bounds: DmBounds,
    bandpass: Bandpass,
) -> Recorded | None:
    """The paper's DM once a burst is known; None if even its own stretch is too large to hold.

    Without a range from the user, only the DMs and the seconds `span` around the burst are tried.
    """
    spans = [span]
    if bounds.is_from_user:
        dm_range = bounds.low, bounds.high
        spans.insert(0, time_span(obs, options))
    else:
        half = max(18 * pulse.width / pulse.turns_per_dm, 16 * obs.tsamp[0] / sweep_per_dm(obs))
        dm_range = max(pulse.dm - half, bounds.low), min(pulse.dm + half, bounds.high)
    for seconds in spans:
        samples = _samples(obs, *dm_range, seconds)
        if len(samples) * obs.shape[1] <= _MOST_SAMPLES:
            return _fit(
                obs, options, dm_range, samples, bandpass if options.clean == "auto" else None
            )
    return None


def without_search(obs: Observation, options: Options) -> Recorded | None:
    """The paper's DM over the user's range; None if too large."""
    if options.dm_range is None or obs.header.order_in_doubt:
        return None
    samples = _samples(obs, *options.dm_range, time_span(obs, options))
    if len(samples) * obs.shape[1] > _MOST_SAMPLES:
        return None
    bandpass = measure_bandpass(obs, clean=True) if options.clean == "auto" else None
    return _fit(obs, options, options.dm_range, samples, bandpass)


def _fit(
    obs: Observation,
    options: Options,
    dm_range: tuple[float, float],
    samples: range,
    bandpass: Bandpass | None,
) -> Recorded:
    """The paper's DM from these `samples`. With a `bandpass`, its channels are equalised first."""
    used = np.flatnonzero(obs.weights[0] if bandpass is None else bandpass.gain)
    if not used.size:
        raise no_weights(obs.header.file)
    every = slice(None) if used.size == obs.shape[1] else used
    first = obs.row(0, samples.start, samples.start + 1)
    waterfall = np.empty((len(used), len(samples)), np.result_type(first, np.float32))
    starts = range(0, len(samples), max(_CHUNK // obs.shape[1], 256))

    def fill(start: int) -> None:
        part = samples[start : start + starts.step]
        if bandpass:
            values = np.nan_to_num(spectra_with_gaps(obs, bandpass, part.start, part.stop)).T
        else:
            values = obs.row(0, part.start, part.stop)
        waterfall[:, start : start + len(part)] = values[every]

    list(ordered_map(fill, starts, large=len(starts) > 2 and options.clean != "paper"))
    with np.errstate(all="ignore"):
        if not np.isfinite(waterfall.sum(dtype=float)) or abs(waterfall[0, 0]) > _HUGE:
            good = abs(waterfall) < _HUGE
            waterfall[~good] = np.median(waterfall[good]) if good.any() else 0

    freqs = obs.freqs[0, used]
    lags = dispersion.delay(1.0, freqs, freqs.min()) / obs.tsamp[0]
    low, high = (dm - obs.removed_dm for dm in dm_range)
    # Every channel covers the window at every trial: it opens when the top one does at the last DM.
    opens = -max(high, 0) * lags.min()
    if not lags.any() or (opens >= len(samples) and not options.dm_range):
        return Recorded(None, _verdict(resolved=False), bandpass)
    if opens >= len(samples):
        cause = f"is too short for entropy-paper up to DM {dm_range[1]:g}"
        raise obs.error(cause, "lower --dm-range until the sweep fits in the data")
    dms = trial_dms(low, high, options.dm_step, -1 / lags.min())
    outcome = fit_samples(select(waterfall, lags, opens), dms)
    if outcome is None:
        return Recorded(None, _verdict(resolved=True), bandpass)
    fit = outcome.fit.moved(obs.removed_dm)
    undispersed = not obs.removed_dm and low >= 0 and fit.peak.dm * -lags.min() < _LEAST_SWEEP
    return Recorded(fit, _verdict(True, outcome.detected, undispersed), bandpass)


def _verdict(resolved: bool, detected: bool = False, undispersed: bool = False) -> Verdict:
    """The verdict of the paper's method on samples as recorded, where no pulse has been located."""
    if not resolved:
        return Verdict("unconstrained", "the sweep outlasts the data; lower --dm-range")
    if not detected:
        return Verdict("no_detection", "shuffled channels give as low an entropy; use entropy")
    return UNDISPERSED if undispersed else OK
