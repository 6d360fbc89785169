"""Split lines of text into cells and numbers, whichever separator and decimal mark they use."""

import contextlib
import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import MinentError, file_error
from ..files.limits import MAX_TABLE_LINES, MAX_TEXT_CELLS

TOO_LARGE_CURE = "save it as .npy, or scrunch it first"

_MAX_LINE_CHARACTERS = 2**23
# This allows two names on every line of a table. Text with more is prose.
_MAX_NON_NUMERIC_CELLS = 2 * MAX_TABLE_LINES
# The separator and the decimal mark are told from this many characters of each line.
_INSPECTED_CHARACTERS = 2**16

# A comment starts with #, %, // or !, but a spreadsheet's error value such as #N/A is a cell.
_COMMENT = re.compile(r"(^|\s)(#(?![A-Z/!?0]{3,7}([\s,;]|$))|%|//|!).*")
_MISSING_VALUES = {
    "",
    "-",
    "--",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "#num!",
    "#div/0!",
    "#value!",
}
# Spaces, quotes, DOS's end-of-file mark and invisible characters may surround a cell.
_CELL_PADDING = " \t\"'\x1a\u200b\ufeff"
# This respells typographic minus signs, and Fortran's exponents such as 1D-3.
_TO_PYTHON_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "D": "e", "d": "e"})
_SWAP_COMMA_AND_POINT = str.maketrans(",.", ".,")
# A space or an apostrophe may group thousands, as in 1 234.
_THOUSANDS_GAP = re.compile(r"(?<=\d)[ '\u2019](?=\d{3})")
# A spreadsheet can show -1.5 as (1.5) or 1.5-.
_SPREADSHEET_NEGATIVE = re.compile(r"\(([\d.]+)\)|([\d.]+)-")
# This matches a word whose commas, if it has any, could belong to a number: 1,5 or 1,234.5.
_WORD_WITH_NUMERIC_COMMAS = re.compile(r"[^,]+(,\d+([eE][-+]?\d+)?|(,\d{3})+(\.\d+)?)?")
# In 1,234 or 1.234 the mark could be decimal, or could group thousands.
_AMBIGUOUS_NUMBER = re.compile(r"[1-9]\d{0,2}(?P<mark>[.,])\d{3}(?P<more_groups>(?P=mark)\d{3})*")
# This matches any letter that cannot be an exponent's.
_LETTER_OF_A_NAME = re.compile(r"[^\W\dEeDd]")
# This matches two numbers with spaces between them, but not one number such as 1 234.
_SPACED_NUMBERS = re.compile(r"\d +[-+.]?\d(?!\d\d\b)")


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
    with_digits = [
        text[:_INSPECTED_CHARACTERS] for text in texts_by_number.values() if re.search(r"\d", text)
    ]
    if not with_digits:
        return []
    # The style is judged from the middle of the file outwards, because titles are at its ends.
    middle = len(with_digits) // 2
    separator = _find_separator(with_digits[middle])
    from_middle = with_digits[middle:] + with_digits[:middle][::-1]
    decimal_mark = _find_decimal_mark(_split_cells(text, separator) for text in from_middle)

    lines = []
    cell_count = 0
    non_numeric_count = 0
    for number, text in texts_by_number.items():
        cells = _split_cells(text, separator)
        if not cells:
            continue
        cell_count += len(cells)
        if cell_count > MAX_TEXT_CELLS:
            raise too_many_cells_error(name)
        line = _parse_line(number, cells, decimal_mark)
        lines.append(line)
        non_numeric_count += len(line.texts)
        if non_numeric_count > _MAX_NON_NUMERIC_CELLS:
            return []
    return lines


def numbered_lines(content: str) -> Iterator[tuple[int, str]]:
    """Yield each line's number, from 1, and its text without the line end."""
    for number, match in enumerate(re.finditer(r"([^\r\n]*)(?:\r?\r?\n|\r|$)", content), 1):
        yield number, match[1]


def too_many_cells_error(name: str) -> MinentError:
    """Return the error for text that has more numbers than the limit."""
    cause = f"has more than the limit of {MAX_TEXT_CELLS} numbers"
    return file_error(name, cause, TOO_LARGE_CURE)


