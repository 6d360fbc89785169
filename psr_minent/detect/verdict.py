"""What a test says of a candidate: a status, the reason for it, and how such a candidate ranks.

Each verdict is defined beside the test that gives it. Other code reads the properties that it
declares there, and never asks which verdict it is.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

from ..model.pulse import Pulse
from ..result import Estimate, Status
from .prior import Prior, is_expected, is_near_zero

RFI_ADVICE = "look at --plot, and leave the RFI out with --zap or --window"


class Rank(IntEnum):
    """What a candidate is taken for. One of higher rank is reported in preference to the others.

    A declined candidate is `RFI`, unless it is to be passed over even for noise. That is so for a
    few bad channels, as the search that was made without them says more about the data.
    """

    BAD_CHANNELS = 0
    NOISE = 1
    RFI = 2
    PORTRAIT = 3  # A pulse at DM 0 in data that may be aligned. Stronger RFI still beats it.
    PULSE = 4


@dataclass(frozen=True)
class Verdict:
    """A status with its reason.

    reason: the rule that gave the status and, after a semicolon, what to try. None if it is "ok".
    rank: how a candidate with this verdict ranks against others; see `rank_of`.

    The rest matter only for bursts:

    assumes_resolved_sweep: the test takes a short sweep for a sign of RFI, which it is not if the
        samples are too coarse to show the sweep.
    can_be_caused_by_blanking: a true burst may fail the test because other candidates, which are
        really parts of it, were blanked.
    can_be_hidden_by_blanking: RFI may pass the test for the same reason.
    can_be_caused_by_drift: a true burst may fail it because its sub-bursts drift down the band.
    """

    status: Status
    reason: str | None = None
    rank: Rank = Rank.RFI
    assumes_resolved_sweep: bool = False
    can_be_caused_by_blanking: bool = False
    can_be_hidden_by_blanking: bool = False
    can_be_caused_by_drift: bool = False

    @property
    def is_ok(self) -> bool:
        """Whether the DM can be believed."""
        return self.status == "ok"

    @property
    def is_noise(self) -> bool:
        """Whether nothing stands above the noise."""
        return self.status == "no_detection"

    @property
    def is_rfi(self) -> bool:
        """Whether the signal is taken for interference."""
        return self.status == "interference"

    @property
    def is_pulse(self) -> bool:
        """Whether the signal is the pulse, however well or badly it fixes the DM."""
        return not (self.is_noise or self.is_rfi)

    def given_to(self, estimate: Estimate) -> Estimate:
        """Return `estimate` with this status and reason. Without a detection it has no DM."""
        if self.is_noise:
            estimate = replace(estimate, dm=None, err=None)
        return replace(estimate, status=self.status, reason=self.reason)


OK = Verdict("ok", rank=Rank.PULSE)


def rank_of(pulse: Pulse, verdict: Verdict, prior: Prior) -> Rank:
    """The rank of a candidate: its verdict's, unless it lies at DM 0 or at the expected DM."""
    if verdict.is_ok and is_near_zero(pulse, prior) and not prior.is_zero_dm_rfi:
        return Rank.PORTRAIT
    if verdict.is_pulse and is_expected(pulse, prior):
        return Rank.PULSE
    return verdict.rank
