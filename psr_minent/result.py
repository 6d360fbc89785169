"""What a measurement returns, and its JSON form."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import numpy as np

SCHEMA = 1
Status = Literal["ok", "edge", "no_detection", "unconstrained", "interference"]
PeriodSource = Literal["apparent", "barycentric", "ephemeris", "predictor"]
_NUMBERS = ("dm", "err", "err_sys", "low", "high", "optimum")
_OPTIONAL = ("mjd", "doppler", "snr", "period", "arrival", "best_period", "best_period_err")
_DISAGREE = 3.0  # combined errors


@dataclass(frozen=True, eq=False)
class Curve:
    """An indicator's `values` at trial `dms`, both (n,)."""

    dms: "np.ndarray"
    values: "np.ndarray"
    label: str


@dataclass(frozen=True)
class Estimate:
    """One indicator's topocentric DM in pc/cm³. Trust it only if `status` is "ok".

    dm: None without a detection; `optimum` then still says where the noise peaked.
    err: statistical 1σ. For entropy-paper it is half of the interval from `low` to `high`.
    err_sys: the 1σ of what scattering and profile evolution may have done; None if too faint.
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

    @property
    def err_total(self) -> float | None:
        """`err` and `err_sys` in quadrature: the error to publish."""
        return None if self.err is None else math.hypot(self.err, self.err_sys or 0)

    def to_dict(self, curves: bool = False) -> dict[str, Any]:
        """The JSON form."""
        keys = ("dm", "err", "err_sys", "err_total", "status", "reason")
        out = {key: getattr(self, key) for key in keys}
        if self.low is not None:
            out |= {"low": self.low, "high": self.high}
        if self.dm is None and self.optimum is not None:
            out["optimum"] = self.optimum
        curve = {}
        if curves and self.curve:
            dms, values = self.curve.dms.tolist(), self.curve.values.tolist()
            curve["curve"] = {"dm": dms, "value": values, "label": self.curve.label}
        return json_value({**out, **self.details, **curve})

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Estimate":
        """The estimate whose JSON form is `saved`."""
        details = dict(saved)
        status, curve = details.pop("status"), details.pop("curve", None)
        reason, _ = details.pop("reason", None), details.pop("err_total", None)
        numbers = {key: _number(details.pop(key, None)) for key in _NUMBERS}
        if numbers["optimum"] is None:
            numbers["optimum"] = numbers["dm"]
        if curve is not None:
            import numpy as np

            dms, values = (np.array(curve[key], float) for key in ("dm", "value"))
            curve = Curve(dms, values, str(curve.get("label", "")))
        return cls(status=status, details=details, curve=curve, reason=reason, **numbers)


@dataclass(frozen=True)
class PulseResult:
    """One row or pulse. `time` is in seconds from the start, and `flux` in units of the noise."""

    index: int
    time: float
    snr: float
    flux: float
    indicators: Mapping[str, Estimate]

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        facts = {"index": self.index, "time": self.time, "snr": self.snr, "flux": self.flux}
        return json_value({**facts, "indicators": _each(self.indicators)})

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "PulseResult":
        """The pulse whose JSON form is `saved`."""
        facts = {key: saved[key] for key in ("index", "time", "snr", "flux")}
        return cls(**facts, indicators=_rebuilt(saved["indicators"]))


@dataclass(frozen=True)
class Cleaning:
    """What was dropped or weighted down, by index in the file, beyond the file's own weights."""

    method: str
    dropped_channels: tuple[int, ...] = ()
    downweighted_channels: tuple[int, ...] = ()
    dropped_rows: tuple[int, ...] = ()
    dropped_harmonics: tuple[int, ...] = ()
    flagged_profiles: int = 0  # in channels and rows that are otherwise good


@dataclass(frozen=True)
class Scattering:
    """The best fit of a tail: a mean delay of `tau` s at `freq` MHz, going as f to the `index`.

    established: noise, smearing and profile evolution are unlikely to have passed for it.
    undone: `entropy` allowed for it.
    smearing: seconds at `freq` of dispersion within a channel, if that shows.
    screen: the likeliest shape of tail: "thin", "thick", "uniform", "filament" or "flexible".
    """

    established: bool
    tau: float
    tau_err: float
    freq: float
    index: float
    index_err: float
    undone: bool = False
    smearing: float = 0.0
    screen: str = "thin"

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Scattering":
        """The fit whose JSON form is `saved`."""
        known = {one.name for one in fields(cls)} & set(saved)
        values: dict[str, Any] = {
            key: math.nan if saved[key] is None else saved[key] for key in known
        }
        return cls(**values)


