"""Positions on the sky, their angle from the Sun, and the DM that its wind adds.

A position is J2000 RA and Dec, in degrees. ERFA's built-in Earth model needs no network, and is
far quicker to import than astropy's coordinates.
"""

import warnings
from typing import NamedTuple

import erfa
import numpy as np

_PARSECS_PER_AU = np.pi / 648000
_MIN_SUN_ANGLE = 1e-3  # A line of sight is kept this many degrees from the Sun and its opposite.


class SunGeometry(NamedTuple):
    """The Sun's angle from a source, in degrees, and its distance from the Earth, in au."""

    angle: float
    distance: float


def parse_position(ra: str, dec: str) -> tuple[float, float] | None:
    """Read a position from "hh:mm:ss" and "±dd:mm:ss". Returns None if it is unreadable."""
    try:
        return valid_position(15 * _sexagesimal(ra), _sexagesimal(dec))
    except ValueError:
        return None


def _sexagesimal(text: str) -> float:
    """Read "±a:b:c" as ±(a + b / 60 + c / 3600). The later parts may be absent."""
    parts = text.split(":")[:3]
    size = sum(abs(float(part)) / 60**place for place, part in enumerate(parts))
    return -size if text.strip().startswith("-") else size


def valid_position(ra: float, dec: float) -> tuple[float, float] | None:
    """The position, or None if it is off the sky or (0, 0), which headers use for "unset"."""
    is_on_sky = abs(ra) <= 360 and abs(dec) <= 90
    is_unset = ra == 0 and dec == 0
    if is_unset or not is_on_sky:
        return None
    return float(ra) % 360, float(dec)


def from_ecliptic(longitude: float, latitude: float) -> tuple[float, float]:
    """The position at these ecliptic coordinates, which are in degrees."""
    ra, dec = erfa.eceq06(erfa.DJ00, 0.0, np.radians(longitude), np.radians(latitude))
    return float(np.degrees(ra)), float(np.degrees(dec))


def locate_sun(mjd: float, position: tuple[float, float]) -> SunGeometry:
    """The Sun's angle from `position`, and its distance, at a date."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        heliocentric, _ = erfa.epv00(erfa.DJM0, mjd)
    to_sun = -heliocentric["p"]
    angle = erfa.sepp(to_sun, erfa.s2c(*np.radians(position)))
    return SunGeometry(angle=float(np.degrees(angle)), distance=float(np.linalg.norm(to_sun)))


def sun_angle_at_conjunction(position: tuple[float, float]) -> float:
    """The Sun's least angle from `position`, in degrees: the size of the ecliptic latitude."""
    _, latitude = erfa.eqec06(erfa.DJ00, 0.0, *np.radians(position))
    return abs(float(np.degrees(latitude)))


def dm_of_unit_wind(angle: float, distance: float = 1.0, index: float = 2.0) -> float:
    """The DM of a solar wind of 1 cm⁻³ at 1 au, whose density falls as r^−`index`.

    The line of sight starts `distance` au from the Sun and points θ = `angle` degrees from it, so
    its impact parameter is b = distance × sin θ. With `index` over 1,

        DM = b^(1 − index) ∫ sin^(index − 2) φ dφ, from θ to π,

    and the integral is an incomplete beta function.
    """
    from scipy import special

    theta = np.radians(np.clip(angle, _MIN_SUN_ANGLE, 180 - _MIN_SUN_ANGLE))
    impact_parameter = distance * np.sin(theta)
    beta_order = (index - 1) / 2
    # The Earth cuts the whole line in two. This is the share of the side that leads from the Sun.
    outer_share = special.betainc(beta_order, 0.5, np.sin(theta) ** 2) / 2
    share = 1 - outer_share if angle < 90 else outer_share
    integral = special.beta(beta_order, 0.5) * share
    return float(_PARSECS_PER_AU * impact_parameter ** (1 - index) * integral)
