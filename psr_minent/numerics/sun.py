"""Re-exports of `sky`."""

# ruff: noqa: F401
from .sky import dm_of_unit_wind as wind_dm
from .sky import locate_sun as geometry
from .sky import sun_angle_at_conjunction as least_angle
