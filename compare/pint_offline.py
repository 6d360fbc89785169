"""PINT with nothing to download: DE421 from the package skyfield-data, and no clock corrections."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from astropy.coordinates import solar_system_ephemeris
from astropy.utils import data, iers


def is_installed() -> bool:
    """Whether both packages are."""
    return bool(find_spec("pint") and find_spec("skyfield_data"))


@contextmanager
def offline(site: str = "pks") -> Iterator[None]:
    """Within this, PINT times TOAs from `site`. A par file needs CLK TT(TAI)."""
    import pint.logging
    import pint.observatory
    import pint.solar_system_ephemerides
    import skyfield_data

    pint.logging.setup("ERROR")
    kernel = Path(skyfield_data.__file__).parent / "data" / "de421.bsp"
    observatory = pint.observatory.get_observatory(site)
    with ExitStack() as stack:
        stack.enter_context(data.conf.set_temp("allow_internet", False))
        stack.enter_context(iers.conf.set_temp("auto_download", False))
        stack.enter_context(solar_system_ephemeris.set(str(kernel)))
        stack.enter_context(patch.multiple(observatory, clock_files=[], apply_gps2utc=False))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")
        pint.solar_system_ephemerides.load_kernel("de421", path=str(kernel))
        yield


def fit(par: Path, tim: Path, dms: Mapping[float, float] | None = None) -> Any:
    """PINT's residuals after its fit.

    dms: by MJD, the DMs at which the DMX ranges are held. The TOAs' own DMs are then ignored.
    """
    from pint.fitter import WidebandTOAFitter, WLSFitter
    from pint.models import get_model
    from pint.toa import get_TOAs

    with offline():
        model = get_model(str(par))
        model.CLOCK.value = "TT(TAI)"
        if "AbsPhase" in model.components:  # its TOA would need the BIPM's table
            model.remove_component("AbsPhase")
        toas = get_TOAs(str(tim), ephem="de421", include_bipm=False, planets=True)
        if dms:
            _hold_dmx(model, dms)
        fitter = (WidebandTOAFitter if toas.is_wideband() and not dms else WLSFitter)(toas, model)
        fitter.fit_toas(maxiter=3)
        return fitter.resids


def _hold_dmx(model: Any, dms: Mapping[float, float]) -> None:
    model.DM.frozen = True
    for name in model.get_prefix_mapping("DMX_").values():
        middle = sum(model[name.replace("_", f"R{end}_")].value for end in (1, 2)) / 2
        model[name].value = dms[min(dms, key=lambda mjd: abs(mjd - middle))] - model.DM.value
        model[name].frozen = True


def turns(par: Path, site: str, mjd: float, seconds: np.ndarray, freq: float) -> np.ndarray:
    """The turns that PINT counts from the first of `seconds` (n,) after `mjd`, at `freq` MHz."""
    from astropy import units
    from astropy.time import Time
    from pint.models import get_model
    from pint.toa import get_TOAs_array

    with offline(site):
        model = get_model(str(par), allow_tcb=True, allow_T2=True)
        if "AbsPhase" in model.components:
            model.remove_component("AbsPhase")
        day, fraction = divmod(mjd, 1)
        times = Time(day, fraction + seconds / 86400, format="mjd", scale="utc")
        toas = get_TOAs_array(
            times, site, freqs=freq * units.MHz, ephem="de421", include_bipm=False, planets=True
        )
        whole, part = model.phase(toas, abs_phase=False)
    return np.array((whole - whole[0]) + (part - part[0]), float)
