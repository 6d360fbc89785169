"""The template's scattering tail, and how to change its length to that of one epoch.

A template with a tail of τ gets one of τ exp(x) when it is multiplied by the ratio of the two
tails' kernels.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ...portrait.broadening import Broadening
from ...portrait.screens import SCREENS
from ...portrait.template.fit import TemplateFit

# With this spread, the prior is so wide that each epoch's own data decide its τ.
FREE_SPREAD = 1.0
# If τ differs from the template's by more than this factor of 7, it is not the same profile.
MAX_LOG_TAU_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class Tail:
    """The template's scattering, and how much it changes between epochs.

    broadening: the template's τ, index and screen.
    covariance_root: (2, 2) a matrix R for which R Rᵀ is the covariance of ln τ and the index.
    spread: the rms of x = ln(τ / τ_template) among the epochs. 0 holds τ at the template's.
    achromatic_spread: the rms of changes like x that are the same at all frequencies.
    is_established: whether the tail shows in the sum of the epochs.
    varies: whether τ clearly changes.
    screen_err: the DM's 1σ at an x of 1, because the tail may be another screen's, or may have a
        delay that no screen has (hidden_delay.py). It is the larger of the two.
    """

    broadening: Broadening
    covariance_root: np.ndarray = field(default_factory=lambda: np.zeros((2, 2)))
    spread: float = FREE_SPREAD
    achromatic_spread: float = 0.0
    is_established: bool = True
    varies: bool = True
    screen_err: float = 0.0

    @property
    def has_free_shape(self) -> bool:
        """Whether its screen has terms of shape, which leave its delay too rough to adopt."""
        return bool(SCREENS[self.broadening.screen].shape_derivatives)

    def at_epoch(self, log_tau_ratio: float) -> Broadening:
        """The scattering of an epoch whose τ is exp(`log_tau_ratio`) times the template's."""
        return replace(self.broadening, tau=self.broadening.tau * np.exp(log_tau_ratio))

    def kernel_ratio(self, freqs: np.ndarray, nharm: int, log_tau_ratio: float) -> np.ndarray:
        """The factor (len(freqs), nharm) that turns the template's spectra into an epoch's."""
        kernel = self.at_epoch(log_tau_ratio).kernel(freqs, nharm)
        return kernel / self.broadening.kernel(freqs, nharm)


def scatter_like_epoch(
    template: np.ndarray, freqs: np.ndarray, fit: TemplateFit | None, tail: Tail | None
) -> np.ndarray:
    """Give the `template` (n, nharm) at `freqs` MHz the scattering time of an epoch's `fit`."""
    if tail is None or fit is None or not fit.log_tau_ratio:
        return template
    return template * tail.kernel_ratio(freqs, template.shape[1], fit.log_tau_ratio)
