"""What a simulated pulsar looks like, and the least error with which its DM could be measured."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import UsageError
from ..io.files.limits import MAX_CHANNELS, MAX_ROW_SAMPLES
from ..numerics import dispersion, fourier, units
from ..options import MAX_DM

# A Gaussian's full width at half maximum is this many times its σ.
_FWHM_PER_SIGMA = 2.3548
# The scattering time scales as this power of the frequency.
_SCATTERING_INDEX = -4
# A drifting component is a Gaussian in frequency, whose σ is this fraction of the band.
_DRIFT_SIGMA = 0.2
# Scintles are drawn across this many times the band, and the first part is kept.
_SCINTILLATION_SPAN = 4

# These fields may be given as astropy quantities, and are converted to these units.
_UNITS = {
    "dm": units.DM,
    "header_dm": units.DM,
    "period": units.SECONDS,
    "freq": units.MHZ,
    "bandwidth": units.MHZ,
    "width": units.TURNS,
    "scattering": units.TURNS,
}


class RandomStream(IntEnum):
    """The independent random streams of a simulation. Changing a number changes the samples."""

    NOISE_LEVELS = 1
    NULLS = 2
    BAD_CHANNELS = 3
    PHASE = 4
    SCINTLES = 5
    FOLDED_NOISE = 10
    TIME_SERIES_NOISE = 11


class _ShapeComponent(NamedTuple):
    """A Gaussian component. Its `centre` and `fwhm` are in units of the whole pulse's width."""

    centre: float
    fwhm: float
    height: float


class _NamedShape(NamedTuple):
    """A pulse shape that can be chosen by name, with its default overall FWHM in turns."""

    width: float
    components: list[_ShapeComponent]


_SHAPES = {
    "narrow": _NamedShape(width=0.02, components=[_ShapeComponent(0.0, 1.0, 1.0)]),
    "double": _NamedShape(
        width=0.08,
        components=[_ShapeComponent(-0.4, 0.3, 1.0), _ShapeComponent(0.4, 0.4, 0.65)],
    ),
    "broad": _NamedShape(width=0.2, components=[_ShapeComponent(0.0, 1.0, 1.0)]),
    "micro": _NamedShape(
        width=0.1,
        components=[
            _ShapeComponent(0.0, 1.0, 1.0),  # the envelope, on which six spikes stand
            _ShapeComponent(-0.62, 0.05, 0.7),
            _ShapeComponent(-0.41, 0.05, 1.0),
            _ShapeComponent(-0.16, 0.05, 1.6),
            _ShapeComponent(0.03, 0.05, 1.1),
            _ShapeComponent(0.27, 0.05, 1.4),
            _ShapeComponent(0.52, 0.05, 0.8),
        ],
    ),
    "triple": _NamedShape(
        width=0.08,
        components=[
            _ShapeComponent(-0.5, 0.15, 0.8),
            _ShapeComponent(0.0, 0.15, 1.0),
            _ShapeComponent(0.5, 0.15, 0.7),
        ],
    ),
}


