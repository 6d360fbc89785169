"""Random pulsars over many epochs, with what timing programmes meet, and the truth about each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psr_minent.numerics.observatory import doppler_towards

from .random_pulsars import NBIN, NCHAN, Pulsar, draw

EPOCHS = 16
POSITION = (75.0, 20.0)
_SPOILT_EVERY = 4  # epochs, of which one is in another mode or has a bad band


@dataclass(frozen=True)
class Case:
    """What happens to a pulsar of this `family` of the scattering study.

    changing: the rms of the log of its scattering time.
    event: "modes", "interpulse", "receiver", "bad band" or nothing.
    """

    name: str
    family: str
    changing: float = 0.0
    event: str = ""
    scintles: float = 6.0

    @property
    def is_steady(self) -> bool:
        """Whether nothing changes but the DM and the scintles."""
        return not (self.changing or self.event)


CASES = (
    Case("steady", "evolving"),
    Case("steady and scattered", "both"),
    Case("τ changes by 5%", "both", changing=0.05),
    Case("τ changes by 15%", "both", changing=0.15),
    Case("τ changes by 30%", "both", changing=0.3),
    Case("by 20%, thick screen", "thick screen", changing=0.2),
    Case("by 20%, two screens", "two screens", changing=0.2),
    Case("mode changes", "evolving", event="modes"),
    Case("mode changes, scattered", "both", event="modes"),
    Case("an equal interpulse", "evolving", event="interpulse"),
    Case("a new receiver", "evolving", event="receiver"),
    Case("two scintles", "evolving", scintles=2.0),
    Case("one bad band", "evolving", event="bad band"),
)


@dataclass(frozen=True, eq=False)
class _InBand(Pulsar):
    """A pulsar whose parameters hold at `reference` MHz, whatever its band."""

    reference: float

    @property
    def middle(self) -> float:
        return self.reference


@dataclass(frozen=True, eq=False)
class Epoch:
    """The barycentric DM, and the arguments of each band's `Observation`."""

    dm: float
    spoilt: bool
    bands: list[dict[str, Any]]


def epochs(case: Case, snr: int, seed: int) -> Iterator[Epoch]:
    """One series. The DM walks by three times the Cramér-Rao bound at each step."""
    first = draw(case.family, snr, seed)
    usual = _InBand(**vars(first), reference=first.middle)
    rng = np.random.default_rng([seed, snr, CASES.index(case)])
    if case.event == "interpulse":
        usual = _with_interpulse(usual, rng)
    other_mode = _in_other_mode(usual, rng)
    low, high = first.freqs[[0, -1]]
    dm = usual.dm
    for number in range(EPOCHS):
        dm += 3 * usual.bound * rng.normal()
        mjd = 58000.0 + 23 * number
        spoilt = case.event in ("modes", "bad band") and number % _SPOILT_EVERY == 1
        pulsar = replace(
            other_mode if spoilt and case.event == "modes" else usual,
            tau=usual.tau * np.exp(case.changing * rng.normal()),
            snr=snr * np.exp(0.3 * rng.normal()),
            dm=dm * (doppler_towards(mjd, POSITION) or 1),
        )
        bands = [pulsar]
        if case.event == "receiver" and number >= EPOCHS / 2:
            bands = [replace(pulsar, freqs=np.linspace(0.7 * low, 1.6 * high, NCHAN))]
        if case.event == "bad band":
            bands.append(replace(pulsar, freqs=pulsar.freqs * 1.1 * high / low))
            if spoilt:
                bad = int(rng.integers(2))
                shift = rng.choice([-1, 1]) * rng.uniform(10, 30) * bands[1].bound
                bands[bad] = replace(bands[bad], dm=pulsar.dm + shift)
        yield Epoch(dm, spoilt, [_observed(one, mjd, case.scintles, rng) for one in bands])


def _with_interpulse(pulsar: _InBand, rng: np.random.Generator) -> _InBand:
    """With a copy of each component half a turn on, which is up to 5% fainter."""
    return replace(
        pulsar,
        centres=np.append(pulsar.centres, pulsar.centres + 0.5),
        widths=np.tile(pulsar.widths, 2),
        heights=np.append(pulsar.heights, pulsar.heights * rng.uniform(0.95, 1)),
        colours=np.tile(pulsar.colours, 2),
        spreading=0.0,
    )


def _in_other_mode(pulsar: _InBand, rng: np.random.Generator) -> _InBand:
    """With a further component, of 5 to 30% of another's height and with its own spectrum."""
    beside = rng.integers(len(pulsar.centres))
    width = pulsar.widths[beside]
    return replace(
        pulsar,
        centres=np.append(pulsar.centres, pulsar.centres[beside] + width * rng.uniform(-1, 1)),
        widths=np.append(pulsar.widths, width * rng.uniform(0.5, 1)),
        heights=np.append(pulsar.heights, pulsar.heights[beside] * rng.uniform(0.05, 0.3)),
        colours=np.append(pulsar.colours, rng.uniform(-3, 3)),
    )


def _observed(
    pulsar: Pulsar, mjd: float, scintles: float, rng: np.random.Generator
) -> dict[str, Any]:
    """At a random phase, and with new scintles and noise."""
    lags = np.arange(4 * NCHAN)
    field = rng.normal(size=(len(lags), 2)) @ [1, 1j] * np.exp(-lags / (4 * scintles))
    spectra = pulsar.portrait * abs(np.fft.fft(field)[:NCHAN, None]) ** 2
    spectra *= np.linalg.norm(pulsar.portrait[:, 1:]) / np.linalg.norm(spectra[:, 1:])
    turns = pulsar.turns * pulsar.dm + rng.uniform()
    spectra *= np.exp(-2j * np.pi * np.outer(turns, np.arange(NBIN // 2 + 1)))
    data = np.fft.irfft(spectra, NBIN) + rng.normal(size=(NCHAN, NBIN))
    facts = {"freqs": pulsar.freqs, "period": pulsar.period, "header_dm": pulsar.header_dm}
    return {"data": data.astype(np.float32), "mjd": mjd, "position": POSITION, **facts}
