"""Fit the track of a drifting pulse: its DM, its drift in phase, and the bend of that drift.

The data are a scan (ngroup, nband, nharm) of groups of rows and of sub-bands. A "cell" is one
sub-band of one group. Each cell's lateness is measured against the summed profile, and the track
is fitted to those by Gauss-Newton steps. This is not the fit of portrait/, which frees each cell's
amplitude: on simulated drifts at S/N 10, that missed by 1.7 times more and took 19 times as long.
See "The period" in docs/detection.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model.noise import profile_signal_power
from ..numerics import filters, fourier, stats
from ..numerics.dispersion import phase_ramp
from ..numerics.scan import Scan
from ..numerics.wiener import wiener_gain

# It takes this many groups to tell a bend from the scatter of their arrival times.
MIN_GROUPS_FOR_BEND = 5
# A drift this many errors from zero is taken out, and a bend this many is kept.
_MIN_DRIFT_SIGMAS = 3.5
_MIN_BEND_SIGMAS = 4.0
# A track whose profile holds this part of the groups' own power needs no further search.
_MIN_EXPLAINED_FRACTION = 0.8
# A cell with less than this part of the noise of the others holds no data.
_MIN_LIVE_NOISE_RATIO = 1e-12
_MAX_ITERATIONS = 8
# The fit has converged when no parameter moves by more than this part of its error.
_MAX_CONVERGED_STEP = 0.2
# One step moves the cells against each other by at most this many pulse widths.
_MAX_STEP_WIDTHS = 2
_MIN_HARMONICS = 8
# Simulations show that fitting the profile too widens errors by this much ÷ S/N.
_PROFILE_FIT_COST = 2.0

# These index the fit's parameters. At 0 is the phase, fitted only so that the others allow for it.
_DM = 1
_DRIFT = 2
_BEND = 3


@dataclass(frozen=True)
class Track:
    """A pulse at `dm` that is late by drift × x + bend × (2x)² turns.

    x is the position in the observation, from -0.5 at its start to 0.5 at its end.
    """

    dm: float
    drift: float = 0.0
    bend: float = 0.0
    snr: float = 0.0
    drift_err: float = np.inf

    @property
    def is_significant(self) -> bool:
        """Whether the pulse moves by enough for the rows to be aligned."""
        return self.bend != 0 or abs(self.drift) > _MIN_DRIFT_SIGMAS * self.drift_err


@dataclass(frozen=True)
class TrackFit:
    """A fitted track.

    bend_err: infinite if no bend was fitted.
    explains_signal: whether one profile along the track holds most of the groups' power.
    """

    track: Track
    bend_err: float
    explains_signal: bool


@dataclass(frozen=True, eq=False)
class _CellNoise:
    """Each cell's noise `power` per harmonic, and whether it holds data. Both are (ngroup, nband).

    A dead cell is given the greatest power of any, so that it can be divided by.
    """

    power: np.ndarray
    is_live: np.ndarray


@dataclass(frozen=True, eq=False)
class _CellMatch:
    """The cells, aligned along a trial track, matched against their own sum.

    template: (nharm,) that sum, Wiener-filtered. `snr` and `width` are its matched filter's.
    spectra: (ngroup, nband, nharm) the aligned cells.
    heights: (ngroup, nband) each cell's amplitude, in units of the template.
    gradients: (ngroup, nband) minus each cell's height times its lateness in turns.
    power, slope_power: the summed power of the template, and of its derivative in phase.
    """

    template: np.ndarray
    snr: float
    width: float
    spectra: np.ndarray
    heights: np.ndarray
    gradients: np.ndarray
    power: float
    slope_power: float


@dataclass(frozen=True, eq=False)
class _TrackStep:
    """One Gauss-Newton step.

    changes, errors: (nparam,) the step in each parameter, and each one's error from noise alone.
    shifts: (ngroup, nband) the turns by which the step moves each cell.
    weights: (ngroup, nband) the weight of each cell's gradient.
    variances: (ngroup, nband) the variance of each weighted gradient.
    """

    changes: np.ndarray
    errors: np.ndarray
    shifts: np.ndarray
    weights: np.ndarray
    variances: np.ndarray


def fit_track(scan: Scan, positions: np.ndarray, start: Track) -> TrackFit:
    """Fit the DM, the drift and, if it is significant, the bend, beginning at the track `start`.

    positions: (ngroup,) the x of each group, as in `Track`.
    """
    if len(positions) >= MIN_GROUPS_FOR_BEND:
        bent = _gauss_newton(scan, positions, start, with_bend=True)
        if abs(bent.track.bend) > _MIN_BEND_SIGMAS * bent.bend_err:
            return bent
    return _gauss_newton(scan, positions, replace(start, bend=0.0), with_bend=False)


def _gauss_newton(scan: Scan, positions: np.ndarray, start: Track, with_bend: bool) -> TrackFit:
    """Align the cells along the track, match them to their sum and move the track, until still."""
    nparam = 4 if with_bend else 3
    basis = _lateness_basis(scan.slopes, positions)[:nparam]
    params = np.array([0.0, start.dm - scan.dm, start.drift, start.bend])[:nparam]
    noise = _cell_noise(scan)

    nharm = scan.nharm
    for _ in range(_MAX_ITERATIONS):
        lateness = np.tensordot(params, basis, 1)
        match = _match_cells(scan.spectra[..., :nharm] * phase_ramp(lateness, nharm), noise)
        nharm = min(max(2 * len(match.template), _MIN_HARMONICS), nharm)
        step = _solve_step(match, noise, basis)
        damping = min(1, _MAX_STEP_WIDTHS * match.width / (np.ptp(step.shifts) + 1e-30))
        params[_DM:] += step.changes[_DM:] * damping
        if (abs(step.changes[_DM:]) <= _MAX_CONVERGED_STEP * step.errors[_DM:]).all():
            break

    faintness_inflation = 1 + _PROFILE_FIT_COST / max(match.snr, 1)
    errors = step.errors * _jitter_inflation(match, step) * faintness_inflation
    track = Track(
        dm=scan.dm + float(params[_DM]),
        drift=float(params[_DRIFT]),
        bend=float(params[_BEND]) if with_bend else 0.0,
        snr=match.snr,
        drift_err=float(errors[_DRIFT]) if errors[_DRIFT] > 0 else np.inf,
    )
    return TrackFit(
        track=track,
        bend_err=float(errors[_BEND]) if with_bend else np.inf,
        explains_signal=_explains_signal(match, noise),
    )


def _lateness_basis(slopes: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Each cell's lateness (4, ngroup, nband) in turns, per unit of phase, DM, drift and bend."""
    x = positions[:, None]
    return np.array(np.broadcast_arrays(1.0, slopes - slopes.mean(), x, 4 * x**2))


