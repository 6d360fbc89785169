"""Pieces of a time series, put where their clock says. Samples between them read as NaN."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

CLOCK_SLACK_SECONDS = 1e-6  # the last digit of an MJD in double precision
JOIN_CURE = "give --join only the parts of one observation"
MOST_MISSING = 20  # times the samples present; a clock that leaves out more is not believed


@dataclass(frozen=True, eq=False)
class Timeline:
    """Piece `pieces[i]` fills samples `starts[i]` to `stops[i]`. They rise, and do not overlap."""

    pieces: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    @property
    def nsamp(self) -> int:
        return int(self.stops[-1])

    @property
    def missing(self) -> int:
        """Samples in the gaps."""
        return self.nsamp - int((self.stops - self.starts).sum())

    def within(self, start: int, stop: int) -> Iterator[tuple[int, int, int, slice]]:
        """Each piece in samples `start` to `stop`: its own first and last, and where those go."""
        for i in range(self.stops.searchsorted(start, "right"), self.starts.searchsorted(stop)):
            origin = int(self.starts[i])
            first, last = max(start, origin), min(stop, int(self.stops[i]))
            place = slice(first - start, last - start)
            yield int(self.pieces[i]), first - origin, last - origin, place

    def blank(self, nchan: int, start: int, stop: int) -> np.ndarray:
        """An array (nchan, stop - start) to put the pieces in, with NaN where none goes."""
        out = np.empty((nchan, stop - start), np.float32)
        if sum(last - first for _, first, last, _ in self.within(start, stop)) < stop - start:
            out[:] = np.nan
        return out

    def gap_warnings(self, tsamp: float, where: str) -> tuple[str, ...]:
        """A warning if there are gaps `where`, such as "between its rows"."""
        gaps = np.flatnonzero(self.starts[1:] > self.stops[:-1])
        if not gaps.size:
            return ()
        count = "a gap" if gaps.size == 1 else f"{gaps.size} gaps, the first"
        return (
            f"{self.missing * tsamp:.6g} s are missing {where}, "
            f"in {count} at {self.stops[gaps[0]] * tsamp:.6g} s",
        )
