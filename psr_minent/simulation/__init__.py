"""Synthetic observations at a known DM. See docs/simulation.md.

- `simulate`, here, is the public way in.
- `pulses`: `Simulation`, which holds the parameters and gives the noiseless portrait.
- `observations`: the portrait dispersed and with noise, folded or as a time series.
- `files`: write those as PSRFITS or as a filterbank.
- `bands`: archives with a phase predictor, for trying out the joining of simultaneous bands.
"""

from typing import Any

from ..errors import PathLike, UsageError
from ..numerics import units
from ..observation import Observation
from ..options import one_of
from .observations import folded, time_series
from .pulses import Simulation

MODES = ("fold", "search", "filterbank")
_MIN_SAMPLES_PER_TURN = 8
_MAX_SAMPLES_PER_TURN = 2**22


def simulate(
    path: PathLike | None = None,
    *,
    mode: str = "fold",
    tsamp: float | None = None,
    overwrite: bool = False,
    **fields: Any,
) -> Observation:
    """Return a synthetic observation, and also write it to `path` if one is given.

    The `fields` describe the pulsar and the observation: `dm`, `snr`, `period`, `nchan` and the
    others that docs/simulation.md lists. The same fields always give the same samples.

    `mode` is "fold" for a folded archive, or "search" or "filterbank" for a time series. The first
    two are written as PSRFITS, and the last as a SIGPROC filterbank. A time series has samples of
    `tsamp` seconds, which is `period` / `nbin` by default.

    The file replaces an unchanged simulation of the same source. With `overwrite` it replaces
    other files too, but never data.
    """
    mode = one_of("--mode", mode, MODES)
    tsamp = units.to_number(tsamp, units.SECONDS, "tsamp")
    sim = Simulation(**fields)
    min_tsamp = sim.period / _MAX_SAMPLES_PER_TURN
    max_tsamp = sim.period / _MIN_SAMPLES_PER_TURN
    if tsamp is not None and not min_tsamp <= tsamp <= max_tsamp:
        raise UsageError(f"cannot simulate {tsamp:g} s samples; give 8 to 4 million per period")
    if path is None:
        return _observe(sim, mode, tsamp)
    from . import files  # late, as it imports astropy

    with files.simulation_output(path, sim.source).replace(overwrite) as temporary:
        obs = _observe(sim, mode, tsamp)
        files.write_simulation(temporary, obs, sim, mode)
    return obs


def _observe(sim: Simulation, mode: str, tsamp: float | None) -> Observation:
    return folded(sim) if mode == "fold" else time_series(sim, tsamp)
