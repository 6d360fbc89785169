"""Measure the numbers by which `checks.py` judges a candidate."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..model.pulse import Pulse, select_channels
from ..numerics import fourier, stats
from ..numerics.scan import add_bands, band_starts
from . import search
from .channels import channel_snrs
from .chirps import Chirp, best_chirp
from .undispersed import AgainstZero, against_zero

BROAD = 7.0  # clipped S/N that takes six saturated sub-bands, more than two blips fill by chance
_CLIP = 3.0  # σ that one sub-band may add
_UNCLIPPED = 0.85  # a faint pulse that keeps this much of its S/N when clipped is broad-band too
_GROUPS, _NARROWEST = 32, 6  # sub-bands in a stretch of the band, and channels in the narrowest
_FEW = 16  # channels, below which the clip is at the second or third strongest
_FILLS = 0.6  # of the band
_BASELINE, _FLAT = 0.2, 0.02  # a pulsar's faintest fifth of a turn varies by under 2% of its peak
_ABRUPT, _STEP = 0.7, 6.0  # of the peak, and σ: a resolved pulse changes less from bin to bin
_SINUSOID = 0.15  # turns of σ, from which it is one slow swing of the baseline
_MIN_WIDE_SNR = 50.0  # that tells a profile which fills the turn from red noise
_RESOLVING = 128  # bins, from which a portrait would resolve its pulse


@dataclass(frozen=True)
class Evidence:
    """What the tests found. The defaults are those of a pulse that passes them all.

    needed: the S/N that Gaussian noise reaches in one such search of a thousand.
    breadth: the widest part of the band over which many channels show it; 0 if only a few do.
    several: it is still there without its two strongest channels.
    portrait: it is resolved, has a baseline and fills much of the band, as a pulsar does.
    zero: how it compares, in that widest part, with a signal at DM 0.
    chirp: the transmitter's sweep that fits it clearly better than f⁻², if one does.
    share: its part of all the power that stands above the noise.
    subtracted: a signal at DM 0 was taken out from under it.
    """

    needed: float
    breadth: float = 1.0
    several: bool = True
    portrait: bool = True
    zero: AgainstZero = field(default_factory=AgainstZero)
    chirp: Chirp | None = None
    share: float = 1.0
    subtracted: bool = False


def gather(pulse: Pulse, trials: float, expected: bool, subtracted: bool) -> Evidence:
    """Test a pulse found in this many `trials`. At the `expected` DM it is no chirp."""
    needed = search.threshold(trials)
    if pulse.snr < needed:
        return Evidence(needed, subtracted=subtracted)
    each = channel_snrs(pulse)
    part = widest_part(each)
    whole = part is None or part.stop - part.start == len(each)
    return Evidence(
        needed=needed,
        breadth=0.0 if part is None else (part.stop - part.start) / len(each),
        several=_clipped_snr(each[pulse.amplitudes > 0], spared=2) > BROAD,
        portrait=bool(np.mean(_grouped(each, 8) > 1) >= _FILLS and _is_profile(pulse)),
        zero=against_zero(pulse if whole or part is None else _stretch(pulse, part)),
        chirp=None if expected or part is None else best_chirp(pulse),
        share=_share(pulse),
        subtracted=subtracted,
    )


def _stretch(pulse: Pulse, part: slice) -> Pulse:
    stretch = select_channels(pulse, part)
    return (
        stretch if stretch.amplitudes.any() else replace(stretch, amplitudes=stretch.variance**0.5)
    )


def _grouped(snrs: np.ndarray, count: int) -> np.ndarray:
    starts = band_starts(len(snrs), count)
    return add_bands(snrs, starts) / np.sqrt(np.diff(starts, append=len(snrs)))


def _clipped_snr(snrs: np.ndarray, spared: int | None = None) -> float:
    """The S/N of a sum in which no term exceeds the clip, or all but the `spared` highest."""
    level = _CLIP if spared is None else max(np.sort(snrs)[max(-1 - spared, -len(snrs))], _CLIP)
    return float(np.clip(snrs, -level, level).sum() / len(snrs) ** 0.5)


def widest_part(snrs: np.ndarray) -> slice | None:
    """The widest stretch of channels that shows the pulse when each sub-band of it is clipped."""
    nchan, size, faint = len(snrs), len(snrs), []
    spared = None if nchan >= _FEW else 1 if 2 * nchan < _FEW else 2
    while size == nchan or size >= _NARROWEST:
        starts = np.linspace(0, nchan - size, 1 + round(4 * (nchan / size - 1))).astype(int)
        parts = [slice(start, start + size) for start in starts.tolist()]
        sums = np.concatenate([[0], snrs.cumsum()])
        plain = (sums[starts + size] - sums[starts]) / size**0.5
        tried = [
            (_clipped_snr(_grouped(snrs[parts[i]], _GROUPS), spared), plain[i], parts[i])
            for i in np.argsort(-plain)[:4]
        ]
        kept, _, part = max(tried, key=lambda one: one[0])
        if kept > BROAD:
            return part
        faint.append(tried[0])
        size = size * 2 // 3
    kept, most, _ = max(faint, key=lambda one: one[1])
    return slice(0, nchan) if kept > _UNCLIPPED * most else None


def _is_profile(pulse: Pulse) -> bool:
    """Whether the sum is neither switched on within a bin nor wandering at all phases."""
    profile = fourier.to_profiles(pulse.spectrum, pulse.nbin)
    sigma, size = np.sqrt(2 * pulse.noise_spectrum.sum()), max(int(_BASELINE * pulse.nbin), 2)
    start = int(stats.running_sum(profile, size // 2).argmin()) - size // 2
    baseline = np.roll(profile, -start)[:size]
    height, step = profile.max() - baseline.mean(), abs(profile - np.roll(profile, 1)).max()
    abrupt = step > max(_ABRUPT * height, _STEP * sigma) and pulse.nbin >= _RESOLVING
    if abrupt or pulse.width > _SINUSOID or (not pulse.has_off_pulse and pulse.snr < _MIN_WIDE_SNR):
        return False
    return baseline.std() < 1.5 * sigma + _FLAT * height


def _share(pulse: Pulse) -> float:
    count = len(pulse.signal_power)
    bands = pulse.scan.spectra[:, :count] * (pulse.variance**-0.5).astype(np.float32)[:, None]
    total = fourier.power(bands).sum(axis=0) @ (1 / pulse.noise_spectrum[:count]) - bands.size
    own = fourier.power(pulse.spectrum[:count]) @ (1 / pulse.noise_spectrum[:count])
    return float(own / max(total - 3 * bands.size**0.5, own))
