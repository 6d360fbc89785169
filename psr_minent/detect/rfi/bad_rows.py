"""Find bad rows (sub-integrations), and bad single profiles within them.

There are two passes. The first uses only the powers that were recorded while the rows were
stacked, and names suspects. A bright single pulse is a suspect too, so the second pass reads those
rows again and judges them away from the pulse. See "RFI" in docs/detection.md.
"""

from dataclasses import dataclass

import numpy as np

from ...model.pulse import Pulse
from ...numerics import fourier, stats
from ...numerics.parallel import with_progress
from ...observation import Observation
from ...prepare.align import dedispersion_factors
from ...prepare.row_spectra import (
    count_low_harmonics,
    mean_powers,
    power_at_zero_dm,
    power_of_sum,
    transform_row,
)
from ...prepare.stack import Stack
from .outliers import (
    OUTLIER_SIGMAS,
    apply_phase_mask,
    is_outlier,
    off_pulse_mask,
    peer_scatter,
    weight_for_excess,
)

# This part of a pulse's power rings into other phases when it is narrower than a bin.
_RINGING_FRACTION = 0.15
# Fewer rows than this cannot give a channel's usual power alone.
_MIN_ROWS = 8
# The usual power of this many channels on each side then helps.
_NEIGHBOURS = 5
# A row with this part of its power at the pulse's DM also at DM 0 is not all pulse.
_MIN_ZERO_DM_POWER_RATIO = 0.9
# The scatter of the profiles' powers is measured in at most this many rows.
_MAX_SAMPLED_ROWS = 200
_ROWS_PER_BATCH = 64


@dataclass(frozen=True, eq=False)
class _UsualPower:
    """What a good profile's mean power is like, in one range of harmonics.

    level: (nchan,) its usual value in each channel.
    count, scatter: as `is_outlier` takes them.
    """

    level: np.ndarray
    count: float
    scatter: float

    def excess(self, powers: np.ndarray) -> np.ndarray:
        """The ratio of `powers` (..., nchan) to the usual level for outliers, and 1 elsewhere."""
        ratios = powers / self.level
        return np.where(is_outlier(ratios, self.count, self.scatter), ratios, 1)


