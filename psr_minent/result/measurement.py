"""The result of measuring one observation."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from ..numerics.formatting import ERROR_HEADINGS, Summary, error_cells, with_error
from .estimate import Estimate, Status, float_or_none, is_only_offset, json_value, widest_gap
from .view import View

SCHEMA = 1

PeriodSource = Literal["apparent", "barycentric", "ephemeris", "predictor"]

_OPTIONAL_NUMBERS = ("mjd", "doppler", "snr", "period", "arrival", "best_period", "best_period_err")


@dataclass(frozen=True, repr=False)
class PulseResult:
    """The DMs of one sub-integration or single pulse.

    time: seconds from the start. flux: in units of the noise.
    """

    index: int
    time: float
    snr: float
    flux: float
    indicators: Mapping[str, Estimate]

    def __repr__(self) -> str:
        described = [f"S/N {self.snr:.1f}"]
        for estimate in list(self.indicators.values())[:1]:  # the adopted one
            is_ok = estimate.status == "ok"
            dm = with_error(estimate.dm, estimate.err_total)
            described.append(f"DM {dm}" if is_ok else estimate.status)
        return f"<PulseResult {self.index}: {', '.join(described)}>"

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        facts = {"index": self.index, "time": self.time, "snr": self.snr, "flux": self.flux}
        return json_value({**facts, "indicators": _estimates_to_dict(self.indicators)})

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "PulseResult":
        """The pulse whose JSON form is `saved`."""
        facts = {key: saved[key] for key in ("index", "time", "snr", "flux")}
        return cls(**facts, indicators=_estimates_from_dict(saved["indicators"]))


@dataclass(frozen=True)
class Cleaning:
    """What was dropped or weighted down as RFI, by index in the file, beyond its own weights.

    flagged_profiles: how many single profiles were, in channels and rows that are otherwise good.
    """

    method: str
    dropped_channels: tuple[int, ...] = ()
    downweighted_channels: tuple[int, ...] = ()
    dropped_rows: tuple[int, ...] = ()
    dropped_harmonics: tuple[int, ...] = ()
    flagged_profiles: int = 0


@dataclass(frozen=True)
class Scattering:
    """The best fit of a tail: a scattering time of `tau` s at `freq` MHz, going as f^`index`.

    tau: the tail's mean delay. A Kolmogorov tail has none, and its τ is about its 1/e time.
    established: noise, smearing and profile evolution are unlikely to have passed for it.
    undone: the `entropy` indicator allowed for it.
    smearing: seconds at `freq` of dispersion within a channel, if the adopted model has any.
    screen: the likeliest shape of tail, such as "thin" or "thick". docs/scattering.md lists them.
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
        values = saved_fields(cls, saved)
        for key, value in values.items():
            if value is None:
                values[key] = math.nan
        return cls(**values)


@dataclass(frozen=True)
class Burst:
    """A burst whose `sub_bursts` drift by `drift_rate` MHz/s, which is negative if they fall."""

    sub_bursts: int
    drift_rate: float
    drift_rate_err: float


