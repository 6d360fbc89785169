"""The delays in a timing model that are not DM terms but can pass for a DM, such as FD.

See "The model's DM terms" in docs/writing.md.
"""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from ...numerics import dispersion
from ...numerics.sky import dm_of_unit_wind, locate_sun
from . import terms as par_terms
from .parfile import Ephemeris, jump_value, parse_number
from .programs import adopted_wind, is_for_tempo2

# The MHz of each sub-band of a measurement, and its weight in the DM.
SubBandShares = Sequence[tuple[float, float]]

# These keys may delay one frequency more than another, in tempo, tempo2 or PINT.
_CHROMATIC_KEY = re.compile(
    r"_?DM.+|_DM|_?NE_SW.*|SOLARN0.+|SWX.*|FD.+|_?CM(\d*|X_.*|WX(SIN|COS).*)|(XMX|SX|CHROMX)_.*"
    r"|NDDM|WAVE?DM.*|T[ND]SHAPELET.*|TNSUBTRACT(DM|CHROM)|(EXP|GAUS|CHROMGAUSS).*"
)
# Of those, these keys are evaluated, or only describe another key, or are about errors. A DMJUMP
# offsets the DMs that wideband TOAs carry, and delays nothing.
_ACCOUNTED_KEY = re.compile(
    r"(DM|FD|NE_SW)\d*|DMX(1?|FIX|(|1|R1|R2|EP|F1|F2)_\d+)|DM(EPOCH|VAR[12]|_SERIES|_[SC]1YR)"
    r"|DM(DATA|RES|EFAC|EQUAD|JUMP|ASSPLANET.*|MODEL)|DMWX(EPOCH|(FREQ|SIN|COS)_\d+)"
    r"|SWX(DM|P|R1|R2)_\d+|FDJUMP(LOG|_SCALE)|FDDI|NE_SW_IFUNC"
)
_FD_JUMP_KEY = re.compile(r"FD(\d*)JUMP(\d*|DM)")
# The delay of CM goes as frequency to minus this power, unless the model says otherwise.
_DEFAULT_CHROMATIC_INDEX = 4.0
# Where the Sun's place is not known, it is taken to be this many degrees from the pulsar.
_NEAREST_SUN_DEGREES = 20.0
# tempo2's two-phase solar wind is no denser than a spherical one of this many cm⁻³.
_MAX_TWO_PHASE_DENSITY = 15.0
_FLAT_SUBBANDS = 64


def subbands_or_flat(subbands: SubBandShares, band: tuple[float, float]) -> SubBandShares:
    """A measurement's own `subbands`, or equal ones across its `band` if it recorded none."""
    if len(subbands) > 1:
        return subbands
    return [(freq, 1.0) for freq in np.linspace(*band, _FLAT_SUBBANDS)]


def fd_keys(model: Ephemeris) -> list[str]:
    """Return the FD keys that the model has, if they are not zero."""
    return [f"FD{order}" for order in model.indices("FD") if model.number(f"FD{order}")]


def fd_dm(model: Ephemeris, subbands: SubBandShares) -> float:
    """Return the DM that the delays Σ FDn ln(ν / 1 GHz)ⁿ add to a measurement in `subbands`."""
    total = 0.0
    for key in fd_keys(model):
        total += model.number_or_zero(key) * _dm_of_fd_term(int(key[2:]), subbands)
    return total


def unevaluated_dms(
    model: Ephemeris, mjd: float | None, subbands: SubBandShares
) -> dict[str, float]:
    """Return the most that each key which is not evaluated could add to a measurement's DM.

    That is infinite where nothing bounds it.
    """
    position = model.position
    sun = None if mjd is None or position is None else locate_sun(mjd, position)
    wind_dm = dm_of_unit_wind(*sun) if sun else dm_of_unit_wind(_NEAREST_SUN_DEGREES)

    bounds: dict[str, float] = {}
    for key, words in zip(model.keys, model.words):
        if _is_unevaluated(model, key):
            bound = _most_dm(model, key, words, subbands, wind_dm)
            bounds[key] = max(bounds.get(key, 0.0), bound)
    wind = adopted_wind(model)
    if sun is None and wind.key in model.values:
        bounds[wind.key] = abs(wind.density) * wind_dm
    if model.number("SWM") and is_for_tempo2(model) and wind.key != "IPM":
        bounds["SWM"] = _MAX_TWO_PHASE_DENSITY * wind_dm
    return {key: bound for key, bound in bounds.items() if bound}


def _is_unevaluated(model: Ephemeris, key: str) -> bool:
    if key in par_terms.DMMODEL_POINT_KEYS:  # evaluated beside DMMODEL, and unused without it
        return False
    return bool(_CHROMATIC_KEY.fullmatch(key)) and not _ACCOUNTED_KEY.fullmatch(key)


def _most_dm(
    model: Ephemeris, key: str, words: list[str], subbands: SubBandShares, wind_dm: float
) -> float:
    """Return the most DM that one line could add. `wind_dm` is that of a wind of 1 cm⁻³."""
    fd_jump = _FD_JUMP_KEY.fullmatch(key)
    if fd_jump:
        value = jump_value(words)
    else:
        value_index = 2 if key == "_NE_SW" else 1  # That key's value follows an MJD.
        value = parse_number(words[value_index]) if value_index < len(words) else None
    if value == 0:
        return 0.0
    if value is None:
        return math.inf

    dm_per_unit = math.inf
    if key == "FDJUMPDM" or key.startswith("DM"):
        dm_per_unit = 1.0
    elif fd_jump:
        order = int(fd_jump[1] or fd_jump[2] or 1)
        in_powers = _mimicked_dm(lambda freqs: (freqs / 1e3) ** order, subbands)
        in_logs = _dm_of_fd_term(order, subbands)
        is_linear = model.values.get("FDJUMP_SCALE", "").upper() == "LINEAR"
        is_linear |= model.values.get("FDJUMPLOG", "").upper() in ("N", "0", "F", "FALSE")
        dm_per_unit = in_powers if is_linear else in_logs
    elif key in ("NE_SW_SIN", "_NE_SW"):
        dm_per_unit = wind_dm
    elif re.fullmatch(r"CM|CMX_\d+", key):
        index = model.number("TNCHROMIDX") or _DEFAULT_CHROMATIC_INDEX
        dm_per_unit = _mimicked_dm(lambda freqs: dispersion.K * freqs**-index, subbands)
    return abs(value * dm_per_unit)


def _dm_of_fd_term(order: int, subbands: SubBandShares) -> float:
    return _mimicked_dm(lambda freqs: np.log(freqs / 1e3) ** order, subbands)


@np.errstate(all="ignore")  # An absurd term gives NaN, which the writers refuse.
def _mimicked_dm(delay: Callable[[np.ndarray], np.ndarray], subbands: SubBandShares) -> float:
    """Fit a DM and a constant, by weighted least squares, to seconds of `delay` against MHz."""
    freqs, weights = np.array(subbands).T
    delays_per_dm = dispersion.delay(1.0, freqs)
    delays_per_dm -= np.average(delays_per_dm, weights=weights)
    levers = weights * delays_per_dm
    return float(levers @ delay(freqs) / (levers @ delays_per_dm))
