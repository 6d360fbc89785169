"""Tell the user which of a timing model's terms are allowed for, and where programs differ.

See "The model's DM terms" in docs/writing.md.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ...numerics.sky import dm_of_unit_wind, locate_sun
from . import terms as par_terms
from .chromatic import fd_keys
from .parfile import Ephemeris
from .programs import adopted_wind, densities_by_program, is_for_tempo2, tempo2_ignores

# Keys that start with these are read by one timing program alone.
_EXCLUSIVE_STEMS_BY_PROGRAM = {
    "tempo": ("DMX1_", "DMVAR"),
    "tempo2": ("DM_S1YR", "DM_C1YR", "DMMODEL"),
    "PINT": ("DMWXSIN_", "DMWXCOS_", "SWXDM_", "NE_SW"),
}


def notes_for_given_dm(model: Ephemeris) -> Iterator[str]:
    """Yield the note for a DM that is written as the user gave it, with no term subtracted."""
    keys = [*par_terms.varying_keys(model), *fd_keys(model)]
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
            yield f"MJD {mjd:.3f} is in no DMX range; psr-minent series --par adds one"
        if range_count > 1:
            yield (
                f"MJD {mjd:.3f} is in {range_count} DMX ranges, which are added as in tempo2 and "
                "PINT; tempo takes the first alone"
            )


def notes_for_fd(model: Ephemeris, fd_dm: float) -> Iterator[str]:
    """Yield a note on any FD delays, which pass for `fd_dm` in the band that was measured."""
    if fd_dm:
        keys = format_keys(model, fd_keys(model))
        yield f"the model's {keys} delays pass for a DM of {fd_dm:+.3g} here, which is allowed for"


def notes_on_programs(model: Ephemeris, mjds: Sequence[float], err: float) -> Iterator[str]:
    """Yield a note wherever tempo, tempo2 and PINT differ on the model's DM at these `mjds`.

    err: the DM's error. A smaller disagreement over the solar wind gets no note.
    """
    yield from _program_notes(model)
    yield from _wind_notes(model, mjds, err)


def format_keys(model: Ephemeris, keys: Iterable[str]) -> str:
    """List keys as the file spells them, with a numbered family once, such as DMX_n."""
    names = [re.sub(r"_\d+$", "_n", model.spelling(key)) for key in keys]
    return ", ".join(dict.fromkeys(names))


def _program_notes(model: Ephemeris) -> Iterator[str]:
    """Yield a note for each key on whose meaning the timing programs do not agree."""
    keys = [key for key in par_terms.varying_keys(model) if key != "NE_SW"]
    keys += [key for key in model.values if key.startswith("DMVAR")]
    ignored = [model.spelling(key) for key in keys if tempo2_ignores(key)]
    if ignored:
        listed = ", ".join(ignored[:3]) + (", ..." if len(ignored) > 3 else "")
        outcome = "left out here too" if is_for_tempo2(model) else "allowed for here"
        yield f"tempo2 ignores {listed}, which is {outcome}"
    if is_for_tempo2(model):
        keys = [key for key in keys if not tempo2_ignores(key)]
    for program, stems in _EXCLUSIVE_STEMS_BY_PROGRAM.items():
        exclusive_keys = [key for key in keys if key.startswith(stems)]
        if exclusive_keys:
            listed = format_keys(model, exclusive_keys)
            yield f"{listed} is taken as in {program}, which alone reads it"
    if par_terms.is_polynomial(model) and max(model.indices("DM"), default=0) > 1:
        yield "DM_SERIES is taken as in tempo2, which alone reads it"
    if "DMMODEL" in model.values and model.indices("DMX_"):
        yield "DMX is left out, as tempo2 ignores it beside DMMODEL"
    if model.number("SWM") and model.number("NE_SW") and not is_for_tempo2(model):
        yield "SWM is taken as in PINT; tempo2 means another model of the solar wind by it"


def _wind_notes(model: Ephemeris, mjds: Sequence[float], err: float) -> Iterator[str]:
    """Yield a note if a timing program's solar wind would differ from ours by over `err` in DM."""
    position = model.position
    if position is None or not mjds:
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
        assumption = (
            f"with its EPHVER tempo2 forces NE_SW to {wind.density:g}, which is allowed for"
        )
        cure = "set NE_SW 10"
    elif wind.key in model.values:
        assumption = f"{model.spelling(wind.key)} {wind.density:g} is allowed for"
        cure = ""
    elif wind.density:
        assumption = (
            f"the file is tempo2's, so its default NE_SW of {wind.density:g} is allowed for"
        )
        cure = f"add NE_SW {wind.density:g}"
    else:
        assumption = (
            "with no NE_SW line no solar wind is allowed for, as in PINT, but tempo's default is "
            "10 and tempo2's is 4"
        )
        cure = "add NE_SW 0"
    advice = f"; {cure} to make them agree" if cure else ""
    yield f"{assumption}; the total DM would differ in {', and in '.join(disagreements)}{advice}"
