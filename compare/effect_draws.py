"""Random pulses that each have one effect which moves the DM, and the truth about each.

Bands, widths and sizes vary from draw to draw. Times are in bins, and the noise is 1 in each.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from psr_minent import Observation
from psr_minent.numerics.dispersion import delay
from psr_minent.numerics.fourier import FWHM

Rng = np.random.Generator
BANDS = ((120, 180), (300, 500), (400, 800), (550, 750), (900, 1700), (1200, 1500), (1200, 1600))
BAND_PAIRS = (
    ((300, 500), (1260, 1460)),
    ((700, 764), (1300, 1556)),
    ((550, 750), (1060, 1460)),
    ((720, 920), (1150, 1850)),
    ((1200, 1500), (2600, 3400)),
)
_TSAMP = 1e-3


@dataclass(frozen=True, eq=False)
class Draw:
    """An observation whose true DM is `dm`.

    bound: the Cramér-Rao bound on the DM, if the portrait were known.
    strengths: (nchan,) the pulse's S/N in each channel.
    """

    obs: Observation
    dm: float
    bound: float
    strengths: np.ndarray


@dataclass(frozen=True, eq=False)
class _Scene:
    """The channels and bins of a draw. A burst is stored dedispersed at nearly its DM."""

    rng: Rng
    snr: float
    freqs: np.ndarray
    nbin: int
    width: float
    dm: float
    is_burst: bool
    tsamp: float = _TSAMP

    @property
    def slopes(self) -> np.ndarray:
        """Each channel's delay in bins per unit DM."""
        return delay(1.0, self.freqs, self.freqs.max()) / self.tsamp

    @property
    def angles(self) -> np.ndarray:
        """The radians of each harmonic in one bin."""
        return 2 * np.pi * np.fft.rfftfreq(self.nbin)

    def gaussian(self, centre: float | np.ndarray, width: float) -> np.ndarray:
        """The harmonics of a Gaussian that is `centre` bins after the middle."""
        return np.exp(
            -0.5 * (self.angles * width) ** 2 - 1j * self.angles * (self.nbin / 2 + centre)
        )

    def power_law(self) -> np.ndarray:
        return (self.freqs[:, None] / self.freqs.mean()) ** self.rng.uniform(-2.5, 0)

    def portrait(self) -> np.ndarray:
        """The harmonics (nchan, nbin / 2 + 1) of a few components that do not evolve."""
        rng = self.rng
        count = 1 if self.width > 0.025 * self.nbin else rng.choice([1, 1, 2, 3])
        centres = np.cumsum(self.width * rng.uniform(2, 5, count))
        return self.power_law() * sum(
            rng.uniform(0.3, 1) * self.gaussian(centre, self.width * rng.uniform(0.8, 1.25))
            for centre in centres - centres.mean() + rng.random()
        )

    def scaled(self, samples: np.ndarray, snr: float) -> np.ndarray:
        return samples * snr / np.linalg.norm(samples - samples.mean(axis=1, keepdims=True))

    def observe(self, portrait: np.ndarray, rfi: np.ndarray | float = 0.0) -> Draw:
        """Disperse a `portrait`. Its header is wrong by up to one FWHM of sweep, or by 5%."""
        miss = min(FWHM * self.width / np.ptp(self.slopes), 0.05 * self.dm)
        header_dm = self.dm + self.rng.uniform(-1, 1) * miss
        late = self.slopes * (self.dm - header_dm * self.is_burst)
        late -= late.mean()
        shifted = portrait * np.exp(-1j * np.outer(late, self.angles))
        return self.store(np.fft.irfft(shifted, self.nbin), header_dm, rfi)

    def store(self, pulse: np.ndarray, header_dm: float, rfi: np.ndarray | float = 0.0) -> Draw:
        """Scale a `pulse` (nchan, nbin) to the S/N, and add noise."""
        pulse = self.scaled(pulse, self.snr)
        information = 2 / self.nbin * abs(np.fft.rfft(pulse)) ** 2 @ self.angles**2
        levers = self.slopes - np.average(self.slopes, weights=information)
        data = (pulse + rfi + self.rng.standard_normal(pulse.shape)).astype(np.float32)
        if self.is_burst:
            obs = Observation(data, self.freqs, self.tsamp, removed_dm=header_dm)
        else:
            obs = Observation(data, self.freqs, period=self.nbin * self.tsamp, header_dm=header_dm)
        bound = float((information @ levers**2) ** -0.5)
        return Draw(obs, self.dm, bound, np.linalg.norm(pulse, axis=1))


