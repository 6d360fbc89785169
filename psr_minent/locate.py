"""From a folded Observation to a cleaned `Pulse`, and a verdict on whether to believe it."""

from dataclasses import dataclass, replace

import numpy as np

from . import cleaning, search
from .observation import Observation
from .pulse import Bounds, Pulse, model, polish
from .result import Status
from .scan import Scan
from .stack import Stack, stack_rows

_FARTHEST = 2000.0  # the default range reaches this far from the header's DM
_LEAST_DM = 10.0  # what a band has to resolve when the DM is smaller or unknown


@dataclass(frozen=True)
class Prior:
    """What is known before the search.

    dm: the header's, or 0 if unknown.
    dispersed: a pulse at DM 0 would be interference.
    trials: places already looked at to choose these data.
    """

    dm: float
    dispersed: bool
    trials: float = 0.0


@dataclass(frozen=True, eq=False)
class Located:
    """A pulse, or the best of the noise.

    factors: (nrow, nchan) what cleaning did to the weights.
    """

    pulse: Pulse
    status: Status
    factors: np.ndarray
    unit: float
    warnings: tuple[str, ...] = ()


def default_bounds(scan: Scan, dm: float) -> Bounds:
    """From a little below DM 0 to far above `dm`. `search` narrows this for narrow pulses."""
    margin = float(np.clip(0.1 / np.ptp(scan.slopes), 2 * _LEAST_DM, _FARTHEST))
    return Bounds(max(dm - _FARTHEST, min(dm, 0) - margin), dm + _FARTHEST)


def verdict(pulse: Pulse, prior: Prior, trials: float) -> Status:
    """The status that every indicator of this pulse starts from."""
    if pulse.snr < search.threshold(trials + prior.trials):
        return "no_detection"
    dm, err = pulse.dm, pulse.rough_error * pulse.error_scale
    scale = max(abs(dm), abs(prior.dm), 0 if prior.dm else _LEAST_DM)
    sweep_bins = max(scale, _LEAST_DM) * np.ptp(pulse.scan.slopes) * pulse.nbin
    if 2 * err > scale or sweep_bins < 1:
        return "unconstrained"
    blur = pulse.width / pulse.span  # the DM that smears the pulse by its own width
    near_zero = dm * np.sign(prior.dm or 1) < max(4 * err, min(blur, 0.2 * abs(prior.dm) or blur))
    if prior.dispersed and near_zero and (not prior.dm or abs(dm - prior.dm) > 3 * err):
        return "interference"
    return "ok"


