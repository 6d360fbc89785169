"""From the telescope's clock to the barycentre's, by ERFA's built-in model of the Earth.

That is good to 5 mm/s, or a hundred-thousandth of a turn over ten minutes of the fastest pulsar.
It is not good enough for timing.
"""

import warnings

import erfa
import numpy as np

from ..numerics.sites import Site

_STEP_SECONDS = 30.0  # a straight line over this follows the telescope's path to 15 ns
_TT_MINUS_TAI = 32.184  # seconds
MAX_SITE_SPEED = 1.55e-6  # v/c of the Earth's rotation, at the equator


def at_barycentre(
    day: int, seconds: np.ndarray, position: tuple[float, float], site: Site | None
) -> np.ndarray:
    """The TDB times at which signals pass the barycentre that reach a telescope at UTC `seconds`.

    Both are (n,) rising seconds from the start of MJD `day`.
    position: J2000 RA and Dec in degrees. site: ITRF metres, or None for the Earth's centre.
    """
    count = min(int(np.ptp(seconds) / _STEP_SECONDS) + 2, len(seconds))
    utc = np.linspace(seconds[0], seconds[-1], count)
    julian_day = erfa.DJM0 + day
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # of years beyond its leap seconds
        tt = utc + erfa.dat(*erfa.jd2cal(julian_day, utc[0] / erfa.DAYSEC)) + _TT_MINUS_TAI
        tdb = tt + erfa.dtdb(julian_day, tt / erfa.DAYSEC, 0.0, 0.0, 0.0, 0.0)
        metres = erfa.epv00(julian_day, tdb / erfa.DAYSEC)[1]["p"] * erfa.DAU
    if site is not None:
        to_earth = erfa.c2t00b(julian_day, tt / erfa.DAYSEC, julian_day, utc / erfa.DAYSEC, 0, 0)
        metres = metres + np.array(site) @ to_earth
    light_time = metres @ erfa.s2c(*np.radians(position)) / erfa.CMPS
    return seconds + np.interp(seconds, utc, tdb - utc + light_time)


def tdb_to_tcb(day: int, seconds: np.ndarray) -> np.ndarray:
    """TDB `seconds` from the start of MJD `day`, as TCB seconds from the start of that MJD."""
    since_1977 = (day - erfa.DJM77) * erfa.DAYSEC + seconds - erfa.TTMTAI - erfa.TDB0
    return seconds - erfa.TDB0 + since_1977 * erfa.ELB / (1 - erfa.ELB)
