"""Interference in single rows, or in single profiles."""

import numpy as np

from ..model.pulse import Pulse
from ..numerics import fourier, stats
from ..numerics.parallel import tracked
from ..observation import Observation
from ..prepare import stack
from .outliers import SIGMAS, masked, off_pulse_mask, outlying, peer_scatter, weight_for

_LEAK = 0.15  # of a pulse's power rings into other phases when it is narrower than a bin
_FEW_ROWS = 8  # too few to give each channel's usual level alone
_AS_STRONG = 0.9  # of the power at the pulse's DM: a row with that much at DM 0 is not all pulse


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
            if nrow < _FEW_ROWS:
                usual = np.maximum(usual, stats.running_median(usual, 5))
            self.usual[test, rows.channels] = usual
            sample = np.flatnonzero(self.live.any(axis=1))[:: 1 + nrow // 200]
            self.scatter[test] = peer_scatter(
                (levels[sample] / self.usual[test])[self.live[sample]]
            )
            for at in range(0, nrow, 64):
                self.cells[at : at + 64] |= self._excess(test, levels[at : at + 64]) > 1
        self.cells &= self.live
        sums = rows.zero_dm_power[self.live.any(axis=1)]
        self.typical = float(np.sort(sums)[(len(sums) - 1) // 2])
        spread = float(stats.robust_std(sums - self.typical)) if 2 * len(sums) > _FEW_ROWS else 0.0
        self.margin = SIGMAS * max(spread, 1.5 * self.typical / nharm**0.5)
        self.rows = rows.zero_dm_power > self.typical + self.margin

    def _lower_medians(self, levels: np.ndarray) -> np.ndarray:
        channels = self.stack.channels
        ordered = np.where(self.live, levels, np.float32(np.inf))
        ordered.sort(axis=0)
        return ordered[(self.live.sum(axis=0)[channels] - 1) // 2, channels]

    def _excess(self, test: int, levels: np.ndarray) -> np.ndarray:
        ratio = levels / self.usual[test]
        return np.where(outlying(ratio, self.counts[test], self.scatter[test]), ratio, 1)

    @property
    def suspects(self) -> np.ndarray:
        """(nrow, nchan): profiles that stand out, which a bright pulse may also do."""
        return self.cells | self.rows[:, None]

    def weights(self, pulse: Pulse) -> np.ndarray:
        """Factors (nrow, nchan) for the weights, after a second look at the suspects."""
        obs = self.obs
        factors = np.ones(self.cells.shape, np.float32)
        off = off_pulse_mask(pulse, obs.shape[2])
        suspect_rows = np.flatnonzero(self.cells.any(axis=1) | self.rows).tolist()
        for row in tracked("checking for RFI", suspect_rows, len(suspect_rows)):
            spectra, levels = stack.transform(obs.row(row), self.stack.sample_scale)
            shifts = stack.aligner(obs, row, pulse.dm, spectra.shape[1])
            spectra = spectra * shifts
            quiet = masked(spectra, off)
            beside = stack.levels(quiet)
            beside -= _LEAK * np.maximum(levels - beside, 0)
            excess = np.maximum(*(self._excess(t, x) for t, x in enumerate(beside)))
            factors[row] = np.where(self.cells[row], weight_for(excess), 1)
            if np.count_nonzero(factors[row] < 1) > np.count_nonzero(self.live[row]) / 2:
                factors[row] = 0
            elif self.rows[row]:
                used = self.live[row] & (factors[row] == 1)
                at_dm = stack.summed_power(spectra, levels[0], used)
                at_zero, off_at_zero = (
                    stack.undispersed_power(obs, row, part * shifts.conj(), levels[0], used)
                    for part in (spectra, quiet)
                )
                off_pulse = (
                    off_at_zero > self.typical + self.margin and at_zero > _AS_STRONG * at_dm
                )
                if off_pulse or at_zero - at_dm > self.margin:
                    factors[row] = 0
        return factors
