"""Search a time series blindly, for the rough DM and times at which to cut rows from it.

See "Search-mode data" in docs/pulses.md.
"""

from dataclasses import dataclass, replace

from ..detect import drift
from ..detect.bursts import BurstCandidates, find_bursts
from ..detect.detection import Detection
from ..detect.fold import find_pulsar
from ..detect.locate import locate
from ..detect.prior import MIN_DM_SCALE, Prior
from ..folding.plan import FoldingPlan, plan_folding
from ..model.trials import DmBounds
from ..observation import Observation
from ..options import Options
from ..prepare.rows import SearchModeRows
from ..prepare.search_mode.bandpass import Bandpass, measure_bandpass, trim_padding
from ..prepare.search_mode.cut import MIN_SAMPLES, time_span
from ..prepare.search_mode.cut_pulses import PulseTrain
from ..prepare.search_mode.samples import RoughPulse
from ..prepare.search_mode.stream import sweep_per_dm

# The default range ends at this DM, or where the sweep takes this part of the data's length.
MAX_DEFAULT_DM = 3000.0
_MAX_DEFAULT_SWEEP_FRACTION = 0.8
# The other order of channels has to show this much more S/N, and more than noise gives.
_MIN_REVERSED_SNR_RATIO = 1.2
_MIN_REVERSED_SNR = 8.0
# An ephemeris's DM may be out by this part of itself.
_KNOWN_DM_FRACTIONAL_ERROR = 0.2


@dataclass(frozen=True, eq=False)
class BlindSearch:
    """A time series, and what the blind search found in it.

    obs: the data, with their channels in the order that showed the signal.
    bounds: the DMs that a result may have.
    plan: how the data were to be folded; None if bursts were sought.
    bursts: the candidates. If the fold showed a pulsar, that is the only one.
    train: the pulses that the fold showed, if any.
    """

    obs: Observation
    bandpass: Bandpass
    bounds: DmBounds
    options: Options
    plan: FoldingPlan | None
    bursts: BurstCandidates
    train: PulseTrain | None
    warnings: tuple[str, ...] = ()

    @property
    def best(self) -> RoughPulse:
        """The strongest candidate or, if there is none, the best peak of any kind."""
        return self.bursts.candidates[0] if self.bursts.candidates else self.bursts.best


def search_blindly(obs: Observation, options: Options) -> BlindSearch:
    """Search for a pulsar if the options give its period, and otherwise for bursts."""
    obs = trim_padding(obs)
    plan = plan_folding(obs, options)
    if plan:
        _check_period(obs, plan.rotations[0].period, options)
        obs = replace(obs, source=plan.source, header_dm=plan.dm or obs.header_dm)
    bounds, warnings = _dm_bounds(obs, options)
    bandpass = measure_bandpass(obs, options.clean == "auto")
    search = _search(obs, bandpass=bandpass, bounds=bounds, options=options, plan=plan)
    if obs.header.order_in_doubt:
        reversed_obs = replace(obs, freqs=obs.freqs[:, ::-1])
        other = _search(reversed_obs, bandpass=bandpass, bounds=bounds, options=options, plan=plan)
        if other.best.snr > max(_MIN_REVERSED_SNR_RATIO * search.best.snr, _MIN_REVERSED_SNR):
            search = other
            warnings.append("the signal shows in CHAN_BW's order, so DAT_FREQ was reversed")
    return replace(search, warnings=tuple(warnings))


