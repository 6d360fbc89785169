"""A template with what a series knows about it: its zero point, offsets and scattering."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..model.template import Template
from .tails import Tail
from .ties import Offsets


@dataclass(frozen=True, eq=False)
class Standard(Template):
    """A template that was read from a file, or made from a series.

    nbin: the bins in its file, whose width sets the phase zero of TOAs.
    aligned: whether its maker's alignment sets the zero point of the DMs measured against it.
    zero_dm, zero_err: the barycentric DM of the data behind it, and the error of the alignment.
    offsets: between its receivers and their back ends, if a series made it.
    tails: the scattering of each part, if a series found any.
    """

    source: str = ""
    nbin: int = 0
    aligned: bool = False
    zero_dm: float | None = None
    zero_err: float | None = None
    offsets: Offsets | None = None
    tails: Mapping[int, Tail] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def receiver_name(part: int) -> str:
    """Its name among a template's offsets."""
    return f"receiver {part}"
