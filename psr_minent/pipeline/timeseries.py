"""Locate the pulse in search-mode data: a blind search, then rows cut at its rough DM."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from ..detect import drift, search, status
from ..detect.burst_checks import TOO_SLOW, judge_burst
from ..detect.bursts import APART, Bursts, find_bursts
from ..detect.fold import folded_pulsar
from ..detect.locate import Located, locate
from ..detect.status import Prior
from ..folding.plan import Plan, plan_folding
from ..folding.rotation import Rotation
from ..model.pulse import Pulse
from ..model.trials import Bounds
from ..observation import Observation
from ..options import Options
from ..prepare.bandpass import Bandpass, measure_bandpass, without_padding
from ..prepare.cut import FEWEST_SAMPLES, Cut, Train, cut_burst, cut_pulses, time_span
from ..prepare.samples import Rough
from ..prepare.stream import sweep_per_dm
from .rows import Rows

FARTHEST_DM = 3000.0  # the default range ends here, or where the sweep outlasts the data
_FLIP_GAIN = 1.2  # the other order of channels has to show this much more S/N
_FLIP_SNR = 8.0  # and more than noise gives
_NEARLY = 0.5  # S/N that a candidate may gain once it is cut out and weighted
_AS_BRIGHT = 1.1  # the search gives an S/N only to within this factor
_NARROW = 0.4  # of the band: the most over which a chirp follows 1/f² closely
_KNOWN_DM_FRACTION = 0.2  # by which an ephemeris's DM may be out
_OTHER_PERIOD_SIGMAS = 3.0
_EXAMINED = 12  # candidates for the brightest burst and for a second one


@dataclass(frozen=True, eq=False)
class _Searched:
    """A time series, and what the blind search found in it."""

    obs: Observation
    bandpass: Bandpass
    bounds: Bounds
    options: Options
    bursts: Bursts
    plan: Plan | None
    train: Train | None = None

    @property
    def best(self) -> Rough:
        return (self.bursts.candidates or [self.bursts.best])[0]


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
    rows = _pulsar(found, plan) if plan else _brightest(found)
    return replace(rows, warnings=(*warnings, *rows.warnings))


def _check_period(obs: Observation, period: float, options: Options) -> None:
    """Refuse a `period` in seconds that the samples are too coarse or too few for."""
    if FEWEST_SAMPLES * obs.tsamp[0] <= period <= obs.duration:
        return
    cause = f"cannot be cut at a period of {period:g} s, under 16 samples or over its length"
    first = "give --period in seconds" if options.period else "use finer or longer data"
    raise obs.error(cause, f"{first}, and check its sample time of {obs.tsamp[0]:g} s")


def _search(
    obs: Observation, bandpass: Bandpass, bounds: Bounds, options: Options, plan: Plan | None
) -> _Searched:
    """Fold the data if there is a `plan`. If there is none, or no pulse shows, look for bursts."""
    if plan and (folded := folded_pulsar(obs, bandpass, bounds, options, plan)):
        rough = folded.train.rough
        bursts = Bursts([rough], rough, folded.trials)
        return _Searched(obs, bandpass, bounds, options, bursts, plan, folded.train)
    dms = _near(plan.dm, bounds) if plan and plan.dm and not bounds.given else bounds
    bursts = find_bursts(obs, bandpass, dms, time_span(obs, options), options.clean == "auto")
    return _Searched(obs, bandpass, bounds, options, bursts, plan)


def _near(dm: float, bounds: Bounds) -> Bounds:
    """The part of `bounds` in which a pulsar whose `dm` is known may give a single bright pulse."""
    margin = _KNOWN_DM_FRACTION * abs(dm) + status.LEAST_DM
    low, high = max(bounds.low, dm - margin), min(bounds.high, dm + margin)
    return replace(bounds, low=low, high=high) if low < high else bounds


def _pulsar(found: _Searched, plan: Plan) -> Rows:
    """The pulses that the fold showed or, failing that, those in step with the brightest burst."""
    given = plan.rotations[0]
    train = found.train or Train(found.best, float(given.turns_at(found.best.time)), given, given)
    cut = cut_pulses(found.obs, found.bandpass, train, found.options)
    middle = float(cut.times[0] + cut.times[-1]) / 2
    rows = replace(
        _located(found, cut, train.rough),
        period=train.rotation.period_at(middle),
        given_period=train.given.period,
    )
    source = _likeliest(plan, rows, middle).source
    notes = plan.notes
    if source == "barycentric":
        notes += (
            f"the pulses show that the period given is barycentric; the Earth's motion made it "
            f"{plan.rotations[-1].period_at(middle):.10g} s",
        )
    return replace(rows, period_source=source, warnings=notes)


def _likeliest(plan: Plan, rows: Rows, middle: float) -> Rotation:
    """The plan's rotation that the pulses' own period at `middle` seconds agrees with."""
    first = plan.rotations[0]
    period, err = rows.best_period
    if period is None or err is None:
        return first
    misses = [abs(one.period_at(middle) - period) for one in plan.rotations]
    # A period that is far from all of them, as a binary pulsar's may be, says nothing.
    clearly = misses[0] > _OTHER_PERIOD_SIGMAS * err and min(misses) < misses[0] / 3
    return plan.rotations[int(np.argmin(misses))] if clearly else first


def _brightest(found: _Searched) -> Rows:
    """The strongest candidate that survives, or else the one that says most about the data."""
    best: list[Rows] = []  # and the second best
    other = None
    for rest, rows in islice(_examine(found), _EXAMINED):
        best = sorted([*best, rows], key=_merit, reverse=True)[:2]
        if best[0].found.status != "ok":
            if found.options.clean != "auto":  # the user chose to leave RFI in
                break
            continue
        other = _second(best, rest, found)
        if other and not (rest and rest[0].snr > _AS_BRIGHT * best[0].found.pulse.snr):
            break
    if found.options.per_pulse:
        return replace(best[0], bursts=partial(_bursts, found))
    if other is None:
        return best[0]
    place = f"at {other[0]:.4f} s with DM {other[1]:.5g}"
    note = f"there are other bursts, such as one {place}; --per-pulse measures each"
    return replace(best[0], warnings=(note,))


def _second(best: list[Rows], rest: list[Rough], found: _Searched) -> tuple[float, float] | None:
    """The time and DM of another burst: one that survived, or a sure one at the best's own DM."""
    if len(best) > 1 and best[1].found.status == "ok":
        return best[1].arrival, best[1].found.pulse.dm
    dm, per_dm = best[0].found.pulse.dm, sweep_per_dm(found.obs)
    for one in rest:
        alike = abs(one.dm - dm) * per_dm < 2 * one.width < dm * per_dm / APART
        if alike and one.snr > search.SURE:
            return one.time, one.dm
    return None