@dataclass(frozen=True)
class Simulation:
    """The parameters of a synthetic observation. The same fields always give the same samples.

    - `dm` is the true DM, and `header_dm` is the one in the header, which by default is the same.
    - `period` is in seconds.
    - `freq` and `bandwidth` are in MHz. A negative bandwidth gives descending channels.
    - `nchan`, `nbin` and `nrow` count the channels, the bins in a turn, and the sub-integrations
      or pulses.
    - `shape` is "narrow", "double", "broad", "micro" or "triple".
    - `width` is the overall FWHM in turns. Each shape has its own default.
    - `snr` is the optimal S/N of all rows and channels together, for a known pulse and baseline.
    - `scattering` is the time of an exponential tail, in turns at mid-band. It scales as f⁻⁴.
    - `evolution` is the change, across the band, in the log of the width and of the outer
      components' heights.
    - `drift` makes each later component peak this fraction of the band lower than the one before.
    - `scintillation` is the number of scintles across the band.
    - `occupancy` is the fraction of the band, from the top, that holds the pulse.
    - `uneven_noise` is the scatter of the natural log of each channel's noise level.
    - `interference` is the fraction of channels with strong narrow-band RFI.
    - `impulse` is the S/N of an undispersed burst of RFI.
    - `nulls` is the number of rows with no pulse.
    - `seed` seeds the noise and every random choice.
    - `source`, `mjd` and `position` go into the header. They are the pulsar's name, the start of
      the observation, and the RA and declination in degrees.
    """

    dm: float = 30.0
    header_dm: float | None = None
    period: float = 0.1
    freq: float = 1400.0
    bandwidth: float = 400.0
    nchan: int = 128
    nbin: int = 512
    nrow: int = 1
    shape: str = "narrow"
    width: float | None = None
    snr: float = 100.0
    scattering: float = 0.0
    evolution: float = 0.0
    drift: float = 0.0
    scintillation: float = 0.0
    occupancy: float = 1.0
    uneven_noise: float = 0.0
    interference: float = 0.0
    impulse: float = 0.0
    nulls: int = 0
    seed: int = 0
    source: str = "J0000+0000"
    mjd: float = 60000.0
    position: tuple[float, float] | None = (75.0, 20.0)

    def __post_init__(self) -> None:
        for name, unit in _UNITS.items():
            object.__setattr__(self, name, units.to_number(getattr(self, name), unit, name))
        object.__setattr__(self, "mjd", units.to_mjd(self.mjd))
        object.__setattr__(self, "position", units.to_position(self.position))
        object.__setattr__(self, "shape", self.shape.lower())
        self._check_fields()

    def _check_fields(self) -> None:
        """Refuse fields that cannot be simulated, with the cure for the first that is wrong."""
        strengths = (self.snr, self.scattering, self.scintillation, self.uneven_noise, self.impulse)
        requirements = [
            (self.shape in _SHAPES, f"choose a shape from {', '.join(_SHAPES)}"),
            (1 <= self.nchan <= MAX_CHANNELS, f"give 1 to {MAX_CHANNELS} channels"),
            (self.nbin >= 8 and self.nrow >= 1, "give at least 8 bins and one row"),
            (self.nchan * self.nbin <= MAX_ROW_SAMPLES, "give fewer channels or bins"),
            (0 < abs(self.bandwidth) < 2 * self.freq < np.inf, "keep the band above 0 MHz"),
            (1e-5 < self.period < 1e5, "give the period in seconds"),
            (abs(self.dm) + abs(self.header_dm or 0) <= MAX_DM, f"keep DMs under {MAX_DM:g}"),
            (self.width is None or 0 < self.width < 1, "give a width between 0 and 1 turn"),
            (all(0 <= strength < np.inf for strength in strengths), "give no negative strengths"),
            (abs(self.evolution) < 10 and abs(self.drift) <= 1, "give less evolution or drift"),
            (0 < self.occupancy <= 1 and 0 <= self.interference <= 1, "give fractions up to 1"),
            (0 <= self.nulls <= self.nrow, "give no more nulls than rows"),
            (self.seed >= 0, "give a seed of 0 or more"),
        ]
        for is_met, cure in requirements:
            if not is_met:
                raise UsageError(f"cannot simulate that; {cure}")

    def rng(self, *stream: int) -> np.random.Generator:
        """Return the generator for a `RandomStream`, which a row's or block's index may follow."""
        return np.random.default_rng([self.seed, *stream])

    @property
    def pulse_width(self) -> float:
        """The overall FWHM in turns, which is `width` or else the shape's default."""
        return self.width or _SHAPES[self.shape].width

    @property
    def channel_width(self) -> float:
        """The step from one channel to the next, in MHz."""
        return self.bandwidth / self.nchan

    @cached_property
    def freqs(self) -> np.ndarray:
        """The channels' centres (nchan,) in MHz. They descend if `bandwidth` is negative."""
        return self.freq + self.bandwidth * ((np.arange(self.nchan) + 0.5) / self.nchan - 0.5)

    @cached_property
    def noise_rms(self) -> np.ndarray:
        """The noise's σ per sample in each channel (nchan,)."""
        rng = self.rng(RandomStream.NOISE_LEVELS)
        return np.exp(self.uneven_noise * rng.standard_normal(self.nchan))

    @cached_property
    def null_rows(self) -> frozenset[int]:
        """The indices of the rows with no pulse."""
        shuffled = self.rng(RandomStream.NULLS).permutation(self.nrow)
        return frozenset(shuffled[: self.nulls].tolist())

    @cached_property
    def bad_channels(self) -> np.ndarray:
        """The indices of the channels with narrow-band RFI, in order."""
        shuffled = self.rng(RandomStream.BAD_CHANNELS).permutation(self.nchan)
        return np.sort(shuffled[: round(self.interference * self.nchan)])

    @property
    def _npulse(self) -> int:
        """The number of rows among which the S/N is shared, which is at least 1."""
        return max(self.nrow - self.nulls, 1)

    @cached_property
    def portrait(self) -> np.ndarray:
        """One noiseless, dedispersed pulse near phase 0.5, as Fourier terms (nchan, nbin // 2).

        Column 0 is each channel's mean, and column k is its harmonic k.
        """
        harmonics = np.arange(self.nbin // 2)
        # A channel's offset runs from -0.5 at the bottom of the band to 0.5 at the top.
        band_offsets = ((self.freqs - self.freq) / abs(self.bandwidth))[:, None]
        portrait = self._sum_components(harmonics, band_offsets)

        # An exponential tail of time τ has the kernel 1 / (1 + 2πikτ).
        tau_ratios = (self.freqs[:, None] / self.freq) ** _SCATTERING_INDEX
        portrait /= 1 + 2j * np.pi * harmonics * self.scattering * tau_ratios

        # However small the occupancy, the top channel holds the pulse.
        is_occupied = band_offsets >= min(0.5 - self.occupancy, band_offsets.max())
        portrait *= is_occupied * self._scintillation_gains()[:, None]

        # Parseval's theorem gives each profile's sum of squares, in which the mean counts once.
        power = 2 * fourier.power(portrait).sum(axis=1) - fourier.power(portrait[:, 0])
        sums_of_squares = self.nbin * power
        unscaled_snr = np.sqrt((self._npulse * sums_of_squares) @ self.noise_rms**-2)
        return portrait * self.snr / unscaled_snr

    def _sum_components(self, harmonics: np.ndarray, band_offsets: np.ndarray) -> np.ndarray:
        """Return the Fourier terms of the shape's Gaussians, with their evolution and drift."""
        width = self.pulse_width
        pulse_phase = 0.5 + self.rng(RandomStream.PHASE).uniform(-0.5, 0.5) / self.nbin
        components = sorted(_SHAPES[self.shape].components)  # from the earliest to the latest
        total = np.zeros((self.nchan, len(harmonics)), complex)
        for index, (centre, fwhm, height) in enumerate(components):
            sigma = fwhm * width / _FWHM_PER_SIGMA * np.exp(-self.evolution * band_offsets)
            area = height * sigma * np.exp(self.evolution * band_offsets * np.sign(centre))
            if self.drift:
                peak_offset = self.drift * ((len(components) - 1) / 2 - index)
                area = area * np.exp(-0.5 * ((band_offsets - peak_offset) / _DRIFT_SIGMA) ** 2)
            phase = pulse_phase + centre * width
            total += area * np.exp(
                -2 * (np.pi * sigma * harmonics) ** 2 - 2j * np.pi * harmonics * phase
            )
        return total

    def _scintillation_gains(self) -> np.ndarray:
        """Return each channel's gain (nchan,), in arbitrary units.

        It is the power spectrum of a random impulse response that decays exponentially.
        """
        if not self.scintillation:
            return np.ones(self.nchan)
        lags = np.arange(_SCINTILLATION_SPAN * self.nchan)
        envelope = np.exp(-lags / (_SCINTILLATION_SPAN * self.scintillation))
        real, imaginary = self.rng(RandomStream.SCINTLES).standard_normal((2, len(lags))) * envelope
        return fourier.power(np.fft.fft(real + 1j * imaginary)[: self.nchan])

    @property
    def cramer_rao_bound(self) -> float:
        """The Cramér-Rao bound on the DM's error, if the portrait is known but its phase is not."""
        angular_freqs = 2 * np.pi * np.arange(self.nbin // 2)
        sharpness = fourier.power(self.portrait) @ angular_freqs**2
        # This is each channel's Fisher information on its phase, in turns⁻².
        information = 2 * self.nbin * self._npulse * sharpness / self.noise_rms**2
        # The unknown phase takes up the part of the slopes that all channels share.
        slopes = dispersion.delay(1.0, self.freqs) / self.period
        slopes -= information @ slopes / information.sum()
        return float((information @ slopes**2) ** -0.5)
