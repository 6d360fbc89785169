"""A search-mode header's DM: taken out of the data, or only out of each channel, or a label.

That is a filterbank's `refdm`, or the DM of PSRFITS, in which it is nearly always a label. Programs
differ, so the pulse decides. Its sweep is that of the DM in the last two cases, and nearly nothing
in the first.
"""

from collections.abc import Callable
from dataclasses import replace

from ..errors import MinentError
from ..observation import Observation
from ..prepare.stream import sweep_per_dm
from ..result import Result

NEAR_REMOVED_DM = 0.25  # of that DM: nobody dedisperses a source at a DM that is further out
_SURELY_REMOVED = 0.05  # the same for PSRFITS, in which a removed DM is the rare case
_UNDISPERSED = 3.0  # σ: a sweep within this of none could as well be RFI


def measure_either_way(obs: Observation, measure: Callable[[Observation], Result]) -> Result:
    """The result of `measure`, with the header's `refdm` taken as removed if the pulse says so."""
    refdm = obs.header.refdm
    if not refdm or refdm * sweep_per_dm(obs) < obs.tsamp[0]:
        return measure(obs)
    is_psrfits = obs.header.format == "PSRFITS search"
    key = "DM" if is_psrfits else "refdm"

    def noted(result: Result, finding: str, other: float) -> Result:
        warning = f"its header has {key} {refdm:g}, {finding}; if not, give --removed-dm {other:g}"
        return replace(result, warnings=(*result.warnings, warning))

    def sweep_left(result: Result) -> float:
        return abs((result.dm or 0.0) - refdm)

    try:
        as_recorded = measure(obs)
    except MinentError as error:
        if refdm * sweep_per_dm(obs) < obs.duration:
            raise
        cause = f"is shorter than the sweep of its {key}, {refdm:g}, which was likely taken out"
        raise obs.error(cause, f"give --removed-dm {refdm:g}, or 0 if it was not") from error
    found = as_recorded.status == "ok"
    if found and sweep_left(as_recorded) < NEAR_REMOVED_DM * refdm:
        if is_psrfits:
            return as_recorded
        return noted(as_recorded, "and the pulse shows that it is still in the data", refdm)
    little_sweep = abs(as_recorded.dm or 0.0) < NEAR_REMOVED_DM * refdm
    if not found or little_sweep:
        removed = _with_dm_removed(obs, measure)
        if removed and removed.status == "ok":
            least = 0.0 if found else _UNDISPERSED * (removed.err or 0.0)
            most = _SURELY_REMOVED if is_psrfits and found else NEAR_REMOVED_DM
            if least <= sweep_left(removed) < most * refdm:
                return noted(removed, "and the pulse shows that it was taken out of the data", 0)
    if not found or (is_psrfits and not little_sweep):
        return noted(as_recorded, "which was taken to be still in the data", refdm)
    raise obs.error(
        f"has {key} {refdm:g} and a pulse with the sweep of DM {as_recorded.dm:.6g}, which does "
        f"not show whether its {key} was taken out",
        f"give --removed-dm {refdm:g} if it was, or --removed-dm 0",
    )


def _with_dm_removed(obs: Observation, measure: Callable[[Observation], Result]) -> Result | None:
    """The result if the header's DM was taken out; None if the options then make no sense."""
    try:
        return measure(replace(obs, removed_dm=obs.header.refdm, header_dm=obs.header.refdm))
    except MinentError:
        return None
