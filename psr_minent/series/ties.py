"""One DM for each epoch, from the DMs within its bands and the phases between them.

Each receiver's template is off by an unknown DM, and each set-up (a receiver with one back end)
by an unknown phase. These offsets are constant, so they are fitted with all the epochs at once.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..numerics import stats

_ANY_PHASE = 0.25  # turns: the error of a set-up's phase of which nothing is known
_SURE_TURN = 0.1  # turns: the most error in the phase between bands that leaves no turn in doubt
_BROKEN = 4.0  # σ by which an epoch's phases contradict its bands' own DMs, if they are not tied
_UNSTEADY = 3.5  # σ by which all epochs together do, if the offsets are not constant
_DISAGREE = 3.0  # σ from which a disagreement of the bands widens an epoch's error


@dataclass(frozen=True)
class Phase:
    """A band's arrival in turns, on its epoch's clock, if the DM were `trial`.

    slope: turns per unit of the epoch's DM. lever: turns per unit DM of the template's offset.
    """

    setup: str
    turns: float
    err: float
    trial: float
    slope: float
    lever: float


@dataclass(frozen=True)
class BandMeasurement:
    """One band's DM against its `receiver`'s template."""

    receiver: str
    dm: float
    err: float
    phase: Phase | None = None


@dataclass(frozen=True, eq=False)
class Offsets:
    """The offsets of receivers (DM) and set-ups (turns), whose covariance is `root` `root`ᵀ.

    common: how the zero point moves with each, once a series has defined that.
    """

    names: tuple[str, ...]
    values: np.ndarray
    root: np.ndarray
    common: np.ndarray | None = None

    def with_more(self, more: Mapping[str, tuple[float, float]]) -> "Offsets":
        """With further independent offsets, each a value and an error."""
        values, errors = np.reshape(list(more.values()), (-1, 2)).T
        root = np.diag(np.concatenate([np.zeros(len(self.names)), errors]))
        root[: len(self.names), : len(self.names)] = self.root if self.names else 0
        common = None if self.common is None else np.append(self.common, 0 * values)
        size = len(self.names) + len(more)
        return Offsets(
            (*self.names, *more), np.append(self.values, values), root[:size, :size], common
        )

    def difference(self, first: str, second: str) -> tuple[float, float]:
        """One offset less another, and its 1σ."""
        signs = self._signs(first, second)
        return float(signs @ self.values), float(np.linalg.norm(signs @ self.root))

    def with_difference(self, first: str, second: str, value: float, err: float) -> "Offsets":
        """After a measurement of one offset less another."""
        signs = self._signs(first, second)
        design = np.vstack([signs @ self.root / err, np.eye(len(signs))])
        root = self.root @ np.linalg.inv(np.linalg.qr(design, mode="r"))
        change = root @ (signs @ root) * (value - signs @ self.values) / err**2
        return Offsets(self.names, self.values + change, root, self.common)

    def _signs(self, first: str, second: str) -> np.ndarray:
        return np.array([(name == first) - (name == second) for name in self.names], float)


NO_OFFSETS = Offsets((), np.zeros(0), np.zeros((0, 0)))


@dataclass(frozen=True, eq=False)
class EpochSolution:
    """Each epoch's DM and error (n,), and the `zero_err` that they all share besides.

    untied: why, for each epoch whose phases were offered and not used.
    discord: by how much the DMs of its bands differ, for each epoch in which they clearly do.
    """

    dms: np.ndarray
    errors: np.ndarray
    zero_err: float
    offsets: Offsets
    untied: Mapping[int, str]
    discord: Mapping[int, float]


@dataclass(frozen=True, eq=False)
class _Fit:
    """`responses` (n, noffset): how each DM moves with each offset. `own`: its error otherwise."""

    dms: np.ndarray
    own: np.ndarray
    responses: np.ndarray
    chi2: np.ndarray
    freedom: np.ndarray
    offsets: Offsets


Turns = Mapping[int, Mapping[int, float]]  # unwrapped phases, by epoch and by band in it


def solve(epochs: Sequence[Sequence[BandMeasurement]], known: Offsets) -> EpochSolution:
    """Fit all `epochs`. What is `known` has to include every receiver."""
    epochs, discord = _without_discord(epochs, known)
    apart = _fit(epochs, {}, known)
    untied = dict.fromkeys(discord, "their own DMs disagree")
    while True:
        turns, prior = _unwrapped(epochs, apart, known, untied)
        fit = _fit(epochs, turns, prior) if turns else apart
        if not (broken := _broken(epochs, turns, fit)):
            break
        untied |= broken
    reduced = fit.chi2 / np.maximum(fit.freedom, 1)
    clear = stats.excess_sigma(reduced, np.maximum(fit.freedom, 1) / 2) > _DISAGREE
    own = fit.own * np.where(clear, np.sqrt(reduced), 1)
    root, common = fit.offsets.root, fit.offsets.common
    errors = np.hypot(own, np.linalg.norm(fit.responses @ root, axis=1))
    for _ in range(4):  # the zero point is the weighted mean, and the weights depend on it
        if known.common is None or common is None:
            common = np.average(fit.responses, axis=0, weights=errors**-2)
        errors = np.hypot(own, np.linalg.norm((fit.responses - common) @ root, axis=1))
    offsets = Offsets(fit.offsets.names, fit.offsets.values, root, common)
    zero_err = float(np.linalg.norm(common @ root))
    return EpochSolution(fit.dms, errors, zero_err, offsets, untied, discord)


def _without_discord(
    epochs: Sequence[Sequence[BandMeasurement]], known: Offsets
) -> tuple[list[Sequence[BandMeasurement]], dict[int, float]]:
    """The epochs, with errors that reach across the bands of any that disagree, and by how much.

    The worst goes first, as it has drawn the offsets, and with them the other epochs, its way.
    """
    epochs = list(epochs)
    discord: dict[int, float] = {}
    while True:
        fit = _fit(epochs, {}, known)
        freedom = np.maximum(fit.freedom, 1)
        sigmas = stats.excess_sigma(fit.chi2 / freedom, freedom / 2)
        worst = int(sigmas.argmax())
        if sigmas[worst] < _DISAGREE or worst in discord:
            return epochs, discord
        offsets = dict(zip(fit.offsets.names, fit.offsets.values))
        gap = float(np.ptp([one.dm - offsets[one.receiver] for one in epochs[worst]]))
        # Which band is wrong is not known, so the precise one counts for no more than the others.
        epochs[worst] = [replace(one, err=float(np.hypot(one.err, gap))) for one in epochs[worst]]
        discord[worst] = gap


def _equations(
    readings: Sequence[BandMeasurement], turns: Mapping[int, float], offsets: Offsets
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows of unit noise: values, and terms in the epoch's own unknowns and in the offsets."""
    rows: list[tuple[float, float, float, float, dict[str, float]]] = []
    first = readings[0].dm
    for place, one in enumerate(readings):
        rows.append((one.dm - first, one.err, 1, 0, {one.receiver: 1}))
        if place in turns and (phase := one.phase):
            value = turns[place] - phase.slope * (first - phase.trial)
            rows.append(
                (value, phase.err, phase.slope, 1, {one.receiver: phase.lever, phase.setup: 1})
            )
    values, errors, *own = np.array([row[:4] for row in rows]).T
    shared = np.array([[row[4].get(name, 0.0) for name in offsets.names] for row in rows])
    local = np.transpose(own if turns else own[:1])
    weights = 1 / errors[:, None]
    return (values - shared @ offsets.values) / errors, local * weights, shared * weights


