"""The DMs that are allowed, and the trial DMs at which an indicator looks."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.peak import DmGrid
from ..options import MAX_TRIALS
from .pulse import Pulse

# An optimum is first sought until the sweep is this many pulse widths, or half a turn.
_MAX_SWEEP_WIDTHS = 6.0
# The step resolves at least this many harmonics.
_MIN_HARMONICS = 4
# A grid has at least this many trials.
_MIN_TRIALS = 5
# This many trials make a drawn curve look smooth.
_MIN_DRAWN_TRIALS = 49
# A drawn curve covers the user's whole range if this many trials resolve it.
_MAX_DRAWN_TRIALS = 1024


@dataclass(frozen=True)
class DmBounds:
    """The DMs that are allowed, from `low` to `high`.

    step: the user's step between trial DMs, if any.
    is_from_user: whether the user chose the range.
    max_offset: rows that were cut along a sweep hold the whole pulse only this far from its DM.
    """

    low: float = -np.inf
    high: float = np.inf
    step: float | None = None
    is_from_user: bool = False
    max_offset: float = np.inf

    @property
    def is_drawn_whole(self) -> bool:
        """Whether curves should cover the whole range, as the user gave it."""
        return self.is_from_user and self.high - self.low <= 2 * self.max_offset


def trial_grid(pulse: Pulse, bounds: DmBounds, nharm: int, is_drawn: bool = False) -> DmGrid:
    """Trial DMs around the pulse's, for a statistic of the harmonics up to `nharm`.

    One step changes the sweep by half a cycle of the last harmonic, which resolves the curve.
    A curve that `is_drawn` gets enough trials to look smooth.
    """
    grid = DmGrid(
        centre=float(np.clip(pulse.dm, bounds.low, bounds.high)),
        half_width=min(_MAX_SWEEP_WIDTHS * pulse.width, 0.5) / pulse.turns_per_dm,
        step=1 / (2 * max(nharm, _MIN_HARMONICS) * pulse.turns_per_dm),
        low=bounds.low,
        high=bounds.high,
        min_trials=_MIN_DRAWN_TRIALS if is_drawn else _MIN_TRIALS,
    )
    return replace(grid, shown_dms=_requested_dms(grid, bounds))


def _requested_dms(grid: DmGrid, bounds: DmBounds) -> np.ndarray | None:
    """The trial DMs that the user's step or range asks for, if any."""
    if bounds.step:
        if bounds.is_drawn_whole:
            start, stop = bounds.low, bounds.high
        else:
            start, stop = grid.dms()[[0, -1]]
        count = min(int((stop - start) / bounds.step + 1e-6) + 1, MAX_TRIALS)
        return start + bounds.step * np.arange(count) if count > 1 else None

    if bounds.is_drawn_whole:
        count = int((bounds.high - bounds.low) / grid.step)
        if count <= _MAX_DRAWN_TRIALS:
            return np.linspace(bounds.low, bounds.high, max(count, _MIN_DRAWN_TRIALS))
    return None
