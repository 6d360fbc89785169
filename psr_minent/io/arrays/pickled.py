"""Plain data from a pickle, without running any of it.

A pickle is a program for a stack machine. Python's own machine can be made to hang or to crash by
a few bytes, before any limit could be checked. So the instructions that plain data need are carried
out here, and nothing that they build is hashed, copied or called until it has been counted.
"""

import pickletools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..files.limits import MAX_PICKLE_BYTES

_MAX_INSTRUCTIONS = 2**19
_MAX_DEPTH = 32  # of lists within lists
_BYTES_PER_ITEM = 32  # what a number or a list counts as, so that there are at most 2**20
_MAX_BYTES = 2 * MAX_PICKLE_BYTES  # of the data, once shared references are written out
_MAX_KEY = 2**31  # larger integers can be chosen so that their hashes collide

_LITERAL = re.compile(r"(SHORT_)?(BIN)?(INT|LONG|FLOAT|STRING|BYTES|UNICODE)\d?")
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_TUPLE_LENGTHS = {"EMPTY_TUPLE": 0, "EMPTY_LIST": 0, "TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}
_PLAIN_TYPE = re.compile(r"[<>|=]?[biufSUO]\d{0,4}")


class NotPlainData(ValueError):
    """The pickle asks for this function, class or kind of object."""


@dataclass
class _Call:
    """A call that the pickle asked for. `finish(arguments, state)` stands in for the function."""

    finish: Callable[[Any, Any], Any]
    arguments: Any
    state: Any = None


def _dtype(arguments: Any, state: Any) -> np.dtype:
    code = arguments[0]
    if not (isinstance(code, str) and _PLAIN_TYPE.fullmatch(code)):
        raise NotPlainData(f"numpy's type {str(code)[:20]}")
    return np.dtype(code).newbyteorder(">") if state[1] == ">" else np.dtype(code)


def _from_bytes(dtype: np.dtype, raw: bytes | str) -> np.ndarray:
    return np.frombuffer(raw.encode("latin-1") if isinstance(raw, str) else raw, dtype)


def _array(_: Any, state: Any) -> Any:
    _, shape, dtype, fortran, items = state
    if dtype.kind == "O":  # as a list, or as its one item if it has no axes
        return items if shape else items[0]
    if 0 in shape:
        return np.zeros(0, dtype)
    return _from_bytes(dtype, items).reshape(shape, order="F" if fortran else "C")


# The functions by which numpy pickles its arrays and numbers.
_STAND_INS: dict[str, Callable[[Any, Any], Any]] = {
    "numpy.dtype": _dtype,
    "numpy.ndarray": lambda *_: None,  # only ever an argument
    "numpy.core.multiarray._reconstruct": _array,
    "numpy.core.multiarray.scalar": lambda arguments, _: _from_bytes(*arguments)[0].item(),
    "_codecs.encode": lambda arguments, _: arguments[0].encode("latin-1"),
}
_ORDERED_DICT = "collections.OrderedDict"


@dataclass(frozen=True)
class _Function:
    """One of `_STAND_INS`, or `_ORDERED_DICT`, by name."""

    name: str


def _function(module: str, name: str) -> _Function:
    full = ".".join([module[:80], name[:80]]).replace("numpy._core.", "numpy.core.")
    if full not in (*_STAND_INS, _ORDERED_DICT):
        raise NotPlainData(full[:80])
    return _Function(full)


class _Machine:
    """The pickle's stack and memory. Tuples are kept as lists, which cannot be keys."""

    def __init__(self) -> None:
        self.stack: list[Any] = []
        self.marks: list[int] = []
        self.memo: dict[str, Any] = {}

    def take(self, count: int) -> list[Any]:
        """Remove the top `count` items of the stack."""
        if not 0 <= count <= len(self.stack):
            raise ValueError("its stack runs out")
        start = len(self.stack) - count
        items, self.stack[start:] = self.stack[start:], []
        return items

    def take_to_mark(self) -> list[Any]:
        """Remove the items that came after the last mark."""
        return self.take(len(self.stack) - self.marks.pop())

    def set_items(self, items: list[Any]) -> None:
        """Put keys and values, which alternate, into the dictionary on top of the stack."""
        for key, value in zip(items[::2], items[1::2]):
            is_number = isinstance(key, int | float) and abs(key) < _MAX_KEY
            if not (is_number or key is None or isinstance(key, str | bytes)):
                raise NotPlainData("a key that is neither text nor a small number")
            self.stack[-1][key] = value

    def step(self, name: str, argument: Any) -> None:
        """Carry out one instruction, as `pickletools` names it."""
        stack = self.stack
        if _LITERAL.fullmatch(name):
            stack.append(argument)
        elif name in _CONSTANTS:
            stack.append(_CONSTANTS[name])
        elif name.endswith("PUT") or name == "MEMOIZE":
            self.memo[str(len(self.memo) if argument is None else argument)] = stack[-1]
        elif name.endswith("GET"):
            stack.append(self.memo[str(argument)])
        elif name == "MARK":
            self.marks.append(len(stack))
        elif name in _TUPLE_LENGTHS:
            stack.append(self.take(_TUPLE_LENGTHS[name]))
        elif name in ("TUPLE", "LIST"):
            stack.append(self.take_to_mark())
        elif name in ("APPEND", "APPENDS"):
            items = self.take(1) if name == "APPEND" else self.take_to_mark()
            stack[-1].extend(items)
        elif name in ("EMPTY_DICT", "DICT"):
            items = self.take_to_mark() if name == "DICT" else []
            stack.append({})
            self.set_items(items)
        elif name in ("SETITEM", "SETITEMS"):
            self.set_items(self.take(2) if name == "SETITEM" else self.take_to_mark())
        elif name in ("GLOBAL", "STACK_GLOBAL"):
            stack.append(_function(*(argument.split(" ") if argument else self.take(2))))
        elif name == "REDUCE":
            function, arguments = self.take(2)
            is_dict = function.name == _ORDERED_DICT
            stack.append({} if is_dict else _Call(_STAND_INS[function.name], arguments))
        elif name == "BUILD":
            state = stack.pop()
            if isinstance(stack[-1], _Call):
                stack[-1].state = state
        elif name not in ("PROTO", "FRAME", "STOP"):
            raise NotPlainData(f"the instruction {name}")


def _written_out(built: Any) -> Any:
    """The value with its calls made and its shared references copied, within the limits."""
    bytes_left = _MAX_BYTES

    def plain(value: Any, depth: int) -> Any:
        nonlocal bytes_left
        bytes_left -= _BYTES_PER_ITEM
        if isinstance(value, str | bytes):
            bytes_left -= len(value)
        if bytes_left < 0:
            raise ValueError("its pickle holds too much")
        if depth > _MAX_DEPTH:
            raise ValueError("its pickle is nested too deeply")
        if isinstance(value, _Call):
            return value.finish(plain(value.arguments, depth + 1), plain(value.state, depth + 1))
        if isinstance(value, dict):
            return {key: plain(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [plain(item, depth + 1) for item in value]
        return value

    return plain(built, 0)


def loads(raw: bytes) -> Any:
    """The numbers, text, lists, dictionaries and arrays in `raw`. Damage can raise any error."""
    machine = _Machine()
    for count, (opcode, argument, _) in enumerate(pickletools.genops(raw)):
        if count > _MAX_INSTRUCTIONS:
            raise ValueError("its pickle is too long")
        machine.step(opcode.name, argument)
    return _written_out(machine.stack.pop())