def locate_in_cut(rows: SearchModeRows, rough: RoughPulse, search: BlindSearch) -> Detection:
    """Locate the pulse in `rows`, which were cut around a `rough` one that the `search` found."""
    obs, options = search.obs, search.options
    dm_reach = rows.length / 2 / sweep_per_dm(obs)
    bounds = search.bounds
    if not bounds.is_from_user:
        bounds = DmBounds(rough.dm - dm_reach, rough.dm + dm_reach, bounds.step)
    bounds = replace(bounds, max_offset=dm_reach)

    allows_negative_dm = options.dm_range is not None and options.dm_range[0] < 0
    may_be_dedispersed = allows_negative_dm and not obs.removed_dm
    prior = Prior(
        dm=search.plan.dm if search.plan and search.plan.dm else obs.removed_dm,
        is_zero_dm_rfi=not may_be_dedispersed,
        earlier_trials=search.bursts.trials,
    )
    drift_limits = (drift.NARROW_DRIFT_LIMITS,) if options.period_search == "auto" else ()
    return locate(rows, prior, bounds, clean=options.clean == "auto", drift_limits=drift_limits)


def _search(
    obs: Observation,
    *,
    bandpass: Bandpass,
    bounds: DmBounds,
    options: Options,
    plan: FoldingPlan | None,
) -> BlindSearch:
    """Fold the data if there is a `plan`. If there is none, or no pulse shows, look for bursts."""
    pulsar = None
    if plan:
        pulsar = find_pulsar(obs, bandpass=bandpass, bounds=bounds, options=options, plan=plan)
    if pulsar:
        rough = pulsar.train.rough
        bursts = BurstCandidates(candidates=[rough], best=rough, trials=pulsar.trials)
    else:
        burst_bounds = bounds
        if plan and plan.dm and not bounds.is_from_user:
            burst_bounds = _bounds_near(plan.dm, bounds)
        span = time_span(obs, options)
        bursts = find_bursts(obs, bandpass, burst_bounds, span=span, clean=options.clean == "auto")
    return BlindSearch(
        obs=obs,
        bandpass=bandpass,
        bounds=bounds,
        options=options,
        plan=plan,
        bursts=bursts,
        train=pulsar.train if pulsar else None,
    )


def _check_period(obs: Observation, period: float, options: Options) -> None:
    """Refuse a `period` in seconds that the samples are too coarse or too few for."""
    if MIN_SAMPLES * obs.tsamp[0] <= period <= obs.duration:
        return
    cause = f"cannot be cut at a period of {period:g} s, under 16 samples or over its length"
    cure = "give --period in seconds" if options.period else "use finer or longer data"
    raise obs.error(cause, f"{cure}, and check its sample time of {obs.tsamp[0]:g} s")


def _bounds_near(dm: float, bounds: DmBounds) -> DmBounds:
    """The part of `bounds` in which a pulsar whose `dm` is known may give a single bright pulse."""
    margin = _KNOWN_DM_FRACTIONAL_ERROR * abs(dm) + MIN_DM_SCALE
    low = max(bounds.low, dm - margin)
    high = min(bounds.high, dm + margin)
    return replace(bounds, low=low, high=high) if low < high else bounds


def _dm_bounds(obs: Observation, options: Options) -> tuple[DmBounds, list[str]]:
    """The DMs to search, as far as their sweep fits in the data, and a warning if cut short."""
    if not sweep_per_dm(obs) > 0:
        cause = "has only one channel frequency, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched")
    reach = obs.duration / sweep_per_dm(obs)
    centre = obs.removed_dm
    if options.dm_range is None:
        half_range = reach / 2 if centre else _MAX_DEFAULT_SWEEP_FRACTION * reach
        half_range = min(half_range, max(MAX_DEFAULT_DM, 2 * abs(obs.header_dm)))
        low = centre - half_range if centre < 0 else max(centre - half_range, 0)
        return DmBounds(low, centre + half_range, options.dm_step), []

    low = max(options.dm_range[0], centre - reach)
    high = min(options.dm_range[1], centre + reach)
    if not low < high:
        cause = "is shorter than the sweep of every DM in --dm-range"
        raise obs.error(cause, f"search between {centre - reach:.6g} and {centre + reach:.6g}")
    warnings = []
    if (low, high) != options.dm_range:
        warnings.append(
            f"only DMs from {low:.6g} to {high:.6g} sweep the band within the data's length"
        )
    return DmBounds(low, high, options.dm_step, is_from_user=True), warnings
