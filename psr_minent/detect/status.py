"""A verdict on a DM, what is known before the search, and how candidates rank.

A reason names the rule and then, after a semicolon, what to try.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..model.pulse import Pulse
from ..result import Estimate, Status

MIN_DM_SCALE = 10.0  # what a band has to resolve when the DM is smaller or unknown
ZERO_SIGMAS = 4.0  # from DM 0, which noise does not carry an undispersed signal
_HEADER_TRIALS = 1e4  # phases and widths that are tried at the header's DM alone
_HEADER_ODDS = 1e3  # that a pulsar is near its header's DM, against anywhere else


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
ZAP = "look at --plot, and leave the RFI out with --zap or --window"
CHIRP = Verdict("interference", f"the sweep is a chirp, and does not go as 1/f²; {ZAP}")
NARROW = Verdict("interference", f"the signal is in only a few channels; {ZAP}")
UNDISPERSED = Verdict("interference", f"the signal cannot be told from one at DM 0; {ZAP}")
BESIDE_ZERO = Verdict("interference", f"it may be what is left of a signal at DM 0; {ZAP}")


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
        """All the chances that noise had, given one search's.

        It had fewer at the `expected` DM. Away from a header's DM, each counts many times over.
        """
        if expected:
            return min(trials, _HEADER_TRIALS) * self.rows + self.trials
        total = trials * self.rows + self.trials
        return total * _HEADER_ODDS if self.dm else total


def is_pulse(status: Status) -> bool:
    """Whether what was found is the pulse, however well or badly it fixes the DM."""
    return status not in ("no_detection", "interference")


def dm_error(pulse: Pulse) -> float:
    """About the 1σ of the pulse's DM."""
    return pulse.rough_error * pulse.error_scale


def dm_scale(pulse: Pulse, prior: Prior) -> float:
    """The size of DM against which an error counts as large."""
    return max(abs(pulse.dm), abs(prior.dm), 0 if prior.dm else MIN_DM_SCALE)


def is_expected(pulse: Pulse, prior: Prior) -> bool:
    """Whether the pulse is at the header's DM, and nearer to that than to DM 0."""
    off, err = abs(pulse.dm - prior.dm), dm_error(pulse)
    close = off < pulse.width / pulse.turns_per_dm and off < abs(prior.dm) / 2
    likelier = prior.measured or off < abs(pulse.dm)
    return bool(prior.dm) and bool(close or (off < 3 * err and likelier))


def near_zero(pulse: Pulse, prior: Prior) -> bool:
    """Whether the pulse may be undispersed, or lies beyond DM 0 from where it should be."""
    blur = pulse.width / pulse.turns_per_dm  # the DM that smears the pulse by its own width
    unsure = min(blur, 0.2 * abs(prior.dm)) if prior.dm else 0.3 * blur
    margin = max(ZERO_SIGMAS * dm_error(pulse), unsure)
    return bool((pulse.dm * np.sign(prior.dm or 1) if prior.dispersed else abs(pulse.dm)) < margin)


class Rank(IntEnum):
    """Of several candidates, the one of highest rank is reported."""

    BAD_CHANNELS = 0  # these say less than the search that was made without them
    NOISE = 1
    RFI = 2
    PORTRAIT = 3  # a pulse at DM 0, in data that may be aligned already
    PULSE = 4


def rank(pulse: Pulse, verdict: Verdict, prior: Prior) -> Rank:
    """The rank of a candidate that got this verdict."""
    if verdict.status == "ok":
        if near_zero(pulse, prior) and not prior.dispersed:
            return Rank.PORTRAIT
        return Rank.PULSE
    if is_pulse(verdict.status) and is_expected(pulse, prior):
        return Rank.PULSE
    if verdict is NARROW:
        return Rank.BAD_CHANNELS
    return Rank.NOISE if verdict.status == "no_detection" else Rank.RFI


def outside_range(verdict: Verdict, dm: float) -> Verdict:
    """The verdict on the strongest signal, if its `dm` is outside the range that the user gave."""
    rule = f"the signal is strongest near DM {dm:.5g}, outside the range"
    return Verdict("edge", f"{rule}; widen --dm-range") if is_pulse(verdict.status) else verdict


def beside_rival(verdict: Verdict, rival: float | None) -> Verdict:
    """The verdict on a pulse for which the DM `rival` does about as well."""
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
