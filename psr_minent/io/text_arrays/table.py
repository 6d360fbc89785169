"""Read a waterfall from a table of numbers, with whatever titles and labels stand around it."""

import re

import numpy as np

from ...errors import file_error
from ...observation import Header, Observation
from ...options import ReadOptions
from ..arrays.common import UnreadArray, build_with_unknown_axes
from ..files.limits import MAX_TEXT_CELLS
from .cells import PLAIN_NUMBERS_CURE, TableLine, names_in_comment, read_lines, too_many_cells_error
from .labels import are_labels, find_numbered, remove_labels, remove_named_labels

# A line with a name needs this many numbers to be data. An ephemeris's lines have up to three.
_MIN_NUMBERS_BESIDE_NAME = 4

# A list with one sample on each line has at most this many columns.
_MAX_SAMPLE_LIST_COLUMNS = 6
# The first column of such a list changes on less than this fraction of its lines.
_MAX_SAMPLE_LIST_CHANGE_FRACTION = 0.2

# This matches a number with marks of thousands, or with another sign than a plain minus before it.
_DRESSED_NUMBER = re.compile(r"-?\d{1,3}([,.'\s]\d{3})+([.,]\d+)?|[(\u2212\u2013]\d.*|\d[\d.,]*-")

_LINE_CURE = "correct that line, or start it with #"


def read_table(name: str, content: str, read_options: ReadOptions) -> Observation | None:
    """Read the observation in the decoded text of the file `name`, or None if it has no table."""
    lines = read_lines(name, content)
    _check_numbers_are_plain(name, lines)
    body = _find_body(lines)
    if body is None:
        return None
    heading = lines[body.start - 1] if body.start > 0 else None
    table, columns = _to_array(name, lines[body], heading)
    heading_names = _heading_names(content, table, heading, lines[body.start])
    column_names = _align_names(heading_names, table)[columns]
    line_names = [line.texts.get(0, "") for line in lines[body]]
    table = table[:, columns]
    _check_not_a_sample_list(name, table)

    warnings = []
    if _has_empty_edge(lines, body, column_names):
        warnings.append(
            "empty cells at its edge were left out; write nan in them if they are channels"
        )
    table, column_names, label_warnings = remove_named_labels(table, column_names, read_options)
    warnings += label_warnings
    transposed, _, label_warnings = remove_named_labels(table.T, line_names, read_options)
    table = transposed.T
    warnings += label_warnings
    order = _column_order(column_names)
    if order is not None:
        table = table[:, order]
        warnings.append(f"its columns were put in order of name, from {column_names[order[0]]}")
    table, read_options, label_warnings = remove_labels(table, read_options)
    warnings += label_warnings

    if min(table.shape) < 2:
        cause = "holds one profile or time series, which has no channels to show a DM"
        raise file_error(name, cause, "save it with a line or a column for each channel")
    named_count = len(find_numbered(heading_names))
    if find_numbered(column_names) and named_count != table.shape[1]:
        cause = f"numbers {named_count} columns in its heading, but has {table.shape[1]} of samples"
        raise file_error(name, cause, "name each of those alike, and put any others at the side")
    header = Header(name, "text table", warnings=tuple(warnings))
    return build_with_unknown_axes(
        header, read_options, UnreadArray.from_array(table), is_table=True
    )


