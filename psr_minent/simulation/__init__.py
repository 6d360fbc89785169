"""Synthetic observations at a known DM."""

from typing import Any

from ..errors import PathLike, UsageError
from ..numerics import units
from ..observation import Observation
from ..options import one_of
from .observations import folded, time_series
from .pulses import Simulation

MODES = ("fold", "search", "filterbank")


def simulate(
    path: PathLike | None = None,
    *,
    mode: str = "fold",
    tsamp: float | None = None,
    overwrite: bool = False,
    **fields: Any,
) -> Observation:
    """A synthetic observation, which is also written to `path` if one is given.

    mode: "fold" or "search" for PSRFITS of that kind, or "filterbank".
    tsamp: seconds per sample of the last two; default period / nbin.
    overwrite: lets `path` replace an unrelated file. An earlier simulation is always replaced,
        and an observation, a list or an ephemeris never.
    fields: those of `Simulation`, which docs/simulation.md lists.
    """
    mode = one_of("--mode", mode, MODES)
    tsamp = units.to_number(tsamp, units.SECONDS, "tsamp")
    sim = Simulation(**fields)
    if tsamp is not None and not sim.period / 2**22 <= tsamp <= sim.period / 8:
        raise UsageError(f"cannot simulate {tsamp:g} s samples; give 8 to 4 million per period")
    if path is not None:
        from . import files

        files.guard_simulation(path, overwrite)
    obs = folded(sim) if mode == "fold" else time_series(sim, tsamp)
    if path is not None:
        files.write(path, obs, sim, mode)
    return obs
