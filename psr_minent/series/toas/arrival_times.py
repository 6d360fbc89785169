"""Turn an archive's fit to the template into times of arrival at the telescope.

The conventions are under "TOAs" in docs/timing.md.
"""

from dataclasses import replace

import numpy as np

from ...numerics import dispersion
from ...numerics.scan import mean_bands
from ...portrait.template.fit import TemplateFit
from ..receivers import FittedArchive
from ..records import ArchiveStore, Record
from ..scattering.tail import scatter_like_epoch
from ..template.half_turns import is_in_doubt
from ..types import ArchiveToas, Toa
from .subbands import ToaSubBands, fit_phases

# A profile that covers less than this fraction of a period is gated.
_MIN_UNGATED_FRACTION = 0.999
# A frequency in MHz is rounded to these decimals, so that a TOA refers to the one that is printed.
_FREQ_DECIMALS = 3


def why_untimed(archive: FittedArchive) -> str | None:
    """Say why an archive can give no TOA, and what to do; None if it can give one."""
    record = archive.record
    if record.timing.bin0_times is None:
        return record.timing.untimed_reason
    if record.turn < _MIN_UNGATED_FRACTION * record.period:
        return "its profiles are gated, so bin 0 is not at its epoch; fold whole turns"
    if is_in_doubt(archive.fit):
        return (
            "the template fits about as well at another phase, such as half a turn on; "
            "time many epochs in one run, all with one good ephemeris"
        )
    return None


def measure_toas(
    archive: FittedArchive, store: ArchiveStore, dm_offset: float, has_foreign_template: bool
) -> ArchiveToas:
    """Measure an archive's wideband TOA, and an ordinary one for each sub-band that was kept.

    dm_offset: by how much DMs against the template are too high. The template is corrected for it.
    has_foreign_template: no series made the template, so ordinary TOAs use it as it is.
    """
    record = archive.record
    alignment = archive.alignment
    fit = archive.fit
    subband_sets = store.subbands(record)
    correction = 0.0 if has_foreign_template else dm_offset

    ordinary = []
    for subbands in subband_sets:
        template = alignment.corrected_template(correction, subbands.channel_freqs)
        template = scatter_like_epoch(template, subbands.channel_freqs, fit, alignment.tail)
        ordinary += _ordinary_toas(record, subbands, template, fit)

    notes = []
    if any(subbands.is_smeared for subbands in subband_sets):
        notes.append(
            "it is dedispersed at a DM that blurs its sub-bands; correct that with psr-minent -m"
        )
    return ArchiveToas(
        wideband=_wideband_toa(archive, dm_offset),
        ordinary=tuple(ordinary),
        telescope=record.telescope,
        frontend=record.timing.frontend,
        backend=record.timing.backend,
        nbin=record.nbin,
        notes=tuple(notes),
    )


def _wideband_toa(archive: FittedArchive, dm_offset: float) -> Toa:
    """The archive's one TOA, at the frequency where its error is independent of the DM's."""
    record = archive.record
    fit = archive.fit
    freq = round(fit.freq, _FREQ_DECIMALS)
    correction = float(dispersion.delay(dm_offset, np.array(freq), archive.alignment.centre_freq))
    phase = fit.phase - correction / record.turn
    toa = _phase_to_toa(record, phase=phase, dm=fit.dm, freq=freq, row=None, turn=record.turn)
    bandwidth = _bandwidth(record, record.channel_freqs)
    return replace(toa, err=fit.phase_err * record.turn, snr=fit.snr, bandwidth=bandwidth)


def _ordinary_toas(
    record: Record, subbands: ToaSubBands, template: np.ndarray, fit: TemplateFit
) -> list[Toa]:
    """A TOA for each sub-band that the `template` (nchan, nharm) covers, in the file's order."""
    portrait = subbands.portrait
    templates = mean_bands(template, subbands.channel_weights, subbands.starts)
    phases, errors, snrs = fit_phases(portrait, templates, expected=fit.delays(portrait))
    channel_sets = np.split(subbands.channel_freqs, subbands.starts[1:])
    toas = []
    for band in np.argsort(subbands.numbers, kind="stable"):
        if not templates[band].any():
            continue
        toa = _phase_to_toa(
            record,
            phase=float(phases[band]),
            dm=portrait.dm,
            freq=round(float(portrait.freqs[band]), _FREQ_DECIMALS),
            row=subbands.row,
            turn=portrait.turn,
        )
        toas.append(
            replace(
                toa,
                err=float(errors[band]) * record.turn,
                snr=float(snrs[band]),
                subband=int(subbands.numbers[band]),
                bandwidth=_bandwidth(record, channel_sets[band]),
            )
        )
    return toas


def _bandwidth(record: Record, freqs: np.ndarray) -> float:
    """The MHz that these of an archive's channels span, from edge to edge."""
    channel_width = np.median(abs(np.diff(record.channel_freqs)))
    return float(np.ptp(freqs) + channel_width)


def _phase_to_toa(
    record: Record, *, phase: float, dm: float, freq: float, row: int | None, turn: float
) -> Toa:
    """The arrival at `freq` nearest the epoch, of a pulse at `phase` when dedispersed at `dm`.

    row: the sub-integration, or None for the sum, whose epoch is the middle one's.
    turn: its period in seconds.
    """
    timing = record.timing
    assert timing.bin0_times is not None and timing.lengths is not None
    if row is None:
        bin0_time = timing.bin0_times[len(timing.bin0_times) // 2]
        length = timing.lengths.sum()
    else:
        bin0_time = timing.bin0_times[row]
        length = timing.lengths[row]
    delay = float(dispersion.delay(dm, np.array(freq), record.ref_freq))
    # The epoch is the leading edge of bin 0, and a profile's phase counts from that bin's middle.
    turns = phase + 0.5 / record.nbin + delay / turn
    seconds = bin0_time + (turns - np.rint(turns)) * turn
    return Toa(day=timing.day, seconds=float(seconds), freq=freq, length=float(length), subint=row)
