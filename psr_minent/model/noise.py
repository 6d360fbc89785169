"""Separate a dedispersed pulse from its noise: its spectrum, its extent and the noise's level."""

import numpy as np

from ..numerics import fourier, stats

_FLOOR = 1e-10  # of a channel's power: single precision is noise too
_STRONG = 8  # signal-to-noise power that noise gives one harmonic in 3000
_CHANGED = 9  # χ² (3σ) from which a channel gets an amplitude of its own
_FEWEST = 4  # channels whose residuals tell the noise; with fewer, the common profile absorbs it
_SETTLED, _SETTLED_SIGMAS = 1.5, 5  # a first variance within this factor and scatter held no pulse
_MANY = 64  # channels from which a pulse changes little between one and the next but one
_COLOURED = 3.5  # σ that white noise does not reach in any block of harmonics
_LIT, _SURELY_LIT = 2, 4  # σ: a stretch of the band is lit above the first if it reaches the second
_QUIET = 4  # σ above the lowest eighth of the profile, which spans the noise of the baseline
_ON, _BROAD_ON = 3.2, 3.5  # σ that noise seldom reaches in a turn: smoothed a little, and widely
_MOST_ON = 0.7  # of a turn; a wider gate leaves too little to find the baseline in


def fit_channels(
    spectra: np.ndarray, variance: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Improve a fit of amplitude × common profile to `spectra` (nchan, nharm).

    Returns each channel's amplitude, and the residuals (nchan, nharm), scaled up by what the fit
    took from the noise.
    """
    weights = amplitudes / variance
    information = weights @ amplitudes
    profile = (weights / information).astype(np.float32) @ spectra
    strong = fourier.power(profile) * information > _STRONG
    if strong.any():
        last = np.flatnonzero(strong)[-1] + 1
        template = (profile * strong)[:last]
        fitted = (spectra[:, :last] @ template.conj()).real / fourier.power(template).sum()
        scatter = variance / (2 * fourier.power(template).sum())
        change = fitted - amplitudes
        amplitudes = np.where(change**2 > _CHANGED * scatter, fitted, amplitudes)
        weights = amplitudes / variance
        information = weights @ amplitudes
        profile = (weights / information).astype(np.float32) @ spectra
    residuals = amplitudes.astype(np.float32)[:, None] * -profile
    residuals += spectra
    kept = np.maximum(1 - weights * amplitudes / information, 0.05)
    residuals.view(residuals.real.dtype)[...] /= np.sqrt(kept, dtype=np.float32)[:, None]
    return amplitudes, residuals


def separate(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Noise power (nchan,) per harmonic of each dedispersed channel, and its residuals."""
    nchan, nharm = spectra.shape
    total = fourier.mean_power(spectra).astype(float)
    variance = fourier.mean_power(spectra[:, nharm // 2 :]) + _FLOOR * total
    variance = stats.steady_variance(variance, nharm - nharm // 2)
    amplitudes, residuals = fit_channels(spectra, variance, np.sqrt(variance))
    if nchan < _FEWEST:
        return variance, residuals
    for last in (False, True):
        high = residuals[:, nharm // 4 :]
        update = stats.steady_variance(fourier.mean_power(high) + _FLOOR * total, high.shape[1])
        settled = np.all(variance < _SETTLED * update + _SETTLED_SIGMAS * update / nharm**0.5)
        variance = update
        if last or settled:
            break
        amplitudes, residuals = fit_channels(spectra, variance, amplitudes)
    return variance, residuals


def roughness(values: np.ndarray) -> np.ndarray:
    """Differences along the first axis that keep white noise's power and drop smooth trends.

    With many channels they skip one, as neighbours may share noise.
    """
    if len(values) >= _MANY:
        return (values[2:] - values[:-2]) * np.float32(0.5**0.5)
    return (values[2:] + values[:-2] - 2 * values[1:-1]) * np.float32(6**-0.5)


def noise_spectrum_of(residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Noise power of each harmonic (nharm,), relative to `variance`.

    It comes from differences between channels, so that profile evolution does not count as noise.
    """
    nchan, nharm = residuals.shape
    if nchan < _FEWEST:
        return np.ones(nharm)
    rough = roughness(residuals * (variance**-0.5).astype(np.float32)[:, None]).view(np.float32)
    powers = np.einsum("ck,ck->k", rough, rough).reshape(-1, 2).sum(axis=1, dtype=float) / len(
        rough
    )
    smallest = -(-100 // len(rough))
    starts, sizes, _ = stats.log_blocks(nharm, smallest)
    level = float(stats.median(stats.block_smooth(powers, smallest))) + _FLOOR
    sigmas = stats.excess_sigma(
        np.add.reduceat(powers, starts) / sizes / level, sizes * len(rough) / 2
    )
    if abs(sigmas).max() < _COLOURED:
        return np.full(nharm, powers.mean() + _FLOOR)
    return stats.block_smooth(powers, smallest) + 1e-6 * level


def smooth_amplitudes(
    measured: np.ndarray, errors: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, float]:
    """The pulse's amplitude in each channel, with only the structure that noise cannot explain.

    `expected` is the shape to fall back on. Also returns the degrees of freedom that were fitted.
    """
    nchan = len(measured)
    precision = errors**-2.0
    baseline = expected * (precision @ (expected * measured)) / (precision @ expected**2)
    deviation = (measured - baseline) / errors
    cosines = np.fft.rfft(np.concatenate([deviation, deviation[::-1]]))
    signal = stats.signal_power(fourier.power(cosines[1:nchan]) / (2 * nchan), independent=0.5)
    if not signal.size:
        return expected if baseline.max() <= 0 else baseline, 0.0
    gain = np.zeros(nchan + 1)
    gain[0], gain[1 : len(signal) + 1] = 1, stats.wiener_gain(signal)
    smooth = baseline + errors * np.fft.irfft(cosines * gain)[:nchan]
    # A channel with no clear signal gets no weight: far from the pulse's band, noise has leverage.
    sigmas = smooth / (errors * np.sqrt(gain @ gain / nchan))
    island = np.cumsum(sigmas <= _LIT)
    lit = (sigmas > _LIT) & np.isin(island, island[sigmas > _SURELY_LIT])
    amplitudes = np.where(lit, smooth * (1 - 2 / np.maximum(sigmas, _LIT) ** 2), 0)
    if np.count_nonzero(amplitudes) < 2:
        return expected, 0.0
    return amplitudes, float(gain[1:].sum() * np.mean(amplitudes > 0))


def on_pulse(spectrum: np.ndarray, noise: np.ndarray, width: float, nbin: int) -> np.ndarray:
    """A gate (nbin,) that is 1 wherever the profile has emission and falls smoothly to 0.

    `noise` is the noise power of each harmonic and `width` the matched Gaussian's σ in turns.
    """
    nharm = len(spectrum)
    size = min(fourier.power_of_two(8 / width), fourier.power_of_two(2 * nbin))
    count = min(nharm, fourier.harmonic_count(size))
    narrow, wide = fourier.gaussian(0.7 * width, count), fourier.gaussian(3 * width, count)
    smooth = fourier.to_profiles(spectrum[:count] * narrow, size)
    sigma = np.sqrt(2 * narrow**2 @ noise[:count])
    quiet = smooth < np.sort(smooth)[size // 8] + _QUIET * sigma
    smooth -= smooth[quiet].mean()
    on = stats.dilate(smooth > _ON * sigma, round(width * size))
    if not on.all():  # faint, broad emission that the bright parts would hide
        rest = np.where(on, 0, smooth - smooth[~on].mean())
        broad = fourier.to_profiles(fourier.to_spectra(rest)[:count] * wide, size)
        on |= stats.dilate(
            broad > _BROAD_ON * np.sqrt(2 * wide**2 @ noise[:count]), round(3 * width * size)
        )
    if on.mean() > _MOST_ON or not on.any():
        return np.ones(nbin)
    on = stats.dilate(on, round(0.7 * width * size)).astype(float)
    taper = fourier.gaussian(max(0.5 * width, 1 / size), fourier.harmonic_count(size))
    gate = on.mean() + fourier.to_profiles(fourier.to_spectra(on) * taper, size)
    return fourier.resample(np.clip(gate, 0, 1), nbin)


def signal_of(spectrum: np.ndarray, colour: np.ndarray, width: float, snr: float) -> np.ndarray:
    """`stats.signal_power`, or the matched Gaussian's if the pulse is too faint to show there."""
    signal = stats.signal_power(fourier.power(spectrum) / colour)
    count = min(int(0.25 / width) + 1, len(spectrum))
    if len(signal) >= count:
        return signal
    shape = fourier.gaussian(width, min(2 * count, len(spectrum))) ** 2
    return shape * max(snr, 1) ** 2 / (2 * shape.sum())
