"""What a timing model adds to its DM line at an epoch, by the rules of tempo, tempo2 and PINT."""

import math
from collections.abc import Iterator

import numpy as np

from ...errors import file_error
from ...numerics import sun
from . import solar_wind
from .parfile import Ephemeris, to_number

Terms = Iterator[tuple[str, float]]
_YEAR = 365.25  # days
_FARTHEST = 1e5  # days from a reference epoch; beyond that it is not an MJD
_SERIES = ("DM", "DMX_", "DMX1_", "DMWXSIN_", "DMWXCOS_", "NE_SW", "SWXDM_")
_SINGLE = ("DM_S1YR", "DM_C1YR")


def varying_keys(model: Ephemeris) -> list[str]:
    """The keys that `dm_terms` evaluates, if the model has them and they are not zero."""
    keys = [_key(stem, index) for stem in _SERIES for index in model.indices(stem)]
    keys = [key for key in (*keys, *_SINGLE) if model.number(key)]
    wind_key, density = solar_wind.adopted(model)
    if wind_key != "NE_SW":
        keys = [key for key in keys if not is_wind(key)]
    if density:
        keys.append(wind_key)
    if _offsets(model):
        keys.append("DMMODEL")
    return keys


def is_wind(key: str) -> bool:
    """Whether one of the `varying_keys` is a term of the solar wind."""
    return "SW" in key or key == "EPHVER"


def dm_terms(model: Ephemeris, mjd: float | None) -> dict[str, float]:
    """What each key adds to the DM line at `mjd`, if not zero."""
    if mjd is None:
        if keys := [key for key in varying_keys(model) if not is_wind(key)]:
            cause = f"has {model.spelling(keys[0])}, which needs the observation's date"
            raise file_error(model.name, cause, "write the DM with update --dm")
        return {}
    kinds = (_derivatives, _steps, _annual, _waves, _wind, _wind_steps)
    try:
        terms = {key: value for kind in kinds for key, value in kind(model, mjd) if value}
    except OverflowError:
        terms = {"DM": math.inf}
    if not math.isfinite(sum(terms.values())):
        raise file_error(model.name, "has absurd DM terms", "check DM1, DM2, DMX and DMEPOCH")
    return terms


def ranges(model: Ephemeris, kind: str = "DMX") -> dict[int, tuple[float, float]]:
    """The first and last MJD of each DMX or SWX range that has both, by index."""
    ends = {
        index: [model.number(f"{kind}R{end}_{index:04d}") for end in (1, 2)]
        for index in model.indices(f"{kind}R1_")
    }
    return {i: (a, b) for i, (a, b) in ends.items() if a is not None and b is not None}


def ranges_at(model: Ephemeris, mjd: float, kind: str = "DMX") -> list[int]:
    """The indices of the ranges that hold `mjd`."""
    return [index for index, (start, stop) in ranges(model, kind).items() if start <= mjd <= stop]


def is_polynomial(model: Ephemeris) -> bool:
    """Whether DM2, DM3, ... go without factorials. tempo2 looks at the first letter only."""
    return model.values.get("DM_SERIES", "").upper().startswith("P")


def _key(stem: str, index: int) -> str:
    return f"{stem}{index:04d}" if stem.endswith("_") else f"{stem}{index}"


def _days(model: Ephemeris, mjd: float, key: str, epoch_key: str) -> float:
    """Since the reference epoch of the term `key`."""
    epoch = model.number(epoch_key, "PEPOCH")
    if epoch is None or not abs(mjd - epoch) < _FARTHEST:
        cause = f"has {model.spelling(key)} but no usable {epoch_key} or PEPOCH"
        raise file_error(model.name, cause, f"add a {epoch_key} line")
    return mjd - epoch


def _series(model: Ephemeris, mjd: float, stem: str, epoch_key: str, taylor: bool) -> Terms:
    for order in model.indices(stem):
        if value := model.number(key := _key(stem, order)):
            years = _days(model, mjd, key, epoch_key) / _YEAR
            yield key, value * years**order / (math.gamma(order + 1) if taylor else 1)


