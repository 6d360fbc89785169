"""Signals at DM 0: tell them from the pulse, and subtract them without harming it."""

from dataclasses import dataclass, replace

import numpy as np

from ..model import noise
from ..model.pulse import Pulse
from ..numerics import fourier, stats
from ..numerics.dispersion import phase_ramp
from ..numerics.scan import Scan
from .outliers import masked

_SEPARABLE = 4.0  # widths of sweep; a pulse with less would be subtracted with the RFI
_CHANNELS = 8  # with fewer, two free profiles can imitate any DM
_APART = 0.1  # the least part of a harmonic's power by which the pulse and DM 0 can be told apart
_SIGMAS = 5.0  # of power at DM 0, which noise does not reach
_EVOLUTION = 0.1  # the part of a pulse's power that its change across the band may put at DM 0
_MOST = 0.7  # unless DM 0 holds this much of all that the pulse leaves unexplained
_SLIGHT = 0.003  # less than this part of the pulse's power may be the error of the fit
_FEWEST = 2.5  # channels; a signal in fewer is left to the channel screen
_MIN_DETAIL_APART = 0.3  # of a harmonic's power, as when its cycle is under three sweeps
_SLOW_HARMONICS = 4  # which a drifting baseline fills
_DETAIL_SIGMAS = 5.0
_MAX_DETAIL_AT_ZERO = 0.2  # of that detail's power at the pulse's DM
_UNEVEN = 3.0  # σ by which the RFI's strength has to vary between channels to be fitted in each


@dataclass(frozen=True, eq=False)
class _Pair:
    """Sums (n,) of unit noise along the pulse's sweep and along DM 0, and their overlap."""

    pulse: np.ndarray
    zero: np.ndarray
    overlap: np.ndarray

    @property
    def apart(self) -> np.ndarray:
        return np.maximum(1 - fourier.power(self.overlap), 1e-6)

    @property
    def pulse_alone(self) -> np.ndarray:
        """What DM 0 cannot explain. Its noise power is `apart`."""
        return self.pulse - self.overlap.conj() * self.zero

    @property
    def zero_alone(self) -> np.ndarray:
        """What the pulse cannot explain. Its noise power is `apart`."""
        return self.zero - self.overlap * self.pulse


