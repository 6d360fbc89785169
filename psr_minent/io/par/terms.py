"""Evaluate what a timing model adds to its DM line at an epoch, as tempo, tempo2 and PINT do.

See "The model's DM terms" in docs/writing.md.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...errors import file_error
from ...numerics.sky import dm_of_unit_wind, locate_sun, sun_angle_at_conjunction
from ...numerics.units import DAYS_PER_YEAR
from .parfile import Ephemeris, indexed_key, parse_number
from .programs import adopted_wind, is_for_tempo2, tempo2_ignores

# Each kind of term yields its keys, with the DM that each adds.
_Terms = Iterator[tuple[str, float]]

# A reference epoch that is further than this from the observation is not an MJD.
_MAX_DAYS_FROM_EPOCH = 1e5
# The solar wind's density falls as r to the power −index. A spherical wind has this index.
_DEFAULT_WIND_INDEX = 2.0
_MAX_WIND_INDEX = 50

# These are the terms that are evaluated: the numbered families by their stems, and the other keys.
_FAMILY_STEMS = ("DM", "DMX_", "DMX1_", "DMWXSIN_", "DMWXCOS_", "NE_SW", "SWXDM_")
_ANNUAL_KEYS = ("DM_S1YR", "DM_C1YR")
# Each point of tempo2's DMMODEL is on a line with one of these keys.
DMMODEL_POINT_KEYS = ("DMOFF", "_DM")


def dm_terms(model: Ephemeris, mjd: float | None) -> dict[str, float]:
    """Return what each key adds to the DM line at `mjd`, leaving out those that add nothing.

    Without a date the solar wind is left out, and a model with any other term is refused.
    """
    if mjd is None:
        dated_keys = [key for key in varying_keys(model) if not is_wind_key(key)]
        if dated_keys:
            cause = f"has {model.spelling(dated_keys[0])}, which needs the observation's date"
            raise file_error(model.name, cause, "write the DM with update --dm")
        return {}
    try:
        terms = {key: dm for key, dm in _all_terms(model, mjd) if dm != 0}
        if is_for_tempo2(model):
            terms = {key: dm for key, dm in terms.items() if not tempo2_ignores(key)}
        is_finite = math.isfinite(sum(terms.values()))
    except OverflowError:
        is_finite = False
    if not is_finite:
        raise file_error(model.name, "has absurd DM terms", "check DM1, DM2, DMX and DMEPOCH")
    return terms


def varying_keys(model: Ephemeris) -> list[str]:
    """Return the keys that `dm_terms` evaluates, if the model has them and they are not zero."""
    keys = [indexed_key(stem, index) for stem in _FAMILY_STEMS for index in model.indices(stem)]
    keys = [key for key in (*keys, *_ANNUAL_KEYS) if model.number(key)]
    wind = adopted_wind(model)
    if wind.key != "NE_SW":
        keys = [key for key in keys if not is_wind_key(key)]
    if wind.density:
        keys.append(wind.key)
    if _dmmodel_points(model):
        keys.append("DMMODEL")
    return keys


def is_wind_key(key: str) -> bool:
    """Whether one of the `varying_keys` is a term of the solar wind."""
    return "SW" in key or key == "EPHVER"


def mjd_ranges(model: Ephemeris, kind: str = "DMX") -> dict[int, tuple[float, float]]:
    """Return the first and last MJD of each DMX or SWX range that has both, by its index."""
    ends_by_index = {}
    for index in model.indices(f"{kind}R1_"):
        start = model.number(indexed_key(f"{kind}R1_", index))
        stop = model.number(indexed_key(f"{kind}R2_", index))
        if start is not None and stop is not None:
            ends_by_index[index] = (start, stop)
    return ends_by_index


def ranges_at(model: Ephemeris, mjd: float, kind: str = "DMX") -> list[int]:
    """Return the indices of the DMX or SWX ranges that hold `mjd`."""
    return [
        index for index, (start, stop) in mjd_ranges(model, kind).items() if start <= mjd <= stop
    ]


def is_polynomial(model: Ephemeris) -> bool:
    """Whether DM_SERIES says that DM2, DM3, ... go without factorials.

    tempo2 looks only at the first letter of its value.
    """
    return model.values.get("DM_SERIES", "").upper().startswith("P")


def derivatives_apply(model: Ephemeris, mjd: float) -> bool:
    """Whether DM1, DM2, ... apply at `mjd`. tempo applies them only from DMVAR1 to DMVAR2."""
    stop = model.number("DMVAR2")
    start = model.number_or_zero("DMVAR1")
    return start <= mjd and (stop is None or mjd <= stop)


def _all_terms(model: Ephemeris, mjd: float) -> _Terms:
    """Yield every term that applies at `mjd`."""
    if derivatives_apply(model, mjd):
        has_factorials = not is_polynomial(model)
        yield from _power_series(
            model, mjd, stem="DM", epoch_key="DMEPOCH", has_factorials=has_factorials
        )
    if "DMMODEL" in model.values:  # tempo2 ignores DMX beside DMMODEL.
        yield from _dmmodel_terms(model, mjd)
    else:
        yield from _dmx_terms(model, mjd)
    yield from _annual_terms(model, mjd)
    yield from _dmwavex_terms(model, mjd)
    yield from _wind_terms(model, mjd)
    yield from _swx_terms(model, mjd)


def _days_since_epoch(model: Ephemeris, mjd: float, key: str, epoch_key: str) -> float:
    """Return the days since the reference epoch of the term `key`: `epoch_key`, or else PEPOCH."""
    epoch = model.number(epoch_key, "PEPOCH")
    if epoch is None or not abs(mjd - epoch) < _MAX_DAYS_FROM_EPOCH:
        cause = f"has {model.spelling(key)} but no usable {epoch_key} or PEPOCH"
        raise file_error(model.name, cause, f"add a {epoch_key} line")
    return mjd - epoch


def _power_series(
    model: Ephemeris, mjd: float, *, stem: str, epoch_key: str, has_factorials: bool
) -> _Terms:
    """Yield the terms of a series such as DM1 t + DM2 t²/2! + ..., where t is in years."""
    for order in model.indices(stem):
        key = indexed_key(stem, order)
        coefficient = model.number(key)
        if coefficient:
            years = _days_since_epoch(model, mjd, key, epoch_key) / DAYS_PER_YEAR
            factorial = math.gamma(order + 1) if has_factorials else 1
            yield key, coefficient * years**order / factorial


def _dmmodel_points(model: Ephemeris) -> list[tuple[float, float]]:
    """Return the MJD and the DM offset of each of DMMODEL's points, in order of time."""
    if "DMMODEL" not in model.values:
        return []
    points = []
    for key, words in zip(model.keys, model.words):
        if key not in DMMODEL_POINT_KEYS:
            continue
        mjd = parse_number(words[1]) if len(words) > 1 else None
        offset = parse_number(words[2]) if len(words) > 2 else None
        if mjd is None or offset is None:
            cause = f"has the line {' '.join(words)[:60]!r}, which lacks an MJD or an offset"
            raise file_error(model.name, cause, "correct that line")
        points.append((mjd, offset))
    return sorted(points)