def _fit(epochs: Sequence[Sequence[BandMeasurement]], turns: Turns, prior: Offsets) -> _Fit:
    """Least squares, with each epoch's own unknowns projected out first."""
    dms, own, responses, left, designs, freedom = [], [], [], [], [], []
    for number, readings in enumerate(epochs):
        values, local, shared = _equations(readings, turns.get(number, {}), prior)
        basis, triangle = np.linalg.qr(local)
        to_dm = np.linalg.solve(triangle, basis.T)[0]
        dms.append(readings[0].dm + to_dm @ values)
        own.append(np.linalg.norm(to_dm))
        responses.append(-to_dm @ shared)
        left.append(values - basis @ (basis.T @ values))
        designs.append(shared - basis @ (basis.T @ shared))
        freedom.append(len(values) - local.shape[1])
    size = len(prior.names)
    basis, triangle = np.linalg.qr(np.vstack([np.vstack(designs) @ prior.root, np.eye(size)]))
    root = prior.root @ np.linalg.inv(triangle)
    change = root @ (basis[:-size].T @ np.concatenate(left))
    return _Fit(
        np.array(dms) + np.array(responses) @ change,
        np.array(own),
        np.array(responses),
        np.array([np.sum((rest - design @ change) ** 2) for rest, design in zip(left, designs)]),
        np.array(freedom),
        Offsets(prior.names, prior.values + change, root, prior.common),
    )


