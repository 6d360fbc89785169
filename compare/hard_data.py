"""Random observations with real faults: RFI, wrong headers, drift, edges and aliases."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from psr_minent import Observation
from psr_minent.numerics.dispersion import delay

Rng = np.random.Generator
BANDS = ((300, 500), (550, 750), (700, 1100), (1200, 1600), (1000, 2000))


@dataclass(frozen=True)
class Draw:
    """`dms` are the true ones, none for no pulse. `bad` (nchan,) marks channels with RFI."""

    obs: Observation
    dms: tuple[float, ...]
    snr: float
    kinds: tuple[str, ...]
    pulse: np.ndarray
    bad: np.ndarray
    width: float
    options: dict[str, Any] = field(default_factory=dict)


def _between(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _stretch(rng: Rng, count: int, low: float, high: float) -> slice:
    size = max(round(count * rng.uniform(low, high)), 1)
    start = int(rng.integers(count - size + 1))
    return slice(start, start + size)


# Each fault changes noise (nrow, nchan, nbin) of unit σ, and marks the channels that it spoils.
def spikes(rng: Rng, data: np.ndarray, bad: np.ndarray) -> None:
    nrow, nchan, nbin = data.shape
    channels = np.r_[
        : rng.integers(0, 2 + nchan // 16), nchan - rng.integers(1, 2 + nchan // 12) : nchan
    ]
    bad[channels] = True
    for _ in range(rng.integers(3, 25)):
        height = _between(rng, 6, 60) * nrow**0.5 * rng.uniform(0.3, 1, len(channels))
        data[rng.integers(nrow), channels, rng.integers(nbin)] += height


def dead_channels(rng: Rng, data: np.ndarray, bad: np.ndarray) -> None:
    channels = rng.choice(data.shape[1], rng.integers(1, 4), replace=False)
    bad[channels] = True
    data[:, channels] = _between(rng, 1e-4, 0.1) * rng.normal(size=data[:, channels].shape)


def blips(rng: Rng, data: np.ndarray, bad: np.ndarray) -> None:
    nrow, nchan, nbin = data.shape
    for _ in range(rng.integers(2, 8) * max(nbin // 512, 1)):
        times = slice(start := rng.integers(nbin), start + rng.integers(1, 9))
        channels = _stretch(rng, nchan, 0, 0.06)
        data[rng.integers(nrow), channels, times] += _between(rng, 5, 100) * nrow**0.5
        bad[channels] = True


def periodic(rng: Rng, data: np.ndarray, bad: np.ndarray) -> None:
    nrow, nchan, nbin = data.shape
    channels, times = _stretch(rng, nchan, 0.05, 0.3), np.arange(nrow * nbin).reshape(nrow, 1, nbin)
    cycles = rng.integers(1, 12) + (rng.random() < 0.5) * rng.random()
    wave = np.exp(_between(rng, 0.5, 30) * (np.cos(2 * np.pi * cycles * times / nbin) - 1))
    data[:, channels] += _between(rng, 0.5, 8) * wave
    bad[channels] = True


def chirp(rng: Rng, data: np.ndarray, bad: np.ndarray) -> None:
    nrow, nchan, nbin = data.shape
    centres = nbin * (rng.uniform(0.1, 0.5) + rng.uniform(0.1, 0.4) * np.linspace(1, 0, nchan))
    track = np.exp(-0.5 * ((np.arange(nbin) - centres[:, None]) / rng.uniform(0.8, 2)) ** 2)
    data += track * _between(rng, 30, 150) / np.linalg.norm(track) / nrow**0.5


def red_noise(rng: Rng, data: np.ndarray, bad: np.ndarray) -> None:
    nrow, nchan, nbin = data.shape
    k = np.arange(1, nrow * nbin // 2 + 2)
    slow = np.fft.irfft(
        k ** -rng.uniform(0.7, 1.5) * rng.normal(size=(len(k), 2)).view(complex)[:, 0]
    )
    gains = 1 + 0.3 * rng.normal() * np.linspace(-1, 1, nchan)[:, None]
    data += (
        (slow / slow.std())[: nrow * nbin].reshape(nrow, 1, nbin) * gains * _between(rng, 0.1, 2)
    )


def zero_dm(rng: Rng, data: np.ndarray, bad: np.ndarray) -> None:
    nrow, nchan, nbin = data.shape
    gains = np.exp(0.3 * gaussian_filter(rng.normal(size=nchan), 3) * 3)[:, None]
    for _ in range(rng.integers(1, 4)):
        start, length = rng.integers(nbin), round(_between(rng, 1, min(60, nbin / 12)))
        rows = slice(None) if rng.random() < 0.5 else rng.integers(nrow)
        data[rows, :, start : start + length] += gains * _between(rng, 0.5, 8)


def lost_packets(rng: Rng, data: np.ndarray, bad: np.ndarray) -> None:
    nrow, nchan, nbin = data.shape
    size, level = max(nchan // 8, 1), rng.uniform(6, 16)
    for _ in range(rng.integers(5, 60) if nbin > 1024 else rng.integers(1, 4)):
        channel, start = size * rng.integers(nchan // size), rng.integers(nbin)
        data[
            rng.integers(nrow), channel : channel + size, start : start + rng.integers(8, 50)
        ] = -level


FAULTS: dict[str, Callable[[Rng, np.ndarray, np.ndarray], None]] = {
    "spikes": spikes,
    "dead channels": dead_channels,
    "blips": blips,
    "periodic RFI": periodic,
    "chirp": chirp,
    "common red noise": red_noise,
    "DM 0 blocks": zero_dm,
    "lost packets": lost_packets,
}


def _profile(rng: Rng, late: np.ndarray, width: float) -> np.ndarray:
    """One or two Gaussians at `late` from the pulse's centre, in the units of `width`."""
    values = np.exp(-0.5 * (late / width) ** 2)
    if rng.random() < 0.3:
        values += rng.uniform(0.3, 1) * np.exp(-0.5 * (late / width - rng.uniform(3, 6)) ** 2)
    return values


