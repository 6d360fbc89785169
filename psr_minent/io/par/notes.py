"""Tell the user about a timing model's DM terms, so that each is either evaluated or named.

See "The model's DM terms" in docs/writing.md.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ...numerics import dispersion
from ...numerics.sky import dm_of_unit_wind, locate_sun
from . import terms as par_terms
from .parfile import Ephemeris, parse_number
from .solar_wind import adopted_wind, densities_by_program

# These keys may change a DM, or pass for one, in tempo, tempo2 or PINT.
_CHROMATIC_KEY = re.compile(
    r"_?DM.+|_DM|_?NE_SW.*|SOLARN0.+|SWX.*|FD.+|_?CM(\d*|X_.*|WX(SIN|COS).*)|XMX_.*|SX_.*|NDDM"
    r"|WAVE?DM.*|T[ND](DM|BANDDM|CHROM|SW|SHAPELET).*|(EXP|GAUS|CHROMGAUSS).*"
)
# Of those, these keys are evaluated, or only describe another key, or are about errors.
_ACCOUNTED_KEY = re.compile(
    r"(DM|FD|NE_SW)\d*|DMX(1?|FIX|(|1|R1|R2|EP|F1|F2)_\d+)|DM(EPOCH|VAR[12]|_SERIES|_[SC]1YR)"
    r"|DM(DATA|RES|EFAC|EQUAD|ASSPLANET.*|MODEL)|DMWX(EPOCH|(FREQ|SIN|COS)_\d+)"
    r"|SWX(DM|P|R1|R2)_\d+|FDJUMP(LOG|_SCALE)|FDDI"
)
# Keys that start with these are read by one timing program alone.
_EXCLUSIVE_STEMS_BY_PROGRAM = {
    "tempo": ("DMX1_", "DMVAR"),
    "tempo2": ("DM_S1YR", "DM_C1YR", "DMMODEL"),
    "PINT": ("DMWXSIN_", "DMWXCOS_", "SWXDM_"),
}
# A DM is fitted to the FD delays at this many frequencies across the band.
_FD_FIT_POINTS = 64


def notes_for_given_dm(model: Ephemeris) -> Iterator[str]:
    """Yield the note for a DM that is written as the user gave it, with no term subtracted."""
    keys = [*par_terms.varying_keys(model), *_fd_keys(model), *_unevaluated_keys(model)]
    if keys:
        yield f"the model's {format_keys(model, keys)} terms add to this DM"


def notes_for_epoch(
    model: Ephemeris, mjd: float | None, terms: Mapping[str, float]
) -> Iterator[str]:
    """Yield the notes for one measurement at `mjd`, from which these `terms` were subtracted."""
    if mjd is None:
        return
    if terms:
        yield (
            f"at MJD {mjd:.3f} the model adds {sum(terms.values()):+.6g} through "
            f"{', '.join(map(model.spelling, terms))}, which is allowed for so that its total is "
            "the measured DM"
        )
    if model.indices("DM") and not par_terms.derivatives_apply(model, mjd):
        yield f"MJD {mjd:.3f} is outside DMVAR1 to DMVAR2, so the DM's derivatives do not apply"
    if model.indices("DMX_") and "DMMODEL" not in model.values:
        range_count = len(par_terms.ranges_at(model, mjd))
        if range_count == 0:
            yield (
                f"MJD {mjd:.3f} is in no DMX range, and the new DM moves the total in every "
                "range; psr-minent series --par adds a range instead"
            )
        if range_count > 1:
            yield (
                f"MJD {mjd:.3f} is in {range_count} DMX ranges, which are added as in tempo2 and "
                "PINT; tempo takes the first alone"
            )


def notes_for_measured_dm(
    model: Ephemeris,
    mjds: Sequence[float | None],
    bands: Sequence[tuple[float, float]],
    err: float,
) -> Iterator[str]:
    """Yield the notes that apply to a whole set of measurements.

    mjds: each measurement's date, if it has one.
    bands: each measurement's lowest and highest frequency, in MHz.
    err: the DM's error. A smaller disagreement over the solar wind gets no note.
    """
    unevaluated = _unevaluated_keys(model)
    if unevaluated:
        listed = format_keys(model, unevaluated)
        yield f"{listed} may also add to the model's DM, and is not allowed for"
    yield from _fd_notes(model, bands)
    yield from _program_notes(model)
    yield from _wind_notes(model, [mjd for mjd in mjds if mjd is not None], err)


def format_keys(model: Ephemeris, keys: Iterable[str]) -> str:
    """List keys as the file spells them, with a numbered family once, such as DMX_n."""
    names = [re.sub(r"_\d+$", "_n", model.spelling(key)) for key in keys]
    return ", ".join(dict.fromkeys(names))


def _unevaluated_keys(model: Ephemeris) -> list[str]:
    """Return the keys that are not zero and may add to the DM, but are not evaluated."""
    keys = []
    for key, value in model.values.items():
        if not _CHROMATIC_KEY.fullmatch(key) or _ACCOUNTED_KEY.fullmatch(key):
            continue
        is_dmmodel_point = key in par_terms.DMMODEL_POINT_KEYS and "DMMODEL" in model.values
        if not is_dmmodel_point and parse_number(value) != 0:
            keys.append(key)
    return keys


def _fd_keys(model: Ephemeris) -> list[str]:
    return [f"FD{order}" for order in model.indices("FD") if model.number(f"FD{order}")]


def _fd_notes(model: Ephemeris, bands: Sequence[tuple[float, float]]) -> Iterator[str]:
    """Yield a note on any FD delays, with the largest DM that they resemble in these bands."""
    keys = _fd_keys(model)
    if not keys:
        return
    dms = [_fd_equivalent_dm(model, low, high) for low, high in bands if 0 < low < high]
    comparison = f", like a DM of {max(dms, key=abs):+.2g} here," if dms else ""
    yield (
        f"the model's {format_keys(model, keys)} delays{comparison} stand for profile "
        "evolution and are not allowed for"
    )


def _fd_equivalent_dm(model: Ephemeris, low_freq: float, high_freq: float) -> float:
    """Fit a DM and a constant, by least squares, to the delays Σ FDn ln(ν / 1 GHz)ⁿ in a band."""
    freqs = np.linspace(low_freq, high_freq, _FD_FIT_POINTS)
    with np.errstate(all="ignore"):
        log_freqs = np.log(freqs / 1e3)
        fd_delays = np.zeros(_FD_FIT_POINTS)
        for key in _fd_keys(model):
            order = int(key.removeprefix("FD"))
            fd_delays += model.number_or_zero(key) * log_freqs**order
        delays_per_dm = dispersion.delay(1.0, freqs)
        delays_per_dm -= delays_per_dm.mean()
        return float(np.sum(delays_per_dm * fd_delays) / (delays_per_dm @ delays_per_dm))


def _program_notes(model: Ephemeris) -> Iterator[str]:
    """Yield a note for each key on whose meaning the timing programs do not agree."""
    keys = par_terms.varying_keys(model) + [key for key in model.values if key.startswith("DMVAR")]
    for program, stems in _EXCLUSIVE_STEMS_BY_PROGRAM.items():
        exclusive_keys = [key for key in keys if key.startswith(stems)]
        if exclusive_keys:
            listed = format_keys(model, exclusive_keys)
            yield f"{listed} is taken as in {program}, which alone reads it"
    if par_terms.is_polynomial(model) and max(model.indices("DM"), default=0) > 1:
        yield "DM_SERIES is taken as in tempo2, which alone reads it"
    if "DMMODEL" in model.values and model.indices("DMX_"):
        yield "DMX is left out, as tempo2 ignores it beside DMMODEL"
    if model.number("SWM") and model.number("NE_SW"):
        yield "SWM is taken as in PINT; tempo2 means another model of the solar wind by it"


def _wind_notes(model: Ephemeris, mjds: Sequence[float], err: float) -> Iterator[str]:
    """Yield a note if a timing program's solar wind would differ from ours by over `err` in DM."""
    position = model.position
    if position is None or not mjds:
        wind_keys = [key for key in par_terms.varying_keys(model) if par_terms.is_wind_key(key)]
        if wind_keys:
            names = format_keys(model, wind_keys)
            yield f"the solar wind's {names} is not allowed for, for want of a position or a date"
        return

    wind = adopted_wind(model)
    max_dm_per_density = max(dm_of_unit_wind(*locate_sun(mjd, position)) for mjd in mjds)
    disagreements = []
    for program, density in densities_by_program(model).items():
        dm_difference = (density - wind.density) * max_dm_per_density
        if abs(dm_difference) > err:
            disagreements.append(f"{program} by {dm_difference:+.2g}")
    if not disagreements:
        return

    if wind.key == "IPM":
        assumption = "with IPM 0 tempo2 applies no solar wind, and none is allowed for"
        cure = "set NE_SW 0"
    elif wind.key == "EPHVER":
        assumption = f"with EPHVER 2 tempo2 forces NE_SW to {wind.density:g}, which is allowed for"
        cure = "set NE_SW 10"
    elif wind.key in model.values:
        assumption = f"{model.spelling(wind.key)} {wind.density:g} is allowed for"
        cure = ""
    else:
        assumption = (
            "with no NE_SW line no solar wind is allowed for, as in PINT, but tempo's default is "
            "10 and tempo2's is 4"
        )
        cure = "add NE_SW 0"
    advice = f"; {cure} to make them agree" if cure else ""
    yield f"{assumption}; the total DM would differ in {', and in '.join(disagreements)}{advice}"
