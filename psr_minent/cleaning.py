"""`--clean auto`: weigh down interference.

Everything is judged away from the pulse, so a bright or scintillating pulse is never taken for it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from . import fourier, noise, stack, stats
from .observation import Observation
from .parallel import tracked
from .pulse import Pulse
from .scan import Scan

_SIGMAS = 5.0
_DROP = 0.1  # anything weighted below this is dropped
_EVOLUTION = 0.01  # the part of a channel's pulse power that may differ from the mean profile


def _weight(excess: np.ndarray) -> np.ndarray:
    return np.where(excess > 1 / _DROP, 0, 1 / np.maximum(excess, 1))


def _outlying(ratio: np.ndarray, count: float, scatter: float) -> np.ndarray:
    """Which ratios of mean powers exceed 1 by more than chance, and than their peers, allow."""
    return (stats.excess_sigma(ratio, count) > _SIGMAS) & (np.cbrt(ratio) - 1 > _SIGMAS * scatter)


def _scatter(ratio: np.ndarray) -> float:
    return float(stats.robust_std(np.cbrt(ratio) - 1))


def _off_pulse(pulse: Pulse, nbin: int) -> np.ndarray:
    """A mask (nbin,) of mean square 1 for the phases with little or no emission."""
    off = 1 - fourier.resample(pulse.gate, nbin) if pulse.snr > 6 else np.ones(nbin)
    if off.mean() < 0.3:
        smooth = fourier.to_profiles(pulse.spectrum[: len(pulse.signal)], nbin)
        off = (smooth <= np.median(smooth)).astype(float)
    return (off / np.sqrt(np.mean(off**2))).astype(np.float32)


def _masked(spectra: np.ndarray, off: np.ndarray) -> np.ndarray:
    profiles = fourier.to_profiles(spectra, len(off))
    profiles -= (profiles @ off / off.sum())[:, None]
    return fourier.to_spectra(profiles * off)


def channel_weights(pulse: Pulse) -> tuple[np.ndarray, np.ndarray]:
    """Factors (nchan,) for the weights, and the part of each that the variance does not show."""
    nchan = len(pulse.freqs)
    if nchan < 6:
        return np.ones(nchan), np.ones(nchan)
    usual = stats.running_median(pulse.variance, 15)
    scatter = float(stats.robust_std(np.log(pulse.variance / usual)))
    signal = np.maximum(fourier.mean_power(pulse.scan.spectra) - pulse.variance, 0)
    loud = pulse.variance / (usual + _EVOLUTION * signal)
    loud = np.where((np.log(loud) > _SIGMAS * scatter) & (loud > 2), loud, 1)

    count = min(max(2 * len(pulse.signal), 16), pulse.scan.nharm)
    spectra = np.ascontiguousarray(pulse.scan.spectra[:, :count])
    off = _off_pulse(pulse, min(fourier.power_of_two(2 * count + 2), pulse.nbin))
    _, residuals = noise.fit_channels(spectra, pulse.variance, pulse.amplitudes)
    quiet = _masked(residuals, off)
    on = np.maximum(fourier.power(spectra) - fourier.power(quiet[:, :count]), 0)
    hidden = np.ones(nchan)
    for size in {count, max(count // 8, 4)}:
        level = fourier.mean_power(quiet[:, :size]) / pulse.variance + 1e-30
        allowed = _EVOLUTION * on[:, :size].mean(axis=1) / pulse.variance
        ratio = level / (max(stats.median(level), 1e-30) + allowed)
        outlying = _outlying(
            ratio, size / np.mean(off**4), _scatter(ratio[allowed <= np.median(allowed)])
        )
        hidden = np.maximum(hidden, np.where(outlying, ratio, 1))
    factors = _weight(loud * hidden)
    if np.unique(pulse.freqs[factors > 0]).size < 2:
        return np.ones(nchan), np.ones(nchan)
    return factors, hidden


def lone_channel(pulse: Pulse) -> int | None:
    """The channel that the whole "pulse" comes from, if the others do not share its profile.

    Interference in one channel fits any DM, and `channel_weights` would spare it as a scintle.
    """
    count = len(pulse.signal)
    scan, colour = pulse.matched, pulse.colour[:count]
    spectra = scan.spectra[:, :count] / np.sqrt(colour / 2)  # so that powers are S/N² × variance
    own = fourier.power(spectra).sum(axis=1) - 2 * count * scan.variance
    top = int(own.argmax())
    strong = own[top] > scan.variance[top] * (50 + 10 * count**0.5)
    if len(own) < 6 or not strong or own[top] < 0.2 * own.sum():
        return None
    needed = np.interp(np.sqrt(own[top] / scan.variance[top]), [20, 50], [3.5, _SIGMAS])
    purity, probe = own[top] / fourier.power(spectra[top]).sum(), spectra[top].conj()
    others = np.arange(len(own)) != top
    for weights in (pulse.amplitudes / pulse.variance * others, pulse.variance**-0.5 * others):
        rest = weights @ pulse.scan.spectra[:, :count]
        rest /= np.sqrt(colour / 2 * (weights**2 @ pulse.variance)) + 1e-300
        shared = (rest @ probe).real / np.linalg.norm(probe)
        signal = fourier.power(rest).sum() - 2 * count - 6 * count**0.5
        if shared > needed and shared**2 > 0.4 * purity * signal:
            return None
    return top


def birdies(scan: Scan) -> np.ndarray:
    """Indices of lone, strong harmonics, such as mains hum. A pulse's spectrum has none."""
    nchan, nharm = scan.spectra.shape
    if nharm < 16:
        return np.zeros(0, int)
    scale = (fourier.mean_power(scan.spectra) + 1e-30) ** -0.5
    lone = np.zeros(nharm, bool)
    for powers, count in (
        (scale**2 @ fourier.power(scan.spectra), nchan),
        (fourier.power(scale @ scan.at(0.0).spectra), 1),
    ):
        powers = powers / (stats.median(powers) + 1e-30)
        around = sliding_window_view(np.pad(powers, 10, "reflect"), 21)
        others = np.sort(around)[:, -3]  # a line may straddle two harmonics
        lone |= (stats.excess_sigma(powers, count) > 7) & (
            powers - 1 > 8 * np.maximum(others - 1, 0)
        )
    return np.flatnonzero(lone & (np.arange(nharm) >= 10))


