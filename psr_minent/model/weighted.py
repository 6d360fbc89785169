"""Channels weighted for a sum, each with its share of the pulse and of the noise."""

from dataclasses import dataclass

import numpy as np

from ..numerics.scan import Scan, add_bands, band_starts


@dataclass(frozen=True, eq=False)
class WeightedScan(Scan):
    """A scan that knows each channel's share of the pulse, `flux`, and of the noise, `variance`."""

    flux: np.ndarray
    variance: np.ndarray

    def subbands(self, count: int) -> "WeightedScan":
        """At most `count` sub-bands, each dedispersed within itself at `dm`."""
        starts = band_starts(len(self.slopes), count)
        pull = self.flux + 1e-9 * self.flux.max()
        return WeightedScan(
            add_bands(self.spectra, starts),
            add_bands(pull * self.slopes, starts) / add_bands(pull, starts),
            self.dm,
            self.nbin,
            add_bands(self.flux, starts),
            add_bands(self.variance, starts),
        )

    def scaled(self, factors: np.ndarray) -> "WeightedScan":
        """Each channel times a factor, turning about the new centre of flux."""
        flux = self.flux * factors
        slopes = self.slopes - flux @ self.slopes / flux.sum()
        spectra = self.spectra * factors.astype(np.float32)[:, None]
        return WeightedScan(spectra, slopes, self.dm, self.nbin, flux, self.variance * factors**2)


def weigh(
    scan: Scan, weights: np.ndarray, amplitudes: np.ndarray, variance: np.ndarray
) -> WeightedScan:
    """`scan` with these channel weights, scaled so that the variances add up to 1. All (nchan,).

    It turns about the pulse's centre of flux, so the pulse stays put as the DM changes.
    """
    whole = WeightedScan(scan.spectra, scan.slopes, scan.dm, scan.nbin, amplitudes, variance)
    return whole.scaled(weights / np.sqrt(weights**2 @ variance))
