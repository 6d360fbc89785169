"""A user's function of the profile as an indicator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import MinentError
from ..model.pulse import Pulse
from ._profile import fit_profiles
from .base import Fit, Indicator, Setup


def from_statistic(statistic: Callable[[np.ndarray], Any], name: str, sign: int) -> Indicator:
    """Wrap `statistic`, which is maximised if `sign` is 1 and minimised if it is -1."""

    def fit(pulse: Pulse, setup: Setup) -> Fit:
        sigma = np.sqrt(2 * pulse.colour.sum())

        def values(profiles: np.ndarray) -> np.ndarray:
            rows = profiles.reshape(-1, pulse.nbin) / sigma
            try:
                found = np.array([float(statistic(row)) for row in rows])
            except Exception as error:
                raise MinentError(f"indicator {name!r} failed ({error!r}); correct it") from error
            if not np.isfinite(found).all():
                raise MinentError(f"indicator {name!r} gave NaN or infinity; correct it")
            return sign * found.reshape(profiles.shape[:-1])

        return Fit(*fit_profiles(pulse, setup, pulse.matched, values))

    return Indicator(fit, name, sign)
