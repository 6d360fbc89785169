"""TempoNest2's second example: simulated pulses of J1643-1224 in real Parkes headers."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import common

EPHEMERIS_DM = 62.4062  # of the example's timing model, from which the injected offsets count
DESCRIPTION = (
    "TempoNest2's authors simulated these 50 epochs: one Gaussian that does not evolve, with "
    "changes of DM and of scattering time, in real Parkes headers at 20 cm. They are no telescope "
    "data, but they are a test that this project did not write. The injected DM is the example's "
    f"published offset plus the DM of its ephemeris, {EPHEMERIS_DM}, which is a fit with an error "
    "of 0.0013. The headers have 0.0035 more, so a mean offset of that size says little. The "
    "figures are in-sample: the method was developed with these files at hand."
)


@dataclass(frozen=True)
class Epochs:
    """The archives in order of time, with the MJD and the injected barycentric DM of each."""

    files: list[Path]
    mjds: np.ndarray
    dms: np.ndarray


def epochs(data: Path) -> Epochs:
    """The simulated epochs in the directory of reference `data`."""
    with open(common.needed(data / "series" / "J1643-1224.csv", "--data"), newline="") as table:
        file_at = {float(row["mjd"]): row["file"] for row in csv.DictReader(table)}
    injected = np.loadtxt(common.needed(data / "toas" / "J1643_injected.txt", "--data"))
    mjds, offsets, _ = injected[np.argsort(injected[:, 0])].T
    files = [data / "series" / "J1643-1224" / file_at[mjd] for mjd in mjds]
    return Epochs(files, mjds, EPHEMERIS_DM + offsets)
