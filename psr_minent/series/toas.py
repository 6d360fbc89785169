"""Turn an archive's fit to the template into times of arrival at the telescope.

The conventions are under "TOAs" in docs/timing.md.
"""

from dataclasses import replace

import numpy as np

from ..model.template.fit import TemplateFit
from ..numerics import dispersion, fourier
from .records import Record
from .subbands import ToaSubBands
from .types import Toa

_MIN_DUTY = 0.999  # the part of a period that a profile covers, unless it is gated
_OVERSAMPLING = 16  # trial phases for each harmonic
_NEWTON_STEPS = 6
_SURE_SNR = 6.0  # under it, a sub-band's highest peak may be noise
_NEAR_WIDTHS = 3.0  # from the whole band's phase, within which a fainter one's is then sought
_FREQ_DECIMALS = 3  # of MHz: a TOA refers to exactly the frequency that is printed


def why_untimed(record: Record) -> str | None:
    """Why an archive can give no TOA, and what to do; None if it can."""
    if record.timing.bin0_times is None:
        return record.timing.untimed_reason
    if record.turn < _MIN_DUTY * record.period:
        return "its profiles are gated, so bin 0 is not at its epoch; fold whole turns"
    return None


def wideband(record: Record, fit: TemplateFit, offset: float, middle: float) -> Toa:
    """The archive's one TOA, at the frequency where its error is independent of the DM's.

    DMs against the template were too high by `offset`, so it is turned about `middle` MHz.
    """
    freq = round(fit.freq, _FREQ_DECIMALS)
    turned = float(dispersion.delay(offset, np.array(freq), middle))
    toa = _toa(record, fit.phase - turned / record.turn, fit.dm, freq, None, record.turn)
    return replace(toa, err=fit.phase_err * record.turn, snr=fit.snr)


def ordinary(
    record: Record, subbands: ToaSubBands, shapes: np.ndarray, fit: TemplateFit, width: float
) -> list[Toa]:
    """A TOA for each sub-band that the template's `shapes` (nchan, nharm) cover.

    fit, width: the whole band's fit, and the pulse's σ in turns, which guide a faint sub-band.
    """
    toas = []
    each = zip(subbands.spectra, subbands.mean(shapes), subbands.freqs, subbands.numbers)
    for spectrum, shape, freq, number in each:
        if not shape.any():
            continue
        sweep = dispersion.delay(fit.dm - subbands.dm, freq, record.ref_freq) / record.turn
        phase, err, snr = _fit_phase(spectrum, shape, fit.phase + float(sweep), width)
        freq = round(float(freq), _FREQ_DECIMALS)
        toa = _toa(record, phase, subbands.dm, freq, subbands.row, subbands.turn)
        toas.append(replace(toa, err=err * record.turn, snr=snr, subband=int(number)))
    return sorted(toas, key=lambda toa: toa.subband or 0)


def _toa(record: Record, phase: float, dm: float, freq: float, row: int | None, turn: float) -> Toa:
    """The arrival at `freq` nearest the epoch, of a pulse at `phase` when dedispersed at `dm`.

    row: the sub-integration, or None for the sum, whose epoch is the middle one's.
    turn: its period in seconds.
    """
    zeros, lengths = record.timing.bin0_times, record.timing.lengths
    assert zeros is not None and lengths is not None
    zero = zeros[len(zeros) // 2 if row is None else row]
    length = lengths.sum() if row is None else lengths[row]
    sweep = float(dispersion.delay(dm, np.array(freq), record.ref_freq))
    # The epoch is the leading edge of bin 0, and a profile's phase counts from that bin's middle.
    turns = phase + 0.5 / record.nbin + sweep / turn
    seconds = zero + (turns - np.rint(turns)) * turn
    return Toa(record.timing.day, float(seconds), freq, float(length), subint=row)


def _fit_phase(
    spectrum: np.ndarray, shape: np.ndarray, expected: float, width: float
) -> tuple[float, float, float]:
    """The phase in turns by which `spectrum` lags `shape`, its 1σ and the S/N, for white noise."""
    count = min(len(spectrum), len(shape))
    cross, energy = spectrum[:count] * shape[:count].conj(), fourier.power(shape[:count])
    rates = 2 * np.pi * fourier.harmonic_numbers(count)
    size = fourier.power_of_two(_OVERSAMPLING * count)
    matches = fourier.to_profiles(cross, size) / 2
    total = float(fourier.power(spectrum).sum())

    def noise_power(match: float) -> float:
        """That of a harmonic, from what the fit leaves."""
        return max(total - match**2 / energy.sum(), 1e-12 * total) / (len(spectrum) - 1)

    def snr(match: float) -> float:
        return float(match * np.sqrt(2 / (energy.sum() * noise_power(match))))

    if snr(matches.max()) < _SURE_SNR:
        distances = abs((np.arange(size) / size - expected + 0.5) % 1 - 0.5)
        matches[distances > max(_NEAR_WIDTHS * width, 1 / size)] = -np.inf
    phase = float(matches.argmax() / size)
    for _ in range(_NEWTON_STEPS):
        turned = cross * np.exp(1j * rates * phase)
        step = -(turned.imag @ rates) / max(turned.real @ rates**2, 1e-300)
        phase += float(np.clip(step, -1 / size, 1 / size))
    match = max(float(turned.real.sum()), 0.0)
    # A sub-band with no signal has an error of the pulse's own width, or so.
    err = np.sqrt(energy.sum() / (energy @ rates**2)) / max(snr(match), 1.0)
    return phase, float(err), snr(match)
