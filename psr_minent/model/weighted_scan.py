"""Channels that are weighted for a sum, each with its share of the pulse and of the noise."""

from dataclasses import dataclass

import numpy as np

from ..numerics.scan import Scan, add_bands, band_starts, mean_bands


@dataclass(frozen=True, eq=False)
class WeightedScan(Scan):
    """A scan that knows what each weighted channel adds to the sum.

    flux: (nchan,) the pulse's amplitude, times the channel's weight.
    variance: (nchan,) the noise power, times the square of the channel's weight.

    It pivots about the centre of flux, where the slope is 0, so the summed pulse stays at one
    phase as the DM changes. See "The scan" in docs/method.md.
    """

    flux: np.ndarray
    variance: np.ndarray

    def subbands(self, count: int) -> "WeightedScan":
        """Add the channels into at most `count` sub-bands, each dedispersed within itself at `dm`.

        A sub-band's slope is that of its centre of flux. Unlike `make_portrait`, this keeps the
        weights that an indicator has given the channels, and so leaves their sum as it is.
        """
        starts = band_starts(len(self.slopes), count)
        return WeightedScan(
            spectra=add_bands(self.spectra, starts),
            slopes=mean_bands(self.slopes, self.flux + 1e-9 * self.flux.max(), starts),
            dm=self.dm,
            nbin=self.nbin,
            flux=add_bands(self.flux, starts),
            variance=add_bands(self.variance, starts),
        )

    def scaled(self, factors: np.ndarray) -> "WeightedScan":
        """Multiply the channels by `factors` (nchan,), and pivot about the new centre of flux."""
        flux = self.flux * factors
        pivot = flux @ self.slopes / flux.sum()
        return WeightedScan(
            spectra=self.spectra * factors.astype(np.float32)[:, None],
            slopes=self.slopes - pivot,
            dm=self.dm,
            nbin=self.nbin,
            flux=flux,
            variance=self.variance * factors**2,
        )
