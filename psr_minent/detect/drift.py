"""The search in period: how the pulse drifts in phase from one sub-integration to the next.

It works on a `SubintCube`, whose "groups" are runs of rows. A grid of matched filters gives a rough
`Track`, which `drift_fit.py` refines. See "The period" in docs/detection.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.trials import DmBounds
from ..numerics import filters, fourier
from ..numerics.dispersion import phase_ramp
from ..numerics.scan import Scan
from ..numerics.wiener import block_smooth
from ..prepare.cube import SubintCube
from . import search
from .drift_fit import MIN_GROUPS_FOR_BEND, Track, fit_track

# One filter may take this many trials × harmonics.
_SEARCH_BUDGET = 2**20
# The narrowest filter has this many harmonics. The fit then uses them all.
_MAX_FILTER_SIZE = 128
# The pulse may drift by at most this many turns from one group to the next.
_MAX_DRIFT_PER_GROUP = 0.25
# A search in bend gains this much S/N² from noise in under one of a thousand files.
_MIN_SEARCH_GAIN = 20.0
# A dispersed pulse is not sought within this many trial steps of DM 0.
_ZERO_DM_STEPS = 3

_MIN_WANDERING_GROUPS = 8
_MIN_WANDERING_SIGMAS = 5.0
# Wandering counts from this part of the power that the sum holds, which is a tenth of its S/N.
_MIN_WANDERING_FRACTION = 0.2


@dataclass(frozen=True)
class DriftLimits:
    """How far a search in period goes, in turns.

    max_drift: in the whole observation, but no more than a quarter turn in each group of rows.
    max_bend: between the middle of the observation and its ends.
    """

    max_drift: float
    max_bend: float


NARROW_DRIFT_LIMITS = DriftLimits(max_drift=3.0, max_bend=1.0)
# Search-mode data can be folded again, so they are searched further.
WIDE_DRIFT_LIMITS = DriftLimits(max_drift=16.0, max_bend=4.0)


class TrackSearch(NamedTuple):
    """The best `track` of a blind search, and the number of `trials` that it took."""

    track: Track
    trials: float


def find_track(
    cube: SubintCube,
    bounds: DmBounds,
    start_dm: float,
    is_zero_dm_rfi: bool,
    drift_limits: Sequence[DriftLimits],
) -> TrackSearch:
    """Search blindly for a drifting pulse: in DM and drift, and then in drift and bend.

    start_dm: the DM that is expected. The trial DMs are those nearest to it.
    is_zero_dm_rfi: whether a signal at DM 0 can only be RFI.
    drift_limits: each is searched in turn, as wider limits cover fewer DMs for the same work.
    """
    start_dm = float(np.clip(start_dm, bounds.low, bounds.high))
    scan = _whiten(cube.scan)
    positions = _positions(cube)
    tracks = []
    trials = 0.0
    for limits in _usable_limits(drift_limits, cube):
        straight = _search_dm_and_drift(
            scan, positions, limits, bounds=bounds, start_dm=start_dm, is_zero_dm_rfi=is_zero_dm_rfi
        )
        tracks.append(straight.track)
        trials += straight.trials
        for dm in {start_dm, straight.track.dm}:
            tracks.append(_search_drift_and_bend(scan, positions, limits, dm))
    return TrackSearch(max(tracks, key=_merit), trials)


def follow_pulse(
    cube: SubintCube, dm: float, weights: np.ndarray, drift_limits: Sequence[DriftLimits]
) -> Track:
    """Find the track of a pulse known to be near `dm`. `weights` (nband,) leave bad sub-bands out.

    A fit that begins at no drift is tried first. The grid is searched only if that falls short.
    """
    scan = replace(cube.scan, spectra=cube.scan.spectra * weights[:, None])
    positions = _positions(cube)
    from_rest = fit_track(scan, positions, Track(dm))
    if from_rest.explains_signal:
        return from_rest.track

    whitened = _whiten(scan)
    rough_tracks = [
        _search_drift_and_bend(whitened, positions, limits, dm)
        for limits in _usable_limits(drift_limits, cube)
    ]
    searched = fit_track(scan, positions, max(rough_tracks, key=_merit)).track
    if searched.snr**2 > from_rest.track.snr**2 + _MIN_SEARCH_GAIN:
        return searched
    return from_rest.track


def refine_track(cube: SubintCube, track: Track) -> Track:
    """Fit the best track near a rough one, with the error of its drift."""
    return fit_track(cube.scan, _positions(cube), track).track


def pulse_wanders(cube: SubintCube, dm: float, nharm: int) -> bool:
    """Whether the pulse at `dm` still moves through the groups, in its first `nharm` harmonics.

    Each group's profile, less its share of their sum, is then like its neighbour's. Noise, jitter
    and changes of brightness leave no such correlation.
    """
    if len(cube.times) < _MIN_WANDERING_GROUPS:
        return False
    groups = _whiten(cube.scan).lowpass(nharm).at(dm).spectra.sum(axis=1).astype(complex)
    groups = groups[np.argsort(cube.times)]
    template = groups.sum(axis=0)
    template /= np.linalg.norm(template) + 1e-30
    heights = (groups @ template.conj()).real
    residuals = groups - np.outer(heights, template)

    correlations = (residuals[1:] * residuals[:-1].conj()).real
    sigma = np.sqrt(correlations.size / 2) / len(groups)
    threshold = max(_MIN_WANDERING_SIGMAS * sigma, _MIN_WANDERING_FRACTION * heights @ heights)
    return bool(correlations.sum() > threshold)


def subtract_zero_dm_mean(cube: SubintCube) -> SubintCube:
    """Subtract each group's mean at DM 0, which would outshine a pulse that drifts."""
    spectra = cube.scan.at(0.0).spectra
    is_live = (fourier.mean_power(spectra) > 0)[..., None]
    live_counts = np.maximum(is_live.sum(axis=1, keepdims=True), 1)
    means = spectra.sum(axis=1, keepdims=True) / live_counts
    residuals = (spectra - means * is_live).astype(np.complex64)
    return replace(cube, scan=replace(cube.scan, spectra=residuals, dm=0.0))


