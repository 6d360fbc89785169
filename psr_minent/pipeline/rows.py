"""What both kinds of data come down to: rows that wrap, with the pulse located in their sum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..detect.locate import Located
from ..detect.status import Prior, is_pulse
from ..model.trials import DmBounds
from ..observation import Observation
from ..prepare.bandpass import Bandpass
from ..result import PeriodSource


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows that wrap, ready to measure, and how they map back to the file.

    whole: the file, with its channels in the order that showed the signal.
    times: (nrow,) seconds from the start.
    period: seconds, at which the rows were folded or cut.
    axis: the start and the length of a row, in turns or seconds.
    band_of: (nchan,) the channel of `obs` that each of the file's went into, or -1.
    bursts: without a period, finds every burst: its seconds from the start, and itself.
    blanked: (nchan of `obs`, nbin) where the row around a burst holds noise in place of data.
    given_period, period_source: what a time series was folded at before any drift was followed, in
        seconds, and where that came from.
    """

    whole: Observation
    prior: Prior
    bounds: DmBounds
    found: Located
    times: np.ndarray
    period: float | None
    axis: tuple[float, float]
    band_of: np.ndarray
    bandpass: Bandpass | None = None
    warnings: tuple[str, ...] = ()
    bursts: Callable[[], Iterator[tuple[float, Located]]] | None = None
    blanked: np.ndarray | None = None
    given_period: float | None = None
    period_source: PeriodSource | None = None

    @property
    def obs(self) -> Observation:
        """The rows."""
        return self.found.obs

    @property
    def turn(self) -> float:
        """Seconds that a row spans, which is what one turn of its pulse's phase stands for."""
        return float(self.obs.tsamp.mean() * self.obs.shape[2])

    @property
    def best_period(self) -> tuple[float, float] | tuple[None, None]:
        """The period that the pulse's drift gives and its error, in seconds, if it has one."""
        drift = self.found.drift
        if drift and self.period and is_pulse(self.found.status) and self.found.is_followed:
            spacing = np.median(np.diff(np.sort(self.times)))
            return drift.period(self.period, single_turns=spacing < 1.5 * self.period)
        return None, None

    @property
    def arrival(self) -> float:
        """Seconds at which the first pulse of a time series reaches the top of the band."""
        drift = self.found.drift
        late = float(drift.lateness(np.zeros(1))[0]) if drift and drift.applied else 0.0
        return self.axis[0] + self.found.pulse.phase * self.axis[1] + late

    def by_channel(self, factors: np.ndarray) -> np.ndarray:
        """Weight factors (..., nchan of the rows) for each of the file's channels instead."""
        left_out = np.where(self.bandpass.dropped, 0, np.nan) if self.bandpass else np.nan
        return np.where(self.band_of >= 0, factors[..., self.band_of], left_out).astype("f4")
