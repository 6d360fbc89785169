"""Random pulsars whose profiles change across the band, and the truth about each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

K = 1 / 2.41e-4
KNOWN_SCREENS = ("thick screen", "uniform medium", "filament")  # psr-minent fits these too
OTHER_SCREENS = ("two screens", "elongated", "cut-off tail", "power-law tail")  # and not these
FAMILIES = (
    *("plain", "scattered", "evolving", "both", "smeared", "scrunched"),
    *KNOWN_SCREENS,
    *OTHER_SCREENS,
)
BANDS = ((300, 500), (550, 750), (550, 1050), (900, 1700), (1000, 1500), (1200, 1600))
NCHAN, NBIN = 64, 512
_PARTS = 48  # of a smeared channel
_SCRUNCH = 4


@dataclass(frozen=True, eq=False)
class Pulsar:
    """Gaussian components at mid-band, in turns. The true DM holds phase 0.5 still.

    centres, widths, heights, colours: each component's offset from the midpoint of the outer two,
    FWHM, height and own spectral index.
    widening, spreading: the indices with which the widths and the centres change.
    tau, index: the scattering's mean delay at mid-band, and its index.
    smeared: the part of each channel's width over which dispersion was left in.
    """

    key: tuple[str, int, int]
    freqs: np.ndarray
    period: float
    dm: float
    header_dm: float
    snr: float
    spectral_index: float
    centres: np.ndarray
    widths: np.ndarray
    heights: np.ndarray
    colours: np.ndarray
    widening: float
    spreading: float
    tau: float
    index: float
    smeared: float

    @property
    def middle(self) -> float:
        return float(self.freqs.mean())

    @cached_property
    def turns(self) -> np.ndarray:
        """Each channel's delay per unit DM."""
        return K * (self.freqs**-2 - self.middle**-2) / self.period

    @property
    def unit(self) -> float:
        """The DM that sweeps the band by the components' mean FWHM."""
        return float(self.widths.mean() / np.ptp(self.turns))

    @cached_property
    def intrinsic(self) -> np.ndarray:
        """Harmonics (nchan, nbin / 2 + 1) before scattering, smearing and dispersion."""
        x, k = (self.freqs / self.middle)[:, None, None], np.arange(NBIN // 2 + 1)[:, None]
        sigmas = self.widths / 2.3548 * x**self.widening
        areas = self.heights * self.widths * x ** (self.spectral_index + self.colours)
        centres = 0.5 + self.centres * x**self.spreading
        return (areas * np.exp(-2 * (np.pi * k * sigmas) ** 2 - 2j * np.pi * k * centres)).sum(-1)

    @cached_property
    def tail(self) -> np.ndarray:
        """What scattering multiplies the harmonics (nchan, nbin / 2 + 1) by."""
        family, _, seed = self.key
        rng = np.random.default_rng([seed, 1])
        x, k = (self.freqs / self.middle)[:, None], np.arange(NBIN // 2 + 1)
        z = 2j * np.pi * k * self.tau * x**self.index
        if family == "thick screen":
            return 1 / np.cosh(np.sqrt(2 * z))
        if family == "uniform medium":
            return 1 / np.sinc(1j * np.sqrt(6 * z) / np.pi)
        if family == "filament":
            return (1 + 2 * z) ** -0.5
        if family == "two screens":
            share, index = rng.uniform(0.2, 0.5), rng.uniform(-4.4, -2.5)
            return 1 / (1 + (1 - share) * z) / (1 + share * z * x ** (index - self.index))
        if family == "elongated":
            share = 1 / (1 + rng.uniform(1.5, 4) ** 2)
            return (1 + 2 * share * z) ** -0.5 * (1 + 2 * (1 - share) * z) ** -0.5
        if family == "cut-off tail":
            end = rng.uniform(2, 5) / x**self.index
            return np.expm1(-end * (1 + z)) / np.expm1(-end) / (1 + z)
        if family == "power-law tail":
            return 1 / (1 + z ** (5 / 6))
        return 1 / (1 + z)

    @cached_property
    def portrait(self) -> np.ndarray:
        """The dedispersed harmonics, for samples of unit noise."""
        k, freqs = np.arange(NBIN // 2 + 1), self.freqs[:, None]
        spectra = self.intrinsic * self.tail
        if self.smeared:
            within = ((np.arange(_PARTS) + 0.5) / _PARTS - 0.5) * (freqs[1] - freqs[0])
            parts = freqs + self.smeared * within
            late = K * self.dm * (parts**-2 - freqs**-2) / self.period
            flux = (parts / freqs) ** self.spectral_index / _PARTS
            spectra = spectra * np.einsum(
                "cp,cpk->ck", flux, np.exp(-2j * np.pi * late[..., None] * k)
            )
        return spectra * self.snr / np.sqrt(2 * np.sum(abs(spectra[:, 1:]) ** 2) / NBIN)

    @property
    def bound(self) -> float:
        """The Cramér-Rao bound on the DM, if the portrait were known."""
        information = (
            2 / NBIN * abs(self.portrait) ** 2 @ (2 * np.pi * np.arange(NBIN // 2 + 1)) ** 2
        )
        levers = self.turns - information @ self.turns / information.sum()
        return float((information @ levers**2) ** -0.5)

    def samples(self, removed: float = 0.0) -> np.ndarray:
        """The noisy waterfall (nchan, nbin), dedispersed at the DM `removed`."""
        family, snr, seed = self.key
        rng = np.random.default_rng([seed, snr, FAMILIES.index(family)])
        shift = np.exp(-2j * np.pi * np.outer(self.turns, np.arange(NBIN // 2 + 1)) * self.dm)
        spectra = self.portrait * shift + np.fft.rfft(rng.standard_normal((NCHAN, NBIN)))
        back = np.exp(2j * np.pi * np.outer(self.turns, np.arange(NBIN // 2 + 1)) * removed)
        return np.fft.irfft(spectra * back, NBIN)


def draw(family: str, snr: int, seed: int) -> Pulsar:
    """One pulsar. A seed gives the same profile and band in every family."""
    rng = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    low, high = BANDS[rng.integers(len(BANDS))]
    freqs = low + (np.arange(NCHAN) + 0.5) * (high - low) / NCHAN
    count, width = rng.integers(1, 5), log_uniform(0.012, 0.05)
    widths, heights = width * rng.uniform(0.7, 1.4, count), rng.uniform(0.3, 1, count)
    centres = np.cumsum(width * rng.uniform(0.7, 2.2, count))
    colours, (widening, spreading) = rng.uniform(-0.8, 0.8, count), rng.uniform(-0.3, 0, 2)
    tau, index = widths.mean() * log_uniform(0.25, 2), rng.uniform(-4.4, -2.5)
    # Channels imply some smearing, though only the smeared and scrunched families have any.
    implied, smear = log_uniform(0.03, 10), log_uniform(0.5, 3)
    smeared = {"smeared": 1.0, "scrunched": 1 / _SCRUNCH}.get(family, 0.0)
    turns = widths.mean() * (smear / smeared if smeared else implied)
    dm = log_uniform(10, 300)
    period = 2 * K * dm * (freqs[1] - freqs[0]) / freqs.mean() ** 3 / turns
    sweep = K * (freqs[0] ** -2 - freqs[-1] ** -2) / period
    evolves = family in ("evolving", "both")
    return Pulsar(
        key=(family, snr, seed),
        freqs=freqs,
        period=period,
        dm=dm,
        header_dm=dm + rng.uniform(-1, 1) * width / sweep,
        snr=snr,
        spectral_index=rng.uniform(-2.5, 0),
        centres=centres - (centres[0] + centres[-1]) / 2,
        widths=widths,
        heights=heights,
        colours=colours * evolves,
        widening=widening * evolves,
        spreading=spreading * evolves,
        tau=tau * (family in ("scattered", "both", *KNOWN_SCREENS, *OTHER_SCREENS)),
        index=index,
        smeared=smeared,
    )
