"""A delay between two bands of one archive, as two back ends or signal paths may leave.

Aligning such bands takes a wrong DM, at which the arrival times within each band have a slope.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics import fourier, stats
from ...numerics.dispersion import phase_ramp
from ...numerics.scan import Scan
from ..fit import fit_pulse
from ..pulse import Pulse
from .broadening import ChannelSmearing
from .fit import ScatteringFit, fit_scattering, likeliest_model
from .portrait import PortraitModel
from .rival_models import ModelFit
from .sub_bands import sub_bands
from .weighing import mean_and_error

_MIN_CHI2 = 25.0  # that a delay has to take off χ², which noise does not at any split
_MIN_GAP_CHI2 = 10.0  # the same at a gap, which is one trial, and where a delay is likely
_MIN_SEARCH_CHI2 = 40.0  # the same for the best of all delays up to half a turn
_MIN_OVER_LEFT = 3.0  # times the misfit that it leaves; for a smooth curve it is about 1.5
_NOISE_MARGIN = 1.2  # times the χ² expected of the noise, which real noise may reach
# In an unbroken band, a delay has to take this many times more off χ² than it leaves beyond that.
# Sub-bursts that drift down the band, and RFI, take off only a few times more.
_MIN_OVER_RESIDUALS = 10.0
_MIN_MISFIT_SIGMAS = 3.0  # with less, the models explain an unbroken band well enough
_MAX_ERROR_SCALE = 1.2  # a step between two channels may have been taken for more noise than this
_MIN_GAP = 0.03  # in the log of frequency, and of the whole band: a gap between two bands
_MIN_CHANNELS = 4  # with fewer, the delay would leave nothing to test the DM by
_SEARCH_HARMONICS = 32
_MAX_ROUNDS = 4  # of taking the delay out and fitting again; each sharpens the profile


@dataclass(frozen=True)
class BandDelay:
    """The channels above `split` MHz arrive `turns` ± `err` later than the DM `dm` explains.

    fall: what allowing for that takes off χ².
    """

    split: float
    turns: float
    dm: float
    fall: float
    err: float = np.inf


def find_band_delay(
    pulse: Pulse, channels: ChannelSmearing, diagnosis: ScatteringFit
) -> BandDelay | None:
    """The delay, if the pulse has one that scattering, smearing and evolution do not explain."""
    misfit = diagnosis.misfit
    explained = max(misfit.arrival_sigmas, misfit.shape_sigmas) < _MIN_MISFIT_SIGMAS
    explained &= pulse.error_scale < _MAX_ERROR_SCALE
    unbroken = pulse.amplitudes.all() and not _gaps(pulse.freqs).any()
    if (explained and unbroken) or len(pulse.freqs) < _MIN_CHANNELS:
        return None
    # Another screen may have been bent to fit the delay, so the thin one stands for any tail.
    fit = likeliest_model(diagnosis.models, "thin" if diagnosis.established else None).fit
    large = _large_delay(pulse, fit.portrait)
    if large and (delay := _confirmed(pulse, channels, large)):
        return delay
    small = _small_delay(fit)
    if small is None or small.fall < max(_least_chi2(pulse, small), misfit.shape_chi2 / 2):
        return None
    return _confirmed(pulse, channels, small)


def _confirmed(pulse: Pulse, channels: ChannelSmearing, delay: BandDelay) -> BandDelay | None:
    """The best delay near a rough one, unless the models do about as well without it."""
    for _ in range(_MAX_ROUNDS):
        before, delay = delay, _split_between_channels(pulse, delay)
        aligned = fit_pulse(_without(pulse, delay), pulse.freqs, pulse.weights)
        if not aligned.on_pulse_band.freqs[0] < delay.split < aligned.on_pulse_band.freqs[-1]:
            return None
        if (diagnosis := fit_scattering(aligned, channels, delay.split)) is None:
            return None
        further, err = mean_and_error(diagnosis.models, "delay")
        significance = ((delay.turns + further) / err) ** 2
        best, misfit = diagnosis.adopted.portrait, diagnosis.misfit
        delay = replace(delay, turns=delay.turns + best.delay, dm=best.dm, err=err)
        if significance < _least_chi2(pulse, delay):
            return None
        if delay.split == before.split and abs(best.delay) < err:
            break
    if significance < _least_chi2(pulse, delay) + _MIN_OVER_LEFT * misfit.arrival_chi2:
        return None  # the arrival times only wander
    by_noise = 2 * len(best.amplitudes) * best.bands.gain.sum() * aligned.error_scale**2
    left = best.data_chi2 - _NOISE_MARGIN * by_noise
    if delay.fall < left * (1 if _is_at_gap(pulse, delay) else _MIN_OVER_RESIDUALS):
        return None
    return delay


def _least_chi2(pulse: Pulse, delay: BandDelay) -> float:
    """What a delay at this split has to take off χ²."""
    return _MIN_GAP_CHI2 if _is_at_gap(pulse, delay) else _MIN_CHI2


def _is_at_gap(pulse: Pulse, delay: BandDelay) -> bool:
    """Whether the delay's split lies in a gap between the pulse's channels."""
    return bool(_gaps(pulse.freqs)[np.searchsorted(pulse.freqs, delay.split) - 1])


def _gaps(freqs: np.ndarray) -> np.ndarray:
    """Whether each step between rising `freqs` (n,) is a gap in the band, (n - 1,)."""
    steps = np.diff(np.log(freqs))
    return steps > 2 * np.median(steps) + _MIN_GAP * steps.sum()


def _without(pulse: Pulse, delay: BandDelay) -> Scan:
    """The pulse's channels at the delay's DM, with the delay taken out."""
    scan = pulse.scan.at(delay.dm)
    shifts = phase_ramp(delay.turns * (pulse.freqs > delay.split), scan.nharm)
    return replace(scan, spectra=scan.spectra * shifts)


def _small_delay(fit: ModelFit) -> BandDelay | None:
    """The step that best fits the sub-bands' arrival times, if it takes most of their χ²."""
    portrait, bands = fit.portrait, fit.portrait.bands
    times, errs = portrait.lateness(portrait.residuals)
    smooth = [np.ones(len(times)), bands.slopes]
    if fit.screen:  # a step would have changed the tail's length too
        smooth.append(portrait.broadening.delays(bands.freqs))

    def regress(*steps: np.ndarray) -> tuple[float, np.ndarray]:
        design = np.column_stack([*smooth, *steps]) / errs[:, None]
        values = np.linalg.lstsq(design, times / errs, rcond=None)[0]
        return float(np.sum((times / errs - design @ values) ** 2)), values

    splits = (bands.freqs[1:] + bands.freqs[:-1]) / 2
    fits = [regress(bands.freqs > split) for split in splits]
    at_gap = _gaps(bands.freqs)
    best = int(np.argmin([chi2 for chi2, _ in fits] - at_gap * (_MIN_CHI2 - _MIN_GAP_CHI2)))
    left, values = fits[best]
    fall = regress()[0] - left
    if fall < _MIN_OVER_LEFT * (left - len(times)) / 2:
        return None
    return BandDelay(float(splits[best]), float(values[-1]), portrait.dm + float(values[1]), fall)


