"""Dispersion measures by minimum entropy, beside the other indicators.

The names in `__all__` are the public interface; everything else may change. They are imported
on first use, so that the command line starts without the science stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from .api.measure import measure
    from .errors import MinentError
    from .indicators import indicator
    from .io.formats import load
    from .observation import Observation
    from .output.figures.diagnostic import plot
    from .output.write.archive import update_archive
    from .output.write.ephemeris import update_par
    from .result import Estimate, Result
    from .simulation import simulate

__all__ = [
    "Estimate",
    "MinentError",
    "Observation",
    "Result",
    "indicator",
    "load",
    "measure",
    "plot",
    "simulate",
    "update_archive",
    "update_par",
]

_HOMES = {
    "Estimate": "result",
    "MinentError": "errors",
    "Observation": "observation",
    "Result": "result",
    "indicator": "indicators",
    "load": "io.formats",
    "measure": "api.measure",
    "plot": "output.figures.diagnostic",
    "simulate": "simulation",
    "update_archive": "output.write.archive",
    "update_par": "output.write.ephemeris",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
