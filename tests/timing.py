"""PINT as the judge of a par file, with nothing to download."""

import warnings

import numpy as np
import pytest


def pint_total_dm(path, mjds):
    """The model's total DM for an observer at the Earth's centre."""
    models, toa = pytest.importorskip("pint.models"), pytest.importorskip("pint.toa")
    from astropy import units
    from astropy.coordinates import get_body_barycentric
    from astropy.time import Time
    from astropy.utils import iers

    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = models.get_model(str(path), allow_tcb=True, allow_T2=True)
        toas = toa.TOAs(toalist=[toa.TOA(mjd, obs="@", freq=1400.0) for mjd in mjds])
        times = Time(mjds, format="mjd", scale="tdb")
        sun, earth = (get_body_barycentric(body, times, "builtin") for body in ("sun", "earth"))
        toas.table["tdbld"] = np.array(mjds, np.longdouble)
        toas.table["obs_sun_pos"] = (sun - earth).xyz.T.to(units.km)
        return model.total_dm(toas).value.astype(float).tolist()
