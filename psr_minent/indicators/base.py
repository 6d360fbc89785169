"""What an indicator is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..model.pulse import Pulse
from ..model.scattering.fit import BroadeningEstimate, ScatteringFit
from ..model.template.standard import Template
from ..model.trials import DmBounds, trial_grid
from ..numerics.peak import Grid, Peak


@dataclass(frozen=True, eq=False)
class IndicatorSettings:
    """All that an indicator may use besides the pulse.

    is_drawn: its curve is kept, so it gets enough trials to look smooth.
    brightest_dm: the DM that piles up drifting sub-bursts, if they were found.
    dm_step, cutoff, template: the user's.
    scattering_fit: why the sum of the rows changes across the band, if it is bright enough to tell.
    to_undo: the model of it whose broadening `entropy` undoes, if any.
    band_delay_err: the 1σ that a fitted delay between two bands adds to every indicator's DM.
    """

    bounds: DmBounds = field(default_factory=DmBounds)
    is_drawn: bool = False
    brightest_dm: float | None = None
    dm_step: float | None = None
    cutoff: int | None = None
    template: Template | None = None
    scattering_fit: ScatteringFit | None = None
    to_undo: BroadeningEstimate | None = None
    band_delay_err: float = 0.0

    def grid(self, pulse: Pulse, nharm: int) -> Grid:
        """Trial DMs for a statistic of the harmonics up to `nharm`."""
        return trial_grid(pulse, self.bounds, nharm, self.is_drawn)


@dataclass(frozen=True)
class IndicatorFit:
    """An indicator's optimum and 1σ error. `interval` stands in for the error, if there is one.

    err_shared: a further 1σ from the broadening that was undone, which all rows have in common.
    """

    peak: Peak
    err: float
    details: Mapping[str, Any] = field(default_factory=dict)
    interval: tuple[float, float] | None = None
    err_shared: float = 0.0

    def moved(self, by: float) -> "IndicatorFit":
        """The same fit with `by` added to every DM."""
        peak = replace(self.peak, dm=self.peak.dm + by, dms=self.peak.dms + by)
        interval = self.interval and (self.interval[0] + by, self.interval[1] + by)
        return replace(self, peak=peak, interval=interval)


@dataclass(frozen=True)
class Indicator:
    """`fit` returns None if it sees no signal. It maximises: `sign` restores a minimised curve."""

    fit: Callable[[Pulse, IndicatorSettings], IndicatorFit | None]
    label: str
    sign: int = 1
