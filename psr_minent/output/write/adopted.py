"""Decide whether a result's DM may be written. See "Writing back" in docs/writing.md."""

from ...detect.search import SURE_SNR
from ...errors import MinentError, file_error
from ...result import Estimate, Result

# A faint DM is not written if it is more than this many total errors from the header's DM.
_MAX_FAINT_OFFSET_SIGMAS = 5.0
# A faint DM within this fraction of the header's is written even so, as that may be rounded.
_MAX_FAINT_OFFSET_FRACTION = 0.01


def adopted_dm(result: Result, force: bool) -> float:
    """Return the topocentric DM to write, which is the adopted indicator's.

    Unless `force` is set, refuse a DM whose status is not "ok", one that is only an offset, and one
    that is faint and far from the header's.
    """
    estimate = result.indicators[result.adopted]
    dm = estimate.optimum if estimate.dm is None else estimate.dm
    if dm is None or (estimate.status != "ok" and not force):
        raise _status_refusal(result.file, estimate, can_force=dm is not None)
    if not force and result.is_offset:
        raise offset_refusal(result.file, dm)
    if not force and _is_faint_and_far(result, dm):
        cause = (
            f"has a DM of {dm:.6g} at an S/N of only {result.snr:.1f}, far from its header's "
            f"{result.header_dm:.6g}, so it was not written"
        )
        raise file_error(result.file, cause, "check it with --plot, or insist with --force")
    return dm


def offset_refusal(file: str, dm: float) -> MinentError:
    """Return the error for a DM that is only what an earlier alignment of `file` left over."""
    cause = f"is aligned already or holds only RFI, so its {dm:.2g} is only an offset and not a DM"
    return file_error(file, cause, "measure the archives that it was made from")


def _status_refusal(file: str, estimate: Estimate, can_force: bool) -> MinentError:
    """Return the error for a DM that its status keeps from being written."""
    cause = f"has the status {estimate.status}, so its DM was not written"
    cure = "check it with --plot" if can_force else "try another indicator"
    if estimate.reason:
        failed_test, _, advice = estimate.reason.partition("; ")
        cause += f": {failed_test}"
        if advice:
            cure = advice
    if can_force:
        cure += ", or insist with --force"
    return file_error(file, cause, cure)


def _is_faint_and_far(result: Result, dm: float) -> bool:
    """Whether `dm` is more likely to be that of noise or RFI than the header is to be so wrong."""
    if result.snr is None or result.snr >= SURE_SNR:
        return False
    if result.arrival is not None:  # search-mode data, whose header has no DM to compare with
        return False
    err_total = result.err_total or 0
    max_offset = max(
        _MAX_FAINT_OFFSET_SIGMAS * err_total, _MAX_FAINT_OFFSET_FRACTION * abs(result.header_dm)
    )
    return abs(dm - result.header_dm) > max_offset
