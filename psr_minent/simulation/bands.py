"""Simulated archives with a phase predictor, so that simultaneous bands arrive as real ones do."""

from typing import Any

import numpy as np
from astropy.io import fits

from ..errors import PathLike
from ..io.files.atomic import replacing
from ..numerics import dispersion
from . import simulate
from .pulses import Simulation

_LENGTH = 600.0  # seconds that the observation is said to last
_SPAN = 120  # minutes that the predictor covers


def simulate_band(path: PathLike, late: float = 0.0, **fields: Any) -> None:
    """Write one row of a `Simulation` whose pulse passes infinite frequency at `mjd`.

    late: seconds by which this back end's clock is wrong.
    """
    sim = Simulation(**fields)
    plain = Simulation(nchan=1, nbin=sim.nbin, seed=sim.seed)
    centre = -np.angle(plain.portrait[0, 1]) / (2 * np.pi) % 1 + 0.5 / sim.nbin
    day = int(sim.mjd)
    passing = (sim.mjd - day) * 86400 + dispersion.delay(sim.dm, np.array(sim.freq))
    zero = float(passing - centre * sim.period + late)
    block = {"NSPAN": _SPAN, "NCOEF": 2, "NPBLK": 1, "REF_FREQ": sim.freq, "PRED_PHS": 0}
    block |= {"REF_MJD": round(sim.mjd, 6), "REF_PHS": 0, "REF_F0": 1 / sim.period}
    columns = [fits.Column(key, "D", array=[value]) for key, value in block.items()]
    columns.append(fits.Column("COEFF", "2D", array=np.zeros((1, 2))))
    with replacing(path) as temporary:
        simulate(temporary, **fields)
        with fits.open(temporary, mode="update") as hdus:
            hdus[0].header.update(STT_IMJD=day, STT_SMJD=int((sim.mjd - day) * 86400), STT_OFFS=0.0)
            hdus["SUBINT"].data["OFFS_SUB"] = zero - hdus[0].header["STT_SMJD"]
            hdus["SUBINT"].data["TSUBINT"] = _LENGTH
            hdus.append(fits.BinTableHDU.from_columns(columns, name="POLYCO"))
