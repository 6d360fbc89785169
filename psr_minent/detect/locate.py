"""From rows that wrap to a cleaned `Pulse`, and a verdict on whether to believe it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.pulse import Pulse
from ..model.trials import DmBounds
from ..observation import Observation
from ..prepare.align import Drift, aligned
from ..prepare.cube import SubintCube
from ..prepare.hum import birdies
from ..prepare.stack import Stack, stack_rows
from ..result import Status
from . import drift, search, status
from .choose import Choice, choose
from .drift import Reach
from .rows import RowScreen
from .settings import SearchSettings, make_settings
from .status import Prior, Verdict

_BLURRED = 0.05  # bins by which rows of unlike frequencies or periods may disagree in their sum
_NO_WORSE = 0.98  # of the S/N, which the filters give only to about this
_MARGINAL_SNR = 8.0  # about what noise reaches in the trials of a whole survey
_ROUNDS = 3  # of aligning the rows; each sharpens the profile that the next is measured against


@dataclass(frozen=True, eq=False)
class Located:
    """A pulse, or the best of the noise.

    obs: the rows, with any drift taken out.
    factors: (nrow, nchan) what cleaning did to the weights.
    birdies: indices of the harmonics that it removed.
    unit, cube: as in `Stack`.
    bounds: the DMs that were allowed.
    brightest: the DM that piles up drifting sub-bursts, if they were found.
    drift: what the search in period found, if there was a pulse to follow.
    is_followed: False if the pulse still wanders through the rows after that.
    """

    obs: Observation
    pulse: Pulse
    verdict: Verdict
    factors: np.ndarray
    birdies: np.ndarray
    unit: float
    cube: SubintCube | None
    bounds: DmBounds
    brightest: float | None
    drift: Drift | None
    warnings: tuple[str, ...]
    is_followed: bool

    @property
    def status(self) -> Status:
        return self.verdict.status


def locate(
    obs: Observation, prior: Prior, bounds: DmBounds, clean: bool, reaches: Sequence[Reach] = ()
) -> Located:
    """Find the pulse within `bounds` (if finite), and `clean` it if asked.

    reaches: how far to follow it in period; none for not at all.
    """
    stack = _stacked(obs, clean, obs.header_dm)
    brief = make_settings(prior, obs.header_dm, clean, bounds, float(np.ptp(stack.scan.slopes)))
    choice, moving = _choose(obs, stack, brief), None
    if reaches and stack.cube is not None:
        stack, choice, brief, moving = _follow(obs, stack, choice, brief, reaches)
        obs = aligned(obs, moving)
    choice, cells = _screen_rows(obs, stack, choice, brief)

    best, notes = choice.best, list(choice.warnings)
    if best.evidence.subtracted and status.is_pulse(choice.verdict.status):
        notes.append("a signal at DM 0 was taken for RFI and subtracted")
    if (
        choice.verdict.status == "ok"
        and not prior.dispersed
        and status.near_zero(best.pulse, prior)
    ):
        notes.append("the DM is near 0: the data are dedispersed already, or this is RFI")
    if choice.verdict.status == "ok" and best.pulse.snr < _MARGINAL_SNR:
        notes.append(
            f"the detection is marginal, at S/N {best.pulse.snr:.1f}: noise gives as much in a "
            "candidate that a survey picked from many trials"
        )
    is_followed = not (reaches and _wanders(choice))
    if not is_followed:
        notes.append(
            "the pulse drifts in a way that the period search could not follow, so there is no "
            "best period and S/N is lost; fold with a better ephemeris, or use a shorter stretch"
        )
    elif moving and moving.applied and moving.bend:
        notes.append("the sub-integrations were aligned with a period derivative too")
    factors = np.ones(obs.shape[1], np.float32)
    factors[best.stack.channels] = best.factors
    return Located(
        obs=obs,
        pulse=best.pulse,
        verdict=choice.verdict,
        factors=np.broadcast_to(factors, obs.shape[:2]) if cells is None else cells * factors,
        birdies=best.stack.birdies,
        unit=best.stack.sample_scale,
        cube=best.stack.cube,
        bounds=brief.bounds,
        brightest=best.brightest,
        drift=moving,
        warnings=tuple(notes),
        is_followed=is_followed,
    )


def _wanders(choice: Choice) -> bool:
    """Whether the chosen pulse is not steady in phase. RFI at DM 0 does not count."""
    best, cube = choice.best, choice.best.stack.cube
    if cube is None or not status.is_pulse(choice.verdict.status):
        return False
    if best.evidence.subtracted:
        cube = drift.less_undispersed(cube)
    weights = _band_weights(cube, choice)[:, None]
    cube = replace(cube, scan=replace(cube.scan, spectra=cube.scan.spectra * weights))
    return drift.wanders(cube, best.pulse.dm, len(best.pulse.signal_power))


def _stacked(obs: Observation, clean: bool, dm: float, cells: np.ndarray | None = None) -> Stack:
    stack = stack_rows(obs, dm, obs.weights if cells is None else obs.weights * cells)
    if not clean:
        return stack
    hum = birdies(stack.scan)
    stack.scan.spectra[:, hum] = 0
    if stack.cube:
        stack.cube.scan.spectra[..., hum[hum < stack.cube.scan.nharm]] = 0
    return replace(stack, birdies=hum)


def _spares_enough(screen: RowScreen, cells: np.ndarray) -> bool:
    return bool(cells.min() < 1 and np.count_nonzero((screen.live * cells).any(axis=0)) > 1)


def _choose(obs: Observation, stack: Stack, brief: SearchSettings) -> Choice:
    def calm() -> Stack:
        if obs.shape[0] > 1 and _spares_enough(screen := RowScreen(obs, stack), ~screen.suspects):
            return _stacked(obs, True, stack.scan.dm, ~screen.suspects)
        return stack

    return choose(stack, calm, brief)


def _follow(
    obs: Observation, stack: Stack, choice: Choice, brief: SearchSettings, reaches: Sequence[Reach]
) -> tuple[Stack, Choice, SearchSettings, Drift | None]:
    """Measure the drift. While it is significant, take it out and look again."""
    moving = None
    for _ in range(_ROUNDS):
        best, wider = choice.best, brief
        cube, pulse = best.stack.cube or stack.cube, best.pulse
        assert cube is not None
        at_zero = pulse.snr > search.SURE_SNR and status.near_zero(pulse, brief.prior)
        if best.evidence.subtracted or (at_zero and not status.is_pulse(best.verdict.status)):
            cube = drift.less_undispersed(cube)
        found = status.rank(pulse, best.verdict, brief.prior) >= status.Rank.PORTRAIT
        track = (
            drift.follow(cube, pulse.dm, _band_weights(cube, choice), reaches) if found else None
        )
        if moving is None and not (track and pulse.snr >= search.SURE_SNR):
            blind, trials = drift.find_track(
                cube, brief.inside, brief.start, brief.prior.dispersed, reaches
            )
            if blind.snr > max(search.threshold(trials) - 1, (track.snr if track else 0) + 1):
                track = drift.refine(cube, blind)
                wider = replace(
                    brief, prior=replace(brief.prior, trials=brief.prior.trials + trials)
                )
        if track is None:
            break
        total = _added(moving, track, cube, float(obs.tsamp.mean() * obs.shape[2]))
        if track.significant:
            rows = aligned(obs, trial := replace(total, applied=True))
            again = _stacked(rows, brief.clean, track.dm)
            other = _choose(rows, again, wider)
            if _better(other, choice, brief.prior):
                stack, choice, brief, moving = again, other, wider, trial
                continue
        # A drift within its error is reported, and the rows stay as they were last added.
        moving = replace(total, applied=bool(moving)) if found and not track.significant else moving
        break
    return stack, choice, brief, moving


def _band_weights(cube: SubintCube, choice: Choice) -> np.ndarray:
    """(nband,) 0 for the sub-bands that hold a bad channel, unless most do."""
    bad = cube.band_of[choice.best.stack.channels[choice.best.factors < 1]]
    good = ~np.isin(np.arange(len(cube.scan.slopes)), bad)
    return (good | (2 * good.sum() < len(good))).astype(np.float32)


def _added(before: Drift | None, track: drift.Track, cube: SubintCube, turn: float) -> Drift:
    """The drift in seconds, from a `track` in rows that were aligned `before`."""
    length, middle = float(np.ptp(cube.times)), float(cube.times.max() + cube.times.min()) / 2
    rate, bend = track.drift * turn / length, 4 * track.bend * turn / length**2
    if before:
        rate, bend = (
            rate + before.rate + 2 * before.bend * (middle - before.middle),
            bend + before.bend,
        )
    return Drift(middle, rate, track.drift_err * turn / length, bend)


def _better(new: Choice, old: Choice, prior: Prior) -> bool:
    ranks = [
        (status.rank(one.best.pulse, one.best.verdict, prior), one.best.pulse.snr)
        for one in (new, old)
    ]
    return status.is_pulse(new.verdict.status) and ranks[0] > (ranks[1][0], _NO_WORSE * ranks[1][1])


def _screen_rows(
    obs: Observation, stack: Stack, choice: Choice, brief: SearchSettings
) -> tuple[Choice, np.ndarray | None]:
    """Add the rows again, if some are bad away from the pulse, or agree only at its DM."""
    best, cells = choice.best, None
    if obs.shape[0] == 1:
        return choice, None
    pulse, believed = best.pulse, status.is_pulse(best.verdict.status)
    if brief.clean and (screen := RowScreen(obs, stack)).suspects.any():
        cells = screen.weights(pulse if believed else replace(pulse, snr=0.0))
        cells = cells if _spares_enough(screen, cells) else None
    blurred = stack.slope_spread * abs(pulse.dm - stack.scan.dm) * pulse.nbin > _BLURRED
    if cells is None and best.stack is stack and not (blurred and believed):
        return choice, None
    if cells is not None or blurred:
        stack = _stacked(obs, brief.clean, pulse.dm if believed else stack.scan.dm, cells)
    return choose(stack, lambda: stack, brief), cells
