"""Read a standard profile or portrait, and decide whether its alignment sets the zero point.

The kinds of file are listed under "Saving it" in docs/series.md.
"""

import functools
import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import file_error
from ...io import names
from ...io.formats import load
from ...numerics import dispersion, fourier
from ...observation import Observation
from ...options import MIN_PULSAR_DM, Options
from ...result import Result
from ..records import reduce_archive
from ..settings import SeriesOptions
from .from_archives import make_template
from .saved_tables import read_facts, restore_template
from .standard import SeriesTemplate
from .summed import entropy_dm

_CURE = "give --template a standard profile"
# Noise under this fraction of a channel's peak is only rounding, so the portrait is smoothed.
_MAX_SMOOTHED_NOISE_FRACTION = 1e-4
# A portrait gets a warning if it is aligned over this many total errors from its own DM.
_MAX_ALIGNMENT_ERRORS = 3.0
# It also gets one unless it spans more than this fraction of the observation's band.
_MIN_COVERED_FRACTION = 0.5


def read_template(path: str) -> SeriesTemplate:
    """Read the template in a folded file. The latest is kept, as a batch uses it for all files."""
    version = None
    if os.path.exists(path):
        stat = os.stat(path)
        version = (stat.st_ino, stat.st_mtime_ns)
    return _read_cached(path, version)


@functools.lru_cache(maxsize=1)
def _read_cached(path: str, version: object) -> SeriesTemplate:
    """Read the template at `path`. `version` tells the cache when the file has changed."""
    return template_from_observation(load(path), has_file=True)


def template_from_observation(obs: Observation, has_file: bool = False) -> SeriesTemplate:
    """Make a template from a folded observation.

    has_file: it is its file as that was read, so any tables that a series saved there apply to it.
    """
    path = obs.header.file
    _, _, nbin = obs.shape
    if obs.period is None or nbin < fourier.MIN_BINS:
        raise file_error(path, "is not a folded profile", _CURE)
    freqs = obs.freqs[0]
    spectra = _dedispersed_spectra(obs)
    channels = np.flatnonzero(fourier.mean_power(spectra) > 0)
    if not channels.size:
        raise file_error(path, "holds no profile", _CURE)

    facts = read_facts(path) if has_file else None
    if facts:
        return restore_template(SeriesTemplate(path, freqs, spectra, source=obs.source), facts)

    channels = channels[np.argsort(freqs[channels])]
    stored = SeriesTemplate(path, freqs[channels], spectra[channels], source=obs.source)
    is_one_profile = stored.freqs[0] == stored.freqs[-1]
    return stored if is_one_profile else _settle_alignment(stored, obs)


def _dedispersed_spectra(obs: Observation) -> np.ndarray:
    """The weighted sum (nchan, nharm) of the rows, at the header's DM.

    Its phase counts from the leading edge of bin 0.
    """
    nrow, nchan, nbin = obs.shape
    nharm = fourier.harmonic_count(nbin)
    total = np.zeros((nchan, nharm), complex)
    for row in range(nrow):
        spectra = fourier.to_spectra(np.nan_to_num(obs.row(row).astype(float), posinf=0, neginf=0))
        delays = obs.delays(row, obs.header_dm) / (obs.tsamp[row] * nbin)
        if nchan == 1:  # A lone profile keeps the phase that it is stored with.
            delays = np.zeros(1)
        total += spectra * dispersion.phase_ramp(delays, nharm) * obs.weights[row][:, None]
    total *= dispersion.phase_ramp(np.array(-0.5 / nbin), nharm)
    return total


