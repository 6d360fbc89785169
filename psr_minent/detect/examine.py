"""Clean the data around one candidate, describe it, and put it to the tests."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.fit import fit_pulse
from ..model.pulse import Pulse, select_channels
from ..model.sharpen import best_dm, finer_dm
from ..numerics.scan import Scan
from ..prepare.stack import Stack
from . import channels, checks, status, undispersed
from .evidence import Evidence, gather
from .outliers import weight_for
from .search import SURE_SNR, threshold
from .settings import SearchSettings
from .status import Verdict

_ROUNDS = 3  # the fits of the pulse and of a signal at DM 0 improve each other
_CHANGED = 0.05  # the change of S/N from which the bad channels had shaped the description
_MOVED = 0.1  # turns of the last harmonic; a smaller change of DM leaves the description as it is
_OTHER_DM_SIGMAS = 3.5  # by which the rest of the band has to differ from its brightest channels
_MAX_BLIP_SHARE = 0.93  # of the S/N²; with more in those, only a sure pulse bears them out


@dataclass(frozen=True, eq=False)
class Examined:
    """A candidate after cleaning, and the verdict on it.

    factors: (nchan,) what cleaning did to the weights of the stack's channels.
    brightest: the DM that piles up drifting sub-bursts, if they were found.
    view: the clipped data that showed it, if the plain data did not.
    """

    pulse: Pulse
    verdict: Verdict
    evidence: Evidence
    stack: Stack
    factors: np.ndarray
    brightest: float | None
    view: Scan | None


@dataclass(frozen=True, eq=False)
class _Screened:
    """A stack, the excess (nchan,) of each channel's noise, and the part its variance hides."""

    stack: Stack
    excess: np.ndarray
    hidden: np.ndarray

    @property
    def factors(self) -> np.ndarray:
        return weight_for(self.excess)

    @property
    def good(self) -> np.ndarray:
        return self.factors > 0

    def with_excess(self, shown: np.ndarray | float, hidden: np.ndarray) -> "_Screened":
        """With more excess in its good channels, unless that would leave under two."""
        excess, total = self.excess.copy(), self.hidden.copy()
        excess[self.good] *= shown * hidden
        total[self.good] *= hidden
        more = _Screened(self.stack, excess, total)
        return more if np.unique(self.stack.freqs[more.good]).size > 1 else self

    def scan(self, dm: float) -> Scan:
        """The good channels, dedispersed at `dm`."""
        scan, good = self.stack.scan, self.good
        if not good.all():
            scan = replace(scan, spectra=scan.spectra[good], slopes=scan.slopes[good])
        return scan.at(dm)

    def describe(self, scan: Scan) -> Pulse:
        good = self.good
        weights = (self.stack.weights * self.factors)[good]
        return fit_pulse(scan, self.stack.freqs[good], weights, self.hidden[good])


def examine(
    stack: Stack, dm: float, view: Scan | None, brief: SearchSettings, trials: float
) -> Examined:
    """The candidate at `dm`, which was found in `view` or `stack` in this many `trials`."""
    data = _Screened(stack, np.ones(len(stack.freqs)), np.ones(len(stack.freqs)))
    pulse, widening = data.describe(data.scan(dm)), None
    if brief.clean:
        guide = data.describe(view.at(dm)) if view else None
        everything, raw = data, pulse
        data, pulse = _screen(everything, raw, guide)
        if abs(np.log(max(pulse.snr, 1) / max(raw.snr, 1))) > _CHANGED and not guide:
            data, pulse = _screen(everything, raw, pulse)  # RFI had been part of the gate
        data, pulse = _without_blips(data, pulse, brief)
        shown = guide and guide.amplitudes[data.good].any()
        guide = select_channels(guide, data.good) if guide and shown else None
        pulse, widening = _less_undispersed(data, pulse, guide, brief)
    pulse, brightest = _sharpen(data, pulse, brief)
    pulse = replace(
        pulse, error_scale=pulse.error_scale * (widening or 1), effective_rows=stack.effective_rows
    )

    expected = status.is_expected(pulse, brief.prior)
    found = gather(pulse, brief.prior.trials_with(trials, expected), expected, bool(widening))
    verdict = checks.judge(pulse, brief.prior, found)
    return Examined(pulse, verdict, found, stack, data.factors, brightest, view)


