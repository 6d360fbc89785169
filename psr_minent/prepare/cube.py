"""The rows in a few groups and sub-bands: what a search in period needs of them."""

from dataclasses import dataclass

import numpy as np

from ..numerics import dispersion, fourier
from ..numerics.scan import Scan, add_bands, band_starts
from ..observation import Observation

_GROUPS, _BANDS, _HARMONICS = 64, 64, 256  # the most in a Cube
_CELLS = 2**18  # and of all three together, which leaves at least 16 sub-bands


@dataclass(frozen=True, eq=False)
class SubintCube:
    """The rows in a few groups and sub-bands, each with a mean power of about 1.

    scan: spectra (ngroup, nband, nharm).
    times: (ngroup,) seconds from the first row.
    band_of: (nchan,) the sub-band of each of the observation's channels.
    """

    scan: Scan
    times: np.ndarray
    band_of: np.ndarray


class CubeBuilder:
    """Adds up runs of rows as they arrive, and keeps a few sub-bands of each run."""

    def __init__(self, obs: Observation, rows: list[int], nharm: int) -> None:
        self.obs, self.runs = obs, np.array_split(rows, min(len(rows), _GROUPS))
        self.order = np.argsort(obs.freqs[rows[0]], kind="stable")
        self.nharm = min(nharm, _HARMONICS)
        nband = min(_CELLS // (len(self.runs) * self.nharm), _BANDS)
        self.starts = band_starts(len(self.order), nband)
        self.bands: list[np.ndarray] = []
        self.counts = np.zeros(len(self.order))  # of the runs in which each channel has data
        self.sum: np.ndarray | None = None

    def add(self, row: int, aligned: np.ndarray) -> np.ndarray | None:
        """Take over a row's spectra. Returns the sum of its run, once that is complete."""
        total = aligned if self.sum is None else np.add(self.sum, aligned, out=self.sum)
        if row != self.runs[len(self.bands)][-1]:
            self.sum = total
            return None
        self.sum = None
        if len(self.runs) > 1:
            level = fourier.mean_power(total)[self.order]
            scale = np.where(level > 0, (level + 1e-37) ** -0.5, 0).astype(np.float32)
            bands = add_bands(total[self.order, : self.nharm] * scale[:, None], self.starts)
            live = add_bands((level > 0).astype(np.float32), self.starts)
            self.bands.append(bands / np.sqrt(np.maximum(live, 1))[:, None])
            self.counts += level > 0
        return total

    def cube(self, dm: float) -> SubintCube | None:
        """Of all the runs, which were dedispersed at `dm`."""
        if not self.bands:
            return None
        shares, times = self.counts + 1e-6, row_times(self.obs)
        slopes = row_slopes(self.obs, int(self.runs[len(self.runs) // 2][0]))[self.order]
        slopes = add_bands(shares * slopes, self.starts) / add_bands(shares, self.starts)
        band_of = np.searchsorted(self.starts, np.argsort(self.order), "right") - 1
        scan = Scan(np.array(self.bands), slopes, dm, self.obs.shape[2])
        return SubintCube(scan, np.array([times[run].mean() for run in self.runs]), band_of)


def row_times(obs: Observation) -> np.ndarray:
    """Seconds (nrow,) from the first row. Rows with no dates are taken as consecutive turns."""
    epochs = obs.header.epochs
    dated = epochs is not None and len(epochs) == obs.shape[0] and 0 < np.ptp(epochs) < np.inf
    times = np.asarray(epochs) * 86400 if dated else np.cumsum(obs.tsamp * obs.shape[2])
    return times - times[0]


def row_slopes(obs: Observation, row: int) -> np.ndarray:
    """Turns of delay per unit DM, (nchan,)."""
    return dispersion.delay(1.0, obs.freqs[row], obs.ref_freq) / (obs.tsamp[row] * obs.shape[2])
