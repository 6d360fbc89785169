"""Fit the step between two bands, if any archive has one which its template does not.

See "A step between bands" in docs/series.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...portrait.data import Portrait
from ...portrait.step import MAX_SEARCH_HARMONICS, is_confirmed, search_step, step_in_arrivals
from ...portrait.template.fit import TemplateFit
from ..records import PulseSource
from ..scattering.epoch_fit import epoch_model
from .alignment import Alignment, judge_fits


def fit_band_steps(
    alignment: Alignment, pulses: PulseSource, remake: Callable[[Alignment], Alignment] | None
) -> Alignment:
    """Free the step in an archive that shows one, which may save it from being declined.

    If several do, so may the rest, and a template that was made from them holds a part of it. It is
    then freed in all, and any function that can `remake` the template is called.
    """
    found = {}
    for record in (*alignment.fits, *alignment.declined):
        if fit := _fit_with_step(pulses[record], alignment, alignment.fits.get(record)):
            found[record] = fit
    accepted, _ = judge_fits({**alignment.fits, **found}, is_making_template=False)
    stepped = {record: fit for record, fit in found.items() if record in accepted}
    fits = {**alignment.fits, **stepped}
    declined = {record: why for record, why in alignment.declined.items() if record not in fits}
    if len(stepped) < 2:
        return replace(alignment, fits=fits, declined=declined)

    split = max(stepped.values(), key=lambda fit: abs(fit.step) * fit.snr).split
    for record, fit in fits.items():
        fits[record] = alignment.fit_archive(pulses[record], replace(fit, split=split)) or fit
    alignment = replace(alignment, fits=fits, declined=declined)
    return remake(alignment) if remake else alignment


def _fit_with_step(
    portrait: Portrait, alignment: Alignment, fit: TemplateFit | None
) -> TemplateFit | None:
    """The fit with a step, if one explains what the `fit` without it leaves."""
    fit = fit or alignment.fit_archive(portrait)
    if fit is None:
        return None
    model = epoch_model(alignment.sample(portrait, fit), alignment.tail)
    # A part of the band that is far out of step has seemed empty, so all count alike.
    coarse = replace(model.portrait, amplitudes=np.ones(len(portrait.freqs)))
    coarse = coarse.lowpass(MAX_SEARCH_HARMONICS)
    known = model.amplitude_derivative[:, : coarse.nharm]
    large = search_step(coarse, known, dms=np.array([portrait.dm]))
    for step in filter(None, [step_in_arrivals(model), large]):
        # The part of the band that has the more signal is where the fit has it.
        is_upper = np.average(portrait.freqs > step.split, weights=model.amplitudes**2) > 0.5
        phase = fit.phase - is_upper * step.turns
        start = replace(fit, split=step.split, phase=phase, further_delays={"step": step.turns})
        refit = alignment.fit_archive(portrait, start)
        if refit and is_confirmed(step, portrait.freqs, refit.shape_change.chi2):
            return refit
    return None
