"""Compiled loops: plain loops over samples, which Numba compiles when they are first called.

Numba is imported only then, so folded archives never wait for it. A compiled loop releases the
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

# These flags let sums use vector instructions, while NaN keeps its meaning.
_FASTMATH_FLAGS = {"reassoc", "contract"}
_compile_lock = threading.Lock()
_has_announced = False


def compiled(function: Function) -> Function:
    """Decorate a loop so that it is compiled for each set of argument types that it is given."""
    versions: dict[tuple[object, ...], Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        type_keys = tuple(map(_type_key, arguments))
        if type_keys not in versions:
            with _compile_lock:
                if type_keys not in versions:
                    versions[type_keys] = _compile(function, arguments, label=repr(type_keys))
        return versions[type_keys](*arguments)

    return cast(Function, call)


def _type_key(argument: Any) -> object:
    """A hashable key that differs between arguments to which Numba gives different types."""
    if not isinstance(argument, np.ndarray):
        return type(argument).__name__
    flags = argument.flags
    if flags.c_contiguous:
        layout = "C"
    elif flags.f_contiguous:
        layout = "F"
    else:
        layout = "A"
    return argument.dtype.str, argument.ndim, layout, flags.writeable, flags.aligned


def _compile(function: Any, arguments: tuple[Any, ...], label: str) -> Callable[..., Any]:
    """Compile `function` for the types of `arguments`, or load it from Numba's cache.

    label: text that tells this version of the function from the others.
    """
    import numba
    from numba.core import event

    # Numba numbers a function's versions as it saves them, so two processes that compile at once
    # can mix them up. Each version therefore has a name, and so a cache file, of its own.
    version = types.FunctionType(function.__code__, function.__globals__)
    version.__qualname__ = f"{function.__name__}_{zlib.crc32(label.encode()):08x}"
    signature = tuple(map(numba.typeof, arguments))
    jit = functools.partial(numba.njit, nogil=True, fastmath=_FASTMATH_FLAGS, error_model="numpy")

    class CompileListener(event.Listener):
        """Hears when Numba really compiles, which it does not if the cache serves."""

        def on_start(self, _: object) -> None:
            _announce_compiling()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", CompileListener()):
        try:
            return jit(signature, cache=True)(version)
        except Exception:  # No folder is writable, the disk is full, or a cache file is damaged.
            return jit(signature)(version)


def _announce_compiling() -> None:
    """Say once why this run is slow."""
    global _has_announced
    if not _has_announced:
        _has_announced = True
        logging.getLogger("psr_minent").warning(
            "note: compiling the loops for search-mode data, which takes a few seconds; they are "
            "kept for later runs if the package, the user's cache or NUMBA_CACHE_DIR is writable"
        )
