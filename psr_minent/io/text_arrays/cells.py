"""Lines of text as cells and numbers, whichever separator and decimal mark they use."""

import contextlib
import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import file_error
from ..files.limits import MAX_TABLE_LINES, MAX_TEXT_CELLS

_TOO_LARGE_CURE = "save it as .npy, or scrunch it first"
_LONGEST_LINE = 2**23  # characters
_MOST_TEXT_CELLS = 2 * MAX_TABLE_LINES  # with two names on every line
_SAMPLE = 2**16  # characters of each line, from which the separator and the decimal mark are told
_COMMENT = re.compile(r"(^|\s)(#(?![A-Z/!?0]{3,7}([\s,;]|$))|%|//|!).*")  # but #N/A is a cell
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "null", "none", "#num!", "#div/0!", "#value!"}
_RESPELT = str.maketrans({"\u2212": "-", "\u2013": "-", "D": "e", "d": "e"})  # Fortran's 1D-3
_SWAP_MARKS = str.maketrans(",.", ".,")
_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3})")  # of thousands, as in 1 234
_NEGATIVE = re.compile(r"\(([\d.]+)\)|([\d.]+)-")  # as spreadsheets can show it
_COMMAS_WITHIN = re.compile(r"[^,]+(,\d+([eE][-+]?\d+)?|(,\d{3})+(\.\d+)?)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")  # 1,234 or 1.234: it could be either


@dataclass(frozen=True)
class Line:
    """The cells of one line.

    number: the line's, from 1.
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


def numbered_lines(content: str) -> Iterator[tuple[int, str]]:
    """Each line's number from 1, and its text."""
    for number, found in enumerate(re.finditer(r"([^\r\n]*)(?:\r?\r?\n|\r|$)", content), 1):
        yield number, found[1]


def read_lines(name: str, content: str) -> list[Line]:
    """The cells of every line that is neither empty nor a comment; none if the text is prose."""
    texts = {}
    for number, text in numbered_lines(content):
        if len(text) > _LONGEST_LINE:
            cause = f"has a line of more than the limit of {_LONGEST_LINE} characters"
            raise file_error(name, cause, _TOO_LARGE_CURE)
        if re.search(r"[#%/!]", text):
            text = _COMMENT.sub("", text)
        if text.strip(" \x1a"):
            texts[number] = text
        if len(texts) > MAX_TABLE_LINES:
            cause = f"has more than the limit of {MAX_TABLE_LINES} lines for a table"
            raise file_error(name, cause, _TOO_LARGE_CURE)
    with_numbers = [text[:_SAMPLE] for text in texts.values() if re.search(r"\d", text)]
    if not with_numbers:
        return []
    middle = len(with_numbers) // 2  # where no title is
    separator = _separator(with_numbers[middle])
    outwards = with_numbers[middle:] + with_numbers[:middle][::-1]
    decimal_mark = _decimal_mark(_split(text, separator) for text in outwards)
    lines, count, text_count = [], 0, 0
    for number, text in texts.items():
        words = _split(text, separator)
        count += len(words)
        if count > MAX_TEXT_CELLS:
            raise too_many_cells(name)
        if words:
            lines.append(_line(number, words, decimal_mark))
            text_count += len(lines[-1].texts)
        if text_count > _MOST_TEXT_CELLS:
            return []
    return lines


def too_many_cells(name: str) -> Exception:
    """The error for a table that is past the limit."""
    cause = f"has more than the limit of {MAX_TEXT_CELLS} numbers"
    return file_error(name, cause, _TOO_LARGE_CURE)


def _separator(text: str) -> str | None:
    """What parts the cells of a line of numbers; None for spaces."""
    unquoted = re.sub(r'"[^"]*"', "0", text).strip(" ")
    for separator in ";|":
        if separator in unquoted:
            return separator
    words = unquoted.split()
    # In "1,5 2,5" the commas are decimal marks. In "1, 2" and "a b,1,2" they are not.
    within_numbers = all(_COMMAS_WITHIN.fullmatch(word) for word in words)
    if "," in unquoted and not (len(words) > 1 and within_numbers):
        return ","
    also_spaces = re.search(r"\d +[-+.]?\d(?!\d\d\b)", unquoted)  # but not as in 1 234
    return "\t" if "\t" in unquoted and not also_spaces else None


def _split(text: str, separator: str | None) -> list[str]:
    if separator is None:
        return re.findall(r'[^ \t"]+', text) if '"' in text else text.split()
    if '"' in text:
        try:
            return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a quoted cell is too long to be a number
            return [text]
    return text.split(separator)


def _decimal_mark(rows: Iterable[list[str]]) -> str:
    """Whether these cells write 1.5 or 1,5. The other mark then parts thousands."""
    mark, parts_thousands = None, False
    for row in rows:
        words = [word for word in row[1:] if not re.search(r"[^\W\dEeDd]", word)]  # no names
        for number in re.findall(r"[\d.,]{0,40}\d", " ".join(words)):
            if number.isdigit():
                parts_thousands |= bool(number.strip("0"))
            elif grouped := _THOUSANDS.fullmatch(number):
                mark = grouped[1]
                parts_thousands |= bool(grouped[2])
            else:
                return "," if number.rfind(",") > number.rfind(".") else "."
    if mark is None:
        return "."
    # All are like 1,234. Beside whole numbers such as 987 that is a thousand; with none, either
    # reading gives the same waterfall, at another scale.
    return {".": ",", ",": "."}[mark] if parts_thousands else mark


def _line(number: int, words: list[str], decimal_mark: str) -> Line:
    with contextlib.suppress(ValueError):  # the quick way, if every cell is a plain number
        plain = words if decimal_mark == "." else [word.translate(_SWAP_MARKS) for word in words]
        return Line(number, np.array(plain, float), {}, len(words))
    words = [unicodedata.normalize("NFKC", word).strip(" \t\"'\x1a\u200b\ufeff") for word in words]
    values = [_value(word, decimal_mark) for word in words]
    return Line(
        number=number,
        values=np.array(values, float),
        texts={column: word for column, word in enumerate(words) if values[column] is None},
        length=max((column + 1 for column, word in enumerate(words) if word), default=0),
        is_blank=not "".join(words).strip("-"),
    )


def _value(word: str, decimal_mark: str) -> float | None:
    """A cell's number, with NaN for a missing one; None for any other text."""
    if word.lower() in _MISSING:
        return math.nan
    word = _GROUPING.sub("", word).translate(_RESPELT)
    thousands_mark = "," if decimal_mark == "." else "."
    if re.search(rf"\{thousands_mark}(?!\d{{3}}(\D|$))", word):
        return None  # the decimal mark is not the table's
    word = word.replace(thousands_mark, "").replace(",", ".")
    if negative := _NEGATIVE.fullmatch(word):
        word = f"-{negative[1] or negative[2]}"
    try:
        return float(word)
    except ValueError:
        return None
