"""The terms of the model, which are what the path and the pulsar do to a profile across the band.

To add a term, give it an entry in one of the tables here.

- A delay needs only its `lever`. Every fit frees it wherever that lever is not the same in all
  sub-bands, and counts it in the DM's error.
- A change of shape needs its `derivative`. A fit frees it by its name.
- A kind of evolution needs its `modes`, which every marginal likelihood then allows for.

See "The model" in docs/scattering.md.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .broadening import Broadening
from .data import Portrait
from .evolution import OnPulseProfile, patch_modes, width_modes


class TermPrior(NamedTuple):
    """A Gaussian within `limits`. With no `mean`, it is centred on the value, wherever that is."""

    sigma: float
    mean: float | None = None
    limits: tuple[float, float] = (-np.inf, np.inf)


@dataclass(frozen=True)
class Term:
    """One number that can be fitted. It has either a `lever` or a `derivative`.

    lever: the turns (nband,) by which a value of 1 delays each sub-band.
    derivative: that of the model's log by the value, which broadcasts to (nband, nharm). A term
        that is no field of `Broadening` multiplies the model by exp(value × derivative).
    is_log: the value is the natural log of the field of `Broadening` that has its name.
    """

    prior: TermPrior
    lever: Callable[[Portrait], np.ndarray] | None = None
    derivative: Callable[[Broadening, Portrait], np.ndarray] | None = None
    is_log: bool = False


@dataclass(frozen=True)
class Evolution:
    """One way in which a profile changes with frequency by itself.

    modes: the spectra (nmode, nharm) that may be added to the profile, per unit of ln f.
    priors: each 1σ that their coefficients may have, with -2 ln of the probability that they do.
        The first allows no change to speak of.
    """

    modes: Callable[[OnPulseProfile], np.ndarray]
    priors: Mapping[float, float]


def _drift_lever(portrait: Portrait) -> np.ndarray:
    if not portrait.max_drift:
        return np.zeros(len(portrait.freqs))
    return -portrait.max_drift * portrait.sigma * portrait.places


def _by_tau(broadening: Broadening, portrait: Portrait) -> np.ndarray:
    return broadening.tau_derivative(portrait.freqs, portrait.nharm)


def _by_index(broadening: Broadening, portrait: Portrait) -> np.ndarray:
    return _by_tau(broadening, portrait) * np.log(portrait.freqs / broadening.freq)[:, None]


def _by_shape(name: str, broadening: Broadening, portrait: Portrait) -> np.ndarray:
    return broadening.shape_derivative(name, portrait.freqs, portrait.nharm)


def _by_smear(broadening: Broadening, portrait: Portrait) -> np.ndarray:
    """The derivative of ln sinc(kW) by ln W."""
    angles = np.pi * broadening.smear_cycles(portrait.freqs, portrait.nharm)
    return angles / np.tan(angles) - 1


def _by_width(broadening: Broadening, portrait: Portrait) -> np.ndarray:
    centre = np.average(portrait.freqs, weights=portrait.amplitudes**2, keepdims=True)
    return broadening.tau_derivative(centre, portrait.nharm)


# Pulsars' scattering indices lie between about -2.3 and -4.4.
PRIOR_INDEX = -3.6

TERMS = {
    # The DM is counted from that of the portrait.
    "dm": Term(TermPrior(np.inf), lever=lambda portrait: portrait.slopes),
    "phase": Term(TermPrior(np.inf), lever=lambda portrait: np.ones(len(portrait.freqs))),
    # Two back ends or signal paths may leave a step between their bands.
    "step": Term(TermPrior(0.3), lever=lambda portrait: 1.0 * (portrait.freqs > portrait.split)),
    # A burst's emission may drift down the band.
    "drift": Term(TermPrior(1.0, mean=0.0), lever=_drift_lever),
    # A tail of over 3 turns leaves no pulse.
    "tau": Term(TermPrior(2.0, limits=(-np.inf, np.log(3))), derivative=_by_tau, is_log=True),
    # An index beyond these limits is not of scattering.
    "index": Term(TermPrior(0.7, mean=PRIOR_INDEX, limits=(-6.0, -1.0)), derivative=_by_index),
    # These two shape the flexible screen's tail.
    "log_order": Term(TermPrior(0.7, 0.0, (-2.8, 2.8)), derivative=partial(_by_shape, "log_order")),
    "lag": Term(TermPrior(0.12, 0.0, (-0.48, 0.48)), derivative=partial(_by_shape, "lag")),
    "smear": Term(TermPrior(2.0), derivative=_by_smear, is_log=True),
    # This is like a change of ln τ, but is the same at all frequencies.
    "width": Term(TermPrior(1.0, mean=0.0), derivative=_by_width),
}

EVOLUTION = {
    # Widths and spacings go as f⁰ to f^-0.3.
    "widths": Evolution(width_modes, priors={1e-4: 0.0, 0.2: 1.0}),
    # Each patch of the profile has its own spectral index. The last prior is for bursts.
    "patches": Evolution(
        patch_modes, priors={1e-4: 0.0, 0.03: 4.0, 0.1: 3.0, 0.3: 2.0, 0.8: 2.0, 2.5: 12.0}
    ),
}


def sweeping_delays(portrait: Portrait) -> tuple[str, ...]:
    """The delays that differ between this portrait's sub-bands. The DM is the first."""
    levers = {name: term.lever(portrait) for name, term in TERMS.items() if term.lever}
    return tuple(
        name for name, lever in levers.items() if name == "dm" or (lever != lever[0]).any()
    )


def delays_among(names: Sequence[str]) -> tuple[str, ...]:
    """Those of these terms that move the pulse, and do not change its shape."""
    return tuple(name for name in names if TERMS[name].lever)


def delay_turns(portrait: Portrait, values: Mapping[str, float]) -> np.ndarray:
    """The turns (nband,) by which terms of these `values` delay each sub-band."""
    turns = np.zeros(len(portrait.freqs))
    for name, value in values.items():
        if lever := TERMS[name].lever:
            turns += value * lever(portrait)
    return turns
