"""What all figures share: their colours, their text, and how they are made, shown and saved.

Only `pyplot_figure` uses pyplot, so the command line touches neither a screen nor its settings.
"""

import io
import os
import sys
import threading
import warnings
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure, SubFigure

from ...errors import PathLike, UsageError, printable
from ...io.user_data import figure_output, resolve_output_path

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
_DPI = 130
_NOTEBOOK_DPI = 90


class NotebookFigure(Figure):
    """A figure that a notebook shows once, whether or not pyplot knows of it."""

    def _repr_png_(self) -> bytes:
        """The picture that Jupyter shows."""
        pyplot = sys.modules.get("matplotlib.pyplot")
        if pyplot and _is_inline():  # pyplot would show it again at the end of the cell
            pyplot.close(self)
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=_NOTEBOOK_DPI)
        return picture.getvalue()

    def _repr_mimebundle_(self, **_: object) -> dict[str, bytes]:
        """Give Jupyter our picture in a form that takes precedence over matplotlib's own."""
        return {"image/png": self._repr_png_()}


def pyplot_figure() -> Figure:
    """A new figure that `pyplot.show` shows.

    A script may draw thousands and only save them. So outside a notebook, pyplot is made to let go
    of the oldest before it would warn of too many. They can still be saved.
    """
    if threading.current_thread() is not threading.main_thread():  # where no window can open
        return NotebookFigure()
    from matplotlib import pyplot

    limit = matplotlib.rcParams["figure.max_open_warning"]
    numbers = pyplot.get_fignums()
    if 0 < limit <= len(numbers) and not _is_inline():
        for number in numbers:
            if isinstance(pyplot.figure(number), NotebookFigure):
                pyplot.close(number)
                break
    return pyplot.figure(FigureClass=NotebookFigure)


def _is_inline() -> bool:
    """Whether pyplot draws into a notebook, which closes its figures after each cell."""
    return "inline" in matplotlib.get_backend()


def blank_figure(
    figure: Figure | SubFigure | None, size: tuple[float, float]
) -> Figure | SubFigure:
    """Clear `figure` for drawing, or make one. A default size becomes `size`, in inches."""
    if figure is None:
        figure = NotebookFigure()
    figure.clear()
    if isinstance(figure, Figure):
        if list(figure.get_size_inches()) == list(matplotlib.rcParams["figure.figsize"]):
            figure.set_size_inches(size)
        figure.set_layout_engine("constrained")
    return figure


def whole_figure(figure: Figure | SubFigure) -> Figure:
    """The figure itself, or the one that a subfigure is a part of."""
    while isinstance(figure, SubFigure):
        figure = figure.figure
    return figure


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
    """The name of a figure's file: `path`, or `name` in it if that is a directory."""
    figure = resolve_output_path(path, name) if Path(path).suffix else os.path.join(path, name)
    format_of(figure)
    return figure


def save(figure: Figure, path: PathLike, overwrite: bool = False) -> None:
    """Write the figure atomically, in the format of its extension."""
    kind = format_of(path)
    with figure_output(path).replace(overwrite) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, format=kind, dpi=_DPI)
