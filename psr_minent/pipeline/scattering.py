"""Fit the scattering once, on the sum of the rows, and report it."""

import math
from dataclasses import replace

import numpy as np

from ..indicators.base import Setup
from ..model.broadening import Channels
from ..model.scattering import diagnose
from ..options import Options
from ..result import Estimate, Result, Scattering
from .figure_data import with_fit
from .rows import Rows


def with_diagnosis(setup: Setup, rows: Rows, options: Options) -> Setup:
    """`setup` with what broadens the pulse, and the part of it that `entropy` is to undo."""
    status = rows.found.verdict.status
    if status == "no_detection" or (status != "ok" and "scatter" not in options.indicators):
        return setup
    diagnosis = diagnose(rows.found.pulse, _channels(rows))
    if diagnosis is None or status != "ok" or options.descatter == "never":
        return replace(setup, diagnosis=diagnosis)
    undone = diagnosis.scattered if options.descatter == "always" else diagnosis.believed
    broadened = undone.broadening.tau or undone.broadening.smear
    return replace(setup, diagnosis=diagnosis, undone=undone if broadened else None)


def with_scattering(result: Result, rows: Rows, setup: Setup) -> Result:
    """`result` with the scattering, and with what its figure shows of the fit."""
    diagnosis, turn = setup.diagnosis, rows.turn
    if diagnosis is None or rows.found.verdict.status != "ok":
        return result
    fit = diagnosis.scattered
    scattering = Scattering(
        established=diagnosis.established,
        tau=float(fit.broadening.tau * turn),
        tau_err=float(fit.tau_err * turn),
        freq=fit.broadening.freq,
        index=fit.broadening.index,
        index_err=fit.index_err,
        undone=setup.undone is fit and "entropy" in result.indicators,
        smearing=float(diagnosis.believed.broadening.smear * turn),
    )
    shown = fit if result.adopted == "scatter" else setup.undone
    portrait = shown.portrait if shown else diagnosis.aligned
    view = result.view and with_fit(result.view, rows.found.pulse, portrait, diagnosis.aligned)
    estimates = {
        name: _with_shared_error(one, result.stacked.get(name))
        for name, one in result.indicators.items()
    }
    return replace(result, indicators=estimates, scattering=scattering, view=view)


def _with_shared_error(mean: Estimate, whole: Estimate | None) -> Estimate:
    """Single pulses are all descattered with their sum's τ, so its error does not average down."""
    if whole is None or mean.err is None or "err_shared" not in whole.details:
        return mean
    shared = whole.details["err_shared"]
    details = {**mean.details, "err_shared": shared}
    return replace(mean, err=math.hypot(mean.err, shared), details=details)


def _channels(rows: Rows) -> Channels:
    """The file's own, and not the sub-bands into which a time series was cut."""
    steps = np.diff(np.unique(rows.whole.freqs[0]))
    width = float(np.median(steps)) if steps.size else 0.0
    return Channels(width, rows.turn, rows.whole.header.coherent_dm)