def _white(pulse: Pulse, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first harmonics (nchan, count) in units of their noise, and factors that go to DM 0."""
    scale = np.outer(pulse.variance**-0.5, pulse.noise_spectrum[:count] ** -0.5).astype(np.float32)
    return pulse.scan.spectra[:, :count] * scale, phase_ramp(-pulse.dm * pulse.scan.slopes, count)


def _unit(values: np.ndarray) -> np.ndarray:
    return (values / (np.linalg.norm(values) + 1e-300)).astype(np.float32)


def _pair(white: np.ndarray, turn: np.ndarray, own: np.ndarray, other: np.ndarray) -> _Pair:
    """`own` and `other` (nchan,) are the unit spectra of the pulse and of the signal at DM 0."""
    sums = own @ white, other @ (white * turn), (own * other) @ turn
    return _Pair(*(one.astype(complex) for one in sums))


@dataclass(frozen=True)
class AgainstZero:
    """How a pulse compares with a signal at DM 0.

    beyond: the pulse's S/N beyond what DM 0 explains. left: the S/N at DM 0 beyond the pulse.
    overlap: the part of the pulse's power that a signal at DM 0 could imitate.
    swept_detail: its structure that is shorter than its sweep clearly follows that sweep.
    """

    beyond: float = np.inf
    left: float = 0.0
    overlap: float = 0.0
    swept_detail: bool = False


def against_zero(pulse: Pulse) -> AgainstZero:
    """Fit the pulse and a signal at DM 0 together, in the harmonics that hold the pulse."""
    gain, own = (
        stats.wiener_gain(pulse.signal_power),
        _unit(pulse.amplitudes * pulse.variance**-0.5),
    )
    pair = _pair(*_white(pulse, len(gain)), own, own)
    shape = gain * pair.pulse
    match = (shape.conj() @ pair.pulse_alone).real - gain @ pair.apart  # the shape has noise too
    beyond = match / np.sqrt(fourier.power(shape) @ pair.apart / 2 + 1e-300)
    left = 2 * np.sum(fourier.power(pair.zero_alone) / np.maximum(pair.apart, _APART) - 1)
    return AgainstZero(
        beyond=float(beyond),
        left=float(np.sqrt(max(left - 6 * len(gain) ** 0.5, 0))),  # less 3σ of noise
        overlap=float(1 - pulse.signal_power @ pair.apart / (pulse.signal_power.sum() + 1e-300)),
        swept_detail=_has_swept_detail(pair),
    )


def _has_swept_detail(pair: _Pair) -> bool:
    """Whether the harmonics that tell the pulse's DM from 0 hold power at the first alone.

    A slow pulse has such detail if it has sub-pulses. A drifting baseline has none, and RFI has
    its sharp edges at DM 0.
    """
    clear = pair.apart > _MIN_DETAIL_APART
    clear[:_SLOW_HARMONICS] = False
    counts = np.arange(1, clear.sum() + 1)
    if not counts.size:
        return False
    # The mean powers up to each harmonic, as it is not known how fine the detail is.
    at_pulse, at_zero = (
        np.cumsum(fourier.power(alone[clear]) / pair.apart[clear]) / counts
        for alone in (pair.pulse_alone, pair.zero_alone)
    )
    sigmas = stats.excess_sigma(at_pulse, counts)
    best = int(sigmas.argmax())
    is_elsewhere_too = at_zero[best] - 1 > _MAX_DETAIL_AT_ZERO * (at_pulse[best] - 1)
    return bool(sigmas[best] > _DETAIL_SIGMAS and not is_elsewhere_too)


def subtracted(data: Pulse, guide: Pulse) -> tuple[Scan, float] | None:
    """`data` less the signal at DM 0, and the factor by which that widens errors; or None.

    The signal is fitted jointly with a pulse that has the spectrum of `guide`, so the pulse loses
    nothing that the two do not share.
    """
    if abs(data.dm) * guide.turns_per_dm < _SEPARABLE * guide.width or len(data.freqs) < _CHANNELS:
        return None
    white, turn = _white(data, data.scan.nharm)
    own, other = _unit(guide.amplitudes * guide.variance**-0.5), _unit(np.ones(len(white)))
    lever = _unit(own * (data.scan.slopes - own**2 @ data.scan.slopes))
    pair = _pair(white, turn, own, other)
    if not _stands_out(pair, white, lever):
        return None
    for last in (False, False, True):
        rfi = pair.zero_alone / np.maximum(pair.apart, _APART**2)
        profile = pair.pulse - pair.overlap.conj() * rfi
        signal = stats.signal_power(fourier.power(pair.zero_alone) / pair.apart)
        gain = np.pad(stats.wiener_gain(signal), (0, len(rfi) - len(signal)))
        if last or not gain.any():
            break
        rest = (white - np.outer(own, profile.astype(np.complex64))) * turn
        match = (rest @ (gain * rfi).conj()).real / np.sqrt(fourier.power(gain * rfi).sum() / 2)
        scatter = np.mean((match - other * (other @ match)) ** 2)
        if stats.excess_sigma(scatter, len(match) / 2) < _UNEVEN:
            break
        other = _unit(match)
        if np.sum(other**4) > 1 / _FEWEST:
            return None
        pair = _pair(white, turn, own, other)
    model = (
        np.outer(other * data.variance**0.5, gain * rfi * data.noise_spectrum**0.5) * turn.conj()
    )
    # Part of a change of DM can pass for the signal at DM 0, and that information is gone.
    count = len(guide.signal_power)
    shared = (
        fourier.power((lever * other) @ turn[:, :count]) / np.maximum(pair.apart, _APART)[:count]
    )
    information = guide.signal_power * fourier.harmonic_numbers(count) ** 2
    lost = information @ (gain[:count] * np.minimum(shared, 1)) / information.sum()
    spectra = data.scan.spectra - model.astype(np.complex64)
    return replace(data.scan, spectra=spectra), 1 / max(1 - float(lost), _APART)


def _stands_out(pair: _Pair, white: np.ndarray, trend: np.ndarray) -> bool:
    """Whether there is a signal at DM 0, and not just a pulse that changes across the band.

    A bright scattered pulse with a short sweep puts some power at DM 0. But a smooth change of
    its own profile, with the unit spectrum `trend` (nchan,), then explains more.
    """
    powers = fourier.power(pair.zero_alone) / pair.apart
    count = len(stats.signal_power(powers, sure=_SIGMAS))
    excess = np.sum(powers[:count] - 1)
    explained = fourier.power(pair.pulse[:count]).sum()
    by_trend = np.sum(fourier.power(trend @ white[:, :count]) - 1)
    left = fourier.power(white[:, :count]).sum() - explained - (len(white) - 1) * count
    rival = max(by_trend, _MOST * left)
    return bool(count and excess > np.clip(rival, _SLIGHT * explained, _EVOLUTION * explained))


def subtracted_off_pulse(pulse: Pulse, header_dm: float) -> Scan | None:
    """The channels less what they share at DM 0 away from the pulse, or None if that is nothing.

    It is for a pulse whose sweep at `header_dm` is too short for `subtracted`. Broad-band spikes
    all around the turn are sharpest at DM 0, and would draw its DM there.
    """
    sweep = abs(header_dm) * pulse.turns_per_dm / pulse.width
    if not (0 < sweep < _SEPARABLE and pulse.has_off_pulse and len(pulse.freqs) >= _CHANNELS):
        return None
    off = (1 - pulse.gate).astype(np.float32)
    sigmas = np.sqrt(pulse.variance, dtype=np.float32)[:, None]
    scan = replace(pulse.scan, spectra=masked(pulse.scan.spectra, off) / sigmas)
    noise_power = len(sigmas) * np.mean(off**2) * pulse.noise_spectrum
    spectra = scan.at(0.0).spectra
    common = spectra.sum(axis=0)
    at_zero = fourier.power(common) / noise_power
    at_header = fourier.power(scan.at(header_dm).spectra.sum(axis=0)) / noise_power
    signal = stats.signal_power(at_zero, sure=_SIGMAS)
    if np.sum(at_zero[: len(signal)] - 1) <= 2 * max(np.sum(at_header[: len(signal)] - 1), 0):
        return None  # nothing, or the pulsar's own faint emission

    common *= np.pad(stats.wiener_gain(signal), (0, len(common) - len(signal))).astype(np.float32)
    strengths = (spectra @ common.conj()).real
    model = np.outer(strengths / strengths.sum(), common) * sigmas
    model = masked(replace(scan, spectra=model, dm=0.0).at(pulse.dm).spectra, off)
    return replace(pulse.scan, spectra=pulse.scan.spectra - model)


def without_undispersed(rows: Scan) -> Scan:
    """The data less whatever profile all channels share at DM 0, if any: for a search only."""
    spectra = np.ascontiguousarray(rows.at(0.0).spectra)
    variance = fourier.mean_power(spectra).astype(float) + 1e-30
    common = fourier.power((variance**-0.5).astype(np.float32) @ spectra) / len(variance)
    if len(variance) < _CHANNELS or not stats.signal_power(common, sure=_SIGMAS).size:
        return rows
    amplitudes = np.sqrt(variance)
    for _ in range(3):
        amplitudes, residuals = noise.fit_channels(spectra, variance, amplitudes)
    return Scan(residuals, rows.slopes, 0.0, rows.nbin)
