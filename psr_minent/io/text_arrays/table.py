"""A waterfall as a table of numbers, with whatever titles and labels stand around it."""

import re
from dataclasses import replace

import numpy as np

from ...errors import file_error
from ...observation import Header, Observation
from ...options import FREQ_FIRST, TIME_FIRST, ReadOptions
from ..arrays import common
from ..arrays.common import Unread
from ..files.limits import MAX_TEXT_CELLS
from .cells import Line, read_lines, too_many_cells

_FEWEST_LABELS = 8  # a shorter run of noise could rise evenly by chance
_FEWEST_BESIDE_NAMES = 4  # numbers on a line that has a name; an ephemeris has up to three
_MOST_LIST_COLUMNS = 6  # of a table that lists one sample on each line
_LINE_CURE = "correct that line, or start it with #"


def read(name: str, content: str, reading: ReadOptions) -> Observation | None:
    """The observation in the decoded `content` of a file; None if it holds no table."""
    lines = read_lines(name, content)
    span = _lines_of_data(lines)
    if span is None:
        return None
    heading = lines[span.start - 1] if span.start else None
    table, names = _as_array(name, lines[span], heading)
    warnings = _edge_warnings(lines, span, names)
    if (order := _order_by_name(names)) is not None:
        table = table[:, order]
        warnings.append(f"its columns were put in order of name, from {names[order[0]]}")
    table, reading = _without_labels(table, reading, warnings)
    if min(table.shape) < 2:
        return None
    _check_is_a_waterfall(name, table)
    header = Header(name, "text table", warnings=tuple(warnings))
    return common.bare_observation(header, reading, Unread.of(table), is_table=True)


