"""A standard profile or portrait, as arrays."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Template:
    """Frequencies (n,) in MHz, and spectra (n, nharm) dedispersed at the file's own DM."""

    name: str
    freqs: np.ndarray
    spectra: np.ndarray
