"""`-E`: the rotation that a par file predicts. "Folding" in docs/pulses.md lists its terms."""

import re
from collections.abc import Iterator

import numpy as np

from ..errors import file_error
from ..io.par.parfile import Ephemeris, to_number
from ..numerics import dispersion
from ..observation import Observation, Start
from . import earth
from .orbit import MODELS, read_orbit
from .rotation import Rotation, sample_times
from .spin import turns_made

_NOTABLE_TURNS = 0.01  # of drift over the observation, from which a missing term gets a note
_NOT_APPLIED = {
    "IFUNC's interpolated phases": r"IFUNC\d+",
    "WaveX's terms": r"WX(SIN|COS)_\d+",
    "the piecewise spin": r"PWF[012]_\d+",
    "the piecewise orbit": r"(T0X|A1X)_\d+",
    "the orbit's waves": r"ORBWAVE[CS]\d+|ORBIFUNC\d+",
    "the further companions": r"(PB|A1)_\d+",
    "a glitch's further recoveries": r"GLF0D[2-9]_\d+",
    "the orbit's second derivatives": r"X2DOT|A2DOT|OM2DOT|E2DOT|PB2DOT",
    "the exponential dips": r"EXPPH_\d+",
}


def rotation_by_ephemeris(
    model: Ephemeris, obs: Observation, start: Start
) -> tuple[Rotation, list[str]]:
    """The rotation during a time series that begins at `start`, and notes on what it leaves out."""
    times = sample_times(obs.duration)
    position = model.position_at(start.mjd()) or obs.position
    seconds = start.seconds + times
    if not obs.header.barycentric:
        seconds = seconds - dispersion.delay(model.number("DM") or 0.0, obs.freqs[0].max())
        if position:
            seconds = earth.at_barycentre(start.day, seconds, position, obs.header.site)

    orbit = None if obs.header.pulsarcentric else read_orbit(model)
    turns = {}
    with np.errstate(all="ignore"):
        for units, clock in (("TDB", seconds), ("TCB", earth.tdb_to_tcb(start.day, seconds))):
            emitted = orbit.emitted(start.day, clock) if orbit else clock
            turns[units] = turns_made(model, start.day, emitted)
    units = _units(model)
    if not (np.isfinite(turns[units]).all() and np.all(np.diff(turns[units]) > 0)):
        cause = f"gives no positive spin frequency at MJD {start.mjd():.0f}"
        raise file_error(model.name, cause, "use an ephemeris that holds at that date")
    rotation = Rotation.through(times, turns[units], "ephemeris")

    notes = [*_notes_on_the_earth(model, obs, rotation), *_notes_on_terms(model)]
    by_units = float(np.ptp(turns["TCB"] - turns["TDB"]))
    if not {"UNITS", "EPHVER"} & model.values.keys() and by_units > _NOTABLE_TURNS:
        notes.append(
            f"{model.name} has no UNITS line, and was taken as TDB; tempo2 would take it as TCB, "
            f"which drifts by {by_units:.2g} turn from that"
        )
    return rotation, notes


def _units(model: Ephemeris) -> str:
    """The model's time scale, "TDB" or "TCB". Only tempo2 writes an EPHVER of 5."""
    by_version = "TCB" if model.values.get("EPHVER", "").upper() in ("5", "TEMPO2") else "TDB"
    units = model.values.get("UNITS", by_version).upper()
    if units not in ("TDB", "TCB", "SI"):
        raise file_error(model.name, f"has UNITS {units!r}", "give TDB or TCB")
    return "TCB" if units == "SI" else units


def _notes_on_the_earth(model: Ephemeris, obs: Observation, rotation: Rotation) -> Iterator[str]:
    """What of the Earth's motion could not be allowed for."""
    if obs.header.barycentric:
        return
    if not (model.position or obs.position):
        yield f"{model.name} has no position, so the Earth's motion was left to the period search"
        return
    if not model.position:
        yield f"{model.name} has no position, so the file's was used for the Earth's motion"
    most_turns = earth.MAX_SITE_SPEED * float(rotation.turns[-1])
    if obs.header.site is None and most_turns > _NOTABLE_TURNS:
        yield (
            "the telescope's site is not known, so the Earth's rotation, which drifts the pulse by "
            f"up to {most_turns:.2g} turn, was left to the period search"
        )


def _notes_on_terms(model: Ephemeris) -> Iterator[str]:
    """The terms of the model that change the pulse's phase, and that were not applied."""
    binary = model.values.get("BINARY", "").upper()
    if binary and binary not in MODELS:
        yield f"of the {binary} orbit in {model.name}, only the terms of BT and DD were applied"
    for what, pattern in _NOT_APPLIED.items():
        keys = (key for key in model.values if re.fullmatch(pattern, key))
        if key := next((key for key in keys if to_number(model.values[key])), None):
            yield f"the fold leaves out {what} in {model.name}, such as {model.spelling(key)}"