def _lines_of_data(lines: list[Line]) -> slice | None:
    """From the first to the last line that is mostly numbers, and over half the usual length."""
    counts = [0 if line.is_blank else line.length - len(line.texts) for line in lines]
    usual = [count for count, line in zip(counts, lines) if 2 * count > line.length]
    width = np.median(usual) if usual else 0
    places = [place for place, count in enumerate(counts) if 2 * count > width]
    if width < 2 or len(places) < 2:
        return None
    if width < _FEWEST_BESIDE_NAMES and lines[places[len(places) // 2]].texts:
        return None
    return slice(places[0], places[-1] + 1)


def _as_array(name: str, body: list[Line], heading: Line | None) -> tuple[np.ndarray, list[str]]:
    """The numbers (nline, ncolumn) without columns of text at the sides, and each column's name."""
    filled = [line for line in body if not line.is_blank]
    width = max(line.length for line in filled)
    if heading and width < heading.length <= len(filled[0].values):  # it names an empty column
        width = heading.length
    if len(body) * width > MAX_TEXT_CELLS:
        raise too_many_cells(name)
    table = np.full((len(body), width), np.nan)
    for values, line in zip(table, body):
        values[: len(line.values)] = line.values[:width]

    has_numbers = np.isfinite(table[1:]).any(axis=0)  # the first line may be a heading of labels
    is_text = np.zeros(width, bool)
    for line in filled:
        for column, text in line.texts.items():
            if has_numbers[column]:
                cause = f"has {text[:30]!r} on line {line.number}, not a number"
                raise file_error(name, cause, _LINE_CURE)
            is_text[column] = True
    # Text at either side names the lines. Among the numbers it stands for a flagged channel.
    first, stop = int(np.argmin(is_text)), width - int(np.argmin(is_text[::-1]))
    _check_lengths(name, filled, stop)
    names = heading.texts if heading else {}
    return table[:, first:stop], [names.get(column, "") for column in range(first, stop)]


def _check_lengths(name: str, lines: list[Line], needed: int) -> None:
    """Refuse a table in which a line has fewer cells than are `needed`, and name the odd one."""
    if all(len(line.values) >= needed for line in lines):
        return
    usual = int(np.median([len(line.values) for line in lines]))
    odd = max(lines, key=lambda line: abs(len(line.values) - usual))
    cause = f"has {len(odd.values)} values on line {odd.number}, and {usual} on most"
    raise file_error(name, cause, _LINE_CURE)


def _edge_warnings(lines: list[Line], span: slice, names: list[str]) -> list[str]:
    """Empty cells at the table's edge are taken for padding, but could be flagged channels."""
    body = lines[span]
    beside = lines[max(span.start - 1, 0) : span.start] + lines[span.stop : span.stop + 1]
    empty_lines = any(line.is_blank and not line.length for line in beside)
    empty_columns = not names[-1] and all(len(line.values) > line.length for line in body)
    if not (empty_lines or empty_columns):
        return []
    return ["empty cells at its edge were left out; write nan in them if they are channels"]


def _order_by_name(names: list[str]) -> np.ndarray | None:
    """The order of columns that are named as ch0, ch1, ... are; None if they are in it already."""
    parts = [re.fullmatch(r"(\D+)(\d{1,9})", name) for name in names]
    numbered = [(part[1], int(part[2])) for part in parts if part]
    if len(numbered) < len(names) or len({stem for stem, _ in numbered}) != 1:
        return None
    numbers = [number for _, number in numbered]
    is_count = min(numbers) in (0, 1) and max(numbers) - min(numbers) == len(set(numbers)) - 1
    return np.argsort(numbers) if is_count and numbers != sorted(numbers) else None


def _without_labels(
    table: np.ndarray, reading: ReadOptions, warnings: list[str]
) -> tuple[np.ndarray, ReadOptions]:
    """The table less a first line or column that labels an axis. Each adds to `warnings`.

    Labels that span the band of --freqs are the frequencies, and `reading` then gets them.
    """
    has_line, has_column = _is_axis(table[0, 1:]), _is_axis(table[1:, 0])
    for is_there, labels, what, axes in (
        (has_line, table[0, int(has_column) :], "line of numbers", TIME_FIRST),
        (has_column, table[int(has_line) :, 0], "column", FREQ_FIRST),
    ):
        if is_there and reading.axes in ("auto", axes) and _spans_the_band(labels, reading):
            reading = replace(reading, freqs=labels.tolist(), axes=axes)
            warnings.append(f"its first {what} was taken as the channels' frequencies")
        elif is_there:
            warnings.append(f"its first {what} was taken as labels, and left out")
    return table[int(has_line) :, int(has_column) :], reading


def _is_axis(values: np.ndarray) -> bool:
    """Whether these are counts, times or frequencies, in steps that no noise keeps so even."""
    steps = np.diff(values)
    if len(values) < _FEWEST_LABELS - 1 or not np.isfinite(steps).all():
        return False
    usual = np.median(steps)
    is_even = np.mean(abs(steps - usual) < 0.2 * abs(usual)) > 0.9
    return bool(is_even and np.all(steps * usual > 0))


def _spans_the_band(labels: np.ndarray, reading: ReadOptions) -> bool:
    """Whether the labels end within a channel of the ends of --freqs, in either order."""
    if not reading.freqs or not np.all(labels > 0):
        return False
    gaps = labels.min() - min(reading.freqs), labels.max() - max(reading.freqs)
    return bool(np.abs(gaps).max() < np.ptp(labels) / (len(labels) - 1))


def _check_is_a_waterfall(name: str, table: np.ndarray) -> None:
    """Refuse lines such as "channel bin value", whose first column steps through long runs."""
    steps = np.diff(table[:, 0])
    in_runs = 0 < np.mean(steps != 0) < 0.2 and (np.all(steps >= 0) or np.all(steps <= 0))
    if table.shape[1] <= _MOST_LIST_COLUMNS and in_runs:
        cause = "lists one sample on each line, and is not the output of pdv -t"
        raise file_error(name, cause, "save it with a line or a column for each channel")