@dataclass(frozen=True, eq=False)
class Arrivals:
    """When the pulse reaches sub-bands at `freqs` MHz, in the unit of a `View`'s axis. All (n,).

    times, errs: against the mean profile, at the View's `after_dm`.
    model: what the same measurement gives for the fitted model.
    """

    freqs: "np.ndarray"
    times: "np.ndarray"
    errs: "np.ndarray"
    model: "np.ndarray"


@dataclass(frozen=True, eq=False)
class View:
    """The small arrays that a figure is drawn from. Waterfalls are (nband, ntime) in noise units.

    axis: (ntime,) phase in turns, or seconds if `in_seconds`.
    band_edges: (nband + 1,) MHz.
    mask: (rows, nchan) weight factor in rising frequency; NaN where the file has no data.
    subints: (nsub, ntime) the profile against time as it was folded, at `after_dm`.
    subint_edges: (nsub + 1,) seconds from the start.
    drift: (nsub,) the shift along `axis` that was taken out of each, if any was.
    residual: like `after`, less one profile with the broadening that was undone.
    blanked_before, blanked_after: like `before` and `after`, the part of each cell that is not data
        but noise which we put there, or a channel which we left out.
    partial: (nchan,) like `mask`, the channels that were left out for lacking part of a burst.
    """

    axis: "np.ndarray"
    in_seconds: bool
    band_edges: "np.ndarray"
    before_dm: float
    before: "np.ndarray"
    after_dm: float
    after: "np.ndarray"
    profiles: Mapping[str, "np.ndarray"]
    mask: "np.ndarray"
    mask_freqs: "np.ndarray"
    subints: "np.ndarray | None" = None
    subint_edges: "np.ndarray | None" = None
    drift: "np.ndarray | None" = None
    residual: "np.ndarray | None" = None
    arrivals: Arrivals | None = None
    blanked_before: "np.ndarray | None" = None
    blanked_after: "np.ndarray | None" = None
    partial: "np.ndarray | None" = None


