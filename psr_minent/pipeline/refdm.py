"""A search-mode header's DM: taken out of the data, or only out of each channel, or a label.

It is a filterbank's `refdm`, and the SUBINT header's DM in PSRFITS, which is nearly always a label.
Programs differ, so the pulse decides. Its sweep is that of `refdm` in the last two cases, and
nearly nothing in the first.
"""

from collections.abc import Callable
from dataclasses import replace

from ..errors import MinentError
from ..observation import Observation
from ..prepare.stream import sweep_per_dm
from ..result import Result

NEAR_REMOVED_DM = (
    0.25  # of refdm: nobody dedisperses a source at a DM that is further out than this
)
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
        if refdm * sweep_per_dm(obs) < obs.shape[2] * obs.tsamp[0]:
            raise
        cause = f"is shorter than the sweep of its {key}, {refdm:g}, which was likely taken out"
        raise obs.error(cause, f"give --removed-dm {refdm:g}, or 0 if it was not") from error
    found = as_recorded.status == "ok"
    if found and sweep_left(as_recorded) < NEAR_REMOVED_DM * refdm:
        if is_psrfits:
            return as_recorded
        return noted(as_recorded, "and the pulse shows that it is still in the data", refdm)
    if not found or abs(as_recorded.dm or 0.0) < NEAR_REMOVED_DM * refdm:
        removed = measure(replace(obs, removed_dm=refdm, header_dm=refdm))
        least = 0.0 if found else _UNDISPERSED * (removed.err or 0.0)
        if removed.status == "ok" and least <= sweep_left(removed) < NEAR_REMOVED_DM * refdm:
            return noted(removed, "and the pulse shows that it was taken out of the data", 0)
    if not found or is_psrfits:
        return noted(as_recorded, "which was taken to be still in the data", refdm)
    raise obs.error(
        f"has refdm {refdm:g} and a pulse with the sweep of DM {as_recorded.dm:.6g}, which does "
        "not show whether refdm was taken out",
        f"give --removed-dm {refdm:g} if it was, or --removed-dm 0",
    )
