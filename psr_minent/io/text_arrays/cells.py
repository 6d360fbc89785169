"""Split lines of text into cells and numbers, whichever separator and decimal mark they use."""

import contextlib
import csv
import math
import re
from dataclasses import dataclass

import numpy as np

from ...errors import MinentError, file_error
from ..files.limits import MAX_TABLE_LINES, MAX_TEXT_CELLS
from ..files.text import split_lines

TOO_LARGE_CURE = "save it as .npy, or scrunch it first"
PLAIN_NUMBERS_CURE = "write plain numbers, such as -1234.5"

_MAX_LINE_CHARACTERS = 2**23
# This allows two names on every line of a table. Text with more is prose.
_MAX_NON_NUMERIC_CELLS = 2 * MAX_TABLE_LINES
# The separator and the decimal mark are told from this many lines, and characters of each.
_INSPECTED_LINES = 32
_INSPECTED_CHARACTERS = 2**14
# Up to this many columns at the left may be labels, whose numbers have a form of their own.
_LABEL_COLUMNS = 2

# A comment starts with #, %, // or !, but a spreadsheet's error value such as #N/A is a cell.
_COMMENT = re.compile(r"(^|\s)(#(?!N/A|NUM!|DIV/0!|VALUE!|REF!)|%|//|!).*")
_MISSING_VALUES = (
    "",
    "-",
    "--",
    "na",
    "n/a",
    "null",
    "none",
    "#n/a",
    "#num!",
    "#div/0!",
    "#value!",
)
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
# In 1,234 or 1.234 the mark could group thousands. Beside whole numbers such as 987, it does.
_THOUSAND_OR_HUNDRED = re.compile(r"[-+]?([1-9]\d{0,2}[.,' ]\d{3}|\d{1,3})")


@dataclass(frozen=True)
class TableLine:
    """The cells of one line.

    number: the line's number in the file, from 1.
    values: (ncell,) with NaN where a cell is missing, or is text.
    texts: the cells that are neither numbers nor missing, by their column from 0.
    length: the count of cells, without any empty ones at the end.
    is_blank: whether every cell is empty or a dash.
    """

    number: int
    values: np.ndarray
    texts: dict[int, str]
    length: int
    is_blank: bool = False


def read_lines(name: str, content: str) -> list[TableLine]:
    """Parse every line that is neither empty nor a comment. The list is empty for prose."""
    texts_by_number = _uncommented_lines(name, content)
    with_digits = [text for text in texts_by_number.values() if re.search(r"\d", text)]
    if not with_digits:
        return []
    # The style is judged in the middle of the file, because titles are at its ends.
    middle = len(with_digits) // 2
    inspected = [text[:_INSPECTED_CHARACTERS] for text in with_digits[middle:][:_INSPECTED_LINES]]
    separator = _find_separator(inspected[0])
    samples = [cell for text in inspected for cell in _split(text, separator)[_LABEL_COLUMNS:-1]]
    _check_no_thousands(name, [cell.strip() for cell in samples])

    lines = []
    non_numeric_count = 0
    for number, text in texts_by_number.items():
        cells = _split(text, separator)
        if "," in "".join(cells):
            cells = [_with_decimal_point(cell.strip()) for cell in cells]
        lines.append(_parse_line(number, cells))
        non_numeric_count += len(lines[-1].texts)
        if non_numeric_count > _MAX_NON_NUMERIC_CELLS:
            return []
    return lines


def names_in_comment(content: str, number: int) -> list[str]:
    """Return the words of the line with this `number`, from 1. Each number becomes ""."""
    words = re.findall(r"[^\s,;|#%!]+", split_lines(content)[number - 1])
    return [word if _parse_cell(word) is None else "" for word in words]


def too_many_cells_error(name: str) -> MinentError:
    """Return the error for text that has more numbers than the limit."""
    cause = f"has more than the limit of {MAX_TEXT_CELLS} numbers"
    return file_error(name, cause, TOO_LARGE_CURE)


def _uncommented_lines(name: str, content: str) -> dict[int, str]:
    """Return each line's text without its comment, by line number. Empty lines are left out."""
    texts_by_number = {}
    for number, line in enumerate(split_lines(content), 1):
        text = line.rstrip("\r\n")
        if len(text) > _MAX_LINE_CHARACTERS:
            cause = f"has a line of more than the limit of {_MAX_LINE_CHARACTERS} characters"
            raise file_error(name, cause, TOO_LARGE_CURE)
        if text and re.search(r"[#%/!]", text):  # This is quicker than the search for a comment.
            text = _COMMENT.sub("", text)
        if text.strip(" \x1a"):
            texts_by_number[number] = text
        if len(texts_by_number) > MAX_TABLE_LINES:
            cause = f"has more than the limit of {MAX_TABLE_LINES} lines for a table"
            raise file_error(name, cause, TOO_LARGE_CURE)
    return texts_by_number


def _find_separator(text: str) -> str | None:
    """Return the character that separates the cells in a line of numbers, or None for spaces."""
    unquoted = re.sub(r'"[^"]*"', "0", text).strip(" ")
    for separator in ";|":
        if separator in unquoted:
            return separator
    # In "1,5 2,5" the commas are decimal marks. In "1, 2" and "a b,1,2" they are not.
    words = unquoted.split()
    are_decimal = all(_DECIMAL_COMMA.fullmatch(word) for word in words if "," in word)
    if "," in unquoted and not (are_decimal and len(words) > 1):
        return ","
    if "\t" in unquoted and not re.search(r"\d +[-+.]?\d", unquoted):
        return "\t"
    return None


def _split(text: str, separator: str | None) -> list[str]:
    """Split a line at `separator`, or at spaces if that is None, and remove any quotes."""
    if separator is None:
        return text.replace('"', " ").split() or [""]
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # A cell is too long to be a number.
        return [text]


def _check_no_thousands(name: str, cells: list[str]) -> None:
    """Refuse whole numbers with marks of thousands, which would pass for small decimal ones."""
    grouped = [cell for cell in cells if re.search(r"\d\D\d", cell)]
    has_hundreds = any(re.fullmatch(r"[-+]?[1-9]\d\d", cell) for cell in cells)
    if grouped and has_hundreds and all(map(_THOUSAND_OR_HUNDRED.fullmatch, grouped)):
        cause = f"has numbers such as {grouped[0]!r}, whose mark seems to group thousands"
        raise file_error(name, cause, PLAIN_NUMBERS_CURE)


def _with_decimal_point(cell: str) -> str:
    return cell.replace(",", ".") if "," in cell and _DECIMAL_COMMA.fullmatch(cell) else cell


def _parse_line(number: int, cells: list[str]) -> TableLine:
    """Read the numbers in one line's cells, and keep the text of the other cells."""
    with contextlib.suppress(ValueError):  # This quick way works if every cell is a number.
        return TableLine(number, np.array(cells, float), texts={}, length=len(cells))

    cells = [cell.strip() for cell in cells]
    parsed = [_parse_cell(cell) for cell in cells]
    return TableLine(
        number=number,
        values=np.array(parsed, float),
        texts={column: cell for column, cell in enumerate(cells) if parsed[column] is None},
        length=max((column + 1 for column, cell in enumerate(cells) if cell), default=0),
        is_blank=not "".join(cells).strip("-"),
    )


def _parse_cell(cell: str) -> float | None:
    """Return a cell's number, NaN if it is marked as missing, or None if it is other text."""
    if cell.lower() in _MISSING_VALUES:
        return math.nan
    try:
        return float(cell.lower().replace("d", "e"))  # as Fortran writes an exponent
    except ValueError:
        return None
