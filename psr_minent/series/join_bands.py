"""One DM from simultaneous archives in different bands, with no template to calibrate them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..io.psrfits.clock import ArchiveTiming
from ..model.template.fit import fit_template
from ..model.template.reduced_pulse import ReducedPulse
from ..model.template.standard import Template
from ..numerics import stats
from ..numerics.dispersion import K
from ..numerics.means import total_mean
from ..observation import Observation
from ..options import Options
from ..pipeline.measure_observation import measure_observation
from ..result import Estimate, Result
from . import grouping, phases
from .portrait import mean_profile
from .records import Record, reduce_archive
from .settings import SeriesOptions

_AGREE = 3.0  # σ within which the phases have to give the DM that the bands give separately
_SURE_TURN = 0.1  # turns: the most error in the phase between bands that leaves no turn in doubt


@dataclass(frozen=True)
class _Tie:
    """The DM that brings the bands' profiles into phase, or `why_not`."""

    dm: float = np.nan
    err: float = np.nan
    why_not: str | None = None


def join_bands(
    observations: Sequence[Observation],
    timings: Sequence[ArchiveTiming],
    options: Options,
    template: Template | None,
) -> Result:
    """Measure each folded band, and tie them in phase where their own DMs bear that out.

    One epoch cannot tell a small offset between the bands from a DM. So tying them shrinks `err`,
    while `err_sys` reaches the DM that they give separately, and is at least that DM's error.
    """
    if options.per_pulse or options.window:
        cure = "leave out --per-pulse and --window"
        raise observations[0].error("can be joined only as a whole", cure)
    pairs = [
        reduce_archive(obs, SeriesOptions(options), timing)[:2]
        for obs, timing in zip(observations, timings)
    ]
    _check(observations, [record for record, _ in pairs])
    results = [measure_observation(obs, options, template) for obs in observations]
    lead = min(results, key=lambda one: (one.status != "ok", one.err or np.inf))
    good = [pair for pair, result in zip(pairs, results) if result.status == "ok"]
    warnings = [f"{one.file}: {warning}" for one in results for warning in one.warnings]
    warnings += [
        f"{one.file} is left out, as its status is {one.status}"
        + f": {one.reason}" * bool(one.reason)
        for one in results
        if good and one.status != "ok"
    ]
    tie = _tie(good, lead) if len(good) > 1 else _Tie()
    used = [one for one in results if one.status == "ok"]
    estimates = {
        name: _combined(own, [one[name] for one in used], tie)
        for name, own in lead.indicators.items()
    }
    if len(good) > 1 and estimates[lead.adopted].details["joined"] != "phase":
        why = tie.why_not or (
            f"their phases give a DM of {tie.dm:.7g}, so they are offset or the profile evolves"
        )
        warnings.append(f"the bands' separate DMs are combined, as {why}")
    return replace(
        lead,
        file=" + ".join(one.file for one in results),
        indicators=estimates,
        snr=float(np.linalg.norm([one.snr or 0 for one in used or [lead]])),
        band=(min(one.band[0] for one in results), max(one.band[1] for one in results)),
        warnings=tuple(warnings),
    )


def _check(observations: Sequence[Observation], records: Sequence[Record]) -> None:
    for (_, one), (obs, other) in combinations(zip(observations, records), 2):
        if not grouping.same_pulsar(one, other):
            cause = f"is of {other.source or 'another period'}, and {one.file} is not"
            raise obs.error(cause, "join archives of one pulsar")
        if grouping.repeats(one, other):
            raise obs.error(f"repeats the time and band of {one.file}", "give one of them")
    for obs in (obs for obs in observations if obs.mjd is None):
        raise obs.error("has no date to join it by", "give it an mjd, or leave out --join")
    first, *later = grouping.epochs(sorted(records, key=lambda one: one.mjd or 0.0))
    if later:
        cause = f"is not simultaneous with {first[0].file}"
        obs = observations[records.index(later[0][0])]
        raise obs.error(cause, "use psr-minent series for several epochs")


def _tie(pairs: Sequence[tuple[Record, ReducedPulse]], lead: Result) -> _Tie:
    """The brightest band's profile is the template of all."""
    shape = mean_profile(max((band for _, band in pairs), key=lambda band: band.snr))
    passages = [
        phases.passage_of(record, fit)
        for record, band in pairs
        if (fit := fit_template(band, np.tile(shape, (len(band.freqs), 1))))
    ]
    turns = phases.common_phases(passages, lead.dm or 0.0)
    if not turns:
        return _Tie(why_not=phases.why_untied([record for record, _ in pairs]))
    late, slopes, errors = np.array(
        [
            (turns[one.record], K / one.freq**2 / one.record.period, one.err / one.record.period)
            for one in passages
            if one.record in turns
        ]
    ).T
    if not (lead.err or np.inf) * np.ptp(slopes) < _SURE_TURN:
        return _Tie(why_not="the DM within them is too rough to count the turns between them")
    late = (late - late[0] + 0.5) % 1 - 0.5
    late, slopes = ((x - np.average(x, weights=errors**-2)) / errors for x in (late, slopes))
    change, freedom = late @ slopes / (slopes @ slopes), len(late) - 2
    chi2 = np.sum((late - change * slopes) ** 2) / max(freedom, 1)
    if freedom and stats.excess_sigma(chi2, freedom / 2) > _AGREE:
        return _Tie(why_not="no one DM brings them all into phase")
    return _Tie((lead.dm or 0.0) + float(change), float((slopes @ slopes) ** -0.5))


def _combined(lead: Estimate, each: Sequence[Estimate], tie: _Tie) -> Estimate:
    """One indicator's DM from all the bands. The `lead` band lends its curve."""
    good = [one for one in each if one.status == "ok" and one.dm is not None and one.err]
    if len(good) < 2:
        one = good[0] if good else lead
        return replace(one, details={**one.details, "joined": None})
    dms, errors = [one.dm or 0.0 for one in good], [one.err or 0.0 for one in good]
    apart = total_mean(dms, errors, [one.err_sys for one in good], min_scatter_sigmas=_AGREE)
    dm, err_sys, how = apart.value, apart.err_sys, "separate"
    err = float(np.sqrt(apart.err**2 - err_sys**2))
    if abs(tie.dm - dm) < _AGREE * np.hypot(err, tie.err):
        share = err**2 / (err**2 + tie.err**2)
        dm, err, how = dm + share * (tie.dm - dm), float(np.sqrt(share)) * tie.err, "phase"
        err_sys = max(abs(dm - apart.value), float(np.sqrt(share)) * apart.err, err_sys)
    details = {"joined": how, "n_bands": len(good)}
    return Estimate(dm, err, good[0].status, err_sys, optimum=dm, details=details, curve=lead.curve)
