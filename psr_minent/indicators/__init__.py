"""The indicators, and the registry to which users add theirs.

An indicator is one definition of the best DM. See "What each one is" in docs/indicators.md.
Each built-in one is a module that defines `INDICATOR`, and is imported on first use:

entropy: the least entropy of the prepared profile. Start here.
paper/: `entropy-paper`, the method of Shen & Xu exactly.
snr, phase, svd, power, structure, subband, template, scatter: the others.

They share these modules:

base: what an indicator is given, and what it returns.
weighted_power: the fit of Σ weight |S|², to which several come down.
profile_statistic: the fit of any function of the profile, for `snr` and for users' indicators.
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

# Each built-in indicator's module, in the order of `-i all`.
_BUILT_IN = {
    **{name: name for name in DEFAULT_INDICATORS},
    "entropy-paper": "paper.fit",
    "power": "power",
    "structure": "structure",
    "subband": "subband",
    "template": "template",
    "scatter": "scatter",
}
# The indicators that users and plug-ins have registered, by name.
_added: dict[str, "Indicator"] = {}


def get(name: str) -> "Indicator":
    """The indicator of this name, which is one that `resolve` has returned."""
    if name in _BUILT_IN:
        return import_module(f".{_BUILT_IN[name]}", __name__).INDICATOR
    if name not in _added:
        _load_plugins()
    return _added[name]


def resolve(names: str | Iterable[str]) -> tuple[str, ...]:
    """Check the indicators' names in a list or a comma-separated string.

    Returns them in lower case, each once, and with "all" spelled out.
    """
    words = names.split(",") if isinstance(names, str) else names
    wanted = [word.strip().lower() for word in words if word.strip()]
    if not wanted:
        wanted = [""]  # This is refused below, like any unknown name.
    if not set(wanted) <= {*_BUILT_IN, *_added}:
        _load_plugins()

    known = (*_BUILT_IN, *_added)
    resolved: list[str] = []
    for name in wanted:
        if name == "all":
            resolved.extend(known)
        elif name in known:
            resolved.append(name)
        else:
            raise UsageError(f"there is no indicator {name!r}; choose from {', '.join(known)}, all")
    return tuple(dict.fromkeys(resolved))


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
    if callable(name):  # It was used as `@indicator`, with no brackets.
        return indicator()(name)

    def register(statistic: Statistic) -> Statistic:
        from .profile_statistic import make_indicator  # This imports NumPy and the models.

        key = (name or statistic.__name__).lower()
        if key in (*_BUILT_IN, "all") or not re.fullmatch(r"[\w.-]+", key):
            raise UsageError(f"an indicator cannot be called {key!r}; choose another name")
        _added[key] = make_indicator(statistic, key, sign=-1 if minimise else 1)
        return statistic

    return register


@cache
def _load_plugins() -> None:
    """Register the indicators that other packages offer as entry points.

    One may register itself as it is imported. A plain function gets its entry point's name.
    """
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINTS):
        try:
            names_before = set(_added)
            loaded = entry.load()
            is_registered = entry.name in _added or set(_added) != names_before
            if callable(loaded) and not is_registered:
                indicator(entry.name)(loaded)
        except Exception as error:  # Someone else's package must not stop ours.
            warnings.warn(f"indicator plug-in {entry.name!r} did not load: {error}", stacklevel=1)
