"""PINT and tempo2 as the judges of a par file, with nothing to download."""

import subprocess
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from compare import pint_offline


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


def dm_of_delays(freqs, delays, weights=None):
    """The DM that best fits these delays in seconds, at frequencies in MHz."""
    roots = None if weights is None else np.sqrt(weights)
    return np.polyfit(np.asarray(freqs) ** -2.0 / 2.41e-4, delays, 1, w=roots)[0]


def tempo2(par, tim, *arguments):
    """Run the real tempo2, and return what it prints."""
    files = [str(par), str(tim)] if tim else [str(par)]
    command = ["tempo2", *arguments, "-nobs", "1000", "-npsr", "1", "-f", *files]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=120)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def tempo2_columns(par, tim, *names, fit=False):
    """These quantities of tempo2's general2, as text, for each TOA."""
    row = " ".join(["ROW", *(f"{{{name}}}" for name in names)])
    printed = tempo2(
        par, tim, "-output", "general2", "-s", row + "\n", *([] if fit else ["-nofit"])
    )
    rows = [line.split()[1:] for line in printed.splitlines() if line.startswith("ROW ")]
    return np.array(rows).T


def tempo2_delays(par, mjd, freqs):
    """The seconds by which tempo2 delays each frequency after the first, at the Earth's centre."""
    lines = [f"toa {freq} {mjd:.9f} 1 coe" for freq in freqs]
    later = f"toa 1400 {mjd + 100} 1 coe"  # A noise model needs a span of time.
    Path("delays.tim").write_text("\n".join(["FORMAT 1", *lines, later, ""]))
    arrivals, barycentric_freqs = tempo2_columns(par, "delays.tim", "bat", "freqSSB")[:, :-1]
    delays = [float(Decimal(arrivals[0]) - Decimal(arrival)) * 86400 for arrival in arrivals]
    # The Earth's motion shortens intervals as it raises frequencies.
    return np.array(delays) * barycentric_freqs.astype(float) / 1e6 / freqs


def pint_delays(par, mjd, freqs):
    """The seconds by which PINT delays each frequency, at the Earth's centre."""
    from astropy import units
    from pint.models import get_model
    from pint.toa import get_TOAs_array

    with pint_offline.offline("gbt"):
        model = get_model(str(par), allow_tcb=True, allow_T2=True)
        toas = get_TOAs_array(
            np.full(len(freqs), mjd),
            "geocenter",
            freqs=np.array(freqs) * units.MHz,
            ephem="de421",
            include_bipm=False,
            planets=True,
        )
        delays = np.zeros(len(freqs))
        for name, component in model.components.items():
            if name.startswith(("Dispersion", "SolarWind", "FD")):
                for delay in component.delay_funcs_component:
                    delays += delay(toas, 0 * units.s).to_value(units.s)
        return delays * model.barycentric_radio_freq(toas).to_value(units.MHz) / freqs
