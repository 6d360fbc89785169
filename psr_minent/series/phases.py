"""Put the arrivals of simultaneous bands on one clock, by one of their predictors."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..io.psrfits.clock import PhaseClock
from ..model.template.fit import TemplateFit
from ..numerics.dispersion import K
from .records import Record


@dataclass(frozen=True)
class Passage:
    """A pulse reached `freq` MHz this many `seconds` after the zero of its record's clock."""

    record: Record
    seconds: float
    err: float
    freq: float


def passage_of(record: Record, fit: TemplateFit) -> Passage:
    """At the frequency where it is independent of the DM."""
    turns = (
        fit.phase % 1 + 0.5 / record.nbin
    )  # the clock gives a bin's leading edge, not its middle
    sweep = K * fit.dm * (fit.freq**-2 - record.ref_freq**-2)
    return Passage(record, turns * record.turn + sweep, fit.phase_err * record.turn, fit.freq)


def common_phases(passages: Sequence[Passage], dm: float) -> dict[Record, float]:
    """Turns by which each is late for this topocentric `dm`, for as many as one predictor covers.

    One predictor serves all, so it does not matter which DM or ephemeris each was folded with.
    """
    options = [
        {
            passage.record: phase
            for passage in passages
            if passage.record.telescope == lead.record.telescope
            and (phase := _phase(clock, passage, dm)) is not None
        }
        for lead in passages
        if (clock := lead.record.timing.clock)
    ]
    best = max(options, key=len, default={})
    return best if len(best) > 1 else {}


def why_untied(records: Sequence[Record]) -> str:
    """Why `common_phases` left out some of these."""
    if len({one.telescope for one in records}) > 1:
        return "they are from different telescopes"
    if lacking := [one.file for one in records if one.timing.clock is None]:
        return f"{lacking[0]} has no usable phase predictor"
    return "no predictor covers them all"


def _phase(clock: PhaseClock, passage: Passage, dm: float) -> float | None:
    own = passage.record.timing.clock
    if own is None or not (segment := clock.segment(zero := clock.bin0_time_of(own))):
        return None
    return clock.phase(zero + passage.seconds + K * dm * (segment.freq**-2 - passage.freq**-2))