def _large_delay(pulse: Pulse, fit: PortraitModel) -> BandDelay | None:
    """The best of all splits, DMs and delays, if it is far better than the pulse as it was found.

    A band that is late by more than the pulse's width may have seemed empty, so all channels count.
    """
    usual = np.median(pulse.on_pulse_band.amplitudes)
    whole = replace(pulse, amplitudes=np.where(pulse.amplitudes > 0, pulse.amplitudes, usual))
    count = min(len(pulse.signal_power), _SEARCH_HARMONICS)
    bands, amplitudes = sub_bands(whole, count)
    kernel = fit.broadening.kernel(bands.freqs, count)
    spectra = bands.spectra * np.exp(-1j * np.angle(kernel)) * np.sqrt(bands.gain)

    # The DM that aligns the bands is wrong by up to half a turn between them.
    dms = fit.dm + np.arange(-count, count + 1) / (count * whole.turns_per_dm)
    moved = spectra * phase_ramp(np.outer(dms - bands.dm, bands.slopes), count)
    sums = np.cumsum(moved * amplitudes[:, None], axis=1)  # (ndm, nband, nharm)
    weights = np.cumsum(amplitudes**2)[:, None]
    lower = sums[:, :-1] / np.sqrt(weights[:-1])
    upper = (sums[:, -1:] - sums[:, :-1]) / np.sqrt(weights[-1] - weights[:-1] + 1e-300)

    # The fall in χ² from one profile, with a free amplitude on each side of the split.
    nlag = fourier.power_of_two(max(4 * count, 16))
    match = np.maximum(fourier.to_profiles(upper * lower.conj(), nlag) / 2, 0)
    below = fourier.power(lower).sum(axis=-1, keepdims=True)
    above = fourier.power(upper).sum(axis=-1, keepdims=True)
    falls = (below + above) / 2 + np.hypot((below - above) / 2, match)
    trial, split, lag = np.unravel_index(falls.argmax(), falls.shape)
    fall = float(falls.max() - falls[..., 0].max())
    if fall < _MIN_SEARCH_CHI2 * pulse.error_scale**2:
        return None
    turns = (lag / nlag + 0.5) % 1 - 0.5
    freq = bands.freqs[split : split + 2].mean()
    return BandDelay(float(freq), float(turns), float(dms[trial]), fall)


def _split_between_channels(pulse: Pulse, delay: BandDelay) -> BandDelay:
    """The delay with its split moved to the likeliest pair of channels, or to a gap that fits."""
    count = len(pulse.signal_power)
    weights = pulse.variance**-0.5
    profile = weights @ _without(pulse, delay).spectra[:, :count]
    template = (
        profile * stats.wiener_gain(pulse.signal_power) / pulse.noise_spectrum[:count]
    ).conj()
    template /= np.sqrt(fourier.power(template) @ pulse.noise_spectrum[:count] / 2)

    # Each channel's S/N if it is on time, and if it is late.
    spectra = pulse.scan.at(delay.dm).spectra[:, :count] * weights[:, None]
    on_time = (spectra @ template).real
    late = (spectra @ (template * phase_ramp(np.array([delay.turns]), count)[0])).real
    expected = np.where(pulse.freqs > delay.split, late, on_time).mean()
    falls = 2 * expected * np.cumsum(on_time - late)[:-1]
    falls += _gaps(pulse.freqs) * 2 * np.log(len(falls))  # a gap is as likely as all other places
    last = int(falls.argmax())
    return replace(delay, split=float(pulse.freqs[last : last + 2].mean()))
