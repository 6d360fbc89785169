"""The whole way from an `Observation` to a `Result`."""

from dataclasses import replace

from ..detect.detection import Detection
from ..indicators.base import IndicatorSettings
from ..numerics.fourier import MIN_BINS
from ..observation import Observation
from ..options import Options
from ..portrait.template.standard import Template
from ..prepare import three_segments
from ..prepare.selection import mask_channels
from ..result import Estimate, PulseResult, Result
from . import paper
from .blind_search import BlindSearch, search_blindly
from .estimates import run_indicators
from .folded import detect_in_folded
from .per_pulse import measure_pulses
from .scattering import add_scattering_fit, remove_band_delay, report_scattering
from .search_mode import detect_in_search_mode
from .summary import summarise
from .systematics import allow_for_effects, allow_for_jitter, report_drift, share_err_sys
from .whole_pulses import may_mix_pulses


def measure_observation(
    obs: Observation, options: Options, template: Template | None = None
) -> Result:
    """Prepare the data, find the pulse, run the indicators, and report.

    template: the standard profile for the indicator of that name.
    """
    # 1. Leave out the channels that the user asked to, and clean as the paper does if asked.
    obs = check_and_mask(obs, options, template)

    # 2. Find the pulse. Search-mode data first need a blind search, to say where to cut rows.
    search = search_blindly(obs, options) if obs.period is None else None
    detection = detect_in_search_mode(search) if search else detect_in_folded(obs, options)
    return measure_detection(detection, options, template, search)


def check_and_mask(obs: Observation, options: Options, template: Template | None) -> Observation:
    """Refuse data that cannot be measured so, and leave out what is known to be bad."""
    _check_shape(obs)
    if template and "template" in options.indicators:
        _check_whole_turns(obs, options)
    obs = mask_channels(obs, options)
    return three_segments.clean_observation(obs) if options.clean == "paper" else obs


def measure_detection(
    detection: Detection,
    options: Options,
    template: Template | None,
    search: BlindSearch | None = None,
) -> Result:
    """Measure the pulse that was found, after any blind `search`."""
    # 3. Fit its scattering. If that shows a delay between two bands, take it out.
    settings = IndicatorSettings(dm_step=options.dm_step, cutoff=options.cutoff, template=template)
    settings = add_scattering_fit(settings, detection, options)
    detection, settings = remove_band_delay(detection, settings, options)

    # 4. Find the DMs that it allows, with every effect that could be there.
    detection, settings = allow_for_effects(detection, settings, options)

    # 5. Run the indicators on the sum of the rows, and on each pulse if asked.
    estimates = _estimate_from_sum(detection, settings, options)
    pulses: tuple[PulseResult, ...] = ()
    if options.per_pulse:
        pulses = measure_pulses(detection, search, settings, options)
        pulses = share_err_sys(pulses, estimates, settings)
        if may_mix_pulses(detection):
            pulses = allow_for_jitter(pulses)

    # 6. Report.
    result = summarise(detection, estimates, pulses, options)
    return report_drift(report_scattering(result, detection, settings), settings)


def _estimate_from_sum(
    detection: Detection, settings: IndicatorSettings, options: Options
) -> dict[str, Estimate]:
    """Each indicator's estimate from the sum of the rows, in the order that the user gave."""
    settings = replace(
        settings,
        bounds=detection.settings.bounds,
        brightest_dm=detection.brightest_dm,
        is_drawn=True,
    )
    return run_indicators(
        options.indicators,
        pulse=detection.pulse,
        verdict=detection.verdict,
        prior=detection.prior,
        settings=settings,
        made=paper.fit_on_burst(detection, options),
    )


def _check_shape(obs: Observation) -> None:
    """Refuse data whose shape cannot give a DM."""
    nrow, nchan, nbin = obs.shape
    if nchan < 2:
        cause = "has one channel, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched in frequency")
    if nbin < MIN_BINS:
        cause = f"has only {nbin} bins, and {MIN_BINS} are needed"
        raise obs.error(cause, "use a less scrunched file")
    if obs.period is None and nrow > 1:
        raise obs.error("has several rows but no period", "give period=, or one time series")


def _check_whole_turns(obs: Observation, options: Options) -> None:
    """Refuse a template for a burst, a window or a gated archive."""
    if obs.period is None:
        is_whole = bool(options.period_flags)
    else:
        is_whole = not options.window and obs.header.duty == 1
    if not is_whole:
        cause = "is not measured in whole turns, so --template cannot be matched to it"
        raise obs.error(cause, "leave out --template, or measure whole periods")