def _search_dm_and_drift(
    scan: Scan,
    positions: np.ndarray,
    limits: DriftLimits,
    *,
    bounds: DmBounds,
    start_dm: float,
    is_zero_dm_rfi: bool,
) -> TrackSearch:
    """Find the best straight track in a whitened scan, over as many DMs as the budget allows."""
    turns_per_dm = float(np.ptp(scan.slopes))
    tracks = []
    trials = 0.0
    for size in filters.filter_sizes(min(scan.nharm, _MAX_FILTER_SIZE)):
        drifts = _trial_drifts(size, len(positions), limits)
        dm_step = search.trial_step(size, turns_per_dm)
        max_dm_count = max(_SEARCH_BUDGET // (size * len(drifts)), 3)
        dms = search.trial_dms(bounds.low, bounds.high, start_dm, dm_step, max_dm_count)
        groups = scan.lowpass(size).summed(dms).swapaxes(0, 1)
        snrs = _drift_snrs(groups, positions, drifts, size)
        if is_zero_dm_rfi:  # RFI at another period drifts too, so DMs near 0 are left out.
            min_dm = _ZERO_DM_STEPS * dm_step
            if start_dm != 0:
                min_dm = min(min_dm, abs(start_dm) / 2)
            snrs[abs(dms) < min_dm] = 0
        dm_index, drift_index = np.unravel_index(snrs.argmax(), snrs.shape)
        best_snr = float(snrs[dm_index, drift_index])
        tracks.append(
            Track(dm=float(dms[dm_index]), drift=float(drifts[drift_index]), snr=best_snr)
        )
        trials += 4 * size * snrs.size  # A filter looks at 4 × size phases.
    return TrackSearch(max(tracks, key=lambda track: track.snr), trials)


def _search_drift_and_bend(
    scan: Scan, positions: np.ndarray, limits: DriftLimits, dm: float
) -> Track:
    """Find the best drift and bend at one DM, in a whitened scan."""
    scan = scan.lowpass(_MAX_FILTER_SIZE)
    groups = scan.at(dm).spectra.sum(axis=1)
    tracks = []
    for size in filters.filter_sizes(scan.nharm):
        drifts = _trial_drifts(size, len(positions), limits)
        bends = _trial_bends(size, len(positions), len(drifts), limits)
        unbend = phase_ramp(np.outer(bends, 4 * positions**2), min(size, scan.nharm))
        snrs = _drift_snrs(groups[:, :size] * unbend, positions, drifts, size)
        # The best bend has to earn its place, so the best track with none is kept too.
        best_bend = int(snrs.max(axis=1).argmax())
        no_bend = len(bends) // 2
        for index in {best_bend, no_bend}:
            track = Track(
                dm=dm,
                drift=float(drifts[snrs[index].argmax()]),
                bend=float(bends[index]),
                snr=float(snrs[index].max()),
            )
            tracks.append(track)
    return max(tracks, key=_merit)


def _drift_snrs(
    groups: np.ndarray, positions: np.ndarray, drifts: np.ndarray, size: int
) -> np.ndarray:
    """The best S/N (n, ndrift) in one filter, of spectra (n, ngroup, nharm) added at each drift.

    A drift delays each group in proportion to its position, so it is scanned as a DM is.
    """
    sums = Scan(spectra=groups, slopes=positions, dm=0.0, nbin=0).summed(drifts)
    snrs, _ = search.best_phases(sums, size)
    return snrs


def _trial_drifts(size: int, ngroup: int, limits: DriftLimits) -> np.ndarray:
    """The drifts to try with a filter of `size` harmonics, from the first group to the last."""
    max_drift = min(ngroup * _MAX_DRIFT_PER_GROUP, limits.max_drift) * (ngroup - 1) / ngroup
    step = search.trial_step(size, 1.0)
    return search.trial_dms(-max_drift, max_drift, 0.0, step, _SEARCH_BUDGET)


def _trial_bends(size: int, ngroup: int, ndrift: int, limits: DriftLimits) -> np.ndarray:
    """The bends to try, with 0 in the middle. The budget holds narrow filters to small ones."""
    if ngroup < MIN_GROUPS_FOR_BEND:
        return np.zeros(1)
    step = search.trial_step(size, 1.0)
    max_steps = int(min(limits.max_bend / step, _SEARCH_BUDGET / (8 * size * ndrift)))
    return step * np.arange(-max_steps, max_steps + 1)


def _usable_limits(all_limits: Sequence[DriftLimits], cube: SubintCube) -> Sequence[DriftLimits]:
    """The limits to search within: only the first, if there are too few groups to go beyond it."""
    if len(cube.times) * _MAX_DRIFT_PER_GROUP > all_limits[0].max_drift:
        return all_limits
    return all_limits[:1]


def _merit(track: Track) -> float:
    """A track's S/N², less what its bend, if it has one, could have gained from noise."""
    if track.bend:
        return track.snr**2 - _MIN_SEARCH_GAIN
    return track.snr**2


def _positions(cube: SubintCube) -> np.ndarray:
    """Each group's position (ngroup,) in time, from -0.5 for the first to 0.5 for the last."""
    middle = (cube.times.max() + cube.times.min()) / 2
    return (cube.times - middle) / np.ptp(cube.times)


def _whiten(scan: Scan) -> Scan:
    """Scale the harmonics so that the sum of all groups and sub-bands has noise of power 1."""
    noise_spectrum = block_smooth(fourier.power(scan.spectra).sum(axis=(0, 1)), 2) + 1e-30
    return replace(scan, spectra=scan.spectra * (noise_spectrum**-0.5).astype(np.float32))
