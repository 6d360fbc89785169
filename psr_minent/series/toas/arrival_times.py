"""Turn an archive's fit to the template into times of arrival at the telescope.

The conventions are under "TOAs" in docs/timing.md.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.template.fit import TemplateFit
from ...numerics import dispersion, fourier
from ..receivers import FittedArchive
from ..records import ArchiveStore, Record
from ..scattering.tail import scatter_like_epoch
from ..types import ArchiveToas, Toa
from .subbands import ToaSubBands

# A profile that covers less than this fraction of a period is gated.
_MIN_UNGATED_FRACTION = 0.999
# The next best phase has to fit worse by this χ², to leave no doubt.
_MIN_RIVAL_CHI2 = 9.0
# A frequency in MHz is rounded to these decimals, so that a TOA refers to the one that is printed.
_FREQ_DECIMALS = 3

# A sub-band's phase is sought at this many trial phases for each harmonic, and then refined.
_TRIALS_PER_HARMONIC = 16
_NEWTON_STEPS = 6
# Under this S/N, a sub-band's highest peak may be noise.
_MIN_SURE_SNR = 6.0
# Its phase is then sought within this many widths of the one that the whole band predicts.
_MAX_FAINT_DISTANCE_WIDTHS = 3.0


class _SubBandPhase(NamedTuple):
    """The turns by which a sub-band lags the template, the 1σ of that, and the match's S/N."""

    phase: float
    err: float
    snr: float


def why_untimed(record: Record) -> str | None:
    """Say why an archive can give no TOA, and what to do; None if it can give one."""
    if record.timing.bin0_times is None:
        return record.timing.untimed_reason
    if record.turn < _MIN_UNGATED_FRACTION * record.period:
        return "its profiles are gated, so bin 0 is not at its epoch; fold whole turns"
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
    width = store[record].width
    correction = 0.0 if has_foreign_template else dm_offset

    ordinary = []
    for subbands in subband_sets:
        template = alignment.corrected_template(correction, subbands.channel_freqs)
        template = scatter_like_epoch(template, subbands.channel_freqs, fit, alignment.tail)
        ordinary += _ordinary_toas(record, subbands, template, fit=fit, width=width)

    notes = []
    if fit.rival_chi2 < _MIN_RIVAL_CHI2:
        notes.append("the template fits about as well at another phase, such as half a turn on")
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
    record: Record, subbands: ToaSubBands, template: np.ndarray, fit: TemplateFit, width: float
) -> list[Toa]:
    """A TOA for each sub-band that the `template` (nchan, nharm) covers, in the file's order.

    The whole band's `fit`, and the pulse's `width` in turns, guide a faint sub-band.
    """
    templates = subbands.mean(template)
    freqs = subbands.freqs
    channel_sets = np.split(subbands.channel_freqs, subbands.starts[1:])
    toas = []
    for index in np.argsort(subbands.numbers, kind="stable"):
        if not templates[index].any():
            continue
        delay = dispersion.delay(fit.dm - subbands.dm, freqs[index], record.ref_freq) / record.turn
        expected_phase = fit.phase + float(delay)
        phase, err, snr = _fit_phase(
            subbands.spectra[index], templates[index], expected_phase, width
        )
        toa = _phase_to_toa(
            record,
            phase=phase,
            dm=subbands.dm,
            freq=round(float(freqs[index]), _FREQ_DECIMALS),
            row=subbands.row,
            turn=subbands.turn,
        )
        number = int(subbands.numbers[index])
        bandwidth = _bandwidth(record, channel_sets[index])
        toas.append(
            replace(toa, err=err * record.turn, snr=snr, subband=number, bandwidth=bandwidth)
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


def _fit_phase(
    spectrum: np.ndarray, template: np.ndarray, expected_phase: float, width: float
) -> _SubBandPhase:
    """Fit the phase of one profile by Fourier-domain template matching, for white noise.

    The peak of their cross-correlation is found on a grid, and refined by Newton's method.
    """
    nharm = min(len(spectrum), len(template))
    cross_spectrum = spectrum[:nharm] * template[:nharm].conj()
    template_power = fourier.power(template[:nharm])
    template_energy = template_power.sum()
    data_energy = float(fourier.power(spectrum).sum())

    def snr_of(correlation: float) -> float:
        """The S/N of a match, with the noise taken from what it leaves."""
        residual_energy = max(data_energy - correlation**2 / template_energy, 1e-12 * data_energy)
        noise_power = residual_energy / (len(spectrum) - 1)
        return float(correlation * np.sqrt(2 / (template_energy * noise_power)))

    ntrial = fourier.power_of_two(_TRIALS_PER_HARMONIC * nharm)
    correlations = fourier.to_profiles(cross_spectrum, ntrial) / 2
    if snr_of(correlations.max()) < _MIN_SURE_SNR:
        distances = abs((np.arange(ntrial) / ntrial - expected_phase + 0.5) % 1 - 0.5)
        correlations[distances > max(_MAX_FAINT_DISTANCE_WIDTHS * width, 1 / ntrial)] = -np.inf
    phase = float(correlations.argmax() / ntrial)

    angular_freqs = 2 * np.pi * fourier.harmonic_numbers(nharm)
    for _ in range(_NEWTON_STEPS):
        aligned = cross_spectrum * np.exp(1j * angular_freqs * phase)
        gradient = -(aligned.imag @ angular_freqs)
        curvature = max(aligned.real @ angular_freqs**2, 1e-300)
        phase += float(np.clip(gradient / curvature, -1 / ntrial, 1 / ntrial))

    snr = snr_of(max(float(aligned.real.sum()), 0.0))
    # A sub-band with no signal has an error of about the pulse's own width.
    effective_width = np.sqrt(template_energy / (template_power @ angular_freqs**2))
    return _SubBandPhase(phase=phase, err=float(effective_width / max(snr, 1.0)), snr=snr)
