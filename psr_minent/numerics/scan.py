"""The DM scan: the spectrum of the summed profile at any trial DM, with shifts finer than a bin.

Harmonic k of the sum over channels n is S_k(D) = Σ X_nk exp(2πi k s_n D), for slopes s_n and a
change D in DM. There are three ways to work it out for many DMs, and `Scan.summed` takes the
quickest. See "The scan" in docs/method.md.
"""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from . import fourier
from .dispersion import phase_ramp, phasors
from .parallel import ordered_map

AnyScan = TypeVar("AnyScan", bound="Scan")

_CACHED_FACTORS = 2**16  # A table of this many complex numbers stays in the processor's cache.
_MAX_STEPPED_TRIALS = 17  # For so few trials it is quickest to step from one to the next.
_HARMONICS_PER_JOB = 64  # A thread transforms this many harmonics at a time.
_MAX_UNTHREADED_TRIALS = 256  # Threads pay only for more trials than this.

# These are the costs, in nanoseconds for one harmonic, by which a method is chosen.
_PRODUCT_NS = 0.1  # A term of a matrix product.
_TABLE_ENTRY_NS = 4.0  # An entry in a table of phase factors.
_NUFFT_CALL_NS = 60_000  # A call of the non-uniform FFT.
_NUFFT_POINT_NS = 30  # One of its points.