def _between(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _channels(band: tuple[int, int], nchan: int) -> np.ndarray:
    return band[0] + (np.arange(nchan) + 0.5) * (band[1] - band[0]) / nchan


def _scene(
    rng: Rng,
    snr: float,
    is_burst: bool,
    *,
    max_width: float = 0.025,
    sweeps: tuple[float, float] = (20, 400),
    freqs: np.ndarray | None = None,
    width: float | None = None,
) -> _Scene:
    """The pulse's σ is up to `max_width` turns, and it sweeps the band by `sweeps` of those."""
    nbin = int(rng.choice([256, 512] if is_burst else [128, 256, 512, 1024]))
    if freqs is None:
        freqs = _channels(BANDS[rng.integers(len(BANDS))], rng.choice([32, 64, 128]))
    width = width or _between(rng, 1.3, 5 if is_burst else max_width * nbin)
    if is_burst:
        return _Scene(rng, snr, freqs, nbin, width, _between(rng, 200, 1200), is_burst)
    dm = _between(rng, 10, 300)
    tsamp = np.ptp(delay(dm, freqs)) / (_between(rng, *sweeps) * width)
    return _Scene(rng, snr, freqs, nbin, width, dm, is_burst, tsamp)


def plain(rng: Rng, snr: float) -> Draw:
    """A pulsar with a σ of up to 0.08 turn or, one time in four, a burst that fills the band."""
    scene = _scene(rng, snr, rng.random() < 0.25, max_width=0.08, sweeps=(3, 400))
    return scene.observe(scene.portrait())


def tail(rng: Rng, snr: float) -> Draw:
    """A thin or a thick screen, with a mean delay at mid-band of 0.25 to 2 FWHM."""
    scene = _scene(rng, snr, rng.random() < 0.25, max_width=0.015)
    tau = FWHM * scene.width * _between(rng, 0.25, 2)
    taus = tau * (scene.freqs / scene.freqs.mean()) ** rng.uniform(-4.4, -3)
    z = 1j * np.outer(taus, scene.angles)
    kernel = 1 / (1 + z) if rng.random() < 0.5 else 1 / np.cosh(np.sqrt(2 * z))
    return scene.observe(scene.portrait() * kernel)


def drift(rng: Rng, snr: float, spacings: tuple[float, float] = (2, 8)) -> Draw:
    """Two to four sub-bursts, each 10 to 25% of the band below the last, and 2 to 8σ after it."""
    scene = _scene(rng, snr, True, width=_between(rng, 1.3, 3.5))
    count = rng.choice([2, 3, 3, 4])
    gaps = _between(rng, *spacings) * rng.uniform(0.85, 1.15, count)
    times = np.cumsum(gaps) * scene.width
    falls = np.cumsum(rng.uniform(0.1, 0.25) * rng.uniform(0.8, 1.2, count))
    peaks = rng.uniform(0.4, 0.6) - falls + falls.mean()
    bandwidth = rng.uniform(0.08, 0.2)
    places = np.linspace(0, 1, len(scene.freqs))[:, None]
    portrait = sum(
        rng.uniform(0.5, 1)
        * np.exp(-0.5 * ((places - peak) / bandwidth / rng.uniform(0.85, 1.15)) ** 2)
        * scene.gaussian(time, scene.width * rng.uniform(0.85, 1.15))
        for time, peak in zip(times - times.mean(), peaks)
    )
    return scene.observe(np.asarray(portrait))


def step(rng: Rng, snr: float) -> Draw:
    """Two bands with a gap, of which one is late by 0.003 to 0.05 turn."""
    low, high = BAND_PAIRS[rng.integers(len(BAND_PAIRS))]
    nchan = rng.choice([16, 32, 64])
    scene = _scene(rng, snr, False, freqs=np.append(_channels(low, nchan), _channels(high, nchan)))
    late = rng.choice([-1, 1]) * _between(rng, 0.003, 0.05) * scene.nbin * (scene.freqs > low[1])
    # Each back end has its own gain, so the pulse shows in both.
    gains = np.where(scene.freqs > low[1], np.mean(high), np.mean(low))[:, None] ** 1.25
    return scene.observe(scene.portrait() * gains * np.exp(-1j * np.outer(late, scene.angles)))


def zero_dm(rng: Rng, snr: float) -> Draw:
    """An impulse or red noise at DM 0, under a pulse that sweeps the band by 1 to 4 FWHM."""
    scene = _scene(rng, snr, False, sweeps=(FWHM, 4 * FWHM))
    if rng.random() < 0.7:
        spectrum = scene.gaussian(
            rng.normal() * 1.5 * scene.width, scene.width * _between(rng, 0.3, 1.5)
        )
        strength = _between(rng, 0.1, 0.7)
    else:
        harmonics = np.arange(1.0, len(scene.angles) + 1)
        spectrum = rng.normal(size=2 * len(harmonics)).view(complex) / harmonics
        strength = _between(rng, 0.2, 1.5)
    rfi = np.fft.irfft(spectrum, scene.nbin) * np.ones((len(scene.freqs), 1))
    return scene.observe(scene.portrait(), scene.scaled(rfi, strength * snr))


def whole_samples(rng: Rng, snr: float) -> Draw:
    """A burst with a σ of 0.05 to 0.5 sample, stored within 1.5 samples of its sweep.

    Half were dedispersed before they were sampled, and half by shifts of whole samples.
    """
    scene = _scene(rng, snr, True, width=_between(rng, 0.05, 0.5))
    removed_dm = scene.dm + rng.uniform(-1.5, 1.5) / np.ptp(scene.slopes)
    shifts = scene.slopes * removed_dm
    if rng.random() < 0.5:
        shifts = shifts.round()
    centres = scene.nbin / 2 + rng.random() + scene.slopes * scene.dm - shifts
    edges = (np.arange(scene.nbin + 1) - centres[:, None]) / scene.width
    return scene.store(np.diff(erf(edges / 2**0.5)) * scene.power_law(), removed_dm)


EFFECTS: dict[str, Callable[[Rng, float], Draw]] = {
    "plain": plain,
    "tail": tail,
    "drift": drift,
    "step": step,
    "DM 0": zero_dm,
    "whole samples": whole_samples,
}


def draw(effect: str, snr: float, seed: int) -> Draw:
    """One draw. Its `snr` is that of the ideal filter."""
    rng = np.random.default_rng([seed, list(EFFECTS).index(effect), int(snr)])
    return EFFECTS[effect](rng, snr)
