"""The shared DM scan: the summed spectrum at any trial DM, with shifts of any part of a bin."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from . import fourier
from .dispersion import phasors, ramp
from .parallel import ordered_map

AnyScan = TypeVar("AnyScan", bound="Scan")
_CACHE = 2**17  # complex numbers in a table of phase factors that stays in the cache
_NUFFT_CALL = 30_000  # cost of one non-uniform FFT, in phase factors, apart from its size
_NUFFT_POINT = 30  # and of each of its channels and trials
_BLOCK = 64  # harmonics that one thread transforms at a time
_THREADED = 2048  # trials from which threads pay


@dataclass(frozen=True, eq=False)
class Scan:
    """Weighted channels whose plain sum is the dedispersed profile.

    spectra: (..., nchan, nharm), dedispersed at `dm`. Leading axes are scanned together.
    slopes: (nchan,) delay in turns per unit DM. Where it is zero, the pulse stays put.
    """

    spectra: np.ndarray
    slopes: np.ndarray
    dm: float
    nbin: int

    @property
    def nharm(self) -> int:
        return int(self.spectra.shape[-1])

    def lowpass(self: AnyScan, nharm: int) -> AnyScan:
        """Only the first `nharm` harmonics."""
        return replace(self, spectra=self.spectra[..., :nharm])

    def at(self: AnyScan, dm: float) -> AnyScan:
        """The same data, dedispersed at `dm`."""
        if dm == self.dm:
            return self
        shifts = ramp(self.slopes * (dm - self.dm), self.nharm)
        return replace(self, spectra=self.spectra * shifts, dm=dm)

    def summed(self, dms: np.ndarray) -> np.ndarray:
        """Spectra of the summed profile, (..., ndm, nharm), at evenly spaced `dms`."""
        ndm, nchan = len(dms), len(self.slopes)
        step = (dms[-1] - dms[0]) / max(ndm - 1, 1)
        if self.spectra.ndim == 2 and ndm * nchan > _NUFFT_CALL + _NUFFT_POINT * (ndm + nchan):
            return self._by_nufft(dms[0] + step * (ndm // 2), step, ndm)
        return self._by_products(dms[0], step, ndm)

    def profiles(self, dms: np.ndarray) -> np.ndarray:
        """Zero-mean summed profiles, (..., ndm, nbin), at evenly spaced `dms`."""
        return fourier.to_profiles(self.summed(dms), self.nbin)

    def _by_products(self, first: float, step: float, ndm: int) -> np.ndarray:
        nchan, nharm = self.spectra.shape[-2:]
        aligned = self.at(first).spectra.reshape(-1, nchan, nharm)
        out = np.empty((len(aligned), ndm, nharm), np.complex64)
        width = max(_CACHE // (ndm * nchan), 8)
        for start in range(0, nharm, width):
            part = slice(start, min(start + width, nharm))
            table = np.empty((ndm, part.stop - start, nchan), np.complex64)
            table[0] = 1
            stride = phasors(np.arange(start + 1, part.stop + 1)[:, None] * (self.slopes * step))
            done = 1
            while done < ndm:  # fill by doubling, with one product per entry
                count = min(done, ndm - done)
                np.multiply(table[:count], stride, out=table[done : done + count])
                stride *= stride
                done += count
            data = np.ascontiguousarray(aligned[..., part].transpose(2, 1, 0))
            out[..., part] = (table.transpose(1, 0, 2) @ data).transpose(2, 1, 0)
        return out.reshape(*self.spectra.shape[:-2], ndm, nharm)

    def _by_nufft(self, centre: float, step: float, ndm: int) -> np.ndarray:
        import finufft

        aligned = self.at(centre).spectra
        out = np.empty((self.nharm, ndm), np.complex64)

        def transform(start: int) -> None:
            plan = finufft.Plan(1, (ndm,), eps=1e-6, isign=1, nthreads=1)
            rows = range(start, min(start + _BLOCK, self.nharm))
            strengths = np.array(aligned[:, start : rows.stop].T, complex, order="C")
            turns = (np.array(rows)[:, None] + 1) * (self.slopes * step)
            for k, angles, values in zip(rows, 2 * np.pi * (turns - np.rint(turns)), strengths):
                plan.setpts(angles)
                out[k] = plan.execute(values)

        large = self.nharm > _BLOCK and ndm > _THREADED
        list(ordered_map(transform, range(0, self.nharm, _BLOCK), large))
        return np.ascontiguousarray(out.T)


def band_starts(nchan: int, nband: int) -> np.ndarray:
    """First channels of at most `nband` sub-bands of near-equal size."""
    nband = min(nband, nchan)
    return np.arange(nband) * nchan // nband


def add_bands(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Sum `values` (nchan, ...) in the sub-bands that begin at `starts`."""
    if values.ndim == 1 or len(starts) == len(values):
        return np.add.reduceat(values, starts)
    stops = [*starts[1:], len(values)]
    return np.stack([values[start:stop].sum(axis=0) for start, stop in zip(starts, stops)])
