"""Take a drift in phase out of the rows."""

from dataclasses import dataclass, replace

import numpy as np

from ..observation import Observation
from .cube import row_times


@dataclass(frozen=True)
class Drift:
    """The pulse is late by rate × t + bend × t² seconds, at t seconds from `middle`.

    applied: it was significant, and was taken out of the rows.
    """

    middle: float
    rate: float
    rate_err: float
    bend: float = 0.0
    applied: bool = False

    def lateness(self, times: np.ndarray) -> np.ndarray:
        """Seconds, at `times` from the first row."""
        return self.rate * (times - self.middle) + self.bend * (times - self.middle) ** 2

    def period(self, folded: float, single_turns: bool) -> tuple[float, float]:
        """The period at `middle` and its error, for rows that were `folded` at this one.

        Rows that are `single_turns` each hold the next pulse, one true period on. In longer rows
        the phase slips steadily, so it is the spin frequency that changes by `rate`.
        """
        factor = 1 + self.rate if single_turns else 1 / (1 - self.rate)
        return folded * factor, folded * self.rate_err


def aligned(obs: Observation, drift: Drift | None) -> Observation:
    """`obs` with the drift among each row's known delays, if it is to be applied."""
    if not (drift and drift.applied):
        return obs
    return replace(obs, offsets=obs.offsets + drift.lateness(row_times(obs))[:, None])
