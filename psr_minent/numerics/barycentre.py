"""Re-exports of `observatory` and `sky`."""

# ruff: noqa: F401
from .observatory import doppler_towards as doppler
from .observatory import is_in_earth_model as covers
from .sky import from_ecliptic, parse_position, valid_position
