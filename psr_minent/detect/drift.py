"""The search in period: how the pulse drifts in phase from one sub-integration to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.noise import signal_of
from ..model.trials import DmBounds
from ..numerics import filters, fourier, stats
from ..numerics.dispersion import phase_ramp
from ..numerics.scan import Scan
from ..prepare.cube import SubintCube
from . import search

SIGMAS = 3.5  # a drift this many errors from zero is taken out
_CELLS = 2**20  # trials × harmonics for one filter
_NARROWEST = 128  # harmonics of the narrowest filter; the fit then uses them all
_BEND_GROUPS = 5  # that can tell a bend from the scatter of their arrival times
_BEND_GAIN = 20.0  # S/N² that a search in bend gains from noise in under one of a thousand files
_ACCOUNTED = 0.8  # of the groups' own power; a sum that holds this much needs no search
_DEAD = 1e-12  # of the noise of the others: a sub-band with less holds no data
_MIN_WANDERING_GROUPS = 8
_WANDERING_SIGMAS = 5.0
_MIN_WANDERING_POWER = 0.2  # of the power that the sum holds, which is a tenth of its S/N
_FAINT = 2.0  # simulations show that the fitted profile costs this much error ÷ S/N


@dataclass(frozen=True)
class Reach:
    """How far a search in period goes, in turns.

    drift: in the whole observation, but no more than a quarter turn in each group of rows.
    bend: between the middle of the observation and its ends.
    """

    drift: float
    bend: float


NEAR = Reach(drift=3.0, bend=1.0)
FAR = Reach(drift=16.0, bend=4.0)  # for search-mode data, which can be folded again


@dataclass(frozen=True)
class Track:
    """A pulse at `dm` that is late by drift × x + bend × (2x)² turns, for x from -0.5 to 0.5."""

    dm: float
    drift: float = 0.0
    bend: float = 0.0
    snr: float = 0.0
    drift_err: float = np.inf

    @property
    def significant(self) -> bool:
        return bool(self.bend) or abs(self.drift) > SIGMAS * self.drift_err


def places(times: np.ndarray) -> np.ndarray:
    """x for each of the groups' `times`."""
    return (times - (times.max() + times.min()) / 2) / np.ptp(times)


def find_track(
    cube: SubintCube, bounds: DmBounds, start: float, dispersed: bool, reaches: Sequence[Reach]
) -> tuple[Track, float]:
    """The best track over DM and drift, or over drift and bend at `start`; and the trials.

    A further reach covers fewer DMs for its work, so each of the `reaches` is searched in turn.
    """
    searches = [_find_track(cube, bounds, start, dispersed, one) for one in _usable(reaches, cube)]
    return max((track for track, _ in searches), key=_merit), sum(count for _, count in searches)


def _usable(reaches: Sequence[Reach], cube: SubintCube) -> list[Reach]:
    """Without the further reaches, if there are too few groups of rows to go beyond the first."""
    return list(reaches if len(cube.times) > 4 * reaches[0].drift else reaches[:1])


