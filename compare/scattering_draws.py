"""Measure the random pulsars of the scattering study, with psr-minent and with each peer."""

import argparse
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from psr_minent import Observation, measure

from . import common, pedestals, peers, release, wideband_peers
from .random_pulsars import FAMILIES, NBIN, NCHAN, Pulsar, draw

OTHERS = ("scatter", "phase", "svd", "snr", "structure")
WITH_PEERS = FAMILIES[:7]  # those that the peers and the other indicators see too
RELEASES = {"0.1.0": release.FIRST, "0.2.0": release.SECOND}
ONE_PROFILE = "PulsePortraiture, one profile"
SCRUNCHES = (1, 4)  # PulsePortraiture is run with its channels averaged by each of these
TAIL_INDICES = (None, -4.0)  # and with the tail's index fitted, and held at its default
_BATCH = 50  # draws that the earlier release measures in one process


@dataclass(frozen=True)
class Cell:
    """One family at one S/N. By name, (ndraw, 2) each draw's miss and total error, or NaN."""

    family: str
    snr: int
    found: dict[str, np.ndarray]
    screens: np.ndarray  # the name of the one that was established, or ""
    bounds: np.ndarray
    taus: np.ndarray  # in FWHM

    @property
    def established(self) -> np.ndarray:
        """Whether each draw's tail was established."""
        return self.screens != ""

    def miss(self, name: str, count: int | None = None) -> np.ndarray:
        """Of the first `count` draws. One that was declined misses by infinity."""
        return np.nan_to_num(abs(self.found[name][:count, 0]), nan=np.inf, posinf=np.inf)

    def median(self, name: str, count: int | None = None) -> float:
        return float(np.median(self.miss(name, count))) if name in self.found else np.nan

    def rms(self, name: str) -> float:
        return common.rms(self.found[name][:, 0]) if name in self.found else np.nan

    def covered(self, name: str, errors: float = 1, count: int | None = None) -> float:
        if name not in self.found:
            return np.nan
        return float(np.mean(self.miss(name, count) <= errors * self.found[name][:count, 1]))


def arguments(pulsar: Pulsar) -> dict[str, Any]:
    """Of its `Observation`. The header does not say whether the channels are smeared."""
    facts = {"freqs": pulsar.freqs, "period": pulsar.period, "header_dm": pulsar.header_dm}
    return {"data": pulsar.samples().astype(np.float32), **facts}


def fingerprint(pulsar: Pulsar) -> str:
    """Changes with anything about the draw, so that a cached answer is never stale."""
    return hashlib.sha256(repr(astuple(pulsar)).encode()).hexdigest()


def from_fitburst(folder: str, pulsar: Pulsar) -> list[float]:
    """fitburst's DM and error. It starts at the truth, and knows the family."""
    colours = pulsar.spectral_index + pulsar.colours
    answer = wideband_peers.fitburst(
        folder,
        pulsar.samples(pulsar.dm),
        pulsar.freqs,
        pulsar.period,
        list(zip(0.5 + pulsar.centres, pulsar.widths / 2.3548, pulsar.heights, colours)),
        scattering=(pulsar.tau, pulsar.index) if pulsar.tau else None,
        smearing_dm=pulsar.dm * pulsar.smeared,
    )
    return [pulsar.dm + answer.dm, answer.err]


