"""What a series returns, and its JSON form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from ..result import Status, json_value, saved_fields

if TYPE_CHECKING:
    import numpy as np

    from .template.standard import SeriesTemplate

# Within this many degrees of the Sun, a wind of 4 cm⁻³ adds over 1.5e-4 to the DM.
NEAR_SUN_DEGREES = 20.0

# An epoch's JSON holds these attributes, in this order, and then its "bands".
_EPOCH_KEYS = (
    "mjd",
    "files",
    "dm_bary",
    "err",
    "status",
    "reason",
    "snr",
    "joined",
    "sun_angle",
    "near_sun",
    "notes",
)


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """The small arrays that show one archive, over one turn.

    waterfall: (nband, nphase) dedispersed, in noise units, at `freqs` (nband,) MHz.
    profile, template: (nphase,) the weighted sum of the sub-bands, and the fit to it if any.
    """

    freqs: "np.ndarray"
    waterfall: "np.ndarray"
    profile: "np.ndarray"
    template: "np.ndarray | None"


@dataclass(frozen=True)
class Toa:
    """The time at which a pulse reached the telescope at `freq` MHz.

    day, seconds: it arrived this many seconds after the start of this MJD.
    length, err: the seconds that were integrated, and the TOA's 1σ in seconds.
    bandwidth: the MHz from the lower edge of its lowest channel to the upper edge of its highest.
    subband, subint: their numbers, unless the TOA is a wideband one, or of the sum in time.
    """

    day: int
    seconds: float
    freq: float
    length: float
    err: float = 0.0
    snr: float = 0.0
    subband: int | None = None
    subint: int | None = None
    bandwidth: float = 0.0


@dataclass(frozen=True)
class ArchiveToas:
    """An archive's TOAs, and the facts that go with them in a .tim file.

    ordinary: those of its sub-bands, if they were asked for.
    notes: what may be wrong with the TOAs.
    """

    wideband: Toa
    ordinary: tuple[Toa, ...]
    telescope: str
    frontend: str
    backend: str
    nbin: int
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Member:
    """One archive of an epoch. `dm_bary` and `err` are from its own band (MHz) alone.

    tau_ratio: its scattering time over the template's, where that changes between epochs.
    tau, tau_err: that time in seconds at `tau_freq` MHz, and its 1σ relative to the other epochs.
    screen: the shape of tail that `tau` is of.
    mjd: the middle of its observation.
    subbands: as in a `Result`.
    toas: its TOAs.
    untimed_reason: why it has no TOAs, although it is "ok".
    thumbnail: the arrays for its figure, if they were asked for.
    """

    file: str
    band: tuple[float, float]
    snr: float
    dm_bary: float | None
    err: float | None
    status: Status
    reason: str | None
    tau_ratio: float | None = None
    tau: float | None = None
    tau_err: float | None = None
    tau_freq: float | None = None
    screen: str | None = None
    mjd: float | None = None
    subbands: tuple[tuple[float, float], ...] = field(default=(), repr=False, compare=False)
    toas: ArchiveToas | None = field(default=None, repr=False, compare=False)
    untimed_reason: str | None = field(default=None, repr=False, compare=False)
    thumbnail: Thumbnail | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, which holds the fields that are compared."""
        keys = [attribute.name for attribute in fields(self) if attribute.compare]
        return json_value({key: getattr(self, key) for key in keys})

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Member":
        """The archive whose JSON form, from any release, is `saved`."""
        return cls(**saved_fields(cls, saved))


@dataclass(frozen=True)
class Epoch:
    """Simultaneous archives and their barycentric DM, which is None unless `status` is "ok".

    err: 1σ relative to the other epochs. The zero point's error is common to all.
    joined: with several bands, whether they were tied in "phase" or are "separate" DMs.
    span: the first and last MJD.
    sun_angle: degrees between the Sun and the pulsar.
    """

    mjd: float | None
    dm_bary: float | None
    err: float | None
    status: Status
    reason: str | None
    members: tuple[Member, ...]
    joined: Literal["phase", "separate"] | None = None
    span: tuple[float, float] | None = field(default=None, compare=False)
    sun_angle: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(member.file for member in self.members)

    @property
    def snr(self) -> float:
        """The joint S/N of the archives that were used or, if none was, of them all."""
        used = [member for member in self.members if member.status == "ok"]
        return float(sum(member.snr**2 for member in used or self.members) ** 0.5)

    @property
    def near_sun(self) -> bool:
        return self.sun_angle is not None and self.sun_angle < NEAR_SUN_DEGREES

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        saved = json_value({key: getattr(self, key) for key in _EPOCH_KEYS})
        saved["bands"] = [member.to_dict() for member in self.members]
        return saved

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Epoch":
        """The epoch whose JSON form, from any release, is `saved`."""
        members = tuple(map(Member.from_dict, saved["bands"]))
        return cls(members=members, **saved_fields(cls, saved))


class EpochDm(NamedTuple):
    """An `epoch` that is "ok", with its MJD, barycentric DM and error, none of which is None."""

    epoch: Epoch
    mjd: float
    dm: float
    err: float


@dataclass(frozen=True)
class ZeroPoint:
    """The epochs' weighted mean DM, or a saved template's, and the total error that they share.

    origin: "entropy" of this series' sum, or the "template" that was given.
    """

    dm: float
    err: float
    origin: Literal["entropy", "template"]


@dataclass(frozen=True)
class DmSeries:
    """One pulsar's epochs in order of time. With none that is "ok", there is no `zero_point`.

    The public `Series` adds the methods that show and write it. JSON holds the first four fields,
    and the `options`, which are the keywords of `measure_series` that gave it.

    period: in seconds.
    position: the J2000 RA and Dec in degrees.
    template: the one that was made from the epochs, unless one was given.
    has_ordinary_toas: whether it was measured for TOAs in sub-bands, in place of wideband ones.
    """

    source: str
    zero_point: ZeroPoint | None
    epochs: tuple[Epoch, ...]
    warnings: tuple[str, ...] = ()
    telescope: str = field(default="", compare=False)
    period: float | None = field(default=None, compare=False)
    position: tuple[float, float] | None = field(default=None, compare=False)
    template: "SeriesTemplate | None" = field(default=None, repr=False, compare=False)
    has_ordinary_toas: bool = field(default=False, compare=False)
    options: Mapping[str, Any] = field(default_factory=dict, compare=False, kw_only=True)

    @property
    def is_barycentric(self) -> bool:
        """Whether the DMs could be brought to the barycentre, which needs the pulsar's position."""
        # JSON does not hold the position, but an angle from the Sun shows that it was known.
        has_sun_angle = any(epoch.sun_angle is not None for epoch in self.epochs)
        return self.position is not None or has_sun_angle

    def epoch_dms(self) -> list[EpochDm]:
        """Each epoch that is "ok", with its MJD, DM and error."""
        return [
            EpochDm(epoch, epoch.mjd, epoch.dm_bary, epoch.err)
            for epoch in self.epochs
            if epoch.mjd is not None and epoch.dm_bary is not None and epoch.err is not None
        ]

    def used_members(self) -> list[Member]:
        """Every archive that is "ok", in order of time."""
        members = (member for epoch in self.epochs for member in epoch.members)
        return [member for member in members if member.status == "ok"]

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, which is one entry of `--json`'s "series"."""
        return {
            "source": self.source,
            "zero_point": json_value(vars(self.zero_point)) if self.zero_point else None,
            "epochs": [epoch.to_dict() for epoch in self.epochs],
            "warnings": list(self.warnings),
            "options": json_value(self.options),
        }
