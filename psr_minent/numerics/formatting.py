"""Numbers as text: a value with its error, and tables. Text from files is only ever text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from ..errors import printable

# A table gives a DM's errors in this order, as people quote the first one that they see.
ERROR_HEADINGS = ("err_total", "err", "err_sys")
_MAX_TEXT_NOTES = 3  # in a repr, which is to stay short


def decimals(err: float | None) -> int:
    """How many decimal places show two digits of an error."""
    if not err or not math.isfinite(err):
        return 4
    return min(max(1 - math.floor(math.log10(err)), 0), 15)


def with_error(value: float | None, err: float | None) -> str:
    """A value and its error, to the same decimal place."""
    if value is None:
        return "-"
    places = decimals(err)
    if not err:
        return f"{value:.{places}f}"
    return f"{value:.{places}f} ± {err:.{places}f}"


def error_cells(
    value: float | None, *, err_total: float | None, err: float | None, err_sys: float | None
) -> list[str]:
    """Cells for a value and its `ERROR_HEADINGS`, all to the decimal place that suits `err`."""
    places = decimals(err)
    cells = []
    for number in (value, err_total, err, err_sys):
        if number is None:
            cells.append("-")
        else:
            cells.append(f"{number:.{places}f}" if number else "0")
    return cells


def align(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Rows of cells as indented lines, with the columns in `right` flush right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = []
    for row in rows:
        cells = [
            cell.rjust(width) if column in right else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(row, widths))
        ]
        lines.append(("  " + "  ".join(cells)).rstrip())
    return lines


@dataclass(frozen=True)
class Summary:
    """A short table that stands for a result, as text at a prompt or as HTML in a notebook.

    rows: the cells, of which the first row is the heading.
    right: the columns that hold numbers.
    notes: sentences that go below the table.
    """

    title: str
    rows: Sequence[Sequence[str]]
    right: Sequence[int]
    notes: Sequence[str]

    def text(self) -> str:
        """The title, the table and the first few notes, as lines."""
        notes = list(self.notes[:_MAX_TEXT_NOTES])
        if len(self.notes) > len(notes):
            notes.append(f"({len(self.notes) - len(notes)} more warnings)")
        lines = [printable(self.title), *align(self.rows, self.right)]
        lines += [f"  {printable(note)}" for note in notes]
        return "\n".join(lines)

    def html(self) -> str:
        """The title, the table and all the notes, as a piece of HTML."""
        head = self._html_row(self.rows[0], "th")
        body = "".join(self._html_row(row, "td") for row in self.rows[1:])
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        return f"<div><p><b>{escape(self.title)}</b></p>{table}{notes}</div>"

    def _html_row(self, row: Sequence[str], tag: str) -> str:
        """One row of the table, whose cells have this `tag`."""
        cells = []
        for column, cell in enumerate(row):
            side = "right" if column in self.right else "left"
            style = f"text-align: {side}; padding: 0.2em 0.6em"
            cells.append(f'<{tag} style="{style}">{escape(cell)}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"