def _folded(rng: Rng, freqs: np.ndarray, kinds: list[str]) -> tuple[np.ndarray, dict[str, Any]]:
    nbin, nrow = int(rng.choice([128, 256, 512])), int(rng.choice([1, 1, 8, 16]))
    period, width = _between(rng, 0.003, 1.5), _between(rng, 1.2 / nbin, 0.03)
    per_dm = np.ptp(delay(1.0, freqs)) / period
    dm = max(_between(rng, 3, 500), 2 * width / per_dm)
    dm = min(dm, 60 / per_dm) if 60 / per_dm > 2 else 2.0
    x = np.linspace(-0.5, 0.5, nrow)[:, None, None]
    phase = rng.random() + 0 * x
    if nrow > 1 and rng.random() < 0.5:
        kinds.append("wrong period")
        phase += rng.choice([-1, 1]) * _between(rng, 0.03, 1.2) * x
        phase += (rng.random() < 0.3) * rng.uniform(-1, 1) * x**2
    turns = np.arange(nbin) / nbin - phase - delay(dm, freqs)[:, None] / period
    pulse = _profile(rng, (turns + 0.5) % 1 - 0.5, width)
    if nrow > 1 and rng.random() < 0.1:
        kinds.append("giant pulse")
        pulse *= (np.arange(nrow) == rng.integers(nrow))[:, None, None]
    header = dm + rng.normal() * min(2 * width / per_dm, 0.1 * dm)
    facts = {"dm": dm, "period": period, "header_dm": header, "width": width * period}
    if rng.random() < 0.25:
        kinds.append("no header DM")
        facts["header_dm"] = 0.0
    if rng.random() < 0.1:
        kinds.append("wide range")
        facts["dm_range"] = (0.0, dm * _between(rng, 3, 30))
    return pulse, facts


