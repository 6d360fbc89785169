"""Plain data from a pickle, without running any of it.

A pickle names functions to call. Here the few that numpy uses for its arrays lead to stand-ins
that only keep their arguments, and every other name is refused.
"""

import io
import math
import pickle
import pickletools
from collections.abc import Callable
from typing import Any

import numpy as np

_MOST_ITEMS = 2**20  # shared references could otherwise make a small pickle expand without end


class RefusedName(pickle.UnpicklingError):
    """The pickle asks for this function or class."""


class _Pending:
    """A call that the pickle asked for. `finish(arguments, state)` gives its value."""

    def __init__(self, finish: Callable[[Any, Any], Any], arguments: Any) -> None:
        self.finish, self.arguments, self.state = finish, arguments, None

    def __setstate__(self, state: Any) -> None:
        self.state = state


def _dtype(arguments: Any, state: Any) -> np.dtype:
    dtype = np.dtype(str(arguments[0]))
    if dtype.kind not in "biufSUO":
        raise RefusedName(f"numpy's type {dtype}")
    return dtype.newbyteorder(">") if state[1] == ">" else dtype


def _from_bytes(dtype: np.dtype, raw: bytes | str) -> np.ndarray:
    return np.frombuffer(raw.encode("latin-1") if isinstance(raw, str) else raw, dtype)


def _array(_: Any, state: Any) -> Any:
    _, shape, dtype, fortran, items = state
    if dtype.kind == "O":  # as a list, or as its one item if it has no axes
        return items if shape else items[0]
    if math.prod(shape) == 0:
        return np.zeros(0, dtype)
    return _from_bytes(dtype, items).reshape(shape, order="F" if fortran else "C")


_FINISHERS: dict[str, Callable[[Any, Any], Any]] = {
    "numpy.dtype": _dtype,
    "numpy.ndarray": lambda *_: None,  # only ever an argument
    "numpy.core.multiarray._reconstruct": _array,
    "numpy.core.multiarray.scalar": lambda arguments, _: _from_bytes(*arguments)[0].item(),
    "_codecs.encode": lambda arguments, _: str(arguments[0]).encode("latin-1"),
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        full = f"{module}.{name}".replace("numpy._core.", "numpy.core.")
        if full == "collections.OrderedDict":
            return lambda: {}
        if full not in _FINISHERS:
            raise RefusedName(full[:80])
        return lambda *arguments: _Pending(_FINISHERS[full], arguments)


def loads(raw: bytes) -> Any:
    """The numbers, text, lists, dictionaries and arrays in `raw`. Damage can raise any error."""
    for opcode, argument, _ in pickletools.genops(raw):  # this checks each length, too
        if opcode.name.endswith("PUT") and int(argument or 0) > len(raw):
            raise pickle.UnpicklingError("an index is out of range")
    budget = iter(range(_MOST_ITEMS))

    def plain(value: Any) -> Any:
        if next(budget, None) is None:
            raise pickle.UnpicklingError("it has too many items")
        if isinstance(value, _Pending):
            return value.finish(plain(value.arguments), plain(value.state))
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return [plain(item) for item in value] if isinstance(value, list | tuple) else value

    return plain(_Unpickler(io.BytesIO(raw), encoding="latin-1").load())
