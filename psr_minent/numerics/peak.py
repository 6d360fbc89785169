"""Find the maximum of a curve against DM: on a grid first, and then between its points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

CurveFunction = Callable[[np.ndarray], np.ndarray]
"""Values (n,) of an indicator at evenly spaced DMs (n,). Higher is better."""

REFINEMENT_FACTOR = 3  # The last step of a refinement is this many times finer than the grid's.
_MIN_HALF_WIDTH_STEPS = 3  # A grid reaches at least this many steps from its centre.
_STRETCHES = (1, 4, 16)  # A grid is widened by each in turn, while its best trial is at one end.
_MAX_TRIALS_PER_CALL = 1024  # This bounds the memory that a curve needs.
_TRIALS_PER_STEP = 16  # With this many in a resolving step, a curve is straight between to 0.1%.
_ZOOM = 4  # Each pass of a refinement divides the step by this, and tries as many on each side.
_MAX_LAST_STEP_RATIO = 1.5  # A step within this factor of the resolving one needs no pass between.
_NEWTON_STEPS = 4  # The maximum of the quartic is sought with this many.
# Another maximum is a rival if its χ² is worse than the highest one's by less than this.
_RIVAL_CHI2 = 12.0
# It is also one if noise could swap them: if they differ by under this many σ of their difference.
_RIVAL_SIGMAS = 2.5
# Those two must also differ by under this part of the curve's range, or the lower may be all noise.
_RIVAL_RANGE_FRACTION = 0.25
# Maxima within this many errors of the highest are only ripples on it, which its error allows for.
_OWN_PEAK_ERRORS = 5.0
# This matrix takes values at x = −2, ..., 2 to the coefficients of the quartic through them.
_QUARTIC_FIT = np.linalg.inv(np.vander(np.arange(-2.0, 3.0), increasing=True))


@dataclass(frozen=True)
class DmGrid:
    """The trial DMs among which a maximum is sought.

    half_width: how far they reach on each side of `centre`.
    step: a step in DM that resolves the curve.
    low, high: bounds that they never pass.
    shown_dms: the user's own trial DMs, which are looked at as well.
    min_trials: the number of trials that make the curve look smooth.
    """

    centre: float
    half_width: float
    step: float
    low: float = -np.inf
    high: float = np.inf
    shown_dms: np.ndarray | None = None
    min_trials: int = 5

    def dms(self, stretch: float = 1.0, max_trials: int = 513) -> np.ndarray:
        """An odd number of evenly spaced trial DMs, over `stretch` times the usual distance."""
        half_width = max(self.half_width, _MIN_HALF_WIDTH_STEPS * self.step) * stretch
        start = max(self.centre - half_width, self.low)
        stop = min(self.centre + half_width, self.high)
        count = np.clip((stop - start) / self.step + 1, self.min_trials, max_trials)
        odd_count = int(count) | 1
        return np.linspace(start, stop, odd_count)


@dataclass(frozen=True, eq=False)
class Peak:
    """A maximum, and the curve on which it was found.

    curvature: minus the second derivative with DM.
    is_at_edge: the maximum is at a bound, or the curve still rises at the end of the widest grid.
    dms, values: (n,) the curve, for drawing and for finding rivals.
    """

    dm: float
    value: float
    curvature: float
    is_at_edge: bool
    dms: np.ndarray
    values: np.ndarray


class RefinedMaximum(NamedTuple):
    """A maximum between trial DMs. `value` is the best trial's, and `curvature` is as in `Peak`."""

    dm: float
    value: float
    curvature: float


class QuarticMaximum(NamedTuple):
    """The fractional index of a maximum, and minus the second derivative with that index."""

    position: float
    curvature: float


def find_peak(curve: CurveFunction, grid: DmGrid) -> Peak:
    """Scan the grid, widening it while the best trial is at one end, then refine that trial."""
    for stretch in _STRETCHES:
        dms = grid.dms(stretch)
        values = evaluate(curve, dms)
        best = int(values.argmax())
        may_be_below = best == 0 and dms[0] > grid.low
        may_be_above = best == len(dms) - 1 and dms[-1] < grid.high
        may_be_outside = may_be_below or may_be_above
        if not may_be_outside:
            break
    dm = dms[best]
    height = values[best]
    step = dms[1] - dms[0]

    # The user's own trials replace the curve, and may show a higher maximum elsewhere.
    if grid.shown_dms is not None:
        dms = grid.shown_dms
        values = _evaluate_sparsely(curve, dms, grid.step)
        best = int(values.argmax())
        if values[best] > height and abs(dms[best] - dm) > step:
            dm = dms[best]
            step = max(dms[1] - dms[0], grid.step)
            may_be_outside = False

    maximum = refine_maximum(curve, dm, step, grid.step)
    return Peak(
        dm=float(np.clip(maximum.dm, grid.low, grid.high)),
        value=maximum.value,
        curvature=maximum.curvature,
        is_at_edge=may_be_outside or not grid.low < maximum.dm < grid.high,
        dms=dms,
        values=values,
    )