def _burst(rng: Rng, freqs: np.ndarray, kinds: list[str]) -> tuple[np.ndarray, dict[str, Any]]:
    nsamp, tsamp = 2048, 1e-3
    width, sweep = _between(rng, 1.0, 6.0) * tsamp, _between(rng, 0.06, 0.6)
    dm, time = sweep / np.ptp(delay(1.0, freqs)), rng.uniform(0.1, nsamp * tsamp - sweep - 0.1)
    if rng.random() < 0.15:
        kinds.append("cut by the file")
        time = rng.choice([0, nsamp * tsamp]) - rng.uniform(0, 0.6) * sweep
        time -= 0.4 * sweep * (time > 0)

    def one(dm: float, time: float) -> np.ndarray:
        late = np.arange(nsamp) * tsamp - time - delay(dm, freqs, freqs.max())[:, None]
        return _profile(rng, late[None], width)

    pulse, facts = one(dm, time), {"dm": dm, "tsamp": tsamp, "width": width}
    if rng.random() < 0.1:
        kinds.append("blended bursts")
        facts["other"] = dm * (1 + rng.choice([-1, 1]) * rng.uniform(2, 6) * width / sweep)
        pulse += rng.uniform(0.6, 1) * one(facts["other"], time + rng.uniform(2, 8) * width)
    if rng.random() < 0.2:
        facts["dm_range"] = (dm * rng.uniform(0.3, 0.8), dm * rng.uniform(1.2, 2))
    return pulse, facts


def draw(seed: int) -> Draw:
    """A folded pulsar or a burst, or one time in five no pulse, with up to three faults."""
    rng = np.random.default_rng([2026, seed])
    folded = rng.random() < 0.7
    kinds = ["folded" if folded else "search mode"]
    low, high = BANDS[rng.integers(len(BANDS))]
    places = (np.arange(nchan := int(rng.choice([32, 64, 128]))) + 0.5) / nchan
    if folded and rng.random() < 0.08:
        kinds.append("few channels")
        places = (np.arange(nchan := int(rng.choice([4, 8]))) + 0.5) / nchan
    freqs = low + (high - low) * places
    pulse, facts = (_folded if folded else _burst)(rng, freqs, kinds)
    pulse *= (freqs[:, None] / freqs.mean()) ** rng.uniform(-2.5, 0)
    if rng.random() < 0.3:
        kinds.append("scintillation")
        parts = gaussian_filter(rng.normal(size=(2, len(pulse), nchan)), (0, 2, nchan / 24))
        pulse *= (parts**2).sum(axis=0)[..., None]
    snr = _between(rng, 10, 300) * (rng.random() > 0.2)
    pulse *= snr / (np.linalg.norm(pulse - pulse.mean(axis=-1, keepdims=True)) + 1e-30)

    data, bad = pulse + rng.normal(size=pulse.shape), np.zeros(nchan, bool)
    if rng.random() < 0.08:
        kinds.append("skewed noise")
        freedom = int(rng.integers(1, 5))
        data = pulse + (rng.chisquare(freedom, pulse.shape) - freedom) / np.sqrt(2 * freedom)
    count = rng.choice([0, 1, 1, 1, 2, 2, 3]) * (nchan > 8)
    for name in sorted(rng.choice(list(FAULTS), count, replace=False), key=list(FAULTS).index):
        kinds.append(str(name))
        FAULTS[name](rng, data, bad)
    dms = tuple(facts.pop(key) for key in ("dm", "other") if key in facts)
    options = {key: facts.pop(key) for key in ("dm_range",) if key in facts}
    width = facts.pop("width")
    obs = Observation(data.astype(np.float32), freqs, **facts)
    return Draw(obs, dms if snr else (), snr, tuple(kinds), pulse, bad, width, options)