def derivatives_hold(model: Ephemeris, mjd: float) -> bool:
    """tempo applies DM1, DM2, ... only from DMVAR1 to DMVAR2."""
    stop = model.number("DMVAR2")
    return (model.number("DMVAR1") or 0) <= mjd <= (math.inf if stop is None else stop)


def _derivatives(model: Ephemeris, mjd: float) -> Terms:
    if derivatives_hold(model, mjd):
        yield from _series(model, mjd, "DM", "DMEPOCH", not is_polynomial(model))


def _offsets(model: Ephemeris) -> list[tuple[float, float]]:
    """The MJD and the DM offset of each of DMMODEL's points."""
    points = []
    for key, words in zip(model.keys, model.words) if "DMMODEL" in model.values else ():
        if key in ("DMOFF", "_DM"):
            mjd, offset = map(to_number, [*words, "", ""][1:3])
            if mjd is None or offset is None:
                cause = f"has the line {' '.join(words)[:60]!r}, which lacks an MJD or an offset"
                raise file_error(model.name, cause, "correct that line")
            points.append((mjd, offset))
    return sorted(points)


def _steps(model: Ephemeris, mjd: float) -> Terms:
    """DMX, with tempo's slope; or tempo2's DMMODEL, which takes its place."""
    if "DMMODEL" in model.values:
        if points := _offsets(model):
            yield "DMMODEL", float(np.interp(mjd, *np.array(points).T))
        return
    for index in ranges_at(model, mjd):
        step, slope, epoch = (_key(stem, index) for stem in ("DMX_", "DMX1_", "DMXEP_"))
        yield step, model.number(step) or 0.0
        if per_year := model.number(slope):
            middle = model.number(epoch) or sum(ranges(model)[index]) / 2
            yield slope, per_year * (mjd - middle) / _YEAR


def _annual(model: Ephemeris, mjd: float) -> Terms:
    for key, wave in (("DM_S1YR", math.sin), ("DM_C1YR", math.cos)):
        if size := model.number(key):
            yield key, size * wave(math.tau * _days(model, mjd, key, "DMEPOCH") / _YEAR)


def _waves(model: Ephemeris, mjd: float) -> Terms:
    """PINT's DMWaveX, whose frequencies are in turns per day."""
    for index in model.indices("DMWXFREQ_"):
        for stem, wave in (("DMWXSIN_", math.sin), ("DMWXCOS_", math.cos)):
            if size := model.number(key := _key(stem, index)):
                rate = model.number(_key("DMWXFREQ_", index)) or 0.0
                yield key, size * wave(math.tau * rate * _days(model, mjd, key, "DMWXEPOCH"))


def _wind_index(model: Ephemeris, key: str) -> float:
    index = model.number(key)
    if index is not None and not 1 < index < 50:
        cause = f"has {key} {index:g}, for which the solar wind has no finite DM"
        raise file_error(model.name, cause, "correct that line")
    return index or 2.0


def _wind(model: Ephemeris, mjd: float) -> Terms:
    key, density = solar_wind.adopted(model)
    densities = {key: density}
    if key == "NE_SW":
        densities |= _series(model, mjd, "NE_SW", "SWEPOCH", True)
    if any(densities.values()) and (position := model.position):
        index = _wind_index(model, "SWP") if model.number("SWM") == 1 else 2.0
        per_density = sun.wind_dm(*sun.geometry(mjd, position), index)
        yield from ((key, density * per_density) for key, density in densities.items())


def _wind_steps(model: Ephemeris, mjd: float) -> Terms:
    """PINT's SWX: the wind's DM, scaled to be 0 at opposition and SWXDM at conjunction."""
    if solar_wind.adopted(model)[0] != "NE_SW":
        return
    for number in ranges_at(model, mjd, "SWX"):
        if (size := model.number(key := _key("SWXDM_", number))) and (position := model.position):
            index, least = _wind_index(model, _key("SWXP_", number)), sun.least_angle(position)
            near, far = (sun.wind_dm(angle, 1.0, index) for angle in (least, 180 - least))
            now = sun.wind_dm(*sun.geometry(mjd, position), index)
            yield key, size * (now - far) / max(near - far, 1e-30)
