"""Fit the scattering once, on the sum of the rows, and report it and what the fit leaves."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..indicators.base import IndicatorSettings
from ..model.scattering.broadening import ChannelSmearing
from ..model.scattering.fit import fit_scattering
from ..model.scattering.misfit import Misfit
from ..numerics.units import time_unit
from ..options import Options
from ..result import Estimate, Result, Scattering
from .figure_data import with_fit
from .rows import Rows

_NOTABLE_SIGMAS = 5.0  # of a misfit, from which it gets a note


def with_diagnosis(
    setup: IndicatorSettings, rows: Rows, options: Options, split: float = np.inf
) -> IndicatorSettings:
    """`setup` with what broadens the pulse, and the part of it that `entropy` is to undo.

    `split` is the frequency in MHz between two bands whose delay was fitted, if there are any.
    """
    status = rows.found.verdict.status
    if status == "no_detection" or (status != "ok" and "scatter" not in options.indicators):
        return setup
    diagnosis = fit_scattering(rows.found.pulse, channel_smearing(rows), split)
    if diagnosis and np.isfinite(split):
        setup = replace(setup, band_delay_err=diagnosis.unscattered.err_shared)
    if diagnosis is None or status != "ok" or options.descatter == "never":
        return replace(setup, scattering_fit=diagnosis)
    undone = diagnosis.scattered if options.descatter == "always" else diagnosis.adopted
    broadened = undone.broadening.tau or undone.broadening.smear
    return replace(setup, scattering_fit=diagnosis, to_undo=undone if broadened else None)


def with_scattering(result: Result, rows: Rows, setup: IndicatorSettings) -> Result:
    """`result` with the scattering, any note on the misfit, and what its figure shows."""
    diagnosis, turn = setup.scattering_fit, rows.turn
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
        undone=setup.to_undo is fit and "entropy" in result.indicators,
        smearing=float(diagnosis.adopted.broadening.smear * turn),
        screen=fit.broadening.screen,
    )
    shown = fit if result.adopted == "scatter" else setup.to_undo
    portrait = shown.portrait if shown else diagnosis.dm_only
    view = result.view and with_fit(result.view, rows.found.pulse, portrait, diagnosis.dm_only)
    estimates = {
        name: _with_shared_error(one, result.stacked.get(name))
        for name, one in result.indicators.items()
    }
    warnings = (*result.warnings, *_misfit_notes(diagnosis.misfit, turn))
    return replace(
        result, indicators=estimates, scattering=scattering, view=view, warnings=warnings
    )


def _misfit_notes(misfit: Misfit, turn: float) -> Iterator[str]:
    """One note on what the best model clearly leaves, if anything. A turn is `turn` seconds."""
    seen = []
    if misfit.arrival_sigmas > _NOTABLE_SIGMAS:
        name, unit = time_unit(misfit.arrival_rms * turn)
        seen.append(f"arrival times by {misfit.arrival_rms * turn / unit:.3g} {name} rms")
    if misfit.shape_sigmas > _NOTABLE_SIGMAS:
        seen.append(f"shapes by {100 * misfit.shape_fraction:.2g}%")
    if seen:
        yield (
            f"the sub-bands leave the best model by more than noise: their {' and '.join(seen)}; "
            "err_sys allows for that"
        )


def _with_shared_error(mean: Estimate, whole: Estimate | None) -> Estimate:
    """Single pulses are all descattered with their sum's τ, so its error does not average down."""
    if whole is None or mean.err is None or "err_shared" not in whole.details:
        return mean
    shared = whole.details["err_shared"]
    details = {**mean.details, "err_shared": shared}
    return replace(mean, err=math.hypot(mean.err, shared), details=details)


def channel_smearing(rows: Rows) -> ChannelSmearing:
    """The file's own channels, and not the sub-bands into which a time series was cut."""
    steps = np.diff(np.unique(rows.whole.freqs[0]))
    width = float(np.median(steps)) if steps.size else 0.0
    return ChannelSmearing(width, rows.turn, rows.whole.header.coherent_dm)
