"""The observatory's velocity towards a source, from ERFA's built-in Earth model (no network)."""

import warnings

import erfa
import numpy as np

_SPIN = 7.292115e-5  # the Earth's rotation, rad/s
_TT_MINUS_UTC = 69.0 / 86400  # days; a minute's error changes v/c by about 1e-9
_MJD_RANGE = (30000.0, 88000.0)  # inside the Earth model's span


def covers(mjd: float) -> bool:
    """Whether the Earth model holds at this date."""
    return _MJD_RANGE[0] < mjd < _MJD_RANGE[1]


def doppler(
    mjd: float | None,
    position: tuple[float, float] | None,
    site: tuple[float, float, float] | None = None,
) -> float | None:
    """1 + v/c towards `position` (J2000 RA and Dec, degrees), or None without a time or position.

    A topocentric DM divided by this is barycentric. `site` (ITRF, metres) adds the Earth's
    rotation, which is at most 1.6e-6.
    """
    if mjd is None or position is None or not covers(mjd):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        velocity = erfa.epv00(erfa.DJM0, mjd + _TT_MINUS_UTC)[1]["v"] * erfa.DAU / erfa.DAYSEC
    if site is not None:
        angle = erfa.era00(erfa.DJM0, mjd) + np.arctan2(site[1], site[0])
        speed = _SPIN * np.hypot(site[0], site[1])
        velocity = velocity + speed * np.array([-np.sin(angle), np.cos(angle), 0.0])
    return float(1 + velocity @ erfa.s2c(*np.radians(position)) / erfa.CMPS)


def parse_position(ra: str, dec: str) -> tuple[float, float] | None:
    """Degrees from "hh:mm:ss" and "±dd:mm:ss"; None if unreadable."""

    def sexagesimal(text: str) -> float:
        size = sum(abs(float(part)) / 60**i for i, part in enumerate(text.split(":")[:3]))
        return -size if text.strip().startswith("-") else size

    try:
        return valid_position(15 * sexagesimal(ra), sexagesimal(dec))
    except ValueError:
        return None


def valid_position(ra: float, dec: float) -> tuple[float, float] | None:
    """(ra, dec) in degrees, or None if off the sky or (0, 0), which headers use for "unset"."""
    on_sky = abs(ra) <= 360 and abs(dec) <= 90
    return (float(ra) % 360, float(dec)) if on_sky and (ra or dec) else None


def from_ecliptic(longitude: float, latitude: float) -> tuple[float, float]:
    """J2000 RA and Dec from ecliptic coordinates, all in degrees."""
    ra, dec = erfa.eceq06(erfa.DJ00, 0.0, np.radians(longitude), np.radians(latitude))
    return float(np.degrees(ra)), float(np.degrees(dec))
