"""Name every key of a par file that `-E` does not apply, unless it cannot move the pulse.

See "Folding" in docs/pulses.md.
"""

import re
from collections.abc import Iterator

from ..io.par.notes import format_keys
from ..io.par.parfile import Ephemeris, parse_number
from .orbit import BINARY_MODELS

_APPLIED = (
    r"F\d+|P[01]?|PDOT|BRAKE|PEPOCH|UNITS|EPHVER|DM",
    r"RAJ?|DECJ?|ELONG|ELAT|LAMBDA|BETA|PM(RA|DEC|ELONG|ELAT|LAMBDA|BETA)|POSEPOCH",
    r"GL(EP|F[012]|F0D|TD)_\d+",
)
# These are applied if the model has a frequency for its waves.
_WAVE_KEYS = r"WAVE(\d+|_OM|_FREQ|EPOCH)"
# These are applied if it has an orbit.
_ORBIT_KEYS = (
    r"BINARY|A1|PB|FB\d*|T0|TASC|E|ECC|OM|EPS[12]|(X|A1|E|ECC|EPS[12]|X?OM|X?PB)DOT|GAMMA"
    r"|M2|MTOT|SINI|KIN|SHAPMAX|H[34]|STIG|STIGMA|VARSIGMA"
)
_HARMLESS = (
    # Names, comments, and the record of a fit.
    r"PSR[JB]?|C|START|FINISH|TRES|NTOA|NITS|NPRNT|CHI2R?|MODE|TRACK|INFO|DMDATA|DMRES|CONSTRAIN",
    r"RM|DIST_\w+|TYPE|SURVEY|ASSOC|BINCOMP|[SW]\d+G?|SPINDX|TAU_SC|NGLT|AGE",
    # Constant phases, and the noise.
    r"TZR\w+|PHOFF|(SAT)?JUMP|GLPH_\d+|(T2|TN|DM)?(EFAC|EQUAD|ECORR)|TNE[FQ]|TNGLOBAL\w+|RN(AMP|IDX)",
    r"TN(RED|DM|CHROM|SW)(AMP|GAM|C|IDX|FLOG\w*)",
    # Delays that hardly change within an observation.
    r"DM\w+|_DM|FD\w+|_?NE_SW\w*|SW\w+|IPM|CM\w*|PX|PMRV|KOM|K96|NHARMS?|DR|DTH|DTHETA|[AB]0",
    r"EPHEM|CLK|CLOCK|TIMEEPH|T2CMETHOD|DILATEFREQ|ECL|PLANET_SHAPIRO|CORRECT_TROPOSPHERE",
)
# A note names no more keys than this.
_MAX_LISTED_KEYS = 10


def notes_on_terms(model: Ephemeris) -> Iterator[str]:
    """Yield notes on the terms of the model that may change the pulse's phase, and are left out."""
    binary = model.values.get("BINARY", "").upper()
    if binary and binary not in BINARY_MODELS:
        yield f"of the {binary} orbit in {model.name}, only the terms of BT and DD were applied"
    if binary == "DDGR" and not {"MTOT", "OMDOT"} & model.values.keys():
        yield f"the DDGR orbit in {model.name} has no MTOT, so it was taken as Keplerian"

    patterns = [*_APPLIED, *_HARMLESS]
    if binary or "A1" in model.values:
        patterns.append(_ORBIT_KEYS)
    if model.number("WAVE_OM", "WAVE_FREQ"):
        patterns.append(_WAVE_KEYS)
    known = re.compile("|".join(patterns))
    keys = [
        key
        for key, value in model.values.items()
        if not known.fullmatch(key) and parse_number(value) != 0
    ]
    if keys:
        listed = format_keys(model, keys).split(", ")
        more = " and more" if len(listed) > _MAX_LISTED_KEYS else ""
        yield f"the fold leaves out {', '.join(listed[:_MAX_LISTED_KEYS])}{more} in {model.name}"
