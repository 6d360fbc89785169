"""What was blanked around a burst, for the figure."""

from dataclasses import replace

import numpy as np

from ..result import View
from .rows import Rows


def with_blanks(view: View, rows: Rows) -> View:
    """`view` with the cells that do not show the file's own samples, though it has some there."""
    if rows.blanked is None or rows.bandpass is None:
        return view
    freqs, bandpass = rows.whole.freqs[0], rows.bandpass
    partial = (bandpass.gain > 0) & (rows.band_of < 0)
    has_data = np.histogram(freqs[(bandpass.gain > 0) | bandpass.dropped], view.band_edges)[0] > 0
    left_out = has_data & np.isnan(view.after).all(axis=1)

    def fractions(dm: float) -> np.ndarray:
        cells = _in_cells(view, rows, dm)
        cells[left_out] = 1
        return cells

    return replace(
        view,
        blanked_before=fractions(view.before_dm),
        blanked_after=fractions(view.after_dm),
        partial=partial[np.argsort(freqs, kind="stable")],
    )


def _in_cells(view: View, rows: Rows, dm: float) -> np.ndarray:
    """The blanked part (nband, ntime) of each cell of the view's waterfall at `dm`."""
    assert rows.blanked is not None
    obs, (nband, ntime) = rows.obs, view.after.shape
    nbin = obs.shape[2]
    lags = obs.delays(0, dm) / obs.tsamp[0]
    bins = np.rint(np.arange(ntime) * nbin / ntime + lags[:, None]).astype(int) % nbin
    bands = np.clip(np.digitize(obs.freqs[0], view.band_edges) - 1, 0, nband - 1)
    counts = np.zeros((nband, ntime), np.float32)
    np.add.at(counts, bands, np.take_along_axis(rows.blanked, bins, axis=1))
    return counts / np.maximum(np.bincount(bands, minlength=nband), 1)[:, None]
