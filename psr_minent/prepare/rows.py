"""Rows that wrap, which is what every kind of data comes down to, and their place in the file.

| Data                          | Its rows                                         | Type         |
|-------------------------------|--------------------------------------------------|--------------|
| A folded archive              | The sub-integrations, or a window of them        | `Rows`       |
| A pulsar in search-mode data  | One for each pulse, or a few sub-integrations    | `PulsarRows` |
| A burst in search-mode data   | One, cut around the burst                        | `BurstRow`   |

Detection treats them all alike. What is here takes its answer back to the file's own times and
channels.
"""

from dataclasses import dataclass

import numpy as np

from ..observation import Observation
from ..result import PeriodSource
from .align import row_times
from .search_mode.bandpass import Bandpass

# A row of fewer turns than this is a single pulse.
MAX_SINGLE_PULSE_TURNS = 1.5


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows that are each treated as one turn, and where they lie in the file.

    obs: the rows.
    original: the whole file, with its channels in the order that showed the signal.
    times: (nrow,) seconds from the start to each row.
    period: the seconds at which the rows were folded or cut; None for a burst.
    start, length: where the first row begins and how long a row is. They are in turns of the
        pulsar for folded data, and in seconds for search-mode data.
    """

    obs: Observation
    original: Observation
    times: np.ndarray
    period: float | None
    start: float
    length: float

    @property
    def turn(self) -> float:
        """The seconds that a row spans, which is what one turn of phase stands for."""
        return float(self.obs.tsamp.mean() * self.obs.shape[2])

    @property
    def turns_in_row(self) -> float:
        """The pulses in a row, by the header or else by the rows' spacing; NaN if unknown."""
        spacings = np.diff(np.sort(self.times))
        if self.original.header.row_turns or not (self.period and spacings.size):
            return self.original.header.row_turns or np.nan
        return float(np.median(spacings) / self.period)

    def to_file_channels(self, factors: np.ndarray) -> np.ndarray:
        """Give weight factors (..., nchan of the rows) for each of the file's channels."""
        return factors.astype(np.float32)


@dataclass(frozen=True, eq=False)
class SearchModeRows(Rows):
    """Rows cut from search-mode data, whose channels are sub-bands of the file's.

    bandpass: what the file's channels were equalised by.
    band_of: (nchan of the file,) the sub-band that each channel went into, or -1.
    """

    bandpass: Bandpass
    band_of: np.ndarray

    def to_file_channels(self, factors: np.ndarray) -> np.ndarray:
        """Give weight factors (..., nchan of the rows) for each of the file's channels.

        A channel that is in no sub-band gets 0 if it was dropped as bad, and otherwise NaN.
        """
        if_unused = np.where(self.bandpass.dropped, 0, np.nan)
        return np.where(self.band_of >= 0, factors[..., self.band_of], if_unused).astype(np.float32)


@dataclass(frozen=True, eq=False)
class PulsarRows(SearchModeRows):
    """A pulsar's pulses, cut from search-mode data.

    given_period: the seconds at which they were folded before any drift was followed.
    period_source: where that period came from.
    """

    given_period: float
    period_source: PeriodSource


@dataclass(frozen=True, eq=False)
class BurstRow(SearchModeRows):
    """The one row around a burst in search-mode data.

    blanked: (nband, nbin) True where it holds noise in place of the file's samples.
    outside_fraction: the part of the row that lies beyond the ends of the file.
    is_cut_off: part of the burst is missing in nearly all channels.
    """

    blanked: np.ndarray
    outside_fraction: float
    is_cut_off: bool


def folded_rows(obs: Observation) -> Rows:
    """The sub-integrations of a folded observation, as they are."""
    return Rows(
        obs=obs,
        original=obs,
        times=row_times(obs),
        period=float(obs.tsamp.mean() * obs.shape[2] / obs.header.duty),
        start=0.0,
        length=1.0,
    )
