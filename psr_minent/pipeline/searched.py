"""What the blind search of a time series found, and the pulse in rows that are cut from it."""

from dataclasses import dataclass, replace

from ..detect import drift
from ..detect.bursts import Bursts
from ..detect.locate import locate
from ..detect.status import Prior
from ..folding.plan import FoldingPlan
from ..model.trials import DmBounds
from ..observation import Observation
from ..options import Options
from ..prepare.bandpass import Bandpass
from ..prepare.cut import CutRows
from ..prepare.cut_pulses import PulseTrain
from ..prepare.samples import RoughPulse
from ..prepare.stream import sweep_per_dm
from .rows import Rows


@dataclass(frozen=True, eq=False)
class Searched:
    """A time series, and what the blind search found in it.

    plan, train: how it was to be folded, and the pulses that the fold showed, if any.
    """

    obs: Observation
    bandpass: Bandpass
    bounds: DmBounds
    options: Options
    bursts: Bursts
    plan: FoldingPlan | None
    train: PulseTrain | None = None

    @property
    def best(self) -> RoughPulse:
        return (self.bursts.candidates or [self.bursts.best])[0]


def locate_in(found: Searched, cut: CutRows, rough: RoughPulse) -> Rows:
    """The rows of a `cut`, with the pulse that is near the `rough` one located in their sum."""
    obs, bounds, options = found.obs, found.bounds, found.options
    reach = cut.length / 2 / sweep_per_dm(obs)
    if not bounds.is_from_user:
        bounds = DmBounds(rough.dm - reach, rough.dm + reach, bounds.step)
    bounds = replace(bounds, max_offset=reach)
    dispersed = not (options.dm_range and options.dm_range[0] < 0 and not obs.removed_dm)
    expected_dm = (found.plan and found.plan.dm) or obs.removed_dm
    prior = Prior(expected_dm, dispersed, found.bursts.trials)
    reaches = (drift.NEAR,) if options.period_search == "auto" else ()
    located = locate(cut.obs, prior, bounds, options.clean == "auto", reaches)
    axis = (cut.start, cut.length)
    return Rows(
        whole=obs,
        prior=prior,
        bounds=bounds,
        found=located,
        times=cut.times,
        period=None,
        axis=axis,
        band_of=cut.band_of,
        bandpass=found.bandpass,
        blanked=cut.blanked,
    )
