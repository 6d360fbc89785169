"""Give one DM to simultaneous archives in different bands, with no template to calibrate them.

This is the main command's `--join`. See "Joined bands" in docs/series.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..io.psrfits.clock import ArchiveTiming
from ..numerics.means import total_mean
from ..observation import Observation
from ..options import Options
from ..pipeline.measure_observation import check_and_mask, measure_detection
from ..portrait.template.fit import fit_template
from ..portrait.template.standard import Template
from ..result import Estimate, Result
from .grouping import are_repeats, are_same_pulsar, group_by_epoch
from .receivers import FittedArchive
from .records import Record, ReducedArchive, detect_in_archive, in_order_of_time, reduce_detection
from .settings import SeriesOptions
from .template.alignment import Alignment
from .template.portrait import mean_profile
from .ties.measurements import EpochBands, measure_bands
from .ties.offsets import NO_OFFSETS, OffsetEstimate
from .ties.phases import why_no_common_clock
from .ties.solve import EpochSolution, solve_epochs

# The bands' separate DMs have to agree within this many σ.
_MAX_DISAGREEMENT_SIGMAS = 3.0
# So do their phases with those DMs. A χ² is this many σ too high if a DM is 3σ off either way.
_MAX_PHASE_SIGMAS = 2.8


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
    if options.window:
        raise observations[0].error("can be joined only as a whole", "leave out --window")
    archives = []
    results = []
    for obs, timing in zip(observations, timings):
        masked = check_and_mask(obs, options, template)
        detection, timing = detect_in_archive(masked, options, timing)
        archives.append(reduce_detection(obs, detection, SeriesOptions(options), timing))
        results.append(measure_detection(detection, options, template))
    _check_one_epoch(observations, [archive.record for archive in archives])

    lead = min(results, key=lambda result: (result.status != "ok", result.err or np.inf))
    ok_results = [result for result in results if result.status == "ok"]
    ok_archives = [archive for archive, result in zip(archives, results) if result.status == "ok"]

    bands = _time_against_brightest(ok_archives) if len(ok_archives) > 1 else []
    estimates = {}
    warnings = list(_band_warnings(results))
    for name, lead_estimate in lead.indicators.items():
        by_band = [result[name] for result in ok_results]
        estimates[name], reason = _join_estimates(lead_estimate, by_band, bands)
        if name == lead.adopted and estimates[name].details["joined"] == "separate":
            reason = reason or why_no_common_clock([archive.record for archive in ok_archives])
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


def _time_against_brightest(archives: Sequence[ReducedArchive]) -> EpochBands:
    """Time each band, with the brightest band's profile as the template of all."""
    brightest = max(archives, key=lambda archive: archive.pulse.snr)
    profile = mean_profile(brightest.pulse)
    fits = {record: fit_template(pulse, profile.at(pulse.freqs)) for record, pulse, _ in archives}
    matches = {record: fit for record, fit in fits.items() if fit}
    alignment = Alignment(matches, {}, profile, brightest.record.band)
    fitted = [FittedArchive(record, "all", alignment, doppler=1.0) for record in matches]
    return measure_bands(fitted) if fitted else []


def _tie(bands: EpochBands, dm: float, err: float) -> EpochSolution:
    """Tie bands whose separate DMs together give `dm` ± `err`, as if none had any offset."""
    bands = [replace(band, dm=dm, err=err * np.sqrt(len(bands))) for band in bands]
    names = ["all", *(band.phase.setup for band in bands if band.phase)]
    offsets = NO_OFFSETS.extend(dict.fromkeys(names, OffsetEstimate(0.0, 0.0)))
    return solve_epochs([bands], offsets, _MAX_PHASE_SIGMAS)


def _join_estimates(
    lead: Estimate, estimates: Sequence[Estimate], bands: EpochBands
) -> tuple[Estimate, str | None]:
    """Combine one indicator's `estimates` from all the bands, and say why any phases are not used.

    The `lead` band lends its curve.
    """
    usable = [estimate for estimate in estimates if estimate.status == "ok" and estimate.err]
    if len(usable) < 2:
        only = usable[0] if usable else lead
        return replace(only, details={**only.details, "joined": None}), None

    dms, errors, systematics = zip(*((each.dm, each.err, each.err_sys) for each in usable))
    separate = total_mean(dms, errors, systematics, min_scatter_sigmas=_MAX_DISAGREEMENT_SIGMAS)
    dm = separate.value
    err = float(np.sqrt(separate.err**2 - separate.err_sys**2))
    err_sys = separate.err_sys
    joined = "separate"
    tie = _tie(bands, dm, err) if bands else None
    if tie and tie.tied:
        share_of_phases = 1 - (tie.errors[0] / err) ** 2
        dm = float(tie.dms[0])
        err = float(tie.errors[0])
        err_sys = max(abs(dm - separate.value), float(share_of_phases**0.5) * separate.err, err_sys)
        joined = "phase"
    estimate = Estimate(
        dm=dm,
        err=err,
        status="ok",
        err_sys=err_sys,
        optimum=dm,
        details={"joined": joined, "n_bands": len(usable)},
        curve=lead.curve,
    )
    return estimate, tie.untied.get(0) if tie else None