def _merit(rows: Rows) -> tuple[int, float]:
    pulse, verdict = rows.found.pulse, rows.found.verdict
    if verdict.status == "edge":
        return status.Rank.PULSE, pulse.snr
    return status.rank(pulse, verdict, rows.prior), pulse.snr


def _bursts(found: _Searched) -> Iterator[tuple[float, Located]]:
    each = (rows for _, rows in _examine(found) if status.is_pulse(rows.found.status))
    return ((rows.arrival, rows.found) for rows in each)


def _examine(found: _Searched) -> Iterator[tuple[list[Rough], Rows]]:
    """Each candidate that is not a burst seen before, after a list of those still to come."""
    candidates = found.bursts.candidates
    seen: list[tuple[float, float]] = []
    for done, rough in enumerate(candidates or [found.best], 1):
        if seen and rough.snr < search.threshold(found.bursts.trials) - _NEARLY:
            break
        others = [one for one in candidates if one is not rough and one.dm]
        rows = _judged(found, rough, others)
        width = rows.found.pulse.width * rows.axis[1]
        if not any(abs(rows.arrival - time) < APART * (width + other) / 2 for time, other in seen):
            if status.is_pulse(rows.found.status):
                seen.append((rows.arrival, width))
            yield candidates[done:], rows


def _judged(found: _Searched, rough: Rough, others: list[Rough]) -> Rows:
    """One candidate with the `others` blanked, unless they prove to be parts of it."""
    rows = _burst(found, rough, others)
    if not others:
        return rows
    if rows.found.status == "ok" and _is_narrow(rows.found.pulse):
        # The others may be more of one chirp, and blanking them has left only its tangent.
        whole = _burst(found, rough, [])
        return whole if whole.found.verdict is status.CHIRP else rows
    if rows.found.verdict in TOO_SLOW:
        # The others may be the sub-pulses that show a slow pulse's sweep.
        whole = _burst(found, rough, [])
        is_same_pulse = whole.found.pulse.width > rows.found.pulse.width / 2
        return whole if whole.found.status == "ok" and is_same_pulse else rows
    return rows


def _burst(found: _Searched, rough: Rough, blanked: list[Rough]) -> Rows:
    """The row around one candidate, with the verdict on it as a burst."""
    cut = cut_burst(found.obs, found.bandpass, rough, blanked, found.options)
    rows = _located(found, cut, rough)
    verdict = judge_burst(rows.found.verdict, rows.found.pulse, rows.prior, cut)
    return replace(rows, found=replace(rows.found, verdict=verdict))


def _is_narrow(pulse: Pulse) -> bool:
    power = pulse.amplitudes**2 / pulse.variance
    return bool(power.sum() ** 2 < _NARROW * len(power) * (power @ power))


def _located(found: _Searched, cut: Cut, rough: Rough) -> Rows:
    obs, bounds, options = found.obs, found.bounds, found.options
    reach = cut.length / 2 / sweep_per_dm(obs)
    if not bounds.given:
        bounds = Bounds(rough.dm - reach, rough.dm + reach, bounds.step)
    bounds = replace(bounds, reach=reach)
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


def _dm_bounds(obs: Observation, options: Options) -> tuple[Bounds, list[str]]:
    """The DMs to search, as far as their sweep fits in the data, and a warning if cut short."""
    if not sweep_per_dm(obs) > 0:
        cause = "has only one channel frequency, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched")
    reach = obs.duration / sweep_per_dm(obs)
    centre = obs.removed_dm
    if options.dm_range is None:
        half = min(reach / 2 if centre else 0.8 * reach, max(FARTHEST_DM, 2 * abs(obs.header_dm)))
        low = centre - half if centre < 0 else max(centre - half, 0)
        return Bounds(low, centre + half, options.dm_step), []
    low, high = max(options.dm_range[0], centre - reach), min(options.dm_range[1], centre + reach)
    if not low < high:
        cause = "is shorter than the sweep of every DM in --dm-range"
        raise obs.error(cause, f"search between {centre - reach:.6g} and {centre + reach:.6g}")
    warning = f"only DMs from {low:.6g} to {high:.6g} sweep the band within the data's length"
    cut_short = (low, high) != tuple(options.dm_range)
    return Bounds(low, high, options.dm_step, True), [warning] * cut_short
