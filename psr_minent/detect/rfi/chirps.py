"""Chirps are transmitters that sweep the band, but not as f⁻². Tell them from a pulse; blank them.

See "The tests" in docs/detection.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...model.pulse import Pulse
from ...numerics import filters, fourier
from ...numerics.scan import Scan, band_starts, mean_bands
from ...portrait.data import Portrait, make_portrait
from .. import search

# Within one of this many sub-bands, a chirp is as good as f⁻².
_MAX_SUBBANDS = 128
# A chirp has to depart from f⁻² by this many pulse widths to be told from it.
_MIN_BEND_WIDTHS = 0.5
# A chirp that shares less of the band than this with the pulse is another signal.
_MIN_SHARED_BAND_FRACTION = 0.1
# A chirp has to beat the f⁻² sweep by this much S/N², which a true pulse does not get from noise.
_MIN_GAIN = 9.0
# Nor does a true pulse gain this part of its S/N² from its change across the band.
_MIN_GAIN_FRACTION = 0.02
# A burst that fills less of the band than this may drift, by up to this many widths across it.
_MAX_DRIFTING_BAND_FRACTION = 0.8
_MAX_DRIFT_WIDTHS = 10.0
# That is at most this part of its sweep.
_MAX_DRIFT_FRACTION = 0.12
# The search for a track's best stretch may take this many trials × harmonics for each filter.
_SEARCH_BUDGET = 2**12
# A chirp is blanked for this many of its widths on each side, up to a limit in turns.
_BLANKED_WIDTHS = 4.0
_MAX_BLANKED_TURNS = 0.25


@dataclass(frozen=True, eq=False)
class Chirp:
    """A track through `phases` (n,) at `freqs` (n,), in data dedispersed at `dm`.

    width, snr: those of the signal along it.
    """

    dm: float
    freqs: np.ndarray
    phases: np.ndarray
    width: float
    snr: float


def find_chirp(pulse: Pulse) -> Chirp | None:
    """A sweep that is straight in frequency, or in its log, and fits clearly better than f⁻²."""
    starts = band_starts(len(pulse.freqs), _MAX_SUBBANDS)
    freqs = mean_bands(pulse.freqs, np.ones(len(pulse.freqs)), starts)
    delays = pulse.dm * mean_bands(pulse.scan.slopes, np.ones(len(pulse.freqs)), starts)
    linear_track = _fitted_line(freqs, delays)
    log_track = _fitted_line(np.log(freqs), delays)
    bend = float(np.ptp(linear_track - delays))
    if bend < _MIN_BEND_WIDTHS * pulse.width:
        return None

    nharm = 4 * filters.filter_size(pulse.width)
    bands = make_portrait(pulse, starts, nharm, amplitudes=np.sqrt(pulse.variance))
    # A chirp matches f⁻² where the two are parallel, which may be anywhere in the band.
    max_stretch = 5 * bend + 2 * pulse.width
    chirps = [_fit_track(bands, track, max_stretch) for track in (linear_track, log_track)]
    chirps = [chirp for chirp in chirps if _touches_pulse(chirp, pulse)]
    if not chirps:
        return None

    best = max(chirps, key=lambda chirp: chirp.snr)
    dispersed = [_fit_track(bands, delays, 2 * pulse.width)]
    min_gain = max(_MIN_GAIN, _MIN_GAIN_FRACTION * pulse.snr**2)
    if pulse.effective_rows < 2 and pulse.band_fraction < _MAX_DRIFTING_BAND_FRACTION:
        # A drift adds a straight part to a burst's sweep, but leaves it the curve of its own DM.
        max_drift = _MAX_DRIFT_WIDTHS * pulse.width / pulse.band_fraction
        straight_part = min(max_drift / np.ptp(delays), _MAX_DRIFT_FRACTION)
        tracks = (delays, delays + straight_part * (linear_track - delays))
        dispersed += [_fit_track(bands, track, max(max_drift, max_stretch)) for track in tracks]
    gain = best.snr**2 - max(track.snr for track in dispersed) ** 2
    return best if gain > min_gain else None


def blank_chirp(scan: Scan, freqs: np.ndarray, chirp: Chirp) -> Scan:
    """Blank a chirp: put each channel's mean in its place. The channels are at `freqs` (nchan,)."""
    aligned = scan.at(chirp.dm)
    profiles = fourier.to_profiles(aligned.spectra, scan.nbin)
    centres = np.interp(freqs, chirp.freqs, chirp.phases)[:, None]
    half_width = min(_BLANKED_WIDTHS * chirp.width + 1 / scan.nbin, _MAX_BLANKED_TURNS)
    is_on_chirp = _turns_apart(np.arange(scan.nbin) / scan.nbin, centres) < half_width
    profiles -= profiles.mean(axis=1, keepdims=True, where=~is_on_chirp)
    spectra = aligned.spectra - fourier.to_spectra(profiles * is_on_chirp)
    return replace(aligned, spectra=spectra).at(scan.dm)


def _fitted_line(axis: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The least-squares straight line (nband,) through the `delays` against `axis`."""
    centred = axis - axis.mean()
    return delays.mean() + centred * (centred @ delays) / (centred @ centred)


def _fit_track(bands: Portrait, track: np.ndarray, max_stretch: float) -> Chirp:
    """The best match along a `track` (nband,) of delays, stretched by up to `max_stretch` turns.

    A stretch delays each sub-band in proportion, as a DM does, so the search in DM finds it.
    """
    nharm = bands.nharm
    delays = track - bands.dm * bands.slopes
    # The sum of the sub-bands is given noise of power 1 in each harmonic.
    scales = np.outer(bands.amplitudes / np.linalg.norm(bands.amplitudes), np.sqrt(bands.weights))
    slopes = (track - track.mean()) / np.ptp(track)
    along_track = bands.aligned(delays, nharm) * scales.astype(np.float32)
    scan = Scan(spectra=along_track, slopes=slopes, dm=0.0, nbin=bands.nbin)
    peaks = search.find_peaks(scan, -max_stretch, max_stretch, expected=0.0, budget=_SEARCH_BUDGET)
    stretch = search.polish(scan, peaks.candidates[0], -np.inf, np.inf)
    snr, width, phase = filters.best_match(scan.at(stretch).spectra.sum(axis=0), np.ones(nharm))
    phases = phase + delays + stretch * slopes
    return Chirp(dm=bands.dm, freqs=bands.freqs, phases=phases, width=width, snr=snr)


def _touches_pulse(chirp: Chirp, pulse: Pulse) -> bool:
    """Whether a chirp runs along the pulse in enough of the band to be the same signal."""
    is_on_pulse = _turns_apart(chirp.phases, pulse.phase) < 2 * pulse.width
    return bool(is_on_pulse.mean() > _MIN_SHARED_BAND_FRACTION)


def _turns_apart(phases: np.ndarray, others: np.ndarray | float) -> np.ndarray:
    """The distance between phases, the shorter way around the turn."""
    return abs((phases - others + 0.5) % 1 - 0.5)
