"""What the page's scripts are given: a table's columns and rows, and a card for each pulsar.

These are written into the page as JSON, so the scripts depend on the names of their fields.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

# This stands in place of a status, for a file that gave no result.
FAILED = "failed"
# This stands in place of "ok", for a file whose DM or figure could not be written.
WRITE_FAILED = "write failed"


@dataclass(frozen=True)
class TableColumn:
    """A column of the table. `key` finds its cell in each row, and `hint` says what it holds."""

    key: str
    title: str
    hint: str = ""


@dataclass(frozen=True)
class TableCell:
    """A cell of the table, which sorts by `value`. One that is `declined` is shown as untrusted."""

    text: str
    value: float | None = None
    declined: bool = False


@dataclass(frozen=True)
class ChartPoint:
    """A trusted DM in a pulsar's chart. `kind` is the name of one of its card's `kinds`."""

    kind: str
    dm: float
    err: float
    text: str


@dataclass(frozen=True)
class TableRow:
    """A row of the table, which stands for one file or one epoch.

    pulsar: the index of its pulsar's card in the overview.
    cells: its cells, by the keys of their columns.
    numbers: the values that the filter can compare, as in "snr>50".
    points: what it adds to its pulsar's chart.
    tags: short words for what deserves a look.
    notes: whole sentences, such as warnings.
    lines: what the terminal would print for it.
    """

    files: Sequence[str]
    status: str
    reason: str | None = None
    pulsar: int | None = None
    cells: Mapping[str, TableCell] = field(default_factory=dict)
    numbers: Mapping[str, float | None] = field(default_factory=dict)
    points: Sequence[ChartPoint] = ()
    tags: Sequence[str] = ()
    notes: Sequence[str] = ()
    lines: Sequence[str] = ()


@dataclass(frozen=True)
class PointSet:
    """A set of points in a chart that share a name and a colour, such as one indicator's.

    An indicator also has `cells` for its line in the card's table, and its mean `dm` and `err`.
    """

    name: str
    colour: str
    cells: Sequence[str] = ()
    dm: float | None = None
    err: float | None = None


@dataclass(frozen=True)
class PulsarCard:
    """The summary of one pulsar, with a chart of its DM against time.

    axis: the label of the chart's DM axis.
    kinds: the sets of points in the chart.
    headings: the titles over the `cells` of those. With none, the card has no table.
    level: a DM to rule across the chart, and its label.
    sun: the spans of MJD in which the pulsar is near the Sun.
    """

    name: str
    axis: str
    kinds: Sequence[PointSet]
    headings: Sequence[str] = ()
    level: tuple[float, str] | None = None
    sun: Sequence[tuple[float, float]] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class PageOverview:
    """Everything on the page but the table's rows.

    noun: what a row stands for, such as "file".
    tab: the title of the tab that shows the cards.
    errors, warnings: every one that the run gave.
    """

    noun: str
    tab: str
    columns: Sequence[TableColumn]
    cards: Sequence[PulsarCard]
    errors: Sequence[str] = ()
    warnings: Sequence[str] = ()


def number_cell(value: float | None, format_spec: str) -> TableCell:
    """Return a cell that shows `value` in this format, or an empty cell for None."""
    if value is None:
        return TableCell("")
    return TableCell(format(value, format_spec), value)


def failed_row(file: str, error: str | None) -> TableRow:
    """Return the row of a file that gave no result."""
    return TableRow(files=[file], status=FAILED, reason=error)
