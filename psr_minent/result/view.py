"""The small arrays that the figure of a measurement is drawn from. JSON does not hold them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, eq=False)
class Arrivals:
    """When the pulse reaches sub-bands at `freqs` MHz, in the unit of a `View`'s axis. All (n,).

    times, errs: their delays from the mean profile at the view's `after_dm`, and the 1σ.
    model: what the same measurement gives for the fitted model.
    """

    freqs: "np.ndarray"
    times: "np.ndarray"
    errs: "np.ndarray"
    model: "np.ndarray"


@dataclass(frozen=True, eq=False)
class View:
    """The small arrays that a figure is drawn from. Waterfalls are (nband, ntime) in noise units.

    axis: (ntime,) phase in turns, or seconds if `in_seconds`.
    band_edges: (nband + 1,) MHz.
    before, after: the waterfalls at the header's DM, `before_dm`, and the measured one, `after_dm`.
    profiles: (ntime,) the profile at each indicator's DM, by name.
    mask: (rows, nchan) weight factor in rising frequency; NaN where the file has no data.
    subints: (nsub, ntime) the profile against time as it was folded, at `after_dm`.
    subint_edges: (nsub + 1,) seconds from the start.
    drift: (nsub,) the shift along `axis` that was taken out of each, if any was.
    residual: like `after`, less one profile with the broadening that was undone.
    blanked_before, blanked_after: like `before` and `after`, the part of each cell that is not data
        but noise which we put there, or a channel which we left out.
    partial: (nchan,) like `mask`, the channels that were left out for lacking part of a burst.
    """

    axis: "np.ndarray"
    in_seconds: bool
    band_edges: "np.ndarray"
    before_dm: float
    before: "np.ndarray"
    after_dm: float
    after: "np.ndarray"
    profiles: Mapping[str, "np.ndarray"]
    mask: "np.ndarray"
    mask_freqs: "np.ndarray"
    subints: "np.ndarray | None" = None
    subint_edges: "np.ndarray | None" = None
    drift: "np.ndarray | None" = None
    residual: "np.ndarray | None" = None
    arrivals: Arrivals | None = None
    blanked_before: "np.ndarray | None" = None
    blanked_after: "np.ndarray | None" = None
    partial: "np.ndarray | None" = None
