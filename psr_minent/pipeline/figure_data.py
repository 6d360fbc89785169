"""Reduce a measurement to a `View`: the small arrays that its figure is drawn from."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..detect.detection import Detection
from ..model.pulse import Pulse
from ..numerics import fourier, stats
from ..numerics.dispersion import phase_ramp
from ..portrait.data import make_portrait
from ..portrait.free_profile import FreeProfile
from ..prepare.rows import BurstRow, SearchModeRows
from ..result import Arrivals, Estimate, View

_MIN_BINS = 128
_MAX_BINS = 4096
_BINS_PER_HARMONIC = 4
_MIN_SUBBANDS = 16
_MAX_SUBBANDS = 128
# Between those limits, a waterfall has as many sub-bands as leave each with this S/N².
_SNR_SQUARED_PER_SUBBAND = 30
_MAX_MASK_ROWS = 256
# This quantile of a profile is drawn as its baseline.
_BASELINE_QUANTILE = 0.3


def make_view(detection: Detection, estimates: Mapping[str, Estimate], mask: np.ndarray) -> View:
    """Make the waterfalls, the profiles and the mask, and the panels that the rows allow.

    mask: (nrow, nchan of the rows) weight factors, and NaN where there are no data.
    """
    rows, pulse = detection.rows, detection.pulse
    is_search_mode = isinstance(rows, SearchModeRows)
    before_dm = rows.obs.header_dm if is_search_mode else rows.original.header_dm
    dms = {name: estimate.dm for name, estimate in estimates.items() if estimate.dm is not None}
    if not dms:
        dms = {"header": before_dm}
    after_dm = next(iter(dms.values()))

    file_freqs = rows.original.freqs[0]
    by_frequency = np.argsort(file_freqs, kind="stable")
    row_groups = np.array_split(mask, min(len(mask), _MAX_MASK_ROWS))
    worst_in_group = np.array([np.fmin.reduce(group) for group in row_groups])
    coarse = _CoarsePulse(pulse, file_freqs)
    view = View(
        axis=rows.start + rows.length * np.arange(coarse.nbin) / coarse.nbin,
        in_seconds=is_search_mode,
        band_edges=coarse.band_edges,
        before_dm=before_dm,
        before=coarse.waterfall(before_dm),
        after_dm=after_dm,
        after=coarse.waterfall(after_dm),
        profiles={name: coarse.profile(dm) for name, dm in dms.items()},
        mask=rows.to_file_channels(worst_in_group)[:, by_frequency],
        mask_freqs=file_freqs[by_frequency],
    )
    view = _add_subints(view, detection)
    return _add_blanks(view, rows) if isinstance(rows, BurstRow) else view


class _CoarsePulse:
    """A pulse in no more bins and sub-bands than it can fill, in units of the noise."""

    def __init__(self, pulse: Pulse, file_freqs: np.ndarray) -> None:
        self.pulse = pulse
        useful_bins = max(_BINS_PER_HARMONIC * len(pulse.signal_power), _MIN_BINS)
        self.nbin = min(pulse.nbin, _MAX_BINS, fourier.power_of_two(useful_bins))
        self.scan = pulse.scan.lowpass(fourier.harmonic_count(self.nbin))
        self.sigma = np.sqrt(2 * pulse.noise_spectrum[: self.scan.nharm].sum())

        nband = int(np.clip(pulse.snr**2 / _SNR_SQUARED_PER_SUBBAND, _MIN_SUBBANDS, _MAX_SUBBANDS))
        nband = min(nband, len(np.unique(file_freqs)))
        half_channel = np.ptp(file_freqs) / (len(file_freqs) - 1) / 2
        low = file_freqs.min() - half_channel
        high = file_freqs.max() + half_channel
        self.band_edges = np.linspace(low, high, nband + 1)

    def waterfall(self, dm: float) -> np.ndarray:
        """The sub-bands' profiles (nband, nbin) at `dm`, with NaN for those that have no data."""
        pulse = self.pulse
        numbers = _subband_of(pulse.freqs, self.band_edges)
        bands_with_data, starts = np.unique(numbers, return_index=True)
        portrait = make_portrait(pulse, starts, self.scan.nharm, np.sqrt(pulse.variance), dm)
        profiles = fourier.to_profiles(portrait.spectra, self.nbin)
        profiles -= np.median(profiles, axis=1, keepdims=True)
        waterfall = np.full((len(self.band_edges) - 1, self.nbin), np.nan, np.float32)
        waterfall[bands_with_data] = profiles / self.sigma
        return waterfall

    def profile(self, dm: float) -> np.ndarray:
        """The profile (nbin,) at `dm`, with the channels weighted for the highest S/N."""
        weights = self.pulse.amplitudes / self.pulse.variance
        weights = weights / np.sqrt(weights**2 @ self.pulse.variance) / self.sigma
        spectrum = weights.astype(np.float32) @ self.scan.at(dm).spectra
        profile = fourier.to_profiles(spectrum, self.nbin)
        return profile - np.quantile(profile, _BASELINE_QUANTILE)


def _subband_of(freqs: np.ndarray, band_edges: np.ndarray) -> np.ndarray:
    return np.clip(np.digitize(freqs, band_edges) - 1, 0, len(band_edges) - 2)


