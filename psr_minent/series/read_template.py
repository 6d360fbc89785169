"""Read a standard profile or portrait into arrays, and see to its zero point."""

import functools
import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import MinentError, file_error
from ..io import names
from ..io.formats import load
from ..numerics import dispersion, fourier
from ..observation import Observation
from ..options import MIN_PULSAR_DM, Options
from ..pipeline.measure_observation import measure_observation
from ..result import Estimate, Result
from . import alignment, receivers, records
from .settings import SeriesOptions
from .standard import SeriesTemplate
from .template_facts import read_facts, with_facts

_CURE = "give --template a standard profile"
_SMOOTHED = 1e-4  # noise, as a fraction of a channel's peak, under which it is only rounding
_COVERED = 0.5  # of the observation's band, which a portrait has to span
_APART = 3.0  # total errors from its own DM at which a portrait's alignment gets a warning


def read_template(path: str) -> SeriesTemplate:
    """The template in a folded file. The latest is kept, as a batch uses one for every file."""
    stat = os.stat(path) if os.path.exists(path) else None
    return _read(path, stat and (stat.st_ino, stat.st_mtime_ns))


def with_template(result: Result, template: SeriesTemplate) -> Result:
    """`result` with the template's warnings, and its zero point's error in that indicator's."""
    if "template" not in result.indicators:
        warning = "the template was not used, as the template indicator was not asked for"
        return replace(result, warnings=(*result.warnings, warning))
    found = result["template"]
    if template.zero_err and found.dm is not None:
        found = replace(found, err_sys=float(np.hypot(found.err_sys or 0, template.zero_err)))
    indicators = {**result.indicators, "template": found}
    warnings = (*result.warnings, *template.warnings, *_mismatches(template, result))
    return replace(result, indicators=indicators, warnings=warnings)


def _mismatches(template: SeriesTemplate, result: Result) -> Iterator[str]:
    """A warning for a template of another pulsar, and for one of another band."""
    harm = "so its shape may not fit, and the template indicator's DM may be wrong"
    if not names.may_be_same(template.source, result.source):
        yield f"the template {template.name} is of {template.source}, not {result.source}, {harm}"
    low, high = template.band(template.receiver_for(result.band))
    if low == high:  # one profile serves any band that holds its frequency
        covered = result.band[0] <= low <= result.band[1]
    else:
        shared = min(high, result.band[1]) - max(low, result.band[0])
        covered = shared > _COVERED * (result.band[1] - result.band[0])
    if not covered:
        own = f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"
        yield (
            f"the template {template.name} is for {own} MHz, and the band is "
            f"{result.band[0]:.0f} to {result.band[1]:.0f} MHz, {harm}"
        )


@functools.lru_cache(maxsize=1)
def _read(path: str, version: object) -> SeriesTemplate:
    """Read the template at `path`. `version` tells the cache when the file has changed."""
    return template_from(load(path), has_file=True)


def template_from(obs: Observation, has_file: bool = False) -> SeriesTemplate:
    """The template in a folded observation.

    has_file: it is its file as that was read, so any tables that a series saved there apply to it.
    """
    path = obs.header.file
    nrow, nchan, nbin = obs.shape
    if obs.period is None or nbin < fourier.MIN_BINS:
        raise file_error(path, "is not a folded profile", _CURE)
    total = np.zeros((nchan, fourier.harmonic_count(nbin)), complex)
    for row in range(nrow):
        spectra = fourier.to_spectra(np.nan_to_num(obs.row(row).astype(float), posinf=0, neginf=0))
        turns = obs.delays(row, obs.header_dm) / (obs.tsamp[row] * nbin)
        if nchan == 1:  # a lone profile keeps the phase that it is stored with
            turns = np.zeros(1)
        total += spectra * dispersion.phase_ramp(turns, total.shape[1]) * obs.weights[row][:, None]
    total *= dispersion.phase_ramp(
        np.array(-0.5 / nbin), total.shape[1]
    )  # from bin 0's leading edge
    used = np.flatnonzero(fourier.mean_power(total) > 0)
    if not used.size:
        raise file_error(path, "holds no profile", _CURE)
    if has_file and (facts := read_facts(path)):
        return with_facts(SeriesTemplate(path, obs.freqs[0], total, source=obs.source), facts)
    used = used[np.argsort(obs.freqs[0][used])]
    stored = SeriesTemplate(path, obs.freqs[0][used], total[used], source=obs.source)
    return stored if stored.freqs[0] == stored.freqs[-1] else _checked(stored, obs)


def _checked(stored: SeriesTemplate, obs: Observation) -> SeriesTemplate:
    """A portrait that someone has aligned keeps its alignment. A raw archive is given one."""
    own = _own_dm(obs)
    if own is None or own.dm is None or own.err_total is None:
        warning = (
            f"the template {stored.name} gives no DM of its own, so its header DM of "
            f"{obs.header_dm:.7g} is taken on trust; any error in that moves every DM"
        )
        return replace(stored, aligned=True, warnings=(warning,))
    gap = own.dm - obs.header_dm
    if (obs.header_dm == 0 and abs(gap) < MIN_PULSAR_DM) or _is_smoothed(stored):
        warning = (
            f"the template {stored.name} is aligned {abs(gap):.2g} in DM from where entropy would "
            f"put it, so DMs against it are that much {'lower' if gap > 0 else 'higher'}"
        )
        return replace(
            stored, aligned=True, warnings=(warning,) * (abs(gap) > _APART * own.err_total)
        )
    # Within the error, the header's DM is as good, and may come from timing.
    dm, whose = (own.dm, "own") if abs(gap) > own.err_total else (obs.header_dm, "header")
    warning = (
        f"the template {stored.name} is a raw archive, so it is smoothed and aligned at its "
        f"{whose} DM, {dm:.9g} ± {own.err_total:.2g}; series --save-template makes a better one"
    )
    freqs, spectra = _smoothed(obs, dm)
    return replace(
        stored, freqs=freqs, spectra=spectra, zero_err=own.err_total, warnings=(warning,)
    )


def _own_dm(obs: Observation) -> Estimate | None:
    try:
        found = measure_observation(obs, Options(("entropy",)))["entropy"]
    except MinentError:
        return None
    return found if found.status == "ok" else None


def _is_smoothed(template: SeriesTemplate) -> bool:
    count = template.spectra.shape[1]
    noise = np.sqrt(2 * count * np.median(fourier.power(template.spectra[:, count // 2 :]), axis=1))
    peaks = fourier.to_profiles(template.spectra, 2 * count + 2).max(axis=1)
    return bool(np.median(noise / peaks) < _SMOOTHED)


def _smoothed(obs: Observation, dm: float) -> tuple[np.ndarray, np.ndarray]:
    """The portrait of one archive whose DM is `dm`."""
    record, band, _ = records.reduce_archive(obs, SeriesOptions())
    found = alignment.among([record], {record: band})
    if not found.arrivals:
        raise obs.error("is too faint for a template", _CURE)
    fit = found.arrivals[record]
    offset = fit.dm - dm
    # It keeps the archive's own phase, from which TOAs against it count.
    phase = fit.phase + offset * band.slope_at(found.middle) + 0.5 / band.nbin
    return receivers.portrait_of(found.turned(phase), offset)
