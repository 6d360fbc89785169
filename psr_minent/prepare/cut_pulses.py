"""Cut a pulsar's time series into rows: one for each pulse, or a few sub-integrations."""

from dataclasses import dataclass, replace

import numpy as np

from ..folding.rotation import Rotation
from ..io.files.limits import MAX_PROFILES
from ..numerics.parallel import tracked
from ..observation import Observation
from ..options import Options
from .bandpass import Bandpass
from .cut import CutRows, cut_rows, quick_length, row_shape, time_span
from .fold import Fold, fold_together
from .samples import RoughPulse, Samples
from .stream import Stream

_PER_DETAIL = 12  # bins in the finest cycle of a profile, which then loses 1% of its amplitude
_ENOUGH_BINS = 1024  # in a turn, however smooth the profile
_MAX_HELD_SAMPLES = 2**25  # that are kept for a second use
_MIN_HELD_COST = 8  # of the file's samples in each of those
_MAX_SINGLE_PULSES = 1000  # rows, each of which costs a transform and a look for RFI
_FOLDED_SAMPLES = 2**24  # in all the sub-integrations
_MIN_SUBINTS, _MAX_SUBINTS = 8, 64
_PROBED_SAMPLES = 2**20
_MAX_UNEVENNESS = 0.2  # rms of the samples in each bin, over their mean


@dataclass(frozen=True, eq=False)
class PulseTrain:
    """A pulsar's pulses, which reach the top of the band at `phase` in each turn of `rotation`.

    given: the rotation as the user gave it, before any drift was followed.
    """

    rough: RoughPulse
    phase: float
    rotation: Rotation
    given: Rotation


def cut_pulses(
    obs: Observation, bandpass: Bandpass, train: PulseTrain, options: Options
) -> CutRows:
    """A row for every pulse, at the rough DM. Many pulses are folded into fewer rows instead."""
    rotation, period = train.rotation, train.rotation.period
    # Single pulses may have structure that their sum lacks, so they keep every sample.
    step = (
        0.0 if options.per_pulse else min(train.rough.detail / _PER_DETAIL, period / _ENOUGH_BINS)
    )
    decimate, nbin, nband = row_shape(obs, period, most_bands=128, step=step)
    stream = Stream(Samples(obs, bandpass, decimate, fill=True), train.rough.dm, nband)

    start, stop = time_span(obs, options)
    stop = min(stop, (stream.nsamp - max(stream.sweep, 0)) * stream.tsamp)
    phase = train.phase
    if options.first_pulse is not None:
        start = max(start, options.first_pulse)
        phase = float(rotation.turns_at(options.first_pulse))
    first_turn, last_turn = rotation.turns_at(np.array([start, stop])) - phase
    turns = range(int(np.ceil(first_turn - 1e-9)), int(np.floor(last_turn)) + 1)
    if not turns:
        raise obs.error("holds no whole pulse", "check --first-pulse, --window and --dm-range")
    if len(turns) > _MAX_SINGLE_PULSES and not options.per_pulse:
        return _subints(stream, rotation, phase + turns[0], phase + turns[-1])
    if len(turns) * nband > MAX_PROFILES:
        raise obs.error(f"holds {len(turns)} pulses, too many for one run", "use --window")

    times = rotation.times_of(phase + np.array(turns))
    cut, size = cut_rows(stream, times, nbin), len(times) * nband * nbin
    if size <= _MAX_HELD_SAMPLES and obs.shape[1] * decimate >= _MIN_HELD_COST * nband:
        rows = tracked("cutting pulses", map(cut.obs.row, range(len(times))), len(times))
        held = np.fromiter(rows, np.dtype((np.float32, cut.obs.shape[1:])), len(times))
        return replace(cut, obs=replace(cut.obs, data=held))
    return cut


def _subints(stream: Stream, rotation: Rotation, first: float, last: float) -> CutRows:
    """Sub-integrations of the pulses from turn `first` to turn `last`, which are in mid-row."""
    nbin = _bins_to_fold(rotation.period / stream.tsamp, (last - first) / _MAX_SUBINTS)
    nsub = int(np.clip(_FOLDED_SAMPLES // (len(stream.freqs) * nbin), _MIN_SUBINTS, _MAX_SUBINTS))
    start, stop = rotation.times_of(np.array([first - 0.5, last + 0.5]))
    fold = Fold(stream, rotation, (start, stop), (nsub, nbin), zero=first - 0.5)
    return CutRows(fold_together([fold])[0], fold.middles, start, rotation.period, stream.band_of)


def _bins_to_fold(per_turn: float, nturn: float) -> int:
    """The bins for sub-integrations of `nturn` turns, each of `per_turn` samples.

    Bins as long as the samples would widen a narrow pulse. Finer ones are used if the samples fill
    them evenly, which they do not when a turn is nearly a whole number of samples.
    """
    phases = np.arange(min(per_turn * nturn, _PROBED_SAMPLES)) / per_turn
    for factor in (4, 2):
        nbin = quick_length(int(factor * per_turn))
        hits = np.bincount(np.rint(phases * nbin).astype(int) % nbin, minlength=nbin)
        if nbin <= _ENOUGH_BINS and hits.std() < _MAX_UNEVENNESS * hits.mean():
            return nbin
    return quick_length(int(per_turn))
