"""The DMs that are allowed, and the trial DMs at which an indicator looks."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.peak import Grid
from ..options import MAX_TRIALS
from .pulse import Pulse

_SWEEP = 6.0  # optima are sought until the sweep across the band is this many matched widths
_SMOOTH = 49  # trials that make a drawn curve look smooth
_MOST_SHOWN = 1024  # a curve covers the user's whole range if this many trials resolve it


@dataclass(frozen=True)
class DmBounds:
    """The DMs allowed.

    step: the user's, if any. is_from_user: the user chose the range.
    max_offset: how far from their own DM rows cut along a sweep still hold the whole pulse.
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


def trial_grid(pulse: Pulse, bounds: DmBounds, nharm: int, smooth: bool = False) -> Grid:
    """Trial DMs for an indicator that uses harmonics up to `nharm`; more if its curve is drawn."""
    centre = float(np.clip(pulse.dm, bounds.low, bounds.high))
    step = 1 / (2 * max(nharm, 4) * pulse.turns_per_dm)
    half = min(_SWEEP * pulse.width, 0.5) / pulse.turns_per_dm
    grid = Grid(centre, half, step, bounds.low, bounds.high, fewest=_SMOOTH if smooth else 5)
    if bounds.step:
        start, stop = (bounds.low, bounds.high) if bounds.is_drawn_whole else grid.dms()[[0, -1]]
        count = min(int((stop - start) / bounds.step + 1e-6) + 1, MAX_TRIALS)
        return replace(grid, shown=start + bounds.step * np.arange(count) if count > 1 else None)
    if bounds.is_drawn_whole and (count := int((bounds.high - bounds.low) / step)) <= _MOST_SHOWN:
        return replace(grid, shown=np.linspace(bounds.low, bounds.high, max(count, _SMOOTH)))
    return grid
