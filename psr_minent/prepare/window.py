"""A re-export of `selection`."""

from .selection import cut_window  # noqa: F401