def _dmmodel_terms(model: Ephemeris, mjd: float) -> _Terms:
    """Yield tempo2's DMMODEL, which is linear between its points."""
    points = _dmmodel_points(model)
    if points:
        mjds, offsets = np.array(points).T
        yield "DMMODEL", float(np.interp(mjd, mjds, offsets))


def _dmx_terms(model: Ephemeris, mjd: float) -> _Terms:
    """Yield the offset of each DMX range that holds `mjd`, and tempo's rate of change within it."""
    for index in ranges_at(model, mjd):
        offset_key = indexed_key("DMX_", index)
        yield offset_key, model.number_or_zero(offset_key)

        rate_key = indexed_key("DMX1_", index)
        dm_per_year = model.number(rate_key)
        if dm_per_year:
            epoch = model.number(indexed_key("DMXEP_", index))
            if not epoch:
                start, stop = mjd_ranges(model)[index]
                epoch = (start + stop) / 2
            yield rate_key, dm_per_year * (mjd - epoch) / DAYS_PER_YEAR


def _annual_terms(model: Ephemeris, mjd: float) -> _Terms:
    """Yield tempo2's sine and cosine with a period of one year."""
    for key, wave in (("DM_S1YR", math.sin), ("DM_C1YR", math.cos)):
        amplitude = model.number(key)
        if amplitude:
            days = _days_since_epoch(model, mjd, key, "DMEPOCH")
            yield key, amplitude * wave(math.tau * days / DAYS_PER_YEAR)


