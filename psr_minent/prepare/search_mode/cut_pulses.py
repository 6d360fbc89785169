"""Cut a pulsar's time series into rows: one for each pulse, or a few sub-integrations.

See "Search-mode data" in docs/pulses.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...folding.rotation import Rotation
from ...io.files.limits import MAX_PROFILES
from ...numerics.parallel import with_progress
from ...observation import Observation
from ...options import Options
from .bandpass import Bandpass
from .cut import CutRows, CutShape, choose_row_shape, cut_rows, quick_fft_length, time_span
from .fold import Fold, fold_together
from .samples import RoughPulse, SampleReader
from .stream import SubBandStream

_MAX_BANDS = 128
_BINS_PER_FINEST_CYCLE = 12  # A profile's finest structure then loses 1% of its amplitude.
_ENOUGH_BINS = 1024  # A turn keeps this many bins, however smooth the profile.

# In a sum of this many turns, gaps fall evenly enough in phase to be left empty.
_MIN_AVERAGED_TURNS = 8
# More pulses than this are folded, as each row costs a transform and a look for RFI.
_MAX_SINGLE_PULSES = 1000
# Rows are kept for a second use if they are small, and each of their samples took many to make.
_MAX_HELD_SAMPLES = 2**25
_MIN_FILE_SAMPLES_PER_HELD = 8

_FOLDED_SAMPLES = 2**24  # All the sub-integrations together hold about this many samples.
_MIN_SUBINTS = 8
_MAX_SUBINTS = 64
_BINS_PER_SAMPLE = (4, 2)  # A fold tries these finer bins in turn.
_MAX_PROBED_SAMPLES = 2**20  # This many samples show how evenly those bins are filled.
_MAX_UNEVENNESS = 0.2  # This limits the rms of the number of samples in a bin, over its mean.


@dataclass(frozen=True, eq=False)
class PulseTrain:
    """A pulsar's pulses, which reach the top of the band at `phase` in each turn of `rotation`.

    rough: their DM and shape.
    given_rotation: the rotation as the user gave it, before any drift was followed.
    """

    rough: RoughPulse
    phase: float
    rotation: Rotation
    given_rotation: Rotation


def cut_pulses(
    obs: Observation, bandpass: Bandpass, train: PulseTrain, options: Options
) -> CutRows:
    """Cut a row for every pulse, at the rough DM. Many pulses are folded into fewer instead."""
    shape = _pulse_row_shape(obs, train, options)
    start, stop = time_span(obs, options)
    is_averaged = (
        not options.per_pulse and stop - start > _MIN_AVERAGED_TURNS * train.rotation.period
    )
    samples = SampleReader(
        obs=obs, bandpass=bandpass, decimate=shape.decimate, fill_with_noise=not is_averaged
    )
    stream = SubBandStream(samples, train.rough.dm, shape.nband)

    phase, turns = _pulse_turns(stream, train, options)
    if not turns:
        raise obs.error("holds no whole pulse", "check --first-pulse, --window and --dm-range")
    if len(turns) > _MAX_SINGLE_PULSES and not options.per_pulse:
        return _fold_pulses(stream, train.rotation, phase + turns[0], phase + turns[-1])
    if len(turns) * shape.nband > MAX_PROFILES:
        raise obs.error(f"holds {len(turns)} pulses, too many for one run", "use --window")

    times = train.rotation.times_of(phase + np.array(turns))
    cut = cut_rows(stream, times, shape.nbin)
    is_small = len(times) * shape.nband * shape.nbin <= _MAX_HELD_SAMPLES
    is_costly = obs.shape[1] * shape.decimate >= _MIN_FILE_SAMPLES_PER_HELD * shape.nband
    if is_small and is_costly:
        return replace(cut, obs=_read_into_memory(cut.obs))
    return cut


def _pulse_row_shape(obs: Observation, train: PulseTrain, options: Options) -> CutShape:
    """The shape of a row of one period, with bins that are short enough for the profile."""
    period = train.rotation.period
    if options.per_pulse:
        # Single pulses may have structure that their sum lacks, so they keep every sample.
        bin_seconds = 0.0
    else:
        bin_seconds = min(train.rough.finest_period / _BINS_PER_FINEST_CYCLE, period / _ENOUGH_BINS)
    return choose_row_shape(obs, period, max_bands=_MAX_BANDS, bin_seconds=bin_seconds)


def _pulse_turns(stream: SubBandStream, train: PulseTrain, options: Options) -> tuple[float, range]:
    """The pulses' phase, and the whole turns that are added to it to give each pulse to be cut.

    Those pulses are in the user's window, and reach the bottom of the band before the file ends.
    """
    start, stop = time_span(stream.samples.obs, options)
    sweep_samples = max(stream.layout.max_lag, 0)
    stop = min(stop, (stream.samples.nsamp - sweep_samples) * stream.tsamp)
    phase = train.phase
    if options.first_pulse is not None:
        start = max(start, options.first_pulse)
        phase = float(train.rotation.turns_at(options.first_pulse))
    first_turn, last_turn = train.rotation.turns_at(np.array([start, stop])) - phase
    return phase, range(int(np.ceil(first_turn - 1e-9)), int(np.floor(last_turn)) + 1)


def _read_into_memory(rows: Observation) -> Observation:
    """Read all the rows now, into one array."""
    nrow, nband, nbin = rows.shape
    each_row = with_progress("cutting pulses", map(rows.row, range(nrow)), nrow)
    return replace(rows, data=np.fromiter(each_row, np.dtype((np.float32, (nband, nbin))), nrow))


def _fold_pulses(
    stream: SubBandStream, rotation: Rotation, first_turn: float, last_turn: float
) -> CutRows:
    """Fold the pulses from `first_turn` to `last_turn` into rows, with the pulse in mid-row."""
    nbin = _bins_to_fold(rotation.period / stream.tsamp, (last_turn - first_turn) / _MAX_SUBINTS)
    nsub = int(np.clip(_FOLDED_SAMPLES // (len(stream.freqs) * nbin), _MIN_SUBINTS, _MAX_SUBINTS))
    start, stop = rotation.times_of(np.array([first_turn - 0.5, last_turn + 0.5]))
    fold = Fold(
        stream, rotation, span=(start, stop), shape=(nsub, nbin), turns_at_bin_zero=first_turn - 0.5
    )
    [subints] = fold_together([fold])
    return CutRows(
        obs=subints,
        times=fold.middles,
        start=start,
        length=rotation.period,
        band_of=stream.layout.band_of,
    )


def _bins_to_fold(samples_per_turn: float, nturn: float) -> int:
    """The number of bins for sub-integrations of `nturn` turns.

    Bins as long as the samples would widen a narrow pulse. Finer ones are used if the samples fill
    them evenly, which they do not when a turn is nearly a whole number of samples.
    """
    phases = np.arange(min(samples_per_turn * nturn, _MAX_PROBED_SAMPLES)) / samples_per_turn
    for bins_per_sample in _BINS_PER_SAMPLE:
        nbin = quick_fft_length(int(bins_per_sample * samples_per_turn))
        hits = np.bincount(np.rint(phases * nbin).astype(int) % nbin, minlength=nbin)
        if nbin <= _ENOUGH_BINS and hits.std() < _MAX_UNEVENNESS * hits.mean():
            return nbin
    return quick_fft_length(int(samples_per_turn))
