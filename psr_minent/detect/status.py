"""Whether a DM can be believed. Every status is given here, with its reason.

A reason names the rule and then, after a semicolon, what to try.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.pulse import Pulse
from ..model.series.arrival import Arrival
from ..numerics import filters
from ..result import Estimate, Status
from .evidence import Evidence

LEAST_DM = 10.0  # what a band has to resolve when the DM is smaller or unknown
SURVIVOR = 4  # the highest `rank`
_SIGMAS = 4.0  # from DM 0, which noise does not carry an undispersed signal
_FAINT = 12.0  # below this S/N, an optimum far from the best match is a peak in the noise
_HEADER_TRIALS = 1e4  # phases and widths that are tried at the header's DM alone
_CHIRP, _CHIRP_SHARE = 9.0, 0.02  # S/N², and part of it, that a true pulse does not gain that way
_SHARE, _SHARE_BEHIND = 0.1, 0.3  # of the channels' signal; the more after subtracting DM 0
_BEHIND = 8.0  # the S/N that the leftovers of removed RFI may reach
_RESCUED_BREADTH = 0.4  # of the band, which such leftovers seldom fill
_CLEAR_SWEEP = 8.0  # widths; RFI whose shape changes across the band leaves as much as this
_EVOLUTION = 0.2  # of a pulse's S/N, which its change across the band may put at DM 0
_LEFT = 0.6  # of the S/N that only the sweep explains: with more at DM 0, the sweep is in doubt
_DUTY, _WIDE_PORTRAIT = 0.7, 50.0  # and the S/N that tells so wide a profile from red noise
_WANDER = 0.07  # σ, as part of a stretch of time, from which a burst looks like the baseline
_ABSURD = 5.0  # times the DM: an error that is useless even in a mean of many pulses
_AGREEMENT = 5.0  # the most reduced χ² of single pulses that agree
_CLEAR_OF_ZERO = 8.0  # errors from DM 0 that the luckiest of many undispersed rows do not reach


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


OK = Verdict("ok")
_ZAP = "look at --plot, and leave the RFI out with --zap or --window"
CHIRP = Verdict("interference", f"the sweep is a chirp, and does not go as 1/f²; {_ZAP}")
_NARROW = Verdict("interference", f"the signal is in only a few channels; {_ZAP}")
_UNDISPERSED = Verdict("interference", f"the signal cannot be told from one at DM 0; {_ZAP}")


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

    def trials_with(self, trials: float, expected: bool = False) -> float:
        """All the chances that noise had, given one search's. It had fewer at the `expected` DM."""
        return (min(trials, _HEADER_TRIALS) if expected else trials) * self.rows + self.trials


def is_pulse(status: Status) -> bool:
    """Whether what was found is the pulse, however well or badly it fixes the DM."""
    return status not in ("no_detection", "interference")


def is_expected(pulse: Pulse, prior: Prior) -> bool:
    """Whether the pulse is at the header's DM, and nearer to that than to DM 0."""
    off, err = abs(pulse.dm - prior.dm), _error(pulse)
    close = off < pulse.width / pulse.span and off < abs(prior.dm) / 2
    likelier = prior.measured or off < abs(pulse.dm)
    return bool(prior.dm) and bool(close or (off < 3 * err and likelier))


def near_zero(pulse: Pulse, prior: Prior) -> bool:
    """Whether the pulse may be undispersed, or lies beyond DM 0 from where it should be."""
    blur = pulse.width / pulse.span  # the DM that smears the pulse by its own width
    unsure = min(blur, 0.2 * abs(prior.dm)) if prior.dm else 0.3 * blur
    margin = max(_SIGMAS * _error(pulse), unsure)
    return bool((pulse.dm * np.sign(prior.dm or 1) if prior.dispersed else abs(pulse.dm)) < margin)


def rank(pulse: Pulse, verdict: Verdict, prior: Prior) -> int:
    """Which of several candidates to report: a pulse, else one at DM 0, else RFI, else noise."""
    if verdict.status == "ok":
        return SURVIVOR - (not prior.dispersed and near_zero(pulse, prior))
    if is_pulse(verdict.status) and is_expected(pulse, prior):
        return SURVIVOR
    # A few bad channels say less than the search that was made without them.
    return 0 if verdict is _NARROW else 1 if verdict.status == "no_detection" else 2


