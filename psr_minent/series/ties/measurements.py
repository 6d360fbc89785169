"""What each band of an epoch measures: a DM within it, and a phase that ties it to the others."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...numerics.dispersion import K
from ..receivers import FittedArchive
from .phases import phases_on_one_clock


@dataclass(frozen=True)
class BandPhase:
    """A band's arrival on its epoch's clock.

    setup: the name of its set-up's offset.
    turns, err: by how much it is late if the barycentric DM is `trial_dm`, and the 1σ of that.
    slope: its turns for each unit of the epoch's DM.
    lever: its turns for each unit of its receiver's offset. That is less than `slope`, as the
        offset leaves the template's phase alone at its centre frequency.
    """

    setup: str
    turns: float
    err: float
    trial_dm: float
    slope: float
    lever: float


@dataclass(frozen=True)
class BandMeasurement:
    """One band's barycentric DM against its `receiver`'s template, and its phase if it has one."""

    receiver: str
    dm: float
    err: float
    phase: BandPhase | None = None


EpochBands = Sequence[BandMeasurement]


def measure_bands(archives: Sequence[FittedArchive]) -> list[BandMeasurement]:
    """The measurements of one epoch's archives. Those that share a clock have a phase."""
    most_precise = min(archives, key=lambda archive: archive.fit.err)
    fits = {archive.record: archive.fit for archive in archives}
    turns = phases_on_one_clock(fits, most_precise.fit.dm)
    # This is the slope at 1 MHz, in turns for each unit of barycentric DM.
    unit_slope = K * most_precise.doppler / most_precise.record.period

    bands = []
    for archive in archives:
        record = archive.record
        phase = None
        if record in turns:
            slope = unit_slope * archive.fit.freq**-2
            phase = BandPhase(
                setup=record.setup,
                turns=turns[record],
                err=archive.fit.phase_err * record.turn / record.period,
                trial_dm=most_precise.dm_bary,
                slope=slope,
                lever=slope - unit_slope * archive.alignment.centre_freq**-2,
            )
        bands.append(BandMeasurement(archive.receiver, archive.dm_bary, archive.fit.err, phase))
    return bands
