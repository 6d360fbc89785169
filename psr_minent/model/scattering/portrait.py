"""The model of a pulse's sub-bands: one free profile, dispersed and broadened.

Harmonic k of sub-band n is

    X_nk = a_n S_k R_nk + noise,    R_nk = B_nk exp(-2πik φ_n),

where a is the amplitude, S the profile, B the kernel of a `Broadening` and φ the delay in turns.
See "The model" in docs/scattering.md.

The model is linear in S, so S is solved for exactly at every value of the other parameters. This
is variable projection. For each harmonic, with sums over the sub-bands:

    N_k = √Σ |a_n R_nk|²       `norms`
    U_nk = a_n R_nk / N_k      `unit_vectors`
    c_k = Σ conj(U_nk) X_nk    `projections`, so that the best S_k is c_k / N_k
    r_nk = X_nk - U_nk c_k     `residuals`

Then χ² = Σ g_k |r_nk|² over all n and k. The Wiener gain g keeps harmonics with little signal from
adding much noise. least_squares.py minimises this χ².
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...numerics import fourier
from .broadening import Broadening
from .screens import Shape
from .sub_bands import SubBands

# This is the mean of the index's prior. Pulsars' indices lie between about -2.3 and -4.4.
PRIOR_INDEX = -3.6
# These are all the parameters that can be fitted, each with the 1σ of its Gaussian prior.
# "tau" and "smear" stand for their natural logs. Only the index and the fields of `Shape` are
# drawn towards a mean. The other priors are centred on the current value, wherever that is.
PRIOR_SIGMAS = {
    "dm": np.inf,
    "delay": 0.3,
    "tau": 2.0,
    "index": 0.7,
    "smear": 2.0,
    "log_order": 0.7,
    "lag": 0.12,
}
# These parameters move the pulse and do not change its shape. The rest belong to the broadening.
SHIFT_PARAMETERS = ("dm", "delay")

# A fit whose index is beyond these limits is not of scattering.
INDEX_LIMITS = (-6.0, -1.0)
# Each field of a tail's `Shape` stays within this many σ of its prior.
_MAX_SHAPE_SIGMAS = 4.0
# A longer tail than this leaves no pulse.
_MAX_TAU_TURNS = 3.0


@dataclass(frozen=True, eq=False)
class PortraitModel:
    """The model at one DM, broadening and set of amplitudes, with the profile that then fits best.

    amplitudes: (nband,) a_n. A factor that they have in common only rescales the profile.
    delay: the turns by which the upper band is late, if there are two bands.
    """

    bands: SubBands
    dm: float
    broadening: Broadening
    amplitudes: np.ndarray
    delay: float = 0.0

    # The model, and the best profile

    @cached_property
    def phase_factors(self) -> np.ndarray:
        """The factor exp(-2πik φ_n) of dispersion and any band delay, (nband, nharm)."""
        bands = self.bands
        turns = bands.slopes * (self.dm - bands.dm) + bands.is_upper * self.delay
        fundamental = np.exp(-2j * np.pi * turns)[:, None]
        return np.cumprod(np.broadcast_to(fundamental, bands.spectra.shape), axis=1)

    @cached_property
    def kernel(self) -> np.ndarray:
        """The factor B_nk of the broadening, (nband, nharm)."""
        return _cached_kernel(self.bands, self.broadening)

    @cached_property
    def response(self) -> np.ndarray:
        """The factor R_nk of dispersion and broadening together, (nband, nharm)."""
        return self.phase_factors * self.kernel

    @cached_property
    def norms(self) -> np.ndarray:
        """How strongly each harmonic of the profile enters all the sub-bands, N_k, (nharm,)."""
        return np.sqrt(self.amplitudes**2 @ fourier.power(self.response)) + 1e-150

    @cached_property
    def unit_vectors(self) -> np.ndarray:
        """The pattern U_nk that each harmonic makes over the sub-bands, (nband, nharm)."""
        return self.amplitudes[:, None] * self.response / self.norms

    @cached_property
    def projections(self) -> np.ndarray:
        """The data's component c_k in each unit vector, (nharm,). Its noise is one sub-band's."""
        return np.einsum("nk,nk->k", self.unit_vectors.conj(), self.bands.spectra)

    @cached_property
    def residuals(self) -> np.ndarray:
        """The part r_nk of the data that no profile can fit, (nband, nharm)."""
        return self.bands.spectra - self.unit_vectors * self.projections

    @cached_property
    def profile(self) -> np.ndarray:
        """The Wiener-filtered spectrum of the profile before broadening, g_k S_k, (nharm,)."""
        return self.bands.gain * self.projections / self.norms

    @cached_property
    def model(self) -> np.ndarray:
        """The Wiener-filtered model of the sub-bands' spectra, (nband, nharm)."""
        return self.unit_vectors * (self.bands.gain * self.projections)

    @property
    def snr(self) -> float:
        """The S/N of the whole model."""
        return float(np.sqrt(self.bands.gain @ fourier.power(self.projections)))

    # χ² and the priors

    @property
    def chi2(self) -> float:
        """The χ² of the data and the priors together, which a fit minimises."""
        return self.data_chi2 + self.prior_chi2

    @cached_property
    def data_chi2(self) -> float:
        """The χ² of the residuals, in which each harmonic counts by its gain."""
        return float(fourier.power(self.residuals).sum(axis=0) @ self.bands.gain)

    @property
    def noise_chi2(self) -> float:
        """About the `data_chi2` that noise of unit variance gives by itself."""
        return float(2 * len(self.amplitudes) * self.bands.gain.sum())

    @property
    def prior_chi2(self) -> float:
        """The χ² of the tail's index and shape about the means of their priors."""
        offsets = self._tail_offsets
        return sum((offset / PRIOR_SIGMAS[name]) ** 2 for name, offset in offsets.items())

    def prior_offsets(self, parameters: Sequence[str]) -> np.ndarray:
        """How far each of these parameters is from the mean of its prior."""
        return np.array([self._tail_offsets.get(name, 0.0) for name in parameters])

    @cached_property
    def _tail_offsets(self) -> dict[str, float]:
        if not self.broadening.tau:
            return {}
        return {"index": self.broadening.index - PRIOR_INDEX, **vars(self.broadening.shape)}

    # Derivatives of `model`, with the profile held fixed

    def derivative(self, parameter: str) -> np.ndarray:
        """The model's derivative (nband, nharm) by a parameter that `PRIOR_SIGMAS` names."""
        bands = self.bands
        if parameter == "dm":
            return self.phase_derivative * bands.slopes[:, None]
        if parameter == "delay":
            return self.phase_derivative * bands.is_upper[:, None]
        if parameter == "tau":
            return self._tau_derivative
        if parameter == "index":
            return self._tau_derivative * np.log(bands.freqs / self.broadening.freq)[:, None]
        if parameter == "smear":
            return self._smear_derivative()
        return self.model * self.broadening.shape_derivative(parameter, bands.freqs, bands.nharm)

    @cached_property
    def phase_derivative(self) -> np.ndarray:
        """Each sub-band's derivative (nband, nharm) by its own delay in turns."""
        return self.model * (-2j * np.pi * fourier.harmonic_numbers(self.bands.nharm))

    @cached_property
    def amplitude_derivative(self) -> np.ndarray:
        """Each sub-band's derivative (nband, nharm) by its own amplitude."""
        return self.response * self.profile

    @cached_property
    def _tau_derivative(self) -> np.ndarray:
        return self.model * self.broadening.tau_derivative(self.bands.freqs, self.bands.nharm)

    def _smear_derivative(self) -> np.ndarray:
        """The derivative by ln W, from d sinc(kW) / d ln W = cos(πkW) - sinc(kW)."""
        freqs, nharm = self.bands.freqs, self.bands.nharm
        unsmeared = np.outer(self.amplitudes, self.profile) * self.phase_factors
        unsmeared *= self.broadening.tail(freqs, nharm)
        return unsmeared * np.cos(np.pi * self.broadening.smear_cycles(freqs, nharm)) - self.model

    def project_out_profile(self, changes: np.ndarray) -> np.ndarray:
        """The part of `changes` (..., nband, nharm) that a change of profile could not absorb."""
        projections = np.einsum("nk,...nk->...k", self.unit_vectors.conj(), changes)
        return changes - self.unit_vectors * projections[..., None, :]

    def arrival_lags(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The turns (nband,) by which each sub-band of `spectra` lags the model, and their 1σ.

        The fit is linear, so it holds only for lags well under the pulse's width. `spectra`
        (nband, nharm) may be data or residuals, as the model has no lag from itself.
        """
        derivative = self.phase_derivative
        information = fourier.power(derivative).sum(axis=1) + 1e-30
        lags = (spectra * derivative.conj()).real.sum(axis=1) / information
        return lags, information**-0.5

    # Portraits near this one

    def after_steps(
        self,
        parameters: Sequence[str],
        steps: np.ndarray,
        amplitude_steps: np.ndarray | None = None,
    ) -> "PortraitModel":
        """The portrait after one step in each of `parameters`, kept within their limits."""
        if amplitude_steps is None:
            amplitude_steps = np.zeros(len(self.amplitudes))
        step_in = dict.fromkeys(PRIOR_SIGMAS, 0.0)
        step_in.update(zip(parameters, steps.tolist()))

        old = self.broadening
        shape = {}
        for name, value in vars(old.shape).items():
            limit = _MAX_SHAPE_SIGMAS * PRIOR_SIGMAS[name]
            shape[name] = _clip(value + step_in[name], -limit, limit)
        broadening = replace(
            old,
            tau=min(old.tau * np.exp(step_in["tau"]), _MAX_TAU_TURNS),
            index=_clip(old.index + step_in["index"], *INDEX_LIMITS),
            smear=old.smear * np.exp(step_in["smear"]),
            shape=Shape(**shape),
        )
        return PortraitModel(
            bands=self.bands,
            dm=self.dm + step_in["dm"],
            broadening=broadening,
            amplitudes=self.amplitudes + amplitude_steps,
            delay=self.delay + step_in["delay"],
        )

    def with_broadening(self, broadening: Broadening) -> "PortraitModel":
        """The portrait with another broadening, and with its amplitudes fitted again.

        They are first scaled to make up for how much more the new kernel dims each sub-band.
        """
        power = fourier.power(self.profile) + 1e-300
        new_kernel = _cached_kernel(self.bands, broadening)
        scales = (abs(self.kernel) @ power) / (abs(new_kernel) @ power + 1e-300)
        scaled = replace(self, broadening=broadening, amplitudes=self.amplitudes * scales)
        return scaled.with_best_amplitudes()

    def with_best_amplitudes(self) -> "PortraitModel":
        """The portrait with each sub-band's least-squares amplitude for the present profile."""
        derivative = self.amplitude_derivative
        gradient = (self.residuals * derivative.conj()).real.sum(axis=1)
        steps = gradient / (fourier.power(derivative).sum(axis=1) + 1e-300)
        return replace(self, amplitudes=self.amplitudes + steps)


def prior_precisions(parameters: Sequence[str]) -> np.ndarray:
    """The inverse variance of each parameter's prior."""
    return np.array([PRIOR_SIGMAS[name] ** -2.0 for name in parameters])


@lru_cache(maxsize=4)
def _cached_kernel(bands: SubBands, broadening: Broadening) -> np.ndarray:
    """The broadening's kernel in these sub-bands, which many steps of a fit have in common."""
    return broadening.kernel(bands.freqs, bands.nharm)


def _clip(value: float, low: float, high: float) -> float:
    """Clip a Python float, which `np.clip` would turn into a NumPy one."""
    return min(max(value, low), high)
