"""Re-exports of `observatory`."""

# ruff: noqa: F401
from .observatory import Site, site_of
