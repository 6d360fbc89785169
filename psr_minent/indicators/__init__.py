"""The indicators, one module each, and the registry that users add theirs to.

Each defines `INDICATOR`, and is imported on first use.
"""

import re
import warnings
from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar, overload

from ..errors import UsageError
from ..options import DEFAULT_INDICATORS

if TYPE_CHECKING:
    import numpy as np

    from .base import Indicator

ENTRY_POINTS = "psr_minent.indicators"
Statistic = TypeVar("Statistic", bound=Callable[["np.ndarray"], Any])


_BUILT_IN = {  # the module of each, in the order of `-i all`
    **{name: name for name in DEFAULT_INDICATORS},
    "entropy-paper": "paper",
    **{name: name for name in ("power", "structure", "subband", "template", "scatter")},
}
_added: dict[str, "Indicator"] = {}


@cache
def _load_plugins() -> None:
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINTS):
        try:
            before = set(_added)
            loaded = entry.load()
            if callable(loaded) and entry.name not in _added and set(_added) == before:
                indicator(entry.name)(loaded)
        except Exception as error:  # someone else's package must not stop ours
            warnings.warn(f"indicator plug-in {entry.name!r} did not load: {error}", stacklevel=1)


def get(name: str) -> "Indicator":
    """The indicator of this name."""
    if name in _BUILT_IN:
        return import_module(f".{_BUILT_IN[name]}", __name__).INDICATOR
    if name not in _added:
        _load_plugins()
    return _added[name]


def resolve(names: str | Iterable[str]) -> tuple[str, ...]:
    """Names from a list or a comma-separated string, with "all" spelled out, each once."""
    words = names.split(",") if isinstance(names, str) else names
    wanted = [word.strip().lower() for word in words if word.strip()]
    if not wanted or not set(wanted) <= {*_BUILT_IN, *_added}:
        _load_plugins()
    known = (*_BUILT_IN, *_added)
    for name in wanted or [""]:
        if name not in (*known, "all"):
            raise UsageError(f"there is no indicator {name!r}; choose from {', '.join(known)}, all")
    return tuple(dict.fromkeys(n for name in wanted for n in (known if name == "all" else [name])))


@overload
def indicator(name: Statistic) -> Statistic: ...
@overload
def indicator(
    name: str | None = None, *, minimise: bool = False
) -> Callable[[Statistic], Statistic]: ...
def indicator(name: Any = None, *, minimise: bool = False) -> Any:
    """Register a function of the dedispersed profile as an indicator.

    The function takes a profile (nbin,), with zero mean and in units of its noise, and returns a
    number that is highest (or, with `minimise`, lowest) at the best DM. Its error is simulated.
    """
    if callable(name):
        return indicator()(name)

    def register(statistic: Statistic) -> Statistic:
        from ._custom import from_statistic

        key = (name or statistic.__name__).lower()
        if key in (*_BUILT_IN, "all") or not re.fullmatch(r"[\w.-]+", key):
            raise UsageError(f"an indicator cannot be called {key!r}; choose another name")
        _added[key] = from_statistic(statistic, key, -1 if minimise else 1)
        return statistic

    return register
