"""Read plain data from a pickle, without running any of it.

A pickle is a program for a stack machine. Python's own machine can be made to hang or to crash by
a few bytes, before any limit could be checked. So the instructions that plain data need are carried
out here, and nothing that they build is hashed, copied or called until it has been counted.

There are two passes. `_PickleMachine` builds lists and dictionaries, and only records the calls
that the pickle asks for. `_expand` then counts the result while it makes those calls, to our own
stand-ins for NumPy's functions.
"""

import pickletools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..files.limits import MAX_PICKLE_BYTES

_MAX_INSTRUCTIONS = 2**19
# Lists may lie this deep within other lists.
_MAX_DEPTH = 32
# The data may be this large once every shared reference has been copied.
_MAX_EXPANDED_BYTES = 2 * MAX_PICKLE_BYTES
# Each number or list counts as this many bytes, so that there are at most 2**20 of them.
_BYTES_PER_ITEM = 32
# Larger integers could be chosen so that their hashes collide in a dictionary.
_MAX_NUMERIC_KEY = 2**31

# These instructions push their own argument, which is a number, text or bytes.
_LITERAL_OPCODE = re.compile(r"(SHORT_)?(BIN)?(INT|LONG|FLOAT|STRING|BYTES|UNICODE)\d?")
_CONSTANTS_BY_OPCODE = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False}
_LENGTHS_BY_OPCODE = {"EMPTY_TUPLE": 0, "EMPTY_LIST": 0, "TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}
_IGNORED_OPCODES = ("PROTO", "FRAME", "STOP")
# This matches NumPy's codes for booleans, integers, floats, strings and objects.
_PLAIN_DTYPE_CODE = re.compile(r"[<>|=]?[biufSUO]\d{0,4}")
_ORDERED_DICT = "collections.OrderedDict"


class NotPlainData(ValueError):
    """The pickle asks for something that is not allowed. The message names it."""


@dataclass(frozen=True)
class _Function:
    """A function that the pickle names: a key of `_STAND_INS`, or `_ORDERED_DICT`."""

    name: str


@dataclass
class _Call:
    """A call that the pickle asks for, to be made later as `stand_in(arguments, state)`.

    state: what the pickle would pass to the result's `__setstate__`.
    """

    stand_in: Callable[[Any, Any], Any]
    arguments: Any
    state: Any = None


def loads(raw: bytes) -> Any:
    """Return the numbers, text, lists, dictionaries and arrays in the pickle `raw`.

    Tuples come back as lists. A damaged pickle can raise any type of error.
    """
    machine = _PickleMachine()
    for count, (opcode, argument, _) in enumerate(pickletools.genops(raw)):
        if count > _MAX_INSTRUCTIONS:
            raise ValueError("its pickle is too long")
        machine.execute(opcode.name, argument)
    return _expand(machine.stack.pop())


class _PickleMachine:
    """A stack machine for the instructions that plain data need.

    Tuples are kept as lists, which cannot be keys.

    marks: the height of the stack at each MARK that is still open.
    memo: the values that the pickle has stored, so as to refer to them again.
    """

    def __init__(self) -> None:
        self.stack: list[Any] = []
        self.marks: list[int] = []
        self.memo: dict[str, Any] = {}

    def execute(self, opcode: str, argument: Any) -> None:
        """Carry out one instruction, as `pickletools` names it."""
        stack = self.stack
        if _LITERAL_OPCODE.fullmatch(opcode):
            stack.append(argument)
        elif opcode in _CONSTANTS_BY_OPCODE:
            stack.append(_CONSTANTS_BY_OPCODE[opcode])
        elif opcode.endswith("PUT") or opcode == "MEMOIZE":
            index = len(self.memo) if argument is None else argument
            self.memo[str(index)] = stack[-1]
        elif opcode.endswith("GET"):
            stack.append(self.memo[str(argument)])
        elif opcode == "MARK":
            self.marks.append(len(stack))
        elif opcode in _LENGTHS_BY_OPCODE:
            stack.append(self._pop(_LENGTHS_BY_OPCODE[opcode]))
        elif opcode in ("TUPLE", "LIST"):
            stack.append(self._pop_to_mark())
        elif opcode in ("APPEND", "APPENDS"):
            items = self._pop(1) if opcode == "APPEND" else self._pop_to_mark()
            stack[-1].extend(items)
        elif opcode in ("EMPTY_DICT", "DICT"):
            items = self._pop_to_mark() if opcode == "DICT" else []
            stack.append({})
            self._set_items(items)
        elif opcode in ("SETITEM", "SETITEMS"):
            items = self._pop(2) if opcode == "SETITEM" else self._pop_to_mark()
            self._set_items(items)
        elif opcode in ("GLOBAL", "STACK_GLOBAL"):
            module_and_name = argument.split(" ") if argument else self._pop(2)
            stack.append(_function(*module_and_name))
        elif opcode == "REDUCE":
            function, arguments = self._pop(2)
            if function.name == _ORDERED_DICT:
                stack.append({})
            else:
                stack.append(_Call(_STAND_INS[function.name], arguments))
        elif opcode == "BUILD":
            state = stack.pop()
            if isinstance(stack[-1], _Call):
                stack[-1].state = state
        elif opcode not in _IGNORED_OPCODES:
            raise NotPlainData(f"the instruction {opcode}")

    def _pop(self, count: int) -> list[Any]:
        """Remove the top `count` items of the stack, and return them."""
        if not 0 <= count <= len(self.stack):
            raise ValueError("its stack runs out")
        start = len(self.stack) - count
        items = self.stack[start:]
        del self.stack[start:]
        return items

    def _pop_to_mark(self) -> list[Any]:
        """Remove the items that came after the last mark, and return them."""
        return self._pop(len(self.stack) - self.marks.pop())

    def _set_items(self, items: list[Any]) -> None:
        """Put keys and values, which alternate, into the dictionary on top of the stack."""
        for key, value in zip(items[::2], items[1::2]):
            is_small_number = isinstance(key, int | float) and abs(key) < _MAX_NUMERIC_KEY
            if not (is_small_number or key is None or isinstance(key, str | bytes)):
                raise NotPlainData("a key that is neither text nor a small number")
            self.stack[-1][key] = value


def _function(module: str, name: str) -> _Function:
    """Return the function that a pickle names, and refuse one that has no stand-in."""
    full_name = ".".join([module[:80], name[:80]])
    full_name = full_name.replace("numpy._core.", "numpy.core.")  # NumPy 1 and 2 differ in this.
    if full_name not in _STAND_INS and full_name != _ORDERED_DICT:
        raise NotPlainData(full_name[:80])
    return _Function(full_name)


def _expand(root: Any) -> Any:
    """Return `root` with its calls made and its shared references copied, within the limits."""
    bytes_left = _MAX_EXPANDED_BYTES

    def expand(value: Any, depth: int) -> Any:
        nonlocal bytes_left
        bytes_left -= _BYTES_PER_ITEM
        if isinstance(value, str | bytes):
            bytes_left -= len(value)
        if bytes_left < 0:
            raise ValueError("its pickle holds too much")
        if depth > _MAX_DEPTH:
            raise ValueError("its pickle is nested too deeply")
        if isinstance(value, _Call):
            arguments = expand(value.arguments, depth + 1)
            state = expand(value.state, depth + 1)
            return value.stand_in(arguments, state)
        if isinstance(value, dict):
            return {key: expand(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [expand(item, depth + 1) for item in value]
        return value

    return expand(root, 0)


def _make_dtype(arguments: Any, state: Any) -> np.dtype:
    """Stand in for `numpy.dtype`, for plain types only."""
    code = arguments[0]
    if not (isinstance(code, str) and _PLAIN_DTYPE_CODE.fullmatch(code)):
        raise NotPlainData(f"numpy's type {str(code)[:20]}")
    byte_order = state[1]
    dtype = np.dtype(code)
    return dtype.newbyteorder(">") if byte_order == ">" else dtype


def _make_array(_arguments: Any, state: Any) -> Any:
    """Stand in for NumPy's `_reconstruct`.

    An array of objects becomes a list, or its one item if it has no axes.
    """
    _version, shape, dtype, is_fortran_order, items = state
    if dtype.kind == "O":
        return items if shape else items[0]
    if 0 in shape:
        return np.zeros(0, dtype)
    return _from_bytes(dtype, items).reshape(shape, order="F" if is_fortran_order else "C")


def _make_scalar(arguments: Any, _state: Any) -> Any:
    """Stand in for NumPy's `scalar`, whose arguments are a dtype and the value's bytes."""
    return _from_bytes(*arguments)[0].item()


def _make_bytes(arguments: Any, _state: Any) -> bytes:
    """Stand in for `codecs.encode`, through which the older protocols store bytes as text."""
    return arguments[0].encode("latin-1")


def _from_bytes(dtype: np.dtype, raw: bytes | str) -> np.ndarray:
    if isinstance(raw, str):
        raw = raw.encode("latin-1")
    return np.frombuffer(raw, dtype)


# NumPy pickles its arrays and numbers as calls to these functions.
_STAND_INS: dict[str, Callable[[Any, Any], Any]] = {
    "numpy.dtype": _make_dtype,
    "numpy.ndarray": lambda *_: None,  # This is only ever an argument.
    "numpy.core.multiarray._reconstruct": _make_array,
    "numpy.core.multiarray.scalar": _make_scalar,
    "_codecs.encode": _make_bytes,
}
