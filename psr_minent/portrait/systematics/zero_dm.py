"""The DMs that a pulse with a short sweep has, if a signal at DM 0 pulled it.

See "A signal at DM 0" in docs/systematics.md.
"""

import math
from dataclasses import replace

import numpy as np

from ...model.pulse import Pulse
from ..evidence import to_probabilities
from ..evolving import NO_EVOLUTION
from ..scattering.fit import ScatteringFit
from ..scattering.scoring import score_fit
from ..sub_bands import portrait_for_free_profile
from .allowed import Circumstances, RivalDm
from .zero_dm_fit import fit_under_zero_dm

# With a sweep of more σ than this, a signal at DM 0 is far from the pulse in most channels.
_MAX_ZERO_DM_SWEEP = 12.0
# A fit that moves the sweep by more σ than this has left the pulse for far stronger RFI.
_MAX_PULL = 2.5
# Such a signal is established if it takes this much off the deviance of every other model.
_MIN_ZERO_DM_GAIN = 10.0
# Real RFI is uneven across the band, so its pull is known only to this fraction.
_UNEVEN_RFI_FRACTION = 0.5
# It may have pulled the pulse from the header's DM if that adds under this much to χ²...
_MAX_HEADER_CHI2 = 6.0
# ...and the error then reaches this part of the way, as the header may be wrong instead.
_HEADER_WEIGHT = 0.5


def has_short_sweep(fit: ScatteringFit, known: Circumstances) -> bool:
    """Whether the pulse sweeps so little that a signal at DM 0 could pull it."""
    model = fit.unscattered.model
    sweep = abs(model.dm) * model.portrait.turns_per_dm
    return known.with_rfi is not None and sweep <= _MAX_ZERO_DM_SWEEP * model.portrait.sigma


def zero_dm_rivals(pulse: Pulse, fit: ScatteringFit, known: Circumstances) -> list[RivalDm]:
    """The DM with such a signal fitted and, if it could have pulled from there, the header's."""
    model = fit.unscattered.model
    portrait = model.portrait
    sigma_dm = portrait.sigma / portrait.turns_per_dm
    if known.with_rfi is None or not has_short_sweep(fit, known):
        return []
    variance = pulse.error_inflation**2
    header_dm = known.header_dm or model.dm

    # Cleaning may have subtracted too little or too much, so the signal is put back and fitted.
    if known.with_rfi is not pulse:
        spectra = portrait_for_free_profile(known.with_rfi, portrait.nharm, portrait.split).spectra
        strengths = np.linalg.norm(spectra - portrait.spectra, axis=1)
        uncleaned = replace(model, portrait=replace(portrait, spectra=spectra, flat=strengths))
        under = fit_under_zero_dm(uncleaned, header_dm, variance)
        if abs(under.dm - model.dm) < _MAX_PULL * sigma_dm:
            return [RivalDm(under.dm, under.err, weight=1.0)]

    under = fit_under_zero_dm(model, header_dm, variance)
    fits = [each.fit for each in fit.models if not each.fit.has_negligible_tail]
    deviances = np.array([score_fit(each, variance).deviances for each in fits])
    deviance = under.deviance + fits[0].smear_deviance
    # Evolution can mimic any such signal, so only a broadening makes one unlikely.
    probability, _ = to_probabilities(np.array([deviance, deviances[:, NO_EVOLUTION].min()]))
    rival = RivalDm(
        dm=under.dm,
        err=math.hypot(under.err, _UNEVEN_RFI_FRACTION * (under.dm - model.dm)),
        weight=probability**0.5,
        is_established=deviance < deviances.min() - _MIN_ZERO_DM_GAIN,
    )
    fits_at_header = under.chi2_at_header < fit.adopted.model.chi2 / variance + _MAX_HEADER_CHI2
    if fits_at_header and 0 < model.dm * np.sign(header_dm) < abs(header_dm):
        return [rival, RivalDm(header_dm, err=0.0, weight=_HEADER_WEIGHT)]
    return [rival]
