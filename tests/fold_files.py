"""Folded files of other programs, written from the formats' descriptions."""

import struct
from pathlib import Path

import numpy as np

from psr_minent import simulate

from .conftest import SMALL

K = 1 / 2.41e-4


def timer_file():
    """A Timer archive, laid out from the format's description."""
    obs, head = simulate(**SMALL), bytearray(1024)
    for at, form, value in (
        (112, "i", 60000), (192, "f", 27), (208, "i", 64), (232, "i", 1), (248, "i", 16),
        (336, "d", 1400), (684, "i", 1),
    ):  # fmt: skip
        struct.pack_into(">" + form, head, at, value)
    row = struct.pack(">12xid8xd88x", 60000, 0.5, 0.1) + bytes(4 * 16 * 3)
    for freq, profile in zip(obs.freqs[0], obs.row(0)):
        row += (
            struct.pack(">fiifff", freq, 64, 0, 1, 1000, -3)
            + ((profile + 3) * 1000).astype(">u2").tobytes()
        )
    return bytes(head) + row


def pfd(
    path, dm=30.0, fold_dm=29.0, rate=0.0, best=(0.0, 0.0), order="<", trial_step=0.05, **changes
):
    """A 10 Hz pulsar in 8 sub-bands of 8 channels at 300 to 400 MHz, folded as prepfold folds.

    rate: the derivative of the folding frequency.
    best: what prepfold's search added to that frequency and its derivative, which is the truth.
    """
    keys = {"data_file": "a.fits", "name": "Cand_1", "position": True, "barycentric": 0} | changes
    npart, nsub, nbin, tsamp, part = 16, 8, 64, 1e-3, 10.0
    channels = (300 + 100 / 64 * np.arange(64)).reshape(nsub, 8)
    shifts = np.rint(K * fold_dm * (channels**-2 - channels[:, -1:] ** -2) / tsamp) * tsamp
    late = K * dm * channels**-2 - shifts
    late -= late.mean()
    times = (np.arange(npart) + 0.5) * part
    spins = 10 + best[0] + (rate + best[1]) * times
    turns = late * spins[:, None, None] - (best[0] * times + best[1] * times**2 / 2)[:, None, None]
    away = (np.arange(nbin) / nbin - turns[..., None] + 0.5) % 1 - 0.5
    profiles = np.exp(-0.5 * (away / 0.03) ** 2).mean(axis=2) * 6 + 1e9
    profiles += np.random.default_rng(0).standard_normal(profiles.shape)
    statistics = np.zeros((npart, nsub, 7))
    statistics[..., 0] = part / tsamp
    trials = max(fold_dm - 64 * trial_step, 0) + trial_step * np.arange(129)

    raw = struct.pack(order + "12i", 129, 3, 3, nsub, npart, nbin, 64, 1, 2, 1, 1, 1)
    for text in (keys["data_file"], keys["name"], "GBT", "/null"):
        raw += struct.pack(order + "i", len(text)) + text.encode()
    if keys["position"]:
        raw += struct.pack("16s16s", b"05:00:00.0000", b"20:00:00.0000")
    raw += struct.pack(order + "9d", tsamp, 0, 1, 60000.0, 0, 0, 300, 100 / 64, dm + 0.01)
    periods = 1 / (10 + best[0]), -(rate + best[1]) / 100, 0
    for power, numbers in ((0, periods), (0, periods), (keys["barycentric"], (10, rate, 0))):
        raw += struct.pack(order + "f4x3d", power, *numbers)
    for array in (np.zeros(7), trials, np.zeros(6), profiles, statistics):
        raw += array.astype(order + "f8").tobytes()
    Path(path).write_bytes(raw)
    return path


def polycos(path, rate=1e-5):
    """One block for the pulsar of `pfd`, whose frequency changes at this `rate`."""
    terms = "".join(f"{x:25.17e}".replace("e", "D") for x in (0, 0, 1800 * rate))
    Path(path).write_text(
        "0500+20  25-FEB-23  0.00   60000.00000000000   30.0  0.1 -6.7\n"
        f"   1000.5   10.000000000000    1   60    3  350.000\n{terms}\n"
    )


def pdv(path, obs, headers=True, products=None, marker=""):
    """As `pdv -t` prints a folded observation, or `pdv -A` if with `headers`.

    products: (npol, nrow, nchan, nbin), in place of its total intensity.
    """
    products = np.asarray(obs.data)[None] if products is None else products
    npol, nrow, nchan, nbin = products.shape
    sizes = f"Nsub: {nrow} Nch: {nchan} Npol: {npol} Nbin: {nbin}"
    lines = [f"{marker}File: a.ar Src: {obs.source} {sizes} RMS: 0.7"]
    for row, channel in np.ndindex(nrow, nchan):
        if headers:
            freq = obs.freqs[row, channel]
            lines.append(f"{marker}MJD(mid): 60000.{row:012d} Tsub: 0.100 Freq: {freq:.3f} BW: 25")
        for at, values in enumerate(products[:, row, channel].T):
            lines.append(f"{row} {channel} {at} " + " ".join(f"{x:g}" for x in values))
    Path(path).write_text("\n".join(lines) + "\n")
    return path
