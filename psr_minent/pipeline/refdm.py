"""Decide what a doubtful DM in a header means, by the sweep that the pulse shows.

That DM is a filterbank's `refdm`, the DM of search-mode PSRFITS, or the coherent DM of an archive
that has no other. It may have been taken out of the data, or only out of each channel, or it may be
a label, as it nearly always is in PSRFITS. Programs differ, so the pulse decides: its sweep is
nearly nothing in the first case, and that of the DM in the others. See "Search-mode files" and
"Offsets" in docs/formats.md.
"""

from dataclasses import replace

from ..errors import MinentError
from ..observation import Observation
from ..options import Options
from ..portrait.template.standard import Template
from ..prepare.search_mode.stream import sweep_per_dm
from ..result import Result
from .measure_observation import measure_observation

# Nobody dedisperses a source at a DM that is out by more than this part of it.
MAX_REMOVED_DM_OFFSET = 0.25
# This is the limit in PSRFITS, in which a removed DM is the rare case.
_MAX_PSRFITS_REMOVED_DM_OFFSET = 0.05
# A sweep that is within this many σ of none could as well be RFI.
_UNDISPERSED_SIGMAS = 3.0


def measure_with_refdm(obs: Observation, options: Options, template: Template | None) -> Result:
    """Measure `obs`, with any DM in its header taken as removed if the pulse says that it was."""
    refdm = obs.header.refdm
    if not refdm or refdm * sweep_per_dm(obs) < obs.tsamp[0]:
        return measure_observation(obs, options, template)
    is_psrfits = _is_psrfits(obs)
    key = _header_key(obs)
    try:
        as_recorded = measure_observation(obs, options, template)
    except MinentError as error:
        if obs.period is not None or refdm * sweep_per_dm(obs) < obs.duration:
            raise
        cause = f"is shorter than the sweep of its {key}, {refdm:g}, which was likely taken out"
        raise obs.error(cause, f"give --removed-dm {refdm:g}, or 0 if it was not") from error

    recorded_dm = _believed_dm(as_recorded)
    tolerance = MAX_REMOVED_DM_OFFSET * refdm
    if recorded_dm is not None and abs(recorded_dm - refdm) < tolerance:
        if is_psrfits:
            return as_recorded
        return _warn(as_recorded, obs, "and the pulse shows that it is still in the data", refdm)

    may_be_removed = recorded_dm is None or abs(recorded_dm) < tolerance
    if may_be_removed:
        as_removed = _measure_as_removed(obs, options, template)
        is_found_as_recorded = recorded_dm is not None
        if as_removed and _shows_removal(as_removed, obs, is_found_as_recorded):
            finding = "and the pulse shows that it was taken out of the data"
            return _warn(as_removed, obs, finding, other_removed_dm=0)
    if recorded_dm is None or (is_psrfits and not may_be_removed):
        return _warn(as_recorded, obs, "which was taken to be still in the data", refdm)
    raise obs.error(
        f"has {key} {refdm:g} and a pulse with the sweep of DM {recorded_dm:.6g}, which does "
        f"not show whether its {key} was taken out",
        f"give --removed-dm {refdm:g} if it was, or --removed-dm 0",
    )


def _is_psrfits(obs: Observation) -> bool:
    return obs.header.format.startswith("PSRFITS")


def _header_key(obs: Observation) -> str:
    if obs.period is not None:
        return "coherent DM"
    return "DM" if _is_psrfits(obs) else "refdm"


def _believed_dm(result: Result) -> float | None:
    return result.dm if result.status == "ok" else None


def _measure_as_removed(
    obs: Observation, options: Options, template: Template | None
) -> Result | None:
    """The result if the header's DM was taken out; None if the options then make no sense."""
    refdm = obs.header.refdm
    # An archive's header then contradicts its samples, and must not be given the DM.
    header = replace(obs.header, overruled=obs.header.overruled or obs.period is not None)
    as_removed = replace(obs, removed_dm=refdm, header_dm=refdm, header=header)
    try:
        return measure_observation(as_removed, options, template)
    except MinentError:
        return None


def _shows_removal(as_removed: Result, obs: Observation, is_found_as_recorded: bool) -> bool:
    """Whether the pulse is so near the header's DM that this was surely taken out of the data."""
    dm = _believed_dm(as_removed)
    if dm is None:
        return False
    refdm = obs.header.refdm
    offset = abs(dm - refdm)
    could_be_rfi = as_removed.err is not None and offset < _UNDISPERSED_SIGMAS * as_removed.err
    if could_be_rfi and not is_found_as_recorded:
        return False
    if is_found_as_recorded and _is_psrfits(obs):
        return offset < _MAX_PSRFITS_REMOVED_DM_OFFSET * refdm
    return offset < MAX_REMOVED_DM_OFFSET * refdm


def _warn(result: Result, obs: Observation, finding: str, other_removed_dm: float) -> Result:
    """Add a warning of what the header's DM was taken for, and of how to overrule that."""
    warning = (
        f"its header has {_header_key(obs)} {obs.header.refdm:g}, {finding}; "
        f"if not, give --removed-dm {other_removed_dm:g}"
    )
    return replace(result, warnings=(*result.warnings, warning))
