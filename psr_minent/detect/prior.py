"""What is known before the search, and how a pulse's DM compares with it."""

from dataclasses import dataclass, replace

from ..model.pulse import Pulse

# A band has to resolve this DM when the true one is smaller or unknown.
MIN_DM_SCALE = 10.0
# Noise does not carry an undispersed signal this many errors from DM 0.
ZERO_DM_SIGMAS = 4.0
# A DM within this many errors of the header's agrees with it.
HEADER_DM_SIGMAS = 3.0
# This many phases and widths are tried at the header's DM alone.
_HEADER_TRIALS = 1e4
# These are the odds that a pulsar is near its header's DM, against anywhere else.
_HEADER_ODDS = 1e3
# Whatever its error, a DM is near 0 if it is under the pulse's `width_dm` and under this part of
# the header's DM. With no header DM, it has to be under the second fraction of `width_dm`.
_NEAR_ZERO_HEADER_FRACTION = 0.2
_NEAR_ZERO_WIDTH_FRACTION = 0.3


@dataclass(frozen=True)
class Prior:
    """What is known before the search.

    dm: the DM that is expected, which is usually the header's; 0 if it is unknown.
    is_zero_dm_rfi: a signal at DM 0 can only be RFI. That is not so in data that may have been
        aligned with no record of it, such as an archive whose header has no DM.
    earlier_trials: the places that were already looked at to choose these data.
    nsearch: how many such searches get a chance at a false alarm.
    is_measured: `dm` is that of the rows' sum, so a row's large error is no reason to leave it out.
    """

    dm: float
    is_zero_dm_rfi: bool
    earlier_trials: float = 0.0
    nsearch: int = 1
    is_measured: bool = False

    def for_pulse(self, pulse: Pulse) -> "Prior":
        """What is known of this pulse. A negative DM in a header says nothing of a positive one."""
        return replace(self, dm=0.0) if self.dm < 0 < pulse.dm else self

    def total_trials(self, trials: float, at_expected_dm: bool) -> float:
        """All the chances that noise had to make a candidate, given the `trials` of one search.

        It had fewer at the expected DM. Away from a header's DM, each counts many times over.
        """
        if at_expected_dm:
            return min(trials, _HEADER_TRIALS) * self.nsearch + self.earlier_trials
        total = trials * self.nsearch + self.earlier_trials
        return total * _HEADER_ODDS if self.dm else total


def dm_error(pulse: Pulse) -> float:
    """The rough 1σ error of the pulse's DM."""
    return pulse.rough_error * pulse.error_inflation


def width_dm(pulse: Pulse) -> float:
    """The DM that sweeps the band by the pulse's width (σ)."""
    return pulse.width / pulse.turns_per_dm


def dm_scale(pulse: Pulse, prior: Prior) -> float:
    """The size of DM against which an error counts as large."""
    return max(abs(pulse.dm), abs(prior.dm) if prior.dm else MIN_DM_SCALE)


def is_expected(pulse: Pulse, prior: Prior) -> bool:
    """Whether the pulse is at the header's DM, and nearer to that than to DM 0."""
    if not prior.dm:
        return False
    offset = abs(pulse.dm - prior.dm)
    if offset < width_dm(pulse) and offset < abs(prior.dm) / 2:
        return True
    is_likelier_than_zero = prior.is_measured or offset < abs(pulse.dm)
    return bool(offset < HEADER_DM_SIGMAS * dm_error(pulse) and is_likelier_than_zero)


def is_near_zero(pulse: Pulse, prior: Prior) -> bool:
    """Whether the pulse may be undispersed, or lies beyond DM 0 from where it should be."""
    if prior.dm:
        min_margin = min(width_dm(pulse), _NEAR_ZERO_HEADER_FRACTION * abs(prior.dm))
    else:
        min_margin = _NEAR_ZERO_WIDTH_FRACTION * width_dm(pulse)
    margin = max(ZERO_DM_SIGMAS * dm_error(pulse), min_margin)
    if prior.is_zero_dm_rfi:
        return bool(pulse.dm * expected_sign(prior) < margin)
    return bool(abs(pulse.dm) < margin)


def expected_sign(prior: Prior) -> int:
    """The sign that the DM should have: the header's, or +1 if there is none."""
    return -1 if prior.dm < 0 else 1
