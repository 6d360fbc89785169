"""Reduce the rows to a few groups and sub-bands, which is all that a search in period needs.

See "The period" in docs/detection.md.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics import fourier
from ..numerics.scan import Scan, add_bands, band_starts
from ..observation import Observation
from .align import row_slopes, row_times

_MAX_GROUPS = 64
_MAX_BANDS = 64
_MAX_HARMONICS = 256
_MAX_CUBE_SIZE = 2**18  # This limits the product of those three, and leaves at least 16 sub-bands.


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
    """Adds up groups of consecutive rows as they arrive, and keeps a few sub-bands of each."""

    def __init__(self, obs: Observation, rows: list[int], nharm: int) -> None:
        """Prepare for `rows`, which have to be added in this order."""
        nchan = obs.shape[1]
        self._obs = obs
        self._groups = np.array_split(rows, min(len(rows), _MAX_GROUPS))
        self._nharm = min(nharm, _MAX_HARMONICS)
        self._by_frequency = np.argsort(obs.freqs[rows[0]], kind="stable")
        nband = min(_MAX_CUBE_SIZE // (len(self._groups) * self._nharm), _MAX_BANDS)
        self._band_starts = band_starts(nchan, nband)

        self._open_sum: np.ndarray | None = None  # The group that is still being added up.
        self._finished: list[np.ndarray] = []  # The sub-bands of each complete group.
        self._groups_with_data = np.zeros(nchan)  # A count for each channel, by frequency.

    def add(self, row: int, spectra: np.ndarray) -> np.ndarray | None:
        """Add a row's dedispersed spectra (nchan, nharm), which may be overwritten.

        Returns the sum of the row's group if that is now complete, and otherwise None.
        """
        if self._open_sum is None:
            self._open_sum = spectra
        else:
            self._open_sum += spectra
        group = self._groups[len(self._finished)]
        if row != group[-1]:
            return None

        group_sum = self._open_sum
        self._open_sum = None
        if len(self._groups) > 1:
            self._keep_sub_bands(group_sum)
        return group_sum

    def _keep_sub_bands(self, group_sum: np.ndarray) -> None:
        """Scale a group's channels to unit power, and add them into sub-bands of unit power."""
        powers = fourier.mean_power(group_sum)[self._by_frequency]
        has_data = powers > 0
        scales = np.where(has_data, (powers + 1e-37) ** -0.5, 0).astype(np.float32)
        channels = group_sum[self._by_frequency, : self._nharm] * scales[:, None]
        bands = add_bands(channels, self._band_starts)
        nlive = add_bands(has_data.astype(np.float32), self._band_starts)
        self._finished.append(bands / np.sqrt(np.maximum(nlive, 1))[:, None])
        self._groups_with_data += has_data

    def finish(self, dm: float) -> SubintCube | None:
        """The cube of all the groups, which were dedispersed at `dm`. A single row gives None."""
        if not self._finished:
            return None
        starts = self._band_starts
        middle_row = int(self._groups[len(self._groups) // 2][0])
        slopes = row_slopes(self._obs, middle_row)[self._by_frequency]
        weights = self._groups_with_data + 1e-6
        band_slopes = add_bands(weights * slopes, starts) / add_bands(weights, starts)
        scan = Scan(
            spectra=np.array(self._finished), slopes=band_slopes, dm=dm, nbin=self._obs.shape[2]
        )

        times = row_times(self._obs)
        frequency_ranks = np.argsort(self._by_frequency)
        return SubintCube(
            scan=scan,
            times=np.array([times[group].mean() for group in self._groups]),
            band_of=np.searchsorted(starts, frequency_ranks, "right") - 1,
        )
