"""Where the radio telescopes are, and how fast they move towards a source.

The velocity comes from ERFA's built-in model of the Earth's orbit, which needs no network.
"""

import re
import unicodedata
import warnings

import erfa
import numpy as np

from .units import SECONDS_PER_DAY

Site = tuple[float, float, float]
"""A telescope's ITRF coordinates x, y and z."""

_EARTH_SPIN = 7.292115e-5  # The Earth turns by this many radians in a second.
# A minute's error in this changes v/c by about 1e-9.
_TT_MINUS_UTC_DAYS = 69.0 / SECONDS_PER_DAY
# These dates lie inside the span of the Earth model.
_MIN_MJD = 30000.0
_MAX_MJD = 88000.0

# Each site has the code that both tempo2 and PINT know, then the other names that files use, and
# its ITRF coordinates in kilometres as they list them.
_SITES_KM: dict[str, Site] = {
    "ao arecibo": (2390.5, -5564.7, 1994.7),
    "ata hcro": (-2524.3, -4123.5, 4148.0),
    "atca narrabri": (-4752.3, 2790.5, -3200.5),
    "chime": (-2059.2, -3621.3, 4814.3),
    "eff effelsberg": (4033.9, 487.0, 4900.4),
    "effix effelsbergasterix": (4033.9, 487.0, 4900.4),
    "fast": (-1668.6, 5506.8, 2744.9),
    "gbt greenbank gb": (882.6, -4924.9, 3943.7),
    "gb140 gb43m": (882.9, -4924.6, 3944.2),
    "gmrt ugmrt": (1656.3, 5797.9, 2073.2),
    "gs goldstone": (-2353.6, -4641.3, 3677.1),
    "hart hartebeesthoek hartrao": (5085.4, 2668.3, -2768.7),
    "hobart hob": (-3950.1, 2522.4, -4311.7),
    "iar1 iar iara1": (2765.4, -4449.6, -3625.7),
    "iar2 iara2": (2765.3, -4449.6, -3625.8),
    "jodrell jodrellbank lovell jb jbo": (3822.6, -154.1, 5086.5),
    "jbdfb jbodfb": (3822.6, -154.1, 5086.5),
    "jbroach jboroach": (3822.6, -154.1, 5086.5),
    "jb42 jb42ft": (3822.3, -153.9, 5086.0),
    "jbmk2 jbmkii": (3822.8, -153.8, 5086.3),
    "k7 kat7": (5109.9, 2003.7, -3239.9),
    "lofar": (3826.6, 461.0, 5064.9),
    "lwa1 lwa": (-1602.2, -5042.3, 3554.0),
    "lwasv": (-1531.2, -5045.3, 3579.6),
    "meerkat": (5109.4, 2006.9, -3238.9),
    "most molonglo utmost mo": (-4483.3, 2648.8, -3671.9),
    "mwa": (-2559.5, 5095.4, -2849.1),
    "nanshan ns uao": (228.3, 4631.9, 4367.1),
    "ncy nancay nrt": (4324.2, 165.9, 4670.1),
    "ncyobs nuppi": (4324.2, 165.9, 4670.1),
    "nenufar": (4324.0, 165.6, 4670.3),
    "pks parkes murriyang": (-4554.2, 2816.8, -3454.0),
    "shao tianma tmrt": (-2826.7, 4679.2, 3274.7),
    "srt sardinia": (4865.2, 791.9, 4035.1),
    "tid43 dss43 tidbinbilla": (-4460.9, 2682.4, -3674.8),
    "utr2": (3307.9, 2487.4, 4836.9),
    "vla jvla": (-1601.2, -5042.0, 3554.9),
    "wsrt westerbork": (3828.4, 445.2, 5064.9),
    # The two programs have no code in common for this one.
    "? gb20 nrao20": (883.8, -4924.4, 3944.1),
}


def site_of(telescope: str) -> Site | None:
    """A telescope's ITRF coordinates in metres, or None for a name that is not known.

    This serves files that name their telescope but give no coordinates.
    """
    names = _names_of(telescope)
    if names is None:
        return None
    x, y, z = _SITES_KM[names]
    return 1e3 * x, 1e3 * y, 1e3 * z


def site_code(telescope: str) -> str | None:
    """The code by which both tempo2 and PINT know a telescope, or None if there is none."""
    code = (_names_of(telescope) or "?").split()[0]
    return None if code == "?" else code


def _names_of(telescope: str) -> str | None:
    unaccented = unicodedata.normalize("NFKD", telescope)
    name = re.sub(r"[^a-z0-9]", "", unaccented.lower())
    return next((names for names in _SITES_KM if name in names.split()), None)


def is_in_earth_model(mjd: float) -> bool:
    """Whether the model of the Earth's orbit holds at this date."""
    return _MIN_MJD < mjd < _MAX_MJD


def doppler_towards(
    mjd: float | None, position: tuple[float, float] | None, site: Site | None = None
) -> float | None:
    """The Doppler factor 1 + v/c towards a source, or None without a usable time and a position.

    A topocentric DM divided by this is barycentric.

    position: J2000 RA and Dec, in degrees.
    site: in metres. It adds the Earth's rotation, which is at most 1.6e-6.
    """
    if mjd is None or position is None or not is_in_earth_model(mjd):
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        _, barycentric = erfa.epv00(erfa.DJM0, mjd + _TT_MINUS_UTC_DAYS)
    velocity = barycentric["v"] * erfa.DAU / erfa.DAYSEC  # m/s
    if site is not None:
        velocity = velocity + _rotation_velocity(mjd, site)
    direction = erfa.s2c(*np.radians(position))
    return float(1 + velocity @ direction / erfa.CMPS)


def _rotation_velocity(mjd: float, site: Site) -> np.ndarray:
    """The velocity (3,) in m/s that the Earth's rotation gives a site, on equatorial axes."""
    x, y, _ = site
    angle = erfa.era00(erfa.DJM0, mjd) + np.arctan2(y, x)
    speed = _EARTH_SPIN * np.hypot(x, y)
    return speed * np.array([-np.sin(angle), np.cos(angle), 0.0])
