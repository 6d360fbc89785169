"""The shared DM scan: the summed spectrum at any trial DM, with shifts of any part of a bin."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from . import fourier
from .dispersion import phase_ramp, phasors
from .parallel import ordered_map

AnyScan = TypeVar("AnyScan", bound="Scan")
_CACHE = 2**16  # complex numbers in a table of phase factors that stays in the cache
# Nanoseconds for one harmonic: a matrix product, a table entry, a non-uniform FFT and its points.
_PRODUCT, _TABLE, _NUFFT_CALL, _NUFFT_POINT = 0.1, 4.0, 60_000, 30
_BLOCK = 64  # harmonics that one thread transforms at a time
_FEW_TRIALS = 17
_THREADED = 256  # trials from which threads pay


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
        shifts = phase_ramp(self.slopes * (dm - self.dm), self.nharm)
        return replace(self, spectra=self.spectra * shifts, dm=dm)

    def summed(self, dms: np.ndarray) -> np.ndarray:
        """Spectra of the summed profile, (..., ndm, nharm), at evenly spaced `dms`."""
        ndm, nchan = len(dms), len(self.slopes)
        step = (dms[-1] - dms[0]) / max(ndm - 1, 1)
        if self.spectra.ndim == 2 and ndm <= _FEW_TRIALS and self.spectra.size <= _CACHE:
            return self._by_steps(dms[0], step, ndm)
        by_products = nchan * (_PRODUCT * ndm + _TABLE * ndm**0.5)
        if self.spectra.ndim == 2 and by_products > _NUFFT_CALL + _NUFFT_POINT * (ndm + 2 * nchan):
            return self._by_nufft(dms[0] + step * (ndm // 2), step, ndm)
        return self._by_products(dms[0], step, ndm)

    def profiles(self, dms: np.ndarray) -> np.ndarray:
        """Zero-mean summed profiles, (..., ndm, nbin), at evenly spaced `dms`."""
        return fourier.to_profiles(self.summed(dms), self.nbin)

    def _by_steps(self, first: float, step: float, ndm: int) -> np.ndarray:
        """Move the channels on from one trial to the next, which is quickest for a few trials."""
        aligned = self.spectra * phase_ramp(self.slopes * (first - self.dm), self.nharm)
        onward = np.ascontiguousarray(phase_ramp(self.slopes * step, self.nharm))
        sums = np.empty((ndm, self.nharm), np.complex64)
        for trial in range(ndm):
            aligned.sum(axis=0, out=sums[trial])
            aligned *= onward
        return sums

    def _by_products(self, first: float, step: float, ndm: int) -> np.ndarray:
        """Trial j = fine × i + l has the factor of i times that of l: a product of two matrices."""
        nchan, nharm = self.spectra.shape[-2:]
        data = self.spectra.reshape(-1, nchan, nharm)
        coarse = max(int((ndm / len(data)) ** 0.5), 1)
        fine = -(-ndm // coarse)
        width = min(max(_CACHE // ((coarse * len(data) + fine) * nchan), 1), nharm)
        turns = np.outer([first - self.dm, step * fine, step], self.slopes)[:, None]
        within = phasors(turns * np.arange(width)[:, None])
        out = np.empty((nharm, coarse, len(data), fine), np.complex64)
        for start in range(0, nharm, width):
            part = data[..., start : start + width].transpose(2, 0, 1)
            shift, long, short = within[:, : len(part)] * phasors(turns * (start + 1))
            left = _powers(part * shift[:, None], long[:, None], coarse).swapaxes(0, 1)
            right = _powers(np.ones_like(short), short, fine).transpose(1, 2, 0)
            products = left.reshape(len(part), -1, nchan) @ right
            out[start : start + width] = products.reshape(len(part), coarse, -1, fine)
        sums = np.ascontiguousarray(out.transpose(2, 1, 3, 0)).reshape(len(data), -1, nharm)
        return sums[:, :ndm].reshape(*self.spectra.shape[:-2], ndm, nharm)

    def _by_nufft(self, centre: float, step: float, ndm: int) -> np.ndarray:
        import finufft

        aligned = self.at(centre).spectra
        out = np.empty((self.nharm, ndm), np.complex64)

        def transform(start: int) -> None:
            plan = finufft.Plan(1, (ndm,), eps=1e-6, isign=1, nthreads=1)
            rows = range(start, min(start + _BLOCK, self.nharm))
            strengths = np.array(aligned[:, start : rows.stop].T, complex, order="C")
            turns = (np.array(rows)[:, None] + 1) * (self.slopes * step)
            points = 2 * np.pi * (turns - np.rint(turns))
            for k, angles, values in zip(rows, points, strengths):
                plan.setpts(angles)
                out[k] = plan.execute(values)

        large = self.nharm > _BLOCK and ndm > _THREADED
        list(ordered_map(transform, range(0, self.nharm, _BLOCK), large))
        return np.ascontiguousarray(out.T)


def _powers(first: np.ndarray, factor: np.ndarray, count: int) -> np.ndarray:
    """first × factor ** i for i below `count`, along a new first axis. `factor` is overwritten."""
    table = np.empty((count, *first.shape), np.complex64)
    table[0], done = first, 1
    while done < count:  # fill by doubling, with one product per entry
        more = min(done, count - done)
        np.multiply(table[:more], factor, out=table[done : done + more])
        done += more
        if done < count:
            factor *= factor
    return table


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
