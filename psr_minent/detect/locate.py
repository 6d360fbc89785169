"""From a folded Observation to a cleaned `Pulse`, and a verdict on whether to believe it."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.fit import fit_pulse
from ..model.pulse import Pulse, select
from ..model.sharpen import best_dm, finer_dm
from ..model.trials import Bounds
from ..numerics import filters
from ..numerics.scan import Scan
from ..observation import Observation
from ..prepare.hum import birdies
from ..prepare.stack import Stack, stack_rows
from ..result import Status
from . import channels, search
from .rows import RowScreen
from .search import polish
from .status import LEAST_DM, Prior, Verdict, if_cut_off, if_outdone, is_pulse, near_zero, of_pulse

_FARTHEST = 2000.0  # the default range reaches this far from the header's DM
_MOST_LONE = 12  # channels that are dropped for passing as the pulse, each at the cost of a search


@dataclass(frozen=True, eq=False)
class Located:
    """A pulse, or the best of the noise.

    factors: (nrow, nchan) what cleaning did to the weights.
    birdies: indices of the harmonics that it removed.
    unit: as in `Stack`.
    bounds: the DMs that were allowed.
    brightest: the DM that piles up drifting sub-bursts, if they were found.
    """

    pulse: Pulse
    status: Status
    factors: np.ndarray
    birdies: np.ndarray
    unit: float
    bounds: Bounds
    brightest: float | None
    warnings: tuple[str, ...] = ()

    @property
    def verdict(self) -> Verdict:
        return Verdict(self.status)


def default_bounds(scan: Scan, dm: float) -> Bounds:
    """From a little below DM 0 to far above `dm`. `search` narrows this for narrow pulses."""
    margin = float(np.clip(0.1 / np.ptp(scan.slopes), 2 * LEAST_DM, _FARTHEST))
    return Bounds(max(dm - _FARTHEST, min(dm, 0) - margin), dm + _FARTHEST)


class _Locator:
    """The steps of `locate`, which share their inputs and may each be repeated."""

    def __init__(self, obs: Observation, prior: Prior, bounds: Bounds, clean: bool) -> None:
        self.obs, self.prior, self.bounds, self.clean = obs, prior, bounds, clean
        self.birdies = np.zeros(0, int)
        self.hidden: np.ndarray | float = 1.0  # how much noisier each channel is than it looks
        self.searched = bounds
        self.brightest: float | None = None
        self.trials = 0.0  # in the latest search

    def stacked(self, factors: np.ndarray | None = None, dm: float | None = None) -> Stack:
        weights = self.obs.weights if factors is None else self.obs.weights * factors
        rows = stack_rows(self.obs, self.obs.header_dm if dm is None else dm, weights)
        if self.clean:
            self.birdies = birdies(rows.scan)
            rows.scan.spectra[:, self.birdies] = 0
        return rows

    def rough_dm(self, scan: Scan) -> tuple[float, Bounds]:
        """The DM of the best match, and the bounds that were searched."""
        bounds, header_dm = self.bounds, self.obs.header_dm
        if not np.isfinite(bounds.high):
            wide = default_bounds(scan, header_dm)
            bounds = replace(bounds, low=wide.low, high=wide.high)
        centre = float(np.clip(header_dm, bounds.low, bounds.high))
        low, high = max(bounds.low, centre - bounds.reach), min(bounds.high, centre + bounds.reach)
        equalised = search.equalise(scan)
        [found] = search.search(equalised, low, high, None if bounds.given else header_dm)
        self.trials = found.trials
        return polish(equalised, found, bounds), bounds

    def find(self, scan: Scan, source: Stack | Pulse) -> Pulse:
        """The best match in `scan`, whose channels are those of `source`."""
        dm, self.searched = self.rough_dm(scan)
        return fit_pulse(scan.at(dm), source.freqs, source.weights)

    def stack_and_find(
        self, factors: np.ndarray | None = None, dm: float | None = None
    ) -> tuple[Stack, Pulse]:
        rows = self.stacked(factors, dm)
        return rows, self.find(rows.scan, rows)

    def status(self, pulse: Pulse) -> Status:
        return of_pulse(pulse, self.prior, self.trials, channels.lone_channel(pulse) is not None)

    def believable(self, pulse: Pulse) -> bool:
        return is_pulse(self.status(pulse))

    def screen_rows(self, rows: Stack, pulse: Pulse) -> np.ndarray | None:
        """Factors for the weights, or None if no profile is bad."""
        screen = RowScreen(self.obs, rows)
        suspects = screen.suspects
        if not suspects.any():
            return None
        if not self.believable(pulse) and np.count_nonzero((screen.live & ~suspects).any(0)) > 1:
            without = self.stack_and_find(~suspects)[1]
            pulse = without if self.believable(without) else replace(without, snr=0.0)
        factors = screen.weights(pulse)
        spared = np.count_nonzero((screen.live * factors).any(axis=0)) > 1
        return factors if spared and factors.min() < 1 else None

    def screen_channels(self, rows: Stack, pulse: Pulse) -> tuple[Pulse, np.ndarray]:
        """The pulse without bad channels, and factors (nchan,) for the weights."""
        pulse, kept = self.without_lone_channels(pulse)
        found, hidden = channels.channel_weights(pulse)
        if found.min() < 1:
            doubtful = not self.believable(pulse) or pulse.snr < 12
            if doubtful and np.unique(pulse.freqs[found == 1]).size > 1:  # they may have misled it
                dm, _ = self.rough_dm(select(pulse, found == 1).scan)
                pulse = replace(pulse, scan=pulse.scan.at(dm))
            good = found > 0
            rest, weights = select(pulse, good), (pulse.weights * found)[good]
            pulse = fit_pulse(rest.scan, rest.freqs, weights, hidden[good])
            pulse, left = self.without_lone_channels(pulse)
            kept, found, self.hidden = (x[good][left] for x in (kept, found, hidden))
        factors = np.ones(self.obs.shape[1], np.float32)
        factors[rows.channels] = 0
        factors[rows.channels[kept]] = found
        return pulse, factors

    def without_lone_channels(self, pulse: Pulse) -> tuple[Pulse, np.ndarray]:
        """What is found once no single channel passes for the pulse, and the channels kept."""
        kept = np.arange(len(pulse.freqs))
        for _ in range(min(_MOST_LONE, len(kept) // 3)):
            if (lone := channels.lone_channel(pulse)) is None:
                break
            others = np.arange(len(kept)) != lone
            rest, kept = select(pulse, others), kept[others]
            pulse = self.find(rest.scan, rest)
        return pulse, kept

    def settle(self, pulse: Pulse) -> Pulse:
        """Describe the pulse again where its finest detail shows, if that is not where it is."""

        def at(dm: float) -> Pulse:
            return fit_pulse(pulse.scan.at(dm), pulse.freqs, pulse.weights, self.hidden)

        finer = finer_dm(pulse, self.searched) if self.believable(pulse) else None
        if finer is not None and self.status(sharp := at(finer)) == "ok":
            pulse, self.brightest = sharp, pulse.dm
        dm = best_dm(pulse, self.searched)
        if abs(dm - pulse.dm) * pulse.span * len(pulse.signal) > 0.1:
            pulse = at(dm)
        return pulse

    def stronger_outside(self, pulse: Pulse) -> Pulse | None:
        """A better match beyond the user's range, of which this pulse may be only the skirt."""
        wide = default_bounds(pulse.scan, pulse.dm)
        low = search.equalise(
            pulse.scan.lowpass(int(np.clip(filters.filter_size(pulse.width), 8, 32)))
        )
        [inside] = search.search(low, pulse.dm, pulse.dm)
        [found] = search.search(low, wide.low, wide.high, pulse.dm, budget=1024)
        if abs(found.dm - pulse.dm) > self.searched.reach:
            return None
        within = self.searched.low <= found.dm <= self.searched.high
        if within or found.snr < max(1.1 * inside.snr, search.threshold(found.trials)):
            return None
        return fit_pulse(pulse.scan.at(polish(low, found, wide)), pulse.freqs, pulse.weights)

    def behind_interference(self, pulse: Pulse) -> Pulse | None:
        """A well-dispersed pulse that appears once the signal at DM 0 is subtracted."""
        behind = self.find(channels.without_undispersed(pulse.scan), pulse)
        clear = abs(behind.dm) * behind.span > 20 * behind.width and behind.snr > 10
        return behind if clear and self.status(behind) == "ok" else None

    def review(self, pulse: Pulse) -> tuple[Pulse, Status, tuple[str, ...]]:
        """The final pulse, its status and warnings, after a look beyond the range and past DM 0."""
        status, warnings = self.status(pulse), []
        outside = self.stronger_outside(pulse) if self.bounds.given and status == "ok" else None
        if outside is not None:
            spared = not self.clean and self.behind_interference(pulse) is not None
            status = if_outdone(self.status(outside), spared)
        if outside is not None and status == "edge":
            warnings.append(
                f"the signal is stronger near DM {outside.dm:.5g}, outside the range given"
            )
        if status == "interference" and self.clean and (behind := self.behind_interference(pulse)):
            pulse, status, self.brightest = behind, self.status(behind), None
            warnings.append("a stronger signal at DM 0 was taken for interference and subtracted")
        if status == "ok" and not self.prior.dispersed and near_zero(pulse, self.prior):
            warnings.append(
                "the DM is near 0: the data are dedispersed already, or this is interference"
            )
        return pulse, status, tuple(warnings)


