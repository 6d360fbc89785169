"""A user's function of the profile as an indicator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import MinentError
from ..model.pulse import Pulse
from ._profile import fit_profiles
from .base import Indicator, IndicatorFit, IndicatorSettings


def from_statistic(statistic: Callable[[np.ndarray], Any], name: str, sign: int) -> Indicator:
    """Wrap `statistic`, which is maximised if `sign` is 1 and minimised if it is -1."""

    def fit(pulse: Pulse, setup: IndicatorSettings) -> IndicatorFit:
        sigma = np.sqrt(2 * pulse.noise_spectrum.sum())

        def values(profiles: np.ndarray) -> np.ndarray:
            rows = profiles.reshape(-1, pulse.nbin) / sigma
            try:
                found = np.array([float(statistic(row)) for row in rows])
            except Exception as error:
                raise MinentError(f"indicator {name!r} failed ({error!r}); correct it") from error
            if not np.isfinite(found).all():
                raise MinentError(f"indicator {name!r} gave NaN or infinity; correct it")
            return sign * found.reshape(profiles.shape[:-1])

        return IndicatorFit(*fit_profiles(pulse, setup, pulse.matched_scan, values))

    return Indicator(fit, name, sign)
