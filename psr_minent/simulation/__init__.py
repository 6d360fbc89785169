"""Synthetic observations at a known DM."""

from typing import Any

from ..errors import PathLike, UsageError
from ..observation import Observation
from .observations import folded, time_series
from .pulses import Simulation

MODES = ("fold", "search", "filterbank")


def simulate(
    path: PathLike | None = None, *, mode: str = "fold", tsamp: float | None = None, **fields: Any
) -> Observation:
    """A synthetic observation, which is also written to `path` if one is given.

    mode: "fold" or "search" for PSRFITS of that kind, or "filterbank".
    tsamp: seconds per sample of the last two; default period / nbin.
    fields: those of `Simulation`, which docs/simulation.md lists.
    """
    if mode not in MODES:
        raise UsageError(f"there is no mode {mode!r}; choose from {', '.join(MODES)}")
    sim = Simulation(**fields)
    if tsamp is not None and not sim.period / 2**22 <= tsamp <= sim.period / 8:
        raise UsageError(f"cannot simulate {tsamp:g} s samples; give 8 to 4 million per period")
    obs = folded(sim) if mode == "fold" else time_series(sim, tsamp)
    if path is not None:
        from .files import write

        write(path, obs, sim, mode)
    return obs
