"""A template with what a series knows about it: its zero point, offsets and scattering."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..model.template.standard import Template
from .tails import Tail
from .ties import Offsets


@dataclass(frozen=True, eq=False)
class Layout:
    """The channels (MHz, in the file's order) and the number of bins of some archives."""

    freqs: np.ndarray
    nbin: int


@dataclass(frozen=True, eq=False)
class SeriesTemplate(Template):
    """A template that was read from a file, or made from a series.

    Its phase zero is the leading edge of its file's bin 0.

    aligned: whether its maker's alignment sets the zero point of the DMs measured against it.
    zero_dm, zero_err: the barycentric DM of the data behind it, and the error of the alignment.
    offsets: between its receivers and their back ends, if a series made it.
    tails: the scattering of each part, if a series found any.
    layouts: those of the archives that it was made from.
    """

    source: str = ""
    aligned: bool = False
    zero_dm: float | None = None
    zero_err: float | None = None
    offsets: Offsets | None = None
    tails: Mapping[int, Tail] = field(default_factory=dict)
    layouts: tuple[Layout, ...] = ()
    warnings: tuple[str, ...] = ()


def receiver_name(part: int) -> str:
    """Its name among a template's offsets."""
    return f"receiver {part}"
