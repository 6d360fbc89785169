"""The whole way from an Observation to a Result."""

from dataclasses import replace

from ..indicators.base import IndicatorSettings
from ..model.template.standard import Template
from ..numerics.fourier import MIN_BINS
from ..observation import Observation
from ..options import Options
from ..prepare import three_segments
from ..prepare.mask import masked
from ..result import Result
from . import folded, recorded, timeseries
from .band_delay import without_band_delay
from .perpulse import measure_pulses
from .run_indicators import estimate
from .scattering import with_diagnosis, with_scattering
from .summary import summarise


def measure_observation(
    obs: Observation, options: Options, template: Template | None = None
) -> Result:
    """Prepare the data, find the pulse, run the indicators, and report.

    template: the standard profile for the indicator of that name.
    """
    _check(obs)
    if template and "template" in options.indicators:
        _check_whole_turns(obs, options)
    setup = IndicatorSettings(dm_step=options.dm_step, cutoff=options.cutoff, template=template)
    obs = masked(obs, options)
    if options.clean == "paper":
        obs = three_segments.cleaned(obs)
    if result := recorded.paper_alone(obs, options):
        return result

    rows = (timeseries if obs.period is None else folded).find_rows(obs, options)
    setup = with_diagnosis(setup, rows, options)
    rows, setup = without_band_delay(rows, setup, options)
    found = rows.found

    known = recorded.paper_beside(rows, options)
    names = [name for name in options.indicators if name not in known]
    of_sum = replace(setup, bounds=found.bounds, brightest_dm=found.brightest, is_drawn=True)
    known |= estimate(found.pulse, found.verdict, names, of_sum, rows.prior)
    pulses = measure_pulses(rows, options, setup) if options.per_pulse else ()

    result = summarise(rows, options, {name: known[name] for name in options.indicators}, pulses)
    return with_scattering(result, rows, setup)


def _check(obs: Observation) -> None:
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
    if obs.period is None:
        is_whole = bool(options.period_flags)
    else:
        is_whole = not options.window and obs.header.duty == 1
    if not is_whole:
        cause = "is not measured in whole turns, so --template cannot be matched to it"
        raise obs.error(cause, "leave out --template, or measure whole periods")
