"""A wideband template fit: one phase, one DM, and a free amplitude in each sub-band."""

from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse, unit_bands
from ..numerics import fourier, stats
from ..numerics.dispersion import ramp
from ..numerics.parallel import batches
from ..numerics.peak import find_peak
from ..numerics.scan import add_bands, band_starts
from ._power import fit_power
from .base import Fit, Indicator, Setup


def _shapes(pulse: Pulse, setup: Setup, lit: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each sub-band's template (nband, n). They begin at `starts` in the frequencies `lit`."""
    count = len(pulse.signal)
    if setup.template is None:
        own = pulse.spectrum[:count] * stats.wiener_gain(pulse.signal)
        return np.tile(own, (len(starts), 1))
    kept = setup.template.spectra[:, : min(2 * count, pulse.scan.nharm)]
    return add_bands(replace(setup.template, spectra=kept).at(lit), starts)


def fit(pulse: Pulse, setup: Setup) -> Fit:
    """The DM of least χ². Without a standard profile, the smoothed mean profile is the template."""
    err = None
    if setup.template is None:
        # A template made of the same noise favours the DM that it was summed at, and makes χ² look
        # too sharp. So sum it where it is self-consistent, and take the error from there too.
        gain = stats.wiener_gain(pulse.signal) / pulse.colour[: len(pulse.signal)]
        settled, err = fit_power(pulse, pulse.matched, gain, setup.grid(pulse, len(gain)))
        pulse = replace(pulse, scan=pulse.scan.at(settled.dm))
    bands, lit = unit_bands(pulse, 4, 64), pulse.lit.freqs
    shapes = _shapes(pulse, setup, lit, band_starts(len(lit), len(bands.slopes)))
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
        parts = [dms[batch] for batch in batches(len(dms), cross.size, 2**18)]
        return np.concatenate([(best_phase(part)[1] ** 2).sum(-1) for part in parts])

    peak = find_peak(improvement, setup.grid(pulse, count))
    if err is None:  # where χ² rises by 1
        err = pulse.error_scale * np.sqrt(2 / peak.curvature) if peak.curvature > 0 else np.inf
    return Fit(
        peak, float(err), {"template": setup.template.name if setup.template else "own profile"}
    )


INDICATOR = Indicator(fit, "fall in χ²")
