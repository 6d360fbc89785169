"""Fit the step between two bands, in any archive that has one which its template does not.

A step that all epochs share is a part of the template, and leaves their changes of DM as they are.
See "A step between bands" in docs/series.md.
"""

from dataclasses import replace

from ...portrait.data import Portrait
from ...portrait.step import is_confirmed, min_chi2_drop, step_in_arrivals
from ...portrait.template.fit import TemplateFit
from ..records import PulseSource
from ..scattering.epoch_fit import epoch_model
from .alignment import Alignment, judge_fits


def fit_band_steps(alignment: Alignment, pulses: PulseSource) -> Alignment:
    """Free the step where the arrival times show one. That may save a declined archive."""
    stepped = {}
    for record in (*alignment.fits, *alignment.declined):
        if fit := _fit_with_step(pulses[record], alignment, alignment.fits.get(record)):
            stepped[record] = fit
    accepted, _ = judge_fits({**alignment.fits, **stepped}, is_making_template=False)
    saved = {record: fit for record, fit in stepped.items() if record in accepted}
    declined = {record: why for record, why in alignment.declined.items() if record not in saved}
    return replace(alignment, fits={**alignment.fits, **saved}, declined=declined)


def _fit_with_step(
    portrait: Portrait, alignment: Alignment, fit: TemplateFit | None
) -> TemplateFit | None:
    """The fit with a step, if one explains what the `fit` without it leaves."""
    fit = fit or alignment.fit_archive(portrait)
    if fit is None:
        return None
    step = step_in_arrivals(epoch_model(alignment.sample(portrait, fit), alignment.tail))
    if step is None or step.chi2_drop < min_chi2_drop(portrait.freqs, step.split):
        return None
    refit = alignment.fit_archive(portrait, start=replace(fit, split=step.split))
    if refit and is_confirmed(step, portrait.freqs, refit.shape_change.chi2):
        return refit
    return None
