"""Check that a newly written archive is the old one with a new DM, and nothing else.

See "Safety" in docs/writing.md.
"""

import math
from pathlib import Path

import numpy as np

from ...errors import MinentError, with_flags
from ...io.formats import load
from ...numerics import dispersion
from ...observation import Observation

# The DM has to read back to this relative precision, as a Timer file keeps only 7 digits.
DM_TOLERANCE = 2e-7
# The weights have to read back to this relative precision.
_WEIGHT_TOLERANCE = 1e-6
# A sample may be off by the sum of these fractions of its profile's range and largest magnitude.
_MAX_ERROR_OVER_RANGE = 2e-3
_MAX_ERROR_OVER_MAGNITUDE = 1e-6


def verify_update(original: Observation, written: Path, dm: float, backend: str) -> None:
    """Read `written` back, and raise unless it holds `dm` and the original's samples at that DM."""
    try:
        updated = load(written, backend=backend)
    except MinentError as error:
        detail = with_flags(error).removeprefix(str(written)).strip()
        raise _refusal(original, f"could not be read back ({detail})") from None
    if not math.isclose(updated.header_dm, dm, rel_tol=DM_TOLERANCE, abs_tol=1e-12):
        raise _refusal(original, f"read back with DM {updated.header_dm!r}")
    fault = find_fault(original, updated, dm)
    if fault:
        raise _refusal(original, fault)


def _refusal(original: Observation, fault: str) -> MinentError:
    cause = f"was left unchanged, because the updated copy {fault}"
    return original.error(cause, "rewrite it as current PSRFITS (pam -a PSRFITS -e fits) and retry")


@np.errstate(all="ignore")
def find_fault(original: Observation, updated: Observation, dm: float) -> str | None:
    """Say how `updated` differs from `original` given this `dm`, or return None if it does not."""
    if updated.shape != original.shape or updated.header.dedispersed != original.header.dedispersed:
        return "had another shape or state"
    if not math.isclose(updated.header.duty, original.header.duty):
        return "had lost its gate"
    if not np.allclose(updated.weights, original.weights, rtol=_WEIGHT_TOLERANCE, atol=0):
        return "had other weights"
    for row in range(original.shape[0]):
        if _has_wrong_samples(original, updated, dm, row):
            return f"had wrong samples in row {row}"
    return None


def _has_wrong_samples(original: Observation, updated: Observation, dm: float, row: int) -> bool:
    """Whether a row of `updated` differs from the original's, rotated as the new DM requires."""
    old_profiles = original.row(row)
    new_profiles = updated.row(row)
    # Only samples that are stored dedispersed move with the DM.
    dm_change = dm - original.header_dm if original.header.dedispersed else 0.0
    if dm_change == 0 and np.array_equal(old_profiles, new_profiles, equal_nan=True):
        return False

    delays = dispersion.delay(dm_change, original.freqs[row], original.ref_freq)
    row_seconds = original.tsamp[row] * original.shape[2]
    turns = (delays + original.offsets[row] - updated.offsets[row]) / row_seconds
    errors = abs(dispersion.rotate(old_profiles, turns) - new_profiles).max(axis=1)
    ranges = np.ptp(old_profiles, axis=1)
    magnitudes = abs(old_profiles).max(axis=1)
    max_errors = _MAX_ERROR_OVER_RANGE * ranges + _MAX_ERROR_OVER_MAGNITUDE * magnitudes
    return bool(np.any(errors > max_errors))
