"""What widens a pulse towards low frequencies: a scattering tail, and dispersion in a channel."""

from dataclasses import dataclass

import numpy as np

from ..numerics import dispersion, fourier


@dataclass(frozen=True)
class Broadening:
    """A one-sided exponential and a boxcar. Their sizes are in turns at `freq` MHz.

    tau: the exponential's time, which goes as frequency to the power `index`.
    smear: the boxcar's width, which goes as f⁻³.
    """

    freq: float
    tau: float = 0.0
    index: float = -4.0
    smear: float = 0.0

    def tails(self, freqs: np.ndarray, nharm: int, kind: type = float) -> np.ndarray:
        """2πikτ, (nchan, nharm), to the precision of `kind`."""
        return 1j * _harmonics(
            2 * np.pi * self.tau * (freqs / self.freq) ** self.index, nharm, kind
        )

    def cycles(self, freqs: np.ndarray, nharm: int, kind: type = float) -> np.ndarray:
        """Of each harmonic within the boxcar, (nchan, nharm)."""
        return _harmonics(self.smear * (freqs / self.freq) ** -3.0, nharm, kind)

    def kernel(self, freqs: np.ndarray, nharm: int, kind: type = float) -> np.ndarray:
        """The factor on each harmonic, (nchan, nharm). It is exact for tails that wrap."""
        tail = 1 / (1 + self.tails(freqs, nharm, kind))
        return tail * np.sinc(self.cycles(freqs, nharm, kind)) if self.smear else tail


def _harmonics(values: np.ndarray, nharm: int, kind: type) -> np.ndarray:
    return np.outer(values.astype(kind), fourier.numbers(nharm).astype(kind))


@dataclass(frozen=True)
class Channels:
    """How dispersion may have smeared the file's channels.

    width: MHz. turn: seconds. coherent_dm: what the back end removed within them, if it says.
    """

    width: float
    turn: float
    coherent_dm: float | None = None

    def most_smear(self, dm: float, freq: float) -> float:
        """Turns at `freq`. It is less if they were dedispersed first and scrunched afterwards."""
        left = abs(dm - (self.coherent_dm or 0.0))
        return 2 * dispersion.K * left * self.width / freq**3 / self.turn

    def bias(self, dm: float, smear: float, freq: float) -> float:
        """About how much too high this `smear` leaves a DM, for a usual spectral index of -1.5.

        A channel's flux arrives after its centre frequency, as both rise towards its lower edge.
        """
        most = self.most_smear(dm, freq)
        width = self.width * smear / most if most else 0.0
        return abs(dm - (self.coherent_dm or 0.0)) * (width / freq) ** 2
