"""`Detection`: a candidate after cleaning and testing, which every later step is given."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.pulse import Pulse
from ..prepare.align import Drift
from ..prepare.rows import MAX_SINGLE_PULSE_TURNS, Rows
from ..prepare.stack import Stack
from .evidence import Evidence
from .prior import Prior
from .settings import SearchSettings
from .verdict import Rank, Verdict


@dataclass(frozen=True, eq=False)
class Detection:
    """A pulse, or the best of the noise, and the verdict on it.

    It was sought in these:

    rows: the data, with any drift in period taken out.
    stack: their weighted mean.
    settings: where it was sought, and what was known beforehand.

    Examining the candidate gives these:

    pulse: the cleaned channels, dedispersed at its rough DM.
    evidence: the numbers that it was tested on.
    verdict: that of the first test that it failed, here or in a later step, or else OK.
    rank: how it ranked against the other candidates. Later tests leave this as it is.
    channel_factors: (nchan,) what cleaning did to the weights of the rows' channels.
    brightest_dm: the DM that piles up drifting sub-bursts, if they were found.

    The later steps of `locate` add these:

    drift: what the search in period found, if there was a pulse to follow.
    profile_factors: (nrow, nchan) what flagging sub-integrations did to the weights, or just 1.
    is_wandering: the pulse still moves through the rows after they were aligned.
    warnings: what the user should know.
    """

    rows: Rows
    stack: Stack
    settings: SearchSettings

    pulse: Pulse
    evidence: Evidence
    verdict: Verdict
    rank: Rank
    channel_factors: np.ndarray
    brightest_dm: float | None

    drift: Drift | None = None
    profile_factors: np.ndarray | float = 1.0
    is_wandering: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def prior(self) -> Prior:
        """What was known of this pulse before the search."""
        return self.settings.prior.for_pulse(self.pulse)

    @cached_property
    def factors(self) -> np.ndarray:
        """All that cleaning did to the rows' weights, (nrow, nchan)."""
        return np.broadcast_to(self.profile_factors * self.channel_factors, self.rows.obs.shape[:2])

    @property
    def arrival(self) -> float:
        """The seconds at which the first pulse of search-mode data reaches the top of the band."""
        lateness = 0.0
        if self.drift and self.drift.is_applied:
            lateness = float(self.drift.lateness(np.zeros(1))[0])
        return self.rows.start + self.pulse.phase * self.rows.length + lateness

    @property
    def best_period(self) -> tuple[float, float] | tuple[None, None]:
        """The period that the pulse's drift gives and its error, in seconds, if it has one."""
        period = self.rows.period
        if self.drift is None or not period or not self.verdict.is_pulse or self.is_wandering:
            return None, None
        spacing = np.median(np.diff(np.sort(self.rows.times)))
        return self.drift.period(period, spacing < MAX_SINGLE_PULSE_TURNS * period)

    def with_warnings_first(self, *warnings: str) -> "Detection":
        """Return the detection with `warnings` ahead of its own."""
        return replace(self, warnings=(*warnings, *self.warnings))
