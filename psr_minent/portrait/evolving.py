"""The marginal likelihood of a fitted model, if its profile may evolve.

Evolution adds E_k ln f to the profile, where E is a sum of the modes in `EVOLUTION`. Each mode also
moves the pulse, and that part looks just like a change of DM. So the part that can be seen says how
far the DM can be off.

The modes' coefficients have Gaussian priors, and are marginalised over. How wide those should be is
not known, so that is done at each *evolution level*, which is one prior for each kind of mode.
See "Weighing the models" in docs/scattering.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Generic

import numpy as np

from ..numerics import fourier
from .evidence import NormalEquations, Posterior, marginalise
from .evolution import find_on_pulse
from .model import AnyModel, real_products
from .terms import EVOLUTION

NO_EVOLUTION = 0
# For each level and kind of mode, this has the 1σ and its deviance.
_LEVELS = np.array(list(product(*(kind.priors.items() for kind in EVOLUTION.values()))))
# This is -2 ln of each level's prior probability.
LEVEL_DEVIANCES = _LEVELS[..., 1].sum(axis=1)


@dataclass(frozen=True, eq=False)
class EvolvingModel(Generic[AnyModel]):
    """A fitted `model`, linearised in its `free` terms and in the modes of evolution."""

    model: AnyModel
    free: Sequence[str]

    def posterior(self, variance: float) -> Posterior:
        """The posterior at each evolution level, for noise of this `variance`.

        Its steps are (nlevel, n + nmode), and it has the covariance of the n free terms.
        """
        counts = [len(modes) for modes in self._modes_by_kind]
        mode_sigmas = np.repeat(_LEVELS[..., 0], counts, axis=1)
        term_sigmas = np.tile(self.model.prior_sigmas(self.free), (len(_LEVELS), 1))
        return marginalise(
            self.equations.matrix / variance,
            self.equations.gradient / variance,
            sigmas=np.hstack([term_sigmas, mode_sigmas]),
            offsets=np.append(self.model.prior_offsets(self.free), np.zeros(sum(counts))),
            nkept=len(self.free),
        )

    def residuals_after(self, steps: np.ndarray) -> np.ndarray:
        """The residuals (nband, nharm) after `steps` in the free terms and then the modes."""
        model = self.model
        nfree = len(self.free)
        change = np.tensordot(steps[:nfree], self.derivatives, 1)
        change += steps[nfree:] @ self.modes * self.mode_response
        change += self.equations.other_steps(steps)[:, None] * model.amplitude_derivative
        return model.residuals - model.project_out_profile(change)

    @cached_property
    def derivatives(self) -> np.ndarray:
        """The model's derivatives by the free terms, (n, nband, nharm)."""
        return self.model.derivatives(self.free)

    @cached_property
    def _modes_by_kind(self) -> list[np.ndarray]:
        on_pulse = find_on_pulse(self.model.profile, self.model.profile_sigma)
        return [kind.modes(on_pulse) for kind in EVOLUTION.values()]

    @cached_property
    def modes(self) -> np.ndarray:
        """The spectra of the ways in which this profile may evolve, (nmode, nharm)."""
        return np.vstack(self._modes_by_kind)

    @cached_property
    def mode_response(self) -> np.ndarray:
        """The factor a_n R_nk ln f_n, (nband, nharm), by which a mode enters the sub-bands.

        ln f is measured from its mean, weighted by the signal's power.
        """
        model = self.model
        log_freqs = np.log(model.portrait.freqs)
        log_freqs -= np.average(log_freqs, weights=real_products(model.spectra, model.spectra))
        return (model.amplitudes * log_freqs)[:, None] * model.response

    @cached_property
    def equations(self) -> NormalEquations:
        """The normal equations for the free terms and then the modes.

        They are those that `model.equations` would give. But the derivative by mode m is
        E_mk × `mode_response`, so each sum over sub-bands is taken once for all the modes, and
        their derivatives need never be written out.
        """
        model = self.model
        nfree = len(self.free)
        derivatives = model.project_out_profile(self.derivatives)
        response = model.project_out_profile(self.mode_response)

        # With the residuals stacked last, one product gives both the matrix and the gradient.
        stacked = np.vstack([derivatives, model.residuals[None]])
        term_rows = _all_products(derivatives.reshape(nfree, -1), stacked.reshape(nfree + 1, -1))
        mode_rows = _all_products(self.modes, np.einsum("jnk,nk->jk", stacked, response.conj()))
        mode_block = _all_products(self.modes * fourier.power(response).sum(axis=0), self.modes)
        mixed_block = mode_rows[:, :-1]

        term_cross_terms = real_products(derivatives, model.amplitude_derivative).T
        mode_cross_terms = _all_products(model.amplitude_derivative * response.conj(), self.modes)
        return model.eliminate_amplitudes(
            matrix=np.block([[term_rows[:, :-1], mixed_block.T], [mixed_block, mode_block]]),
            gradient=np.concatenate([term_rows[:, -1], mode_rows[:, -1]]),
            cross_terms=np.hstack([term_cross_terms, mode_cross_terms]),
        )


def _all_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Re Σ conj(x) y for each row x of `first` (m, k) and y of `second` (n, k), as (m, n)."""
    return np.ascontiguousarray(first).view(float) @ np.ascontiguousarray(second).view(float).T
