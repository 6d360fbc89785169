"""`entropy-paper` on a time series as it was recorded, with the paper's rectangular window."""

import numpy as np

from ...detect.verdict import OK, Verdict
from ...errors import no_weights
from ...model.pulse import Pulse
from ...model.trials import DmBounds
from ...numerics import dispersion
from ...numerics.parallel import ordered_map
from ...observation import Observation
from ...options import Options
from ...prepare.rows import BurstRow
from ...prepare.search_mode.bandpass import Bandpass
from ...prepare.search_mode.cut import time_span
from ...prepare.search_mode.normalise import read_with_gaps
from ...prepare.search_mode.stream import sweep_per_dm
from ..base import JudgedFit
from .fit import fit_samples, trial_dms
from .samples import select_bright_samples

# The waterfall is held whole, so it may have at most this many samples in all channels.
_MAX_WATERFALL_SIZE = 2**27
# It is read in chunks of about this many samples in all channels, and at least this many in each.
_CHUNK_SIZE = 2**20
_MIN_CHUNK_SAMPLES = 256
# Samples beyond this value would overflow a sum in single precision.
_MAX_SAMPLE_VALUE = 1e30
# Without a range from the user, the trials change the sweep each way by this many pulse widths,
# or by this many samples if that is more.
_RANGE_WIDTHS = 18
_MIN_RANGE_SAMPLES = 16

_SWEEP_TOO_LONG = Verdict("unconstrained", "the sweep outlasts the data; lower --dm-range")
_NOT_DETECTED = Verdict("no_detection", "shuffled channels give as low an entropy; use entropy")
# The optimum may be that of RFI, of another burst, or of a window that opens after the burst.
_OTHER_SIGNAL = Verdict(
    "unconstrained", "the least entropy is far from the burst's DM; narrow --dm-range or --window"
)


def fit(row: BurstRow, pulse: Pulse, bounds: DmBounds, options: Options) -> JudgedFit | None:
    """Find the paper's DM of the `pulse` in `row`; None if even that stretch is too large to hold.

    Without a range from the user, only that stretch and the DMs around the burst's are tried. With
    one, all the data are used if they can be held, so the optimum may be another signal's.
    """
    obs = row.original
    max_offset = max(
        _RANGE_WIDTHS * pulse.width / pulse.turns_per_dm,
        _MIN_RANGE_SAMPLES * obs.tsamp[0] / sweep_per_dm(obs),
    )
    spans = [(row.start, row.start + row.length)]
    if options.dm_range:
        dm_range = options.dm_range
        spans.insert(0, time_span(obs, options))
    else:
        dm_range = (max(pulse.dm - max_offset, bounds.low), min(pulse.dm + max_offset, bounds.high))

    stretches = [_sample_range(obs, dm_range, span) for span in spans]
    held = [samples for samples in stretches if len(samples) * obs.shape[1] <= _MAX_WATERFALL_SIZE]
    if not held:
        return None
    bandpass = row.bandpass if options.clean == "auto" else None
    found, verdict = _fit(obs, options, dm_range=dm_range, samples=held[0], bandpass=bandpass)
    if found and verdict.is_ok and abs(found.peak.dm - pulse.dm) > max_offset:
        verdict = _OTHER_SIGNAL
    return JudgedFit(found, verdict)


def _sample_range(
    obs: Observation, dm_range: tuple[float, float], span: tuple[float, float]
) -> range:
    """The samples that hold all pulses which reach the top of the band within `span` seconds."""
    low, high = dm_range
    earliest, latest = span
    seconds_per_dm = sweep_per_dm(obs)
    start = earliest - (high - low) * seconds_per_dm
    stop = latest + max(high - obs.removed_dm, 0) * seconds_per_dm
    tsamp = obs.tsamp[0]
    return range(max(int(start / tsamp), 0), min(round(stop / tsamp), obs.shape[2]))


def _fit(
    obs: Observation,
    options: Options,
    *,
    dm_range: tuple[float, float],
    samples: range,
    bandpass: Bandpass | None,
) -> JudgedFit:
    """Find the paper's DM in these `samples`. With a `bandpass`, channels are equalised first."""
    channels = np.flatnonzero(obs.weights[0] if bandpass is None else bandpass.gain)
    if not channels.size:
        raise no_weights(obs.header.file)
    waterfall = _read_waterfall(obs, options, channels=channels, samples=samples, bandpass=bandpass)
    _replace_bad_samples(waterfall)

    freqs = obs.freqs[0, channels]
    bins_per_dm = dispersion.delay(1.0, freqs, freqs.min()) / obs.tsamp[0]
    sweep_bins_per_dm = -bins_per_dm.min()
    low = dm_range[0] - obs.removed_dm
    high = dm_range[1] - obs.removed_dm
    # Every channel covers the window at every trial: it opens when the top one does at the last DM.
    window_start = max(high, 0) * sweep_bins_per_dm
    is_too_short = window_start >= len(samples)
    if not bins_per_dm.any() or (is_too_short and not options.dm_range):
        return JudgedFit(None, _SWEEP_TOO_LONG)
    if is_too_short:
        cause = f"is too short for entropy-paper up to DM {dm_range[1]:g}"
        raise obs.error(cause, "lower --dm-range until the sweep fits in the data")

    dms = trial_dms(low, high, options.dm_step, dm_per_bin=1 / sweep_bins_per_dm)
    paper_fit = fit_samples(select_bright_samples(waterfall, bins_per_dm, window_start), dms)
    if paper_fit is None:
        return JudgedFit(None, _NOT_DETECTED)
    verdict = OK if paper_fit.is_detected else _NOT_DETECTED
    return JudgedFit(paper_fit.fit.shifted_by_dm(obs.removed_dm), verdict)


def _read_waterfall(
    obs: Observation,
    options: Options,
    *,
    channels: np.ndarray,
    samples: range,
    bandpass: Bandpass | None,
) -> np.ndarray:
    """Read these `channels` and `samples` into one array, equalised if there is a `bandpass`."""
    nchan = obs.shape[1]
    selection = slice(None) if channels.size == nchan else channels  # A slice saves a copy.
    first_sample = obs.row(0, samples.start, samples.start + 1)
    waterfall = np.empty((len(channels), len(samples)), np.result_type(first_sample, np.float32))
    chunk_length = max(_CHUNK_SIZE // nchan, _MIN_CHUNK_SAMPLES)

    def read_chunk(start: int) -> None:
        chunk = samples[start : start + chunk_length]
        if bandpass is None:
            values = obs.row(0, chunk.start, chunk.stop)
        else:
            values = np.nan_to_num(read_with_gaps(obs, bandpass, chunk.start, chunk.stop)).T
        waterfall[:, start : start + len(chunk)] = values[selection]

    starts = range(0, len(samples), chunk_length)
    list(ordered_map(read_chunk, starts, is_large=len(starts) > 2 and options.clean != "paper"))
    return waterfall


def _replace_bad_samples(waterfall: np.ndarray) -> None:
    """Replace samples that are not finite, or are huge, with the median of the rest, in place."""
    with np.errstate(all="ignore"):
        is_finite = np.isfinite(waterfall.sum(dtype=float))
        if not is_finite or abs(waterfall[0, 0]) > _MAX_SAMPLE_VALUE:
            is_good = abs(waterfall) < _MAX_SAMPLE_VALUE
            waterfall[~is_good] = np.median(waterfall[is_good]) if is_good.any() else 0
