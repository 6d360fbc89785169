"""Figures as small PNG files. Workers make them, so only bytes reach the main process."""

import io
import warnings

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

MOST_BYTES = 100_000  # base64 adds a third, so 200 figures are at most 26.7 MB
_DPI, _LEAST_HEIGHT = 100, 600  # pixels; a small figure gets a finer grid
_PALETTES = (256, 64, 32)  # colours; noise is what costs bytes, and it needs few
_SHRINK = 0.85  # of the width, at each try after the last palette


def picture(figure: Figure) -> bytes:
    """The best PNG of `figure` that is within `MOST_BYTES`."""
    figure.set_dpi(max(_DPI, _LEAST_HEIGHT // figure.get_figheight()))
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas.draw()
    full = Image.frombytes("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    for colours in _PALETTES:
        if len(png := _encoded(full, colours)) <= MOST_BYTES:
            return png
    size = full.size
    while len(png) > MOST_BYTES:
        size = round(size[0] * _SHRINK), round(size[1] * _SHRINK)
        png = _encoded(full.resize(size, Image.Resampling.BOX), _PALETTES[-1])
    return png


def _encoded(image: Image.Image, colours: int) -> bytes:
    stream = io.BytesIO()
    image.quantize(colours, Image.Quantize.FASTOCTREE).save(stream, "png")
    return stream.getvalue()
