"""Locate the pulse in search-mode data: a blind search, then rows cut at its rough DM."""

from dataclasses import replace

from ..detect import blind
from ..detect.locate import flag_if_cut_off, locate
from ..detect.status import Prior
from ..model.trials import Bounds
from ..observation import Observation
from ..options import Options
from ..prepare.bandpass import measure_bandpass, without_padding
from ..prepare.cut import FEWEST_SAMPLES, Rough, cut_rows, time_span
from ..prepare.stream import sweep_per_dm
from .rows import Rows

_FARTHEST = 3000.0  # the default range ends here, or where the sweep outlasts the data
_FLIP_GAIN = 1.2  # the other order of channels has to show this much more S/N
_FLIP_SNR = 8.0  # and more than noise gives


def find_rows(obs: Observation, options: Options) -> Rows:
    """Every period, or the brightest burst, and the pulse in their sum."""
    obs = without_padding(obs)
    bounds, warnings = _dm_bounds(obs, options)
    span, period, clean = time_span(obs, options), options.period, options.clean == "auto"
    if period and not FEWEST_SAMPLES * obs.tsamp[0] <= period <= obs.shape[2] * obs.tsamp[0]:
        cause = f"cannot be cut at a period of {period:g} s, under 16 samples or over its length"
        raise obs.error(cause, "give --period in seconds")
    bandpass = measure_bandpass(obs, clean)

    def search(obs: Observation) -> Rough:
        found = period and blind.folded_pulsar(obs, bandpass, bounds, span, clean, period)
        return found or blind.brightest_burst(obs, bandpass, bounds, span, clean)

    rough = search(obs)
    if obs.header.order_in_doubt:
        flipped = replace(obs, freqs=obs.freqs[:, ::-1])
        if (other := search(flipped)).snr > max(_FLIP_GAIN * rough.snr, _FLIP_SNR):
            obs, rough = flipped, other
            warnings.append("the signal shows in CHAN_BW's order, so DAT_FREQ was reversed")
    if options.per_pulse and not period:
        warnings.append("without --period, only the brightest burst is measured")

    cut = cut_rows(obs, bandpass, rough, options)
    reach = cut.length / 2 / sweep_per_dm(obs)
    if not bounds.given:
        bounds = Bounds(rough.dm - reach, rough.dm + reach, bounds.step)
    bounds = replace(bounds, reach=reach)
    dispersed = not obs.removed_dm and not (options.dm_range and options.dm_range[0] < 0)
    prior = Prior(obs.removed_dm, dispersed, rough.trials)
    found = locate(cut.obs, prior, bounds, clean)
    found = found if period else flag_if_cut_off(found)
    axis = (float(cut.times[0]) - cut.length / 2, cut.length)
    return Rows(
        obs, cut.obs, prior, bounds, found, cut.times, axis, cut.band_of, bandpass, tuple(warnings)
    )


def _dm_bounds(obs: Observation, options: Options) -> tuple[Bounds, list[str]]:
    """The DMs to search, as far as their sweep fits in the data, and a warning if cut short."""
    if not sweep_per_dm(obs) > 0:
        cause = "has only one channel frequency, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched")
    reach = obs.shape[2] * obs.tsamp[0] / sweep_per_dm(obs)
    centre = obs.removed_dm
    if options.dm_range is None:
        half = min(reach / 2 if centre else 0.8 * reach, max(_FARTHEST, 2 * abs(obs.header_dm)))
        low = centre - half if centre < 0 else max(centre - half, 0)
        return Bounds(low, centre + half, options.dm_step), []
    low, high = max(options.dm_range[0], centre - reach), min(options.dm_range[1], centre + reach)
    if not low < high:
        cause = "is shorter than the sweep of every DM in --dm-range"
        raise obs.error(cause, f"search between {centre - reach:.6g} and {centre + reach:.6g}")
    warning = f"only DMs from {low:.6g} to {high:.6g} sweep the band within the data's length"
    cut_short = (low, high) != tuple(options.dm_range)
    return Bounds(low, high, options.dm_step, True), [warning] * cut_short