def _screen(data: _Screened, pulse: Pulse, guide: Pulse | None) -> tuple[_Screened, Pulse]:
    """Weigh down the bad channels: those off the `guide`'s pulse first, if there is one."""
    if guide and (hidden := channels.beside_pulse(pulse, guide)).max() > 1:
        data = data.with_excess(1.0, hidden)
        pulse = data.describe(data.scan(pulse.dm))
    shown, hidden = channels.around_pulse(pulse)
    if max(shown.max(), hidden.max()) > 1:
        data = data.with_excess(shown, hidden)
        pulse = data.describe(data.scan(pulse.dm))
    return data, pulse


def _without_blips(data: _Screened, pulse: Pulse, brief: SearchSettings) -> tuple[_Screened, Pulse]:
    """Leave out channels far brighter than the others, unless the others bear out their DM.

    A true DM survives leaving out the brightest eighth of the band. One set by two blips does not.
    """
    snrs = channels.channel_snrs(pulse)
    blips, share = channels.possible_blips(snrs)
    if not blips.any():
        return data, pulse
    dm = best_dm(pulse, brief.beyond)
    if channels.is_swept(pulse, snrs, blips, dm):
        return data, pulse
    fewer = data.with_excess(np.where(blips, np.inf, 1), np.ones(len(blips)))
    rest = fewer.describe(fewer.scan(pulse.dm))
    rest = fewer.describe(rest.scan.at(best_dm(rest, brief.beyond)))
    allowed = max(_OTHER_DM_SIGMAS * status.dm_error(rest), pulse.width / pulse.turns_per_dm)
    disagrees = rest.snr > threshold(0) and abs(rest.dm - dm) > allowed
    at_header = status.is_expected(replace(pulse, scan=pulse.scan.at(dm)), brief.prior)
    if at_header and not status.is_expected(rest, brief.prior):
        disagrees = False  # they are scintles, and it is the rest that RFI has drawn away
    if disagrees or (share > _MAX_BLIP_SHARE and rest.snr < SURE_SNR):
        return fewer, rest
    return data, pulse


def _less_undispersed(
    data: _Screened, pulse: Pulse, guide: Pulse | None, brief: SearchSettings
) -> tuple[Pulse, float | None]:
    """Without any signal at DM 0, and the factor by which subtracting it widens the errors."""
    raw, guide, widening = pulse, guide or pulse, None
    for _ in range(_ROUNDS):
        if (rest := undispersed.subtracted(raw, guide)) is None:
            break
        pulse, widening = data.describe(rest[0]), rest[1]
        pulse = guide = data.describe(pulse.scan.at(best_dm(pulse, brief.beyond)))
        raw = replace(pulse, scan=data.scan(pulse.dm))
    if widening is None and (quiet := undispersed.subtracted_off_pulse(pulse, brief.prior.dm)):
        pulse = data.describe(quiet)
        return data.describe(pulse.scan.at(best_dm(pulse, brief.beyond))), 1.0
    return pulse, widening


def _sharpen(data: _Screened, pulse: Pulse, brief: SearchSettings) -> tuple[Pulse, float | None]:
    """The pulse where its finest detail shows, and the DM that is brighter, if another is."""
    brightest = None
    if pulse.snr < threshold(0) - 1:  # the search's DM costs a faint pulse less than that
        return pulse, None
    if (finer := finer_dm(pulse, brief.beyond)) is not None:
        pulse, brightest = data.describe(pulse.scan.at(finer)), pulse.dm
    dm = best_dm(pulse, brief.beyond)
    moved = abs(dm - pulse.dm) * pulse.turns_per_dm * len(pulse.signal_power) > _MOVED
    return data.describe(pulse.scan.at(dm)) if moved else pulse, brightest