def _cell_noise(scan: Scan) -> _CellNoise:
    """Measure each cell's noise in the upper half of its harmonics."""
    power = fourier.mean_power(scan.spectra[..., scan.nharm // 2 :]).astype(float)
    is_live = power > _MIN_LIVE_NOISE_RATIO * power.max()
    return _CellNoise(power=np.where(is_live, power, power.max() + 1e-30), is_live=is_live)


def _match_cells(aligned: np.ndarray, noise: _CellNoise) -> _CellMatch:
    """Make a template from the sum of `aligned` cells (ngroup, nband, nharm), and match each."""
    total = aligned.sum(axis=(0, 1)) / np.sqrt((noise.power * noise.is_live).sum() + 1e-30)
    white_noise = np.ones(len(total))
    snr, width, _ = filters.best_match(total, white_noise)
    signal_power = profile_signal_power(total, white_noise, width, snr)
    nharm = len(signal_power)
    template = wiener_gain(signal_power) * total[:nharm]

    spectra = aligned[..., :nharm]
    radians_per_turn = 2 * np.pi * fourier.harmonic_numbers(nharm)
    power = fourier.power(template).sum()
    slope_power = fourier.power(template) @ radians_per_turn**2
    return _CellMatch(
        template=template,
        snr=snr,
        width=width,
        spectra=spectra,
        heights=(spectra @ template.conj()).real / (power + 1e-30),
        gradients=(spectra @ (radians_per_turn * template.conj())).imag / (slope_power + 1e-30),
        power=power,
        slope_power=slope_power,
    )


def _solve_step(match: _CellMatch, noise: _CellNoise, basis: np.ndarray) -> _TrackStep:
    """Solve the weighted normal equations for the cells' lateness, in the `basis` of the track.

    The weights are smoothed heights and not the heights themselves, so the covariance is the
    sandwich estimate: inverse × (the covariance of the right-hand side) × inverse.
    """

    def normal_matrix(cell_weights: np.ndarray) -> np.ndarray:
        return np.einsum("igb,jgb,gb->ij", basis, basis, cell_weights)

    height_variances = noise.power / (2 * match.power + 1e-30)
    weights = _smoothed_heights(match.heights, height_variances, noise.is_live) / noise.power
    inverse = np.linalg.pinv(normal_matrix(weights * match.heights))
    changes = -inverse @ np.einsum("igb,gb->i", basis, weights * match.gradients)
    variances = weights**2 * noise.power / (2 * match.slope_power + 1e-30)
    covariance = inverse @ normal_matrix(variances) @ inverse
    return _TrackStep(
        changes=changes,
        errors=np.sqrt(np.diag(covariance)),
        shifts=np.tensordot(changes, basis, 1),
        weights=weights,
        variances=variances,
    )


def _smoothed_heights(
    heights: np.ndarray, variances: np.ndarray, is_live: np.ndarray
) -> np.ndarray:
    """The pulse's strength (ngroup, nband), with only the variation that noise cannot explain.

    To the mean are added each sub-band's departure from it, then each group's, then each cell's.
    Each is shrunk by the part of its power that noise could give, at 3σ.
    """
    smooth = np.full_like(heights, heights.sum() / max(is_live.sum(), 1))
    for averaged_axis in (0, 1, ()):
        counts = np.maximum(is_live.sum(axis=averaged_axis, keepdims=True), 1)
        departures = ((heights - smooth) * is_live).sum(axis=averaged_axis, keepdims=True) / counts
        noise_power = np.sum(variances * is_live / counts**2)
        max_noise_power = noise_power * (1 + 3 * (2 / departures.size) ** 0.5)
        shrinkage = max(1 - max_noise_power / (np.sum(departures**2) + 1e-300), 0)
        smooth = smooth + departures * shrinkage
    return np.maximum(smooth, 0) * is_live


def _jitter_inflation(match: _CellMatch, step: _TrackStep) -> float:
    """The factor for errors if jitter scatters the groups' arrival times more than noise does."""
    live_groups = int(step.weights.any(axis=1).sum())
    freedom = live_groups - len(step.changes[_DM:])
    residuals = (step.weights * (match.gradients + match.heights * step.shifts)).sum(axis=1)
    chi2 = np.sum(residuals**2 / (step.variances.sum(axis=1) + 1e-300))
    return stats.scatter_factor(chi2 / max(freedom, 1), freedom)


def _explains_signal(match: _CellMatch, noise: _CellNoise) -> bool:
    """Whether the template holds most of the power that the groups show, each by itself."""
    group_sigmas = np.sqrt((noise.power * noise.is_live).sum(axis=1) + 1e-30)
    groups = match.spectra.sum(axis=1) / group_sigmas[:, None]
    # Noise gives a power of 1 in each term. The total is also lowered by 3σ.
    total_power = fourier.power(groups).sum() - groups.size - 3 * groups.size**0.5
    matched_power = np.sum(fourier.power(groups @ match.template.conj())) / (match.power + 1e-30)
    return bool(matched_power - len(groups) > _MIN_EXPLAINED_FRACTION * total_power)
