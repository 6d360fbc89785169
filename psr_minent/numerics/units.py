"""Turn astropy's quantities into plain numbers, and choose units for printing.

Astropy is imported only if a quantity is given, and NumPy not at all.
"""

from typing import Any

from ..errors import UsageError

DM = "pc / cm3"
MHZ = "MHz"
SECONDS = "s"
TURNS = "cycle"
SECONDS_PER_DAY = 86400  # an int, so that it can multiply a Decimal
DAYS_PER_YEAR = 365.25


def has_unit(value: Any) -> bool:
    """Whether `value` is a quantity, a table's column with a unit, or a `TimeDelta`."""
    return getattr(value, "unit", None) is not None or _is_time(value)


def _is_time(value: Any) -> bool:
    """Whether `value` is an astropy `Time` or `TimeDelta`, which have no `unit`."""
    return hasattr(value, "jd1")


def to_number(value: Any, unit: str, name: str) -> Any:
    """Convert `value` to a number or an array in `unit`. One with no unit is returned as it is.

    The items of a list or a tuple are converted one by one. `name` is the argument's, for errors.
    """
    if isinstance(value, list | tuple):
        return tuple(to_number(item, unit, name) for item in value)
    if not has_unit(value):
        return value
    from astropy import units

    try:
        if getattr(value, "unit", None) == units.dimensionless_unscaled and unit == TURNS:
            numbers = value.value
        elif _is_time(value):
            numbers = value.to_value(unit)
        else:
            numbers = value.to(unit).value
    except (ValueError, TypeError, AttributeError):
        given = str(getattr(value, "unit", type(value).__name__)) or "no unit"
        raise UsageError(f"{name} is in {given}; give it in {unit}, or a unit like it") from None
    return numbers if numbers.ndim else float(numbers)


def to_mjd(value: Any) -> Any:
    """An MJD from a number, a quantity in days or an astropy `Time`."""
    if hasattr(value, "utc"):
        return float(value.utc.mjd)
    return to_number(value, "day", "mjd")


def to_position(value: Any) -> Any:
    """J2000 RA and Dec in degrees from two numbers, two angles or a `SkyCoord`."""
    if hasattr(value, "icrs"):
        return float(value.icrs.ra.deg), float(value.icrs.dec.deg)
    if value is None:
        return None
    return tuple(to_number(value, "deg", "position"))


def time_unit(seconds: float) -> tuple[str, float]:
    """The name and the size in seconds of a unit that suits this time."""
    if seconds >= 1:
        return "s", 1.0
    if seconds >= 1e-4:
        return "ms", 1e-3
    return "µs", 1e-6
