"""Measure the numbers by which checks.py judges a candidate."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..model.pulse import Pulse, select_channels
from ..numerics import fourier
from ..numerics.runs import running_sum
from ..numerics.scan import add_bands, band_starts
from . import search
from .rfi.bad_channels import channel_snrs
from .rfi.chirps import Chirp, find_chirp
from .rfi.zero_dm_fit import ZeroDmComparison, compare_with_zero_dm

# One sub-band may add this many σ to a clipped S/N.
_CLIP_SIGMAS = 3.0
# This clipped S/N takes six saturated sub-bands, which is more than two blips fill by chance.
_MIN_BROAD_SNR = 7.0
# A faint pulse that keeps this much of its S/N when it is clipped is broad-band too.
_MIN_CLIPPED_SNR_FRACTION = 0.85
# A stretch of the band is divided into this many sub-bands for clipping.
_SUBBANDS_PER_STRETCH = 32
_MIN_STRETCH_CHANNELS = 6
# Of the stretches of one size, this many of the strongest are clipped.
_MAX_STRETCHES_TRIED = 4
# With fewer channels than this, the clip is at the second or third strongest.
_MIN_CHANNELS_FOR_FIXED_CLIP = 16

# A portrait shows in at least this part of so many sub-bands.
_MIN_PORTRAIT_BAND_FRACTION = 0.6
_PORTRAIT_SUBBANDS = 8
# A pulsar's faintest fifth of a turn varies by under 2% of its peak, beyond this much noise.
_BASELINE_TURNS = 0.2
_MAX_BASELINE_RIPPLE = 0.02
_MAX_BASELINE_SIGMAS = 1.5
# From bin to bin, a resolved pulse changes by less than this part of its peak, or this many σ.
_MAX_STEP_FRACTION = 0.7
_MAX_STEP_SIGMAS = 6.0
# From this many bins, a portrait would resolve its pulse.
_MIN_RESOLVING_BINS = 128
# A signal that is wider than this, in turns, is one slow swing of the baseline.
_MAX_PORTRAIT_WIDTH = 0.15
# This S/N tells a profile that fills the turn from red noise.
_MIN_WIDE_PORTRAIT_SNR = 50.0


@dataclass(frozen=True)
class Evidence:
    """What was measured of a candidate.

    No default fails a test by itself. The defaults stand for what was not measured: in a candidate
    that noise could have made, and in most single pulses of --per-pulse.

    snr_threshold: the S/N that Gaussian noise reaches in one such search of a thousand.
    breadth: the widest part of the band whose S/N stays high when each sub-band is clipped; 0 if
        only a few channels show it. This is not the pulse's bandwidth, as empty channels count too.
    is_in_three_channels: it is still there without its two strongest channels.
    looks_like_portrait: it is resolved, has a baseline and fills much of the band, as pulsars do.
    zero_dm: how it compares, in that widest part, with a signal at DM 0.
    chirp: the transmitter's sweep that fits it clearly better than f⁻², if one does.
    power_share: its part of all the power that stands above the noise.
    is_zero_dm_subtracted: a signal at DM 0 was taken out from under it.
    is_zero_dm_filtered: the data came without their channels' mean, and the pulse's was put back.
    """

    snr_threshold: float
    breadth: float = 1.0
    is_in_three_channels: bool = True
    looks_like_portrait: bool = True
    zero_dm: ZeroDmComparison = field(default_factory=ZeroDmComparison)
    chirp: Chirp | None = None
    power_share: float = 1.0
    is_zero_dm_subtracted: bool = False
    is_zero_dm_filtered: bool = False

    @property
    def fills_band(self) -> bool:
        """Whether the whole band may be used to judge it, as no few channels hold all of its S/N.

        This does not make it broad-band. It may be bright in half of the band, or faint anywhere.
        """
        return self.breadth == 1


def gather_evidence(
    pulse: Pulse, *, trials: float, at_expected_dm: bool, is_zero_dm_subtracted: bool
) -> Evidence:
    """Measure a candidate that was found in this many `trials`.

    One that noise could have made is not measured further. One at the expected DM is no chirp.
    """
    snr_threshold = search.threshold(trials)
    if pulse.snr < snr_threshold:
        return Evidence(snr_threshold, is_zero_dm_subtracted=is_zero_dm_subtracted)

    snrs = channel_snrs(pulse)
    stretch = widest_broadband_stretch(snrs)
    breadth = 0.0
    pulse_in_stretch = pulse
    chirp = None
    if stretch is not None:
        breadth = (stretch.stop - stretch.start) / len(snrs)
        if breadth < 1:
            pulse_in_stretch = _select_stretch(pulse, stretch)
        if not at_expected_dm:
            chirp = find_chirp(pulse)
    snr_without_two = _clipped_snr(snrs[pulse.amplitudes > 0], nclipped=2)
    return Evidence(
        snr_threshold=snr_threshold,
        breadth=breadth,
        is_in_three_channels=snr_without_two > _MIN_BROAD_SNR,
        looks_like_portrait=_is_in_most_subbands(snrs) and _has_pulsar_profile(pulse),
        zero_dm=compare_with_zero_dm(pulse_in_stretch),
        chirp=chirp,
        power_share=_power_share(pulse),
        is_zero_dm_subtracted=is_zero_dm_subtracted,
    )


class _BandStretch(NamedTuple):
    """Neighbouring channels, with the S/N of their sum as it is and with each sub-band clipped."""

    channels: slice
    snr: float
    clipped_snr: float


def widest_broadband_stretch(snrs: np.ndarray) -> slice | None:
    """The widest stretch of channels that shows the pulse when each sub-band of it is clipped.

    snrs: (nchan,) each channel's S/N. Returns None if the signal is in only a few of them.
    """
    nchan = len(snrs)
    strongest_of_each_size = []
    size = nchan
    while size == nchan or size >= _MIN_STRETCH_CHANNELS:
        stretches = _strongest_stretches(snrs, size)
        broadest = max(stretches, key=lambda stretch: stretch.clipped_snr)
        if broadest.clipped_snr > _MIN_BROAD_SNR:
            return broadest.channels
        strongest_of_each_size.append(stretches[0])
        size = size * 2 // 3

    # A faint pulse reaches that S/N nowhere, but it loses little by the clipping.
    strongest = max(strongest_of_each_size, key=lambda stretch: stretch.snr)
    if strongest.clipped_snr > _MIN_CLIPPED_SNR_FRACTION * strongest.snr:
        return slice(0, nchan)
    return None


def _strongest_stretches(snrs: np.ndarray, size: int) -> list[_BandStretch]:
    """The few strongest stretches of `size` channels, in order. They start a quarter size apart."""
    nchan = len(snrs)
    nclipped = None
    if nchan < _MIN_CHANNELS_FOR_FIXED_CLIP:
        nclipped = 1 if 2 * nchan < _MIN_CHANNELS_FOR_FIXED_CLIP else 2
    starts = np.linspace(0, nchan - size, 1 + round(4 * (nchan / size - 1))).astype(int)
    running_sums = np.concatenate([[0], snrs.cumsum()])
    stretch_snrs = (running_sums[starts + size] - running_sums[starts]) / size**0.5

    stretches = []
    for index in np.argsort(-stretch_snrs)[:_MAX_STRETCHES_TRIED]:
        start = int(starts[index])
        channels = slice(start, start + size)
        clipped_snr = _clipped_snr(_subband_snrs(snrs[channels], _SUBBANDS_PER_STRETCH), nclipped)
        stretches.append(_BandStretch(channels, stretch_snrs[index], clipped_snr))
    return stretches


def _subband_snrs(snrs: np.ndarray, nband: int) -> np.ndarray:
    starts = band_starts(len(snrs), nband)
    return add_bands(snrs, starts) / np.sqrt(np.diff(starts, append=len(snrs)))


def _clipped_snr(snrs: np.ndarray, nclipped: int | None = None) -> float:
    """The S/N of a sum whose terms are clipped at 3σ.

    With `nclipped`, the clip is raised until it cuts only that many of the highest terms.
    """
    level = _CLIP_SIGMAS
    if nclipped is not None:
        highest_unclipped = np.sort(snrs)[max(-1 - nclipped, -len(snrs))]
        level = max(highest_unclipped, _CLIP_SIGMAS)
    return float(np.clip(snrs, -level, level).sum() / len(snrs) ** 0.5)


def _select_stretch(pulse: Pulse, channels: slice) -> Pulse:
    """The pulse in some channels. If its fit has nothing there, each gets the same S/N."""
    stretch = select_channels(pulse, channels)
    if stretch.amplitudes.any():
        return stretch
    return replace(stretch, amplitudes=stretch.variance**0.5)


def _is_in_most_subbands(snrs: np.ndarray) -> bool:
    shows_pulse = _subband_snrs(snrs, _PORTRAIT_SUBBANDS) > 1
    return bool(np.mean(shows_pulse) >= _MIN_PORTRAIT_BAND_FRACTION)


def _has_pulsar_profile(pulse: Pulse) -> bool:
    """Whether the profile is neither switched on within a bin nor wandering at all phases."""
    if pulse.width > _MAX_PORTRAIT_WIDTH:
        return False
    if not pulse.has_off_pulse and pulse.snr < _MIN_WIDE_PORTRAIT_SNR:
        return False
    profile = fourier.to_profiles(pulse.spectrum, pulse.nbin)
    sigma = np.sqrt(2 * pulse.noise_spectrum.sum())
    baseline_bins = max(int(_BASELINE_TURNS * pulse.nbin), 2)
    baseline_centre = int(running_sum(profile, baseline_bins // 2).argmin())
    baseline = np.roll(profile, baseline_bins // 2 - baseline_centre)[:baseline_bins]
    height = profile.max() - baseline.mean()

    largest_step = abs(profile - np.roll(profile, 1)).max()
    is_abrupt = largest_step > max(_MAX_STEP_FRACTION * height, _MAX_STEP_SIGMAS * sigma)
    if is_abrupt and pulse.nbin >= _MIN_RESOLVING_BINS:
        return False
    return bool(baseline.std() < _MAX_BASELINE_SIGMAS * sigma + _MAX_BASELINE_RIPPLE * height)


def _power_share(pulse: Pulse) -> float:
    """The pulse's part of all the power that stands over 3σ above the noise, in its harmonics."""
    nharm = len(pulse.signal_power)
    inverse_noise = 1 / pulse.noise_spectrum[:nharm]
    spectra = pulse.scan.spectra[:, :nharm] * (pulse.variance**-0.5).astype(np.float32)[:, None]
    excess_power = fourier.power(spectra).sum(axis=0) @ inverse_noise - spectra.size
    pulse_power = fourier.power(pulse.spectrum[:nharm]) @ inverse_noise
    return float(pulse_power / max(excess_power - 3 * spectra.size**0.5, pulse_power))
