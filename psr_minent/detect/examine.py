"""Clean the data around one candidate, describe it, and put it to the tests."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.fit import fit_pulse
from ..model.pulse import Pulse, select
from ..model.sharpen import best_dm, finer_dm
from ..numerics.scan import Scan
from ..prepare.stack import Stack
from . import channels, status, undispersed
from .brief import Brief
from .chirps import Chirp
from .evidence import Evidence, gather
from .outliers import weight_for
from .search import threshold
from .status import Verdict

_ROUNDS = 3  # the fits of the pulse and of a signal at DM 0 improve each other
_CHANGED = 0.05  # the change of S/N from which the bad channels had shaped the description
_MOVED = 0.1  # turns of the last harmonic; a smaller change of DM leaves the description as it is


@dataclass(frozen=True, eq=False)
class Examined:
    """A candidate after cleaning, and the verdict on it.

    factors: (nchan,) what cleaning did to the weights of the stack's channels.
    subtracted: a signal at DM 0 was taken out.
    brightest: the DM that piles up drifting sub-bursts, if they were found.
    view: the clipped data that showed it, if the plain data did not.
    """

    pulse: Pulse
    verdict: Verdict
    evidence: Evidence
    stack: Stack
    factors: np.ndarray
    subtracted: bool
    brightest: float | None
    view: Scan | None

    @property
    def chirp(self) -> Chirp | None:
        """The chirp that it turned out to be, if any."""
        return self.evidence.chirp if status.is_chirp(self.pulse, self.evidence) else None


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


def examine(stack: Stack, dm: float, view: Scan | None, brief: Brief, trials: float) -> Examined:
    """The candidate at `dm`, which was found in `view` or `stack` in this many `trials`."""
    data = _Screened(stack, np.ones(len(stack.freqs)), np.ones(len(stack.freqs)))
    pulse, widening = data.describe(data.scan(dm)), None
    if brief.clean:
        guide = data.describe(view.at(dm)) if view else None
        everything, raw = data, pulse
        data, pulse = _screen(everything, raw, guide)
        if abs(np.log(max(pulse.snr, 1) / max(raw.snr, 1))) > _CHANGED and not guide:
            data, pulse = _screen(everything, raw, pulse)  # RFI had been part of the gate
        shown = guide and guide.amplitudes[data.good].any()
        guide = select(guide, data.good) if guide and shown else None
        pulse, widening = _less_undispersed(data, pulse, guide, brief)
    pulse, brightest = _sharpen(data, pulse, brief)
    pulse = replace(pulse, error_scale=pulse.error_scale * (widening or 1), rows=stack.rows)

    expected = status.is_expected(pulse, brief.prior)
    found = gather(pulse, brief.prior.trials_with(trials, expected), expected)
    verdict = status.of_pulse(
        pulse, brief.prior, found, brief.allows(0.0), bool(widening), bool(view)
    )
    return Examined(pulse, verdict, found, stack, data.factors, bool(widening), brightest, view)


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


def _less_undispersed(
    data: _Screened, pulse: Pulse, guide: Pulse | None, brief: Brief
) -> tuple[Pulse, float | None]:
    """Without any signal at DM 0, and the factor by which subtracting it widens the errors."""
    raw, guide, widening = pulse, guide or pulse, None
    for _ in range(_ROUNDS):
        if (rest := undispersed.subtracted(raw, guide)) is None:
            break
        pulse, widening = data.describe(rest[0]), rest[1]
        pulse = guide = data.describe(pulse.scan.at(best_dm(pulse, brief.beyond)))
        raw = replace(pulse, scan=data.scan(pulse.dm))
    return pulse, widening


def _sharpen(data: _Screened, pulse: Pulse, brief: Brief) -> tuple[Pulse, float | None]:
    """The pulse where its finest detail shows, and the DM that is brighter, if another is."""
    brightest = None
    if pulse.snr < threshold(0) - 1:  # the search's DM costs a faint pulse less than that
        return pulse, None
    if (finer := finer_dm(pulse, brief.beyond)) is not None:
        pulse, brightest = data.describe(pulse.scan.at(finer)), pulse.dm
    dm = best_dm(pulse, brief.beyond)
    moved = abs(dm - pulse.dm) * pulse.span * len(pulse.signal) > _MOVED
    return data.describe(pulse.scan.at(dm)) if moved else pulse, brightest