def error_reaching_rivals(peak: Peak, err: float) -> float:
    """The distance to the farthest maximum that is about as high as `peak`, or else its own `err`.

    Whatever the curve's units, its drop over one `err` stands for a rise of 1 in χ².
    See "Rival optima" in docs/method.md.
    """
    if not (peak.curvature > 0 and 0 < err < np.inf):
        return err
    dms, values = peak.dms, peak.values
    height = max(peak.value, values.max())

    # The curvature of a jagged curve is that of one ripple, so the drop is also read from afar.
    own_reach = _OWN_PEAK_ERRORS * err
    flanks = np.interp([peak.dm - own_reach, peak.dm + own_reach], dms, values)
    unit_drop = min(peak.curvature * err**2 / 2, (height - flanks.mean()) / _OWN_PEAK_ERRORS**2)

    best = int(abs(dms - peak.dm).argmin())
    reach = err
    for index, top in zip(*_local_maxima(values)):
        distance = abs(dms[index] - peak.dm)
        valley = values[min(index, best) : max(index, best) + 1].min()
        is_same_peak = distance <= own_reach or valley == min(values[index], values[best])
        if is_same_peak:
            continue
        # Noise moves the bottom of a well of depth χ² by 2√χ², and each of two wells on its own.
        difference_sigma = 2 * np.sqrt(2 * (top - valley) * unit_drop)
        swap_margin = min(_RIVAL_SIGMAS * difference_sigma, _RIVAL_RANGE_FRACTION * np.ptp(values))
        if height - top < max(_RIVAL_CHI2 * unit_drop, swap_margin):
            reach = max(reach, distance)
    return float(reach)


def _local_maxima(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the maxima of `values`, ends included, and the tops of parabolas there."""
    mirrored = np.pad(values, 1, mode="reflect")
    rises, falls = values - mirrored[:-2], values - mirrored[2:]
    maxima = np.flatnonzero((rises > 0) & (falls >= 0))
    rises, falls = rises[maxima], falls[maxima]
    return maxima, values[maxima] + (rises - falls) ** 2 / (8 * (rises + falls))


def refine_maximum(
    curve: CurveFunction, dm: float, step: float, resolving_step: float
) -> RefinedMaximum:
    """Close in on the maximum that lies within `step` of `dm`, on ever finer grids.

    resolving_step: a step in DM that resolves the curve.
    """
    is_last_pass = False
    while not is_last_pass:
        is_last_pass = step <= _MAX_LAST_STEP_RATIO * resolving_step
        step = resolving_step / REFINEMENT_FACTOR if is_last_pass else step / _ZOOM
        dms = dm + step * np.arange(-_ZOOM, _ZOOM + 1)
        values = np.asarray(curve(dms), float)
        best = int(values.argmax())
        dm = dms[best]
    quartic = interpolate_maximum(values)
    return RefinedMaximum(
        dm=float(dms[0] + quartic.position * step),
        value=float(values[best]),
        curvature=quartic.curvature / step**2,
    )


def interpolate_maximum(values: np.ndarray) -> QuarticMaximum:
    """Interpolate the maximum of `values` (n,) with a quartic through the five nearest to it.

    Newton's method finds the quartic's maximum, within one index of the highest value. If the
    quartic does not bend down there, that value's own index is given, with no curvature.
    """
    best = int(values.argmax())
    middle = min(max(best, 2), len(values) - 3)
    nearest = values[middle - 2 : middle + 3] - values[best]
    _, a, b, c, d = (_QUARTIC_FIT @ nearest).tolist()  # a x + b x² + c x³ + d x⁴
    start = float(best - middle)
    x = start
    for _ in range(_NEWTON_STEPS):
        second_derivative = 2 * b + x * (6 * c + 12 * d * x)
        if not second_derivative < 0:
            return QuarticMaximum(position=best, curvature=0.0)
        derivative = a + x * (2 * b + x * (3 * c + 4 * d * x))
        x -= derivative / second_derivative
        x = min(max(x, start - 1), start + 1)
    return QuarticMaximum(position=middle + x, curvature=-second_derivative)


def evaluate(curve: CurveFunction, dms: np.ndarray) -> np.ndarray:
    """Evaluate `curve` on a grid of any length, in bounded memory."""
    starts = range(0, len(dms), _MAX_TRIALS_PER_CALL)
    return np.concatenate([curve(dms[start : start + _MAX_TRIALS_PER_CALL]) for start in starts])


def _evaluate_sparsely(curve: CurveFunction, dms: np.ndarray, resolving_step: float) -> np.ndarray:
    """Evaluate `curve`, but interpolate it if `dms` are many and far finer than it needs."""
    count = max(int(_TRIALS_PER_STEP * np.ptp(dms) / resolving_step), _MAX_TRIALS_PER_CALL)
    if len(dms) <= 2 * count:
        return evaluate(curve, dms)
    sparse_dms = np.linspace(dms[0], dms[-1], count)
    return np.interp(dms, sparse_dms, evaluate(curve, sparse_dms))
