"""When a measured DM may go into an ephemeris, whether on its DM line or in a DMX range.

See "Ephemerides" in docs/writing.md.
"""

import math
from collections.abc import Iterable

from ...errors import MinentError, file_error
from ...io import names
from ...io.par import chromatic, parfile
from ...io.par.notes import format_keys
from ...io.par.parfile import Ephemeris
from ...options import MIN_PULSAR_DM
from .adopted import offset_refusal

# Two DMs agree if they are within this many times their combined error.
_AGREEMENT_SIGMAS = 3.0
# No DM falls below this fraction of the ephemeris's, unless the rest was taken out of the data.
_MIN_MODEL_DM_FRACTION = 0.1


def agree(difference: float, err: float, other_err: float) -> bool:
    """Whether two DMs that have these errors are the same, though they differ by so much."""
    return abs(difference) <= _AGREEMENT_SIGMAS * math.hypot(err, other_err)


def check_pulsar(ephemeris: Ephemeris, file: str, source: str, period: float | None) -> None:
    """Refuse a measurement of another pulsar than the ephemeris's."""
    if names.matches_file_pulsar(ephemeris.names, ephemeris.period, source, period):
        return
    raise MinentError(
        f"{ephemeris.name} was not updated: it is for "
        f"{'/'.join(ephemeris.names) or 'another period'} but {file} is of "
        f"{source or 'another period'}; give archives of one pulsar"
    )


def check_not_offset(ephemeris: Ephemeris, file: str, dm: float, header_dm: float = 0.0) -> None:
    """Refuse a DM that the ephemeris shows to be only an offset, even if it is forced.

    Such a DM is too low for a pulsar, or far below the ephemeris's. A low DM is accepted if it is
    over half of a pulsar's DM that the ephemeris or the header gives.
    """
    model_dm = parfile.parse_number(ephemeris.values.get("DM", "")) or 0.0
    is_too_low = dm < max(MIN_PULSAR_DM, _MIN_MODEL_DM_FRACTION * model_dm)
    is_borne_out = any(
        known_dm >= MIN_PULSAR_DM and dm > known_dm / 2 for known_dm in (model_dm, header_dm)
    )
    if is_too_low and not is_borne_out:
        raise offset_refusal(file, dm)


def check_unevaluated_terms(
    ephemeris: Ephemeris,
    measurements: Iterable[tuple[float | None, chromatic.SubBandShares]],
    err: float,
    force: bool,
) -> list[str]:
    """Refuse if the terms that cannot be evaluated could add more than `err` to the DM.

    `measurements` has the MJD and the sub-bands of each. Returns a note on any such terms.
    """
    all_bounds = [chromatic.unevaluated_dms(ephemeris, *one) for one in measurements]
    bounds = max(all_bounds, key=lambda bounds: sum(bounds.values()))
    if not bounds:
        return []
    most = sum(bounds.values())
    amount = f"up to {most:.2g}" if math.isfinite(most) else "any amount"
    finding = (
        f"{format_keys(ephemeris, bounds)} cannot be evaluated, and may add {amount} to its DM"
    )
    if not (most <= err or force):
        cause = f"was not updated: {finding}, which is over the error of {err:.2g}"
        raise file_error(ephemeris.name, cause, "insist with --force if that does not apply here")
    return [finding]
