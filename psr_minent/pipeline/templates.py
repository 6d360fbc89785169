"""Read a standard profile or portrait into arrays."""

import functools
import os

import numpy as np

from ..errors import file_error
from ..io.formats import load
from ..model.template import Template
from ..numerics import dispersion, fourier

_CURE = "give --template a standard profile"


def read_template(path: str) -> Template:
    """The template in a folded file. The latest is kept, as a batch uses one for every file."""
    return _read(path, os.stat(path).st_mtime_ns if os.path.exists(path) else 0)


@functools.lru_cache(maxsize=1)
def _read(path: str, version: int) -> Template:
    obs = load(path)
    nrow, nchan, nbin = obs.shape
    if obs.period is None or nbin < fourier.FEWEST_BINS:
        raise file_error(path, "is not a folded profile", _CURE)
    total = np.zeros((nchan, fourier.harmonic_count(nbin)), complex)
    for row in range(nrow):
        spectra = fourier.to_spectra(np.nan_to_num(obs.row(row).astype(float), posinf=0, neginf=0))
        turns = obs.delays(row, obs.header_dm) / obs.period[row]
        total += spectra * dispersion.ramp(turns, total.shape[1]) * obs.weights[row][:, None]
    used = fourier.mean_power(total) > 0
    if not used.any():
        raise file_error(path, "holds no profile", _CURE)
    return Template(path, obs.freqs[0][used], total[used])