def _uncommented_lines(name: str, content: str) -> dict[int, str]:
    """Return each line's text without its comment, by line number. Empty lines are left out."""
    texts_by_number = {}
    for number, text in numbered_lines(content):
        if len(text) > _MAX_LINE_CHARACTERS:
            cause = f"has a line of more than the limit of {_MAX_LINE_CHARACTERS} characters"
            raise file_error(name, cause, TOO_LARGE_CURE)
        if re.search(r"[#%/!]", text):  # This is quicker than the search for a comment.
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
    commas_are_in_numbers = len(words) > 1 and all(
        _WORD_WITH_NUMERIC_COMMAS.fullmatch(word) for word in words
    )
    if "," in unquoted and not commas_are_in_numbers:
        return ","
    if "\t" in unquoted and not _SPACED_NUMBERS.search(unquoted):
        return "\t"
    return None


def _split_cells(text: str, separator: str | None) -> list[str]:
    """Split a line at `separator`, or at spaces if that is None, and remove any quotes."""
    has_quotes = '"' in text
    if separator is None:
        return re.findall(r'[^ \t"]+', text) if has_quotes else text.split()
    if not has_quotes:
        return text.split(separator)
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # A quoted cell is too long to be a number.
        return [text]


def _find_decimal_mark(split_lines: Iterable[list[str]]) -> str:
    """Return "." if these cells write 1.5, or "," if they write 1,5.

    The first number that can be read in only one way decides. The other mark groups thousands.
    """
    ambiguous_mark = None
    mark_groups_thousands = False
    for cells in split_lines:
        numeric_cells = [cell for cell in cells[1:] if not _LETTER_OF_A_NAME.search(cell)]
        for number in re.findall(r"[\d.,]{0,40}\d", " ".join(numeric_cells)):
            if number.isdigit():
                if number.strip("0"):  # Beside a whole number such as 987, 1,234 is a thousand.
                    mark_groups_thousands = True
                continue
            ambiguous = _AMBIGUOUS_NUMBER.fullmatch(number)
            if not ambiguous:
                return "," if number.rfind(",") > number.rfind(".") else "."
            ambiguous_mark = ambiguous["mark"]
            if ambiguous["more_groups"]:
                mark_groups_thousands = True
    if ambiguous_mark is None:
        return "."
    if mark_groups_thousands:
        return _other_mark(ambiguous_mark)
    # Every number is like 1,234, so either reading gives the same waterfall, at another scale.
    return ambiguous_mark


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _parse_line(number: int, cells: list[str], decimal_mark: str) -> TableLine:
    """Read the numbers in one line's cells, and keep the text of the other cells."""
    with contextlib.suppress(ValueError):  # This quick way works if every cell is a plain number.
        plain_cells = cells
        if decimal_mark != ".":
            plain_cells = [cell.translate(_SWAP_COMMA_AND_POINT) for cell in cells]
        values = np.array(plain_cells, float)
        return TableLine(number=number, values=values, texts={}, length=len(cells))

    cells = [unicodedata.normalize("NFKC", cell).strip(_CELL_PADDING) for cell in cells]
    parsed = [_parse_cell(cell, decimal_mark) for cell in cells]
    return TableLine(
        number=number,
        values=np.array(parsed, float),
        texts={column: cell for column, cell in enumerate(cells) if parsed[column] is None},
        length=max((column + 1 for column, cell in enumerate(cells) if cell), default=0),
        is_blank=not "".join(cells).strip("-"),
    )


def _parse_cell(cell: str, decimal_mark: str) -> float | None:
    """Return a cell's number, NaN if it is marked as missing, or None if it is other text."""
    if cell.lower() in _MISSING_VALUES:
        return math.nan
    cell = _THOUSANDS_GAP.sub("", cell).translate(_TO_PYTHON_SPELLING)
    thousands_mark = _other_mark(decimal_mark)
    if re.search(rf"\{thousands_mark}(?!\d{{3}}(\D|$))", cell):
        return None  # That mark does not group three digits, and is not the table's decimal mark.
    cell = cell.replace(thousands_mark, "").replace(",", ".")
    negative = _SPREADSHEET_NEGATIVE.fullmatch(cell)
    if negative:
        cell = f"-{negative[1] or negative[2]}"
    try:
        return float(cell)
    except ValueError:
        return None
