"""Fold the sub-bands of a time series into sub-integrations.

See "Folding" in docs/pulses.md.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...folding.rotation import Rotation
from ...numerics.compiled import compiled
from ...numerics.parallel import with_progress
from ...numerics.units import SECONDS_PER_DAY
from ...observation import Observation
from .stream import StreamChunk, SubBandStream

_SAMPLES_AHEAD = 2**16  # The bins of this many samples are worked out before they are needed.


class Fold:
    """Adds each sample of a stream to the nearest of `nbin` bins, in one of `nsub` rows.

    A *cell* is one bin of one sub-integration, and its number is sub-integration × nbin + bin. All
    the sub-bands are dedispersed, so one table gives the cell of a sample in any of them.

    middles: (nsub,) each sub-integration's centre, in seconds from the start of the file.
    sample_range: the dedispersed samples that are folded.
    """

    def __init__(
        self,
        stream: SubBandStream,
        rotation: Rotation,
        span: tuple[float, float],
        shape: tuple[int, int],
        turns_at_bin_zero: float = 0.0,
    ) -> None:
        """Start an empty fold.

        span: the seconds to fold, at the top of the band.
        shape: (nsub, nbin). Sub-integrations hold whole turns, so few turns give fewer of them.
        turns_at_bin_zero: the turns of `rotation` at bin 0.
        """
        start, stop = span
        max_nsub, self.nbin = shape
        self.stream = stream
        self.rotation = rotation
        self.sample_range = range(int(start / stream.tsamp), int(stop / stream.tsamp))
        self._turns_at_bin_zero = turns_at_bin_zero

        first_turn, last_turn = rotation.turns_at(np.array(span))
        nturn = max(int(last_turn - first_turn), 1)
        self.nsub = min(max_nsub, nturn)
        edge_turns = first_turn + np.arange(self.nsub + 1) * nturn // self.nsub
        self._edge_times = rotation.times_of(edge_turns)
        self._edge_times[-1] = stop
        self.middles = (self._edge_times[1:] + self._edge_times[:-1]) / 2

        ncell = self.nsub * self.nbin
        self._totals = np.zeros((len(stream.freqs), ncell), np.float32)
        self._hits = np.zeros(ncell)  # The number of samples in each cell.
        self._cells = np.zeros(0, int)  # The cell of each sample from `_cells_start` on.
        self._cells_start = self.sample_range.start

    def add(self, chunk: StreamChunk) -> None:
        """Fold a chunk. Chunks have to come in order."""
        self._extend_cells(chunk)
        _add_to_cells(chunk.sums, chunk.starts - self._cells_start, self._cells, self._totals)

    def finish(self) -> Observation:
        """Scale the sub-integrations to a mean of 0 and unit noise, and return them.

        The totals are scaled in place, so call this only once.
        """
        stream = self.stream
        rows = self._totals.reshape(-1, self.nsub, self.nbin).swapaxes(0, 1)
        hits_by_row = self._hits.reshape(self.nsub, -1).astype(np.float32)
        for row, hits in zip(rows, hits_by_row):
            row -= row.sum(axis=1, keepdims=True) * (hits / max(hits.sum(), 1))
            row /= np.sqrt(np.maximum(hits, 1))
        return Observation(
            rows,
            stream.freqs,
            period=self.rotation.period,
            removed_dm=stream.dm,
            ref_freq=stream.top_freq,
            offsets=stream.layout.offsets,
            header=replace(stream.samples.obs.header, epochs=self.middles / SECONDS_PER_DAY),
        )

    def _extend_cells(self, chunk: StreamChunk) -> None:
        """Make the table of cells reach the end of a chunk, and drop its part before the chunk."""
        known_stop = self._cells_start + len(self._cells)
        chunk_stop = int(chunk.starts.max()) + chunk.sums.shape[1]
        needed_stop = min(chunk_stop, self.sample_range.stop)
        if needed_stop <= known_stop:
            return
        new_stop = min(needed_stop + _SAMPLES_AHEAD, self.sample_range.stop)
        new_cells = self._cells_of(known_stop, new_stop)
        self._hits += np.bincount(new_cells, minlength=len(self._hits))
        ndone = int(np.clip(chunk.starts.min() - self._cells_start, 0, len(self._cells)))
        self._cells = np.concatenate([self._cells[ndone:], new_cells])
        self._cells_start += ndone

    def _cells_of(self, start: int, stop: int) -> np.ndarray:
        """The cell of each dedispersed sample from `start` to `stop`."""
        samples = self.stream.samples
        centres = np.arange(start, stop) * samples.decimate + (samples.decimate - 1) / 2
        times = centres * samples.obs.tsamp[0]
        turns = self.rotation.turns_at(times) - self._turns_at_bin_zero
        bins = np.rint(turns * self.nbin).astype(int) % self.nbin
        return bins + self.nbin * np.searchsorted(self._edge_times[1:-1], times)


def fold_together(folds: Sequence[Fold]) -> list[Observation]:
    """Fill and finish `folds`, which share a stream and a span, in one pass over the file."""
    stream = folds[0].stream
    sample_range = folds[0].sample_range
    chunks, nchunk = stream.chunks(sample_range.start, sample_range.stop)
    for chunk in with_progress("folding", chunks, nchunk):
        for fold in folds:
            fold.add(chunk)
    return [fold.finish() for fold in folds]


@compiled
def _add_to_cells(
    sums: np.ndarray, starts: np.ndarray, cells: np.ndarray, totals: np.ndarray
) -> None:
    """Add each sample of `sums` (nband, n) to its cell in `totals` (nband, ncell).

    starts: (nband,) the index in `cells` of each sub-band's first sample, which may be outside.
    cells: the cell of each sample. Samples beyond its ends are left out.
    """
    for band in range(len(sums)):
        values = sums[band, max(-starts[band], 0) :]
        targets = cells[max(starts[band], 0) :]
        total = totals[band]
        for time in range(min(len(values), len(targets))):
            total[np.uint64(targets[time])] += values[time]
