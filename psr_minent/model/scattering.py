"""Weigh scattering, smearing and evolution against each other, and say what each does to the DM.

An account of the pulse is a fit with or without a tail, and with or without smearing, in which
the profile may evolve too. `accounts.py` makes them.
"""

from dataclasses import dataclass, replace

import numpy as np

from .accounts import Account, gather
from .broadening import Broadening, Channels
from .detail import sharpening
from .evolution import Outcomes
from .portrait import Portrait, fitted, stride
from .pulse import Pulse

_FAINT = 15.0  # the S/N below which a change of shape cannot show
_LIKELY = 0.6  # the probability that scattering needs, to be established
# And the fall in χ², by S/N. Noise gives 5 to one plain pulse in 80, and 14 to one in 10,000. A
# false tail costs many errors in a bright pulse, and in a faint one, where it has to be long.
_SNRS, _FALLS = (28.0, 38.0, 55.0, 90.0), (9.0, 5.0, 5.0, 14.0)
_CERTAIN = 30.0  # a fall that noise never gives
_USUAL_DETAIL = 1.5  # gating alone can sharpen a smooth pulse this much
_MOST = 0.6  # the share of the profile's change across the band that a broadening has to explain
_EVOLVES = 4.0  # -2 ln of the odds from which evolution is allowed to change the tail
_UNSURE = 2 / 3  # of the shift due to evolution: no one knows which phase truly stands still
_MISFIT_SHARE = 20.0  # what no account explains counts as noise, spread over this many modes


@dataclass(frozen=True, eq=False)
class Solution:
    """The best fit of one account.

    err: the DM's 1σ from the noise, with the broadening free.
    loose: the part of `err` that is due to that freedom.
    tau_err, index_err: with the evolution free too.
    """

    portrait: Portrait
    err: float
    loose: float
    tau_err: float
    index_err: float

    @property
    def dm(self) -> float:
        return self.portrait.dm

    @property
    def broadening(self) -> Broadening:
        return self.portrait.broadening


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Why the pulse changes across the band.

    aligned: the fit of a DM alone.
    unscattered, scattered: the best accounts without a tail and with one.
    dm: the mean of all accounts, each by its probability.
    spread: their scatter about it, beyond the error of the one that is believed.
    """

    aligned: Portrait
    unscattered: Solution
    scattered: Solution
    established: bool
    dm: float
    spread: float

    @property
    def believed(self) -> Solution:
        """With a tail only if that is established."""
        return self.scattered if self.established else self.unscattered


def diagnose(pulse: Pulse, channels: Channels) -> Diagnosis | None:
    """None if the pulse is too faint to try."""
    if pulse.snr < _FAINT or np.unique(pulse.lit.freqs).size < 2:
        return None
    accounts, scale = gather(pulse, channels), pulse.error_scale**2
    outcomes = _judged(accounts, scale)
    costs = np.array([one.costs for one in outcomes])
    counted = np.where([[account.shows] for account in accounts], costs, np.inf)
    odds = np.exp((counted.min() - counted) / 2)
    odds /= odds.sum()

    aligned, change = accounts[0].portrait, accounts[0].misfit()
    tails = np.array([account.portrait.broadening.tau > 0 for account in accounts])
    explains = np.array([aligned.chi2 - one.portrait.chi2 > _MOST * change for one in accounts])

    def best(among: np.ndarray, table: np.ndarray = costs) -> int:
        return int(np.where(among, table.min(axis=1), np.inf).argmin())

    bare, tailed = best(~tails), best(tails, counted)
    established = bool(
        odds[tails].sum() > _LIKELY
        and explains[tailed]
        and _clear(pulse, aligned.snr, accounts[tailed].fall / scale)
    )
    chosen = (bare if explains[bare] else 0, tailed if established else best(tails))
    unscattered, scattered = (_solution(accounts[i], outcomes[i], scale) for i in chosen)
    if not established:  # near τ = 0, χ² is far from a parabola, and allows no tail at all
        reach = (scattered.dm - unscattered.dm) * np.sqrt(odds[~tails].sum())
        err, loose = np.hypot([scattered.err, scattered.loose], reach).tolist()
        scattered = replace(scattered, err=err, loose=loose)

    believed = scattered if established else unscattered
    mean, variance = _average(accounts, outcomes, odds)
    bias = channels.bias(mean, believed.broadening.smear, believed.broadening.freq)
    spread = float(np.sqrt(max(variance - believed.err**2, 0) + bias**2))
    return Diagnosis(aligned, unscattered, scattered, established, mean, spread)


def _clear(pulse: Pulse, snr: float, fall: float) -> bool:
    """Whether this `fall` in χ² is enough to believe a tail.

    Fine structure that the fit does not see speaks against one, and makes a false one cost more
    errors. That cost goes as their square, and noise's chance of a fall as exp(-fall / 2).
    """
    needed = float(np.interp(snr, _SNRS, _FALLS))
    if needed < fall < _CERTAIN:
        needed += 4 * np.log(max(sharpening(pulse) / _USUAL_DETAIL, 1))
    return bool(fall > needed)


def _average(
    accounts: list[Account], outcomes: list[Outcomes], odds: np.ndarray
) -> tuple[float, float]:
    """The DM's mean and variance over all accounts and strengths of evolution."""
    dms = np.array([one.portrait.dm + out.steps[:, 0] for one, out in zip(accounts, outcomes)])
    mean = float(np.sum(odds * dms))
    own = np.array([one.variances[:, 0] for one in outcomes]) + (_UNSURE * (dms - dms[:, :1])) ** 2
    return mean, float(np.sum(odds * (own + (dms - mean) ** 2)))


def _judged(accounts: list[Account], scale: float) -> list[Outcomes]:
    """Each account's outcomes. If even the best leaves a change unexplained, all are less sure."""
    outcomes = [account.outcomes(scale) for account in accounts]
    account, best = min(zip(accounts, outcomes), key=lambda pair: pair[1].costs.min())
    if misfit := account.misfit(best.steps[best.costs.argmin()]):
        return [account.outcomes(scale + misfit / _MISFIT_SHARE) for account in accounts]
    return outcomes


def _solution(account: Account, outcomes: Outcomes, scale: float) -> Solution:
    """The broadening that goes with the likeliest evolution, and the DM that then fits best."""
    portrait, names = account.portrait, account.names
    count = len(names)
    strength = outcomes.costs.argmin() if outcomes.costs[0] - outcomes.costs.min() > _EVOLVES else 0
    if count > 1 and account.shows:
        steps = outcomes.steps[strength, :count]
        moved = portrait.moved(names, steps * stride(names, steps), np.zeros(1))
        portrait = fitted(moved.rescaled(), ["dm"])
    matrix = account.equations.matrix[:count, :count] / scale + np.diag(portrait.priors(names)[0])
    variance = np.linalg.inv(matrix)[0, 0]
    errors = dict(zip(names, np.sqrt(outcomes.variances[strength]).tolist()))
    return Solution(
        portrait,
        err=float(np.sqrt(variance)),
        loose=float(np.sqrt(max(variance - 1 / matrix[0, 0], 0))),
        tau_err=errors.get("tau", 0.0) * portrait.broadening.tau,
        index_err=errors.get("index", 0.0),
    )
