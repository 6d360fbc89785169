"""Put each pulse together from the consecutive turns that its sweep crosses.

Unless the back end dedispersed between channels, a row of one turn holds the top of the band of
one pulse, and lower parts of earlier ones. See "A sweep that crosses rows" in docs/pulses.md.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..detect.detection import Detection
from ..numerics import dispersion, fourier
from ..observation import LazyData, Observation
from ..prepare.align import DedispersionCache
from ..prepare.row_spectra import transform_row

# Epochs are good to this part of a turn, so rows that are one turn apart within it are consecutive.
_TURN_TOLERANCE = 0.25
# Pulses are put together only if more than this part of the rows are consecutive.
_MIN_CONSECUTIVE_FRACTION = 0.8
# Jitter does little if the ends of the band share all but this part of a sub-integration's pulses.
_MIN_MIXED_FRACTION = 0.05
# A sample on the edge of two rows belongs to the later one, whatever the rounding.
_EDGE_TURNS = 1e-9
# The pulses are compared in this many rows around the brightest, beyond twice the sweep.
_COMPARED_ROWS = 64
# Noise does not make the channels agree better in other rows by this many σ.
_MIN_SIGMAS = 3.0
# Rows are kept for their neighbours: this many beyond the sweep, but no more samples than this.
_SPARE_CACHED_ROWS = 24
_MAX_CACHED_SAMPLES = 2**26


def assemble_pulses(detection: Detection) -> Observation | None:
    """The file with one whole pulse in each row, or None if its rows are best left as they are."""
    if not (detection.verdict.is_pulse and _are_consecutive_turns(detection)):
        return None
    turns_late = _turns_late_at_peak(detection, row=0)
    if not np.ptp(turns_late) or not _do_pulses_cross_rows(detection, turns_late):
        return None

    obs = detection.rows.original
    nrow, nchan, nbin = obs.shape
    ncached = min(np.ptp(turns_late) + _SPARE_CACHED_ROWS, _MAX_CACHED_SAMPLES // (nchan * nbin))
    read_row = lru_cache(int(ncached))(obs.row)
    channels = np.arange(nchan)
    cut = _phase_between_pulses(detection)
    turns = np.append(0, np.cumsum(np.rint(_spacings(detection))))

    def rows_and_weights(pulse: int, turns_late: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows (..., nchan) so many turns after a pulse's own. A missing one has no weight."""
        wanted = turns[pulse] + turns_late
        rows = np.minimum(np.searchsorted(turns, wanted), nrow - 1)
        return rows, obs.weights[rows, channels] * (turns[rows] == wanted)

    at_peaks = [rows_and_weights(row, _turns_late_at_peak(detection, row)) for row in range(nrow)]

    def read(pulse: int, start: int, stop: int) -> np.ndarray:
        delays = detection.rows.obs.delays(pulse, detection.pulse.dm) / obs.tsamp[pulse]
        phases = (np.arange(start, stop)[:, None] - delays) / nbin
        late = _turns_late(detection, pulse, (phases - cut) % 1 + cut)
        rows, weights = rows_and_weights(pulse, late)
        # The row that holds the peak stands in for a neighbour that is missing.
        rows = np.where(weights > 0, rows, at_peaks[pulse][0]).T
        first_rows, last_rows = rows.min(axis=1), rows.max(axis=1)
        samples = np.empty(rows.shape, np.float32)
        for row in np.union1d(first_rows, last_rows).tolist():
            used = np.flatnonzero((first_rows == row) | (last_rows == row))
            from_row = read_row(row)[used, start:stop]
            samples[used] = np.where(rows[used] == row, from_row, samples[used])
        return samples

    data = LazyData(obs.shape, read, threadsafe=obs.allows_threads)
    return replace(obs, data=data, weights=np.array([weights for _, weights in at_peaks]))


def may_mix_pulses(detection: Detection) -> bool:
    """Whether a row's channels may hold different pulses, which cannot be put together."""
    rows = detection.rows
    if rows.original.period is None or _are_consecutive_turns(detection):
        return False
    sweep = abs(detection.pulse.dm) * detection.pulse.turns_per_dm * rows.length
    is_crossing = sweep > 1 or rows.length < 1 or np.ptp(_turns_late_at_peak(detection, row=0)) > 0
    return bool(is_crossing and max(sweep, 1) > _MIN_MIXED_FRACTION * rows.turns_in_row)


def _spacings(detection: Detection) -> np.ndarray:
    """The turns (nrow - 1,) from each row to the next."""
    return np.diff(detection.rows.times) / detection.rows.period


