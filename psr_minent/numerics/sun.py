"""Where the Sun is, and the DM of its wind, from ERFA's built-in Earth model."""

import warnings

import erfa
import numpy as np

_PARSECS_PER_AU = np.pi / 648000


def geometry(mjd: float, position: tuple[float, float]) -> tuple[float, float]:
    """The Sun's angle (degrees) from `position` (J2000 RA and Dec), and its distance in au."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        sun = -erfa.epv00(erfa.DJM0, mjd)[0]["p"]
    angle = erfa.sepp(sun, erfa.s2c(*np.radians(position)))
    return float(np.degrees(angle)), float(np.linalg.norm(sun))


def least_angle(position: tuple[float, float]) -> float:
    """The Sun's angle at conjunction, in degrees: the size of the ecliptic latitude."""
    return abs(float(np.degrees(erfa.eqec06(erfa.DJ00, 0.0, *np.radians(position))[1])))


def wind_dm(angle: float, distance: float = 1.0, index: float = 2.0) -> float:
    """The DM of a wind of 1 cm⁻³ at 1 au that thins as r to the power −`index`, which is over 1.

    The line of sight starts `distance` au from the Sun and passes `angle` degrees from it.
    """
    from scipy import special

    theta = np.radians(np.clip(angle, 1e-3, 180 - 1e-3))
    half = (index - 1) / 2
    tail = special.betainc(half, 0.5, np.sin(theta) ** 2) / 2
    along = special.beta(half, 0.5) * (1 - tail if angle < 90 else tail)
    return float(_PARSECS_PER_AU * (distance * np.sin(theta)) ** (1 - index) * along)