def _add_subints(view: View, detection: Detection) -> View:
    """Add the pulse against time: each group of rows' profile, put back where it was folded."""
    cube, drift, rows = detection.stack.cube, detection.drift, detection.rows
    if cube is None:
        return view
    nbin = len(view.axis)
    spectra = cube.scan.lowpass(fourier.harmonic_count(nbin)).at(view.after_dm).spectra.sum(axis=1)
    late_turns = np.zeros(len(cube.times))
    if drift and drift.is_applied:
        late_turns = drift.lateness(cube.times) / rows.turn
    profiles = fourier.to_profiles(spectra * phase_ramp(-late_turns, spectra.shape[1]), nbin)
    profiles -= np.median(profiles, axis=1, keepdims=True)
    profiles /= stats.robust_std(profiles.ravel()) + 1e-30

    by_time = np.argsort(cube.times)
    times = cube.times[by_time]
    half_step = float(np.median(np.diff(times))) / 2
    midpoints = (times[1:] + times[:-1]) / 2
    edges = np.concatenate([times[:1] - half_step, midpoints, times[-1:] + half_step])
    return replace(
        view,
        subints=profiles[by_time],
        subint_edges=edges - edges[0],
        drift=late_turns[by_time] * rows.length if late_turns.any() else None,
    )


def _add_blanks(view: View, row: BurstRow) -> View:
    """Add the cells around a burst that do not show the file's samples, though it has some."""
    file_freqs, bandpass = row.original.freqs[0], row.bandpass
    is_live = bandpass.gain > 0
    lacks_part_of_burst = is_live & (row.band_of < 0)
    has_data = np.histogram(file_freqs[is_live | bandpass.dropped], view.band_edges)[0] > 0
    is_left_out = has_data & np.isnan(view.after).all(axis=1)
    before = _blanked_fractions(view, row, view.before_dm)
    after = _blanked_fractions(view, row, view.after_dm)
    before[is_left_out] = 1
    after[is_left_out] = 1
    return replace(
        view,
        blanked_before=before,
        blanked_after=after,
        partial=lacks_part_of_burst[np.argsort(file_freqs, kind="stable")],
    )


def _blanked_fractions(view: View, row: BurstRow, dm: float) -> np.ndarray:
    """The blanked part (nband, ntime) of each cell of the view's waterfall at `dm`."""
    obs = row.obs
    nband, ntime = view.after.shape
    nbin = obs.shape[2]
    lags = obs.delays(0, dm) / obs.tsamp[0]
    bins = np.rint(np.arange(ntime) * nbin / ntime + lags[:, None]).astype(int) % nbin
    bands = _subband_of(obs.freqs[0], view.band_edges)
    counts = np.zeros((nband, ntime), np.float32)
    np.add.at(counts, bands, np.take_along_axis(row.blanked, bins, axis=1))
    return counts / np.maximum(np.bincount(bands, minlength=nband), 1)[:, None]


def add_model_fit(view: View, pulse: Pulse, model: FreeProfile, dm_only: FreeProfile) -> View:
    """Add what `model` leaves, and the sub-bands' arrival times against `dm_only`'s profile.

    See "The figure" in docs/scattering.md.
    """
    return replace(
        view,
        residual=_residual_waterfall(view, pulse, model),
        arrivals=_subband_arrivals(view, model, dm_only),
    )


def _residual_waterfall(view: View, pulse: Pulse, model: FreeProfile) -> np.ndarray:
    """The model's filtered residuals in the view's cells, with NaN off the on-pulse band."""
    bands = model.portrait
    nbin = len(view.axis)
    mean_slope = np.mean(pulse.scan.slopes - pulse.matched_scan.slopes)
    shifts = phase_ramp((bands.slopes + mean_slope) * (view.after_dm - bands.dm), bands.nharm)
    gain = bands.gain[: fourier.harmonic_count(nbin)]
    residuals = fourier.to_profiles((model.residuals * shifts)[:, : len(gain)] * gain, nbin)

    centres = (view.band_edges[:-1] + view.band_edges[1:]) / 2
    nearest_band = abs(centres[:, None] - bands.freqs).argmin(axis=1)
    waterfall = residuals[nearest_band] / (2 * np.linalg.norm(gain))
    shows_pulse = np.histogram(pulse.on_pulse_band.freqs, view.band_edges)[0] > 0
    return np.where(shows_pulse[:, None], waterfall, np.nan).astype(np.float32)


def _subband_arrivals(view: View, model: FreeProfile, dm_only: FreeProfile) -> Arrivals:
    """When the pulse reaches each sub-band, in the data and in `model`, along the view's axis."""
    bands = model.portrait
    row_length = (view.axis[1] - view.axis[0]) * len(view.axis)
    delays = bands.slopes * (dm_only.dm - view.after_dm)
    times, errs = dm_only.arrival_lags(bands.whitened)
    model_times, _ = dm_only.arrival_lags(bands.whitened - model.residuals)
    return Arrivals(
        freqs=bands.freqs,
        times=(times + delays) * row_length,
        errs=errs * row_length,
        model=(model_times + delays) * row_length,
    )
