"""The optimum of an indicator's curve, refined between grid points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

CurveFunction = Callable[[np.ndarray], np.ndarray]
"""Values (n,) of an indicator at evenly spaced DMs (n,). Higher is better."""

_QUARTIC = np.linalg.inv(np.vander(np.arange(-2.0, 3.0), increasing=True))
_CHUNK = 1024
FINER = 3  # the last step of a refinement is this much finer than the grid's
_OVERSAMPLED = 16  # trials in a resolving step, between which a curve is straight to 0.1%
_NEARLY = 1.5  # a step within this factor of the resolving one needs no pass between


@dataclass(frozen=True)
class Grid:
    """Where to look for an optimum: `half` either side of `centre`, and never out of bounds.

    `step` resolves the curve, and `fewest` trials make it look smooth. `shown` holds the user's own
    trial DMs, which are looked at as well.
    """

    centre: float
    half: float
    step: float
    low: float = -np.inf
    high: float = np.inf
    shown: np.ndarray | None = None
    fewest: int = 5

    def dms(self, stretch: float = 1.0, most: int = 513) -> np.ndarray:
        """Evenly spaced trial DMs, over `stretch` times the usual distance."""
        half = max(self.half, 3 * self.step) * stretch
        start, stop = max(self.centre - half, self.low), min(self.centre + half, self.high)
        count = np.clip((stop - start) / self.step + 1, self.fewest, most)
        return np.linspace(start, stop, int(count) | 1)


@dataclass(frozen=True, eq=False)
class Peak:
    """An optimum and the curve it was found on. `curvature` is minus the second derivative."""

    dm: float
    value: float
    curvature: float
    at_edge: bool
    dms: np.ndarray
    values: np.ndarray


def evaluate(curve: CurveFunction, dms: np.ndarray) -> np.ndarray:
    """`curve` over a grid of any length, in bounded memory."""
    return np.concatenate([curve(dms[at : at + _CHUNK]) for at in range(0, len(dms), _CHUNK)])


def _sampled(curve: CurveFunction, dms: np.ndarray, resolved: float) -> np.ndarray:
    """`evaluate`, but interpolated where a long grid is far finer than a `resolved` step."""
    count = max(int(_OVERSAMPLED * np.ptp(dms) / resolved), _CHUNK)
    if len(dms) <= 2 * count:
        return evaluate(curve, dms)
    sparse = np.linspace(dms[0], dms[-1], count)
    return np.interp(dms, sparse, evaluate(curve, sparse))


def find_peak(curve: CurveFunction, grid: Grid) -> Peak:
    """Scan the grid, widening it while the best trial is at one end, then refine that trial."""
    for stretch in (1, 4, 16):
        dms = grid.dms(stretch)
        values = evaluate(curve, dms)
        best = int(values.argmax())
        open_end = (best == 0 and dms[0] > grid.low) or (
            best == len(dms) - 1 and dms[-1] < grid.high
        )
        if not open_end:
            break
    dm, step = dms[best], dms[1] - dms[0]
    if grid.shown is not None:
        height = values[best]
        dms, values = grid.shown, _sampled(curve, grid.shown, grid.step)
        if values.max() > height and abs(dms[values.argmax()] - dm) > step:
            dm, step, open_end = dms[values.argmax()], max(dms[1] - dms[0], grid.step), False
    dm, value, curvature = refine(curve, dm, step, grid.step)
    at_edge = open_end or not grid.low < dm < grid.high
    return Peak(float(np.clip(dm, grid.low, grid.high)), value, curvature, at_edge, dms, values)


def refine(
    curve: CurveFunction, dm: float, step: float, resolved: float
) -> tuple[float, float, float]:
    """DM, value and curvature of the maximum within `step` of `dm`.

    `resolved` is a step that resolves the curve.
    """
    while True:
        last = step <= _NEARLY * resolved
        step = resolved / FINER if last else step / 4
        dms = dm + step * np.arange(-4, 5)
        values = np.asarray(curve(dms), float)
        best = int(values.argmax())
        dm = dms[best]
        if last:
            break
    place, bend = summit(values)
    return float(dms[0] + place * step), float(values[best]), bend / step**2


def summit(values: np.ndarray) -> tuple[float, float]:
    """Fractional index of the maximum, and minus the second derivative, from a quartic."""
    best = int(values.argmax())
    middle = min(max(best, 2), len(values) - 3)
    _, a, b, c, d = (_QUARTIC @ (values[middle - 2 : middle + 3] - values[best])).tolist()
    x = start = float(best - middle)
    bend = 0.0
    for _ in range(4):
        bend = 2 * b + x * (6 * c + 12 * d * x)
        if not bend < 0:
            return best, 0.0
        x -= (a + x * (2 * b + x * (3 * c + 4 * d * x))) / bend
        x = min(max(x, start - 1), start + 1)
    return middle + x, -bend
