"""Settle which of two peaks an archive is on, if an interpulse looks much like the main pulse.

See "Half turns" in docs/timing.md.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from ...portrait.template.fit import TemplateFit
from ..records import Record
from ..ties.phases import phase_on_clock

# An archive's own shape settles it if the other peak fits worse by this many σ.
_MIN_RIVAL_SIGMAS = 3.0
# Fewer σ will do if all the archives show that the peaks do differ, and so give these odds.
_MIN_ODDS = 400.0
# Noise alone gives those σ a mean square under the first number, plus the second over √count. That
# is more than 1, as a template that was made from the archives has drawn their noise together.
_NOISE_MEAN_SQUARE = 2.0
_NOISE_MEAN_SQUARE_MARGIN = 4.0
# The predictors settle it if unrelated ones would agree so well with at most this probability.
_MAX_CHANCE = 1e-3


def is_in_doubt(fit: TemplateFit) -> bool:
    """Whether a fit may be on the wrong peak."""
    return fit.rival_sigmas < _MIN_RIVAL_SIGMAS


def settle_half_turns(
    fits: Mapping[Record, TemplateFit], is_making_template: bool
) -> dict[Record, TemplateFit]:
    """The right fit, which may be its rival, for each doubtful archive that the others settle."""
    settled = _settle_by_shapes(fits)
    return settled | _settle_by_predictors({**fits, **settled}, is_making_template)


def _settle_by_shapes(fits: Mapping[Record, TemplateFit]) -> dict[Record, TemplateFit]:
    """If the right peak is better by μ σ on average, one better by z has odds of e^(2μz)."""
    rivalled = {record: fit for record, fit in fits.items() if np.isfinite(fit.rival_sigmas)}
    if not rivalled:
        return {}
    sigmas, snrs = np.transpose([(fit.rival_sigmas, fit.snr) for fit in rivalled.values()])
    from_noise = _NOISE_MEAN_SQUARE + _NOISE_MEAN_SQUARE_MARGIN / np.sqrt(len(sigmas))
    expected_sigmas = snrs * np.sqrt(max(np.mean(sigmas**2) - from_noise, 0) / np.mean(snrs**2))
    is_settled = 2 * expected_sigmas * sigmas > np.log(_MIN_ODDS)
    return {
        record: _without_rival(fit)
        for record, fit in compress(rivalled.items(), is_settled)
        if is_in_doubt(fit)
    }


def _without_rival(fit: TemplateFit) -> TemplateFit:
    return replace(fit, rival=None, rival_sigmas=np.inf)


def _settle_by_predictors(
    fits: Mapping[Record, TemplateFit], is_making_template: bool
) -> dict[Record, TemplateFit]:
    """Archives that were folded with one good ephemeris have the pulse at one predicted phase."""
    if not any(is_in_doubt(fit) for fit in fits.values()):
        return {}
    peaks = {record: _predicted_phases(record, fit) for record, fit in fits.items()}
    peaks = {record: phases for record, phases in peaks.items() if phases}
    if len(peaks) < 2:
        return {}

    # Each way of agreeing begins with one of the peaks of an archive that has the fewest.
    ways = [_agree_with(phase, peaks) for phase in min(peaks.values(), key=len).values()]
    ways = sorted((way for way in ways if way), key=lambda way: _sigmas_for(way, fits))
    if not ways:
        return {}
    # A template that is made of doubtful archives follows either way. Any other has to choose.
    follows = is_making_template and all(map(is_in_doubt, fits.values()))
    if len(ways) > 1 and not follows and _sigmas_for(ways[-1], fits) < _MIN_RIVAL_SIGMAS:
        return {}
    doubtful = (record for record in peaks if is_in_doubt(fits[record]))
    return {record: _without_rival(ways[-1][record]) for record in doubtful}


def _predicted_phases(record: Record, fit: TemplateFit) -> dict[TemplateFit, float]:
    """The phase that an archive's predictor, if any, gives to each peak that it may be on."""
    peaks = [fit, fit.rival] if fit.rival and is_in_doubt(fit) else [fit]
    phases = {peak: phase_on_clock(record.timing.clock, record, peak, peak.dm) for peak in peaks}
    return {peak: phase for peak, phase in phases.items() if phase is not None}


def _agree_with(
    phase: float, peaks: Mapping[Record, Mapping[TemplateFit, float]]
) -> dict[Record, TemplateFit]:
    """Each archive's peak nearest to `phase`, unless they agree no better than by chance."""
    chosen = {}
    lags = []
    for record, phases in peaks.items():
        lag_of = {peak: (other - phase + 0.5) % 1 - 0.5 for peak, other in phases.items()}
        chosen[record] = min(lag_of, key=lambda peak: abs(lag_of[peak]))
        lags.append(lag_of[chosen[record]])
    # Each further archive has two peaks that could fall within their span, which is doubled again
    # so that a span of over a quarter of a turn never counts.
    chance = min(4 * np.ptp(lags), 1) ** (len(lags) - 1)
    return chosen if chance < _MAX_CHANCE else {}


def _sigmas_for(chosen: Mapping[Record, TemplateFit], fits: Mapping[Record, TemplateFit]) -> float:
    """The σ by which the shapes of the doubtful archives together favour the `chosen` peaks."""
    sigmas = [
        fits[record].rival_sigmas * (1 if peak is fits[record] else -1)
        for record, peak in chosen.items()
        if is_in_doubt(fits[record])
    ]
    return float(np.sum(sigmas) / np.sqrt(max(len(sigmas), 1)))