def of_pulse(
    pulse: Pulse,
    prior: Prior,
    found: Evidence,
    zero_allowed: bool = True,
    subtracted: bool = False,
    rescued: bool = False,
) -> Verdict:
    """Of a candidate. DM 0 may be `zero_allowed` by the range, and a signal there `subtracted`.

    A `rescued` one showed only once RFI was suppressed.
    """
    expected = is_expected(pulse, prior)
    needed = max(found.needed, _BEHIND * ((subtracted or rescued) and not expected))
    if pulse.snr < needed:
        rule = f"the best S/N is {pulse.snr:.1f}, and noise reaches {needed:.1f} in this search"
        return Verdict("no_detection", f"{rule}; add data, or check the period and --dm-range")
    broad = found.breadth > _RESCUED_BREADTH * (rescued and not expected)
    if not (broad or (expected and found.several and found.beyond_zero > _SIGMAS)):
        return _NARROW
    if not prior.measured and (vague := _too_vague(pulse, prior, _error(pulse))):
        return vague
    if not expected and (rfi := _as_interference(pulse, prior, found, zero_allowed, subtracted)):
        return rfi
    if pulse.snr < needed * found.clutter:
        return Verdict("interference", f"the profile varies as much away from the pulse; {_ZAP}")
    return OK


def _as_interference(
    pulse: Pulse, prior: Prior, found: Evidence, zero_allowed: bool, subtracted: bool
) -> Verdict | None:
    """The tests that a pulse is spared if it is at the header's DM."""
    unswept = abs(pulse.dm) * pulse.span < pulse.width
    at_zero = near_zero(pulse, prior) or found.beyond_zero < _SIGMAS
    if at_zero and not prior.dispersed and (unswept or near_zero(pulse, prior)):
        clear = pulse.snr > (_FAINT if pulse.gate.mean() < _DUTY else _WIDE_PORTRAIT)
        if found.portrait and found.breadth == 1 and clear:
            return None
        rule = "the signal at DM 0 does not look like an aligned portrait"
        return Verdict("interference", f"{rule}; give the DM expected, or the DM removed")
    if at_zero:
        return _UNDISPERSED
    innocent, sweep = _EVOLUTION * pulse.snr, abs(pulse.dm) * pulse.span / pulse.width
    if prior.dispersed:  # or it may be a drifting burst, in data that are dedispersed already
        innocent, sweep = min(innocent, _LEFT * found.beyond_zero), sweep * found.breadth
    mixed = subtracted or found.left_at_zero > max(_SIGMAS + 1, innocent)
    leftover = subtracted and found.left_at_zero > _LEFT * found.beyond_zero
    if leftover or (mixed and sweep < _CLEAR_SWEEP):
        return Verdict("interference", f"it may be what is left of a signal at DM 0; {_ZAP}")
    if zero_allowed and found.left_at_zero > pulse.snr:
        rule = "a stronger signal at DM 0 is in the way"
        return Verdict("interference", f"{rule}; use --clean auto, or a --dm-range without it")
    if is_chirp(pulse, found):
        return CHIRP
    if found.share < (_SHARE_BEHIND if subtracted else _SHARE):
        return Verdict("interference", f"most of the signal does not follow this DM; {_ZAP}")
    return None


def is_chirp(pulse: Pulse, found: Evidence) -> bool:
    """Whether a transmitter's sweep fits clearly better than f⁻²."""
    return bool(found.chirp and found.chirp.gain > max(_CHIRP, _CHIRP_SHARE * pulse.snr**2))


def is_dominant(found: Evidence) -> bool:
    """Whether the pulse is the main signal in its data, and no skirt of another."""
    return found.share >= _SHARE_BEHIND


def _error(pulse: Pulse) -> float:
    return pulse.rough_error * pulse.error_scale


def _scale(pulse: Pulse, prior: Prior) -> float:
    return max(abs(pulse.dm), abs(prior.dm), 0 if prior.dm else LEAST_DM)


def _too_vague(pulse: Pulse, prior: Prior, err: float) -> Verdict | None:
    scale = _scale(pulse, prior)
    if max(scale, LEAST_DM) * np.ptp(pulse.scan.slopes) * pulse.nbin < 1:
        return Verdict("unconstrained", "the whole sweep is under one bin; use more band or bins")
    if 2 * err > scale:
        return Verdict("unconstrained", "the error is over half of the DM; use more band or data")
    return None


def outside_range(verdict: Verdict, dm: float) -> Verdict:
    """Of the strongest signal, if its `dm` is outside the range that the user gave."""
    rule = f"the signal is strongest near DM {dm:.5g}, outside the range"
    return Verdict("edge", f"{rule}; widen --dm-range") if is_pulse(verdict.status) else verdict


