"""The DMs that the fits allow, and the error that reaches them.

See "`err_sys`" in docs/systematics.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.pulse import Pulse
from ..broadening import ChannelSmearing
from ..drift.fit import DriftFit
from ..scattering.weighing import ScreenDm, error_reaching_screens

# Noise may set a less precise indicator apart from the fit by this many σ.
_CHANCE_SIGMAS = 2.0


@dataclass(frozen=True, eq=False)
class Circumstances:
    """What the file says of the effects that could be there.

    channels: how dispersion may have smeared its channels.
    channel_snrs: (nchan,) the pulse's S/N in each of the pulse's channels.
    stored_dm: the DM at which its samples are stored.
    gap: the MHz between two bands that may have a delay between them.
    is_burst: whether the pulse is one burst, and no sum of many turns.
    may_be_burst: whether it is one, or the file does not say.
    header_dm: the DM that is expected, or 0.
    with_rfi: the pulse before any signal at DM 0 was subtracted; None if it may be at DM 0 itself.
    """

    channels: ChannelSmearing
    channel_snrs: np.ndarray
    stored_dm: float
    gap: float
    is_burst: bool
    may_be_burst: bool
    header_dm: float
    with_rfi: Pulse | None


@dataclass(frozen=True, eq=False)
class AllowedDms:
    """What the fits allow a pulse's DM to be.

    dm, err: the adopted fit's DM, and its 1σ from the noise with any broadening free.
    by_screen: the DM that each screen gives. None stands for no tail.
    err_unfitted: the 1σ from all that those DMs leave out.
    err_noise: the least 1σ that noise gives the fit, which is no systematic error.
    drift: the sub-bursts, if the data establish that they drift.
    rules_out_tail: whether another effect accounts for what a tail seems to explain.
    """

    dm: float
    err: float
    by_screen: Mapping[str | None, ScreenDm]
    err_unfitted: float
    err_noise: float
    drift: DriftFit | None = None
    rules_out_tail: bool = False

    def err_sys(self, dm: float, err: float) -> float:
        """What has to be added in quadrature to a DM's statistical `err`, to reach them all."""
        # If the indicator or the fit is the noisier, its further noise excuses some distance.
        offset = dm - self.dm
        added_variance = max(err**2 - self.err**2, self.err_noise**2 - err**2, 0)
        distance = np.sqrt(max(offset**2 - _CHANCE_SIGMAS**2 * added_variance, 0))
        excused_dm = self.dm + np.copysign(distance, offset)

        # The screens' errors hold the noise, which `err` counts already.
        total_err = error_reaching_screens(excused_dm, self.by_screen)
        # If the fit finds more noise than the indicator does, either may be right.
        least_err = min(err, self.err)
        counted_variance = (least_err**2 + max(least_err, self.err_noise) ** 2) / 2
        return float(np.sqrt(max(total_err**2 - counted_variance, 0) + self.err_unfitted**2))


class RivalDm(NamedTuple):
    """Another model's DM and 1σ, and the part of the way to it that the error has to reach."""

    dm: float
    err: float
    weight: float
    is_established: bool = False
    drift: DriftFit | None = None
