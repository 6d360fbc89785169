"""Samples that stay in their file until they are asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Stored:
    """Search-mode samples as a file holds them, which begin at sample `first` of the time series.

    raw: (n, npol, nchan), C-ordered, of 8- or 16-bit integers or single-precision floats.
    scale: (1 or 2, nchan). The total intensity is the sum of raw × scale over that many
        polarisations, plus `offset` (nchan,).
    """

    first: int
    raw: np.ndarray
    scale: np.ndarray
    offset: np.ndarray


@dataclass(frozen=True)
class LazyData:
    """Samples (nrow, nchan, nbin) that are read on demand.

    Indexing by row reads that row only, and `numpy.asarray` reads everything.

    read: `read(row, start, stop)` returns (nchan, stop - start).
    stored: for a time series, `stored(start, stop)` may yield the same samples unconverted, which
        is quicker.
    threadsafe: whether several threads may read at once.
    """

    shape: tuple[int, int, int]
    read: Callable[[int, int, int], np.ndarray]
    stored: Callable[[int, int], Iterator[Stored]] | None = None
    threadsafe: bool = False

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        row, *within_row = key if isinstance(key, tuple) else (key,)
        if not isinstance(row, int | np.integer):
            return np.asarray(self)[key]
        row = range(len(self))[row]  # which checks it, and counts a negative one from the end
        return self.read(row, 0, self.shape[2])[tuple(within_row)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array([self[row] for row in range(len(self))], dtype)
