"""What a simulated pulsar looks like, and the least error with which its DM could be measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import UsageError
from ..io.files.limits import MAX_CHANNELS, MAX_ROW_SAMPLES
from ..numerics import dispersion, fourier, units
from ..options import MAX_DM

FWHM = 2.3548  # of a Gaussian, in σ

_UNITS = {  # of the fields that may be given as astropy quantities
    "dm": units.DM,
    "header_dm": units.DM,
    "period": units.SECONDS,
    "freq": units.MHZ,
    "bandwidth": units.MHZ,
    "width": units.TURNS,
    "scattering": units.TURNS,
}

# Components as (centre, FWHM, height), the first two in units of the pulse's width.
_SPIKES = [(-0.62, 0.7), (-0.41, 1.0), (-0.16, 1.6), (0.03, 1.1), (0.27, 1.4), (0.52, 0.8)]
SHAPES = {
    "narrow": (0.02, [(0.0, 1.0, 1.0)]),
    "double": (0.08, [(-0.4, 0.3, 1.0), (0.4, 0.4, 0.65)]),
    "broad": (0.2, [(0.0, 1.0, 1.0)]),
    "micro": (0.1, [(0.0, 1.0, 1.0), *((centre, 0.05, height) for centre, height in _SPIKES)]),
    "triple": (0.08, [(-0.5, 0.15, 0.8), (0.0, 0.15, 1.0), (0.5, 0.15, 0.7)]),
}


@dataclass(frozen=True)
class Simulation:
    """A synthetic observation. The same fields always give the same samples.

    snr: optimal S/N of all rows and channels together, for a known pulse and baseline.
    width: overall FWHM in turns; default by `shape`.
    scattering: exponential tail in turns at mid-band, scaling as f⁻⁴.
    evolution: change in the width, and in the ratio of the components, across the band.
    drift: each later component peaks this fraction of the band lower than the one before.
    scintillation: number of scintles across the band.
    occupancy: fraction of the band, from the top, that holds the pulse.
    uneven_noise: scatter of the natural log of each channel's noise level.
    interference: fraction of channels with strong narrow-band interference.
    impulse: S/N of an undispersed burst of interference.
    nulls: number of rows with no pulse.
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
        sizes = (self.snr, self.scattering, self.scintillation, self.uneven_noise, self.impulse)
        for fine, cure in (
            (self.shape in SHAPES, f"choose a shape from {', '.join(SHAPES)}"),
            (1 <= self.nchan <= MAX_CHANNELS, f"give 1 to {MAX_CHANNELS} channels"),
            (self.nbin >= 8 and self.nrow >= 1, "give at least 8 bins and one row"),
            (self.nchan * self.nbin <= MAX_ROW_SAMPLES, "give fewer channels or bins"),
            (0 < abs(self.bandwidth) < 2 * self.freq < np.inf, "keep the band above 0 MHz"),
            (1e-5 < self.period < 1e5, "give the period in seconds"),
            (abs(self.dm) + abs(self.header_dm or 0) <= MAX_DM, f"keep DMs under {MAX_DM:g}"),
            (self.width is None or 0 < self.width < 1, "give a width between 0 and 1 turn"),
            (all(0 <= size < np.inf for size in sizes), "give no negative strengths"),
            (abs(self.evolution) < 10 and abs(self.drift) <= 1, "give less evolution or drift"),
            (0 < self.occupancy <= 1 and 0 <= self.interference <= 1, "give fractions up to 1"),
            (0 <= self.nulls <= self.nrow, "give no more nulls than rows"),
            (self.seed >= 0, "give a seed of 0 or more"),
        ):
            if not fine:
                raise UsageError(f"cannot simulate that; {cure}")

    def rng(self, *stream: int) -> np.random.Generator:
        """An independent generator for each `stream`."""
        return np.random.default_rng([self.seed, *stream])

    @property
    def pulse_width(self) -> float:
        """`width`, or the shape's own."""
        return self.width or SHAPES[self.shape][0]

    @cached_property
    def freqs(self) -> np.ndarray:
        """Channel centres in MHz; they descend if `bandwidth` is negative."""
        return self.freq + self.bandwidth * ((np.arange(self.nchan) + 0.5) / self.nchan - 0.5)

    @cached_property
    def sigma(self) -> np.ndarray:
        """Noise per sample in each channel."""
        return np.exp(self.uneven_noise * self.rng(1).standard_normal(self.nchan))

    @cached_property
    def null_rows(self) -> frozenset[int]:
        """The rows with no pulse."""
        return frozenset(self.rng(2).permutation(self.nrow)[: self.nulls].tolist())

    @cached_property
    def bad_channels(self) -> np.ndarray:
        """The channels with interference."""
        return np.sort(self.rng(3).permutation(self.nchan)[: round(self.interference * self.nchan)])

    @cached_property
    def portrait(self) -> np.ndarray:
        """The mean and harmonics (nchan, nbin // 2) of one dedispersed pulse, near phase 0.5."""
        width, components = self.pulse_width, SHAPES[self.shape][1]
        k = np.arange(self.nbin // 2)
        place = ((self.freqs - self.freq) / abs(self.bandwidth))[:, None]  # -0.5 to 0.5
        phase = 0.5 + self.rng(4).uniform(-0.5, 0.5) / self.nbin
        total = np.zeros((self.nchan, len(k)), complex)
        ordered = sorted(components)
        for rank, (centre, fwhm, height) in enumerate(ordered):
            sigma = fwhm * width / FWHM * np.exp(-self.evolution * place)
            area = height * sigma * np.exp(self.evolution * place * np.sign(centre))
            if self.drift:
                peak = self.drift * ((len(ordered) - 1) / 2 - rank)
                area = area * np.exp(-0.5 * ((place - peak) / 0.2) ** 2)
            total += area * np.exp(
                -2 * (np.pi * sigma * k) ** 2 - 2j * np.pi * k * (phase + centre * width)
            )
        total /= 1 + 2j * np.pi * k * self.scattering * (self.freqs[:, None] / self.freq) ** -4
        total *= (place >= min(0.5 - self.occupancy, place.max())) * self._scintles()[:, None]
        energy = self.nbin * (2 * fourier.power(total).sum(axis=1) - fourier.power(total[:, 0]))
        pulses = max(self.nrow - self.nulls, 1)
        return total * self.snr / np.sqrt(pulses * energy @ self.sigma**-2)

    def _scintles(self) -> np.ndarray:
        if not self.scintillation:
            return np.ones(self.nchan)
        lags = np.arange(4 * self.nchan)
        screen = self.rng(5).standard_normal((2, len(lags))) * np.exp(
            -lags / (4 * self.scintillation)
        )
        return fourier.power(np.fft.fft(screen[0] + 1j * screen[1])[: self.nchan])

    @property
    def bound(self) -> float:
        """The Cramér-Rao bound on the DM: the portrait is known, and only its phase is not."""
        rates = 2 * np.pi * np.arange(self.nbin // 2)
        pulses = max(self.nrow - self.nulls, 1)
        information = (
            2 * self.nbin * pulses * (fourier.power(self.portrait) @ rates**2) / self.sigma**2
        )
        slopes = dispersion.delay(1.0, self.freqs) / self.period
        slopes -= information @ slopes / information.sum()
        return float((information @ slopes**2) ** -0.5)
