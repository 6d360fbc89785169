"""Kernels: plain loops over samples, which Numba compiles when they are first called.

Numba is imported only then, so folded archives never wait for it. A kernel releases the
interpreter's lock, so `parallel.ordered_map` runs it on several threads. It does not check indices.
"""

import functools
import logging
import threading
import types
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_REORDERING = {"reassoc", "contract"}  # lets sums use vector instructions; NaN keeps its meaning
_loading = threading.Lock()
_has_announced = False


def compiled(function: Function) -> Function:
    """Compile `function` for each set of argument types that it is called with."""
    versions: dict[tuple[object, ...], Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = tuple(map(_kind, arguments))
        if kinds not in versions:
            with _loading:
                if kinds not in versions:
                    versions[kinds] = _compiled(function, arguments, label=repr(kinds))
        return versions[kinds](*arguments)

    return cast(Function, call)


def _kind(argument: Any) -> object:
    """What tells one of Numba's types from another."""
    if not isinstance(argument, np.ndarray):
        return type(argument).__name__
    flags = argument.flags
    layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
    return argument.dtype.str, argument.ndim, layout, flags.writeable, flags.aligned


def _compiled(function: Any, arguments: tuple[Any, ...], label: str) -> Callable[..., Any]:
    """`function` in machine code for these `arguments`, from Numba's cache if that can be used."""
    import numba
    from numba.core import event

    # Numba numbers a function's versions as it saves them, so two processes that compile at once
    # can mix them up. Each version therefore has a name, and so a cache file, of its own.
    version = types.FunctionType(function.__code__, function.__globals__)
    version.__qualname__ = f"{function.__name__}_{zlib.crc32(label.encode()):08x}"
    signature = tuple(map(numba.typeof, arguments))
    jit = functools.partial(numba.njit, nogil=True, fastmath=_REORDERING, error_model="numpy")

    class Announcer(event.Listener):
        def on_start(self, _: object) -> None:
            _announce()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        try:
            return jit(signature, cache=True)(version)
        except Exception:  # no folder is writable, the disk is full, or a cache file is damaged
            return jit(signature)(version)


def _announce() -> None:
    """Say once why this run is slow."""
    global _has_announced
    if not _has_announced:
        _has_announced = True
        logging.getLogger("psr_minent").warning(
            "note: compiling the loops for search-mode data, which takes a few seconds; they are "
            "kept for later runs if the package, the user's cache or NUMBA_CACHE_DIR is writable"
        )
