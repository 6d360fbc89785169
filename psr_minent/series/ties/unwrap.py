"""Count the whole turns between the bands of each epoch, so that their phases can be tied.

A phase is known only to a whole turn. The DMs within the bands predict it roughly, and the nearest
turn is taken.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .least_squares import SeriesFit, TiedPhases
from .measurements import BandPhase, EpochBands
from .offsets import OffsetEstimate, Offsets

# The whole turns between two bands can be counted if the error of their delay is under this many.
_MAX_DELAY_ERROR_TURNS = 0.1
# This is the error in turns of the offset of a set-up of which nothing is known.
_UNKNOWN_PHASE_ERROR = 0.25


class _PhaseResidual(NamedTuple):
    """A band's `phase`, and its `residual`: the turns by which it is later than the DMs predict."""

    phase: BandPhase
    residual: float


# These are the residuals of one epoch, by the index of the band.
_EpochResiduals = dict[int, _PhaseResidual]


def unwrap_phases(
    epochs: Sequence[EpochBands], separate: SeriesFit, known: Offsets, excluded: Collection[int]
) -> tuple[TiedPhases, Offsets, dict[int, str]]:
    """Add whole turns to the phases, until they agree with the fit of the `separate` DMs.

    excluded: the indices of epochs that are not to be tied.

    Return the phases that can be tied, the `known` offsets with those of any new set-ups, and why
    each other epoch cannot be tied.
    """
    untied = {}
    countable = {}
    fitted_offsets = separate.offsets.by_name()
    for index, bands in enumerate(epochs):
        residuals = _phase_residuals(bands, separate.dms[index], fitted_offsets)
        if len(residuals) < 2 or index in excluded:
            continue
        sweep_per_dm = np.ptp([band.phase.slope for band in residuals.values()])
        if separate.noise_errors[index] * sweep_per_dm < _MAX_DELAY_ERROR_TURNS:
            countable[index] = residuals
        else:
            untied[index] = "the DM within them is too rough to count the turns between them"

    tied = {}
    setups = [{band.phase.setup for band in residuals.values()} for residuals in countable.values()]
    counts = Counter(setup for epoch in setups for setup in epoch)
    calibrated = {setup for setup, count in counts.items() if count > 1} | set(known.names)
    for index, residuals in countable.items():
        usable = {key: band for key, band in residuals.items() if band.phase.setup in calibrated}
        if len(usable) < 2:
            untied[index] = "no other epoch gives the offset between their back ends"
        else:
            tied[index] = usable

    guesses = _guess_new_offsets(tied.values(), known.by_name())
    setup_offsets = known.by_name() | guesses
    phases = {index: _unwrap_epoch(residuals, setup_offsets) for index, residuals in tied.items()}
    new = {setup: OffsetEstimate(guess, _UNKNOWN_PHASE_ERROR) for setup, guess in guesses.items()}
    return phases, known.extend(new), untied


def _phase_residuals(bands: EpochBands, dm: float, offsets: Mapping[str, float]) -> _EpochResiduals:
    """Take from each phase what the epoch's `dm` and its receiver's offset predict."""
    residuals = {}
    for index, band in enumerate(bands):
        phase = band.phase
        if phase:
            predicted = phase.slope * (dm - phase.trial_dm) + phase.lever * offsets[band.receiver]
            residuals[index] = _PhaseResidual(phase, phase.turns - predicted)
    return residuals


def _guess_new_offsets(
    epochs: Collection[_EpochResiduals], known: Mapping[str, float]
) -> dict[str, float]:
    """The rough offset in turns of each set-up that is not `known`.

    Offsets spread from set-up to set-up, through the epochs that they share. Where none can be
    reached in that way, the first is given an offset of 0.
    """
    by_setup = [{band.phase.setup: band.residual for band in epoch.values()} for epoch in epochs]
    offsets = dict(known)
    while True:
        missing = [setup for epoch in by_setup for setup in epoch if setup not in offsets]
        if not missing:
            return {setup: offset for setup, offset in offsets.items() if setup not in known}
        offsets |= _neighbours_offsets(by_setup, offsets) or {missing[0]: 0.0}


def _neighbours_offsets(
    epochs: Sequence[Mapping[str, float]], known: Mapping[str, float]
) -> dict[str, float]:
    """The circular mean offset of each new set-up that shares an epoch with a `known` one.

    Each of the `epochs` holds the residual in turns of each of its set-ups.
    """
    phasors: dict[str, complex] = defaultdict(complex)
    for residuals in epochs:
        anchor = next((setup for setup in residuals if setup in known), None)
        if anchor is None:
            continue
        for setup, residual in residuals.items():
            if setup not in known:
                offset = residual - residuals[anchor] + known[anchor]
                phasors[setup] += np.exp(2j * np.pi * offset)
    return {setup: float(np.angle(phasor) / (2 * np.pi)) for setup, phasor in phasors.items()}


def _unwrap_epoch(residuals: _EpochResiduals, offsets: Mapping[str, float]) -> dict[int, float]:
    """Each band's phase, with the whole turns that bring its residual nearest the first band's."""
    gaps = {index: band.residual - offsets[band.phase.setup] for index, band in residuals.items()}
    first_gap = next(iter(gaps.values()))
    return {
        index: residuals[index].phase.turns - np.rint(gap - first_gap)
        for index, gap in gaps.items()
    }
