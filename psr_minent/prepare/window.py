"""`--window` for folded data: one stretch of pulse phase, cut along the dispersion sweep."""

from dataclasses import replace

import numpy as np

from ..numerics.fourier import MIN_BINS
from ..observation import LazyData, Observation


def cut_window(obs: Observation, window: tuple[float, float], dm: float) -> Observation:
    """Phases `window` (turns, at the centre frequency) of each row, dedispersed by whole bins."""
    nrow, nchan, nbin = obs.shape
    first, count = round(window[0] % 1 * nbin), min(round((window[1] - window[0]) * nbin), nbin)
    if count < MIN_BINS:
        cause = f"has only {count} bins in --window, and 8 are needed"
        raise obs.error(cause, "give a wider window, in turns")
    if round(window[1] - window[0], 9) > 1:
        raise obs.error("is folded, so --window spans one turn at most", "give phases, not seconds")

    def lags(row: int) -> np.ndarray:
        return obs.delays(row, dm) / obs.tsamp[row]

    def read(row: int, start: int, stop: int) -> np.ndarray:
        bins = np.rint(lags(row)).astype(int)[:, None] + first + np.arange(start, stop)
        return np.take_along_axis(obs.row(row), bins % nbin, axis=1)

    late = [((lags(row) - np.rint(lags(row))) * obs.tsamp[row]).astype("f4") for row in range(nrow)]
    return replace(
        obs,
        data=LazyData((nrow, nchan, count), read),
        period=obs.tsamp * count,
        header_dm=dm,
        removed_dm=dm,
        offsets=np.array(late),
    )
