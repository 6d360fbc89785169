"""A delay between two bands of one archive, as two back ends or signal paths may leave.

Aligning such bands takes a wrong DM, at which the arrival times within each band have a slope.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import fourier, stats
from ..numerics.dispersion import ramp
from ..numerics.scan import Scan
from .broadening import Channels
from .fit import fit_pulse
from .portrait import Portrait, sub_bands
from .pulse import Pulse
from .scattering import Diagnosis, best_of, diagnose
from .weighing import mean_and_error

_MIN_CHI2 = 25.0  # that a delay has to take off χ², which noise does not at any split
_MIN_SEARCH_CHI2 = 40.0  # the same, for the best of all delays up to half a turn
_MIN_OVER_LEFT = 3.0  # times the misfit that it leaves; for a smooth curve it is about 1.5
_MIN_MISFIT_SIGMAS = 3.0  # with less, the models explain an unbroken band well enough
_MIN_GAP = 0.03  # in the log of frequency, and of the whole band: a gap between two bands
_MIN_CHANNELS = 4  # with fewer, the delay would leave nothing to test the DM by
_SEARCH_HARMONICS = 32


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


def find_band_delay(pulse: Pulse, channels: Channels, diagnosis: Diagnosis) -> BandDelay | None:
    """The delay, if the pulse has one that scattering, smearing and evolution do not explain."""
    misfit = diagnosis.misfit
    explained = max(misfit.arrival_sigmas, misfit.shape_sigmas) < _MIN_MISFIT_SIGMAS
    unbroken = pulse.amplitudes.all() and not _gaps(pulse.freqs).any()
    if (explained and unbroken) or len(pulse.freqs) < _MIN_CHANNELS:
        return None
    believed = diagnosis.believed.portrait
    rough = _large_delay(pulse, believed)
    if rough is None:
        rough = _small_delay(believed, pulse.error_scale**2)
        if rough is None or _is_evolution(rough, diagnosis, pulse.error_scale**2):
            return None

    rough = _split_between_channels(pulse, rough)
    aligned = fit_pulse(_without(pulse, rough), pulse.freqs, pulse.weights)
    lit = aligned.lit.freqs
    if not lit[0] < rough.split < lit[-1] or not (
        again := diagnose(aligned, channels, rough.split)
    ):
        return None
    further, err = mean_and_error(again.models, "delay")
    significance = ((rough.turns + further) / err) ** 2
    if significance < _MIN_CHI2 + _MIN_OVER_LEFT * again.misfit.arrival_chi2:
        return None
    if rough.fall < _MIN_OVER_LEFT * again.misfit.shape_chi2:  # RFI, or another component
        return None
    best = again.believed.portrait
    return BandDelay(rough.split, rough.turns + best.delay, best.dm, rough.fall, err)


def _gaps(freqs: np.ndarray) -> np.ndarray:
    """Whether each step between rising `freqs` (n,) is a gap in the band, (n - 1,)."""
    steps = np.diff(np.log(freqs))
    return steps > 2 * np.median(steps) + _MIN_GAP * steps.sum()


def _without(pulse: Pulse, delay: BandDelay) -> Scan:
    """The pulse's channels at the delay's DM, with the delay taken out."""
    scan = pulse.scan.at(delay.dm)
    shifts = ramp(delay.turns * (pulse.freqs > delay.split), scan.nharm)
    return replace(scan, spectra=scan.spectra * shifts)


def _small_delay(fit: Portrait, scale: float) -> BandDelay | None:
    """The step that best fits the sub-bands' arrival times, if it takes most of their χ²."""
    bands = fit.bands
    times, errs = fit.lateness(fit.residuals)
    ones = np.ones(len(times))

    def regress(*terms: np.ndarray) -> tuple[float, np.ndarray]:
        design = np.column_stack([ones, bands.slopes, *terms]) / errs[:, None]
        values = np.linalg.lstsq(design, times / errs, rcond=None)[0]
        return float(np.sum((times / errs - design @ values) ** 2) / scale), values

    splits = (bands.freqs[1:] + bands.freqs[:-1]) / 2
    fits = [regress(bands.freqs > split) for split in splits]
    best = int(np.argmin([chi2 for chi2, _ in fits]))
    chi2, (_, dm, turns) = fits[best]
    fall = regress()[0] - chi2
    if fall < _MIN_CHI2 + max(chi2 - len(times), 0):
        return None
    return BandDelay(float(splits[best]), float(turns), fit.dm + float(dm), fall * scale)


def _is_evolution(delay: BandDelay, diagnosis: Diagnosis, scale: float) -> bool:
    """Whether a small delay is not needed once the believed model's profile may evolve."""
    if delay.fall < diagnosis.misfit.shape_chi2 / 2:
        return True
    screen = diagnosis.scattered.broadening.screen if diagnosis.established else None
    fit = best_of(diagnosis.models, screen).fit
    bands = replace(fit.portrait.bands, upper=fit.portrait.bands.freqs > delay.split)
    fit = replace(fit, portrait=replace(fit.portrait, bands=bands), names=(*fit.names, "delay"))
    outcomes = fit.outcomes(scale + diagnosis.misfit.added_variance)
    best = outcomes.costs.argmin()
    return bool(outcomes.steps[best, -1] ** 2 < _MIN_CHI2 / 2 * outcomes.variances[best, -1])


def _large_delay(pulse: Pulse, fit: Portrait) -> BandDelay | None:
    """The best of all splits, DMs and delays, if it is far better than the pulse as it was found.

    A band that is late by more than the pulse's width may have seemed empty, so all channels count.
    """
    usual = np.median(pulse.lit.amplitudes)
    whole = replace(pulse, amplitudes=np.where(pulse.amplitudes > 0, pulse.amplitudes, usual))
    count = min(len(pulse.signal), _SEARCH_HARMONICS)
    bands, amplitudes = sub_bands(whole, count)
    kernel = fit.broadening.kernel(bands.freqs, count)
    spectra = bands.spectra * np.exp(-1j * np.angle(kernel)) * np.sqrt(bands.gain)

    # The DM that aligns the bands is wrong by up to half a turn between them.
    dms = fit.dm + np.arange(-count, count + 1) / (count * whole.span)
    moved = spectra * ramp(np.outer(dms - bands.dm, bands.slopes), count)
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
    count = len(pulse.signal)
    weights = pulse.variance**-0.5
    profile = weights @ _without(pulse, delay).spectra[:, :count]
    template = (profile * stats.wiener_gain(pulse.signal) / pulse.colour[:count]).conj()
    template /= np.sqrt(fourier.power(template) @ pulse.colour[:count] / 2)

    # Each channel's S/N if it is on time, and if it is late.
    spectra = pulse.scan.at(delay.dm).spectra[:, :count] * weights[:, None]
    on_time = (spectra @ template).real
    late = (spectra @ (template * ramp(np.array([delay.turns]), count)[0])).real
    expected = np.where(pulse.freqs > delay.split, late, on_time).mean()
    falls = 2 * expected * np.cumsum(on_time - late)[:-1]
    falls += _gaps(pulse.freqs) * 2 * np.log(len(falls))  # a gap is as likely as all other places
    last = int(falls.argmax())
    return replace(delay, split=float(pulse.freqs[last : last + 2].mean()))
