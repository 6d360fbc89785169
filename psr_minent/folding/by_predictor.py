"""`-P`: the rotation that a tempo polyco or a tempo2 predictor gives."""

import numpy as np

from ..errors import file_error
from ..io.predictors.segments import NotCovered, nearest_segments
from ..io.predictors.text_files import Predictor
from ..numerics import dispersion, sites
from ..observation import Observation, Start
from .rotation import Rotation, sample_times

_BARYCENTRE = ("@", "bat", "ssb")  # as the two programs name it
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
        raise _not_spanned(predictor, obs, start) from None

    turns, spins = np.empty((2, len(times)))
    with np.errstate(all="ignore"):
        for index in np.unique(nearest):
            segment, chosen = predictor.segments[index], nearest == index
            lag = dispersion.delay(predictor.dm, obs.freqs[0].max(), segment.freq)
            from_middle = seconds[chosen] - lag - segment.middle
            turns[chosen] = segment.phase(from_middle)
            spins[chosen] = segment.phase.deriv()(from_middle)
        # Each segment counts from a whole turn of its own.
        expected = (spins[1:] + spins[:-1]) / 2 * np.diff(times)
        turns[1:] += np.cumsum(np.rint(expected - np.diff(turns)))
        if not (np.isfinite(turns).all() and np.all(np.diff(turns) > 0)):
            cause = f"gives no positive spin frequency at MJD {start.mjd():.5f}"
            raise file_error(predictor.name, cause, "make it again for this observation")
    return Rotation.through(times, turns, "predictor"), _notes_on_site(predictor, obs)


def _not_spanned(predictor: Predictor, obs: Observation, start: Start) -> Exception:
    """The error for a predictor that leaves out some of the observation."""
    first = start.day + min(one.middle - one.reach for one in predictor.segments) / 86400
    last = start.day + max(one.middle + one.reach for one in predictor.segments) / 86400
    cause = (
        f"does not span all of {obs.header.file}: it runs from MJD {first:.5f} to {last:.5f}, and "
        f"the data from {start.mjd():.5f} to {start.mjd(obs.duration):.5f}"
    )
    return file_error(predictor.name, cause, "make one for those times, or give a par file with -E")


def _notes_on_site(predictor: Predictor, obs: Observation) -> list[str]:
    """A note if the predictor is plainly for another place than the data's times."""
    site, ours = sites.site_of(predictor.site), obs.header.site
    is_elsewhere = (predictor.site.lower() in _BARYCENTRE) != obs.header.barycentric
    if site and ours:
        is_elsewhere |= bool(np.linalg.norm(np.subtract(site, ours)) > _SAME_SITE_METRES)
    if not is_elsewhere:
        return []
    return [f"{predictor.name} is for the site {predictor.site!r}, and the data's times are not"]
