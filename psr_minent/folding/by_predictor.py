"""`-P`: the rotation that a tempo polyco or a tempo2 predictor gives."""

import numpy as np

from ..errors import file_error
from ..io.predictors.segments import NotCovered, nearest_segments
from ..io.predictors.text_files import Predictor
from ..numerics import dispersion
from ..numerics.observatory import site_of
from ..numerics.units import SECONDS_PER_DAY
from ..observation import Observation, Start
from .rotation import Rotation, is_spinning_forward, sample_times

# These are the site codes that tempo and tempo2 use for the barycentre.
_BARYCENTRE_CODES = ("@", "bat", "ssb")
# Two sites within this distance are taken as the same.
_SAME_SITE_METRES = 1e5


def rotation_by_predictor(
    predictor: Predictor, obs: Observation, start: Start
) -> tuple[Rotation, list[str]]:
    """The rotation during a time series that begins at `start`, and any note on the site.

    The predictor's times have to be counted from the start of `start.day`.
    """
    times = sample_times(obs.duration)
    seconds = start.seconds + times
    try:
        nearest = nearest_segments(predictor.segments, seconds)
    except NotCovered:
        raise _span_error(predictor, obs, start) from None

    turns = np.empty(len(times))
    spin_freqs = np.empty(len(times))
    with np.errstate(all="ignore"):
        for index in np.unique(nearest):
            segment = predictor.segments[index]
            is_in_segment = nearest == index
            lag = dispersion.delay(predictor.dm, obs.freqs[0].max(), segment.freq)
            from_middle = seconds[is_in_segment] - lag - segment.middle
            turns[is_in_segment] = segment.phase(from_middle)
            spin_freqs[is_in_segment] = segment.phase.deriv()(from_middle)
        # Each segment counts from a whole turn of its own. The spin tells how many turns to add.
        expected_steps = (spin_freqs[1:] + spin_freqs[:-1]) / 2 * np.diff(times)
        turns[1:] += np.cumsum(np.rint(expected_steps - np.diff(turns)))
        if not is_spinning_forward(turns):
            cause = f"gives no positive spin frequency at MJD {start.mjd():.5f}"
            raise file_error(predictor.name, cause, "make it again for this observation")
    return Rotation.from_turns(times, turns, "predictor"), _notes_on_site(predictor, obs)


def _span_error(predictor: Predictor, obs: Observation, start: Start) -> Exception:
    """The error for a predictor that leaves out some of the observation."""
    segments = predictor.segments
    first_seconds = min(segment.middle - segment.half_span for segment in segments)
    last_seconds = max(segment.middle + segment.half_span for segment in segments)
    first = start.day + first_seconds / SECONDS_PER_DAY
    last = start.day + last_seconds / SECONDS_PER_DAY
    cause = (
        f"does not span all of {obs.header.file}: it runs from MJD {first:.5f} to {last:.5f}, and "
        f"the data from {start.mjd():.5f} to {start.mjd(obs.duration):.5f}"
    )
    return file_error(predictor.name, cause, "make one for those times, or give a par file with -E")


def _notes_on_site(predictor: Predictor, obs: Observation) -> list[str]:
    """A note if the predictor is plainly for another place than the data's times."""
    is_for_barycentre = predictor.site.lower() in _BARYCENTRE_CODES
    is_elsewhere = is_for_barycentre != obs.header.barycentric
    predictor_site = site_of(predictor.site)
    if predictor_site and obs.header.site:
        distance = np.linalg.norm(np.subtract(predictor_site, obs.header.site))
        is_elsewhere |= bool(distance > _SAME_SITE_METRES)
    if not is_elsewhere:
        return []
    return [f"{predictor.name} is for the site {predictor.site!r}, and the data's times are not"]
