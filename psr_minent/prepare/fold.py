"""Fold the sub-bands of a time series into sub-integrations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..folding.rotation import Rotation
from ..numerics.compiled import compiled
from ..numerics.parallel import tracked
from ..observation import Observation
from .stream import Chunk, Stream

_SAMPLES_AHEAD = 2**16  # whose bins are worked out at a time


class Fold:
    """Adds each sample to the nearest of `nbin` bins, in one of `nsub` sub-integrations.

    span: the seconds to fold, at the top of the band. zero: the turns of `rotation` at bin 0.
    middles: (nsub,) seconds from the start of the file. Sub-integrations hold whole turns.
    """

    def __init__(
        self,
        stream: Stream,
        rotation: Rotation,
        span: tuple[float, float],
        shape: tuple[int, int],
        zero: float = 0.0,
    ) -> None:
        """`shape` is (nsub, nbin). There are fewer sub-integrations if there are fewer turns."""
        self.stream, self.rotation, self.zero, self.nbin = stream, rotation, zero, shape[1]
        first_turn, last_turn = rotation.turns_at(np.array(span))
        nturn = max(int(last_turn - first_turn), 1)
        self.nsub = min(shape[0], nturn)
        self._edges = rotation.times_of(first_turn + np.arange(self.nsub + 1) * nturn // self.nsub)
        self._edges[-1] = span[1]
        self.middles = (self._edges[1:] + self._edges[:-1]) / 2
        self.samples = range(int(span[0] / stream.tsamp), int(span[1] / stream.tsamp))
        self._totals = np.zeros((len(stream.freqs), self.nsub * self.nbin), np.float32)
        self._hits = np.zeros(self.nsub * self.nbin)
        self._origin = self.samples.start  # the sample of the first of the `_cells`
        self._cells = np.zeros(0, int)

    def add(self, chunk: Chunk) -> None:
        """Fold a chunk. Chunks have to come in order."""
        known = self._origin + len(self._cells)
        needed = min(int(chunk.firsts.max()) + chunk.sums.shape[1], self.samples.stop)
        if needed > known:
            new = self._cells_of(known, min(needed + _SAMPLES_AHEAD, self.samples.stop))
            self._hits += np.bincount(new, minlength=len(self._hits))
            done = int(np.clip(chunk.firsts.min() - self._origin, 0, len(self._cells)))
            self._cells = np.concatenate([self._cells[done:], new])
            self._origin += done
        _fold(chunk.sums, chunk.firsts - self._origin, self._cells, self._totals)

    def _cells_of(self, start: int, stop: int) -> np.ndarray:
        """Where samples `start` to `stop` go: their sub-integration × nbin + their bin."""
        samples = self.stream.samples
        centres = np.arange(start, stop) * samples.decimate + (samples.decimate - 1) / 2
        times = centres * samples.obs.tsamp[0]
        bins = np.rint((self.rotation.turns_at(times) - self.zero) * self.nbin).astype(int)
        return bins % self.nbin + self.nbin * np.searchsorted(self._edges[1:-1], times)

    def finished(self) -> Observation:
        """The sub-integrations, each with a mean of 0 and unit noise. Call it once."""
        stream = self.stream
        rows = self._totals.reshape(-1, self.nsub, self.nbin).swapaxes(0, 1)
        for row, hits in zip(rows, self._hits.reshape(self.nsub, -1).astype(np.float32)):
            row -= row.sum(axis=1, keepdims=True) * (hits / max(hits.sum(), 1))
            row /= np.sqrt(np.maximum(hits, 1))
        return Observation(
            rows,
            stream.freqs,
            period=self.rotation.period,
            removed_dm=stream.dm,
            ref_freq=stream.top,
            offsets=stream.offsets,
            header=replace(stream.samples.obs.header, epochs=self.middles / 86400),
        )


def fold_together(folds: Sequence[Fold]) -> list[Observation]:
    """Finish `folds` of one stream and span, in one pass over the file."""
    first = folds[0]
    chunks, count = first.stream.chunks(first.samples.start, first.samples.stop)
    for chunk in tracked("folding", chunks, count):
        for fold in folds:
            fold.add(chunk)
    return [fold.finished() for fold in folds]


@compiled
def _fold(sums: np.ndarray, places: np.ndarray, cells: np.ndarray, totals: np.ndarray) -> None:
    """Add `sums` (nband, n) to `totals` (nband, ncell), each sample in the one of `cells` it meets.

    places: (nband,) the index in `cells` of each sub-band's first sample, which may be outside.
    """
    for band in range(len(sums)):
        values = sums[band, max(-places[band], 0) :]
        targets = cells[max(places[band], 0) :]
        total = totals[band]
        for time in range(min(len(values), len(targets))):
            total[np.uint64(targets[time])] += values[time]
