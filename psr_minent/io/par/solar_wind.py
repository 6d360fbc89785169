"""The density of the solar wind at 1 au, in cm⁻³, as each timing program takes it from a model."""

from .parfile import Ephemeris, to_number

_TEMPO2_DEFAULT = 4.0
# tempo's default is called 10, but its constant is 0.4% low. tempo2 imitates it with this.
_TEMPO_DEFAULT = 9.961
_TEMPO_SCALE = _TEMPO_DEFAULT / 10


def is_off(model: Ephemeris) -> bool:
    """Whether the model has tempo2's IPM 0, which turns off every kind of wind."""
    return to_number(model.values.get("IPM", "")) == 0


def imitates_tempo(model: Ephemeris) -> bool:
    """Whether the model's EPHVER makes tempo2 imitate tempo, whatever NE_SW says."""
    return model.values.get("EPHVER", "").upper() in ("2", "TEMPO1")


def densities(model: Ephemeris) -> dict[str, float]:
    """The density that each program would use, by its name."""
    stated = model.number("NE_SW")
    in_tempo2 = _TEMPO2_DEFAULT if stated is None else stated
    if imitates_tempo(model):
        in_tempo2 = _TEMPO_DEFAULT
    in_tempo = _TEMPO_DEFAULT
    if stated is not None and model.spelling("NE_SW").upper() != "NE1AU":  # unknown to tempo
        in_tempo = _TEMPO_SCALE * stated
    return {"tempo": in_tempo, "tempo2": 0.0 if is_off(model) else in_tempo2, "PINT": stated or 0.0}


def adopted(model: Ephemeris) -> tuple[str, float]:
    """The key that sets the density which is allowed for, and that density.

    Only tempo2 reads IPM and EPHVER, so a model that sets the wind by them is taken as tempo2's.
    """
    if is_off(model):
        return "IPM", 0.0
    if imitates_tempo(model):
        return "EPHVER", _TEMPO_DEFAULT
    return "NE_SW", model.number("NE_SW") or 0.0
