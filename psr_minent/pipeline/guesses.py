"""Test on the pulse what a reader could only guess: an array's axes, and their units."""

from dataclasses import replace

from ..errors import MinentError
from ..io.arrays import common
from ..model.template.standard import Template
from ..observation import Guess, Observation
from ..options import SMALLER_UNITS, Options
from ..prepare.stream import sweep_per_dm
from ..result import Result
from .measure_observation import measure_observation
from .refdm import NEAR_REMOVED_DM, measure_either_way
from .timeseries import FARTHEST_DM

_CLEARLY_BRIGHTER = 1.5  # the ratio of S/N that decides between two readings that both show a pulse
_SURE_SNR = 10.0  # under this, a second reading may have found only noise
_SHORTEST_TSAMP = 1e-5  # seconds: a slip of unit that implies less is not tried
_SHORTEST_PERIOD = 1.3e-3  # seconds, likewise: no known pulsar spins faster
_HIGHEST_GHZ = 30.0  # a band under this could be decametric, or in GHz
_LOWEST_PULSAR_DM = 2.0
_UNDEDISPERSED_SWEEP = 0.2  # turns: no wrong folding DM leaves a sweep as long as this


def measure_checked(obs: Observation, options: Options, template: Template | None) -> Result:
    """Measure `obs`, and bear out each guess in its header or ask for the option."""
    guesses = obs.header.guesses
    if guesses & {Guess.CHANNELS_FIRST, Guess.TIME_IS_LONGER}:
        obs, result = _the_right_way_round(obs, options, template)
    else:
        result = measure_either_way(obs, lambda one: measure_observation(one, options, template))
    if Guess.TIME_IN_SECONDS in guesses:
        warnings = _check_time_unit(obs, options, result)
        if obs.freqs.max() < _HIGHEST_GHZ:
            warnings += ("its frequencies were taken as MHz; if they are GHz, give --freqs in MHz",)
        result = replace(result, warnings=(*result.warnings, *warnings))
    if Guess.NOT_DEDISPERSED in guesses:
        result = _checked_for_a_sweep(obs, result)
    return result


def _pulse_in(obs: Observation, options: Options) -> Result | None:
    """A quick result for another reading of the data; None unless it shows a sure pulse."""
    quick = Options(
        indicators=("entropy",),
        dm_range=options.dm_range,
        period=options.period,
        ephemeris=options.ephemeris,
        predictor=options.predictor,
        clean=options.clean,
    )
    try:
        result = measure_observation(obs, quick)
    except MinentError:
        return None
    return result if result.status == "ok" and (result.snr or 0) >= _SURE_SNR else None


def _the_right_way_round(
    obs: Observation, options: Options, template: Template | None
) -> tuple[Observation, Result]:
    """The array with its axes in the order that shows a dispersed pulse, and its result.

    In dedispersed data the pulse cannot decide: turned round, a bad channel looks like one.
    """
    result = measure_observation(obs, options, template)
    by_convention = Guess.CHANNELS_FIRST in obs.header.guesses
    if by_convention and obs.removed_dm:
        return obs, result
    other = common.other_way_round(obs)
    if (rival := _pulse_in(other, options)) is None:
        return obs, result
    snr = (result.snr or 0.0) if result.status == "ok" else 0.0
    rival_snr = rival.snr or 0.0
    if not obs.removed_dm and rival_snr > _CLEARLY_BRIGHTER * snr:
        return other, measure_observation(other, options, template)
    if by_convention or (not obs.removed_dm and snr > _CLEARLY_BRIGHTER * rival_snr):
        return obs, result
    raise obs.error("does not say which axis is time, and its pulse cannot tell", common.AXES_CURE)


def _plausible_dms(obs: Observation, options: Options) -> tuple[float, float]:
    """The lowest and the highest DM that the user could be expecting."""
    if options.dm_range:
        return options.dm_range
    if obs.removed_dm > 0 and obs.period is None:
        return (1 - NEAR_REMOVED_DM) * obs.removed_dm, (1 + NEAR_REMOVED_DM) * obs.removed_dm
    return 0.0, max(FARTHEST_DM, 2 * obs.header_dm)


def _check_time_unit(obs: Observation, options: Options, result: Result) -> tuple[str, ...]:
    """Refuse a time scale that gives the pulse a plausible DM only if it is not in seconds.

    Returns a warning if the DM is plausible either way, but is declined in seconds.
    """
    low, high = _plausible_dms(obs, options)
    if result.status == "ok" and low <= (result.dm or 0.0) <= high:
        return ()
    if obs.period is None:
        what, flag, typed, shortest = "sample time", "--tsamp", obs.tsamp[0], _SHORTEST_TSAMP
    else:
        what, flag, typed, shortest = "period", "--period", obs.period[0], _SHORTEST_PERIOD
    for unit, per_second in SMALLER_UNITS.items():
        if typed / per_second < shortest:
            continue
        period = None if obs.period is None else obs.period / per_second
        rescaled = replace(obs, tsamp=obs.tsamp / per_second, period=period)
        cut_at = options.period and options.period / per_second
        found = _pulse_in(rescaled, replace(options, period=cut_at))
        if found is None or not max(low, _LOWEST_PULSAR_DM) <= (found.dm or 0.0) <= high:
            continue
        dm = obs.removed_dm + per_second * ((found.dm or 0.0) - obs.removed_dm)
        margin = 3 * per_second * (found.err or 0.0) if result.status == "ok" else 0.0
        if not low - margin <= dm <= high + margin:
            raise obs.error(
                f"has a {what} of {typed:g} s that looks like {unit}: it gives the pulse a DM of "
                f"{dm:.4g}, and not {found.dm:.5g}",
                f"give {flag} {typed / per_second:g}, or a --dm-range that holds DM {dm:.4g}",
            )
        if result.status != "ok":
            return (f"if its {what} of {typed:g} is in {unit}, give {flag} {typed / per_second:g}",)
    return ()


def _checked_for_a_sweep(obs: Observation, result: Result) -> Result:
    """Only a long sweep shows that folded data were not dedispersed, perhaps at a wrong DM."""
    cure = "give --removed-dm X if it was, or --removed-dm 0"
    if result.status != "ok":
        warning = f"it does not say whether it was dedispersed; {cure}"
        return replace(result, warnings=(*result.warnings, warning))
    dm = result.dm or 0.0
    turns = dm * sweep_per_dm(obs) / (obs.tsamp[0] * obs.shape[2])
    if dm < _LOWEST_PULSAR_DM or turns < _UNDEDISPERSED_SWEEP:
        cause = f"does not say whether it was dedispersed, and its pulse has a sweep of DM {dm:.4g}"
        raise obs.error(cause, cure)
    return result