def _unwrapped(
    epochs: Sequence[Sequence[BandMeasurement]], apart: _Fit, known: Offsets, untied: dict[int, str]
) -> tuple[Turns, Offsets]:
    """The phases that can be tied, and the offsets with their set-ups. Adds to `untied`."""
    value = dict(zip(known.names, known.values)) | {
        one.receiver: apart.offsets.values[known.names.index(one.receiver)]
        for readings in epochs
        for one in readings
    }
    offered: dict[int, dict[int, tuple[Phase, float]]] = {}  # with what the DMs alone predict
    for number, readings in enumerate(epochs):
        phases = {
            place: (p, p.slope * (apart.dms[number] - p.trial) + p.lever * value[one.receiver])
            for place, one in enumerate(readings)
            if (p := one.phase)
        }
        if len(phases) > 1 and number not in untied:
            if apart.own[number] * np.ptp([p.slope for p, _ in phases.values()]) < _SURE_TURN:
                offered[number] = phases
            else:
                untied[number] = "the DM within them is too rough to count the turns between them"
    seen = Counter(
        setup for one in offered.values() for setup in {p.setup for p, _ in one.values()}
    )
    for number, phases in list(offered.items()):
        usable = {at: x for at, x in phases.items() if seen[x[0].setup] > 1 or x[0].setup in value}
        offered[number] = usable
        if len(usable) < 2:
            untied[number] = "no other epoch gives the offset between their back ends"
            del offered[number]
    residuals = [{p.setup: p.turns - at for p, at in one.values()} for one in offered.values()]
    new = _first_guesses(residuals, value)
    value |= new
    turns = {}
    for number, phases in offered.items():
        gaps = {at: p.turns - expected - value[p.setup] for at, (p, expected) in phases.items()}
        first = next(iter(gaps.values()))
        turns[number] = {at: phases[at][0].turns - np.rint(gap - first) for at, gap in gaps.items()}
    return turns, known.with_more({setup: (guess, _ANY_PHASE) for setup, guess in new.items()})


def _first_guesses(
    residuals: Sequence[Mapping[str, float]], known: Mapping[str, float]
) -> dict[str, float]:
    """The rough offset of each new set-up, from the epochs that it shares with another."""
    found = dict(known)
    while missing := [setup for one in residuals for setup in one if setup not in found]:
        votes: dict[str, complex] = defaultdict(complex)
        for one in residuals:
            if anchor := next((setup for setup in one if setup in found), None):
                for setup in (setup for setup in one if setup not in found):
                    votes[setup] += np.exp(2j * np.pi * (one[setup] - one[anchor] + found[anchor]))
        guesses = {setup: float(np.angle(vote) / (2 * np.pi)) for setup, vote in votes.items()}
        found |= guesses or {missing[0]: 0.0}
    return {setup: guess for setup, guess in found.items() if setup not in known}


def _broken(epochs: Sequence[Sequence[BandMeasurement]], turns: Turns, fit: _Fit) -> dict[int, str]:
    """The epochs whose phases contradict their bands' own DMs the most, if any do."""
    if not turns:
        return {}
    numbers = list(turns)
    fixed = Offsets(fit.offsets.names, fit.offsets.values, 0 * fit.offsets.root)
    without = _fit([epochs[number] for number in numbers], {}, fixed)
    chi2 = np.maximum(fit.chi2[numbers] - without.chi2, 0)
    freedom = fit.freedom[numbers] - without.freedom
    if (stats.excess_sigma(chi2 / freedom, freedom / 2) > _BROKEN).any():
        worst = np.flatnonzero(chi2 / freedom >= max(chi2 / freedom) * 0.7)
        return {numbers[at]: "their phases contradict the DM within them" for at in worst}
    if stats.excess_sigma(chi2.sum() / freedom.sum(), freedom.sum() / 2) > _UNSTEADY:
        return dict.fromkeys(numbers, "the offset between them is not the same at every epoch")
    return {}
