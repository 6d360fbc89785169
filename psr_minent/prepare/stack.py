"""Transform each row once and add the rows up, holding only a few at a time.

See "The scan" in docs/method.md.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import no_weights
from ..numerics import fourier
from ..numerics.parallel import ordered_map, with_progress
from ..numerics.scan import Scan
from ..observation import Observation
from .align import DedispersionCache, row_slopes
from .cube import CubeBuilder, SubintCube
from .row_spectra import choose_sample_scale, power_at_zero_dm, transform_row

# Threads pay only if there are more rows than this, and more samples in each.
_MAX_UNTHREADED_ROWS = 3
_MAX_UNTHREADED_SAMPLES = 2**15
_MIN_RELATIVE_WEIGHT = 1e-12  # A channel with less of the heaviest weight than this has none.
_MIN_RELATIVE_BANDWIDTH = 1e-9  # Frequencies that differ by less differ only by rounding.


@dataclass(frozen=True, eq=False)
class Stack:
    """The weighted mean of the rows, for the n channels that hold data, in rising frequency.

    channels: (n,) the index of each in the observation.
    freqs: (n,) MHz, the weighted mean over the rows.
    weights: (n,) the sum over the rows, with the heaviest profile counted as 1.
    effective_rows: how many equal rows would average the noise down as far.
    slope_spread: the widest range of a channel's slope over the rows, in turns per unit DM.
    sample_scale: the factor that brought the samples to order one.
    profile_powers: (2, nrow, nchan) each profile's `mean_powers`, which are zero for a dead one.
    zero_dm_power: (nrow,) each row's `power_at_zero_dm`, or zero if there is only one row.
    cube: what a search in period needs; None if only one row has weight.
    birdies: the indices of any harmonics that were removed as hum.
    """

    scan: Scan
    channels: np.ndarray
    freqs: np.ndarray
    weights: np.ndarray
    effective_rows: float
    slope_spread: float
    sample_scale: float
    profile_powers: np.ndarray
    zero_dm_power: np.ndarray
    cube: SubintCube | None
    birdies: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


def stack_rows(obs: Observation, dm: float, weights: np.ndarray) -> Stack:
    """Dedisperse each row at `dm`, with its own frequencies and period, and average them.

    weights: (nrow, nchan), in place of the observation's own.
    """
    nrow, nchan, nbin = obs.shape
    nharm = fourier.harmonic_count(nbin)
    rows = np.flatnonzero(weights.any(axis=1)).tolist()
    if not rows:
        raise no_weights(obs.header.file)

    aligner = _RowAligner(obs, dm, weights, first_row=rows[0])
    is_large = nrow > _MAX_UNTHREADED_ROWS and nchan * nbin > _MAX_UNTHREADED_SAMPLES
    aligned_rows = ordered_map(aligner.align, map(aligner.make_job, rows), is_large)

    # The rows are added by way of the cube's groups, so that each is added only once.
    total = np.zeros((nchan, nharm), np.complex64)
    cube_builder = CubeBuilder(obs, rows, nharm)
    sums = _ChannelSums(nchan)
    for row, spectra, row_weights in with_progress(
        "adding sub-integrations", aligned_rows, len(rows)
    ):
        group_sum = cube_builder.add(row, spectra)
        if group_sum is not None:
            total += group_sum
        sums.add(row_weights, row_slopes(obs, row), obs.freqs[row])

    channels = _usable_channels(obs, total, sums)
    channel_weights = sums.weights[channels]
    mean_spectra = total[channels]
    mean_spectra.view(np.float32)[...] /= channel_weights[:, None].astype(np.float32)
    slopes = sums.weighted_slopes[channels] / channel_weights
    effective_rows = channel_weights @ channel_weights / sums.squared_weights[channels].sum()
    return Stack(
        scan=Scan(spectra=mean_spectra, slopes=slopes, dm=dm, nbin=nbin),
        channels=channels,
        freqs=sums.mean_freqs(channels),
        weights=channel_weights,
        effective_rows=float(effective_rows),
        slope_spread=float((sums.max_slopes - sums.min_slopes)[channels].max()),
        sample_scale=aligner.sample_scale,
        profile_powers=aligner.profile_powers,
        zero_dm_power=aligner.zero_dm_power,
        cube=cube_builder.finish(dm),
    )


class _RowJob(NamedTuple):
    """A row for a thread to align. `samples` is None if the thread is to read them itself."""

    row: int
    samples: np.ndarray | None
    sample_scale: float


class _AlignedRow(NamedTuple):
    """A row's dedispersed spectra (nchan, nharm), which are multiplied by `weights` (nchan,)."""

    row: int
    spectra: np.ndarray
    weights: np.ndarray