def locate(obs: Observation, prior: Prior, bounds: Bounds, clean: bool) -> Located:
    """Add the rows, find the pulse within `bounds` (if finite) and, if asked, `clean` around it."""
    steps = _Locator(obs, prior, bounds, clean)
    rows, pulse = steps.stack_and_find()
    cells = steps.screen_rows(rows, pulse) if clean and obs.shape[0] > 1 else None
    if cells is not None:
        rows, pulse = steps.stack_and_find(cells)
    blurred = rows.slope_spread * abs(pulse.dm - rows.scan.dm) * pulse.nbin > 0.05
    if blurred and steps.believable(pulse):  # rows of unlike frequencies agree at one DM only
        rows, pulse = steps.stack_and_find(cells, pulse.dm)
    factors = np.ones(obs.shape[1], np.float32)
    if clean:
        pulse, factors = steps.screen_channels(rows, pulse)

    if steps.status(pulse) != "no_detection":
        pulse = steps.settle(pulse)
    pulse, status, warnings = steps.review(pulse)
    everywhere = np.broadcast_to(factors, obs.shape[:2]) if cells is None else cells * factors
    return Located(
        replace(pulse, rows=rows.rows),
        status,
        everywhere,
        steps.birdies,
        rows.unit,
        steps.searched,
        steps.brightest,
        warnings,
    )


def flag_if_cut_off(found: Located) -> Located:
    """For rows that were cut from longer data."""
    if (status := if_cut_off(found.status, found.pulse)) == found.status:
        return found
    warning = "the pulse lies at the end of the data or the window, and may be cut off"
    return replace(found, status=status, warnings=(*found.warnings, warning))