def _find_track(
    cube: SubintCube, bounds: DmBounds, start: float, dispersed: bool, reach: Reach
) -> tuple[Track, float]:
    """`find_track` within one reach."""
    scan, x = _whitened(cube.scan), places(cube.times)
    span, tracks, trials = float(np.ptp(scan.slopes)), [], 0.0
    start = float(np.clip(start, bounds.low, bounds.high))
    for size in filters.filter_sizes(min(scan.nharm, _NARROWEST)):
        drifts, step = _drifts(size, len(x), reach), search.trial_step(size, span)
        most = max(_CELLS // (size * len(drifts)), 3)
        dms = search.trial_dms(bounds.low, bounds.high, start, step, most)
        profiles = scan.lowpass(size).summed(dms).swapaxes(0, 1)
        snrs = _snrs(profiles, x, drifts, size)
        if dispersed:  # RFI at another period drifts too
            snrs[abs(dms) < min(3 * step, abs(start) / 2 or np.inf)] = 0
        i, j = np.unravel_index(snrs.argmax(), snrs.shape)
        tracks.append(Track(float(dms[i]), float(drifts[j]), 0.0, float(snrs[i, j])))
        trials += 4 * size * snrs.size
    best = max(tracks, key=lambda one: one.snr)
    bent = [_best_at(scan, x, dm, reach) for dm in {start, best.dm}]
    return max([best, *bent], key=_merit), trials


def less_undispersed(cube: SubintCube) -> SubintCube:
    """The cube less each group's mean at DM 0, which would outshine a pulse that drifts."""
    spectra = cube.scan.at(0.0).spectra
    live = (fourier.mean_power(spectra) > 0)[..., None]
    mean = spectra.sum(axis=1, keepdims=True) / np.maximum(live.sum(axis=1, keepdims=True), 1)
    return replace(
        cube, scan=replace(cube.scan, spectra=(spectra - mean * live).astype("c8"), dm=0.0)
    )


def follow(cube: SubintCube, dm: float, weights: np.ndarray, reaches: Sequence[Reach]) -> Track:
    """The track of a pulse known to be near `dm`. `weights` (nband,) leave bad sub-bands out."""
    scan, x = replace(cube.scan, spectra=cube.scan.spectra * weights[:, None]), places(cube.times)
    still, accounted = _fit(scan, x, Track(dm))
    if accounted:
        return still
    tracks = [_best_at(_whitened(scan), x, dm, reach) for reach in _usable(reaches, cube)]
    moved = refine(replace(cube, scan=scan), max(tracks, key=_merit))
    return moved if moved.snr**2 > still.snr**2 + _BEND_GAIN else still


def refine(cube: SubintCube, track: Track) -> Track:
    """The best track near a rough one, with the error of its drift."""
    return _fit(cube.scan, places(cube.times), track)[0]


def wanders(cube: SubintCube, dm: float, nharm: int) -> bool:
    """Whether the pulse at `dm` still moves through the groups, in its first `nharm` harmonics.

    Each group's profile, less its share of their sum, is then like its neighbour's. Noise, jitter
    and changes of brightness leave no such likeness.
    """
    if len(cube.times) < _MIN_WANDERING_GROUPS:
        return False
    profiles = _whitened(cube.scan).lowpass(nharm).at(dm).spectra.sum(axis=1).astype(complex)
    profiles = profiles[np.argsort(cube.times)]
    shape = profiles.sum(axis=0)
    shape /= np.linalg.norm(shape) + 1e-30
    heights = (profiles @ shape.conj()).real
    rest = profiles - np.outer(heights, shape)
    likeness = (rest[1:] * rest[:-1].conj()).real
    noise = np.sqrt(likeness.size / 2) / len(profiles)
    least = max(_WANDERING_SIGMAS * noise, _MIN_WANDERING_POWER * heights @ heights)
    return bool(likeness.sum() > least)


def _merit(track: Track) -> float:
    return track.snr**2 - _BEND_GAIN * bool(track.bend)


def _whitened(scan: Scan) -> Scan:
    """So that the sum of all groups and sub-bands has noise of power 1 in every harmonic."""
    colour = stats.block_smooth(fourier.power(scan.spectra).sum(axis=(0, 1)), 2) + 1e-30
    return replace(scan, spectra=scan.spectra * (colour**-0.5).astype(np.float32))


def _drifts(size: int, ngroup: int, reach: Reach) -> np.ndarray:
    most = min(ngroup / 4, reach.drift) * (ngroup - 1) / ngroup
    return search.trial_dms(-most, most, 0.0, search.trial_step(size, 1.0), _CELLS)


def _snrs(profiles: np.ndarray, x: np.ndarray, drifts: np.ndarray, size: int) -> np.ndarray:
    """The best S/N (n, ndrift) of `profiles` (n, ngroup, nharm). A drift scans as a DM does."""
    return search.best_phases(Scan(profiles, x, 0.0, 0).summed(drifts), size)[0]


def _best_at(scan: Scan, x: np.ndarray, dm: float, reach: Reach) -> Track:
    """The best drift and bend at one DM. Narrow filters try only the smaller bends."""
    low, tracks = scan.lowpass(_NARROWEST), []
    profiles = low.at(dm).spectra.sum(axis=1)
    for size in filters.filter_sizes(low.nharm):
        drifts, step = _drifts(size, len(x), reach), search.trial_step(size, 1.0)
        most = min(reach.bend / step, _CELLS / (8 * size * len(drifts))) * (len(x) >= _BEND_GROUPS)
        bends = step * np.arange(-int(most), int(most) + 1)
        turns = phase_ramp(np.outer(bends, 4 * x**2), min(size, low.nharm))
        snrs = _snrs(profiles[:, :size] * turns, x, drifts, size)
        for i in {int(snrs.max(axis=1).argmax()), int(most)}:
            tracks.append(
                Track(dm, float(drifts[snrs[i].argmax()]), float(bends[i]), float(snrs[i].max()))
            )
    return max(tracks, key=_merit)


def _fit(scan: Scan, x: np.ndarray, track: Track) -> tuple[Track, bool]:
    """Fit DM, drift and, if it is significant, bend. Also, whether that accounts for the signal."""
    if len(x) >= _BEND_GROUPS:
        found, errors, accounted = _solve(scan, x, track, 3)
        if abs(found.bend) > (SIGMAS + 0.5) * errors[2]:
            return found, accounted
    found, _, accounted = _solve(scan, x, replace(track, bend=0.0), 2)
    return found, accounted


def _solve(scan: Scan, x: np.ndarray, track: Track, count: int) -> tuple[Track, np.ndarray, bool]:
    """Gauss-Newton steps in the first `count` of DM, drift and bend, against the summed profile."""
    ngroup, _, nharm = scan.spectra.shape
    noise = fourier.mean_power(scan.spectra[..., nharm // 2 :]).astype(float)
    live = noise > _DEAD * noise.max()
    noise = np.where(live, noise, noise.max() + 1e-30)
    terms = np.broadcast_arrays(
        1.0, scan.slopes - scan.slopes.mean(), x[:, None], 4 * x[:, None] ** 2
    )
    basis = np.array(terms[: count + 1])
    values = np.array([0.0, track.dm - scan.dm, track.drift, track.bend])[: count + 1]
    kept = nharm
    for _ in range(8):
        cells = scan.spectra[..., :kept] * phase_ramp(np.tensordot(values, basis, 1), kept)
        total = cells.sum(axis=(0, 1)) / np.sqrt((noise * live).sum() + 1e-30)
        snr, width, _ = filters.best_match(total, np.ones(kept))
        signal = signal_of(total, np.ones(kept), width, snr)
        kept, shape = (
            min(max(2 * len(signal), 8), kept),
            stats.wiener_gain(signal) * total[: len(signal)],
        )
        rates, cells = 2 * np.pi * fourier.harmonic_numbers(len(shape)), cells[..., : len(shape)]
        norm, stiffness = fourier.power(shape).sum(), fourier.power(shape) @ rates**2
        heights = (cells @ shape.conj()).real / (norm + 1e-30)
        pulls = (cells @ (rates * shape.conj())).imag / (stiffness + 1e-30)  # -height × lateness
        weights = _smoothed(heights, noise / (2 * norm + 1e-30), live) / noise
        inverse = np.linalg.pinv(np.einsum("igb,jgb,gb->ij", basis, basis, weights * heights))
        step = -inverse @ np.einsum("igb,gb->i", basis, weights * pulls)
        scatter = weights**2 * noise / (2 * stiffness + 1e-30)
        errors = np.sqrt(
            np.diag(inverse @ np.einsum("igb,jgb,gb->ij", basis, basis, scatter) @ inverse)
        )
        values[1:] += step[1:] * min(1, 2 * width / (np.ptp(np.tensordot(step, basis, 1)) + 1e-30))
        if (abs(step[1:]) <= 0.2 * errors[1:]).all():
            break
    # Pulses that jitter scatter the groups' arrival times more than noise does.
    left = (weights * (pulls + heights * np.tensordot(step, basis, 1))).sum(axis=1)
    freedom = int(weights.any(axis=1).sum()) - count
    chi2 = float(np.sum(left**2 / (scatter.sum(axis=1) + 1e-300))) / max(freedom, 1)
    jitter = chi2 if freedom > 0 and stats.excess_sigma(np.array(chi2), freedom / 2) > 2 else 1.0
    errors = errors[1:] * jitter**0.5 * (1 + _FAINT / max(snr, 1))
    groups = cells.sum(axis=1) / np.sqrt((noise * live).sum(axis=1) + 1e-30)[:, None]
    own = fourier.power(groups).sum() - groups.size - 3 * groups.size**0.5
    held = np.sum(fourier.power(groups @ shape.conj())) / (norm + 1e-30) - ngroup
    dm, drift, bend = (*values[1:].tolist(), 0.0)[:3]
    err = float(errors[1]) if errors[1] > 0 else np.inf
    return Track(scan.dm + dm, drift, bend, snr, err), errors, bool(held > _ACCOUNTED * own)


def _smoothed(heights: np.ndarray, variances: np.ndarray, live: np.ndarray) -> np.ndarray:
    """The pulse's strength (ngroup, nband), with only the variation that noise cannot explain."""
    smooth = np.full_like(heights, heights.sum() / max(live.sum(), 1))
    for axis in (0, 1, ()):
        counts = np.maximum(live.sum(axis=axis, keepdims=True), 1)
        change = ((heights - smooth) * live).sum(axis=axis, keepdims=True) / counts
        chance = np.sum(variances * live / counts**2) * (1 + 3 * (2 / change.size) ** 0.5)
        smooth = smooth + change * max(1 - chance / (np.sum(change**2) + 1e-300), 0)
    return np.maximum(smooth, 0) * live
