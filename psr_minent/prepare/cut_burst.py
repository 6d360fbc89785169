"""Cut one row from a time series, around a burst."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..numerics import dispersion
from ..observation import Observation
from ..options import Options
from .bandpass import Bandpass
from .cut import ROW_SAMPLES, CutRows, cut_rows, first_samples, row_shape, time_span
from .normalise import intact_spectra, spectra_with_gaps
from .samples import RoughPulse, Samples
from .stream import Stream

_WIDTHS = 64  # a burst is cut out with this many of its σ, for a baseline
_LEAST_BINS = 256
_WHOLE = 3.0  # widths on each side of a burst that a channel has to hold
_FEWEST, _LEAST_SHARE = 4, 0.1  # channels, and part of them, that have to hold the whole burst
_STRAY = 0.1  # of those samples may be missing without moving it
_FILTERED = 24.0  # widths of sweep; a burst with less is told from DM 0 within its row instead
_END_PARTS = 16  # of a row, of which the first and the last give the levels at its ends
_SEAM_SIGMAS = 5.0


def cut_burst(
    obs: Observation,
    bandpass: Bandpass,
    found: RoughPulse,
    others: Sequence[RoughPulse],
    options: Options,
) -> CutRows:
    """One row around a burst, without the `others`, in the channels that hold all of it."""
    span = time_span(obs, options)
    seconds = min(max(_WIDTHS * found.width, _LEAST_BINS * obs.tsamp[0]), span[1] - span[0])
    decimate, nbin, nband = row_shape(obs, seconds, most_bands=512)
    whole, live = _holds(obs, bandpass, found), int(np.count_nonzero(bandpass.gain))
    cut_off = np.count_nonzero(whole) < min(max(_FEWEST, _LEAST_SHARE * live), live)
    if not cut_off:
        bandpass = replace(bandpass, gain=bandpass.gain * whole)
    dispersed = np.ptp(found.arrivals(obs)) > _FILTERED * found.width and not obs.removed_dm
    zero_dm = bool(dispersed and options.clean == "auto")
    samples = Samples(
        obs, bandpass, decimate, fill=True, blank=others, zero_dm=zero_dm, spare=found
    )
    # The row keeps inside a window, and inside the data unless the burst is at their very end.
    half, margin = nbin * samples.tsamp / 2, 2 * _WHOLE * found.width
    start = -np.inf if span[0] == 0 and found.time < margin else span[0]
    ends = span[1] == obs.duration and found.time > span[1] - margin
    time = np.clip(found.time, start + half, np.inf if ends else max(span[1] - half, start + half))
    return replace(_burst_row(samples, found.dm, float(time), nband, nbin), cut_off=bool(cut_off))


def _burst_row(samples: Samples, dm: float, time: float, nband: int, nbin: int) -> CutRows:
    """The one row around `time` seconds, which is read now, and a record of what was blanked."""

    def record(start: int, replaced: np.ndarray) -> None:
        bands, times = stream.places_of(start, replaced)
        inside = (times >= first) & (times < first + nbin)
        blanked[bands[inside], times[inside] - first] = True

    stream = Stream(replace(samples, watch_blanked=record), dm, nband, ahead=False)
    first = round(float(first_samples(stream, np.array(time), nbin)))
    blanked = np.zeros((len(stream.freqs), nbin), bool)
    cut = cut_rows(stream, np.array([time]), nbin)
    row = _without_seam(cut.obs.row(0))
    lags = dispersion.delay(dm - samples.obs.removed_dm, stream.freqs, stream.top) / stream.tsamp
    starts = first + lags
    beyond = np.clip(-starts, 0, nbin) + np.clip(starts + nbin - stream.nsamp, 0, nbin)
    outside = float(beyond.mean() / nbin)
    return replace(cut, obs=replace(cut.obs, data=row), blanked=blanked, outside=outside)


def _without_seam(row: np.ndarray) -> np.ndarray:
    """A row (nband, nbin) of unit noise, less the slope that joins its ends if their levels differ.

    A row is measured as if it wrapped. A step between its ends would pass for a sharp edge at the
    DM with which it was cut, whereas a slope looks the same at every DM.
    """
    nband, nbin = row.shape
    length = max(nbin // _END_PARTS, 1)
    steps = row[:, -length:].mean(axis=1) - row[:, :length].mean(axis=1)
    if abs(steps.mean()) < _SEAM_SIGMAS * np.sqrt(2 / (length * nband)):
        return row
    return row - np.outer(steps, np.arange(nbin, dtype=np.float32) / (nbin - length))


def _holds(obs: Observation, bandpass: Bandpass, found: RoughPulse) -> np.ndarray:
    """Which channels (nchan,) have every sample of a burst."""
    centres, reach = found.arrivals(obs) / obs.tsamp[0], _WHOLE * found.width / obs.tsamp[0]
    whole = (bandpass.gain > 0) & (centres >= reach) & (centres + reach <= obs.shape[2])
    if whole.any():
        stop, step = int(centres[whole].max() + reach), max(ROW_SAMPLES // obs.shape[1], 256)
        for start in range(int(centres[whole].min() - reach), stop, step):
            stretch = obs, bandpass, start, min(start + step, stop)
            if intact_spectra(*stretch) is None:
                times, channels = np.nonzero(np.isnan(spectra_with_gaps(*stretch)))
                near = abs(start + times - centres[channels]) < reach
                lost = np.bincount(channels[near], minlength=len(whole))
                whole &= lost < _STRAY * 2 * reach
    return whole