def _dmwavex_terms(model: Ephemeris, mjd: float) -> _Terms:
    """Yield the sines and cosines of PINT's DMWaveX."""
    for index in model.indices("DMWXFREQ_"):
        for stem, wave in (("DMWXSIN_", math.sin), ("DMWXCOS_", math.cos)):
            key = indexed_key(stem, index)
            amplitude = model.number(key)
            if amplitude:
                cycles_per_day = model.number_or_zero(indexed_key("DMWXFREQ_", index))
                days = _days_since_epoch(model, mjd, key, "DMWXEPOCH")
                yield key, amplitude * wave(math.tau * cycles_per_day * days)


def _wind_terms(model: Ephemeris, mjd: float) -> _Terms:
    """Yield the solar wind's DM: that of its density, and of PINT's derivatives NE_SW1, ..."""
    wind = adopted_wind(model)
    densities = {wind.key: wind.density}
    if wind.key == "NE_SW":
        densities.update(
            _power_series(model, mjd, stem="NE_SW", epoch_key="SWEPOCH", has_factorials=True)
        )
    if not any(densities.values()):
        return
    position = model.position
    if position is None:
        return
    wind_index = _wind_index(model, "SWP") if model.number("SWM") == 1 else _DEFAULT_WIND_INDEX
    sun_angle, sun_distance = locate_sun(mjd, position)
    dm_per_density = dm_of_unit_wind(sun_angle, sun_distance, wind_index)
    for key, density in densities.items():
        yield key, density * dm_per_density


def _swx_terms(model: Ephemeris, mjd: float) -> _Terms:
    """Yield PINT's SWX: the wind's DM, scaled to be 0 at opposition and SWXDM at conjunction."""
    if adopted_wind(model).key != "NE_SW":
        return
    for index in ranges_at(model, mjd, "SWX"):
        key = indexed_key("SWXDM_", index)
        amplitude = model.number(key)
        if not amplitude:
            continue
        position = model.position
        if position is None:
            continue
        wind_index = _wind_index(model, indexed_key("SWXP_", index))
        conjunction_angle = sun_angle_at_conjunction(position)
        at_conjunction = dm_of_unit_wind(conjunction_angle, 1.0, wind_index)
        at_opposition = dm_of_unit_wind(180 - conjunction_angle, 1.0, wind_index)
        sun_angle, sun_distance = locate_sun(mjd, position)
        at_mjd = dm_of_unit_wind(sun_angle, sun_distance, wind_index)
        yield key, amplitude * (at_mjd - at_opposition) / max(at_conjunction - at_opposition, 1e-30)


def _wind_index(model: Ephemeris, key: str) -> float:
    """Return the power-law index of the wind's density that `key` gives, or the default."""
    wind_index = model.number(key)
    if wind_index is None:
        return _DEFAULT_WIND_INDEX
    if not 1 < wind_index < _MAX_WIND_INDEX:
        cause = f"has {key} {wind_index:g}, for which the solar wind has no finite DM"
        raise file_error(model.name, cause, "correct that line")
    return wind_index