class RowScreen:
    """Compares each profile with the same channel in other rows, and each row with the others."""

    def __init__(self, obs: Observation, rows: stack.Stack) -> None:
        self.obs, self.stack = obs, rows
        nrow, nchan, nbin = obs.shape
        nharm = fourier.harmonic_count(nbin)
        self.live = (rows.levels[0] > 0) & (obs.weights > 0)
        self.counts = np.array([nharm, stack.low_count(nharm)]) / (1 + 1.6 / nrow)
        self.usual, self.scatter = np.ones((2, nchan), np.float32), [0.0, 0.0]
        self.cells = np.zeros((nrow, nchan), bool)
        for test, levels in enumerate(rows.levels):
            usual = self._lower_medians(levels)
            if nrow < 8:  # too few to trust alone
                usual = np.maximum(usual, stats.running_median(usual, 5))
            self.usual[test, rows.channels] = usual
            sample = np.flatnonzero(self.live.any(axis=1))[:: 1 + nrow // 200]
            self.scatter[test] = _scatter((levels[sample] / self.usual[test])[self.live[sample]])
            for at in range(0, nrow, 64):
                self.cells[at : at + 64] |= self._excess(test, levels[at : at + 64]) > 1
        self.cells &= self.live
        sums = rows.undispersed[self.live.any(axis=1)]
        self.typical = float(np.sort(sums)[(len(sums) - 1) // 2])
        spread = float(stats.robust_std(sums - self.typical)) if len(sums) > 4 else 0.0
        self.margin = _SIGMAS * max(spread, 1.5 * self.typical / nharm**0.5)
        self.rows = rows.undispersed > self.typical + self.margin

    def _lower_medians(self, levels: np.ndarray) -> np.ndarray:
        channels = self.stack.channels
        ordered = np.where(self.live, levels, np.float32(np.inf))
        ordered.sort(axis=0)
        return ordered[(self.live.sum(axis=0)[channels] - 1) // 2, channels]

    def _excess(self, test: int, levels: np.ndarray) -> np.ndarray:
        ratio = levels / self.usual[test]
        return np.where(_outlying(ratio, self.counts[test], self.scatter[test]), ratio, 1)

    @property
    def suspects(self) -> np.ndarray:
        """(nrow, nchan): profiles that stand out, which a bright pulse may also do."""
        return self.cells | self.rows[:, None]

    def weights(self, pulse: Pulse) -> np.ndarray:
        """Factors (nrow, nchan) for the weights, after a second look at the suspects."""
        obs = self.obs
        factors = np.ones(self.cells.shape, np.float32)
        off = _off_pulse(pulse, obs.shape[2])
        suspect_rows = np.flatnonzero(self.cells.any(axis=1) | self.rows).tolist()
        for row in tracked("checking rows", suspect_rows, len(suspect_rows)):
            spectra, levels = stack.transform(obs.row(row), self.stack.unit)
            shifts = stack.aligner(obs, row, pulse.dm, spectra.shape[1])
            spectra = spectra * shifts
            quiet = _masked(spectra, off)
            excess = np.maximum(*(self._excess(t, x) for t, x in enumerate(stack.levels(quiet))))
            factors[row] = np.where(self.cells[row], _weight(excess), 1)
            if np.count_nonzero(factors[row] < 1) > np.count_nonzero(self.live[row]) / 2:
                factors[row] = 0
            elif self.rows[row]:
                used = self.live[row] & (factors[row] == 1)
                at_dm = stack.summed_power(spectra, levels[0], used)
                at_zero, off_at_zero = (
                    stack.undispersed_power(obs, row, part * shifts.conj(), levels[0], used)
                    for part in (spectra, quiet)
                )
                off_pulse = off_at_zero > self.typical + self.margin and at_zero > 0.9 * at_dm
                if off_pulse or at_zero - at_dm > self.margin:
                    factors[row] = 0
        return factors


def without_undispersed(rows: Scan) -> Scan:
    """The data less whatever profile all channels share at DM 0, scaled to each."""
    spectra = np.ascontiguousarray(rows.at(0.0).spectra)
    variance = fourier.mean_power(spectra).astype(float) + 1e-30
    amplitudes = np.sqrt(variance)
    for _ in range(3):
        amplitudes, residuals = noise.fit_channels(spectra, variance, amplitudes)
    return Scan(residuals, rows.slopes, 0.0, rows.nbin)