def from_pulse_portraiture(name: str, folder: str, pulsar: Pulsar) -> list[list[float]]:
    """PulsePortraiture's DM and error at each of its settings. It starts at the truth."""
    portrait = np.fft.irfft(pulsar.portrait if pulsar.smeared else pulsar.intrinsic)
    if name == ONE_PROFILE:
        portrait[:] = portrait[NCHAN // 2 - 1 : NCHAN // 2 + 1].mean(axis=0)
    waterfall, answers = pulsar.samples(pulsar.dm), []
    for scrunch, index in product(SCRUNCHES, TAIL_INDICES if pulsar.tau else [None]):
        nchan = NCHAN // scrunch
        answer = wideband_peers.pulse_portraiture(
            folder,
            waterfall.reshape(nchan, scrunch, NBIN).mean(axis=1),
            portrait.reshape(nchan, scrunch, NBIN).mean(axis=1),
            pulsar.freqs.reshape(nchan, scrunch).mean(axis=1),
            pulsar.period,
            scattering=(pulsar.tau, index or pulsar.index) if pulsar.tau else None,
            fit_index=index is None,
            sigma=np.full(nchan, scrunch**-0.5),
        )
        answers.append([pulsar.dm + answer.dm, answer.err])
    return answers


def best_setting(answers: np.ndarray, pulsars: Sequence[Pulsar]) -> np.ndarray:
    """Of DMs and errors (ndraw, nsetting, 2), those of the setting with the least median miss."""
    truths, units = np.array([(one.dm, one.unit) for one in pulsars]).T
    misses = np.nan_to_num(abs(answers[..., 0].T - truths) / units, nan=np.inf, posinf=np.inf)
    return answers[:, np.median(misses, axis=1).argmin()]


def from_peers(args: argparse.Namespace, pulsars: Sequence[Pulsar]) -> dict[str, Any]:
    """By name, the DM and error (ndraw, 2) from each peer that is installed."""

    def from_peer(name: str, work: Callable[[Pulsar], Any], some: Sequence[Pulsar]) -> np.ndarray:
        keys = [(name, one.key[:2], fingerprint(one)) for one in some]
        return np.array(
            [peers.remembered(args.cache, key, partial(work, one)) for key, one in zip(keys, some)]
        )

    found = {}
    if folder := wideband_peers.found(args.pulse_portraiture):
        for name in ("PulsePortraiture", ONE_PROFILE):
            answers = from_peer(name, partial(from_pulse_portraiture, name, folder), pulsars)
            found[name] = best_setting(answers, pulsars)
    if folder := wideband_peers.found(args.fitburst):
        few = pulsars[: args.fitburst_draws]
        found["fitburst"] = from_peer("fitburst", partial(from_fitburst, folder), few)
    return found


def from_release(args: argparse.Namespace, commit: str, pulsars: Sequence[Pulsar]) -> list[Any]:
    """The DM and total error of each pulsar from `entropy` at an earlier commit."""
    found = []
    for batch in (pulsars[at : at + _BATCH] for at in range(0, len(pulsars), _BATCH)):
        key = (commit, [fingerprint(pulsar) for pulsar in batch])
        work = partial(lambda some: release.entropy(commit, [*map(arguments, some)]), batch)
        found += peers.remembered(args.cache, key, work)
    return found


def measure_cell(args: argparse.Namespace, case: tuple[str, int]) -> Cell:
    """Every draw of one family at one S/N."""
    with_peers = case[0] in WITH_PEERS
    count = args.draws * (1 if with_peers and case[0] != "scattered" else 2)
    pulsars = [draw(*case, args.first_seed + number) for number in range(count)]
    found: dict[str, Any] = {}
    screens = []
    with pedestals.registered():
        for number, pulsar in enumerate(pulsars):
            names = ["entropy"]
            if with_peers:
                names += [*pedestals.NAMES, *OTHERS * (number < args.other_draws)]
            result = measure(Observation(**arguments(pulsar)), names, threads=1)
            fit = result.scattering
            screens.append(fit.screen if fit and fit.established else "")
            for name, one in result.indicators.items():
                pair = (one.dm or 0, one.err_total or 0) if one.status == "ok" else (np.nan, np.nan)
                found.setdefault(name, []).append(pair)
    found["0.2.0"] = from_release(args, RELEASES["0.2.0"], pulsars)
    if with_peers:
        found["0.1.0"] = from_release(args, RELEASES["0.1.0"], pulsars)
        found |= from_peers(args, pulsars)

    truths = np.array([(pulsar.dm, 0.0) for pulsar in pulsars])
    units = np.array([[pulsar.unit] for pulsar in pulsars])
    scaled = {name: (x - truths[: len(x)]) / units[: len(x)] for name, x in found.items()}
    bounds = np.array([pulsar.bound / pulsar.unit for pulsar in pulsars])
    taus = np.array([pulsar.tau / pulsar.widths.mean() for pulsar in pulsars])
    return Cell(*case, scaled, np.array(screens), bounds, taus)
