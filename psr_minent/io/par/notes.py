"""What the user should know of a timing model's DM terms: each is evaluated, or named here."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ...numerics import dispersion, sun
from . import solar_wind
from . import terms as par_terms
from .parfile import Ephemeris, to_number

# Keys that may change a DM, or pass for one, in any of the three programs.
_CHROMATIC = re.compile(
    r"_?DM.+|_DM|_?NE_SW.*|SOLARN0.+|SWX.*|FD.+|_?CM(\d*|X_.*|WX(SIN|COS).*)|XMX_.*|SX_.*|NDDM"
    r"|WAVE?DM.*|T[ND](DM|BANDDM|CHROM|SW|SHAPELET).*|(EXP|GAUS|CHROMGAUSS).*"
)
# Of those, the keys that are evaluated, that only describe another, or that are about errors.
_ACCOUNTED = re.compile(
    r"(DM|FD|NE_SW)\d*|DMX(1?|FIX|(|1|R1|R2|EP|F1|F2)_\d+)|DM(EPOCH|VAR[12]|_SERIES|_[SC]1YR)"
    r"|DM(DATA|RES|EFAC|EQUAD|ASSPLANET.*|MODEL)|DMWX(EPOCH|(FREQ|SIN|COS)_\d+)"
    r"|SWX(DM|P|R1|R2)_\d+|FDJUMP(LOG|_SCALE)|FDDI"
)
_ONE_READER = {
    "DMX1_": "tempo",
    "DMVAR": "tempo",
    "DM_S1YR": "tempo2",
    "DM_C1YR": "tempo2",
    "DMMODEL": "tempo2",
    "DMWXSIN_": "PINT",
    "DMWXCOS_": "PINT",
    "SWXDM_": "PINT",
}


def listed(model: Ephemeris, keys: Iterable[str]) -> str:
    """The keys as the file spells them, with a numbered family once."""
    return ", ".join(dict.fromkeys(re.sub(r"_\d+$", "_n", model.spelling(key)) for key in keys))


def _unevaluated(model: Ephemeris) -> list[str]:
    keys = [key for key in model.values if _CHROMATIC.fullmatch(key)]
    idle = ("DMOFF", "_DM") * ("DMMODEL" in model.values)
    return [
        key
        for key in keys
        if not (_ACCOUNTED.fullmatch(key) or key in idle) and to_number(model.values[key]) != 0
    ]


def _fd_keys(model: Ephemeris) -> list[str]:
    return [f"FD{order}" for order in model.indices("FD") if model.number(f"FD{order}")]


def for_given_dm(model: Ephemeris) -> Iterator[str]:
    """For a DM that is written as given."""
    if keys := [*par_terms.varying_keys(model), *_fd_keys(model), *_unevaluated(model)]:
        yield f"the model's {listed(model, keys)} terms add to this DM"


def at_epoch(model: Ephemeris, mjd: float | None, terms: Mapping[str, float]) -> Iterator[str]:
    """For one measurement, from which these `terms` were subtracted."""
    if mjd is None:
        return
    if terms:
        yield (
            f"at MJD {mjd:.3f} the model adds {sum(terms.values()):+.6g} through "
            f"{', '.join(map(model.spelling, terms))}, which is allowed for so that its total is "
            "the measured DM"
        )
    if model.indices("DM") and not par_terms.derivatives_hold(model, mjd):
        yield f"MJD {mjd:.3f} is outside DMVAR1 to DMVAR2, so the DM's derivatives do not apply"
    if model.indices("DMX_") and "DMMODEL" not in model.values:
        count = len(par_terms.ranges_at(model, mjd))
        if count == 0:
            yield (
                f"MJD {mjd:.3f} is in no DMX range, and the new DM moves the total in every "
                "range; psr-minent series --par adds a range instead"
            )
        if count > 1:
            yield (
                f"MJD {mjd:.3f} is in {count} DMX ranges, which are added as in tempo2 and PINT; "
                "tempo takes the first alone"
            )


def for_measured_dm(
    model: Ephemeris,
    mjds: Sequence[float | None],
    bands: Sequence[tuple[float, float]],
    err: float,
) -> Iterator[str]:
    """For measurements at these `mjds` and in these `bands` (MHz), which are good to `err`."""
    if keys := _unevaluated(model):
        yield f"{listed(model, keys)} may also add to the model's DM, and is not allowed for"
    if keys := _fd_keys(model):
        sizes = [_fd_as_dm(model, band) for band in bands if 0 < band[0] < band[1]]
        like = f", like a DM of {max(sizes, key=abs):+.2g} here," if sizes else ""
        yield (
            f"the model's {listed(model, keys)} delays{like} stand for profile evolution and are "
            "not allowed for"
        )
    yield from _differences(model)
    yield from _wind(model, [mjd for mjd in mjds if mjd is not None], err)


def _fd_as_dm(model: Ephemeris, band: tuple[float, float]) -> float:
    """The DM that best fits the FD delays across a band."""
    freqs = np.linspace(*band, 64)
    with np.errstate(all="ignore"):
        logs = np.log(freqs / 1e3)
        delays = sum((model.number(key) or 0) * logs ** int(key[2:]) for key in _fd_keys(model))
        sweep = dispersion.delay(1.0, freqs)
        sweep -= sweep.mean()
        return float(np.sum(sweep * delays) / (sweep @ sweep))


def _differences(model: Ephemeris) -> Iterator[str]:
    """Where the timing programs would not agree on the total."""
    keys = [*par_terms.varying_keys(model), *(k for k in model.values if k.startswith("DMVAR"))]
    for program in dict.fromkeys(_ONE_READER.values()):
        stems = tuple(stem for stem, reader in _ONE_READER.items() if reader == program)
        if own := [key for key in keys if key.startswith(stems)]:
            yield f"{listed(model, own)} is taken as in {program}, which alone reads it"
    if par_terms.is_polynomial(model) and max(model.indices("DM"), default=0) > 1:
        yield "DM_SERIES is taken as in tempo2, which alone reads it"
    if "DMMODEL" in model.values and model.indices("DMX_"):
        yield "DMX is left out, as tempo2 ignores it beside DMMODEL"
    if model.number("SWM") and model.number("NE_SW"):
        yield "SWM is taken as in PINT; tempo2 means another model of the solar wind by it"


def _wind(model: Ephemeris, mjds: Sequence[float], err: float) -> Iterator[str]:
    """Where a timing program's solar wind would differ from ours by more than `err`."""
    position = model.position
    if not (position and mjds):
        if keys := [key for key in par_terms.varying_keys(model) if par_terms.is_wind(key)]:
            names = listed(model, keys)
            yield f"the solar wind's {names} is not allowed for, for want of a position or a date"
        return
    key, ours = solar_wind.adopted(model)
    per_density = max(sun.wind_dm(*sun.geometry(mjd, position)) for mjd in mjds)
    gaps = {name: (x - ours) * per_density for name, x in solar_wind.densities(model).items()}
    others = [f"{name} by {gap:+.2g}" for name, gap in gaps.items() if abs(gap) > err]
    if not others:
        return
    if key == "IPM":
        taken = "with IPM 0 tempo2 applies no solar wind, and none is allowed for"
        cure = "set NE_SW 0"
    elif key == "EPHVER":
        taken = f"with EPHVER 2 tempo2 forces NE_SW to {ours:g}, which is allowed for"
        cure = "set NE_SW 10"
    elif key in model.values:
        taken, cure = f"{model.spelling(key)} {ours:g} is allowed for", ""
    else:
        taken = (
            "with no NE_SW line no solar wind is allowed for, as in PINT, but tempo's default is "
            "10 and tempo2's is 4"
        )
        cure = "add NE_SW 0"
    advice = f"; {cure} to make them agree" if cure else ""
    yield f"{taken}; the total DM would differ in {', and in '.join(others)}{advice}"
