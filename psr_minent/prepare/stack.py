"""Transform each row once and add the rows up, holding only a few at a time."""

from dataclasses import dataclass, field

import numpy as np

from ..errors import no_weights
from ..numerics import dispersion, fourier
from ..numerics.parallel import ordered_map, tracked
from ..numerics.scan import Scan
from ..observation import Observation
from .cube import CubeBuilder, SubintCube, row_slopes

_FLAT = 3e-7  # a profile that varies by less than this part of its level is constant
_RANGE = 1e26  # a power beyond this, or under its inverse, would leave single precision in sums
_MOSTLY = 0.5  # of a channel's samples have to be numbers
_THREADED_ROWS, _THREADED = 3, 2**15  # rows, and samples in each, above which threads pay
_NO_WEIGHT = 1e-12  # of the heaviest weight
_SAME_LAG = 1e-5  # bins: far under the error of any arrival time
_SAME_FREQ = 1e-9  # relative difference that is only rounding
_ORDER_ONE = 14  # powers of two within which samples need no scaling


@dataclass(frozen=True, eq=False)
class Stack:
    """The weighted mean of the rows, for the channels that hold data, in rising frequency.

    channels: (n,) index of each in the observation.
    weights: (n,) sum over the rows.
    effective_rows: how many equal rows would average the noise down as far.
    slope_spread: the most that any row's slope differs from the mean's, in turns per unit DM.
    sample_scale: the factor that brought the samples to order one.
    levels: (2, nrow, nchan) each profile's `levels`, zero for a dead one.
    zero_dm_power: (nrow,) each row's `undispersed_power`.
    cube: what a search in period needs; None if only one row has weight.
    birdies: indices of any harmonics that were removed as hum.
    """

    scan: Scan
    channels: np.ndarray
    freqs: np.ndarray
    weights: np.ndarray
    effective_rows: float
    slope_spread: float
    sample_scale: float
    levels: np.ndarray
    zero_dm_power: np.ndarray
    cube: SubintCube | None
    birdies: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


