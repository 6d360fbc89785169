"""A pulsar's rotation as the telescope sees it, which is all that folding needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.units import SECONDS_PER_DAY
from ..observation import Observation, Start
from ..result import PeriodSource

# A straight line over this time follows the tightest orbits to 1e-4 turn.
_STEP_SECONDS = 0.5
_MIN_STEPS = 1024
_MAX_STEPS = 2**18


@dataclass(frozen=True, eq=False)
class Rotation:
    """The `turns` (n,) that the pulsar has made at `times` (n,). Both rise.

    Times are seconds from the start of the file, at the top of the band, and turns count from then.
    period: the mean apparent period in seconds, which also holds beyond the ends.
    """

    times: np.ndarray
    turns: np.ndarray
    period: float
    source: PeriodSource

    @classmethod
    def steady(cls, period: float, duration: float) -> "Rotation":
        """A rotation at one apparent `period` for `duration` seconds."""
        times = np.array([0.0, duration])
        return cls(times=times, turns=times / period, period=period, source="apparent")

    @classmethod
    def from_turns(cls, times: np.ndarray, turns: np.ndarray, source: PeriodSource) -> "Rotation":
        """A rotation through the `turns` at `sample_times`, which may count from any moment."""
        turns = turns - turns[0]
        return cls(times=times, turns=turns, period=float(times[-1] / turns[-1]), source=source)

    def turns_at(self, times: np.ndarray | float) -> np.ndarray:
        """The turns made by these `times`."""
        inside = np.clip(times, self.times[0], self.times[-1])
        return np.interp(inside, self.times, self.turns) + (times - inside) / self.period

    def times_of(self, turns: np.ndarray | float) -> np.ndarray:
        """The times by which these `turns` are made."""
        inside = np.clip(turns, self.turns[0], self.turns[-1])
        return np.interp(inside, self.turns, self.times) + (turns - inside) * self.period

    def period_at(self, time: float) -> float:
        """The apparent period in seconds at one `time`."""
        half_step = max(self.period, _STEP_SECONDS)
        return float(
            2 * half_step / (self.turns_at(time + half_step) - self.turns_at(time - half_step))
        )

    def delayed(self, lateness: Callable[[np.ndarray], np.ndarray]) -> "Rotation":
        """The rotation of a pulse that comes `lateness(times)` seconds later than this one."""
        times = sample_times(float(self.times[-1]))
        turns = self.turns_at(times - lateness(times))
        return replace(self, times=times, turns=turns, period=float(times[-1] / np.ptp(turns)))


def sample_times(duration: float) -> np.ndarray:
    """Seconds from 0 to `duration`, near enough together for a `Rotation`."""
    steps = int(np.clip(duration / _STEP_SECONDS, _MIN_STEPS, _MAX_STEPS))
    return np.linspace(0, duration, steps + 1)


def is_spinning_forward(turns: np.ndarray) -> bool:
    """Whether the `turns` at `sample_times` are finite and always rise, as a `Rotation` needs."""
    return bool(np.isfinite(turns).all() and np.all(np.diff(turns) > 0))


def start_of(obs: Observation) -> Start | None:
    """When a time series starts, if it says. `obs.mjd` is the date of its middle."""
    if obs.header.start or obs.mjd is None:
        return obs.header.start
    day, fraction = divmod(obs.mjd, 1)
    return Start(int(day), fraction * SECONDS_PER_DAY - obs.duration / 2)
