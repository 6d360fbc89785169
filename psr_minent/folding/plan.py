"""How a time series is to be folded, from `--period`, `-E` or `-P`."""

from collections.abc import Sequence
from dataclasses import dataclass

import erfa
import numpy as np

from ..errors import file_error
from ..io import names
from ..io.par.parfile import read_ephemeris
from ..io.predictors.text_files import read_predictor
from ..numerics import barycentre
from ..observation import Observation, Start
from ..options import MAX_DM, Options
from . import earth
from .by_ephemeris import rotation_by_ephemeris
from .by_predictor import rotation_by_predictor
from .rotation import Rotation, sample_times, start_of

_OUTSIDE_BEAM_DEGREES = 10.0  # only the widest fields reach so far from where the header points


@dataclass(frozen=True, eq=False)
class FoldingPlan:
    """The `rotations` that the pulsar may have, the likeliest first.

    dm: the DM that is expected, or 0 if none is. source: the pulsar's name.
    """

    rotations: tuple[Rotation, ...]
    dm: float
    source: str
    notes: tuple[str, ...] = ()


def plan_folding(obs: Observation, options: Options) -> FoldingPlan | None:
    """The plan for a time series, or None if the options give no period."""
    if options.ephemeris:
        return _by_ephemeris(obs, options.ephemeris)
    if options.predictor:
        return _by_predictor(obs, options.predictor)
    if not options.period:
        return None
    rotations = [Rotation.steady(options.period, obs.duration)]
    if options.period_search == "auto" and (moved := _seen_from_earth(obs, options.period)):
        rotations.append(moved)
    return FoldingPlan(tuple(rotations), 0.0, obs.source)


def _seen_from_earth(obs: Observation, period: float) -> Rotation | None:
    """The rotation if `period` is the barycentric one; None if that cannot be worked out."""
    start = start_of(obs)
    if obs.header.barycentric or not (start and obs.position and barycentre.covers(start.mjd())):
        return None
    times = sample_times(obs.duration)
    seconds = earth.at_barycentre(start.day, start.seconds + times, obs.position, obs.header.site)
    return Rotation.through(times, seconds / period, "barycentric")


def _by_ephemeris(obs: Observation, path: str) -> FoldingPlan:
    model = read_ephemeris(path)
    dm = _expected_dm(path, model.number("DM"))
    source, on_source = _pulsar_name(obs, path, model.names, model.position)
    rotation, notes = rotation_by_ephemeris(model, obs, _needed_start(obs))
    return FoldingPlan((rotation,), dm, source, (*on_source, *notes))


def _by_predictor(obs: Observation, path: str) -> FoldingPlan:
    start = _needed_start(obs)
    predictor = read_predictor(path, start.day)
    dm = _expected_dm(path, predictor.dm)
    source, on_source = _pulsar_name(obs, path, [predictor.pulsar] if predictor.pulsar else [])
    rotation, notes = rotation_by_predictor(predictor, obs, start)
    return FoldingPlan((rotation,), dm, source, (*on_source, *notes))


def _needed_start(obs: Observation) -> Start:
    start = start_of(obs)
    if start is None or not barycentre.covers(start.mjd()):
        cause = "has no usable start time, which -E and -P need"
        raise obs.error(cause, "fold it with --period instead")
    return start


def _expected_dm(path: str, dm: float | None) -> float:
    if dm and not abs(dm) <= MAX_DM:
        raise file_error(path, f"has a DM of {dm:g}", "correct it")
    return dm or 0.0


def _pulsar_name(
    obs: Observation,
    path: str,
    known: Sequence[str],
    position: tuple[float, float] | None = None,
) -> tuple[str, list[str]]:
    """The name to report, and any note. Refuses a file `path` that is of another pulsar.

    known, position: its pulsar's names, and RA and Dec in degrees. A header may name a field or a
    cluster and not the pulsar, and then the positions decide.
    """
    if not known or any(names.same(name, obs.source) for name in known):
        return obs.source, []
    cure = "give the right file, or take the name out of this one if the header is wrong"
    if names.is_designation(obs.source) and any(map(names.is_designation, known)):
        if all(names.may_be_same(name, obs.source) for name in known):
            return obs.source, []
        if not any(names.are_neighbours(name, obs.source) for name in known):
            cause = f"is for {known[0]}, and {obs.header.file} is of {obs.source}"
            raise file_error(path, cause, cure)
        return known[0], [f"it was folded for {known[0]}, though its header names {obs.source}"]
    if position and obs.position:
        apart = np.degrees(erfa.seps(*np.radians([*position, *obs.position])))
        if apart > _OUTSIDE_BEAM_DEGREES:
            cause = f"is for {known[0]}, {apart:.0f} degrees from where {obs.header.file} points"
            raise file_error(path, cause, cure)
    return known[0], []
