"""Locate the pulse in search-mode data: a blind search, then rows cut at its rough DM."""

from dataclasses import replace

from ..detect import status
from ..detect.bursts import Bursts, find_bursts
from ..detect.fold import folded_pulsar
from ..folding.plan import FoldingPlan, plan_folding
from ..model.trials import DmBounds
from ..observation import Observation
from ..options import Options
from ..prepare.bandpass import Bandpass, measure_bandpass, without_padding
from ..prepare.cut import MIN_SAMPLES, time_span
from ..prepare.stream import sweep_per_dm
from .bursts import brightest_burst
from .pulsar import pulsar_rows
from .rows import Rows
from .searched import Searched

FARTHEST_DM = 3000.0  # the default range ends here, or where the sweep outlasts the data
_FLIP_GAIN = 1.2  # the other order of channels has to show this much more S/N
_FLIP_SNR = 8.0  # and more than noise gives
_KNOWN_DM_FRACTION = 0.2  # by which an ephemeris's DM may be out


def find_rows(obs: Observation, options: Options) -> Rows:
    """Every period, or the brightest burst, and the pulse in their sum."""
    obs = without_padding(obs)
    if plan := plan_folding(obs, options):
        _check_period(obs, plan.rotations[0].period, options)
        obs = replace(obs, source=plan.source, header_dm=plan.dm or obs.header_dm)
    bounds, warnings = _dm_bounds(obs, options)
    bandpass = measure_bandpass(obs, options.clean == "auto")
    found = _search(obs, bandpass, bounds, options, plan)
    if obs.header.order_in_doubt:
        other = _search(replace(obs, freqs=obs.freqs[:, ::-1]), bandpass, bounds, options, plan)
        if other.best.snr > max(_FLIP_GAIN * found.best.snr, _FLIP_SNR):
            found = other
            warnings.append("the signal shows in CHAN_BW's order, so DAT_FREQ was reversed")
    rows = pulsar_rows(found, plan) if plan else brightest_burst(found)
    return replace(rows, warnings=(*warnings, *rows.warnings))


def _check_period(obs: Observation, period: float, options: Options) -> None:
    """Refuse a `period` in seconds that the samples are too coarse or too few for."""
    if MIN_SAMPLES * obs.tsamp[0] <= period <= obs.duration:
        return
    cause = f"cannot be cut at a period of {period:g} s, under 16 samples or over its length"
    first = "give --period in seconds" if options.period else "use finer or longer data"
    raise obs.error(cause, f"{first}, and check its sample time of {obs.tsamp[0]:g} s")


def _search(
    obs: Observation,
    bandpass: Bandpass,
    bounds: DmBounds,
    options: Options,
    plan: FoldingPlan | None,
) -> Searched:
    """Fold the data if there is a `plan`. If there is none, or no pulse shows, look for bursts."""
    if plan and (folded := folded_pulsar(obs, bandpass, bounds, options, plan)):
        rough = folded.train.rough
        bursts = Bursts([rough], rough, folded.trials)
        return Searched(obs, bandpass, bounds, options, bursts, plan, folded.train)
    dms = _near(plan.dm, bounds) if plan and plan.dm and not bounds.is_from_user else bounds
    bursts = find_bursts(obs, bandpass, dms, time_span(obs, options), options.clean == "auto")
    return Searched(obs, bandpass, bounds, options, bursts, plan)


def _near(dm: float, bounds: DmBounds) -> DmBounds:
    """The part of `bounds` in which a pulsar whose `dm` is known may give a single bright pulse."""
    margin = _KNOWN_DM_FRACTION * abs(dm) + status.MIN_DM_SCALE
    low, high = max(bounds.low, dm - margin), min(bounds.high, dm + margin)
    return replace(bounds, low=low, high=high) if low < high else bounds


def _dm_bounds(obs: Observation, options: Options) -> tuple[DmBounds, list[str]]:
    """The DMs to search, as far as their sweep fits in the data, and a warning if cut short."""
    if not sweep_per_dm(obs) > 0:
        cause = "has only one channel frequency, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched")
    reach = obs.duration / sweep_per_dm(obs)
    centre = obs.removed_dm
    if options.dm_range is None:
        half = min(reach / 2 if centre else 0.8 * reach, max(FARTHEST_DM, 2 * abs(obs.header_dm)))
        low = centre - half if centre < 0 else max(centre - half, 0)
        return DmBounds(low, centre + half, options.dm_step), []
    low, high = max(options.dm_range[0], centre - reach), min(options.dm_range[1], centre + reach)
    if not low < high:
        cause = "is shorter than the sweep of every DM in --dm-range"
        raise obs.error(cause, f"search between {centre - reach:.6g} and {centre + reach:.6g}")
    warning = f"only DMs from {low:.6g} to {high:.6g} sweep the band within the data's length"
    cut_short = (low, high) != tuple(options.dm_range)
    return DmBounds(low, high, options.dm_step, True), [warning] * cut_short
