"""Reduce a measurement to the small arrays that its figure needs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse
from ..model.scattering.portrait import PortraitModel
from ..numerics import fourier
from ..numerics.dispersion import phase_ramp
from ..numerics.scan import add_bands
from ..result import Arrivals, Estimate, View

_MOST_BANDS = 128
_MOST_BINS = 4096


def make_view(
    pulse: Pulse,
    estimates: Mapping[str, Estimate],
    before_dm: float,
    axis: tuple[float, float],
    in_seconds: bool,
    mask: np.ndarray,
    mask_freqs: np.ndarray,
) -> View:
    """`axis` gives a row's start and length; `mask` is (nrow, nchan) in the file's order."""
    nbin = min(pulse.nbin, _MOST_BINS, fourier.power_of_two(max(4 * len(pulse.signal_power), 128)))
    scan = pulse.scan.lowpass(fourier.harmonic_count(nbin))
    nband = min(int(np.clip(pulse.snr**2 / 30, 16, _MOST_BANDS)), len(np.unique(mask_freqs)))
    half = np.ptp(mask_freqs) / (len(mask_freqs) - 1) / 2
    edges = np.linspace(mask_freqs.min() - half, mask_freqs.max() + half, nband + 1)
    lit, starts, sizes = np.unique(
        np.clip(np.digitize(pulse.freqs, edges) - 1, 0, nband - 1),
        return_index=True,
        return_counts=True,
    )
    sigma = np.sqrt(2 * pulse.noise_spectrum[: scan.nharm].sum())
    scale = (pulse.variance**-0.5 / sigma).astype(np.float32)[:, None]

    def waterfall(dm: float) -> np.ndarray:
        bands = fourier.to_profiles(add_bands(scan.at(dm).spectra * scale, starts), nbin)
        out = np.full((nband, nbin), np.nan, np.float32)
        out[lit] = (bands - np.median(bands, axis=1, keepdims=True)) / np.sqrt(sizes)[:, None]
        return out

    def profile(dm: float) -> np.ndarray:
        weights = pulse.amplitudes / pulse.variance
        weights = (weights / np.sqrt(weights**2 @ pulse.variance) / sigma).astype(np.float32)
        values = fourier.to_profiles(weights @ scan.at(dm).spectra, nbin)
        return values - np.quantile(values, 0.3)

    dms = {name: one.dm for name, one in estimates.items() if one.dm is not None}
    after_dm = next(iter(dms.values()), before_dm)
    order = np.argsort(mask_freqs, kind="stable")
    return View(
        axis=axis[0] + axis[1] * np.arange(nbin) / nbin,
        in_seconds=in_seconds,
        band_edges=edges,
        before_dm=before_dm,
        before=waterfall(before_dm),
        after_dm=after_dm,
        after=waterfall(after_dm),
        profiles={name: profile(dm) for name, dm in (dms or {"header": before_dm}).items()},
        mask=mask[:, order],
        mask_freqs=mask_freqs[order],
    )


def with_fit(view: View, pulse: Pulse, fit: PortraitModel, aligned: PortraitModel) -> View:
    """Add what `fit` leaves, and the sub-bands' arrival times against the profile of `aligned`."""
    bands, nbin = fit.bands, len(view.axis)
    pivot = np.mean(pulse.scan.slopes - pulse.matched_scan.slopes)
    shifts = phase_ramp((bands.slopes + pivot) * (view.after_dm - bands.dm), len(bands.gain))
    gain = bands.gain[: fourier.harmonic_count(nbin)]
    left = fourier.to_profiles((fit.residuals * shifts)[:, : len(gain)] * gain, nbin)
    low, high = view.band_edges[:-1], view.band_edges[1:]
    nearest = abs((low + high)[:, None] / 2 - bands.freqs).argmin(axis=1)
    lit = np.histogram(pulse.on_pulse_band.freqs, view.band_edges)[0] > 0
    residual = np.where(lit[:, None], left[nearest] / (2 * np.linalg.norm(gain)), np.nan)

    turn = (view.axis[1] - view.axis[0]) * nbin
    swept = bands.slopes * (aligned.dm - view.after_dm)
    times, errs = aligned.lateness(bands.spectra)
    model, _ = aligned.lateness(bands.spectra - fit.residuals)
    arrivals = Arrivals(bands.freqs, (times + swept) * turn, errs * turn, (model + swept) * turn)
    return replace(view, residual=residual.astype(np.float32), arrivals=arrivals)