@dataclass(frozen=True)
class Result:
    """The DMs of one observation. The first of `indicators` is the adopted one.

    doppler: divide a DM by this for its barycentric value.
    snr: of the best Gaussian matched filter.
    resolution: the DM that delays one band edge by one bin from the other.
    pulses, stacked: with `per_pulse`, each pulse and their sum; `indicators` then holds the means.
    best_period, best_period_err: the apparent period in mid-observation that aligns the pulses.
    scattering: None where the pulse is too faint to try, or was declined.
    header_overruled: whether the user gave an axis or a removed DM in place of the file's.
    period_source: what search-mode data were folded by: a given period that proved "apparent" or
        "barycentric", an "ephemeris" or a "predictor".
    """

    file: str
    source: str
    mjd: float | None
    header_dm: float
    doppler: float | None
    indicators: Mapping[str, Estimate]
    snr: float | None
    resolution: float
    shape: tuple[int, int, int]
    band: tuple[float, float]
    backend: str
    cleaning: Cleaning
    warnings: tuple[str, ...] = ()
    period: float | None = None
    arrival: float | None = None
    pulses: tuple[PulseResult, ...] = ()
    stacked: Mapping[str, Estimate] = field(default_factory=dict)
    view: View | None = field(default=None, repr=False, compare=False)
    best_period: float | None = None
    best_period_err: float | None = None
    scattering: Scattering | None = None
    header_overruled: bool = False
    period_source: PeriodSource | None = None

    def __getitem__(self, indicator: str) -> Estimate:
        return self.indicators[indicator]

    @property
    def adopted(self) -> str:
        """The name of the first indicator, whose DM is the one written back."""
        return next(iter(self.indicators))

    @property
    def dm(self) -> float | None:
        """The adopted topocentric DM."""
        return self[self.adopted].dm

    @property
    def err(self) -> float | None:
        """The adopted DM's statistical error."""
        return self[self.adopted].err

    @property
    def err_total(self) -> float | None:
        """The adopted DM's statistical and systematic errors in quadrature."""
        return self[self.adopted].err_total

    @property
    def status(self) -> Status:
        """The adopted DM's status."""
        return self[self.adopted].status

    @property
    def reason(self) -> str | None:
        """Why the adopted DM was declined, if it was."""
        return self[self.adopted].reason

    @property
    def disagree(self) -> bool:
        """Whether there is a `disagreement`."""
        return self.disagreement is not None

    @property
    def disagreement(self) -> tuple[str, str, float] | None:
        """The two "ok" indicators most statistical σ apart, and by how many, if over three."""
        return widest_gap(self.indicators, total=False)

    def to_dict(self, curves: bool = False) -> dict[str, Any]:
        """One entry of `--json`'s "results", with each indicator's curve if asked."""
        plain = ("file", "source", "mjd", "header_dm", "doppler", "adopted")
        facts = ("snr", "resolution", "period", "arrival", "shape", "band", "backend", "warnings")
        out = {
            **{key: getattr(self, key) for key in plain},
            "indicators": _each(self.indicators, curves),
            "disagree": self.disagree,
            **{key: getattr(self, key) for key in facts},
            "best_period": self.best_period,
            "best_period_err": self.best_period_err,
            "period_source": self.period_source,
            "scattering": self.scattering and vars(self.scattering),
            "cleaning": vars(self.cleaning),
            "header_overruled": self.header_overruled,
        }
        if self.stacked:
            out["stacked"] = _each(self.stacked, curves)
        return json_value(out) | {"pulses": [pulse.to_dict() for pulse in self.pulses]}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Result":
        """The result whose JSON form, from any release, is `saved`. JSON holds no `view`."""
        estimates = _rebuilt(saved["indicators"])
        adopted = saved.get("adopted") or next(iter(estimates))
        cleaning = saved.get("cleaning") or {"method": "auto"}
        scattering = saved.get("scattering")
        known = {one.name for one in fields(Cleaning)} & set(cleaning)
        return cls(
            file=str(saved.get("file", "")),
            source=str(saved.get("source") or ""),
            header_dm=_number(saved.get("header_dm")) or 0.0,
            indicators={adopted: estimates[adopted], **estimates},
            resolution=_number(saved.get("resolution")) or math.nan,
            shape=_frozen(saved.get("shape", (0, 0, 0))),
            band=_frozen(saved.get("band", (math.nan, math.nan))),
            backend=str(saved.get("backend", "")),
            cleaning=Cleaning(**{key: _frozen(cleaning[key]) for key in known}),
            warnings=tuple(saved.get("warnings", ())),
            pulses=tuple(map(PulseResult.from_dict, saved.get("pulses", ()))),
            stacked=_rebuilt(saved.get("stacked", {})),
            scattering=Scattering.from_dict(scattering) if scattering else None,
            header_overruled=bool(saved.get("header_overruled")),
            period_source=saved.get("period_source"),
            **{key: _number(saved.get(key)) for key in _OPTIONAL},
        )


def widest_gap(estimates: Mapping[str, Estimate], total: bool) -> tuple[str, str, float] | None:
    """The two "ok" estimates most σ apart, and by how many, if that is over three.

    σ is their combined `err_total` if `total` is set, and otherwise their combined `err`.
    """
    good = []
    for name, one in estimates.items():
        err = one.err_total if total else one.err
        if one.status == "ok" and one.dm is not None and err:
            good.append((name, one.dm, err))
    gaps = [(a, b, abs(x - y) / math.hypot(s, t)) for (a, x, s), (b, y, t) in combinations(good, 2)]
    widest = max(gaps, key=lambda gap: gap[2], default=None)
    return widest if widest and widest[2] > _DISAGREE else None


def _number(value: Any) -> Any:
    return None if value is None else float(value)


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _rebuilt(saved: Mapping[str, Any]) -> dict[str, Estimate]:
    return {name: Estimate.from_dict(one) for name, one in saved.items()}


def _each(estimates: Mapping[str, Estimate], curves: bool = False) -> dict[str, Any]:
    return {name: estimate.to_dict(curves) for name, estimate in estimates.items()}


def json_value(value: Any) -> Any:
    """`value` in plain JSON types, with null for NaN and infinity."""
    if isinstance(value, Mapping):
        return {key: json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
