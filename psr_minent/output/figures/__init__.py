"""Figures, drawn without pyplot so that neither a screen nor the user's settings are touched."""

import os
import warnings
from pathlib import Path

from matplotlib.figure import Figure

from ...errors import PathLike, UsageError, printable
from ...io.files.atomic import replacing
from ...io.user_data import in_directory
from ..write.targets import guard_figure

FORMATS = ("png", "pdf", "svg")
DM_UNIT = "pc cm$^{-3}$"
_COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#8C6D31",
    "#7F7F7F",
)
_MARKERS = "osD^v<>Ph"


def style(index: int) -> tuple[str, str]:
    """The colour and marker of the indicator at this place in a list."""
    return _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]


def literal(text: str, most: int = 70) -> str:
    """Text from a file, made safe from matplotlib's mathtext."""
    text = printable(text)
    return (text if len(text) <= most else "…" + text[1 - most :]).replace("$", r"\$")


def format_of(path: PathLike) -> str:
    """The figure format that a file name asks for."""
    kind = Path(path).suffix.lstrip(".").lower()
    if kind not in FORMATS:
        raise UsageError(f"{path} is not a figure's name; end it in .{', .'.join(FORMATS)}")
    return kind


def figure_path(path: str, name: str) -> str:
    """`path`, or the figure `name` in it if it is a directory or has no extension."""
    figure = in_directory(path, name) if Path(path).suffix else os.path.join(path, name)
    format_of(figure)
    return figure


def save(figure: Figure, path: PathLike) -> None:
    """Write the figure atomically, in the format of its extension."""
    kind = format_of(path)
    guard_figure(path)
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, format=kind, dpi=130)