def _check_numbers_are_plain(name: str, lines: list[TableLine]) -> None:
    """Refuse numbers that are dressed for a reader, such as (1.5) or 1,234.5.

    Only the middle of the file is searched, as a title may hold anything.
    """
    for line in lines[len(lines) // 4 : len(lines) * 3 // 4]:
        for text in filter(_DRESSED_NUMBER.fullmatch, line.texts.values()):
            cause = (
                f"has {text[:30]!r} on line {line.number}, and thousands separators, brackets and "
                "typographic signs are not read"
            )
            raise file_error(name, cause, PLAIN_NUMBERS_CURE)


def _find_body(lines: list[TableLine]) -> slice | None:
    """Return the range of `lines` that holds the table, or None if there is no table.

    It runs from the first to the last line that has over half the usual count of numbers. The
    usual count is the median over the lines that are mostly numbers.
    """
    counts = [0 if line.is_blank else line.length - len(line.texts) for line in lines]
    numeric_line_counts = [count for count, line in zip(counts, lines) if 2 * count > line.length]
    usual_count = np.median(numeric_line_counts) if numeric_line_counts else 0
    data_indices = [index for index, count in enumerate(counts) if 2 * count > usual_count]
    if not usual_count or len(data_indices) < 2:
        return None
    middle_line = lines[data_indices[len(data_indices) // 2]]
    if middle_line.texts and usual_count < _MIN_NUMBERS_BESIDE_NAME:
        return None
    return slice(data_indices[0], data_indices[-1] + 1)


def _to_array(
    name: str, body_lines: list[TableLine], heading: TableLine | None
) -> tuple[np.ndarray, slice]:
    """Return the table's cells as numbers (nline, ncolumn), and the columns that hold numbers.

    A column of text at either side names the lines, and is not one of them. Among the numbers it
    stands for a flagged channel, and stays as NaN.
    """
    filled_lines = [line for line in body_lines if not line.is_blank]
    ncolumn = max(line.length for line in filled_lines)
    if heading and ncolumn < heading.length <= len(filled_lines[0].values):
        ncolumn = heading.length  # The heading names a column that is empty.
    if len(body_lines) * ncolumn > MAX_TEXT_CELLS:
        raise too_many_cells_error(name)
    table = np.full((len(body_lines), ncolumn), np.nan)
    for index, line in enumerate(body_lines):
        table[index, : len(line.values)] = line.values[:ncolumn]

    is_text = _text_columns(name, table, filled_lines[1:] if _is_headed(table) else filled_lines)
    start = int(np.argmin(is_text))
    stop = ncolumn - int(np.argmin(is_text[::-1]))
    _check_line_lengths(name, filled_lines, stop)
    return table, slice(start, stop)


def _is_headed(table: np.ndarray) -> bool:
    """Whether the first line is a heading, whose names are mostly numbers such as frequencies."""
    return are_labels(table[0][np.isfinite(table[0])])


def _heading_names(
    content: str, table: np.ndarray, heading: TableLine | None, first_line: TableLine
) -> list[str]:
    """Return the columns' names, from the table's first line, its `heading`, or a comment."""
    if _is_headed(table) and first_line.texts:
        numbers = [f"{number:g}" if np.isfinite(number) else "" for number in table[0]]
        return [first_line.texts.get(column, number) for column, number in enumerate(numbers)]
    if heading and heading.texts:
        return [heading.texts.get(column, "") for column in range(heading.length)]
    if first_line.number == 1:
        return []
    names = names_in_comment(content, first_line.number - 1)
    return names if len(names) == table.shape[1] else []


def _align_names(names: list[str], table: np.ndarray) -> list[str]:
    """Give each column its name, though the heading may have more or fewer cells than the table.

    Programs give an index no name, and split one such as "Time (s)" at its space. So if the first
    column is of labels, the names are counted from the right.
    """
    ncolumn = table.shape[1]
    padding = [""] * ncolumn
    first_column = table[1:, 0][np.isfinite(table[1:, 0])]
    if not first_column.size or are_labels(first_column):
        return (padding + names)[-ncolumn:]
    return (names + padding)[:ncolumn]


def _text_columns(name: str, table: np.ndarray, lines: list[TableLine]) -> np.ndarray:
    """Mark the columns that hold text, (ncolumn,), and refuse text in a column of numbers."""
    has_numbers = np.isfinite(table[1:]).any(axis=0)  # The first line may be a heading of labels.
    is_text = np.zeros(table.shape[1], bool)
    for line in lines:
        for column, text in line.texts.items():
            if has_numbers[column]:
                cause = f"has {text[:30]!r} on line {line.number}, not a plain number"
                raise file_error(name, cause, _LINE_CURE)
            is_text[column] = True
    return is_text


def _check_line_lengths(name: str, lines: list[TableLine], min_cells: int) -> None:
    """Refuse a table in which a line has fewer than `min_cells`, and name the oddest line."""
    if all(len(line.values) >= min_cells for line in lines):
        return
    usual_count = int(np.median([len(line.values) for line in lines]))
    oddest = max(lines, key=lambda line: abs(len(line.values) - usual_count))
    cause = f"has {len(oddest.values)} values on line {oddest.number}, and {usual_count} on most"
    raise file_error(name, cause, _LINE_CURE)


def _has_empty_edge(lines: list[TableLine], body: slice, column_names: list[str]) -> bool:
    """Whether empty cells border the table. They are taken for padding, but could be channels."""
    line_above = lines[max(body.start - 1, 0) : body.start]
    line_below = lines[body.stop : body.stop + 1]
    if any(line.is_blank and line.length == 0 for line in line_above + line_below):
        return True
    if column_names[-1]:
        return False
    return all(len(line.values) > line.length for line in lines[body])


def _column_order(column_names: list[str]) -> np.ndarray | None:
    """Return the order that sorts columns named ch0, ch1, ..., or None if no sort is needed."""
    stems = set()
    numbers = []
    for column_name in column_names:
        match = re.fullmatch(r"(\D+)(\d{1,9})", column_name)
        if not match:
            return None
        stems.add(match[1])
        numbers.append(int(match[2]))
    if len(stems) != 1:
        return None
    has_no_gaps = max(numbers) - min(numbers) == len(set(numbers)) - 1
    if min(numbers) in (0, 1) and has_no_gaps and numbers != sorted(numbers):
        return np.argsort(numbers)
    return None


def _check_not_a_sample_list(name: str, table: np.ndarray) -> None:
    """Refuse lines such as "channel bin value", whose first column steps through long runs."""
    if not table.size:
        return
    steps = np.diff(table[:, 0])
    has_long_runs = 0 < np.mean(steps != 0) < _MAX_SAMPLE_LIST_CHANGE_FRACTION
    is_monotonic = np.all(steps >= 0) or np.all(steps <= 0)
    if table.shape[1] <= _MAX_SAMPLE_LIST_COLUMNS and has_long_runs and is_monotonic:
        cause = "lists one sample on each line, and is not the output of pdv -t"
        raise file_error(name, cause, "save it with a line or a column for each channel")
