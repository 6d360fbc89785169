"""Open files that may be simultaneous folded bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..io.formats import load
from ..observation import Observation

if TYPE_CHECKING:
    from ..io.psrfits.clock import Timing


@dataclass(frozen=True, eq=False)
class FoldedBands:
    """Folded observations to be joined, and the timing of each."""

    observations: Sequence[Observation]
    timings: "Sequence[Timing]"


def load_joined(names: Sequence[str], **opening: Any) -> Observation | FoldedBands:
    """What `load` gives with these keywords; but several folded files are kept as bands."""
    if len(names) < 2 or not opening.get("join") or load(names[0], **opening).period is None:
        return load(names, **opening)
    from ..series.records import timing_of  # a plain run starts quicker without `series`

    observations = [load(name, **opening) for name in names]
    for obs in observations:
        if obs.period is None:
            raise obs.error(f"is not folded, and {names[0]} is", "join files of one kind")
    return FoldedBands(
        observations, [timing_of(name, opening.get("commands", ())) for name in names]
    )
