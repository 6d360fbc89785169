"""A standard profile or portrait as arrays, and measures of how well two bands agree."""

from dataclasses import dataclass

import numpy as np

# Two bands hold much the same signal if they share this fraction of the narrower one.
_MIN_OVERLAP = 0.5


@dataclass(frozen=True, eq=False)
class Template:
    """The portraits of one or more receivers, one after another.

    freqs: (nchan,) in MHz, rising within each receiver.
    spectra: (nchan, nharm), dedispersed.
    receiver_starts: the first channel of each receiver. A `receiver` is an index into these.
    """

    name: str
    freqs: np.ndarray
    spectra: np.ndarray
    receiver_starts: tuple[int, ...] = (0,)

    def channels(self, receiver: int) -> slice:
        """The channels of one receiver."""
        edges = (*self.receiver_starts, len(self.freqs))
        return slice(self.receiver_starts[receiver], edges[receiver + 1])

    def band(self, receiver: int) -> tuple[float, float]:
        """One receiver's lowest and highest frequency, in MHz."""
        freqs = self.freqs[self.channels(receiver)]
        return float(freqs[0]), float(freqs[-1])

    def receiver_for(self, band: tuple[float, float]) -> int:
        """The index of the receiver whose band is most like this one."""
        return max(
            range(len(self.receiver_starts)),
            key=lambda receiver: band_likeness(self.band(receiver), band),
        )

    def at(self, freqs: np.ndarray, receiver: int | None = None) -> np.ndarray:
        """One receiver's spectra (len(freqs), nharm) at `freqs` MHz.

        They are linear between its channels, and constant beyond its ends. By default the receiver
        is the one whose band is most like that of `freqs`.
        """
        if receiver is None:
            receiver = self.receiver_for((freqs.min(), freqs.max()))
        channels = self.channels(receiver)
        spectra = self.spectra[channels]
        nchan = len(spectra)

        positions = np.interp(freqs, self.freqs[channels], np.arange(nchan))
        below = positions.astype(int)
        above = np.minimum(below + 1, nchan - 1)
        fractions = (positions - below)[:, None]
        return (1 - fractions) * spectra[below] + fractions * spectra[above]


def overlap_fraction(band: tuple[float, float], other: tuple[float, float]) -> float:
    """The fraction of the shorter interval that is in the other; negative if they are apart."""
    low, high = band
    other_low, other_high = other
    shared = min(high, other_high) - max(low, other_low)
    shorter = min(high - low, other_high - other_low)
    return shared / max(shorter, 1e-12)


def bands_overlap(band: tuple[float, float], other: tuple[float, float]) -> bool:
    """Whether most of the narrower of two bands (MHz) is in the other."""
    return overlap_fraction(band, other) > _MIN_OVERLAP


def band_likeness(band: tuple[float, float], other: tuple[float, float]) -> float:
    """The fraction of the wider of two bands (MHz) that is in the other, in log frequency."""
    low, high = band
    other_low, other_high = other
    shared = np.log(min(high, other_high) / max(low, other_low))
    wider = max(np.log(high / low), np.log(other_high / other_low), 1e-12)
    return float(shared / wider)
