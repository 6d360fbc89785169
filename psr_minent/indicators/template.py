"""A wideband template fit: one phase, one DM, and a free amplitude in each sub-band."""

import functools
import os
from dataclasses import replace

import numpy as np

from .. import fourier, stack, stats
from ..dispersion import ramp
from ..errors import file_error
from ..io.formats import load
from ..options import Options
from ..peak import find_peak
from ..pulse import Pulse
from ..scan import add_bands, band_starts
from . import Fit, Indicator
from ._power import fit_power


def standard(path: str) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies (n,) and dedispersed spectra (n, nharm) of a standard profile or portrait."""
    return _read(path, os.stat(path).st_mtime_ns if os.path.exists(path) else 0)


@functools.lru_cache(maxsize=1)
def _read(path: str, version: int) -> tuple[np.ndarray, np.ndarray]:
    obs = load(path)
    if obs.period is None or obs.shape[2] < 8:
        raise file_error(path, "is not a folded profile", "give --template a standard profile")
    total = np.zeros((obs.shape[1], fourier.harmonic_count(obs.shape[2])), complex)
    for row in range(obs.shape[0]):
        spectra = fourier.to_spectra(np.nan_to_num(obs.row(row).astype(float), posinf=0, neginf=0))
        aligned = spectra * stack.aligner(obs, row, obs.header_dm, total.shape[1])
        total += aligned * obs.weights[row][:, None]
    used = fourier.mean_power(total) > 0
    if not used.any():
        raise file_error(path, "holds no profile", "give --template a standard profile")
    return obs.freqs[0][used], total[used]


def _shapes(pulse: Pulse, options: Options, lit: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each sub-band's template (nband, n). They begin at `starts` in the frequencies `lit`."""
    count = len(pulse.signal)
    if options.template is None:
        own = pulse.spectrum[:count] * stats.wiener_gain(pulse.signal)
        return np.tile(own, (len(starts), 1))
    freqs, spectra = standard(options.template)
    nearest = abs(lit[:, None] - freqs).argmin(axis=1)
    return add_bands(spectra[:, : min(2 * count, pulse.scan.nharm)][nearest], starts)


def fit(pulse: Pulse, options: Options) -> Fit:
    """The DM of least χ². Without a standard profile, the smoothed mean profile is the template."""
    err = None
    if options.template is None:
        # A template made of the same noise favours the DM that it was summed at, and makes χ² look
        # too sharp. So sum it where it is self-consistent, and take the error from there too.
        gain = stats.wiener_gain(pulse.signal) / pulse.colour[: len(pulse.signal)]
        settled, err = fit_power(pulse, pulse.matched, gain, pulse.grid(len(gain)))
        pulse = replace(pulse, scan=pulse.scan.at(settled.dm))
    bands, lit = pulse.unit_bands(4, 64), pulse.lit.freqs
    shapes = _shapes(pulse, options, lit, band_starts(len(lit), len(bands.slopes)))
    count = shapes.shape[1]
    colour, rates = pulse.colour[:count], 2 * np.pi * fourier.numbers(count)
    kernels = shapes / colour / np.sqrt(fourier.power(shapes) @ (0.5 / colour) + 1e-300)[:, None]
    cross = bands.spectra[:, :count] * kernels.conj()
    size = fourier.power_of_two(16 * count)
    start = fourier.to_profiles(bands.flux @ cross, size).argmax() / size

    def best_phase(dms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cross-spectra (ndm, nband, n) turned to each DM's best phase, and their sums."""
        turned = cross * ramp(np.outer(dms - bands.dm, bands.slopes) + start, count)
        for _ in range(4):
            match, slope, bend = turned.real.sum(-1), -turned.imag @ rates, -turned.real @ rates**2
            concave = np.minimum((slope**2 + match * bend).sum(-1), -1e-30)
            move = np.clip(-(match * slope).sum(-1) / concave, -0.2 / count, 0.2 / count)
            turned *= np.exp(1j * np.outer(move, rates))[:, None]
        return turned, turned.real.sum(-1)

    def improvement(dms: np.ndarray) -> np.ndarray:
        parts = np.array_split(dms, 1 + len(dms) * cross.size // 2**18)
        return np.concatenate([(best_phase(part)[1] ** 2).sum(-1) for part in parts])

    peak = find_peak(improvement, pulse.grid(count))
    if err is None:  # where χ² rises by 1
        err = pulse.error_scale * np.sqrt(2 / peak.curvature) if peak.curvature > 0 else np.inf
    return Fit(peak, float(err), {"template": options.template or "own profile"})


INDICATOR = Indicator(fit, "fall in χ²")
