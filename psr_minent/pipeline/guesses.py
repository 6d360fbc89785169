"""Test on the pulse what a reader could only guess: an array's axes and their units.

A reader records each such `Guess` in the header. If the pulse does not bear one out, the user is
asked for the option that settles it. See "Units" and "Which axis is time" in docs/formats.md.
"""

from dataclasses import replace
from typing import NamedTuple

from ..errors import MinentError
from ..io.arrays import common
from ..observation import Guess, Observation
from ..options import SMALLER_UNITS, Options
from ..portrait.template.standard import Template
from ..result import Result
from .blind_search import MAX_DEFAULT_DM
from .measure_observation import measure_observation
from .refdm import MAX_REMOVED_DM_OFFSET, measure_with_refdm

# This ratio of S/N decides between two readings that both show a pulse.
_DECISIVE_SNR_RATIO = 1.5
# Under this S/N, a second reading may have found only noise.
_MIN_SURE_SNR = 10.0
# A slip of unit is not tried if it implies a sample time or a period under these, in seconds. No
# known pulsar spins faster.
_MIN_TSAMP = 1e-5
_MIN_PERIOD = 1.3e-3
# A DM that is within this many σ of a plausible one is plausible too.
_PLAUSIBLE_DM_SIGMAS = 3
_MIN_PLAUSIBLE_DM = 2.0
# A band under this many MHz could be decametric, or in GHz.
_MAX_AMBIGUOUS_FREQ = 30.0


def measure_resolving_guesses(
    obs: Observation, options: Options, template: Template | None
) -> Result:
    """Measure `obs`, and bear out each guess in its header or ask for the option."""
    guesses = obs.header.guesses
    if guesses & {Guess.CHANNELS_FIRST, Guess.TIME_IS_LONGER}:
        obs, result = _measure_with_right_axes(obs, options, template)
    else:
        result = measure_with_refdm(obs, options, template)

    warnings = list(result.warnings)
    if Guess.TIME_IN_SECONDS in guesses:
        warnings += _check_time_unit(obs, options, result)
        if obs.freqs.max() < _MAX_AMBIGUOUS_FREQ:
            warnings.append(
                "its frequencies were taken as MHz; if they are GHz, give --freqs in MHz"
            )
    return replace(result, warnings=tuple(warnings))


class _SurePulse(NamedTuple):
    """The DM, error and S/N of a pulse that another reading of the data shows."""

    dm: float
    err: float
    snr: float


def _find_sure_pulse(obs: Observation, options: Options) -> _SurePulse | None:
    """Measure another reading of the data quickly. Returns None unless it shows a sure pulse.

    The user's channels and window refer to the axes as they were given, so they are left out.
    """
    quick_options = Options(
        indicators=("entropy",),
        dm_range=options.dm_range,
        period=options.period,
        ephemeris=options.ephemeris,
        predictor=options.predictor,
        clean=options.clean,
    )
    try:
        result = measure_observation(obs, quick_options)
    except MinentError:
        return None
    snr = _believed_snr(result)
    if result.dm is None or result.err is None or snr < _MIN_SURE_SNR:
        return None
    return _SurePulse(result.dm, result.err, snr)


def _believed_snr(result: Result) -> float:
    """The result's S/N, or 0 if it was declined."""
    return result.snr if result.status == "ok" and result.snr else 0.0


def _measure_with_right_axes(
    obs: Observation, options: Options, template: Template | None
) -> tuple[Observation, Result]:
    """Return the array with its axes in the order that shows a dispersed pulse, and its result.

    In dedispersed data the pulse cannot decide: turned round, a bad channel looks like one.
    """
    result = measure_observation(obs, options, template)
    is_conventional_order = Guess.CHANNELS_FIRST in obs.header.guesses
    can_pulse_decide = not obs.removed_dm
    if is_conventional_order and not can_pulse_decide:
        return obs, result
    transposed = common.swap_time_and_frequency(obs)
    rival = _find_sure_pulse(transposed, options)
    if rival is None:
        return obs, result

    snr = _believed_snr(result)
    if can_pulse_decide and rival.snr > _DECISIVE_SNR_RATIO * snr:
        return transposed, measure_observation(transposed, options, template)
    if is_conventional_order or (can_pulse_decide and snr > _DECISIVE_SNR_RATIO * rival.snr):
        return obs, result
    raise obs.error("does not say which axis is time, and its pulse cannot tell", common.AXES_CURE)


def _check_time_unit(obs: Observation, options: Options, result: Result) -> list[str]:
    """Refuse a time scale that gives the pulse a plausible DM only if it is not in seconds.

    Returns a warning if the DM is plausible either way, but is declined in seconds.
    """
    low, high = _plausible_dms(obs, options)
    is_ok = result.status == "ok"
    if is_ok and result.dm is not None and low <= result.dm <= high:
        return []
    if obs.period is None:
        quantity, flag = "sample time", "--tsamp"
        given, min_seconds = obs.tsamp[0], _MIN_TSAMP
    else:
        quantity, flag = "period", "--period"
        given, min_seconds = obs.period[0], _MIN_PERIOD

    for unit, per_second in SMALLER_UNITS.items():
        seconds = given / per_second
        if seconds < min_seconds:
            continue
        pulse = _find_pulse_in_smaller_unit(obs, options, per_second)
        if pulse is None or not max(low, _MIN_PLAUSIBLE_DM) <= pulse.dm <= high:
            continue
        dm_as_given = obs.removed_dm + per_second * (pulse.dm - obs.removed_dm)
        margin = _PLAUSIBLE_DM_SIGMAS * per_second * pulse.err if is_ok else 0.0
        if not low - margin <= dm_as_given <= high + margin:
            raise obs.error(
                f"has a {quantity} of {given:g} s that looks like {unit}: it gives the pulse a DM "
                f"of {dm_as_given:.4g}, and not {pulse.dm:.5g}",
                f"give {flag} {seconds:g}, or a --dm-range that holds DM {dm_as_given:.4g}",
            )
        if not is_ok:
            return [f"if its {quantity} of {given:g} is in {unit}, give {flag} {seconds:g}"]
    return []


def _plausible_dms(obs: Observation, options: Options) -> tuple[float, float]:
    """The lowest and the highest DM that the user could be expecting."""
    if options.dm_range:
        return options.dm_range
    if obs.removed_dm > 0 and obs.period is None:
        low = (1 - MAX_REMOVED_DM_OFFSET) * obs.removed_dm
        high = (1 + MAX_REMOVED_DM_OFFSET) * obs.removed_dm
        return low, high
    return 0.0, max(MAX_DEFAULT_DM, 2 * obs.header_dm)


def _find_pulse_in_smaller_unit(
    obs: Observation, options: Options, per_second: float
) -> _SurePulse | None:
    """The sure pulse, if any, when all times are in a unit of which `per_second` make a second."""
    period = None if obs.period is None else obs.period / per_second
    rescaled = replace(obs, tsamp=obs.tsamp / per_second, period=period)
    if options.period is not None:
        options = replace(options, period=options.period / per_second)
    return _find_sure_pulse(rescaled, options)
