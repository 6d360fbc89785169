"""Keep the part of the data that the user chose: channels, and a stretch of pulse phase."""

from dataclasses import replace

import numpy as np

from ..numerics.fourier import MIN_BINS
from ..observation import LazyData, Observation
from ..options import Options


def mask_channels(obs: Observation, options: Options) -> Observation:
    """Give zero weight to the channels that `--zap` and `--freq-range` leave out."""
    mask = options.zap_mask
    if not (options.zap or options.freq_range) and mask is None:
        return obs
    nrow, nchan, _ = obs.shape
    low, high = options.freq_range or (0.0, np.inf)
    is_kept = (obs.freqs >= low) & (obs.freqs <= high)
    if not is_kept.any():
        band = f"{obs.freqs.min():.6g} to {obs.freqs.max():.6g} MHz"
        raise obs.error("has no channel in --freq-range", f"give part of its band, {band}")
    for first, last in options.zap:
        if last >= nchan:
            raise obs.error(f"has no channel {last} to zap", f"give channels 0 to {nchan - 1}")
        is_kept[:, first : last + 1] = False
    if mask is not None:
        if mask.shape not in ((nchan,), (nrow, nchan)):
            cause = f"has {nchan} channels, and the mask of zap has the shape {mask.shape}"
            raise obs.error(cause, f"give one of ({nchan},) or ({nrow}, {nchan})")
        is_kept &= ~mask

    weights = obs.weights * is_kept
    nchan_before = np.count_nonzero(obs.weights.any(axis=0))
    nchan_after = np.count_nonzero(weights.any(axis=0))
    if nchan_after < 2 <= nchan_before:
        cause = "has fewer than two channels left by --zap and --freq-range"
        raise obs.error(cause, "leave more of the band in")
    return replace(obs, weights=weights)


def cut_window(obs: Observation, window: tuple[float, float], dm: float) -> Observation:
    """Cut the phases of `--window` from each folded row, along the sweep of `dm`.

    The channels are shifted by whole bins as they are read, and `offsets` holds the fractions that
    remain. The window then counts as one turn. See "Windows" in docs/pulses.md.

    window: the first and the last phase, in turns at the centre frequency.
    """
    nrow, nchan, nbin = obs.shape
    first_phase, last_phase = window
    first_bin = round(first_phase % 1 * nbin)
    nbin_kept = min(round((last_phase - first_phase) * nbin), nbin)
    if nbin_kept < MIN_BINS:
        cause = f"has only {nbin_kept} bins in --window, and {MIN_BINS} are needed"
        raise obs.error(cause, "give a wider window, in turns")
    if round(last_phase - first_phase, 9) > 1:
        raise obs.error("is folded, so --window spans one turn at most", "give phases, not seconds")

    def lags_in_bins(row: int) -> np.ndarray:
        return obs.delays(row, dm) / obs.tsamp[row]

    def read(row: int, start: int, stop: int) -> np.ndarray:
        whole_lags = np.rint(lags_in_bins(row)).astype(int)
        bins = whole_lags[:, None] + first_bin + np.arange(start, stop)
        return np.take_along_axis(obs.row(row), bins % nbin, axis=1)

    offsets = np.empty((nrow, nchan), np.float32)
    for row in range(nrow):
        lags = lags_in_bins(row)
        offsets[row] = (lags - np.rint(lags)) * obs.tsamp[row]
    return replace(
        obs,
        data=LazyData(shape=(nrow, nchan, nbin_kept), read=read),
        period=obs.tsamp * nbin_kept,
        header_dm=dm,
        removed_dm=dm,
        offsets=offsets,
    )
