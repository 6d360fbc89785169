"""Pieces of a time series, put where their clock says. Samples between them read as NaN.

The pieces are the rows of a PSRFITS file, or the files that --join is given.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Clocks that differ by no more than this agree: it is the last digit of an MJD in double precision.
CLOCK_SLACK_SECONDS = 1e-6
# A clock is not believed if it leaves out more than this many times the samples that are present.
MAX_GAP_TO_DATA_RATIO = 20
# This advice ends the errors for files that cannot be joined.
JOIN_CURE = "give --join only the parts of one observation"


class PieceOverlap(NamedTuple):
    """The part of one piece that lies within a stretch of the time series.

    piece: the index of the row or file.
    start, stop: the samples, counted from the start of the piece.
    destination: the same samples, counted from the start of the stretch.
    """

    piece: int
    start: int
    stop: int
    destination: slice


@dataclass(frozen=True, eq=False)
class Timeline:
    """A time series in which piece `pieces[i]` fills samples `starts[i]` to `stops[i]`.

    The pieces are listed in order of time, and do not overlap.
    """

    pieces: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    @property
    def nsamp(self) -> int:
        """The number of samples, with those in the gaps."""
        return int(self.stops[-1])

    def find_overlaps(self, start: int, stop: int) -> Iterator[PieceOverlap]:
        """Yield the part of each piece that lies within samples `start` to `stop`."""
        for index in range(self.stops.searchsorted(start, "right"), self.starts.searchsorted(stop)):
            piece_start = int(self.starts[index])
            shared_start = max(start, piece_start)
            shared_stop = min(stop, int(self.stops[index]))
            yield PieceOverlap(
                piece=int(self.pieces[index]),
                start=shared_start - piece_start,
                stop=shared_stop - piece_start,
                destination=slice(shared_start - start, shared_stop - start),
            )

    def allocate(self, nchan: int, start: int, stop: int) -> np.ndarray:
        """Make an array (nchan, stop - start) to put the pieces in, with NaN where none goes."""
        out = np.empty((nchan, stop - start), np.float32)
        ncovered = sum(overlap.stop - overlap.start for overlap in self.find_overlaps(start, stop))
        if ncovered < stop - start:
            out[:] = np.nan
        return out

    def gap_warnings(self, tsamp: float, where: str) -> list[str]:
        """Warn if there are gaps. `where` goes in the message, and is like "between the files"."""
        before_gaps = np.flatnonzero(self.starts[1:] > self.stops[:-1])
        if not before_gaps.size:
            return []
        nmissing = self.nsamp - int((self.stops - self.starts).sum())
        first_gap_seconds = self.stops[before_gaps[0]] * tsamp
        gaps = "a gap" if before_gaps.size == 1 else f"{before_gaps.size} gaps, the first"
        return [
            f"{nmissing * tsamp:.6g} s are missing {where}, in {gaps} at {first_gap_seconds:.6g} s"
        ]
