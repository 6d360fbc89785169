"""Give one DM to simultaneous archives in different bands, with no template to calibrate them.

This is the main command's `--join`. See "Joined bands" in docs/series.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..io.psrfits.clock import ArchiveTiming
from ..model.template.fit import fit_template
from ..model.template.standard import Template
from ..numerics import stats
from ..numerics.dispersion import K
from ..numerics.means import total_mean
from ..observation import Observation
from ..options import Options
from ..pipeline.measure_observation import measure_observation
from ..result import Estimate, Result
from .grouping import are_repeats, are_same_pulsar, group_by_epoch
from .records import Record, ReducedArchive, in_order_of_time, reduce_archive
from .settings import SeriesOptions
from .template.portrait import mean_profile
from .ties.phases import (
    MAX_DELAY_ERROR_TURNS,
    TOO_ROUGH,
    BandArrival,
    band_arrival,
    phases_on_one_clock,
    why_no_common_clock,
)

# The phases have to agree with each other, and with the bands' separate DMs, within this many σ.
_MAX_DISAGREEMENT_SIGMAS = 3.0


@dataclass(frozen=True)
class _PhaseDm:
    """The DM that brings the bands' profiles into phase and its 1σ, or NaNs and the `failure`."""

    dm: float = np.nan
    err: float = np.nan
    failure: str | None = None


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
    archives = [
        reduce_archive(obs, SeriesOptions(options), timing)
        for obs, timing in zip(observations, timings)
    ]
    _check_one_epoch(observations, [archive.record for archive in archives])

    results = [measure_observation(obs, options, template) for obs in observations]
    lead = min(results, key=lambda result: (result.status != "ok", result.err or np.inf))
    ok_results = [result for result in results if result.status == "ok"]
    ok_archives = [archive for archive, result in zip(archives, results) if result.status == "ok"]
    has_several_bands = len(ok_results) > 1

    phase_dm = _fit_phase_dm(ok_archives, lead) if has_several_bands else _PhaseDm()
    estimates = {
        name: _join_estimates(lead_estimate, [result[name] for result in ok_results], phase_dm)
        for name, lead_estimate in lead.indicators.items()
    }

    warnings = list(_band_warnings(results))
    if has_several_bands and estimates[lead.adopted].details["joined"] != "phase":
        reason = phase_dm.failure or (
            f"their phases give a DM of {phase_dm.dm:.7g}, "
            "so they are offset or the profile evolves"
        )
        warnings.append(f"the bands' separate DMs are combined, as {reason}")

    snrs = [0 if result.snr is None else result.snr for result in ok_results or [lead]]
    lows, highs = zip(*(result.band for result in ok_results or results))
    subbands = [
        (freq, share * snr**2 / float(np.sum(np.square(snrs))))
        for result, snr in zip(ok_results, snrs)
        for freq, share in result.subbands
    ]
    return replace(
        lead,
        file=" + ".join(result.file for result in results),
        indicators=estimates,
        snr=float(np.linalg.norm(snrs)),
        band=(min(lows), max(highs)),
        subbands=tuple(sorted(subbands)),
        warnings=tuple(warnings),
    )


def _check_one_epoch(observations: Sequence[Observation], records: Sequence[Record]) -> None:
    """Raise an error unless the archives are different bands of one pulsar at one time."""
    observation_for = dict(zip(records, observations))
    for record, other in combinations(records, 2):
        obs = observation_for[other]
        if not are_same_pulsar(record, other):
            cause = f"is of {other.source or 'another period'}, and {record.file} is not"
            raise obs.error(cause, "join archives of one pulsar")
        if are_repeats(record, other):
            raise obs.error(f"repeats the time and band of {record.file}", "give one of them")

    for obs in observations:
        if obs.mjd is None:
            raise obs.error("has no date to join it by", "give it an mjd, or leave out --join")

    first_records = [epoch[0] for epoch in group_by_epoch(in_order_of_time(records))]
    if len(first_records) > 1:
        earlier, later = first_records[:2]
        cause = f"is not simultaneous with {earlier.file}"
        raise observation_for[later].error(cause, "use psr-minent series for several epochs")