@dataclass(frozen=True, repr=False)
class Result:
    """The DMs of one observation. The first of `indicators` is the adopted one.

    As with a dictionary, `result["phase"]` is that indicator's `Estimate`, `"phase" in result` says
    whether it was measured, and a loop gives the indicators' names.

    doppler: divide a DM by this for its barycentric value.
    snr: the S/N in the best Gaussian matched filter.
    resolution: the DM that delays one band edge by one bin from the other.
    shape: the data's (nrow, nchan, nbin).
    band: the lowest and highest MHz of the channels that were used.
    period: the seconds at which the data were folded; None for a burst.
    arrival: in search-mode data, the seconds from their start at which the burst or the first pulse
        reaches the top of the band.
    pulses, stacked: with `per_pulse`, each pulse and their sum. `indicators` then holds the means.
    best_period, best_period_err: the apparent period in mid-observation that aligns the pulses.
    scattering: None where the pulse was declined.
    header_overruled: whether an axis or a removed DM was used in place of the file's.
    period_source: what search-mode data were folded by: a given period that proved "apparent" or
        "barycentric", an "ephemeris" or a "predictor".
    subbands: the MHz of each of a few sub-bands, and its share of the pulse's S/N squared.
    options: the keywords of `measure` that gave this result.
    checksums: the name and SHA-256 of each archive that was measured.
    burst: None unless the pulse is made of sub-bursts that drift.
    has_subints: whether the `pulses` are sub-integrations of several turns.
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
    subbands: tuple[tuple[float, float], ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict, compare=False)
    checksums: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    burst: Burst | None = None
    has_subints: bool = False

    def __getitem__(self, indicator: str) -> Estimate:
        estimate = replace(self.indicators[indicator])
        adopting = replace(self, indicators={indicator: self.indicators[indicator]}, view=None)
        object.__setattr__(estimate, "_result", adopting)
        return estimate

    def __contains__(self, indicator: object) -> bool:
        return indicator in self.indicators

    def __iter__(self) -> Iterator[str]:
        return iter(self.indicators)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        """The table that Jupyter shows."""
        return self._summary().html()

    @property
    def files(self) -> tuple[str, ...]:
        """The name of the file, or of each archive if several bands were joined."""
        return tuple(file for file, _ in self.checksums) or (self.file,)

    @property
    def adopted(self) -> str:
        """The name of the first indicator, whose DM is the one written back."""
        return next(iter(self.indicators))

    @property
    def dm(self) -> float | None:
        """The adopted topocentric DM."""
        return self.indicators[self.adopted].dm

    @property
    def err(self) -> float | None:
        """The adopted DM's statistical error."""
        return self.indicators[self.adopted].err

    @property
    def err_sys(self) -> float | None:
        """The adopted DM's systematic error, or None if it was declined."""
        return self.indicators[self.adopted].err_sys

    @property
    def err_total(self) -> float | None:
        """The adopted DM's statistical and systematic errors in quadrature."""
        return self.indicators[self.adopted].err_total

    @property
    def status(self) -> Status:
        """The adopted DM's status."""
        return self.indicators[self.adopted].status

    @property
    def reason(self) -> str | None:
        """Why the adopted DM was declined, if it was."""
        return self.indicators[self.adopted].reason

    @property
    def is_offset(self) -> bool:
        """Whether the DMs are only offsets from an unknown DM, at which the data were aligned."""
        for estimate in self.indicators.values():
            if estimate.status == "ok" and estimate.dm is not None:
                # In search-mode data a large error is no sign of it: their sweep was seen.
                is_archive = self.period is not None and self.arrival is None
                err = estimate.err_total if is_archive else None
                return is_only_offset(estimate.dm, err, self.header_dm)
        return False

    @property
    def disagree(self) -> bool:
        """Whether there is a `disagreement`."""
        return self.disagreement is not None

    @property
    def disagreement(self) -> tuple[str, str, float] | None:
        """The two "ok" indicators most statistical σ apart, and by how many, if over three."""
        return widest_gap(self.indicators, total=False)

    @property
    def row_name(self) -> str:
        """What each of the `pulses` is called."""
        return "sub-integration" if self.has_subints else "pulse"

    def to_dict(self, curves: bool = False) -> dict[str, Any]:
        """One entry of `--json`'s "results", with each indicator's curve if `curves` is set."""
        saved = {
            "file": self.file,
            "source": self.source,
            "mjd": self.mjd,
            "header_dm": self.header_dm,
            "doppler": self.doppler,
            "adopted": self.adopted,
            "indicators": _estimates_to_dict(self.indicators, curves),
            "disagree": self.disagree,
            "snr": self.snr,
            "resolution": self.resolution,
            "period": self.period,
            "arrival": self.arrival,
            "shape": self.shape,
            "band": self.band,
            "backend": self.backend,
            "warnings": self.warnings,
            "best_period": self.best_period,
            "best_period_err": self.best_period_err,
            "period_source": self.period_source,
            "scattering": vars(self.scattering) if self.scattering else None,
            "burst": vars(self.burst) if self.burst else None,
            "cleaning": vars(self.cleaning),
            "header_overruled": self.header_overruled,
            "is_offset": self.is_offset,
            "subbands": self.subbands,
            "options": self.options,
            "checksums": self.checksums,
        }
        if self.stacked:
            saved["stacked"] = _estimates_to_dict(self.stacked, curves)
            saved["has_subints"] = self.has_subints
        return json_value(saved) | {"pulses": [pulse.to_dict() for pulse in self.pulses]}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Result":
        """The result whose JSON form, from any release, is `saved`. JSON holds no `view`."""
        estimates = _estimates_from_dict(saved["indicators"])
        adopted = saved.get("adopted") or next(iter(estimates))
        cleaning = saved.get("cleaning") or {"method": "auto"}
        scattering = saved.get("scattering")
        burst = saved.get("burst")
        return cls(
            file=str(saved.get("file", "")),
            source=str(saved.get("source") or ""),
            header_dm=float_or_none(saved.get("header_dm")) or 0.0,
            indicators={adopted: estimates[adopted], **estimates},
            resolution=float_or_none(saved.get("resolution")) or math.nan,
            shape=_as_tuple(saved.get("shape", (0, 0, 0))),
            band=_as_tuple(saved.get("band", (math.nan, math.nan))),
            backend=str(saved.get("backend", "")),
            cleaning=Cleaning(**saved_fields(Cleaning, cleaning)),
            warnings=tuple(saved.get("warnings", ())),
            pulses=tuple(map(PulseResult.from_dict, saved.get("pulses", ()))),
            stacked=_estimates_from_dict(saved.get("stacked", {})),
            scattering=Scattering.from_dict(scattering) if scattering else None,
            burst=Burst(**saved_fields(Burst, burst)) if burst else None,
            has_subints=bool(saved.get("has_subints")),
            header_overruled=bool(saved.get("header_overruled")),
            period_source=saved.get("period_source"),
            subbands=tuple(
                (float(freq), float(share)) for freq, share in saved.get("subbands", ())
            ),
            options=dict(saved.get("options", {})),
            checksums=tuple((str(file), str(sha)) for file, sha in saved.get("checksums", ())),
            **{key: float_or_none(saved.get(key)) for key in _OPTIONAL_NUMBERS},
        )

    def _summary(self) -> Summary:
        """The few lines that stand for this result at a prompt or in a notebook."""
        facts = [self.source] if self.source else []
        if self.snr is not None:
            facts.append(f"S/N {self.snr:.0f}")
        if self.pulses:
            facts.append(f"{len(self.pulses)} {self.row_name}s")
        rows = [["indicator", "DM", *ERROR_HEADINGS, "status"]]
        for name, estimate in self.indicators.items():
            numbers = error_cells(
                estimate.dm,
                err_total=estimate.err_total,
                err=estimate.err,
                err_sys=estimate.err_sys,
            )
            rows.append([name, *numbers, estimate.status])
        notes = [f"Declined: {self.reason}"] if self.reason else []
        if self.is_offset:
            notes.append("The DMs are only offsets, as the data were dedispersed already.")
        notes += [f"Warning: {warning}" for warning in self.warnings]
        return Summary(", ".join([f"Result for {self.file}", *facts]), rows, (1, 2, 3, 4), notes)


def saved_fields(kind: type, saved: Mapping[str, Any]) -> dict[str, Any]:
    """The items of a JSON object that are fields of the dataclass `kind`, with lists as tuples."""
    names = {one.name for one in fields(kind)}
    return {key: _as_tuple(saved[key]) for key in saved if key in names}


def _as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _estimates_from_dict(saved: Mapping[str, Any]) -> dict[str, Estimate]:
    return {name: Estimate.from_dict(entry) for name, entry in saved.items()}


def _estimates_to_dict(estimates: Mapping[str, Estimate], curves: bool = False) -> dict[str, Any]:
    return {name: estimate.to_dict(curves) for name, estimate in estimates.items()}
