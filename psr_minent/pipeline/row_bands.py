"""Reduce single rows to a few sub-bands, at the DM and with the cleaning of their sum.

`make_portrait` would need the pulse fitted in all the channels of each row first, which for 1024
channels takes six times as long.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..detect.detection import Detection
from ..detect.rfi.zero_dm_rows import subtract_shared_noise
from ..numerics import fourier
from ..numerics.parallel import batches
from ..numerics.scan import Scan
from ..prepare.align import DedispersionCache, row_slopes
from ..prepare.row_spectra import transform_row

_MAX_SUBBANDS = 32
# This many channels × harmonics are aligned at a time.
_BATCH_SIZE = 2**15
# From this S/N² per sample, a channel's power is not just its noise.
_BRIGHT_SNR_SQUARED_PER_SAMPLE = 0.1


class RowBands(NamedTuple):
    """One row's sub-bands, with their frequencies in MHz and their weights, each (nband,).

    error_inflation: the factor by which cleaning has widened the error of its DM.
    """

    scan: Scan
    freqs: np.ndarray
    weights: np.ndarray
    error_inflation: float = 1.0


class RowReducer:
    """Turns the rows of a detection into sub-bands, all in the same way.

    channels: (nband, size) the channels in each sub-band, padded with repeats of the last.
    is_real: (nband, size) False for that padding, which gets no weight.
    slopes: (nband,) the sub-bands' mean slopes in the first row.
    amplitudes: (nband,) the summed pulse's relative strength in them.
    """

    def __init__(self, detection: Detection) -> None:
        self.detection = detection
        self.obs = obs = detection.rows.obs
        self.aligners = DedispersionCache(obs, detection.pulse.dm)
        nrow, nchan, nbin = obs.shape
        bright_snr_squared = _BRIGHT_SNR_SQUARED_PER_SAMPLE * nrow * nchan * nbin
        self.is_bright = detection.pulse.snr**2 > bright_snr_squared

        size = math.ceil(nchan / _MAX_SUBBANDS)
        nband = math.ceil(nchan / size)
        places = np.arange(nband * size).reshape(nband, size)
        self.channels = np.argsort(obs.freqs[0], kind="stable").take(places, mode="clip")
        self.is_real = places < nchan
        self.slopes = row_slopes(obs, 0)[self.channels].mean(axis=1, where=self.is_real)
        pulse = detection.pulse
        amplitudes = np.interp(obs.freqs[0], pulse.freqs, pulse.amplitudes)
        self.amplitudes = amplitudes[self.channels].mean(axis=1, where=self.is_real)
        self.batches = batches(nband, size * nbin // 2, _BATCH_SIZE)

    def reduce(self, row: int, samples: np.ndarray) -> RowBands:
        """Dedisperse a row's `samples` (nchan, nbin), and take each sub-band's weighted mean."""
        obs, detection = self.obs, self.detection
        spectra, levels = transform_row(samples, detection.stack.sample_scale)
        spectra[:, detection.stack.birdies] = 0
        power = levels[0]
        factors = detection.factors[row]
        weights = obs.weights[row] * factors * (power > 0)

        # The channels are weighted by their inverse noise. A bright pulse leaves that to be seen
        # only in the upper half of the harmonics.
        noise = fourier.mean_power(spectra[:, spectra.shape[1] // 2 :]) if self.is_bright else power
        inverse_noise = (weights > 0) * factors / np.maximum(noise, 1e-6 * power + 1e-26)
        shares = inverse_noise[self.channels] * self.is_real
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-30)

        slopes = (shares * row_slopes(obs, row)[self.channels]).sum(axis=1)
        bands = self._add_channels(row, spectra, shares)
        return RowBands(
            scan=Scan(bands, slopes, detection.pulse.dm, obs.shape[2]),
            freqs=(shares * obs.freqs[row][self.channels]).sum(axis=1),
            weights=(weights[self.channels] * self.is_real).sum(axis=1),
        )

    def clean(self, rows: list[RowBands]) -> tuple[Scan, list[RowBands]]:
        """Take any noise at DM 0 out of a batch of rows. Gives them as one scan, and one by one."""
        summed = self.detection.pulse
        spectra = np.array([bands.scan.spectra for bands in rows])
        scan = Scan(spectra, self.slopes, summed.dm, summed.nbin)
        if not (self.detection.settings.clean and self.detection.prior.is_zero_dm_rfi):
            return scan, rows
        subtraction = subtract_shared_noise(scan, self.amplitudes, summed.signal_power)
        if subtraction is None:
            return scan, rows
        scan, inflation = subtraction
        return scan, [
            bands._replace(scan=replace(bands.scan, spectra=cleaned), error_inflation=inflation)
            for bands, cleaned in zip(rows, scan.spectra)
        ]

    def _add_channels(self, row: int, spectra: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The sub-bands' spectra (nband, nharm), from each channel's share (nband, size)."""
        shifts = self.aligners(row)
        bands = np.empty((len(self.channels), spectra.shape[1]), np.complex64)
        for batch in self.batches:
            channels = self.channels[batch]
            aligned = spectra[channels]
            aligned *= shifts[channels]
            # The shares are real, so the spectra are multiplied as pairs of real numbers.
            means = shares[batch, None].astype(np.float32) @ aligned.view(np.float32)
            bands[batch] = means[:, 0].view(np.complex64)
        return bands
