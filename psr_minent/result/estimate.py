"""One indicator's DM, with its errors, its status and its curve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from ..numerics.formatting import with_error
from ..options import MIN_PULSAR_DM

if TYPE_CHECKING:
    import numpy as np

Status = Literal["ok", "edge", "no_detection", "unconstrained", "interference"]

_NUMBER_KEYS = ("dm", "err", "err_sys", "low", "high", "optimum")
_DISAGREE_SIGMAS = 3.0
# A DM within this many total errors of 0 may be only what an alignment left over.
_OFFSET_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class Curve:
    """An indicator's `values` at trial `dms`, both (n,)."""

    dms: "np.ndarray"
    values: "np.ndarray"
    label: str


@dataclass(frozen=True)
class Estimate:
    """One indicator's topocentric DM in pc/cm³. Trust it only if `status` is "ok".

    status: "ok"; "no_detection" if noise would do as well; "edge" if the DM is at an end of the
        range or the pulse is cut off; "unconstrained" if the data do not fix it; or "interference".
    dm: None without a detection. `optimum` then still says where the noise peaked.
    err: the statistical 1σ, with that of any scattering that was undone. For entropy-paper it is
        half of the interval from `low` to `high`.
    err_sys: the 1σ of what scattering, evolution and other effects may have done; None if declined.
    details: what else the indicator reports, such as its cut-off or a mean's reduced χ².
    reason: which rule declined the DM, and what to try; None if it is "ok".
    """

    dm: float | None
    err: float | None
    status: Status
    err_sys: float | None = None
    low: float | None = None
    high: float | None = None
    optimum: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    curve: Curve | None = field(default=None, repr=False, compare=False)
    reason: str | None = None
    # `result[name]` sets this to that `Result` with `name` adopted, which is what gets written.
    _result: ClassVar[Any] = None

    def __repr__(self) -> str:
        status = f"{self.status}: {self.reason}" if self.reason else self.status
        return f"<Estimate: DM {with_error(self.dm, self.err_total)}, {status}>"

    @property
    def err_total(self) -> float | None:
        """The error to publish: `err` and `err_sys` in quadrature."""
        return None if self.err is None else math.hypot(self.err, self.err_sys or 0)

    def to_dict(self, curves: bool = False) -> dict[str, Any]:
        """The JSON form, with the curve if `curves` is set."""
        keys = ("dm", "err", "err_sys", "err_total", "status", "reason")
        saved = {key: getattr(self, key) for key in keys}
        if self.low is not None:
            saved.update(low=self.low, high=self.high)
        if self.dm is None and self.optimum is not None:
            saved["optimum"] = self.optimum
        saved.update(self.details)
        if curves and self.curve:
            saved["curve"] = {
                "dm": self.curve.dms.tolist(),
                "value": self.curve.values.tolist(),
                "label": self.curve.label,
            }
        return json_value(saved)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Estimate":
        """The estimate whose JSON form is `saved`. Any key that is not a field is a detail."""
        details = dict(saved)
        status = details.pop("status")
        reason = details.pop("reason", None)
        curve = _curve_from_dict(details.pop("curve", None))
        details.pop("err_total", None)  # it follows from the other two
        numbers = {key: float_or_none(details.pop(key, None)) for key in _NUMBER_KEYS}
        if numbers["optimum"] is None:
            numbers["optimum"] = numbers["dm"]
        return cls(status=status, details=details, curve=curve, reason=reason, **numbers)


def is_only_offset(dm: float, err: float | None, header_dm: float) -> bool:
    """Whether a DM is only an offset, in data that were dedispersed with no record of it.

    It is if their header has no DM, and it is too near 0, or too far below, to be a source's own.
    """
    has_header_dm = abs(header_dm) >= MIN_PULSAR_DM
    return not has_header_dm and dm < max(MIN_PULSAR_DM, _OFFSET_SIGMAS * (err or 0))


def _curve_from_dict(saved: Mapping[str, Any] | None) -> Curve | None:
    """The curve whose JSON form is `saved`, if there is one."""
    if saved is None:
        return None
    import numpy as np

    dms = np.array(saved["dm"], float)
    values = np.array(saved["value"], float)
    return Curve(dms, values, str(saved.get("label", "")))


def widest_gap(estimates: Mapping[str, Estimate], total: bool) -> tuple[str, str, float] | None:
    """The names of the two "ok" estimates most σ apart, and by how many, if that is over three.

    σ is their combined `err_total` if `total` is set, and otherwise their combined `err`.
    """
    measured = {}
    for name, estimate in estimates.items():
        err = estimate.err_total if total else estimate.err
        if estimate.status == "ok" and estimate.dm is not None and err:
            measured[name] = (estimate.dm, err)
    widest = None
    max_sigmas = _DISAGREE_SIGMAS
    for first, second in combinations(measured, 2):
        first_dm, first_err = measured[first]
        second_dm, second_err = measured[second]
        sigmas = abs(first_dm - second_dm) / math.hypot(first_err, second_err)
        if sigmas > max_sigmas:
            widest = (first, second, sigmas)
            max_sigmas = sigmas
    return widest


def float_or_none(value: Any) -> Any:
    """A number from JSON as a float, or None for null."""
    return None if value is None else float(value)


def json_value(value: Any) -> Any:
    """Convert `value` to plain JSON types, with null for NaN and infinity."""
    if isinstance(value, Mapping):
        return {key: json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    if hasattr(value, "item"):  # one of NumPy's scalars
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