def _are_consecutive_turns(detection: Detection) -> bool:
    """Whether each row is one whole turn, and nearly all of them follow on from the last."""
    spacings = _spacings(detection)
    if detection.rows.original.header.duty < 1 or not spacings.size or spacings.min() <= 0:
        return False
    return bool(np.mean(abs(spacings - 1) < _TURN_TOLERANCE) > _MIN_CONSECUTIVE_FRACTION)


def _turns_late_at_peak(detection: Detection, row: int) -> np.ndarray:
    """How many rows (nchan,) after this one its pulse peaks in each channel."""
    return _turns_late(detection, row, np.array(detection.pulse.phase))


def _turns_late(detection: Detection, row: int, phases: np.ndarray) -> np.ndarray:
    """How many rows (..., nchan) after this one the dedispersed `phases` of its pulse arrive.

    An archive is dedispersed by rotating each row, so that leaves every sample in its row.
    """
    obs = detection.rows.obs
    removed = dispersion.delay(obs.removed_dm, obs.freqs[row], obs.ref_freq)
    delays = (obs.delays(row, detection.pulse.dm) + removed) / (obs.tsamp[row] * obs.shape[2])
    return np.floor(phases + delays + _EDGE_TURNS).astype(int)


def _phase_between_pulses(detection: Detection) -> float:
    """The phase that is farthest from any emission, in the turn before the pulse's peak."""
    pulse = detection.pulse
    spectrum = fourier.to_spectra(pulse.gate)
    smoothed = fourier.to_profiles(spectrum * fourier.gaussian(0.1, len(spectrum)), pulse.nbin)
    return float(pulse.phase - (pulse.phase - smoothed.argmin() / pulse.nbin) % 1)


def _do_pulses_cross_rows(detection: Detection, turns_late: np.ndarray) -> bool:
    """Whether the pulses vary alike in channels that are `turns_late` apart, or in the same row.

    No header says so. If the pulses do not vary, it does not matter.
    """
    lags = np.unique(turns_late)
    is_in_band = turns_late == lags[:, None]
    changes = is_in_band @ _changes_of_pulse(detection, int(np.ptp(lags)))
    variances = is_in_band @ _channel_strengths(detection) ** 2
    nrow = changes.shape[-1]

    def agreement(shifts: np.ndarray) -> float:
        """The sum of the products of every two parts of the band, and of each with itself."""
        total = np.zeros((2, nrow + shifts.max()))
        for band, shift in enumerate(shifts):
            total[:, shift : shift + nrow] += changes[:, band]
        return float(np.sum(total**2))

    gain = agreement(lags.max() - lags) - agreement(np.zeros_like(lags))
    noise = np.sqrt(8 * nrow * (variances.sum() ** 2 - variances @ variances))
    return bool(gain > _MIN_SIGMAS * noise)


def _channel_strengths(detection: Detection) -> np.ndarray:
    """The S/N (nchan,) of the summed pulse in each of the file's channels, in any unit."""
    pulse = detection.pulse
    freqs = detection.rows.obs.freqs[0]
    strengths = np.interp(freqs, pulse.freqs, pulse.amplitudes / pulse.variance**0.5)
    return strengths * detection.channel_factors * detection.rows.obs.weights.any(axis=0)


def _changes_of_pulse(detection: Detection, sweep_rows: int) -> np.ndarray:
    """The changes (2, nchan, nrow) of flux and of phase, from row to row around the brightest.

    Each is in units of its noise, times the channel's strength.
    """
    obs, pulse, stack = detection.rows.obs, detection.pulse, detection.stack
    powers = stack.profile_powers[0]
    usual_powers = np.median(powers, axis=0) + 1e-30
    brightest = int((powers / usual_powers).sum(axis=1).argmax())
    reach = _COMPARED_ROWS // 2 + sweep_rows
    rows = range(max(brightest - reach, 0), min(brightest + reach, obs.shape[0]))

    nharm = len(pulse.signal_power)
    template = pulse.wiener_weights * pulse.spectrum[:nharm]
    filters = np.array([template, 1j * fourier.harmonic_numbers(nharm) * template]).conj()
    filters *= 2**0.5 / np.linalg.norm(filters, axis=1, keepdims=True)
    dedispersion = DedispersionCache(obs, pulse.dm)

    def flux_and_phase(row: int) -> np.ndarray:
        spectra, _ = transform_row(obs.row(row), stack.sample_scale)
        return (filters @ (spectra[:, :nharm] * dedispersion(row)[:, :nharm]).T).real

    measured = np.stack([flux_and_phase(row) for row in rows], axis=-1)
    changes = (measured - np.median(measured, axis=-1, keepdims=True)) * (obs.weights[rows] > 0).T
    return changes * (_channel_strengths(detection) / usual_powers**0.5)[:, None]