class RowOutliers:
    """Compares each profile with the same channel in other rows, and each row with the others.

    is_live: (nrow, nchan) which profiles hold data and have weight.
    """

    def __init__(self, obs: Observation, stack: Stack) -> None:
        self._obs = obs
        self._stack = stack
        self.is_live = (stack.profile_powers[0] > 0) & (obs.weights > 0)
        nrow, _, nbin = obs.shape
        nharm = fourier.harmonic_count(nbin)

        # Profiles are judged by their mean power in all the harmonics, and in the low ones.
        # The usual level is a median over the rows, whose own noise lowers the effective count.
        counts = np.array([nharm, count_low_harmonics(nharm)]) / (1 + 1.6 / nrow)
        self._usual_powers = [
            self._usual_power(powers, count) for powers, count in zip(stack.profile_powers, counts)
        ]
        self._is_suspect_profile = self._suspect_profiles()

        # Whole rows are judged by the power in the sum of their channels at DM 0.
        zero_dm_powers = stack.zero_dm_power[self.is_live.any(axis=1)]
        typical, self._zero_dm_margin = _typical_and_margin(zero_dm_powers, nharm)
        self._max_zero_dm_power = typical + self._zero_dm_margin
        self._is_suspect_row = stack.zero_dm_power > self._max_zero_dm_power

    @property
    def is_suspect(self) -> np.ndarray:
        """Which profiles (nrow, nchan) stand out, as a bright pulse may also do."""
        return self._is_suspect_profile | self._is_suspect_row[:, None]

    def weight_factors(self, pulse: Pulse) -> np.ndarray:
        """Factors (nrow, nchan) for the weights, from a look at the suspects away from `pulse`."""
        factors = np.ones(self.is_live.shape, np.float32)
        mask = off_pulse_mask(pulse, self._obs.shape[2])
        suspect_rows = np.flatnonzero(self.is_suspect.any(axis=1)).tolist()
        for row in with_progress("checking for RFI", suspect_rows, len(suspect_rows)):
            factors[row] = self._row_factors(row, pulse.dm, mask)
        return factors

    def _usual_power(self, powers: np.ndarray, count: float) -> _UsualPower:
        """Describe the good profiles from the `powers` (nrow, nchan) of all."""
        nrow, nchan = powers.shape
        medians = self._lower_medians(powers)
        if nrow < _MIN_ROWS:
            medians = np.maximum(medians, stats.running_median(medians, _NEIGHBOURS))
        level = np.ones(nchan, np.float32)
        level[self._stack.channels] = medians
        sampled_rows = np.flatnonzero(self.is_live.any(axis=1))[:: 1 + nrow // _MAX_SAMPLED_ROWS]
        ratios = powers[sampled_rows] / level
        return _UsualPower(level, count, peer_scatter(ratios[self.is_live[sampled_rows]]))

    def _lower_medians(self, powers: np.ndarray) -> np.ndarray:
        """The lower median of the live `powers` (nrow, nchan) in each of the stack's channels."""
        channels = self._stack.channels
        ordered = np.where(self.is_live, powers, np.float32(np.inf))
        ordered.sort(axis=0)
        live_counts = self.is_live.sum(axis=0)[channels]
        return ordered[(live_counts - 1) // 2, channels]

    def _suspect_profiles(self) -> np.ndarray:
        """Which live profiles (nrow, nchan) have too much power in either range of harmonics."""
        is_suspect = np.zeros(self.is_live.shape, bool)
        for usual, powers in zip(self._usual_powers, self._stack.profile_powers):
            for start in range(0, len(powers), _ROWS_PER_BATCH):
                batch = slice(start, start + _ROWS_PER_BATCH)
                is_suspect[batch] |= usual.excess(powers[batch]) > 1
        is_suspect &= self.is_live
        return is_suspect

    def _row_factors(self, row: int, dm: float, mask: np.ndarray) -> np.ndarray:
        """Factors (nchan,) for one suspect row's weights. `mask` (nbin,) is off-pulse at `dm`."""
        obs = self._obs
        spectra, powers = transform_row(obs.row(row), self._stack.sample_scale)
        shifts = dedispersion_factors(obs, row, dm, spectra.shape[1])
        spectra = spectra * shifts
        off_pulse = apply_phase_mask(spectra, mask)

        factors = self._profile_factors(row, powers, mean_powers(off_pulse))
        is_mostly_bad = np.count_nonzero(factors < 1) > np.count_nonzero(self.is_live[row]) / 2
        if is_mostly_bad:
            return np.zeros_like(factors)
        if not self._is_suspect_row[row]:
            return factors

        is_good = self.is_live[row] & (factors == 1)

        def zero_dm_power(dedispersed: np.ndarray) -> float:
            as_stored = dedispersed * shifts.conj()
            return power_at_zero_dm(obs, row, as_stored, powers[0], is_good)

        has_rfi = self._has_broad_band_rfi(
            at_pulse_dm=power_of_sum(spectra, powers[0], is_good),
            at_zero_dm=zero_dm_power(spectra),
            off_pulse_at_zero_dm=zero_dm_power(off_pulse),
        )
        return np.zeros_like(factors) if has_rfi else factors

    def _profile_factors(
        self, row: int, powers: np.ndarray, off_pulse_powers: np.ndarray
    ) -> np.ndarray:
        """Factors (nchan,) that weight down a row's suspect profiles by their off-pulse excess.

        Both powers are (2, nchan): in all the harmonics, and in the low ones.
        """
        ringing = _RINGING_FRACTION * np.maximum(powers - off_pulse_powers, 0)
        in_all, in_low = off_pulse_powers - ringing
        usual_in_all, usual_in_low = self._usual_powers
        excess = np.maximum(usual_in_all.excess(in_all), usual_in_low.excess(in_low))
        return np.where(self._is_suspect_profile[row], weight_for_excess(excess), 1).astype(
            np.float32
        )

    def _has_broad_band_rfi(
        self, at_pulse_dm: float, at_zero_dm: float, off_pulse_at_zero_dm: float
    ) -> bool:
        """Whether the powers in the sums of a row's channels show RFI, and not a bright pulse."""
        if at_zero_dm - at_pulse_dm > self._zero_dm_margin:
            return True
        is_loud_off_pulse = off_pulse_at_zero_dm > self._max_zero_dm_power
        return is_loud_off_pulse and at_zero_dm > _MIN_ZERO_DM_POWER_RATIO * at_pulse_dm


def _typical_and_margin(zero_dm_powers: np.ndarray, nharm: int) -> tuple[float, float]:
    """The lower median of the rows' powers at DM 0, and by how much a good row may exceed it."""
    nrow = len(zero_dm_powers)
    typical = float(np.sort(zero_dm_powers)[(nrow - 1) // 2])
    sigma = 1.5 * typical / nharm**0.5
    if 2 * nrow > _MIN_ROWS:
        sigma = max(float(stats.robust_std(zero_dm_powers - typical)), sigma)
    return typical, OUTLIER_SIGMAS * sigma