class _RowAligner:
    """Reads, transforms, dedisperses and weights rows, and notes their powers as `Stack` has them.

    `make_job` runs in the calling thread, in the order of the rows. `align` may run in any thread.
    """

    def __init__(self, obs: Observation, dm: float, weights: np.ndarray, first_row: int) -> None:
        nrow, nchan, _ = obs.shape
        self._obs = obs
        self._weights = weights
        self._max_weight = weights.max()
        self._dedispersion = DedispersionCache(obs, dm, first_row)
        self._chosen_scale: float | None = None
        self.profile_powers = np.zeros((2, nrow, nchan), np.float32)
        self.zero_dm_power = np.zeros(nrow)

    @property
    def sample_scale(self) -> float:
        """The scale that the first row which is not flat has set, or 1 until there is one."""
        return 1.0 if self._chosen_scale is None else self._chosen_scale

    def make_job(self, row: int) -> _RowJob:
        """Read a row now if threads cannot, or if it is needed to choose the scale."""
        if self._chosen_scale is not None and self._obs.allows_threads:
            return _RowJob(row=row, samples=None, sample_scale=self.sample_scale)
        samples = self._obs.row(row)
        if self._chosen_scale is None:
            self._chosen_scale = choose_sample_scale(samples[self._weights[row] > 0])
        return _RowJob(row=row, samples=samples, sample_scale=self.sample_scale)

    def align(self, job: _RowJob) -> _AlignedRow:
        """Transform, dedisperse and weight a row. Its dead profiles get no weight."""
        obs = self._obs
        row = job.row
        samples = obs.row(row) if job.samples is None else job.samples
        spectra, powers = transform_row(samples, job.sample_scale)
        self.profile_powers[:, row] = powers
        overall_power = powers[0]

        weights = (self._weights[row] / self._max_weight * (overall_power > 0)).astype(np.float32)
        if obs.shape[0] > 1:
            is_used = weights > 0
            self.zero_dm_power[row] = power_at_zero_dm(obs, row, spectra, overall_power, is_used)
        aligned = spectra * self._dedispersion(row)
        if weights.min() < 1:
            aligned.view(np.float32)[...] *= weights[:, None]
        return _AlignedRow(row=row, spectra=aligned, weights=weights)


class _ChannelSums:
    """Each channel's running totals over the rows, and the range of its slope. All are (nchan,)."""

    def __init__(self, nchan: int) -> None:
        self.weights = np.zeros(nchan)
        self.squared_weights = np.zeros(nchan)
        self.weighted_slopes = np.zeros(nchan)
        self.weighted_freqs = np.zeros(nchan)
        self.min_slopes = np.full(nchan, np.inf)
        self.max_slopes = np.full(nchan, -np.inf)

    def add(self, weights: np.ndarray, slopes: np.ndarray, freqs: np.ndarray) -> None:
        """Count one more row."""
        self.weights += weights
        self.squared_weights += weights**2
        self.weighted_slopes += weights * slopes
        self.weighted_freqs += weights * freqs
        has_weight = weights > 0
        np.minimum(self.min_slopes, slopes, out=self.min_slopes, where=has_weight)
        np.maximum(self.max_slopes, slopes, out=self.max_slopes, where=has_weight)

    def mean_freqs(self, channels: np.ndarray) -> np.ndarray:
        """The weighted mean frequency of each of `channels`, in MHz."""
        return self.weighted_freqs[channels] / self.weights[channels]


def _usable_channels(obs: Observation, total: np.ndarray, sums: _ChannelSums) -> np.ndarray:
    """The indices of the channels that hold data, in rising frequency. Too few are an error.

    total: (nchan, nharm) the weighted sum of the rows' spectra.
    """
    has_data = (sums.weights > _MIN_RELATIVE_WEIGHT) & (fourier.mean_power(total) > 0)
    channels = np.flatnonzero(has_data)
    if not channels.size:
        raise obs.error("has only constant or NaN samples", "check that the recording worked")
    freqs = sums.mean_freqs(channels)
    if freqs.max() - freqs.min() < _MIN_RELATIVE_BANDWIDTH * freqs.min():
        cause = "has only one usable channel frequency, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched or zapped")
    return channels[np.argsort(freqs, kind="stable")]
