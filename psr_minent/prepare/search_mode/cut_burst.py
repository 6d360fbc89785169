"""Cut one row from a time series, around a burst.

See "Bursts" in docs/detection.md.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...numerics import dispersion
from ...observation import Observation
from ...options import Options
from .bandpass import Bandpass
from .cut import ROW_SAMPLES, CutRows, CutShape, choose_row_shape, cut_rows, row_starts, time_span
from .normalise import read_if_intact, read_with_gaps
from .samples import RoughPulse, SampleReader
from .stream import StreamLayout, SubBandStream, lay_out_sub_bands

_ROW_WIDTHS = 64  # A burst is cut out with this many of its σ, for a baseline.
_MIN_ROW_SAMPLES = 256  # The row has at least this many of the file's samples.
_MAX_BANDS = 512
# The zero-DM filter needs a sweep of this many widths. With less, the burst is told from DM 0
# within its row instead.
_MIN_FILTERED_SWEEP_WIDTHS = 24.0

# A channel is complete if it holds this many widths on each side of the burst.
_COMPLETE_WIDTHS = 3.0
_MAX_MISSING_FRACTION = 0.3  # This part of those samples may be missing, as gaps are bridged.
_MIN_READ_LENGTH = 256  # At least this many spectra are checked for missing samples at a time.
# A burst is cut off unless this many channels, and this part of them, are complete.
_MIN_COMPLETE_CHANNELS = 4
_MIN_COMPLETE_FRACTION = 0.1

_END_PARTS = 16  # Of this many parts of a row, the first and the last give the levels at its ends.
_MIN_SEAM_SIGMAS = 5.0  # A smaller step between those levels is left in.


def cut_burst(
    obs: Observation,
    bandpass: Bandpass,
    burst: RoughPulse,
    others: Sequence[RoughPulse],
    options: Options,
) -> CutRows:
    """Cut one row around a burst, in the channels that hold all of it. The `others` are blanked."""
    start, stop = time_span(obs, options)
    seconds = max(_ROW_WIDTHS * burst.width, _MIN_ROW_SAMPLES * obs.tsamp[0])
    shape = choose_row_shape(obs, min(seconds, stop - start), max_bands=_MAX_BANDS)

    is_complete = _complete_channels(obs, bandpass, burst)
    nlive = int(np.count_nonzero(bandpass.gain))
    min_complete = min(max(_MIN_COMPLETE_CHANNELS, _MIN_COMPLETE_FRACTION * nlive), nlive)
    is_cut_off = bool(np.count_nonzero(is_complete) < min_complete)
    if not is_cut_off:
        bandpass = replace(bandpass, gain=bandpass.gain * is_complete)

    has_long_sweep = bool(np.ptp(burst.arrivals(obs)) > _MIN_FILTERED_SWEEP_WIDTHS * burst.width)
    samples = SampleReader(
        obs=obs,
        bandpass=bandpass,
        decimate=shape.decimate,
        fill_with_noise=True,
        blanked_bursts=others,
        zero_dm=has_long_sweep and not obs.removed_dm and options.clean == "auto",
        spared_burst=burst,
    )
    centre = _row_centre(obs, burst, (start, stop), row_seconds=shape.nbin * samples.tsamp)
    return replace(_read_row(samples, burst.dm, centre, shape), is_cut_off=is_cut_off)


def _complete_channels(obs: Observation, bandpass: Bandpass, burst: RoughPulse) -> np.ndarray:
    """Which channels (nchan,) hold all of a burst, inside the file and with few samples missing."""
    _, nchan, nsamp = obs.shape
    centres = burst.arrivals(obs) / obs.tsamp[0]
    margin = _COMPLETE_WIDTHS * burst.width / obs.tsamp[0]
    is_complete = (bandpass.gain > 0) & (centres >= margin) & (centres + margin <= nsamp)
    if not is_complete.any():
        return is_complete

    burst_start = int(centres[is_complete].min() - margin)
    burst_stop = int(centres[is_complete].max() + margin)
    length = max(ROW_SAMPLES // nchan, _MIN_READ_LENGTH)
    for start in range(burst_start, burst_stop, length):
        stop = min(start + length, burst_stop)
        if read_if_intact(obs, bandpass, start, stop) is not None:
            continue
        times, channels = np.nonzero(np.isnan(read_with_gaps(obs, bandpass, start, stop)))
        is_in_burst = abs(start + times - centres[channels]) < margin
        nmissing = np.bincount(channels[is_in_burst], minlength=nchan)
        is_complete &= nmissing < _MAX_MISSING_FRACTION * 2 * margin
    return is_complete


def _row_centre(
    obs: Observation, burst: RoughPulse, span: tuple[float, float], row_seconds: float
) -> float:
    """The time nearest to a burst at which its row can be centred, in seconds.

    The row keeps inside a window, and inside the data unless the burst is at their very end.
    """
    start, stop = span
    margin = 2 * _COMPLETE_WIDTHS * burst.width
    is_at_file_start = start == 0 and burst.time < margin
    is_at_file_end = stop == obs.duration and burst.time > stop - margin
    earliest = -np.inf if is_at_file_start else start + row_seconds / 2
    latest = np.inf if is_at_file_end else max(stop - row_seconds / 2, earliest)
    return float(np.clip(burst.time, earliest, latest))


def _read_row(samples: SampleReader, dm: float, centre: float, shape: CutShape) -> CutRows:
    """Read the row around `centre` seconds now, and note which of it is not the file's own data."""
    nbin = shape.nbin
    first_sample = round(float(row_starts(samples, np.array(centre), nbin)))
    replaced = _ReplacedBins(lay_out_sub_bands(samples, dm, shape.nband), first_sample, nbin)
    stream = SubBandStream(
        replace(samples, on_replaced=replaced.mark), dm, shape.nband, read_ahead=False
    )
    cut = cut_rows(stream, np.array([centre]), nbin)
    row = _remove_seam(cut.obs.row(0))
    return replace(
        cut,
        obs=replace(cut.obs, data=row),
        blanked=replaced.mask,
        outside_fraction=_fraction_outside_file(stream, first_sample, nbin),
    )


