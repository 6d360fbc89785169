"""The blind search for a pulsar of known rotation in search-mode data."""

from dataclasses import dataclass, replace

import numpy as np

from ..folding.plan import FoldingPlan
from ..folding.rotation import Rotation
from ..model.trials import DmBounds
from ..observation import Observation
from ..options import Options
from ..prepare.bandpass import Bandpass
from ..prepare.cut import time_span
from ..prepare.cut_pulses import PulseTrain
from ..prepare.fold import Fold, fold_together
from ..prepare.samples import RoughPulse, Samples
from ..prepare.stream import Stream, sweep_per_dm
from . import drift
from .locate import Located, locate
from .status import Prior, is_pulse

_MAX_BANDS = 1024
_MAX_BINS = 1024
_HELD_SAMPLES = 2**23  # in all the sub-integrations
_MIN_SUBINTS, _MAX_SUBINTS = 8, 64
_MIN_TURNS_APART = 0.25  # by which a second rotation has to leave the first to need its own fold
_SAME_SNR = 0.9  # of the best; of the folds that come so near, the one that drifts least is taken


@dataclass(frozen=True, eq=False)
class FoldedPulsar:
    """What the fold shows: its `train` of pulses, and the `trials` that finding them took."""

    train: PulseTrain
    trials: float


def folded_pulsar(
    obs: Observation, bandpass: Bandpass, bounds: DmBounds, options: Options, plan: FoldingPlan
) -> FoldedPulsar | None:
    """The pulsar in the data folded by the best of the plan's rotations, if one shows it."""
    dm = float(np.clip(plan.dm, bounds.low, bounds.high))
    folds = _folds(obs, bandpass, dm, options, _distinct(plan.rotations))
    prior = Prior(plan.dm, dispersed=not obs.removed_dm, rows=len(folds))
    reaches = (drift.NEAR, drift.FAR) if options.period_search == "auto" else ()
    detections = []
    for fold, folded in zip(folds, fold_together(folds)):
        found = locate(folded, prior, replace(bounds, step=None), options.clean == "auto", reaches)
        if is_pulse(found.status):
            detections.append((fold, found))
    if not detections:
        return None

    best_snr = max(found.pulse.snr for _, found in detections)
    good = [one for one in detections if one[1].pulse.snr >= _SAME_SNR * best_snr]
    fold, found = min(good, key=lambda one: abs(one[1].drift.rate) if one[1].drift else np.inf)
    sweep_bins = (bounds.high - bounds.low) * sweep_per_dm(obs) * fold.nbin / fold.rotation.period
    return FoldedPulsar(_train(fold, found), trials=fold.nbin * (1 + sweep_bins))


def _distinct(rotations: tuple[Rotation, ...]) -> list[Rotation]:
    """Without those that the search in period easily reaches from the first."""
    first = rotations[0]
    apart = [np.ptp(one.turns - first.turns_at(one.times)) for one in rotations[1:]]
    return [first, *(one for one, turns in zip(rotations[1:], apart) if turns > _MIN_TURNS_APART)]


def _folds(
    obs: Observation, bandpass: Bandpass, dm: float, options: Options, rotations: list[Rotation]
) -> list[Fold]:
    """An empty fold for each rotation, with many sub-bands, as `dm` may be far from the truth."""
    period = rotations[0].period
    decimate = max(int(period / obs.tsamp[0] / _MAX_BINS), 1)
    stream = Stream(Samples(obs, bandpass, decimate), dm, _MAX_BANDS)
    nbin = min(int(period / stream.tsamp), _MAX_BINS)
    nsub = int(np.clip(_HELD_SAMPLES // (len(stream.freqs) * nbin), _MIN_SUBINTS, _MAX_SUBINTS))
    shape = nsub if options.period_search == "auto" else 1, nbin
    return [Fold(stream, rotation, time_span(obs, options), shape) for rotation in rotations]


def _train(fold: Fold, found: Located) -> PulseTrain:
    """The pulses that were `found` in a `fold`, in the file's own time."""
    pulse, rotation = found.pulse, fold.rotation
    is_resolved = 2 * len(pulse.signal_power) < pulse.scan.nharm
    rough = RoughPulse(
        dm=pulse.dm,
        time=float(rotation.times_of(pulse.phase)),
        width=pulse.width * rotation.period,
        snr=pulse.snr,
        detail=rotation.period / len(pulse.signal_power) if is_resolved else 0.0,
    )
    followed = rotation
    if found.drift and found.drift.applied:
        in_file = replace(found.drift, middle=found.drift.middle + fold.middles[0])
        followed = rotation.delayed(in_file.lateness)
    return PulseTrain(rough, pulse.phase, followed, given=rotation)
