"""A template with what a series knows about it: its zero point, offsets and scattering."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...portrait.template.standard import Template
from ..scattering.tail import Tail
from ..ties.offsets import Offsets


@dataclass(frozen=True, eq=False)
class Layout:
    """The channels (MHz, in the file's order) and the number of bins that some archives share."""

    freqs: np.ndarray
    nbin: int


@dataclass(frozen=True, eq=False)
class SeriesTemplate(Template):
    """A template that was read from a file, or made from a series.

    Its phase zero is the leading edge of its file's bin 0.

    source: the name of its pulsar.
    sets_zero_point: whether DMs against it keep the zero point of its maker's alignment.
    zero_dm, zero_err: the barycentric DM of the data behind it, and the error of the alignment.
    offsets: those of its receivers and their set-ups. It has them only if a series made it.
    tails: the scattering of each receiver, by its index, if a series found any.
    layouts: those of the archives that it was made from, the commonest first.
    doubtful_mjds: by receiver, those of the archives in it that may be half a turn off.
    warnings: for every result that is measured against it.
    """

    source: str = ""
    sets_zero_point: bool = False
    zero_dm: float | None = None
    zero_err: float | None = None
    offsets: Offsets | None = None
    tails: Mapping[int, Tail] = field(default_factory=dict)
    layouts: tuple[Layout, ...] = ()
    doubtful_mjds: Mapping[int, Sequence[float | None]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def is_from_series(self) -> bool:
        """Whether a series made it, and it still has what that series knew."""
        return self.offsets is not None


def receiver_name(index: int) -> str:
    """The name that a template's receiver has among the `Offsets`."""
    return f"receiver {index}"