def low_count(nharm: int) -> int:
    """How many harmonics count as low. Interference and baseline ripple gather there."""
    return min(nharm, max(4, nharm // 16))


def levels(spectra: np.ndarray) -> np.ndarray:
    """Mean power (2, nchan) of each channel: in all harmonics, and in the low ones."""
    low = spectra[:, : low_count(spectra.shape[1])]
    return np.array([fourier.mean_power(spectra), fourier.mean_power(low)])


@np.errstate(all="ignore")
def transform(samples: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Spectra (nchan, nharm) of a row times `unit`, and their `levels`.

    Stray NaNs take their channel's median. Constant and mostly missing channels come out as zero.
    """
    nbin = samples.shape[1]
    if samples.dtype != np.float32:  # take the baseline out while the precision lasts
        samples = ((samples - np.nan_to_num(samples[:, :1].astype(float))) * unit).astype("f4")
    elif unit != 1:
        samples = samples * np.float32(unit)
    full = np.fft.rfft(samples, norm="forward").astype(np.complex64, copy=False)
    for channel in np.flatnonzero(~np.isfinite(full[:, 0])):
        good = np.isfinite(samples[channel])
        full[channel] = 0
        if good.mean() > _MOSTLY:
            filled = np.where(good, samples[channel], np.median(samples[channel, good]))
            full[channel] = np.fft.rfft(filled, norm="forward")
    spectra = full[:, 1 : nbin // 2]
    found = levels(spectra)
    live = (found[0] > (_FLAT * full[:, 0].real) ** 2 / nbin + 1 / _RANGE) & (found[0] < _RANGE)
    spectra[~live] = found[:, ~live] = 0
    return spectra, found


def aligner(obs: Observation, row: int, dm: float, nharm: int) -> np.ndarray:
    """Factors (nchan, nharm) that dedisperse a row's spectra at `dm`."""
    return dispersion.phase_ramp(obs.delays(row, dm) / (obs.tsamp[row] * obs.shape[2]), nharm)


class Aligners:
    """`aligner` for many rows, worked out once for those whose delays are the first one's."""

    def __init__(self, obs: Observation, dm: float, first: int = 0) -> None:
        self.obs, self.dm, self.nharm = obs, dm, fourier.harmonic_count(obs.shape[2])
        self._bins = self._lags(first)
        self._factors = aligner(obs, first, dm, self.nharm)

    def _lags(self, row: int) -> np.ndarray:
        return self.obs.delays(row, self.dm) / self.obs.tsamp[row]

    def __call__(self, row: int) -> np.ndarray:
        """Do not write to the result."""
        same = abs(self._lags(row) - self._bins).max() < _SAME_LAG
        return self._factors if same else aligner(self.obs, row, self.dm, self.nharm)


def summed_power(spectra: np.ndarray, level: np.ndarray, used: np.ndarray) -> float:
    """Mean power of the sum of the `used` channels, each scaled to a power of 1."""
    scale = np.where(used, 1 / np.sqrt(level + 1e-30), 0).astype(np.float32)
    return float(fourier.mean_power(scale @ spectra)) / max(int(used.sum()), 1)


def undispersed_power(
    obs: Observation, row: int, spectra: np.ndarray, level: np.ndarray, used: np.ndarray
) -> float:
    """`summed_power` at DM 0 of a row's spectra as stored."""
    if obs.removed_dm or obs.offsets[row].any():
        spectra = spectra * aligner(obs, row, 0.0, spectra.shape[1])
    return summed_power(spectra, level, used)


def stack_rows(obs: Observation, dm: float, weights: np.ndarray) -> Stack:
    """Dedisperse each row at `dm`, with its own frequencies and period, and average them."""
    nrow, nchan, nbin = obs.shape
    nharm = fourier.harmonic_count(nbin)
    rows = np.flatnonzero(weights.any(axis=1)).tolist()
    if not rows:
        raise no_weights(obs.header.file)
    heaviest, unit, aligners = weights.max(), 0.0, Aligners(obs, dm, rows[0])
    found, undispersed = np.zeros((2, nrow, nchan), np.float32), np.zeros(nrow)

    def read(row: int) -> tuple[int, np.ndarray | None, float]:
        """The row, its samples unless a thread can read them, and the `unit` as known so far."""
        nonlocal unit
        if unit and obs.allows_threads:
            return row, None, unit
        samples = obs.row(row)
        unit = unit or _unit(samples[weights[row] > 0])
        return row, samples, unit or 1.0

    def align(item: tuple[int, np.ndarray | None, float]) -> tuple[int, np.ndarray, np.ndarray]:
        row, samples, factor = item
        samples = obs.row(row) if samples is None else samples
        spectra, found[:, row] = transform(samples, factor)
        weight = (weights[row] / heaviest * (found[0, row] > 0)).astype(np.float32)
        if nrow > 1:
            undispersed[row] = undispersed_power(obs, row, spectra, found[0, row], weight > 0)
        aligned = spectra * aligners(row)
        if weight.min() < 1:
            aligned.view(np.float32)[...] *= weight[:, None]
        return row, aligned, weight

    total = np.zeros((nchan, nharm), np.complex64)
    weight_sum, squares, slopes, freqs = np.zeros((4, nchan))
    least, most = np.full(nchan, np.inf), np.full(nchan, -np.inf)
    aligned_rows = ordered_map(
        align, map(read, rows), large=nrow > _THREADED_ROWS and nchan * nbin > _THREADED
    )
    groups = CubeBuilder(obs, rows, nharm)
    for row, aligned, weight in tracked("adding sub-integrations", aligned_rows, len(rows)):
        slope = row_slopes(obs, row)
        if (group := groups.add(row, aligned)) is not None:
            total += group
        weight_sum += weight
        squares += weight**2
        slopes += weight * slope
        freqs += weight * obs.freqs[row]
        np.minimum(least, slope, out=least, where=weight > 0)
        np.maximum(most, slope, out=most, where=weight > 0)

    live = np.flatnonzero((weight_sum > _NO_WEIGHT) & (fourier.mean_power(total) > 0))
    live = live[np.argsort(freqs[live] / weight_sum[live], kind="stable")]
    if not live.size:
        raise obs.error("has only constant or NaN samples", "check that the recording worked")
    weight_sum = weight_sum[live]
    freqs = freqs[live] / weight_sum
    if freqs[-1] - freqs[0] < _SAME_FREQ * freqs[0]:
        cause = "has only one usable channel frequency, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched or zapped")
    spectra = total[live]
    spectra.view(np.float32)[...] /= weight_sum[:, None].astype(np.float32)
    return Stack(
        scan=Scan(spectra, slopes[live] / weight_sum, dm, nbin),
        channels=live,
        freqs=freqs,
        weights=weight_sum,
        effective_rows=float(weight_sum @ weight_sum / squares[live].sum()),
        slope_spread=float((most - least)[live].max()),
        sample_scale=unit or 1.0,
        levels=found,
        zero_dm_power=undispersed,
        cube=groups.cube(dm),
    )


@np.errstate(all="ignore")
def _unit(samples: np.ndarray) -> float:
    """A power of two that keeps these samples' powers inside single precision; 0 if all flat."""
    ranges = np.fmax.reduce(samples, axis=1).astype(float) - np.fmin.reduce(samples, axis=1)
    ranges = ranges[np.isfinite(ranges) & (ranges > 0)]
    if not ranges.size:
        return 0.0
    exponent = float(np.rint(np.log2(np.median(ranges))))
    return 1.0 if abs(exponent) < _ORDER_ONE else float(2.0 ** -np.clip(exponent, -120, 120))
