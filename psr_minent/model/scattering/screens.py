"""The shapes of a scattering tail, for each way in which the plasma may lie along the path.

Each shape is a function of z = 2πikτ, where k is the harmonic and τ the tail's time in turns.
It gives the factor on that harmonic, which is exact for tails that wrap. The equations are under
"The screens" in docs/scattering.md.

τ is the tail's mean delay. The exception is a Kolmogorov screen, whose tail has no mean.

To add a screen, write its two functions and give it an entry in `SCREENS`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

_MAX_DECAY = 70.0  # e-foldings of a kernel; more is still nothing, and ratios of it would overflow
_KOLMOGOROV = 5 / 6  # half the index of the phase structure function


@dataclass(frozen=True)
class Shape:
    """The two free numbers of the flexible tail. The defaults give a thin screen's exponential.

    log_order: the natural log of m, the number of equal thin screens that it is like.
    lag: the fraction of the mean delay that passes before the tail begins.
    """

    log_order: float = 0.0
    lag: float = 0.0


@dataclass(frozen=True)
class Screen:
    """One shape of tail.

    description: its name in a sentence.
    prior: its probability among scattered pulsars, before the data are seen.
    rms_width: about the tail's rms width over τ, from which a fit starts.
    kernel: the factor on each harmonic, from z and the `Shape`.
    slope: the derivative of the kernel's log by the log of τ, from the same.
    """

    description: str
    prior: float
    rms_width: float
    kernel: Callable[[np.ndarray, Shape], np.ndarray]
    slope: Callable[[np.ndarray, Shape], np.ndarray]


def _root(z: np.ndarray) -> np.ndarray:
    """√z for an imaginary z, in real arithmetic, which is several times quicker."""
    return np.minimum(np.sqrt(z.imag / 2), _MAX_DECAY) * (1 + 1j)


def _log_one_plus(z: np.ndarray) -> np.ndarray:
    """ln(1 + z) for an imaginary z, in real arithmetic."""
    return np.log1p(z.imag**2) / 2 + 1j * np.arctan(z.imag)


def _thin(z: np.ndarray, _: Shape) -> np.ndarray:
    return 1 / (1 + z)


def _thin_slope(z: np.ndarray, _: Shape) -> np.ndarray:
    return -z / (1 + z)


def _filament(z: np.ndarray, _: Shape) -> np.ndarray:
    return 1 / np.sqrt(1 + 2 * z)


def _filament_slope(z: np.ndarray, _: Shape) -> np.ndarray:
    return -z / (1 + 2 * z)


def _thick(z: np.ndarray, _: Shape) -> np.ndarray:
    """1 / cosh √(2z), in a form that cannot overflow."""
    decay = np.exp(-_root(2 * z))
    return 2 * decay / (1 + decay**2)


def _thick_slope(z: np.ndarray, _: Shape) -> np.ndarray:
    root = _root(2 * z)
    return -root * np.tanh(root) / 2


def _uniform(z: np.ndarray, _: Shape) -> np.ndarray:
    """√(6z) / sinh √(6z), in a form that cannot overflow."""
    root = _root(6 * z)
    return -2 * root * np.exp(-root) / np.expm1(-2 * root)


def _uniform_slope(z: np.ndarray, _: Shape) -> np.ndarray:
    root = _root(6 * z)
    return (1 - root / np.tanh(root)) / 2


def _kolmogorov(z: np.ndarray, _: Shape) -> np.ndarray:
    logs, kernels, _slopes = _kolmogorov_table()
    return np.interp(np.log(z.imag), logs, kernels).astype(z.dtype)


def _kolmogorov_slope(z: np.ndarray, _: Shape) -> np.ndarray:
    logs, _kernels, slopes = _kolmogorov_table()
    return np.interp(np.log(z.imag), logs, slopes)


@cache
def _kolmogorov_table() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln |z|, and the kernel ∫ exp(-u - (uz)^(5/6)) du and its slope there.

    It has no closed form. The path of u is turned by 45°, so that neither term oscillates much.
    """
    logs = np.linspace(-14, 12, 1301)
    step = 0.25
    u = np.exp(np.arange(-28, 4, step) - 0.25j * np.pi)
    phases = np.outer(np.exp(_KOLMOGOROV * (logs + 0.5j * np.pi)), u**_KOLMOGOROV)
    terms = np.exp(-u - phases) * u * step
    kernels = terms.sum(axis=1)
    return logs, kernels, -_KOLMOGOROV * (terms * phases).sum(axis=1) / kernels


def _flexible(z: np.ndarray, shape: Shape) -> np.ndarray:
    order, each = _equal_screens(z, shape)
    return np.exp(-order * _log_one_plus(each) - shape.lag * z)


def _flexible_slope(z: np.ndarray, shape: Shape) -> np.ndarray:
    order, each = _equal_screens(z, shape)
    return -order * each / (1 + each) - shape.lag * z


def shape_slope(z: np.ndarray, shape: Shape, name: str) -> np.ndarray:
    """The derivative of the flexible kernel's log by the field of `shape` with this `name`."""
    order, each = _equal_screens(z, shape)
    if name == "lag":
        return z / (1 + each) - z
    return order * (each / (1 + each) - _log_one_plus(each))


def _equal_screens(z: np.ndarray, shape: Shape) -> tuple[float, np.ndarray]:
    """How many thin screens the flexible tail is like, and the z of each."""
    order = float(np.exp(shape.log_order))
    return order, z * ((1 - shape.lag) / order)


SCREENS = {
    "thin": Screen("thin screen", 0.42, 1.0, _thin, _thin_slope),
    "kolmogorov": Screen("Kolmogorov screen", 0.10, 1.0, _kolmogorov, _kolmogorov_slope),
    "thick": Screen("thick screen", 0.13, (2 / 3) ** 0.5, _thick, _thick_slope),
    "uniform": Screen("uniform medium", 0.13, 0.4**0.5, _uniform, _uniform_slope),
    "filament": Screen("filament", 0.04, 2**0.5, _filament, _filament_slope),
    "flexible": Screen("flexible shape", 0.18, 1.0, _flexible, _flexible_slope),
}
