"""A standard profile or portrait as arrays, and measures of how well two bands agree."""

from dataclasses import dataclass

import numpy as np

# Two bands hold much the same signal if they share this fraction of the narrower one.
_MIN_OVERLAP = 0.5
# A portrait is taken to reach past its end channels by this fraction of its band.
_MAX_EXTRAPOLATED_FRACTION = 0.1


@dataclass(frozen=True, eq=False)
class Template:
    """The portraits of one or more receivers, one after another.

    freqs: (nchan,) in MHz, rising within each receiver.
    spectra: (nchan, nharm), dedispersed.
    receiver_starts: the first channel of each receiver. A `receiver` is an index into these.
    variance: (nchan, nharm) the power of the noise in its spectra, if that is known.
    """

    name: str
    freqs: np.ndarray
    spectra: np.ndarray
    receiver_starts: tuple[int, ...] = (0,)
    variance: np.ndarray | None = None

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest MHz of a template of one receiver."""
        return float(self.freqs[0]), float(self.freqs[-1])

    def of_receiver(self, receiver: int) -> "Template":
        """The template of one receiver alone."""
        channels = slice(*(*self.receiver_starts, len(self.freqs))[receiver : receiver + 2])
        variance = None if self.variance is None else self.variance[channels]
        return Template(self.name, self.freqs[channels], self.spectra[channels], variance=variance)

    def receiver_for(self, band: tuple[float, float]) -> int:
        """The index of the receiver whose band is most like this one."""
        return max(
            range(len(self.receiver_starts)),
            key=lambda receiver: band_likeness(self.of_receiver(receiver).band, band),
        )

    def at(self, freqs: np.ndarray) -> np.ndarray:
        """The spectra (len(freqs), nharm) of the receiver whose band is most like `freqs` MHz.

        They are linear between its channels, and constant beyond its ends.
        """
        nearest = self.of_receiver(self.receiver_for((freqs.min(), freqs.max())))
        return nearest._interpolate(nearest.spectra, freqs)

    def within_band(
        self, freqs: np.ndarray, reach: float = _MAX_EXTRAPOLATED_FRACTION
    ) -> np.ndarray:
        """One receiver's spectra at `freqs`, or 0 if over `reach` of its band outside it.

        One profile has no band, and serves any.
        """
        low, high = self.band
        margin = reach * (high - low) if high > low else np.inf
        is_inside = (freqs >= low - margin) & (freqs <= high + margin)
        return self._interpolate(self.spectra, freqs) * is_inside[:, None]

    def variance_at(self, freqs: np.ndarray) -> np.ndarray | None:
        """One receiver's `variance` at `freqs`."""
        return None if self.variance is None else self._interpolate(self.variance, freqs)

    def _interpolate(self, values: np.ndarray, freqs: np.ndarray) -> np.ndarray:
        positions = np.interp(freqs, self.freqs, np.arange(len(values)))
        below = positions.astype(int)
        above = np.minimum(below + 1, len(values) - 1)
        fractions = (positions - below)[:, None]
        return (1 - fractions) * values[below] + fractions * values[above]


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
