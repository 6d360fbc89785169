"""The pulse against time, for the figure."""

from dataclasses import replace

import numpy as np

from ..numerics import fourier, stats
from ..numerics.dispersion import phase_ramp
from ..result import View
from .rows import Rows


def with_subints(view: View, rows: Rows) -> View:
    """`view` with the profile in each group of rows, put back where it was folded."""
    cube, drift, nbin = rows.found.cube, rows.found.drift, len(view.axis)
    if cube is None:
        return view
    spectra = cube.scan.lowpass(fourier.harmonic_count(nbin)).at(view.after_dm).spectra.sum(axis=1)
    late = np.zeros(len(cube.times))
    if drift and drift.applied:
        late = drift.lateness(cube.times) / rows.turn
    profiles = fourier.to_profiles(spectra * phase_ramp(-late, spectra.shape[1]), nbin)
    profiles -= np.median(profiles, axis=1, keepdims=True)
    profiles /= stats.robust_std(profiles.ravel()) + 1e-30
    times = np.sort(cube.times)
    order, half = np.argsort(cube.times), float(np.median(np.diff(times))) / 2
    edges = np.concatenate([times[:1] - half, (times[1:] + times[:-1]) / 2, times[-1:] + half])
    shifts = late[order] * rows.axis[1] if late.any() else None
    return replace(view, subints=profiles[order], subint_edges=edges - edges[0], drift=shifts)
