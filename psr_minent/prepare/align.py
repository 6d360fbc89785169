"""Line the rows up: each one's dispersion delays, and a drift in phase from one to the next."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import dispersion, fourier
from ..numerics.units import SECONDS_PER_DAY
from ..observation import Observation

# Rows whose delays differ by fewer bins share their factors. It is far under any TOA's error.
_MAX_SHARED_LAG_BINS = 1e-5


def row_slopes(obs: Observation, row: int) -> np.ndarray:
    """Each channel's delay (nchan,) in one row, in turns per unit DM."""
    return dispersion.delay(1.0, obs.freqs[row], obs.ref_freq) / _turn_seconds(obs, row)


def dedispersion_factors(obs: Observation, row: int, dm: float, nharm: int) -> np.ndarray:
    """The phase factors (nchan, nharm) that dedisperse a row's spectra at `dm`."""
    return dispersion.phase_ramp(obs.delays(row, dm) / _turn_seconds(obs, row), nharm)


def _turn_seconds(obs: Observation, row: int) -> float:
    return obs.tsamp[row] * obs.shape[2]


class DedispersionCache:
    """The `dedispersion_factors` of many rows, at one DM and for all their harmonics.

    Those of row `first` are kept, and serve every row that has the same delays.
    """

    def __init__(self, obs: Observation, dm: float, first: int = 0) -> None:
        self._obs = obs
        self._dm = dm
        self._nharm = fourier.harmonic_count(obs.shape[2])
        self._first_lags = self._lags_in_bins(first)
        self._first_factors = dedispersion_factors(obs, first, dm, self._nharm)

    def __call__(self, row: int) -> np.ndarray:
        """The factors (nchan, nharm) for a row. They may be shared, so do not write to them."""
        if abs(self._lags_in_bins(row) - self._first_lags).max() < _MAX_SHARED_LAG_BINS:
            return self._first_factors
        return dedispersion_factors(self._obs, row, self._dm, self._nharm)

    def _lags_in_bins(self, row: int) -> np.ndarray:
        return self._obs.delays(row, self._dm) / self._obs.tsamp[row]


@dataclass(frozen=True)
class Drift:
    """A drift in phase: the pulse is late by rate × t + bend × t² seconds.

    See "The period" in docs/detection.md.

    middle: the time from which t counts, in seconds from the first row.
    is_applied: the drift is significant, and so is taken out of the rows.
    """

    middle: float
    rate: float
    rate_err: float
    bend: float = 0.0
    is_applied: bool = False

    def lateness(self, times: np.ndarray) -> np.ndarray:
        """The seconds by which the pulse is late, at `times` seconds from the first row."""
        from_middle = times - self.middle
        return self.rate * from_middle + self.bend * from_middle**2

    def period(self, folded_period: float, single_turns: bool) -> tuple[float, float]:
        """The true period at `middle` and its error, for rows that last `folded_period` seconds.

        Rows that are `single_turns` each hold the next pulse, one true period on. In longer rows
        the phase slips steadily, so it is the spin frequency that changes by `rate`.
        """
        factor = 1 + self.rate if single_turns else 1 / (1 - self.rate)
        return folded_period * factor, folded_period * self.rate_err


def remove_drift(obs: Observation, drift: Drift | None) -> Observation:
    """Add a drift to each row's known delays, so that dedispersion takes it out too.

    A drift that is not significant changes nothing.
    """
    if drift is None or not drift.is_applied:
        return obs
    return replace(obs, offsets=obs.offsets + drift.lateness(row_times(obs))[:, None])


def row_times(obs: Observation) -> np.ndarray:
    """Seconds (nrow,) from the first row. Rows with no dates are taken as consecutive turns."""
    nrow, _, nbin = obs.shape
    epochs = obs.header.epochs
    if epochs is not None and len(epochs) == nrow and 0 < np.ptp(epochs) < np.inf:
        times = np.asarray(epochs) * SECONDS_PER_DAY
    else:
        times = np.cumsum(obs.tsamp * nbin)
    return times - times[0]
