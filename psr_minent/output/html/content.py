"""What the page's script is given: the table's columns and rows, and a card for each pulsar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

FAILED = "failed"  # in place of a status, for a file that gave no result


@dataclass(frozen=True)
class Column:
    """`key` finds a row's cell, and `hint` says what the column holds."""

    key: str
    title: str
    hint: str = ""


@dataclass(frozen=True)
class Cell:
    """`value` sorts it. A cell that is `declined` is shown as not to be trusted."""

    text: str
    value: float | None = None
    declined: bool = False


@dataclass(frozen=True)
class Point:
    """A trusted DM, for the chart. `kind` is the name of one of its card's `kinds`."""

    kind: str
    dm: float
    err: float
    text: str


@dataclass(frozen=True)
class Row:
    """One file or epoch.

    pulsar: the place of its card.
    numbers: what the filter can compare, as in "snr>50".
    tags: short words for what deserves a look. notes: whole sentences.
    lines: the terminal's account of it.
    """

    files: Sequence[str]
    status: str
    reason: str | None = None
    pulsar: int | None = None
    cells: Mapping[str, Cell] = field(default_factory=dict)
    numbers: Mapping[str, float | None] = field(default_factory=dict)
    points: Sequence[Point] = ()
    tags: Sequence[str] = ()
    notes: Sequence[str] = ()
    lines: Sequence[str] = ()


@dataclass(frozen=True)
class Kind:
    """One kind of point in a chart. An indicator also has `cells` and its mean `dm` and `err`."""

    name: str
    colour: str
    cells: Sequence[str] = ()
    dm: float | None = None
    err: float | None = None


@dataclass(frozen=True)
class Card:
    """One pulsar.

    axis: the name of its DMs. headings: of the `kinds`' cells.
    level: a DM to rule across the chart, and its label.
    sun: the spans of MJD near the Sun.
    """

    name: str
    axis: str
    kinds: Sequence[Kind]
    headings: Sequence[str] = ()
    level: tuple[float, str] | None = None
    sun: Sequence[tuple[float, float]] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Overview:
    """All but the rows. Each of those is one `noun`, and the cards are under the `tab`."""

    noun: str
    tab: str
    columns: Sequence[Column]
    cards: Sequence[Card]


def number(value: float | None, form: str) -> Cell:
    """A cell of `value` in this format, which is empty for None."""
    return Cell("" if value is None else format(value, form), value)


def failed_row(file: str, error: str | None) -> Row:
    """The row of a file that gave no result."""
    return Row([file], FAILED, error)
