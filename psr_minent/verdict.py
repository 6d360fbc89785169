"""Whether a pulse's DM can be believed: the status that every indicator starts from."""

from dataclasses import dataclass

import numpy as np

from . import search, stats
from .pulse import Pulse
from .result import Estimate, Status

LEAST_DM = 10.0  # what a band has to resolve when the DM is smaller or unknown
_FAINT = 12.0  # below this S/N, an optimum far from the best match is a peak in the noise
_WILD = 0.4  # halves that differ by this part of the DM itself do not follow the dispersion law


@dataclass(frozen=True)
class Prior:
    """What is known before the search.

    dm: the header's, or 0 if unknown.
    dispersed: a pulse at DM 0 would be interference.
    trials: places already looked at to choose these data.
    rows: how many such searches get a chance at a false alarm.
    measured: `dm` is that of the rows' sum, so a row's large error is no reason to leave it out.
    """

    dm: float
    dispersed: bool
    trials: float = 0.0
    rows: int = 1
    measured: bool = False


def verdict(pulse: Pulse, prior: Prior, trials: float) -> Status:
    """The status of a pulse that was found in this many `trials`."""
    needed = search.threshold(trials * prior.rows + prior.trials)
    if pulse.snr < needed:
        return "no_detection"
    dm, err = pulse.dm, pulse.rough_error * pulse.error_scale
    scale = max(abs(dm), abs(prior.dm), 0 if prior.dm else LEAST_DM)
    sweep_bins = max(scale, LEAST_DM) * np.ptp(pulse.scan.slopes) * pulse.nbin
    if not prior.measured and (2 * err > scale or sweep_bins < 1):
        return "unconstrained"
    far_from_header = not prior.dm or abs(dm - prior.dm) > 3 * err
    if prior.dispersed and far_from_header and near_zero(pulse, prior):
        return "interference"
    return "ok" if pulse.snr >= needed * _clutter(pulse) else "interference"


def is_pulse(status: Status) -> bool:
    """Whether what was found is the pulse, however well or badly it fixes the DM."""
    return status not in ("no_detection", "interference")


def second_look(found: Estimate, pulse: Pulse, prior: Prior) -> Status:
    """The status of one indicator's DM, which noise or interference may have drawn away."""
    if found.status != "ok" or found.dm is None or not found.err:
        return found.status
    expected, margin = prior.dm or pulse.dm, 4 * found.err
    dm, size = found.dm * np.sign(expected), abs(expected)
    undispersed = dm < max(margin, 0.1 * min(size, abs(pulse.dm)))
    if prior.dispersed and undispersed and size - dm > max(margin, size / 2):
        return "interference"
    far = abs(found.dm - pulse.dm) > max(margin, 3 * pulse.rough_error)
    strayed = far and pulse.snr < _FAINT and _snr_at(pulse, found.dm) < _snr_at(pulse, pulse.dm) - 1
    wild = (found.err_sys or 0) > _WILD * max(abs(pulse.dm), abs(prior.dm), LEAST_DM)
    return "unconstrained" if strayed or (wild and prior.dispersed) else "ok"


def _snr_at(pulse: Pulse, dm: float) -> float:
    return search.best_match(pulse.matched.at(dm).spectra.sum(axis=0), pulse.colour)[0]


def near_zero(pulse: Pulse, prior: Prior) -> bool:
    """Whether the pulse may be undispersed, or lies beyond DM 0 from where it should be."""
    blur = pulse.width / pulse.span  # the DM that smears the pulse by its own width
    unsure = min(blur, 0.2 * abs(prior.dm)) if prior.dm else 0.3 * blur
    margin = max(4 * pulse.rough_error * pulse.error_scale, unsure)
    return bool((pulse.dm * np.sign(prior.dm or 1) if prior.dispersed else abs(pulse.dm)) < margin)


def _clutter(pulse: Pulse) -> float:
    """How much more than noise the profile varies away from a narrow pulse.

    Broad-band interference is the same in all channels, so their own noise does not show it.
    """
    size = search.filter_size(pulse.width)
    if size < 32:  # too few independent phases to tell
        return 1.0
    snrs = search.matched(pulse.spectrum, size, pulse.colour)
    return max(float(stats.robust_std(snrs - stats.median(snrs))) * (1 - 1.5 / size**0.5), 1.0)