class _Locator:
    """The steps of `locate`, which share their inputs and may each be repeated."""

    def __init__(self, obs: Observation, prior: Prior, bounds: Bounds) -> None:
        self.obs, self.prior, self.bounds = obs, prior, bounds
        self.trials = 0.0

    def stacked(self, factors: np.ndarray | None = None, dm: float | None = None) -> Stack:
        weights = self.obs.weights if factors is None else self.obs.weights * factors
        return stack_rows(self.obs, self.obs.header_dm if dm is None else dm, weights)

    def find(self, rows: Stack) -> Pulse:
        bounds = self.bounds
        if not np.isfinite(bounds.high):
            bounds = replace(default_bounds(rows.scan, self.obs.header_dm), step=bounds.step)
        equalised = search.equalise(rows.scan)
        expected = None if bounds.given else self.obs.header_dm
        [found] = search.search(equalised, bounds.low, bounds.high, expected)
        self.trials = found.trials
        return model(rows.scan.at(polish(equalised, found, bounds)), rows.freqs, rows.weights, bounds)

    def status(self, pulse: Pulse) -> Status:
        return verdict(pulse, self.prior, self.trials)

    def believable(self, pulse: Pulse) -> bool:
        return self.status(pulse) not in ("no_detection", "interference")

    def screen_rows(self, rows: Stack, pulse: Pulse) -> np.ndarray | None:
        """Factors for the weights, or None if no profile is bad."""
        screen = cleaning.RowScreen(self.obs, rows)
        suspects = screen.suspects
        if not suspects.any():
            return None
        if not self.believable(pulse) and np.count_nonzero((screen.live & ~suspects).any(0)) > 1:
            without = self.find(self.stacked(~suspects))
            pulse = without if self.believable(without) else replace(without, snr=0.0)
        factors = screen.weights(pulse)
        spared = np.count_nonzero((screen.live * factors).any(axis=0)) > 1
        return factors if spared and factors.min() < 1 else None

    def screen_channels(self, rows: Stack, pulse: Pulse) -> tuple[Pulse, np.ndarray]:
        """The pulse without bad channels, and factors (nchan,) for the weights."""
        factors = np.ones(self.obs.shape[1], np.float32)
        found, hidden = cleaning.channel_weights(pulse)
        if found.min() == 1:
            return pulse, factors
        if not self.believable(pulse) or pulse.snr < 12:  # they may have misled the search
            good = replace(rows.scan, spectra=rows.scan.spectra * (found == 1)[:, None])
            dm = self.find(replace(rows, scan=good)).dm if np.count_nonzero(found == 1) > 1 else pulse.dm
            pulse = replace(pulse, scan=rows.scan.at(dm))
        factors[rows.channels] = found
        kept, weights = pulse.select(found > 0), (pulse.weights * found)[found > 0]
        return model(kept.scan, kept.freqs, weights, pulse.bounds, hidden[found > 0]), factors

    def stronger_outside(self, pulse: Pulse) -> Pulse | None:
        """A better match beyond the user's range, of which this pulse may be only the skirt."""
        wide = default_bounds(pulse.scan, pulse.dm)
        low = search.equalise(pulse.scan.lowpass(int(np.clip(0.4 / pulse.width, 8, 32))))
        [inside] = search.search(low, pulse.dm, pulse.dm)
        [found] = search.search(low, wide.low, wide.high, pulse.dm, budget=1024)
        within = pulse.bounds.low <= found.dm <= pulse.bounds.high
        if within or found.snr < max(1.1 * inside.snr, search.threshold(found.trials)):
            return None
        return model(pulse.scan.at(polish(low, found, wide)), pulse.freqs, pulse.weights, wide)

    def behind_interference(self, pulse: Pulse) -> Pulse | None:
        """A well-dispersed pulse that appears once the signal at DM 0 is subtracted."""
        scan = cleaning.without_undispersed(pulse.scan)
        equalised, bounds = search.equalise(scan), pulse.bounds
        [found] = search.search(equalised, bounds.low, bounds.high, self.obs.header_dm)
        behind = model(scan.at(polish(equalised, found, bounds)), pulse.freqs, pulse.weights, bounds)
        clear = abs(behind.dm) * behind.span > 20 * behind.width and behind.snr > 10
        return behind if clear and self.status(behind) == "ok" else None


def locate(obs: Observation, prior: Prior, bounds: Bounds, clean: bool) -> Located:
    """Add the rows, find the pulse within `bounds` (if finite) and, if asked, `clean` around it."""
    steps = _Locator(obs, prior, bounds)
    rows = steps.stacked()
    pulse = steps.find(rows)
    cells = steps.screen_rows(rows, pulse) if clean and obs.shape[0] > 1 else None
    if cells is not None:
        rows = steps.stacked(cells)
        pulse = steps.find(rows)
    blurred = rows.slope_spread * abs(pulse.dm - rows.scan.dm) * pulse.nbin > 0.05
    if blurred and steps.believable(pulse):  # rows of unlike frequencies agree at one DM only
        rows = steps.stacked(cells, pulse.dm)
        pulse = steps.find(rows)
    factors = np.ones(obs.shape[1], np.float32)
    if clean:
        pulse, factors = steps.screen_channels(rows, pulse)

    status, warnings = steps.status(pulse), []
    outside = steps.stronger_outside(pulse) if bounds.given and status == "ok" else None
    if outside is not None and steps.status(outside) == "interference":
        status = "ok" if steps.behind_interference(pulse) and not clean else "interference"
    elif outside is not None:
        status = "edge"
        warnings.append(f"the signal is stronger near DM {outside.dm:.5g}, outside the range given")
    if status == "interference" and clean and (behind := steps.behind_interference(pulse)):
        pulse, status = behind, "ok"
        warnings.append("a stronger signal at DM 0 was taken for interference and subtracted")
    everywhere = np.broadcast_to(factors, obs.shape[:2]) if cells is None else cells * factors
    return Located(pulse, status, everywhere, rows.unit, tuple(warnings))
