"""Put the arrivals of simultaneous bands on one clock, which is one of their phase predictors."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...io.psrfits.clock import PhaseClock
from ...numerics.dispersion import K
from ...portrait.template.fit import TemplateFit
from ..records import Record


@dataclass(frozen=True)
class BandArrival:
    """The time at which one archive's pulse reached `freq` MHz.

    seconds, err: counted from the bin 0 of its record's clock, and the 1σ of that.
    """

    record: Record
    seconds: float
    err: float
    freq: float


def band_arrival(record: Record, fit: TemplateFit) -> BandArrival:
    """An archive's arrival at the frequency where that is independent of its DM."""
    # The clock gives a bin's leading edge, and the fit's phase counts from its middle.
    turns = fit.phase % 1 + 0.5 / record.nbin
    delay = K * fit.dm * (fit.freq**-2 - record.ref_freq**-2)
    return BandArrival(
        record=record,
        seconds=turns * record.turn + delay,
        err=fit.phase_err * record.turn,
        freq=fit.freq,
    )


def phases_on_one_clock(arrivals: Sequence[BandArrival], dm: float) -> dict[Record, float]:
    """The turns by which each band is late, if the topocentric DM is `dm`.

    The clock is the predictor that covers the most bands, and none is returned unless it covers
    two. As one predictor serves all, it does not matter with which DM or ephemeris each was folded.
    """
    best: dict[Record, float] = {}
    for reference in arrivals:
        clock = reference.record.timing.clock
        if clock is None:
            continue
        phases = {}
        for arrival in arrivals:
            if arrival.record.telescope != reference.record.telescope:
                continue
            phase = phase_on_clock(clock, arrival, dm)
            if phase is not None:
                phases[arrival.record] = phase
        if len(phases) > len(best):
            best = phases
    return best if len(best) > 1 else {}


def phase_on_clock(clock: PhaseClock, arrival: BandArrival, dm: float) -> float | None:
    """The phase that a clock gives to an arrival, once that is moved to the clock's frequency."""
    band_clock = arrival.record.timing.clock
    if band_clock is None:
        return None
    bin0_time = clock.bin0_time_of(band_clock)
    segment = clock.segment(bin0_time)
    if segment is None:
        return None
    delay = K * dm * (segment.freq**-2 - arrival.freq**-2)
    return clock.phase(bin0_time + arrival.seconds + delay)


def why_no_common_clock(records: Sequence[Record]) -> str:
    """Say why `phases_on_one_clock` left out some of these archives."""
    if len({record.telescope for record in records}) > 1:
        return "they are from different telescopes"
    for record in records:
        if record.timing.clock is None:
            return f"{record.file} has no usable phase predictor"
    return "no predictor covers them all"
