"""Put the arrivals of simultaneous bands on one clock, which is one of their phase predictors."""

from collections.abc import Mapping, Sequence

from ...io.psrfits.clock import PhaseClock
from ...numerics.dispersion import K
from ...portrait.template.fit import TemplateFit
from ..records import Record


def phases_on_one_clock(fits: Mapping[Record, TemplateFit], dm: float) -> dict[Record, float]:
    """The turns by which each band is late at its fit's frequency, if the topocentric DM is `dm`.

    The clock is the predictor that covers the most bands, and none is returned unless it covers
    two. As one predictor serves all, it does not matter with which DM or ephemeris each was folded.
    """
    best: dict[Record, float] = {}
    for reference in fits:
        phases = {}
        for record, fit in fits.items():
            phase = phase_on_clock(reference.timing.clock, record, fit, dm)
            if phase is not None and record.telescope == reference.telescope:
                phases[record] = phase
        best = max(best, phases, key=len)
    return best if len(best) > 1 else {}


def phase_on_clock(
    clock: PhaseClock | None, record: Record, fit: TemplateFit, dm: float
) -> float | None:
    """The phase that a clock gives to an archive's pulse, once `dm` moves that to its frequency."""
    if clock is None or record.timing.clock is None:
        return None
    bin0_time = clock.bin0_time_of(record.timing.clock)
    segment = clock.segment(bin0_time)
    if segment is None:
        return None
    # The clock gives a bin's leading edge, and the fit's phase counts from its middle.
    arrival = bin0_time + (fit.phase % 1 + 0.5 / record.nbin) * record.turn
    arrival += K * fit.dm * (fit.freq**-2 - record.ref_freq**-2)
    return clock.phase(arrival + K * dm * (segment.freq**-2 - fit.freq**-2))


def why_no_common_clock(records: Sequence[Record]) -> str:
    """Say why `phases_on_one_clock` left out some of these archives."""
    if len({record.telescope for record in records}) > 1:
        return "they are from different telescopes"
    for record in records:
        if record.timing.clock is None:
            return f"{record.file} has no usable phase predictor"
    return "no predictor covers them all"
