"""The turns that a pulsar makes in its own time: its spin, its glitches and any fitted waves."""

import numpy as np
from numpy.polynomial import Polynomial

from ..errors import file_error
from ..io.par.parfile import Ephemeris, parse_number
from ..numerics.units import DAYS_PER_YEAR, SECONDS_PER_DAY

# A period derivative above this is in tempo's units of 1e-15.
_MAX_PLAIN_PDOT = 1e-7


def turns_made(model: Ephemeris, day: int, seconds: np.ndarray) -> np.ndarray:
    """Turns (n,) at `seconds` (n,) from the start of MJD `day`, less some constant."""
    spin = _spin_polynomial(model)
    epoch = model.number("PEPOCH")
    has_derivatives = spin.coef[2:].any()
    if epoch is None and has_derivatives:
        cause = "has a spin derivative but no epoch for it"
        raise file_error(model.name, cause, "add the PEPOCH line")
    days_since_epoch = day - epoch if epoch else 0
    turns = _turns_since_first(spin, days_since_epoch * SECONDS_PER_DAY + seconds[0], seconds)
    for number in model.indices("GLEP_"):
        turns += _glitch_turns(model, number, day, seconds)
    spin_freq = spin.coef[1]
    return turns + spin_freq * _wave_seconds(model, day, seconds)


def _spin_polynomial(model: Ephemeris) -> Polynomial:
    """Turns against seconds from PEPOCH, from F0, F1, ... or from P0 and P1."""
    period = model.period
    if period is None or not period > 0:
        raise file_error(model.name, "gives no spin to fold at", "add an F0 or a P0 line")
    frequency = model.number("F0") or 1 / period
    spin = model.taylor_series("F", frequency)
    pdot = model.number("P1", "PDOT")
    if pdot and "F1" not in model.values:
        if abs(pdot) > _MAX_PLAIN_PDOT:
            pdot *= 1e-15
        spin -= Polynomial([0, 0, pdot * frequency * frequency / 2])
    braking_index = model.number("BRAKE")
    if braking_index:  # which implies the next two derivatives
        rate = spin.deriv(2)(0.0) / frequency
        second = braking_index * frequency * rate * rate
        third = second * (2 * braking_index - 1) * rate
        spin += Polynomial([0, 0, 0, second / 6, third / 24])
    return spin


def _turns_since_first(turns: Polynomial, first: float, seconds: np.ndarray) -> np.ndarray:
    """The `turns` made since `seconds[0]`, which is at `first` on the polynomial's own axis.

    The whole count since its epoch would be too large for double precision.
    """
    shifted_terms = turns(Polynomial([first, 1])).coef
    shifted_terms[0] = 0
    return Polynomial(shifted_terms)(seconds - seconds[0])


def _glitch_turns(model: Ephemeris, number: int, day: int, seconds: np.ndarray) -> np.ndarray:
    """The turns (n,) that one glitch adds: steps in the spin, and an exponential recovery."""

    def value(stem: str) -> float:
        return model.number(f"{stem}_{number:04d}") or 0.0

    since = np.maximum((day - value("GLEP")) * SECONDS_PER_DAY + seconds, 0)
    turns = Polynomial([0, value("GLF0"), value("GLF1") / 2, value("GLF2") / 6])(since)
    recovery = value("GLTD") * SECONDS_PER_DAY
    if recovery:
        turns -= value("GLF0D") * recovery * np.expm1(-since / recovery)
    return turns


def _wave_seconds(model: Ephemeris, day: int, seconds: np.ndarray) -> np.ndarray:
    """The seconds (n,) by which WAVE1, WAVE2, ... bring the pulse forward."""
    total = np.zeros(len(seconds))
    cycles_per_year = model.number_or_zero("WAVE_FREQ")
    radians_per_day = model.number("WAVE_OM") or 2 * np.pi * cycles_per_year / DAYS_PER_YEAR
    if not radians_per_day:
        return total
    days = day - (model.number("WAVEEPOCH", "PEPOCH") or 0.0) + seconds / SECONDS_PER_DAY
    for key, place in model.line_indices.items():
        harmonic = key.removeprefix("WAVE")
        if not (key.startswith("WAVE") and harmonic.isdecimal()):
            continue
        words = model.words[place]
        sine = parse_number(words[1]) if len(words) > 1 else None
        cosine = parse_number(words[2]) if len(words) > 2 else None
        if sine is None or cosine is None:
            raise file_error(model.name, f"has a {key} without two numbers", "correct that line")
        angle = float(harmonic) * radians_per_day * days
        total += sine * np.sin(angle) + cosine * np.cos(angle)
    return total
