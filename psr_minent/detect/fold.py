"""The blind search for a pulsar of known rotation in search-mode data.

The data are folded coarsely, and the fold goes through `locate` as an archive would. That gives the
DM and the phase at which to cut the pulses out. See "Folding" in docs/pulses.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..folding.plan import FoldingPlan
from ..folding.rotation import Rotation
from ..model.trials import DmBounds
from ..observation import Observation
from ..options import Options
from ..prepare.rows import folded_rows
from ..prepare.search_mode.bandpass import Bandpass
from ..prepare.search_mode.cut import time_span
from ..prepare.search_mode.cut_pulses import PulseTrain
from ..prepare.search_mode.fold import Fold, fold_together
from ..prepare.search_mode.samples import RoughPulse, SampleReader
from ..prepare.search_mode.stream import SubBandStream, sweep_per_dm
from . import drift
from .detection import Detection
from .locate import locate
from .prior import Prior

_MAX_SUBBANDS = 1024
_MAX_BINS = 1024
_MIN_SUBINTS = 8
_MAX_SUBINTS = 64
# All the sub-integrations of a fold hold about this many samples.
_FOLD_SAMPLES = 2**23
# A second rotation needs its own fold if it leaves the first by more turns than this.
_MIN_TURNS_APART = 0.25
# Of the folds that reach this part of the best S/N, the one that drifts least is taken.
_MIN_SNR_FRACTION = 0.9


@dataclass(frozen=True, eq=False)
class FoldedPulsar:
    """What the fold shows: its `train` of pulses, and the `trials` that finding them took."""

    train: PulseTrain
    trials: float


def find_pulsar(
    obs: Observation, *, bandpass: Bandpass, bounds: DmBounds, options: Options, plan: FoldingPlan
) -> FoldedPulsar | None:
    """Fold the data by each of the plan's rotations, and return the pulsar if one shows it."""
    dm = float(np.clip(plan.dm, bounds.low, bounds.high))
    folds = _empty_folds(obs, bandpass, options, dm=dm, rotations=_distinct(plan.rotations))
    prior = Prior(plan.dm, is_zero_dm_rfi=not obs.removed_dm, nsearch=len(folds))
    drift_limits = (
        (drift.NARROW_DRIFT_LIMITS, drift.WIDE_DRIFT_LIMITS)
        if options.period_search == "auto"
        else ()
    )
    detections = [
        locate(
            folded_rows(folded),
            prior,
            replace(bounds, step=None),
            clean=options.clean == "auto",
            drift_limits=drift_limits,
        )
        for folded in fold_together(folds)
    ]
    best = _steadiest_of_brightest(detections)
    if best is None:
        return None
    fold = folds[detections.index(best)]
    sweep_bins = (bounds.high - bounds.low) * sweep_per_dm(obs) * fold.nbin / fold.rotation.period
    return FoldedPulsar(_pulse_train(fold, best), trials=fold.nbin * (1 + sweep_bins))


def _distinct(rotations: tuple[Rotation, ...]) -> list[Rotation]:
    """The rotations, without those that the search in period easily reaches from the first."""
    first, *others = rotations
    distinct = [first]
    for rotation in others:
        if np.ptp(rotation.turns - first.turns_at(rotation.times)) > _MIN_TURNS_APART:
            distinct.append(rotation)
    return distinct


def _empty_folds(
    obs: Observation, bandpass: Bandpass, options: Options, *, dm: float, rotations: list[Rotation]
) -> list[Fold]:
    """An empty fold for each rotation, with many sub-bands, as `dm` may be far from the truth."""
    period = rotations[0].period
    decimate = max(int(period / obs.tsamp[0] / _MAX_BINS), 1)
    stream = SubBandStream(SampleReader(obs, bandpass, decimate), dm, _MAX_SUBBANDS)
    nbin = min(int(period / stream.tsamp), _MAX_BINS)
    nsub = 1
    if options.period_search == "auto":
        nsub = int(np.clip(_FOLD_SAMPLES // (len(stream.freqs) * nbin), _MIN_SUBINTS, _MAX_SUBINTS))
    return [Fold(stream, rotation, time_span(obs, options), (nsub, nbin)) for rotation in rotations]


def _steadiest_of_brightest(detections: list[Detection]) -> Detection | None:
    """The pulse that drifts least, of those that are about the brightest; None with no pulse."""
    pulses = [detection for detection in detections if detection.verdict.is_pulse]
    if not pulses:
        return None
    min_snr = _MIN_SNR_FRACTION * max(detection.pulse.snr for detection in pulses)
    brightest = [detection for detection in pulses if detection.pulse.snr >= min_snr]
    return min(brightest, key=_drift_rate)


def _drift_rate(detection: Detection) -> float:
    return abs(detection.drift.rate) if detection.drift else np.inf


def _pulse_train(fold: Fold, detection: Detection) -> PulseTrain:
    """The pulses that were detected in a fold, in the file's own time."""
    pulse, rotation = detection.pulse, fold.rotation
    nharm = len(pulse.signal_power)
    is_resolved = 2 * nharm < pulse.scan.nharm
    rough = RoughPulse(
        dm=pulse.dm,
        time=float(rotation.times_of(pulse.phase)),
        width=pulse.width * rotation.period,
        snr=pulse.snr,
        finest_period=rotation.period / nharm if is_resolved else 0.0,
    )
    followed = rotation
    if detection.drift and detection.drift.is_applied:
        drift_in_file = replace(detection.drift, middle=detection.drift.middle + fold.middles[0])
        followed = rotation.delayed(drift_in_file.lateness)
    return PulseTrain(rough=rough, phase=pulse.phase, rotation=followed, given_rotation=rotation)
