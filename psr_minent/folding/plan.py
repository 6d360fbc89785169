"""How a time series is to be folded, from `--period`, `-E` or `-P`."""

from collections.abc import Sequence
from dataclasses import dataclass

import erfa
import numpy as np

from ..errors import file_error
from ..io import names
from ..io.par.parfile import read_ephemeris
from ..io.predictors.text_files import read_predictor
from ..numerics.observatory import is_in_earth_model
from ..observation import Observation, Start
from ..options import MAX_DM, Options
from . import earth
from .by_ephemeris import rotation_by_ephemeris
from .by_predictor import rotation_by_predictor
from .rotation import Rotation, sample_times, start_of

# Only the widest fields reach so far from where the header points.
_MAX_OFFSET_DEGREES = 10.0


@dataclass(frozen=True, eq=False)
class FoldingPlan:
    """The `rotations` that the pulsar may have, the likeliest first.

    dm: the DM that is expected, or 0 if none is.
    source: the pulsar's name.
    notes: warnings for the user, such as of terms that were left out.
    """

    rotations: tuple[Rotation, ...]
    dm: float
    source: str
    notes: tuple[str, ...] = ()


def plan_folding(obs: Observation, options: Options) -> FoldingPlan | None:
    """The plan for a time series, or None if the options give no period."""
    if options.ephemeris:
        return _plan_by_ephemeris(obs, options.ephemeris)
    if options.predictor:
        return _plan_by_predictor(obs, options.predictor)
    if not options.period:
        return None
    rotations = [Rotation.steady(options.period, obs.duration)]
    if options.period_search == "auto":
        barycentric = _seen_from_earth(obs, options.period)
        if barycentric:
            rotations.append(barycentric)
    return FoldingPlan(rotations=tuple(rotations), dm=0.0, source=obs.source)


def _seen_from_earth(obs: Observation, period: float) -> Rotation | None:
    """The rotation if `period` is the barycentric one; None if that cannot be worked out."""
    start = start_of(obs)
    if obs.header.barycentric or not (start and obs.position and is_in_earth_model(start.mjd())):
        return None
    times = sample_times(obs.duration)
    seconds = earth.at_barycentre(start.day, start.seconds + times, obs.position, obs.header.site)
    return Rotation.from_turns(times, seconds / period, "barycentric")


def _plan_by_ephemeris(obs: Observation, path: str) -> FoldingPlan:
    """The plan from the par file at `path`."""
    model = read_ephemeris(path)
    dm = _expected_dm(path, model.number("DM"))
    source, name_notes = _pulsar_name(obs, path, model.names, model.position)
    rotation, notes = rotation_by_ephemeris(model, obs, _require_start(obs))
    return FoldingPlan(rotations=(rotation,), dm=dm, source=source, notes=(*name_notes, *notes))


def _plan_by_predictor(obs: Observation, path: str) -> FoldingPlan:
    """The plan from the polyco or predictor at `path`."""
    start = _require_start(obs)
    predictor = read_predictor(path, start.day, obs.source)
    dm = _expected_dm(path, predictor.dm)
    known_names = [predictor.pulsar] if predictor.pulsar else []
    source, name_notes = _pulsar_name(obs, path, known_names)
    rotation, notes = rotation_by_predictor(predictor, obs, start)
    return FoldingPlan(rotations=(rotation,), dm=dm, source=source, notes=(*name_notes, *notes))


def _require_start(obs: Observation) -> Start:
    """When the time series starts. Refuses one that has no usable date."""
    start = start_of(obs)
    if start is None or not is_in_earth_model(start.mjd()):
        cause = "has no usable start time, which -E and -P need"
        raise obs.error(cause, "fold it with --period instead")
    return start


def _expected_dm(path: str, dm: float | None) -> float:
    """The `dm` that the file at `path` gives, or 0 for none. Refuses one that is absurd."""
    if dm and not abs(dm) <= MAX_DM:
        raise file_error(path, f"has a DM of {dm:g}", "correct it")
    return dm or 0.0


def _pulsar_name(
    obs: Observation,
    path: str,
    known_names: Sequence[str],
    position: tuple[float, float] | None = None,
) -> tuple[str, list[str]]:
    """The name to report, and any note. Refuses a file `path` that is of another pulsar.

    known_names, position: that file's names for its pulsar, and its RA and Dec in degrees.
    A header may name a field or a cluster and not the pulsar, and then the positions decide.
    """
    if not known_names or any(names.is_same_name(name, obs.source) for name in known_names):
        return obs.source, []
    pulsar = known_names[0]
    cure = "give the right file, or take the name out of this one if the header is wrong"
    if names.is_designation(obs.source) and any(map(names.is_designation, known_names)):
        if all(names.may_be_same(name, obs.source) for name in known_names):
            return obs.source, []
        if not any(names.are_neighbours(name, obs.source) for name in known_names):
            cause = f"is for {pulsar}, and {obs.header.file} is of {obs.source}"
            raise file_error(path, cause, cure)
        note = f"it was folded for {pulsar}, though its header names {obs.source}"
        return pulsar, [note]
    if position and obs.position:
        offset = np.degrees(erfa.seps(*np.radians([*position, *obs.position])))
        if offset > _MAX_OFFSET_DEGREES:
            cause = f"is for {pulsar}, {offset:.0f} degrees from where {obs.header.file} points"
            raise file_error(path, cause, cure)
    return pulsar, []
