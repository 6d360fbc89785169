"""What a file says of an observation, besides its samples and their axes."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ..numerics.observatory import site_of
from ..numerics.units import SECONDS_PER_DAY


@dataclass(frozen=True)
class Start:
    """When a search-mode file starts, more exactly than one MJD can say.

    seconds: from the start of MJD `day`, by the file's clock.
    counted: the same by its count of earlier rows, if it keeps one.
    spare: how many samples at the file's end may be filling.
    """

    day: int
    seconds: float
    counted: float | None = None
    spare: int = 0

    def mjd(self, later: float = 0.0) -> float:
        """The MJD at `later` seconds after the start."""
        return self.day + (self.seconds + later) / SECONDS_PER_DAY

    def since(self, other: "Start") -> float:
        """Seconds from the `other` start to this one."""
        return (self.day - other.day) * SECONDS_PER_DAY + self.seconds - other.seconds

    def by_count(self) -> "Start":
        """The start that the count of rows gives."""
        return self if self.counted is None else replace(self, seconds=self.counted)


class Guess(Enum):
    """What a reader had to assume, and could not verify. `measure` then tests it on the pulse."""

    TIME_IN_SECONDS = auto()  # a sample time or a period that somebody typed is in seconds
    CHANNELS_FIRST = auto()  # an array's first axis is frequency, though it is the longer one
    TIME_IS_LONGER = auto()  # the longer of a table's two axes is time
    NOT_DEDISPERSED = auto()  # no DM was taken out; no pulse can tell, so the user is asked


@dataclass(frozen=True, eq=False)
class Header:
    """Facts about an observation and its file, beyond the samples and their axes.

    state, npol: of the polarisations as they are stored.
    site: the telescope's ITRF position in metres. By default it is looked up by name.
    epochs: (nrow,) the MJD of each row.
    order_in_doubt: the file contradicts itself on the order of its channels.
    coherent_dm: the DM that the back end removed within each channel, if it says.
    duty: the part of a turn that a gated profile covers.
    row_turns: how many turns were added up in a typical row, if the file says.
    start: when a search-mode file starts.
    refdm: a DM in the header that may or may not have been removed from the samples.
    barycentric: the samples have been brought to the barycentre already.
    overruled: an axis or a removed DM stands in place of the file's.
    pulsarcentric: the samples are barycentric, and the pulsar's orbit has been taken out too.
    has_site_freqs: the frequencies are the telescope's, even if the times are barycentric.
    """

    file: str = "<array>"
    format: str = "array"
    backend: str = "builtin"
    telescope: str = ""
    state: str = "Intensity"
    npol: int = 1
    dedispersed: bool = False
    site: tuple[float, float, float] | None = None
    epochs: np.ndarray | None = None
    order_in_doubt: bool = False
    warnings: tuple[str, ...] = ()
    coherent_dm: float | None = None
    duty: float = 1.0
    start: Start | None = None
    beam: str = ""
    refdm: float = 0.0
    barycentric: bool = False
    overruled: bool = False
    guesses: frozenset[Guess] = frozenset()
    pulsarcentric: bool = False
    has_site_freqs: bool = False
    row_turns: float | None = None

    def __post_init__(self) -> None:
        if self.site is None:
            object.__setattr__(self, "site", site_of(self.telescope))
