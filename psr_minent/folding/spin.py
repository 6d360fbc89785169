"""The turns that a pulsar makes in its own time: its spin, its glitches and any fitted waves."""

import numpy as np
from numpy.polynomial import Polynomial

from ..errors import file_error
from ..io.par.parfile import Ephemeris, to_number

_DAY = 86400.0


def turns_made(model: Ephemeris, day: int, seconds: np.ndarray) -> np.ndarray:
    """Turns (n,) at `seconds` (n,) from the start of MJD `day`, less some constant."""
    spin = _spin(model)
    epoch = model.number("PEPOCH")
    if epoch is None and spin.coef[2:].any():
        cause = "has a spin derivative but no epoch for it"
        raise file_error(model.name, cause, "add the PEPOCH line")
    turns = _since_first(spin, (day - (epoch or day)) * _DAY + seconds[0], seconds)
    for number in model.indices("GLEP_"):
        turns += _glitch(model, number, day, seconds)
    return turns + spin.coef[1] * _waves(model, day, seconds)


def _spin(model: Ephemeris) -> Polynomial:
    """Turns against seconds from PEPOCH, from F0, F1, ... or from P0 and P1."""
    period = model.period
    if period is None or not period > 0:
        raise file_error(model.name, "gives no spin to fold at", "add an F0 or a P0 line")
    frequency = model.number("F0") or 1 / period
    spin = model.taylor_series("F", frequency)
    slowing = model.number("P1", "PDOT")
    if slowing and "F1" not in model.values:
        slowing *= 1e-15 if abs(slowing) > 1e-7 else 1  # tempo's unit for it
        spin -= Polynomial([0, 0, slowing * frequency * frequency / 2])
    return spin


def _since_first(turns: Polynomial, first: float, seconds: np.ndarray) -> np.ndarray:
    """The `turns` made since `seconds[0]`, which is at `first` on the polynomial's own axis.

    The whole count since its epoch would be too large for double precision.
    """
    local = turns(Polynomial([first, 1])).coef
    local[0] = 0
    return Polynomial(local)(seconds - seconds[0])


def _glitch(model: Ephemeris, number: int, day: int, seconds: np.ndarray) -> np.ndarray:
    """The turns (n,) that one glitch adds."""

    def value(stem: str) -> float:
        return model.number(f"{stem}_{number:04d}") or 0.0

    since = np.maximum((day - value("GLEP")) * _DAY + seconds, 0)
    turns = Polynomial([0, value("GLF0"), value("GLF1") / 2, value("GLF2") / 6])(since)
    if recovery := value("GLTD") * _DAY:
        turns -= value("GLF0D") * recovery * np.expm1(-since / recovery)
    return turns


def _waves(model: Ephemeris, day: int, seconds: np.ndarray) -> np.ndarray:
    """The seconds (n,) by which WAVE1, WAVE2, ... bring the pulse forward."""
    total = np.zeros(len(seconds))
    if not (per_day := model.number("WAVE_OM")):
        return total
    days = day - (model.number("WAVEEPOCH", "PEPOCH") or 0.0) + seconds / _DAY
    for key, place in model.places.items():
        harmonic = key.removeprefix("WAVE")
        if not (key.startswith("WAVE") and harmonic.isdecimal()):
            continue
        sine, cosine, *_ = [*map(to_number, model.words[place][1:3]), None, None]
        if sine is None or cosine is None:
            raise file_error(model.name, f"has a {key} without two numbers", "correct that line")
        angle = float(harmonic) * per_day * days
        total += sine * np.sin(angle) + cosine * np.cos(angle)
    return total
