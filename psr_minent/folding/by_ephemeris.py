"""`-E`: the rotation that a par file predicts. "Folding" in docs/pulses.md lists its terms."""

from collections.abc import Iterator

import numpy as np

from ..errors import file_error
from ..io.par.parfile import Ephemeris
from ..io.par.programs import imitates_tempo
from ..numerics import dispersion
from ..observation import Observation, Start
from . import earth
from .orbit import read_orbit
from .rotation import Rotation, is_spinning_forward, sample_times
from .spin import turns_made
from .unapplied import notes_on_terms

# A missing term gets a note if it could drift the pulse by this much over the observation.
_MIN_NOTED_TURNS = 0.01


def rotation_by_ephemeris(
    model: Ephemeris, obs: Observation, start: Start
) -> tuple[Rotation, list[str]]:
    """The rotation during a time series that begins at `start`, and notes on what it leaves out."""
    times = sample_times(obs.duration)
    seconds = _barycentric_seconds(model, obs, start, times)

    orbit = None if obs.header.pulsarcentric else read_orbit(model)
    turns_by_units = {}
    with np.errstate(all="ignore"):
        clocks = {"TDB": seconds, "TCB": earth.tdb_to_tcb(start.day, seconds)}
        for units, clock in clocks.items():
            emitted = orbit.emission_times(start.day, clock) if orbit else clock
            turns_by_units[units] = turns_made(model, start.day, emitted)
    turns = turns_by_units[_time_scale(model)]
    if not is_spinning_forward(turns):
        cause = f"gives no positive spin frequency at MJD {start.mjd():.0f}"
        raise file_error(model.name, cause, "use an ephemeris that holds at that date")
    rotation = Rotation.from_turns(times, turns, "ephemeris")

    notes = [*_notes_on_the_earth(model, obs, rotation), *notes_on_terms(model)]
    tcb_drift = float(np.ptp(turns_by_units["TCB"] - turns_by_units["TDB"]))
    states_units = "UNITS" in model.values or "EPHVER" in model.values
    if not states_units and tcb_drift > _MIN_NOTED_TURNS:
        notes.append(
            f"{model.name} has no UNITS line, and was taken as TDB; tempo2 would take it as TCB, "
            f"which drifts by {tcb_drift:.2g} turn from that"
        )
    if imitates_tempo(model) and model.values.get("UNITS", "").upper() in ("TCB", "SI"):
        notes.append(
            f"UNITS in {model.name} is not applied, as its EPHVER makes tempo2 take TDB; PINT "
            f"would take TCB, which drifts by {tcb_drift:.2g} turn from that"
        )
    return rotation, notes


def _barycentric_seconds(
    model: Ephemeris, obs: Observation, start: Start, times: np.ndarray
) -> np.ndarray:
    """When pulses seen at the file's `times` (n,) pass the barycentre, at infinite frequency.

    The result is in seconds from the start of `start.day`. With no position, they stay at the site.
    """
    position = model.position_at(start.mjd()) or obs.position
    seconds = start.seconds + times
    if obs.header.barycentric:
        return seconds
    seconds = seconds - dispersion.delay(model.number("DM") or 0.0, obs.freqs[0].max())
    if not position:
        return seconds
    return earth.at_barycentre(start.day, seconds, position, obs.header.site)


def _time_scale(model: Ephemeris) -> str:
    """The model's time scale, "TDB" or "TCB". Only tempo2 writes an EPHVER of 5."""
    is_from_tempo2 = model.values.get("EPHVER", "").upper() in ("5", "TEMPO2")
    units = model.values.get("UNITS", "TCB" if is_from_tempo2 else "TDB").upper()
    if units not in ("TDB", "TCB", "SI"):
        raise file_error(model.name, f"has UNITS {units!r}", "give TDB or TCB")
    if imitates_tempo(model):  # tempo2 then takes TDB, whatever UNITS says.
        return "TDB"
    return "TCB" if units == "SI" else units


def _notes_on_the_earth(model: Ephemeris, obs: Observation, rotation: Rotation) -> Iterator[str]:
    """Notes on any part of the Earth's motion that could not be allowed for."""
    if obs.header.barycentric:
        return
    if not (model.position or obs.position):
        yield f"{model.name} has no position, so the Earth's motion was left to the period search"
        return
    if not model.position:
        yield f"{model.name} has no position, so the file's was used for the Earth's motion"
    max_drift = earth.MAX_SITE_SPEED * float(rotation.turns[-1])
    if obs.header.site is None and max_drift > _MIN_NOTED_TURNS:
        yield (
            "the telescope's site is not known, so the Earth's rotation, which drifts the pulse by "
            f"up to {max_drift:.2g} turn, was left to the period search"
        )
