"""What a search is asked to do: where to look, and what is known beforehand."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.trials import DmBounds
from .status import MIN_DM_SCALE, Prior

_FARTHEST = 2000.0  # the default range reaches this far from the header's DM


@dataclass(frozen=True)
class SearchSettings:
    """`start` is the DM that the data's header gives, and `clean` whether RFI may be removed.

    bounds: the DMs that a result may have.
    inside: those of them that the rows reach.
    beyond: those, and the default range too, as a pulse outside a range has a skirt inside it.
    """

    prior: Prior
    start: float
    clean: bool
    bounds: DmBounds
    inside: DmBounds
    beyond: DmBounds

    def allows(self, dm: float) -> bool:
        return not self.bounds.is_from_user or self.bounds.low <= dm <= self.bounds.high


def make_settings(
    prior: Prior, start: float, clean: bool, bounds: DmBounds, span: float
) -> SearchSettings:
    """For data that sweep `span` turns per unit DM. Infinite `bounds` become the default range."""
    margin = float(np.clip(0.1 / span, 2 * MIN_DM_SCALE, _FARTHEST))  # below DM 0
    low, high = max(start - _FARTHEST, min(start, 0) - margin), start + _FARTHEST
    if not np.isfinite(bounds.high):
        bounds = replace(bounds, low=low, high=high)
    centre = float(np.clip(start, bounds.low, bounds.high))

    def reached(low: float, high: float) -> DmBounds:
        return DmBounds(max(low, centre - bounds.max_offset), min(high, centre + bounds.max_offset))

    inside = reached(bounds.low, bounds.high)
    beyond = (
        reached(min(low, bounds.low), max(high, bounds.high)) if bounds.is_from_user else inside
    )
    return SearchSettings(prior, start, clean, bounds, inside, beyond)
