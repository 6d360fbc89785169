"""The rival accounts of a pulse: fits with and without a scattering tail, and smearing."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import fourier, stats
from .broadening import Broadening, Channels
from .evolution import Evolving, Outcomes, resolution
from .portrait import INDEX, Portrait, fitted, sub_bands
from .pulse import Pulse

_DM, _TAIL = ("dm",), ("dm", "tau", "index")
_HINT = 1.5  # fall in χ² below which a tail does not show at all; one plain pulse in six exceeds it
_BESIDE = 4.0  # and what it needs (2σ) beside smearing, which widens a pulse in much the same way
_TAUS = np.geomspace(0.1, 6.4, 7)  # starts, in units of the observed profile's resolution
_LEAST = 0.05  # of its own error, the τ² that stands for none
_SMEARS = np.array([0.5, 1.0, 2.0, 3.0])  # starts; a boxcar of 3.5 would be the whole profile
_NO_SMEAR = 0.1  # in the same unit; it widens a pulse by 0.04%
# -2 ln of the prior probability of no smearing, of all that the channels imply, and of a part.
_NONE, _ALL, _PART = 1.6, 2.0, 3.4
_FEWEST = 16  # powers from which to tell the noise


@dataclass(frozen=True, eq=False)
class Account(Evolving):
    """One of them.

    cost: -2 ln of its prior probability.
    shows: false if it has a tail that is too small to see.
    fall: what its tail takes off χ².
    """

    cost: float = _NONE
    shows: bool = True
    fall: float = 0.0

    def outcomes(self, doubt: float = 1.0) -> Outcomes:
        """With `cost` included."""
        outcomes = super().outcomes(doubt)
        return replace(outcomes, costs=outcomes.costs + self.cost)


def gather(pulse: Pulse, channels: Channels) -> list[Account]:
    """The fit of a DM alone, that with a tail, and any with smearing."""
    bands, amplitudes = sub_bands(pulse, 2 * len(pulse.signal))
    freq = float((pulse.lit.freqs[0] + pulse.lit.freqs[-1]) / 2)
    plain = fitted(Portrait(bands, bands.dm, Broadening(freq, index=INDEX), amplitudes), _DM)
    tailed, promise = _with_tail(plain)
    scale = pulse.error_scale**2
    if promise < _HINT * scale:  # it is no broader at the bottom of the band
        return [Account(plain, _DM), Account(tailed, _TAIL, shows=False)]
    plain, tailed = _reweighted(pulse, plain, fitted(tailed, _TAIL))
    most = channels.most_smear(plain.dm, freq)
    smeared = _smeared(plain, _DM, most)
    least = min([plain.chi2, *(one.portrait.chi2 for one in smeared)])
    both = [replace(one, fall=least - one.portrait.chi2) for one in _smeared(tailed, _TAIL, most)]
    alone = Account(tailed, _TAIL, fall=plain.chi2 - tailed.chi2)
    return [
        Account(plain, _DM),
        alone,
        *smeared,
        *(replace(one, shows=one.fall > _BESIDE * scale) for one in both),
    ]


def _with_tail(plain: Portrait) -> tuple[Portrait, float]:
    """A start for the fit with a tail, and the most that one promises to lower χ² by.

    Both come from treating tails of several sizes as small changes of the plain fit.
    """
    bands, taus = plain.bands, _TAUS * resolution(plain)
    trials = (replace(plain.broadening, tau=tau) for tau in taus)
    kernels = np.array([trial.kernel(bands.freqs, len(bands.gain)) for trial in trials])
    share = plain.amplitudes**2 / (plain.amplitudes @ plain.amplitudes)
    changes = plain.model * np.log(kernels / (share @ kernels)[:, None])
    equations = plain.equations(np.vstack([plain.derivative("dm")[None], changes]))
    matrix, pull = equations.matrix, equations.pull
    shifts = matrix[0, 1:] / matrix[0, 0]
    sizes = abs(np.diag(matrix)[1:] - shifts * matrix[0, 1:]) + 1e-30
    pulls = pull[1:] - shifts * pull[0]
    best = int(np.argmax(2 * pulls - sizes))
    # Below the shortest trial, all that shows of a tail goes as τ².
    part = 1.0 if best else min(max(pulls[0] / sizes[0], _LEAST / sizes[0] ** 0.5), 1) ** 0.5
    start = replace(plain, dm=plain.dm - part * shifts[best]).with_broadening(tau=part * taus[best])
    return start, float(np.max(np.maximum(pulls, 0) ** 2 / sizes))


def _reweighted(pulse: Pulse, plain: Portrait, tailed: Portrait) -> tuple[Portrait, Portrait]:
    """Both fits again, with the signal and the noise as they look once the tail is allowed for.

    The sharp end of the band then shows more harmonics. And with few channels, the tail's growth
    from one to the next has been taken for noise.
    """
    bands = tailed.bands
    nband, nharm = bands.spectra.shape
    left = fourier.power(tailed.residuals).sum(axis=0) / (2 * (nband - 1))
    white = np.minimum(stats.median(pulse.colour) / pulse.colour[:nharm], 1)
    noise = np.clip(stats.block_smooth(left, -(-_FEWEST // nband)), white, 1)
    signal = stats.signal_power(fourier.power(tailed.summed) / (2 * noise))
    if len(signal) < 2:
        return plain, tailed
    spectra = (bands.spectra / np.sqrt(noise))[:, : len(signal)]
    bands = replace(bands, spectra=spectra, gain=stats.wiener_gain(signal), noise=noise)
    return fitted(replace(plain, bands=bands), _DM), fitted(replace(tailed, bands=bands), _TAIL)


def _smeared(start: Portrait, names: tuple[str, ...], most: float) -> list[Account]:
    """The accounts that add smearing of `most` turns, or less, where the data allow it."""
    sigma, free = resolution(start), (*names, "smear")
    if most < _NO_SMEAR * sigma:
        return []
    trials = (
        start.with_broadening(smear=one) for one in np.unique(np.minimum(_SMEARS * sigma, most))
    )
    part = fitted(min(trials, key=lambda trial: trial.chi2), free)
    accounts = [Account(part, free, _PART)] if part.broadening.smear < most else []
    if most < 2 * max(part.broadening.smear, sigma):
        accounts.append(Account(fitted(part.with_broadening(smear=most), names), names, _ALL))
    return accounts
