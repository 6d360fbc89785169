"""pdmp's statistic: the best boxcar S/N of the profile, summed with the file's weights."""

import numpy as np

from ..model.pulse import Pulse, weighted
from ..numerics import fourier
from ._profile import fit_profiles
from .base import Indicator, IndicatorFit, IndicatorSettings

_RESOLVED = 24  # bins across the boxcar, which are enough to simulate how its optimum wanders
_RUNG = 1.5  # pdmp's ratio between one width and the next
_RIVAL_SHARE, _RIVAL_SIGMAS = 0.97, 2  # a width this near the best S/N could win in other noise


def widths(nbin: int) -> list[int]:
    """pdmp's ladder of boxcars: 1, 2, 3, 4, 6, 9, ... up to half a turn."""
    ladder = [1, 2]
    while int(_RUNG * ladder[-1]) <= nbin // 2:
        ladder.append(int(_RUNG * ladder[-1]))
    return ladder


def _running_sums(profiles: np.ndarray) -> np.ndarray:
    """Cumulative sums over a turn and a half, with the bins along the first axis."""
    bins = np.moveaxis(profiles, -1, 0)
    sums = np.concatenate([np.zeros_like(bins[:1]), bins, bins[: len(bins) // 2]])
    return np.cumsum(sums, axis=0, out=sums)


def boxcar_snrs(profiles: np.ndarray, sigma: float, ladder: list[int]) -> np.ndarray:
    """The best S/N at each width, (nwidth, ...), above the faintest 40% of the turn."""
    nbin = profiles.shape[-1]
    sums, quiet = _running_sums(profiles), int(nbin / 2.5 + 0.5)
    baseline = (sums[quiet : quiet + nbin] - sums[:nbin]).min(axis=0) / quiet
    tops = [(sums[w : w + nbin] - sums[:nbin]).max(axis=0) - w * baseline for w in ladder]
    return np.array([top / (sigma * np.sqrt(w * (1 + w / nbin))) for top, w in zip(tops, ladder)])


def off_pulse_sigma(channels: np.ndarray) -> float:
    """Noise of the sum of `channels` (nchan, nbin), from the faintest half of each."""
    nbin, half = channels.shape[1], channels.shape[1] // 2
    sums = _running_sums(channels)
    starts = (sums[half : half + nbin] - sums[:nbin]).argmin(axis=0)
    looped = np.concatenate([channels, channels[:, :half]], axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(looped, half, axis=1)
    variances = windows[np.arange(len(channels)), starts].var(axis=1, ddof=1, dtype=float)
    return float(np.sqrt(variances.sum())) + 1e-30


def fit(pulse: Pulse, setup: IndicatorSettings) -> IndicatorFit:
    """The DM of highest S/N."""
    scan = weighted(pulse, pulse.weights)
    sigma = off_pulse_sigma(fourier.to_profiles(scan.spectra, scan.nbin))
    # pdmp judges each row alone, so what repeats from row to row counts as averaging down too.
    random = min(2 * pulse.noise_spectrum.sum(), sigma**2)
    sigma = float(np.sqrt(random + (sigma**2 - random) / pulse.effective_rows))
    ladder = widths(scan.nbin)
    rough = boxcar_snrs(fourier.to_profiles(scan.spectra.sum(axis=0), scan.nbin), sigma, ladder)
    rivals = [
        width
        for width, snr in zip(ladder, rough)
        if snr >= _RIVAL_SHARE * rough.max() - _RIVAL_SIGMAS
    ]
    most = min(rivals[0] / _RESOLVED, scan.nbin / (4 * len(pulse.signal_power)))
    factor = fourier.power_of_two(most + 1e-6) // 2 or 1
    rivals = [round(width / factor) for width in rivals]
    peak, err = fit_profiles(
        pulse,
        setup,
        scan,
        lambda profiles: boxcar_snrs(profiles, sigma, ladder).max(axis=0),
        lambda profiles: boxcar_snrs(profiles, sigma, rivals).max(axis=0),
        scan.nbin // factor,
    )
    best = boxcar_snrs(scan.profiles(np.array([peak.dm]))[0], sigma, ladder)
    return IndicatorFit(
        peak, err, {"snr": float(best.max()), "width_bins": ladder[int(best.argmax())]}
    )


INDICATOR = Indicator(fit, "boxcar S/N")