def beside_rival(verdict: Verdict, rival: float | None) -> Verdict:
    """Of a pulse for which the DM `rival` does about as well."""
    if rival is None or verdict.status != "ok":
        return verdict
    rule = f"DM {rival:.6g} fits about as well, as an alias or a second signal"
    return Verdict("unconstrained", f"{rule}; choose with --dm-range, or use more channels")


def if_cut_off(verdict: Verdict, pulse: Pulse, by_file: bool = False) -> Verdict:
    """Rows cut from longer data do not wrap, so a pulse at their ends may be only the seam."""
    inside = min(pulse.phase, 1 - pulse.phase) > min(2 * pulse.width, 0.15)
    if verdict.status != "ok" or (inside and not by_file):
        return verdict
    rule = "the pulse is cut off by the end of the data or the window"
    return Verdict("edge", f"{rule}; widen --window, or --join the files on either side")


def of_burst(verdict: Verdict, pulse: Pulse, prior: Prior, cut_off: bool) -> Verdict:
    """Of a burst in the stretch cut out around it, which the file's end may have `cut_off`."""
    if is_pulse(verdict.status) and pulse.width > _WANDER and not is_expected(pulse, prior):
        rule = "the signal is as slow as the baseline's own drift"
        return Verdict("interference", f"{rule}; give a longer stretch of data, or --window")
    return if_cut_off(verdict, pulse, cut_off)


def of_fit(verdict: Verdict, seen: bool, at_edge: bool = False, err: float = 0.0) -> Verdict:
    """Of one indicator's fit to a pulse with this `verdict`, if it has `seen` any signal."""
    if not seen:
        return Verdict(
            "no_detection", "this indicator cannot tell the pulse from noise; use entropy"
        )
    if verdict.status != "ok":
        return verdict
    if at_edge:
        return Verdict("edge", "the optimum is at an end of the range; widen --dm-range")
    if not np.isfinite(err):
        return Verdict("unconstrained", "this indicator's curve has no peak; use another")
    return verdict


def second_look(found: Estimate, pulse: Pulse, prior: Prior) -> Verdict:
    """Of one indicator's DM, which noise or interference may have drawn away."""
    if found.status != "ok" or found.dm is None or not found.err:
        return Verdict(found.status, found.reason)
    if found.err > _scale(pulse, prior) * (_ABSURD if prior.measured else 0.5):
        return Verdict(
            "unconstrained", "this indicator's error is over half of the DM; use another"
        )
    expected, margin = prior.dm or pulse.dm, _SIGMAS * found.err
    dm, size = found.dm * np.sign(expected), abs(expected)
    undispersed = dm < max(margin, 0.1 * min(size, abs(pulse.dm)))
    if prior.dispersed and undispersed and size - dm > max(margin, size / 2):
        return Verdict("interference", f"this indicator was drawn to DM 0; {_ZAP}")
    far = abs(found.dm - pulse.dm) > max(margin, 3 * pulse.rough_error)
    if far and pulse.snr < _FAINT and _snr_at(pulse, found.dm) < _snr_at(pulse, pulse.dm) - 1:
        return Verdict("unconstrained", "this indicator strayed from the faint pulse; add data")
    return OK


def _snr_at(pulse: Pulse, dm: float) -> float:
    return filters.best_match(pulse.matched.at(dm).spectra.sum(axis=0), pulse.colour)[0]


def of_empty_row(dropped: bool) -> Verdict:
    """Of a row with no usable channels, which cleaning may have `dropped`."""
    if dropped:
        return Verdict("interference", "it was dropped for RFI; --clean none keeps it")
    return Verdict("no_detection", "it has no usable channels; check the weights")


def of_recorded(resolved: bool, detected: bool = False, undispersed: bool = False) -> Verdict:
    """Of the paper's method on samples as recorded, where no pulse has been located."""
    if not resolved:
        return Verdict("unconstrained", "the sweep outlasts the data; lower --dm-range")
    if not detected:
        return Verdict("no_detection", "shuffled channels give as low an entropy; use entropy")
    return _UNDISPERSED if undispersed else OK


