"""What a search is asked to do: where to look, and what is known beforehand."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.trials import Bounds
from .status import LEAST_DM, Prior

_FARTHEST = 2000.0  # the default range reaches this far from the header's DM


@dataclass(frozen=True)
class Brief:
    """`start` is the DM that the data's header gives, and `clean` whether RFI may be removed.

    bounds: the DMs that a result may have.
    inside: those of them that the rows reach.
    beyond: those, and the default range too, as a pulse outside a range has a skirt inside it.
    """

    prior: Prior
    start: float
    clean: bool
    bounds: Bounds
    inside: Bounds
    beyond: Bounds

    def allows(self, dm: float) -> bool:
        return not self.bounds.given or self.bounds.low <= dm <= self.bounds.high


def make_brief(prior: Prior, start: float, clean: bool, bounds: Bounds, span: float) -> Brief:
    """For data that sweep `span` turns per unit DM. Infinite `bounds` become the default range."""
    margin = float(np.clip(0.1 / span, 2 * LEAST_DM, _FARTHEST))  # below DM 0
    low, high = max(start - _FARTHEST, min(start, 0) - margin), start + _FARTHEST
    if not np.isfinite(bounds.high):
        bounds = replace(bounds, low=low, high=high)
    centre = float(np.clip(start, bounds.low, bounds.high))

    def reached(low: float, high: float) -> Bounds:
        return Bounds(max(low, centre - bounds.reach), min(high, centre + bounds.reach))

    inside = reached(bounds.low, bounds.high)
    beyond = reached(min(low, bounds.low), max(high, bounds.high)) if bounds.given else inside
    return Brief(prior, start, clean, bounds, inside, beyond)
