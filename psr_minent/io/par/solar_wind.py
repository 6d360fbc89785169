"""The density of the solar wind at 1 au, in cm⁻³, as each timing program takes it from a model.

See "The solar wind" in docs/writing.md.
"""

from typing import NamedTuple

from .parfile import Ephemeris, parse_number

_TEMPO2_DEFAULT_DENSITY = 4.0
# tempo's default is called 10, but its constant is 0.4% low. tempo2 imitates it with this density.
_TEMPO_DEFAULT_DENSITY = 9.961
_TEMPO_DENSITY_SCALE = _TEMPO_DEFAULT_DENSITY / 10


class AdoptedWind(NamedTuple):
    """The solar wind that is allowed for here.

    key: the key that decides it, which is "IPM", "EPHVER" or "NE_SW". The model may lack NE_SW.
    density: cm⁻³ at 1 au.
    """

    key: str
    density: float


def adopted_wind(model: Ephemeris) -> AdoptedWind:
    """Choose the solar wind to allow for.

    Only tempo2 reads IPM and EPHVER, so a model that sets the wind by them is taken as tempo2's.
    """
    if _turns_wind_off(model):
        return AdoptedWind(key="IPM", density=0.0)
    if _imitates_tempo(model):
        return AdoptedWind(key="EPHVER", density=_TEMPO_DEFAULT_DENSITY)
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
    elif _imitates_tempo(model):
        in_tempo2 = _TEMPO_DEFAULT_DENSITY
    elif stated is None:
        in_tempo2 = _TEMPO2_DEFAULT_DENSITY
    else:
        in_tempo2 = stated
    return {"tempo": in_tempo, "tempo2": in_tempo2, "PINT": model.number_or_zero("NE_SW")}


def _turns_wind_off(model: Ephemeris) -> bool:
    """Whether the model has tempo2's IPM 0, which turns off every kind of wind."""
    return parse_number(model.values.get("IPM", "")) == 0


def _imitates_tempo(model: Ephemeris) -> bool:
    """Whether the model's EPHVER makes tempo2 imitate tempo, whatever NE_SW says."""
    return model.values.get("EPHVER", "").upper() in ("2", "TEMPO1")
