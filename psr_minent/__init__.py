"""Dispersion measures by minimum entropy, beside the other indicators.

The names in `__all__` are the public interface; everything else may change. They are imported
on first use, so that the command line starts without the science stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from .api.measure import measure
    from .api.outputs import plot, to_table
    from .api.series import Series, measure_series
    from .api.writing import update_archive, update_par
    from .errors import MinentError
    from .indicators import indicator
    from .io.formats import load
    from .observation import Observation
    from .result import Estimate, Result
    from .simulation import simulate

__all__ = [
    "Estimate",
    "MinentError",
    "Observation",
    "Result",
    "Series",
    "indicator",
    "load",
    "measure",
    "measure_series",
    "plot",
    "simulate",
    "to_table",
    "update_archive",
    "update_par",
]
_MODULES = {
    "Estimate": "result",
    "MinentError": "errors",
    "Observation": "observation",
    "Result": "result",
    "Series": "api.series",
    "indicator": "indicators",
    "load": "io.formats",
    "measure": "api.measure",
    "measure_series": "api.series",
    "plot": "api.outputs",
    "simulate": "simulation",
    "to_table": "api.outputs",
    "update_archive": "api.writing",
    "update_par": "api.writing",
}


def __getattr__(name: str) -> Any:
    """Import a public name from its module, when it is first used."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
