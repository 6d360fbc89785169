"""Read samples from a text file. `read` recognises its kind. See "Text" in docs/formats.md.

pdv     The output of PSRCHIVE's `pdv -t`
table   A table with a line or a column for each channel
cells   Splits a table's lines into cells, and reads the numbers in them
labels  Takes out the lines and columns that label its axes
"""

import numpy as np

from ...errors import file_error
from ...observation import Observation
from ...options import ReadOptions
from ..files.binary import BinaryFile
from ..files.limits import MAX_TEXT_BYTES, MAX_TEXT_CELLS, MAX_TEXT_LINES
from ..files.text import count_lines, decode
from .cells import TOO_LARGE_CURE
from .pdv import is_pdv_output, read_pdv
from .table import read_table


def read(file: BinaryFile, read_options: ReadOptions) -> Observation | None:
    """Read the observation in a text file, or return None if the text holds no samples."""
    _check_limit(file, file.size, MAX_TEXT_BYTES, "bytes")
    raw = file.read(0, file.size)
    _check_limit(file, count_lines(raw), MAX_TEXT_LINES, "lines")
    _check_limit(file, _count_cells(raw), MAX_TEXT_CELLS, "cells")
    content = decode(raw)
    if is_pdv_output(content):
        return read_pdv(file.name, content, read_options)
    return read_table(file.name, content, read_options)


def _count_cells(raw: bytes) -> int:
    """Count the cells of a table without parsing it, by its words or by its separators."""
    is_blank = np.frombuffer(raw, np.uint8) <= ord(" ")
    word_count = int(np.count_nonzero(is_blank[:-1] > is_blank[1:]))
    return max(word_count, *(raw.count(separator) for separator in (b",", b";", b"|", b"\t")))


def _check_limit(file: BinaryFile, count: int, limit: int, unit: str) -> None:
    if count > limit:
        cause = f"is text of {count} {unit}, over the limit of {limit}"
        raise file_error(file.name, cause, TOO_LARGE_CURE)