class _ReplacedBins:
    """Gathers a `mask` (nband, nbin) of the bins in a row into which a replaced sample goes."""

    def __init__(self, layout: StreamLayout, first_sample: int, nbin: int) -> None:
        self._layout = layout
        self._first_sample = first_sample
        self.mask = np.zeros((len(layout.freqs), nbin), bool)

    def mark(self, start: int, is_replaced: np.ndarray) -> None:
        """Mark the bins of `is_replaced` (n, nchan), which begins at recorded sample `start`."""
        layout = self._layout
        times, channels = np.nonzero(is_replaced & (layout.band_of >= 0))
        bands = layout.band_of[channels]
        bins = start - self._first_sample + times + layout.leads[channels] - layout.band_lags[bands]
        is_in_row = (bins >= 0) & (bins < self.mask.shape[1])
        self.mask[bands[is_in_row], bins[is_in_row]] = True


def _fraction_outside_file(stream: SubBandStream, first_sample: int, nbin: int) -> float:
    """The part of a row that lies beyond the ends of the file, averaged over its sub-bands."""
    samples = stream.samples
    delays = dispersion.delay(stream.dm - samples.obs.removed_dm, stream.freqs, stream.top_freq)
    recorded_starts = first_sample + delays / stream.tsamp
    bins_before = np.clip(-recorded_starts, 0, nbin)
    bins_after = np.clip(recorded_starts + nbin - samples.nsamp, 0, nbin)
    return float((bins_before + bins_after).mean() / nbin)


def _remove_seam(row: np.ndarray) -> np.ndarray:
    """Subtract the line that joins the ends of a row (nband, nbin), if their levels differ.

    A row is measured as if it wrapped. A step between its ends would pass for a sharp edge at the
    DM with which it was cut, whereas a straight line looks the same at every DM.
    """
    nband, nbin = row.shape
    end_bins = max(nbin // _END_PARTS, 1)
    steps = row[:, -end_bins:].mean(axis=1) - row[:, :end_bins].mean(axis=1)
    mean_step_err = np.sqrt(2 / (end_bins * nband))  # The row has unit noise.
    if abs(steps.mean()) < _MIN_SEAM_SIGMAS * mean_step_err:
        return row
    return row - np.outer(steps, np.arange(nbin, dtype=np.float32) / (nbin - end_bins))
