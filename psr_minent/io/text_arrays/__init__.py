"""Samples in a text file: the output of `pdv -t`, or a table of numbers."""

from ...errors import file_error
from ...observation import Observation
from ...options import ReadOptions
from ..files.binary import BinaryFile
from ..files.limits import MAX_TEXT_BYTES, MAX_TEXT_CELLS, MAX_TEXT_LINES
from ..files.text import decode
from . import pdv, table


def read(file: BinaryFile, reading: ReadOptions) -> Observation | None:
    """The observation in a text file; None if the text holds no samples."""
    _check_limit(file, file.size, MAX_TEXT_BYTES, "bytes")
    content = decode(file.read(0, file.size), file.name, "a table of numbers").content
    _check_limit(file, max(content.count("\n"), content.count("\r")), MAX_TEXT_LINES, "lines")
    _check_limit(file, sum(map(content.count, ",;|\t")), MAX_TEXT_CELLS, "cells")
    if pdv.recognises(content):
        return pdv.read(file.name, content, reading)
    return table.read(file.name, content, reading)


def _check_limit(file: BinaryFile, count: int, limit: int, what: str) -> None:
    if count > limit:
        cause = f"is text of {count} {what}, over the limit of {limit}"
        raise file_error(file.name, cause, "save it as .npy, or scrunch it first")
