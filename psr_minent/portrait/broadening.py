"""What widens a pulse towards low frequencies: a scattering tail, and dispersion in a channel.

See "The model" in docs/scattering.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import dispersion
from .screens import REFERENCE_SCREEN, SCREENS, Shape


@dataclass(frozen=True)
class Broadening(Shape):
    """A scattering tail and a boxcar. Their sizes are in turns at `freq` MHz.

    tau: the scattering time, as screens.py defines it. It goes as frequency to the power `index`.
    smear: the boxcar's width, which goes as f⁻³.
    screen: the tail's key in `SCREENS`.
    """

    freq: float
    tau: float = 0.0
    index: float = -4.0
    smear: float = 0.0
    screen: str = REFERENCE_SCREEN

    def delays(self, freqs: np.ndarray) -> np.ndarray:
        """The scattering time in turns at each of `freqs` MHz."""
        return self.tau * (freqs / self.freq) ** self.index

    def smear_cycles(self, freqs: np.ndarray, nharm: int, dtype: type = float) -> np.ndarray:
        """How many cycles of each harmonic lie within the boxcar, (nchan, nharm)."""
        return _times_harmonic_numbers(self.smear * (freqs / self.freq) ** -3.0, nharm, dtype)

    def kernel(self, freqs: np.ndarray, nharm: int, dtype: type = float) -> np.ndarray:
        """The factor (nchan, nharm) of the tail and the boxcar, to the precision of `dtype`."""
        screen = SCREENS[self.screen if self.tau else REFERENCE_SCREEN]
        tail = screen.kernel(self._z(freqs, nharm, dtype), self)
        return tail * np.sinc(self.smear_cycles(freqs, nharm, dtype)) if self.smear else tail

    def tau_derivative(self, freqs: np.ndarray, nharm: int) -> np.ndarray:
        """The derivative (nchan, nharm) of the tail's log by the log of τ."""
        return SCREENS[self.screen].tau_derivative(self._z(freqs, nharm, float), self)

    def shape_derivative(self, name: str, freqs: np.ndarray, nharm: int) -> np.ndarray:
        """The derivative (nchan, nharm) of the tail's log by a field of its `Shape`."""
        derivative = SCREENS[self.screen].shape_derivatives[name]
        return derivative(self._z(freqs, nharm, float), self)

    def with_screen(self, screen: str) -> "Broadening":
        """A tail of about the same width, from another screen."""
        tau = self.tau * SCREENS[self.screen].rms_width / SCREENS[screen].rms_width
        return replace(self, tau=tau, screen=screen, **vars(Shape()))

    def _z(self, freqs: np.ndarray, nharm: int, dtype: type) -> np.ndarray:
        """The argument z = 2πikτ of a screen's functions, (nchan, nharm)."""
        return 1j * _times_harmonic_numbers(2 * np.pi * self.delays(freqs), nharm, dtype)


NO_BROADENING = Broadening(freq=1.0)


def _times_harmonic_numbers(values: np.ndarray, nharm: int, dtype: type) -> np.ndarray:
    return values.astype(dtype)[:, None] * np.arange(1, nharm + 1, dtype=dtype)


@dataclass(frozen=True)
class ChannelSmearing:
    """How dispersion may have smeared the file's channels.

    width: a channel's width in MHz.
    turn: the length of a turn in seconds.
    coherent_dm: the DM that the back end removed within the channels.
    """

    width: float
    turn: float
    coherent_dm: float = 0.0

    def max_smear(self, dm: float, freq: float) -> float:
        """The sweep in turns across a whole channel at `freq` MHz.

        The smearing is less than this if the file was dedispersed first and scrunched afterwards.
        """
        return 2 * dispersion.K * abs(dm - self.coherent_dm) * self.width / freq**3 / self.turn

    def dm_bias(self, dm: float, smear: float, freq: float) -> float:
        """About how much too high a DM is left by smearing of `smear` turns at `freq` MHz.

        A channel's flux arrives later than its centre frequency does, as both the flux and the
        delay rise towards its lower edge. The bias is that for a usual spectral index of -1.5.
        """
        max_smear = self.max_smear(dm, freq)
        smeared_width = self.width * smear / max_smear if max_smear else 0.0
        return abs(dm - self.coherent_dm) * (smeared_width / freq) ** 2
