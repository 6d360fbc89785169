"""Turn figures into small PNG files. Workers do this, so only bytes reach the main process.

See "Size and cost" in docs/report.md.
"""

import io
import warnings

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

# No PNG is larger than this. Base64 adds a third, so 200 figures take at most 26.7 MB.
MAX_PNG_BYTES = 100_000
_MIN_DPI = 100
# A small figure is drawn at a higher resolution, to be about this high.
_MIN_HEIGHT_PIXELS = 600
# These numbers of colours are tried in turn. Noise is what costs bytes, and it needs few colours.
_PALETTE_SIZES = (256, 64, 32)
# If the smallest palette is not enough, each further try scales the image by this factor.
_SHRINK_FACTOR = 0.85


def render_png(figure: Figure) -> bytes:
    """Return the best PNG of `figure` that is within `MAX_PNG_BYTES`."""
    image = _rasterise(figure)
    for palette_size in _PALETTE_SIZES:
        png = _encode_png(image, palette_size)
        if len(png) <= MAX_PNG_BYTES:
            return png
    width, height = image.size
    while len(png) > MAX_PNG_BYTES:
        width = round(width * _SHRINK_FACTOR)
        height = round(height * _SHRINK_FACTOR)
        smaller = image.resize((width, height), Image.Resampling.BOX)
        png = _encode_png(smaller, _PALETTE_SIZES[-1])
    return png


def _rasterise(figure: Figure) -> Image.Image:
    """Draw a figure as an RGB image."""
    figure.set_dpi(max(_MIN_DPI, _MIN_HEIGHT_PIXELS // figure.get_figheight()))
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _encode_png(image: Image.Image, palette_size: int) -> bytes:
    stream = io.BytesIO()
    image.quantize(palette_size, Image.Quantize.FASTOCTREE).save(stream, "png")
    return stream.getvalue()