@dataclass(frozen=True, eq=False)
class Scan:
    """Weighted channels whose plain sum is the dedispersed profile.

    spectra: (..., nchan, nharm), dedispersed at `dm`. Leading axes are scanned together.
    slopes: (nchan,) delay in turns per unit DM. Where it is zero, the pulse stays put.
    nbin: the number of bins in a profile.
    """

    spectra: np.ndarray
    slopes: np.ndarray
    dm: float
    nbin: int

    @property
    def nharm(self) -> int:
        return int(self.spectra.shape[-1])

    def lowpass(self: AnyScan, nharm: int) -> AnyScan:
        """A scan of the first `nharm` harmonics only."""
        return replace(self, spectra=self.spectra[..., :nharm])

    def at(self: AnyScan, dm: float) -> AnyScan:
        """A scan of the same data, dedispersed at `dm`."""
        if dm == self.dm:
            return self
        shifts = phase_ramp(self.slopes * (dm - self.dm), self.nharm)
        return replace(self, spectra=self.spectra * shifts, dm=dm)

    def summed(self, dms: np.ndarray) -> np.ndarray:
        """Spectra of the summed profile, (..., ndm, nharm), at evenly spaced `dms`."""
        ndm = len(dms)
        step = (dms[-1] - dms[0]) / max(ndm - 1, 1)
        if self.spectra.ndim == 2:  # Only the matrix products take leading axes.
            if ndm <= _MAX_STEPPED_TRIALS and self.spectra.size <= _CACHED_FACTORS:
                return self._sum_by_steps(dms[0], step, ndm)
            if _is_nufft_quicker(len(self.slopes), ndm):
                return self._sum_by_nufft(dms[0] + step * (ndm // 2), step, ndm)
        return self._sum_by_products(dms[0], step, ndm)

    def profiles(self, dms: np.ndarray) -> np.ndarray:
        """Zero-mean summed profiles, (..., ndm, nbin), at evenly spaced `dms`."""
        return fourier.to_profiles(self.summed(dms), self.nbin)

    def _sum_by_steps(self, first_dm: float, step: float, ndm: int) -> np.ndarray:
        """Sum the channels at each trial, and shift them on to the next."""
        aligned = self.spectra * phase_ramp(self.slopes * (first_dm - self.dm), self.nharm)
        step_factors = np.ascontiguousarray(phase_ramp(self.slopes * step, self.nharm))
        sums = np.empty((ndm, self.nharm), np.complex64)
        for trial in range(ndm):
            aligned.sum(axis=0, out=sums[trial])
            aligned *= step_factors
        return sums

    def _sum_by_products(self, first_dm: float, step: float, ndm: int) -> np.ndarray:
        """Sum the channels at all trials with one matrix product for each harmonic.

        Trial nfine × i + j is i coarse steps and j fine ones from the first, so its phase factor is
        the product of theirs. The sums are then (the spectra at each coarse step) @ (the factors of
        each fine step), and both tables are far smaller than one of all the trials.
        """
        nchan, nharm = self.spectra.shape[-2:]
        spectra = self.spectra.reshape(-1, nchan, nharm)
        nscan = len(spectra)
        ncoarse = max(int((ndm / nscan) ** 0.5), 1)
        nfine = math.ceil(ndm / ncoarse)

        # Harmonics are taken in blocks whose tables fit the cache.
        factors_per_harmonic = (ncoarse * nscan + nfine) * nchan
        block_size = min(max(_CACHED_FACTORS // factors_per_harmonic, 1), nharm)
        # Three shifts are needed: to the first trial, by a coarse step and by a fine one.
        turns = np.outer([first_dm - self.dm, step * nfine, step], self.slopes)[:, None]
        within_block = phasors(turns * np.arange(block_size)[:, None])  # (3, block_size, nchan)

        sums = np.empty((nharm, ncoarse, nscan, nfine), np.complex64)
        for start in range(0, nharm, block_size):
            block = spectra[..., start : start + block_size].transpose(2, 0, 1)
            size = len(block)
            to_first, coarse_step, fine_step = within_block[:, :size] * phasors(turns * (start + 1))
            coarse = _geometric_series(block * to_first[:, None], coarse_step[:, None], ncoarse)
            coarse = coarse.swapaxes(0, 1)  # (size, ncoarse, nscan, nchan)
            fine = _geometric_series(np.ones_like(fine_step), fine_step, nfine)
            fine = fine.transpose(1, 2, 0)  # (size, nchan, nfine)
            products = coarse.reshape(size, -1, nchan) @ fine
            sums[start : start + block_size] = products.reshape(size, ncoarse, -1, nfine)

        by_trial = np.ascontiguousarray(sums.transpose(2, 1, 3, 0)).reshape(nscan, -1, nharm)
        return by_trial[:, :ndm].reshape(*self.spectra.shape[:-2], ndm, nharm)

    def _sum_by_nufft(self, middle_dm: float, step: float, ndm: int) -> np.ndarray:
        """Sum the channels at all trials with one non-uniform FFT (type 1) for each harmonic.

        Each channel is a point at the angle by which one step in DM turns that harmonic.
        """
        import finufft

        aligned = self.at(middle_dm).spectra
        sums = np.empty((self.nharm, ndm), np.complex64)

        def transform_block(start: int) -> None:
            plan = finufft.Plan(1, (ndm,), eps=1e-6, isign=1, nthreads=1)
            stop = min(start + _HARMONICS_PER_JOB, self.nharm)
            strengths = np.array(aligned[:, start:stop].T, complex, order="C")
            harmonic_numbers = np.arange(start + 1, stop + 1)
            turns = harmonic_numbers[:, None] * (self.slopes * step)
            angles = 2 * np.pi * (turns - np.rint(turns))
            for index in range(stop - start):
                plan.setpts(angles[index])
                sums[start + index] = plan.execute(strengths[index])

        is_large = self.nharm > _HARMONICS_PER_JOB and ndm > _MAX_UNTHREADED_TRIALS
        list(ordered_map(transform_block, range(0, self.nharm, _HARMONICS_PER_JOB), is_large))
        return np.ascontiguousarray(sums.T)


def _is_nufft_quicker(nchan: int, ndm: int) -> bool:
    """Whether a non-uniform FFT would take less time than the matrix products."""
    products_ns = nchan * (_PRODUCT_NS * ndm + _TABLE_ENTRY_NS * ndm**0.5)
    nufft_ns = _NUFFT_CALL_NS + _NUFFT_POINT_NS * (ndm + 2 * nchan)
    return products_ns > nufft_ns


def _geometric_series(first: np.ndarray, ratio: np.ndarray, count: int) -> np.ndarray:
    """The terms first × ratio^i for i below `count`, on a new first axis. `ratio` is overwritten.

    The table is filled by doubling, with one product for each entry.
    """
    table = np.empty((count, *first.shape), np.complex64)
    table[0] = first
    nfilled = 1
    while nfilled < count:
        nnew = min(nfilled, count - nfilled)
        np.multiply(table[:nnew], ratio, out=table[nfilled : nfilled + nnew])
        nfilled += nnew
        if nfilled < count:
            ratio *= ratio
    return table


def band_starts(nchan: int, nband: int) -> np.ndarray:
    """The first channels of at most `nband` sub-bands of nearly equal size."""
    nband = min(nband, nchan)
    return np.arange(nband) * nchan // nband


def add_bands(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Sum `values` (nchan, ...) in the sub-bands that begin at `starts`, to give (nband, ...)."""
    if values.ndim == 1 or len(starts) == len(values):
        return np.add.reduceat(values, starts)
    stops = [*starts[1:], len(values)]
    return np.stack([values[start:stop].sum(axis=0) for start, stop in zip(starts, stops)])


def mean_bands(values: np.ndarray, weights: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Average `values` (nchan, ...) with `weights` (nchan,), in the sub-bands at `starts`."""
    weights = weights.reshape(-1, *[1] * (values.ndim - 1))
    return add_bands(values * weights, starts) / add_bands(weights, starts)
