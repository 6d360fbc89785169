"""Transmitters that sweep the band, but not as f⁻²: tell them from a pulse, and blank them."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.pulse import Pulse
from ..numerics import filters, fourier
from ..numerics.dispersion import phase_ramp
from ..numerics.scan import Scan, add_bands, band_starts
from . import search

_BANDS = 128  # within which a chirp is as good as f⁻²
_BENT = 0.5  # widths by which it has to depart from f⁻² to be told from it
_TOUCHING = 0.1  # of the band; a chirp that shares less with the pulse is another signal
_MIN_GAIN = 9.0  # in S/N² over the f⁻² sweep, which a true pulse does not get from noise
_MIN_GAIN_SHARE = 0.02  # nor this part of its S/N², from its change across the band
_BLANKED = 4.0  # widths on each side


@dataclass(frozen=True, eq=False)
class Chirp:
    """A track through `phases` (n,) at `freqs` (n,), in data dedispersed at `dm`.

    snr: of the signal along it.
    """

    dm: float
    freqs: np.ndarray
    phases: np.ndarray
    width: float
    snr: float


def best_chirp(pulse: Pulse) -> Chirp | None:
    """A sweep that is straight in frequency, or in its log, and fits clearly better than f⁻²."""
    count = min(4 * filters.filter_size(pulse.width), pulse.scan.nharm)
    starts = band_starts(len(pulse.freqs), _BANDS)
    sizes = np.diff(starts, append=len(pulse.freqs))
    delays, freqs = (
        add_bands(x, starts) / sizes for x in (pulse.dm * pulse.scan.slopes, pulse.freqs)
    )
    laws = [law - law.mean() for law in (freqs, np.log(freqs))]
    chords = [delays.mean() + law * (law @ delays) / (law @ law) for law in laws]
    if (bend := float(np.ptp(chords[0] - delays))) < _BENT * pulse.width:
        return None
    weights = ((pulse.variance * len(pulse.freqs)) ** -0.5).astype(np.float32)[:, None]
    white = add_bands(pulse.scan.spectra[:, :count] * weights, starts)
    white *= (pulse.noise_spectrum[:count] ** -0.5).astype(np.float32)

    def best(track: np.ndarray, reach: float) -> Chirp:
        """Along `track`, stretched by up to `reach` turns."""
        slopes = (track - track.mean()) / np.ptp(track)
        scan = Scan(white * phase_ramp(track - delays, count), slopes, 0.0, pulse.nbin)
        found = search.find_peaks(scan, -reach, reach, 0.0, 2**12).candidates[0]
        stretch = search.polish(scan, found, -np.inf, np.inf)
        snr, width, phase = filters.best_match(scan.at(stretch).spectra.sum(axis=0), np.ones(count))
        phases = phase + track - delays + stretch * slopes
        return Chirp(pulse.dm, freqs, phases, width, snr)

    def if_touching(chirp: Chirp) -> Chirp:
        near = abs((chirp.phases - pulse.phase + 0.5) % 1 - 0.5) < 2 * pulse.width
        return chirp if near.mean() > _TOUCHING else replace(chirp, snr=0.0)

    # A chirp matches f⁻² where the two are parallel, which may be anywhere in the band.
    chirps = (if_touching(best(chord, 5 * bend + 2 * pulse.width)) for chord in chords)
    chirp = max(chirps, key=lambda one: one.snr)
    gain = chirp.snr**2 - best(delays, 2 * pulse.width).snr ** 2
    return chirp if gain > max(_MIN_GAIN, _MIN_GAIN_SHARE * pulse.snr**2) else None


def without_chirp(scan: Scan, freqs: np.ndarray, chirp: Chirp) -> Scan:
    """`scan`, whose channels are at `freqs`, with each one's mean in place of the chirp."""
    aligned = scan.at(chirp.dm)
    profiles = fourier.to_profiles(aligned.spectra, scan.nbin)
    centres = np.interp(freqs, chirp.freqs, chirp.phases)[:, None]
    apart = abs((np.arange(scan.nbin) / scan.nbin - centres + 0.5) % 1 - 0.5)
    near = apart < min(_BLANKED * chirp.width + 1 / scan.nbin, 0.25)
    profiles -= profiles.mean(axis=1, keepdims=True, where=~near)
    return replace(aligned, spectra=aligned.spectra - fourier.to_spectra(profiles * near)).at(
        scan.dm
    )