def _band_warnings(results: Sequence[Result]) -> Iterator[str]:
    """Yield each band's own warnings, and then one for each band that is left out."""
    for result in results:
        for warning in result.warnings:
            yield f"{result.file}: {warning}"
    if not any(result.status == "ok" for result in results):
        return
    for result in results:
        if result.status != "ok":
            warning = f"{result.file} is left out, as its status is {result.status}"
            yield f"{warning}: {result.reason}" if result.reason else warning


def _fit_phase_dm(archives: Sequence[ReducedArchive], lead: Result) -> _PhaseDm:
    """Fit a straight line to the bands' phases against their slopes, from the `lead`'s DM."""
    lead_dm = 0.0 if lead.dm is None else lead.dm
    arrivals = _arrivals_against_brightest(archives)
    phases = phases_on_one_clock(arrivals, lead_dm)
    if not phases:
        return _PhaseDm(failure=why_no_common_clock([archive.record for archive in archives]))

    arrivals = [arrival for arrival in arrivals if arrival.record in phases]
    lags = np.array([phases[arrival.record] for arrival in arrivals])
    slopes = np.array([K / arrival.freq**2 / arrival.record.period for arrival in arrivals])
    errors = np.array([arrival.err / arrival.record.period for arrival in arrivals])
    can_count_turns = lead.err and lead.err * np.ptp(slopes) < MAX_DELAY_ERROR_TURNS
    if not can_count_turns:
        return _PhaseDm(failure=TOO_ROUGH)

    # Each lag is taken within half a turn of the first. Their common phase is then taken out.
    lags = (lags - lags[0] + 0.5) % 1 - 0.5
    lags = (lags - np.average(lags, weights=errors**-2)) / errors
    levers = (slopes - np.average(slopes, weights=errors**-2)) / errors
    information = levers @ levers
    dm_change = lags @ levers / information

    freedom = len(lags) - 2
    if freedom:
        reduced_chi2 = np.sum((lags - dm_change * levers) ** 2) / freedom
        if stats.excess_sigma(reduced_chi2, freedom / 2) > _MAX_DISAGREEMENT_SIGMAS:
            return _PhaseDm(failure="no one DM brings them all into phase")
    return _PhaseDm(dm=lead_dm + float(dm_change), err=float(information**-0.5))


def _arrivals_against_brightest(archives: Sequence[ReducedArchive]) -> list[BandArrival]:
    """Time each band, with the brightest band's profile as the template of all."""
    brightest = max(archives, key=lambda archive: archive.pulse.snr)
    profile = mean_profile(brightest.pulse)
    arrivals = []
    for record, pulse, _ in archives:
        fit = fit_template(pulse, np.tile(profile, (len(pulse.freqs), 1)))
        if fit:
            arrivals.append(band_arrival(record, fit))
    return arrivals


def _join_estimates(lead: Estimate, estimates: Sequence[Estimate], phase_dm: _PhaseDm) -> Estimate:
    """Combine one indicator's `estimates` from all the bands. The `lead` band lends its curve."""
    usable = []
    dms = []
    errors = []
    for estimate in estimates:
        if estimate.status == "ok" and estimate.dm is not None and estimate.err:
            usable.append(estimate)
            dms.append(estimate.dm)
            errors.append(estimate.err)
    if len(usable) < 2:
        only = usable[0] if usable else lead
        return replace(only, details={**only.details, "joined": None})

    systematics = [estimate.err_sys for estimate in usable]
    separate = total_mean(dms, errors, systematics, min_scatter_sigmas=_MAX_DISAGREEMENT_SIGMAS)
    dm = separate.value
    err = float(np.sqrt(separate.err**2 - separate.err_sys**2))
    err_sys = separate.err_sys
    joined = "separate"
    if abs(phase_dm.dm - dm) < _MAX_DISAGREEMENT_SIGMAS * np.hypot(err, phase_dm.err):
        # Take the inverse-variance mean of the two DMs.
        phase_share = err**2 / (err**2 + phase_dm.err**2)
        dm = dm + phase_share * (phase_dm.dm - dm)
        err = float(np.sqrt(phase_share)) * phase_dm.err
        err_sys = max(abs(dm - separate.value), float(np.sqrt(phase_share)) * separate.err, err_sys)
        joined = "phase"
    return Estimate(
        dm=dm,
        err=err,
        status="ok",
        err_sys=err_sys,
        optimum=dm,
        details={"joined": joined, "n_bands": len(usable)},
        curve=lead.curve,
    )