def _settle_alignment(stored: SeriesTemplate, obs: Observation) -> SeriesTemplate:
    """Keep the alignment of a portrait that someone has aligned, and give a raw archive one."""
    found = entropy_dm(obs, Options(("entropy",)))
    if found is None:
        warning = (
            f"the template {stored.name} gives no DM of its own, so its header DM of "
            f"{obs.header_dm:.7g} is taken on trust; any error in that moves every DM"
        )
        return replace(stored, sets_zero_point=True, warnings=(warning,))

    dm, err = found
    gap = dm - obs.header_dm
    has_zero_dm = obs.header_dm == 0 and abs(gap) < MIN_PULSAR_DM
    if has_zero_dm or _is_smoothed(stored):
        aligned = replace(stored, sets_zero_point=True)
        if abs(gap) > _MAX_ALIGNMENT_ERRORS * err:
            direction = "lower" if gap > 0 else "higher"
            warning = (
                f"the template {stored.name} is aligned {abs(gap):.2g} in DM from where entropy "
                f"would put it, so DMs against it are that much {direction}"
            )
            return replace(aligned, warnings=(warning,))
        return aligned

    origin = "own"
    if abs(gap) <= err:  # Within the error, the header's DM is as good, and may come from timing.
        dm = obs.header_dm
        origin = "header"
    warning = (
        f"the template {stored.name} is a raw archive, so it is smoothed and aligned at its "
        f"{origin} DM, {dm:.9g} ± {err:.2g}; "
        "series --save-template makes a better one"
    )
    freqs, spectra = _smooth_raw_archive(obs, dm)
    return replace(stored, freqs=freqs, spectra=spectra, zero_err=err, warnings=(warning,))


def _is_smoothed(template: SeriesTemplate) -> bool:
    """Whether a portrait has next to no noise, as judged by the upper half of its harmonics."""
    nharm = template.spectra.shape[1]
    noise_powers = np.median(fourier.power(template.spectra[:, nharm // 2 :]), axis=1)
    noise = np.sqrt(2 * nharm * noise_powers)
    peaks = fourier.to_profiles(template.spectra, 2 * nharm + 2).max(axis=1)
    return bool(np.median(noise / peaks) < _MAX_SMOOTHED_NOISE_FRACTION)


def _smooth_raw_archive(obs: Observation, dm: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and spectra of a smooth portrait, from one archive whose DM is `dm`."""
    record, pulse, _ = reduce_archive(obs, SeriesOptions())
    alignment = make_template([record], {record: pulse})
    if not alignment.fits:
        raise obs.error("is too faint for a template", _CURE)
    fit = alignment.fits[record]
    dm_offset = fit.dm - dm
    # It keeps the archive's own phase, from which TOAs against it count.
    phase = fit.phase + dm_offset * pulse.slope_at(alignment.centre_freq) + 0.5 / pulse.nbin
    return alignment.template.freqs, alignment.delay_template(phase).corrected_template(dm_offset)


def allow_for_template(result: Result, template: SeriesTemplate) -> Result:
    """Add a template's warnings to a result, and its zero point's error to that indicator's."""
    if "template" not in result.indicators:
        warning = "the template was not used, as the template indicator was not asked for"
        return replace(result, warnings=(*result.warnings, warning))

    estimate = result["template"]
    if template.zero_err and estimate.dm is not None:
        err_sys = np.hypot(estimate.err_sys or 0, template.zero_err)
        estimate = replace(estimate, err_sys=float(err_sys))
    return replace(
        result,
        indicators={**result.indicators, "template": estimate},
        warnings=(*result.warnings, *template.warnings, *_mismatch_warnings(template, result)),
    )


def _mismatch_warnings(template: SeriesTemplate, result: Result) -> Iterator[str]:
    """Yield a warning if the template is of another pulsar, and one if it is of another band."""
    harm = "so its shape may not fit, and the template indicator's DM may be wrong"
    if not names.may_be_same(template.source, result.source):
        yield f"the template {template.name} is of {template.source}, not {result.source}, {harm}"

    low, high = result.band
    template_low, template_high = template.of_receiver(template.receiver_for(result.band)).band
    if template_low == template_high:  # One profile serves any band that holds its frequency.
        is_covered = low <= template_low <= high
        template_band = f"{template_low:.0f}"
    else:
        shared = min(template_high, high) - max(template_low, low)
        is_covered = shared > _MIN_COVERED_FRACTION * (high - low)
        template_band = f"{template_low:.0f} to {template_high:.0f}"
    if not is_covered:
        yield (
            f"the template {template.name} is for {template_band} MHz, and the band is "
            f"{low:.0f} to {high:.0f} MHz, {harm}"
        )
