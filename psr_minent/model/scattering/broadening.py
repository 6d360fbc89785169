"""What widens a pulse towards low frequencies: a scattering tail, and dispersion in a channel."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...numerics import dispersion, fourier
from .screens import SCREENS, Shape, shape_slope


@dataclass(frozen=True)
class Broadening:
    """A scattering tail and a boxcar. Their sizes are in turns at `freq` MHz.

    tau: the tail's mean delay, which goes as frequency to the power `index`.
    smear: the boxcar's width, which goes as f⁻³.
    screen: the tail's key in `SCREENS`.
    shape: the further numbers of the flexible tail.
    """

    freq: float
    tau: float = 0.0
    index: float = -4.0
    smear: float = 0.0
    screen: str = "thin"
    shape: Shape = field(default_factory=Shape)

    def delays(self, freqs: np.ndarray) -> np.ndarray:
        """The tail's mean delay in turns at each of `freqs` MHz."""
        return self.tau * (freqs / self.freq) ** self.index

    def cycles(self, freqs: np.ndarray, nharm: int, kind: type = float) -> np.ndarray:
        """How many cycles of each harmonic lie within the boxcar, (nchan, nharm)."""
        return _harmonics(self.smear * (freqs / self.freq) ** -3.0, nharm, kind)

    def tail(self, freqs: np.ndarray, nharm: int, kind: type = float) -> np.ndarray:
        """The tail's factor on each harmonic, (nchan, nharm), to the precision of `kind`."""
        screen = SCREENS[self.screen if self.tau else "thin"]
        return screen.kernel(self._z(freqs, nharm, kind), self.shape)

    def kernel(self, freqs: np.ndarray, nharm: int, kind: type = float) -> np.ndarray:
        """The factor of the tail and the boxcar together, (nchan, nharm)."""
        tail = self.tail(freqs, nharm, kind)
        if not self.smear:
            return tail
        return tail * np.sinc(self.cycles(freqs, nharm, kind))

    def slope(self, freqs: np.ndarray, nharm: int) -> np.ndarray:
        """The derivative (nchan, nharm) of the tail's log by the log of τ."""
        return SCREENS[self.screen].slope(self._z(freqs, nharm, float), self.shape)

    def shape_slope(self, name: str, freqs: np.ndarray, nharm: int) -> np.ndarray:
        """The derivative (nchan, nharm) of the flexible tail's log by a field of its `Shape`."""
        return shape_slope(self._z(freqs, nharm, float), self.shape, name)

    def through(self, screen: str) -> "Broadening":
        """A tail of about the same width, from another screen."""
        tau = self.tau * SCREENS[self.screen].rms_width / SCREENS[screen].rms_width
        return replace(self, tau=tau, screen=screen, shape=Shape())

    def _z(self, freqs: np.ndarray, nharm: int, kind: type) -> np.ndarray:
        return 1j * _harmonics(2 * np.pi * self.delays(freqs), nharm, kind)


def _harmonics(values: np.ndarray, nharm: int, kind: type) -> np.ndarray:
    return np.outer(values.astype(kind), fourier.harmonic_numbers(nharm).astype(kind))


@dataclass(frozen=True)
class ChannelSmearing:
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
