"""Which timing program a model is meant for, and what each of them takes from it.

Densities of the solar wind are in cm⁻³ at 1 au. See "The solar wind" in docs/writing.md.
"""

import re
from typing import NamedTuple

from .parfile import Ephemeris, parse_number

MAX_TEMPO2_DMX_INDEX = 512
_MAX_TEMPO2_DM_ORDER = 8
# tempo2 does not read the keys of this pattern, which are tempo's and PINT's own.
_NOT_TEMPO2_KEY = re.compile(r"DMX1_.*|DMWX.*|SWX.*|NE_SW\d+")
# Only tempo2's models have one of these keys with a value of its pattern.
_TEMPO2_MARKS = {
    "EPHVER": ".+",
    "IPM": ".+",
    "UNITS": "TCB|SI",
    "TIMEEPH": "IF99",
    "DILATEFREQ": "Y|1",
    "BINARY": "T2",
    "DMMODEL": ".+",
}
# With an EPHVER under this, tempo2 imitates tempo.
_TEMPO2_EPHVER = 5

_TEMPO2_DEFAULT_DENSITY = 4.0
# tempo's default is called 10, but its constant is 0.4% low. tempo2 imitates it with this density.
_TEMPO_DEFAULT_DENSITY = 9.961
_TEMPO_DENSITY_SCALE = _TEMPO_DEFAULT_DENSITY / 10


def is_for_tempo2(model: Ephemeris) -> bool:
    """Whether the model is in tempo2's dialect, so that it means what tempo2 makes of it."""
    return any(
        re.fullmatch(pattern, model.values.get(key, "").upper())
        for key, pattern in _TEMPO2_MARKS.items()
    )


def tempo2_ignores(key: str) -> bool:
    """Whether tempo2 leaves out the DM term that has this key."""
    if order := re.fullmatch(r"DM(\d+)", key):
        return int(order[1]) > _MAX_TEMPO2_DM_ORDER
    if index := re.fullmatch(r"DMX_(\d+)", key):
        return int(index[1]) > MAX_TEMPO2_DMX_INDEX
    return bool(_NOT_TEMPO2_KEY.fullmatch(key))


class AdoptedWind(NamedTuple):
    """The solar wind that is allowed for here.

    key: the key that decides it, which is "IPM", "EPHVER" or "NE_SW". The model may lack NE_SW.
    """

    key: str
    density: float


def adopted_wind(model: Ephemeris) -> AdoptedWind:
    """Choose the solar wind to allow for: tempo2's in its own dialect, and otherwise NE_SW or 0."""
    if _turns_wind_off(model):
        return AdoptedWind(key="IPM", density=0.0)
    if imitates_tempo(model):
        return AdoptedWind(key="EPHVER", density=_TEMPO_DEFAULT_DENSITY)
    if "NE_SW" not in model.values and is_for_tempo2(model):
        return AdoptedWind(key="NE_SW", density=_TEMPO2_DEFAULT_DENSITY)
    return AdoptedWind(key="NE_SW", density=model.number_or_zero("NE_SW"))


def densities_by_program(model: Ephemeris) -> dict[str, float]:
    """Return the density that tempo, tempo2 and PINT would each use."""
    stated = model.number("NE_SW")
    if stated is None or model.spelling("NE_SW").upper() == "NE1AU":  # tempo does not know NE1AU.
        in_tempo = _TEMPO_DEFAULT_DENSITY
    else:
        in_tempo = _TEMPO_DENSITY_SCALE * stated

    if _turns_wind_off(model):
        in_tempo2 = 0.0
    elif imitates_tempo(model):
        in_tempo2 = _TEMPO_DEFAULT_DENSITY
    elif stated is None:
        in_tempo2 = _TEMPO2_DEFAULT_DENSITY
    else:
        in_tempo2 = stated
    return {"tempo": in_tempo, "tempo2": in_tempo2, "PINT": model.number_or_zero("NE_SW")}


def _turns_wind_off(model: Ephemeris) -> bool:
    """Whether the model has tempo2's IPM 0, which turns off every kind of wind."""
    return parse_number(model.values.get("IPM", "")) == 0


def imitates_tempo(model: Ephemeris) -> bool:
    """Whether the model's EPHVER makes tempo2 imitate tempo, whatever NE_SW says."""
    version = model.values.get("EPHVER", "")
    return version.upper() == "TEMPO1" or (parse_number(version) or _TEMPO2_EPHVER) < _TEMPO2_EPHVER
