"""What a measurement returns, and its JSON form.

A `Result` (`measurement.py`) holds an `Estimate` (`estimate.py`) from each indicator, and the
`View` (`view.py`) that its figure is drawn from. "JSON" in docs/output.md lists their keys.
"""

from .estimate import Curve, Estimate, Status, is_only_offset, json_value, widest_gap
from .measurement import (
    SCHEMA,
    Burst,
    Cleaning,
    PeriodSource,
    PulseResult,
    Result,
    Scattering,
    saved_fields,
)
from .view import Arrivals, View

__all__ = [
    "SCHEMA",
    "Arrivals",
    "Burst",
    "Cleaning",
    "Curve",
    "Estimate",
    "PeriodSource",
    "PulseResult",
    "Result",
    "Scattering",
    "Status",
    "View",
    "is_only_offset",
    "json_value",
    "saved_fields",
    "widest_gap",
]
