"""The shapes of a scattering tail, for each way in which the plasma may lie along the path.

Each shape is a function of z = 2πikτ, where k is the harmonic and τ the tail's time in turns.
It gives the factor on that harmonic, which is exact for tails that wrap. The equations are under
"The screens" in docs/scattering.md.

τ is the tail's mean delay. The exception is a Kolmogorov screen, whose tail has no mean. Its τ is
about the tail's 1/e time.

To add a screen, write its kernel and its derivative by ln τ, and give it an entry in `SCREENS`.
Lower the other priors so that all add up to 1. Any further parameter of its shape needs a field in
`Shape` whose default is 0, and an entry in terms.py. A series counts such a screen in its errors,
but never adopts it. To test its kernel, add its tail to `tail_of` in tests/portrait/scattered.py.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

# This screen is fitted first, with every smearing. The fits of the others start from it.
REFERENCE_SCREEN = "thin"

# A kernel decays by at most this many e-foldings. More is still nothing, and ratios would overflow.
_MAX_DECAY = 70.0
# This is half the index of the phase structure function of Kolmogorov turbulence.
_KOLMOGOROV_EXPONENT = 5 / 6


@dataclass(frozen=True, kw_only=True)
class Shape:
    """The two free parameters of the flexible tail. The defaults give a thin screen's exponential.

    log_order: the natural log of m, the number of equal thin screens that it is like.
    lag: the fraction of the mean delay that passes before the tail begins.
    """

    log_order: float = 0.0
    lag: float = 0.0


# A function of z (nchan, nharm) and the tail's shape, whose result has the dimensions of z.
KernelFunction = Callable[[np.ndarray, Shape], np.ndarray]


@dataclass(frozen=True)
class Screen:
    """One shape of tail.

    description: its name in a sentence.
    prior: its probability among scattered pulsars, before the data are seen.
    rms_width: about the tail's rms width over τ, from which a fit starts.
    kernel: H, the factor on each harmonic.
    tau_derivative: d ln H / d ln τ.
    shape_derivatives: the derivative of ln H by each field of `Shape` that is fitted, by its name.
    """

    description: str
    prior: float
    rms_width: float
    kernel: KernelFunction
    tau_derivative: KernelFunction
    shape_derivatives: Mapping[str, KernelFunction] = field(default_factory=dict)


def _root(z: np.ndarray) -> np.ndarray:
    """√z for an imaginary z, in real arithmetic, which is several times quicker."""
    return np.minimum(np.sqrt(z.imag / 2), _MAX_DECAY) * (1 + 1j)


def _log_one_plus(z: np.ndarray) -> np.ndarray:
    """ln(1 + z) for an imaginary z, in real arithmetic."""
    return np.log1p(z.imag**2) / 2 + 1j * np.arctan(z.imag)


def _thin(z: np.ndarray, _: Shape) -> np.ndarray:
    return 1 / (1 + z)


def _thin_derivative(z: np.ndarray, _: Shape) -> np.ndarray:
    return -z / (1 + z)


def _filament(z: np.ndarray, _: Shape) -> np.ndarray:
    return 1 / np.sqrt(1 + 2 * z)


def _filament_derivative(z: np.ndarray, _: Shape) -> np.ndarray:
    return -z / (1 + 2 * z)


def _thick(z: np.ndarray, _: Shape) -> np.ndarray:
    """1 / cosh √(2z), in a form that cannot overflow."""
    decay = np.exp(-_root(2 * z))
    return 2 * decay / (1 + decay**2)


def _thick_derivative(z: np.ndarray, _: Shape) -> np.ndarray:
    root = _root(2 * z)
    return -root * np.tanh(root) / 2


def _uniform(z: np.ndarray, _: Shape) -> np.ndarray:
    """√(6z) / sinh √(6z), in a form that cannot overflow."""
    root = _root(6 * z)
    return -2 * root * np.exp(-root) / np.expm1(-2 * root)


def _uniform_derivative(z: np.ndarray, _: Shape) -> np.ndarray:
    root = _root(6 * z)
    return (1 - root / np.tanh(root)) / 2


def _kolmogorov(z: np.ndarray, _: Shape) -> np.ndarray:
    table = _kolmogorov_table()
    return np.interp(np.log(z.imag), table.log_z, table.kernels).astype(z.dtype)


def _kolmogorov_derivative(z: np.ndarray, _: Shape) -> np.ndarray:
    table = _kolmogorov_table()
    return np.interp(np.log(z.imag), table.log_z, table.derivatives)


class _KernelTable(NamedTuple):
    """A kernel H and d ln H / d ln τ, on a grid of ln |z|."""

    log_z: np.ndarray
    kernels: np.ndarray
    derivatives: np.ndarray


@cache
def _kolmogorov_table() -> _KernelTable:
    """Tabulate the kernel ∫ exp(-u - (uz)^(5/6)) du, which has no closed form.

    The sum is in even steps of ln u. The path of u is turned by 45°, so that neither term
    oscillates much.
    """
    log_z = np.linspace(-14, 12, 1301)
    step = 0.25
    u = np.exp(np.arange(-28, 4, step) - 0.25j * np.pi)
    z_powers = np.exp(_KOLMOGOROV_EXPONENT * (log_z + 0.5j * np.pi))
    uz_powers = np.outer(z_powers, u**_KOLMOGOROV_EXPONENT)
    terms = np.exp(-u - uz_powers) * u * step
    kernels = terms.sum(axis=1)
    derivatives = -_KOLMOGOROV_EXPONENT * (terms * uz_powers).sum(axis=1) / kernels
    return _KernelTable(log_z, kernels, derivatives)


def _flexible(z: np.ndarray, shape: Shape) -> np.ndarray:
    order, screen_z = _equal_screens(z, shape)
    return np.exp(-order * _log_one_plus(screen_z) - shape.lag * z)


def _flexible_derivative(z: np.ndarray, shape: Shape) -> np.ndarray:
    order, screen_z = _equal_screens(z, shape)
    return -order * screen_z / (1 + screen_z) - shape.lag * z


def _flexible_order_derivative(z: np.ndarray, shape: Shape) -> np.ndarray:
    order, screen_z = _equal_screens(z, shape)
    return order * (screen_z / (1 + screen_z) - _log_one_plus(screen_z))


def _flexible_lag_derivative(z: np.ndarray, shape: Shape) -> np.ndarray:
    _, screen_z = _equal_screens(z, shape)
    return z / (1 + screen_z) - z


def _equal_screens(z: np.ndarray, shape: Shape) -> tuple[float, np.ndarray]:
    """How many thin screens the flexible tail is like, and the z of each."""
    order = float(np.exp(shape.log_order))
    return order, z * ((1 - shape.lag) / order)


# The priors add up to 1, so that a tail and no tail are equally likely before the data are seen.
SCREENS = {
    "thin": Screen(
        description="thin screen",
        prior=0.42,
        rms_width=1.0,
        kernel=_thin,
        tau_derivative=_thin_derivative,
    ),
    "kolmogorov": Screen(
        description="Kolmogorov screen",
        prior=0.10,
        rms_width=1.0,
        kernel=_kolmogorov,
        tau_derivative=_kolmogorov_derivative,
    ),
    "thick": Screen(
        description="thick screen",
        prior=0.13,
        rms_width=(2 / 3) ** 0.5,
        kernel=_thick,
        tau_derivative=_thick_derivative,
    ),
    "uniform": Screen(
        description="uniform medium",
        prior=0.13,
        rms_width=0.4**0.5,
        kernel=_uniform,
        tau_derivative=_uniform_derivative,
    ),
    "filament": Screen(
        description="filament",
        prior=0.04,
        rms_width=2**0.5,
        kernel=_filament,
        tau_derivative=_filament_derivative,
    ),
    "flexible": Screen(
        description="flexible shape",
        prior=0.18,
        rms_width=1.0,
        kernel=_flexible,
        tau_derivative=_flexible_derivative,
        shape_derivatives={
            "log_order": _flexible_order_derivative,
            "lag": _flexible_lag_derivative,
        },
    ),
}
