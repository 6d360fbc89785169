"""A re-export for `scattering/fit.py`."""

from .sharpen import precision_gain_from_gating

sharpening = precision_gain_from_gating
