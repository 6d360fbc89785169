"""A standard profile or portrait, as arrays."""

from dataclasses import dataclass

import numpy as np

_MIN_OVERLAP = 0.5  # of the narrower of two bands, for them to hold much the same signal


@dataclass(frozen=True, eq=False)
class Template:
    """Frequencies (n,) in MHz, and dedispersed spectra (n, nharm).

    parts: the first channel of each receiver's portrait. Frequency rises within each.
    """

    name: str
    freqs: np.ndarray
    spectra: np.ndarray
    parts: tuple[int, ...] = (0,)

    def channels(self, part: int) -> slice:
        """Those of one receiver."""
        return slice(self.parts[part], (*self.parts, len(self.freqs))[part + 1])

    def band(self, part: int) -> tuple[float, float]:
        """One receiver's lowest and highest MHz."""
        freqs = self.freqs[self.channels(part)]
        return float(freqs[0]), float(freqs[-1])

    def part_for(self, band: tuple[float, float]) -> int:
        """The receiver that is most like this band."""
        return max(range(len(self.parts)), key=lambda part: likeness(self.band(part), band))

    def at(self, freqs: np.ndarray, part: int | None = None) -> np.ndarray:
        """Spectra (len(freqs), nharm): linear between channels, and constant beyond the ends."""
        chosen = self.channels(self.part_for((freqs.min(), freqs.max())) if part is None else part)
        own, spectra = self.freqs[chosen], self.spectra[chosen]
        places = np.interp(freqs, own, np.arange(len(own)))
        below = places.astype(int)
        above, share = np.minimum(below + 1, len(own) - 1), (places - below)[:, None]
        return (1 - share) * spectra[below] + share * spectra[above]


def overlap(one: tuple[float, float], other: tuple[float, float]) -> float:
    """The fraction of the shorter interval that is in the other; negative if they are apart."""
    shared = min(one[1], other[1]) - max(one[0], other[0])
    return shared / max(min(one[1] - one[0], other[1] - other[0]), 1e-12)


def likeness(one: tuple[float, float], other: tuple[float, float]) -> float:
    """The part of the wider of two bands (MHz) that is in the other, by the log of frequency."""
    shared = np.log(min(one[1], other[1]) / max(one[0], other[0]))
    return float(shared / max(np.log(one[1] / one[0]), np.log(other[1] / other[0]), 1e-12))


def overlapping(one: tuple[float, float], other: tuple[float, float]) -> bool:
    """Whether most of the narrower of two bands (MHz) is in the other."""
    return overlap(one, other) > _MIN_OVERLAP
