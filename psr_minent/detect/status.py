"""Whether a DM can be believed. Every status is given here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.pulse import Pulse
from ..numerics import filters, stats
from ..result import Estimate, Status
from . import search

LEAST_DM = 10.0  # what a band has to resolve when the DM is smaller or unknown
_FAINT = 12.0  # below this S/N, an optimum far from the best match is a peak in the noise
_AGREEMENT = 5.0  # the most reduced χ² of single pulses that agree


@dataclass(frozen=True)
class Verdict:
    """A status and, unless it is "ok", the rule that gave it and what to try."""

    status: Status
    reason: str | None = None

    def given_to(self, estimate: Estimate) -> Estimate:
        """`estimate` with this status and reason. Without a detection it has no DM."""
        if self.status == "no_detection":
            estimate = replace(estimate, dm=None, err=None)
        return replace(estimate, status=self.status, reason=self.reason)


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


def of_pulse(pulse: Pulse, prior: Prior, trials: float, lone: bool = False) -> Status:
    """The status of a pulse that was found in this many `trials`, in a `lone` channel or not."""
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
    return "ok" if pulse.snr >= needed * _clutter(pulse) and not lone else "interference"


def is_pulse(status: Status) -> bool:
    """Whether what was found is the pulse, however well or badly it fixes the DM."""
    return status not in ("no_detection", "interference")


def _second_look(found: Estimate, pulse: Pulse, prior: Prior) -> Status:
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
    return "unconstrained" if strayed else "ok"


def _snr_at(pulse: Pulse, dm: float) -> float:
    return filters.best_match(pulse.matched.at(dm).spectra.sum(axis=0), pulse.colour)[0]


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
    size = filters.filter_size(pulse.width)
    if size < 32:  # too few independent phases to tell
        return 1.0
    snrs = filters.matched(pulse.spectrum, size, pulse.colour)
    return max(float(stats.robust_std(snrs - stats.median(snrs))) * (1 - 1.5 / size**0.5), 1.0)


def if_outdone(outside: Status, behind: bool) -> Status:
    """Of a pulse with a stronger match of status `outside` beyond the range.

    `behind`: it shows behind interference that the user chose to leave in.
    """
    return "edge" if outside != "interference" else "ok" if behind else "interference"


def if_cut_off(status: Status, pulse: Pulse) -> Status:
    """Rows cut from longer data do not wrap, so a pulse at their ends may be only the seam."""
    inside = min(pulse.phase, 1 - pulse.phase) > min(2 * pulse.width, 0.15)
    return status if status != "ok" or inside else "edge"


def of_empty_row(dropped: bool) -> Status:
    """Of a row with no usable channels, which cleaning may have `dropped`."""
    return "interference" if dropped else "no_detection"


def of_recorded(resolved: bool, detected: bool = False, undispersed: bool = False) -> Status:
    """Of the paper's method on samples as recorded, where no pulse has been located."""
    if not resolved:
        return "unconstrained"
    return "no_detection" if not detected else "interference" if undispersed else "ok"


def of_mean(each: Sequence[Estimate], whole: Status, chi2_red: float | None) -> Status:
    """Of the mean of single pulses' DMs, whose sum has the status `whole`."""
    good = [abs(one.dm or 0) / one.err for one in each if one.status == "ok" and one.err]
    doubts = [one.status for one in each if one.status not in ("ok", "no_detection")]
    doubt: Status = max(doubts, key=doubts.count) if doubts else "no_detection"
    if not good:
        return doubt if whole == "ok" else whole
    # A few pulses among many doubtful ones may be the luckiest of those, so they have to agree.
    agree = len(good) >= 3 and (chi2_red or 0) < _AGREEMENT
    if whole == "interference":  # and to be more than the tail of pulses around DM 0
        agree = agree and bool(np.median(good) > 8)
    if whole in ("edge", "unconstrained"):  # the sum knows the range and the band best
        return whole
    if agree or (whole != "interference" and len(good) > len(doubts)):
        return "ok"
    return doubt if doubts else whole


def of_fit(verdict: Verdict, seen: bool, at_edge: bool = False, err: float = 0.0) -> Verdict:
    """Of one indicator's fit to a pulse with this `verdict`, if it has `seen` any signal."""
    if not seen:
        return Verdict("no_detection", "the pulse is too faint for this indicator; use entropy")
    if verdict.status != "ok":
        return verdict
    if at_edge:
        return Verdict("edge", "the optimum is at an end of the range; widen --dm-range")
    if not np.isfinite(err):
        return Verdict("unconstrained", "the curve has no peak; use another indicator")
    return verdict


def second_look(found: Estimate, pulse: Pulse, prior: Prior) -> Verdict:
    """Of one indicator's DM, which noise or interference may have drawn away."""
    return Verdict(_second_look(found, pulse, prior), found.reason)
