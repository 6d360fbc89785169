"""From the telescope's clock to the barycentre's, by ERFA's built-in model of the Earth.

That is good to 5 mm/s, or a hundred-thousandth of a turn over ten minutes of the fastest pulsar.
It is not good enough for timing.
"""

import warnings

import erfa
import numpy as np

from ..numerics.observatory import Site

# A straight line over this time follows the telescope's path to 15 ns.
_STEP_SECONDS = 30.0
_TT_MINUS_TAI_SECONDS = 32.184
# This is v/c for the Earth's rotation, at the equator.
MAX_SITE_SPEED = 1.55e-6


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
        # ERFA warns of years beyond its table of leap seconds.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        tai_minus_utc = erfa.dat(*erfa.jd2cal(julian_day, utc[0] / erfa.DAYSEC))
        tt = utc + tai_minus_utc + _TT_MINUS_TAI_SECONDS
        tdb = tt + erfa.dtdb(julian_day, tt / erfa.DAYSEC, 0.0, 0.0, 0.0, 0.0)
        _, barycentric_earth = erfa.epv00(julian_day, tdb / erfa.DAYSEC)
    observer_metres = barycentric_earth["p"] * erfa.DAU
    if site is not None:
        to_earth = erfa.c2t00b(julian_day, tt / erfa.DAYSEC, julian_day, utc / erfa.DAYSEC, 0, 0)
        observer_metres = observer_metres + np.array(site) @ to_earth
    towards_pulsar = erfa.s2c(*np.radians(position))
    roemer_delay = observer_metres @ towards_pulsar / erfa.CMPS
    return seconds + np.interp(seconds, utc, tdb - utc + roemer_delay)


def tdb_to_tcb(day: int, seconds: np.ndarray) -> np.ndarray:
    """Convert `seconds` from the start of MJD `day` from the TDB time scale to TCB."""
    since_1977 = (day - erfa.DJM77) * erfa.DAYSEC + seconds - erfa.TTMTAI - erfa.TDB0
    return seconds - erfa.TDB0 + since_1977 * erfa.ELB / (1 - erfa.ELB)
