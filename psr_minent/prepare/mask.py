"""A re-export of `selection`."""

from .selection import mask_channels as masked  # noqa: F401