def of_mean(each: Sequence[Estimate], of_sum: Estimate, chi2_red: float | None) -> Verdict:
    """Of the mean of single pulses' DMs."""
    whole = Verdict(of_sum.status, of_sum.reason)
    good = [abs(one.dm or 0) / one.err for one in each if one.status == "ok" and one.err]
    doubts = [one for one in each if one.status not in ("ok", "no_detection")]
    statuses = [one.status for one in doubts]
    doubt = Verdict("no_detection", "no single pulse stands out; leave out --per-pulse")
    if doubts:
        usual = doubts[statuses.index(max(statuses, key=statuses.count))]
        doubt = Verdict(usual.status, f"in most pulses, {usual.reason}")
    if not good:
        return doubt if whole.status == "ok" else whole
    # A few pulses among many doubtful ones may be the luckiest of those, so they have to agree.
    agree = len(good) >= 3 and (chi2_red or 0) < _AGREEMENT
    if "interference" in (whole.status, doubt.status) and whole.status != "ok":
        agree = agree and bool(np.median(good) > _CLEAR_OF_ZERO)
    if whole.status in ("edge", "unconstrained"):  # the sum knows the range and the band best
        return whole
    if agree or (whole.status != "interference" and len(good) > len(doubts)):
        return OK
    return doubt if doubts else whole


# A series may decline an archive that the search alone would accept.
UNDATED = Verdict("unconstrained", "the file has no date; measure it alone with psr-minent FILE")
UNCOVERED = Verdict(
    "unconstrained", "the template does not cover its band; leave out --template to make a new one"
)
UNMATCHED = Verdict("no_detection", "the template is not found in it; look at it with --plot")
_OFFSET = 0.5  # well under any known pulsar's, and over what an aligned portrait is left with
_FAR, _FAR_SIGMAS = 0.2, 6.0  # of the DM: more than any pulsar's is known to change, and in errors
_SAME_TURN = 0.01  # fraction by which the folding periods of one pulsar can differ
_MATCHED = 5.0  # the least S/N with which the template has to be found
_MISFIT_SIGMAS = 6.0  # real noise is not quite white, so this is well above chance
_NOTABLE, _GROSS = 0.005, 0.2  # of the pulse's slope power: 7% and 45% rms
_UNUSUAL = 8.0  # times the median misfit, which jitter and calibration set
_PEERS = 3  # archives from which a median means something


def of_strays(
    dms: Sequence[float], errors: Sequence[float], turns: Sequence[float]
) -> list[Verdict]:
    """Of one pulsar's archives, by their rough DMs and errors and the seconds in a profile."""
    real = [dm for dm in dms if dm >= _OFFSET] or list(dms)
    usual, turn = float(np.median(real)), sorted(turns)[len(turns) // 2]

    def judge(dm: float, err: float, own: float) -> Verdict:
        if abs(own / turn - 1) > _SAME_TURN:
            rule = f"its profile covers {own:.6g} s and the others' {turn:.6g} s"
            return Verdict("unconstrained", f"{rule}; make a series for each period or gate")
        if abs(dm - usual) > max(_FAR * abs(usual), _FAR_SIGMAS * err, _OFFSET):
            rule = f"its DM of {dm:.4g} is far from the series' {usual:.4g}"
            return Verdict("interference", f"{rule}; check that it is a raw archive of this pulsar")
        return OK

    return list(map(judge, dms, errors, turns))


def of_fits(arrivals: Sequence[Arrival | None], making: bool) -> list[Verdict]:
    """Of one receiver's fits. While `making` a template, bad shapes spoil it: the worst go."""
    found = [one for one in arrivals if one]
    most = _GROSS
    if len(found) >= _PEERS:
        most = float(np.clip(_UNUSUAL * np.median([one.misfit for one in found]), _NOTABLE, most))
    # Of two that differ while the template is made, the brighter is believed.
    spared = max(found, key=lambda one: one.snr) if making and 0 < len(found) < _PEERS else None
    if making:
        clear = [
            one.misfit for one in found if one.misfit_sigma > _MISFIT_SIGMAS and one is not spared
        ]
        most = max(most, max(clear, default=0) / 2)

    def judge(one: Arrival | None) -> Verdict:
        if one is None or one.snr < _MATCHED:
            return UNMATCHED
        if one.misfit > most and one.misfit_sigma > _MISFIT_SIGMAS and one is not spared:
            rule = (
                f"its profile's slope differs from the template's by {np.sqrt(one.misfit):.0%} rms"
            )
            return Verdict("interference", f"{rule}; look for RFI, a mode change or a bad fold")
        return OK

    return list(map(judge, arrivals))


def of_copy(kept: str) -> Verdict:
    """Of an archive with the same signal, and so the same noise, as the one `kept`."""
    return Verdict("unconstrained", f"it repeats the time and band of {kept}; give one of them")
