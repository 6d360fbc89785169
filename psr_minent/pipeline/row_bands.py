"""Reduce single rows to a few sub-bands, at the DM and with the cleaning of their sum."""

import numpy as np

from ..detect.locate import Located
from ..numerics import fourier
from ..numerics.parallel import batches
from ..numerics.scan import Scan
from ..observation import Observation
from ..prepare import stack
from ..prepare.cube import row_slopes

_BANDS = 32
_CACHED = 2**15  # harmonics of all the channels that are aligned at a time
_LOUD = 0.1  # S/N² per sample from which a channel's power is not just its noise


class Reducer:
    """Turns rows into sub-bands, all in the same way."""

    def __init__(self, obs: Observation, whole: Located) -> None:
        self.obs, self.whole, self.dm = obs, whole, whole.pulse.dm
        self.aligners = stack.Aligners(obs, self.dm)
        nrow, nchan, nbin = obs.shape
        self.loud = whole.pulse.snr**2 > _LOUD * nrow * nchan * nbin
        self.size = -(-nchan // _BANDS)
        self.nband = -(-nchan // self.size)
        # Channels as (nband, size), padded with repeats of the last, which get no weight.
        order = np.argsort(obs.freqs[0], kind="stable")
        self.index = order.take(np.arange(self.nband * self.size), mode="clip").reshape(
            self.nband, -1
        )
        self.real = (np.arange(self.index.size) < nchan).reshape(self.index.shape)
        self.slopes = row_slopes(obs, 0)[self.index].mean(axis=1, where=self.real)
        self.parts = batches(self.nband, self.size * nbin // 2, _CACHED)

    def reduce(self, row: int, samples: np.ndarray) -> tuple[Scan, np.ndarray, np.ndarray]:
        """A row's sub-bands, their frequencies and their weights."""
        obs, whole = self.obs, self.whole
        spectra, levels = stack.transform(samples, whole.unit)
        spectra[:, whole.birdies] = 0
        given = obs.weights[row] * whole.factors[row] * (levels[0] > 0)
        noise = fourier.mean_power(spectra[:, spectra.shape[1] // 2 :]) if self.loud else levels[0]
        inverse = (given > 0) * whole.factors[row] / np.maximum(noise, 1e-6 * levels[0] + 1e-26)
        share = inverse[self.index] * self.real
        share = share / np.maximum(share.sum(axis=1, keepdims=True), 1e-30)
        factors = self.aligners(row)
        bands = np.empty((self.nband, spectra.shape[1]), np.complex64)
        for part in self.parts:
            index = self.index[part]
            aligned = spectra[index]
            aligned *= factors[index]
            mixed = share[part, None].astype(np.float32) @ aligned.view(np.float32)
            bands[part] = mixed[:, 0].view(np.complex64)
        slopes, freqs = (
            (share * x[self.index]).sum(axis=1) for x in (row_slopes(obs, row), obs.freqs[row])
        )
        return (
            Scan(bands, slopes, self.dm, obs.shape[2]),
            freqs,
            (given[self.index] * self.real).sum(axis=1),
        )
