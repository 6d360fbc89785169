"""Simulated archives with a phase predictor, so that simultaneous bands arrive as real ones do."""

from typing import Any

import numpy as np
from astropy.io import fits

from ..errors import PathLike
from ..io.files.atomic import file_version, replace_file
from ..numerics import dispersion
from ..numerics.units import SECONDS_PER_DAY
from . import simulate
from .pulses import Simulation

# The archive says that the observation lasts this long.
_DURATION_SECONDS = 600.0
# The predictor covers this long a time.
_PREDICTOR_SPAN_MINUTES = 120


def simulate_band(path: PathLike, late: float = 0.0, **fields: Any) -> None:
    """Write one row of a `Simulation` whose pulse passes infinite frequency at `mjd`.

    late: the seconds by which this back end's clock is wrong.
    """
    sim = Simulation(**fields)
    day = int(sim.mjd)
    # Times are in seconds from the start of that day.
    at_infinite_freq = (sim.mjd - day) * SECONDS_PER_DAY
    at_mid_band = at_infinite_freq + dispersion.delay(sim.dm, np.array(sim.freq))
    phase_zero = float(at_mid_band - _pulse_phase(sim) * sim.period + late)
    start = int(at_infinite_freq)
    with replace_file(path, file_version(path)) as temporary:
        simulate(temporary, **fields)
        with fits.open(temporary, mode="update") as hdus:
            hdus[0].header.update(STT_IMJD=day, STT_SMJD=start, STT_OFFS=0.0)
            hdus["SUBINT"].data["OFFS_SUB"] = phase_zero - start
            hdus["SUBINT"].data["TSUBINT"] = _DURATION_SECONDS
            hdus.append(_polyco_table(sim))


def _pulse_phase(sim: Simulation) -> float:
    """Return the phase of the pulse's centre, in turns from the leading edge of the first bin."""
    # The seed and nbin fix that phase, and a lone Gaussian shows it in its first harmonic.
    lone_gaussian = Simulation(nchan=1, nbin=sim.nbin, seed=sim.seed)
    first_harmonic = lone_gaussian.portrait[0, 1]
    return -np.angle(first_harmonic) / (2 * np.pi) % 1 + 0.5 / sim.nbin


def _polyco_table(sim: Simulation) -> fits.BinTableHDU:
    """Build a POLYCO table of one block, for a pulsar that spins at a constant rate."""
    block = {
        "NSPAN": _PREDICTOR_SPAN_MINUTES,
        "NCOEF": 2,
        "NPBLK": 1,
        "REF_FREQ": sim.freq,
        "PRED_PHS": 0,
        "REF_MJD": round(sim.mjd, 6),
        "REF_PHS": 0,
        "REF_F0": 1 / sim.period,
    }
    columns = [fits.Column(key, "D", array=[value]) for key, value in block.items()]
    columns.append(fits.Column("COEFF", "2D", array=np.zeros((1, 2))))
    return fits.BinTableHDU.from_columns(columns, name="POLYCO")
