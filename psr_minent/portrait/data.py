"""The data that every fit sees: a pulse's harmonics in a few sub-bands, with their noise."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..model.pulse import Pulse
from ..numerics import dispersion
from ..numerics.scan import add_bands, mean_bands
from ..numerics.wiener import wiener_gain
from .evolution import equivalent_width

# Channels in which no pulse was seen are weighted as if it had this fraction of its mean amplitude.
_MIN_AMPLITUDE_FRACTION = 0.02


@dataclass(frozen=True, eq=False)
class Portrait:
    """A pulse in sub-bands of equal noise and rising frequency, dedispersed at `dm`.

    spectra: (nband, nharm).
    weights: (nharm,) 1 over each harmonic's noise power, or 0 if cleaning has emptied it.
    freqs: (nband,) in MHz, each at the centre of its sub-band's signal.
    slopes: (nband,) in turns of delay per unit DM.
    amplitudes: (nband,) the pulse's rough strength, to a common factor.
    flat: (nband,) that of a signal with the same S/N in every channel. Its mean is 1.
    turn: the seconds in one profile of `nbin` bins.
    err: the rough error of `dm`.
    signal_power, snr, width, phase: as in `Pulse`.
    noise_correction: the factors by which noise.py has lowered the pulse's first noise powers.
    split: the MHz between two bands that have a delay between them, if any.
    max_drift: the 1σ of a drift down the band, in `sigma` for each `rms_bandwidth`.
    """

    spectra: np.ndarray
    weights: np.ndarray
    freqs: np.ndarray
    slopes: np.ndarray
    amplitudes: np.ndarray
    flat: np.ndarray
    dm: float
    err: float
    turn: float
    nbin: int
    signal_power: np.ndarray
    snr: float
    width: float
    phase: float
    noise_correction: np.ndarray = field(default_factory=lambda: np.ones(0))
    split: float = np.inf
    max_drift: float = 0.0

    @property
    def nharm(self) -> int:
        return len(self.weights)

    @cached_property
    def whitening(self) -> np.ndarray:
        """The factors (nharm,) that give the noise a variance of 1 in each real number."""
        return np.sqrt(2 * self.weights)

    @cached_property
    def whitened(self) -> np.ndarray:
        """The spectra in units of the noise, as the models fit them."""
        return np.multiply(self.spectra, self.whitening, order="C")

    @cached_property
    def gain(self) -> np.ndarray:
        """The Wiener gain of each harmonic, (nharm,)."""
        gain = np.zeros(self.nharm)
        gain[: len(self.signal_power)] = wiener_gain(self.signal_power[: self.nharm])
        return gain

    @cached_property
    def sigma(self) -> float:
        """The σ in turns of a Gaussian that is as sharp as the pulse."""
        return equivalent_width(np.sqrt(self.signal_power))

    @cached_property
    def rms_bandwidth(self) -> float:
        """The rms in MHz of the frequencies, weighted by the signal's power."""
        return float(np.cov(self.freqs, aweights=self.amplitudes**2, bias=True) ** 0.5)

    @cached_property
    def places(self) -> np.ndarray:
        """Each sub-band's distance (nband,) above the signal's centre, in `rms_bandwidth`."""
        centre = np.average(self.freqs, weights=self.amplitudes**2)
        return (self.freqs - centre) / self.rms_bandwidth

    @cached_property
    def turns_per_dm(self) -> float:
        """The effective sweep, as in `Pulse`."""
        return float(np.sqrt(12 * np.cov(self.slopes, aweights=self.amplitudes**2, bias=True)))

    @property
    def drift_dm(self) -> float:
        """The DM that mimics a drift of one `sigma` in one `rms_bandwidth`."""
        return 12**0.5 * self.sigma / self.turns_per_dm

    def slope_at(self, freq: float) -> float:
        """The delay at `freq` MHz, in turns per unit DM."""
        return float(self.slopes[0] + dispersion.K * (freq**-2 - self.freqs[0] ** -2) / self.turn)

    def freq_at(self, slope: float) -> float:
        """The MHz at which the delay is `slope` turns per unit DM, or the band's nearer end."""
        inverse_square = np.interp(slope, self.slopes[::-1], self.freqs[::-1] ** -2.0)
        return float(inverse_square**-0.5)

    def lowpass(self, nharm: int) -> "Portrait":
        """Keep only the first `nharm` harmonics."""
        return replace(self, spectra=self.spectra[:, :nharm], weights=self.weights[:nharm])

    def aligned(self, delays: np.ndarray | float, nharm: int) -> np.ndarray:
        """The first `nharm` harmonics, moved earlier by `delays` (nband,) turns."""
        spectra = self.spectra[:, :nharm]
        return spectra * dispersion.phase_ramp(np.asarray(delays), spectra.shape[1])


def make_portrait(
    pulse: Pulse,
    starts: np.ndarray,
    nharm: int,
    amplitudes: np.ndarray | None = None,
    dm: float | None = None,
) -> Portrait:
    """Add a pulse's channels into the sub-bands that begin at `starts`, for the highest S/N.

    amplitudes: (nchan,) the strength that the pulse is taken to have, if not its own.
    dm: the DM at which to add them, if not the pulse's.
    """
    if amplitudes is None:
        amplitudes = np.maximum(pulse.amplitudes, _MIN_AMPLITUDE_FRACTION * pulse.amplitudes.mean())
    scan = pulse.scan.lowpass(nharm).at(pulse.dm if dm is None else dm)
    channel_weights = amplitudes / pulse.variance
    # These are proportional to each channel's S/N², and are also its noise power once weighted.
    shares = channel_weights * amplitudes
    band_amplitudes = np.sqrt(add_bands(shares, starts))
    channel_weights /= np.repeat(band_amplitudes, np.diff(starts, append=len(shares)))
    spectra = add_bands(scan.spectra * channel_weights.astype(np.float32)[:, None], starts)
    flat = add_bands(channel_weights * pulse.variance**0.5, starts)
    return Portrait(
        spectra=spectra,
        weights=spectra.any(axis=0) / pulse.noise_spectrum[: scan.nharm],
        freqs=mean_bands(pulse.freqs**-2.0, shares, starts) ** -0.5,
        slopes=mean_bands(scan.slopes, shares, starts),
        amplitudes=band_amplitudes,
        flat=flat / flat.mean(),
        dm=float(scan.dm),
        err=float(pulse.rough_error * pulse.error_inflation),
        turn=float(dispersion.K * np.ptp(pulse.freqs**-2.0) / (np.ptp(scan.slopes) + 1e-300)),
        nbin=pulse.nbin,
        signal_power=pulse.signal_power,
        snr=float(pulse.snr),
        width=float(pulse.width),
        phase=float(pulse.phase),
    )
