"""Search-mode files with any packing, written from the formats' descriptions."""

import struct
from pathlib import Path

import numpy as np
from astropy.io import fits

TSAMP = 1e-3
FREQS = np.linspace(1500, 1200, 32)


def bursts(nsamp=1024, dm=200, times=(0.4,), height=3.0, freqs=FREQS, seed=0):
    """(time, channel): unit noise, and bursts that reach the top of the band at `times`."""
    data = np.random.default_rng(seed).standard_normal((nsamp, len(freqs)))
    delays = dm / 2.41e-4 * (freqs**-2.0 - freqs.max() ** -2.0)
    for time in times:
        late = np.arange(nsamp)[:, None] * TSAMP - time - delays
        data += height * np.exp(-0.5 * (late / 2e-3) ** 2)
    return data


def as_bytes(data, level=100, sigma=8):
    return np.clip(np.rint(level + sigma * data), 0, 255).astype("u1")


def pack(values, nbits, high_first):
    """Bytes from whole numbers, a bit at a time."""
    bits = (values.reshape(-1, 1) >> np.arange(nbits)) & 1
    order = "big" if high_first else "little"
    return np.packbits((bits[:, ::-1] if high_first else bits).astype("u1"), bitorder=order)


def filterbank(path, body, order="<", **keys):
    """Write the array `body`. A key's Python type sets its form, and None leaves it out."""

    def word(text):
        return struct.pack(order + "i", len(text)) + text.encode()

    def value(item):
        if isinstance(item, str | bytes):
            return word(item) if isinstance(item, str) else item
        return struct.pack(order + ("i" if isinstance(item, int) else "d"), item)

    usual = {"source_name": "R1", "data_type": 1, "nchans": body.shape[-1], "nifs": 1}
    usual |= {"nbits": 8 * body.itemsize, "fch1": FREQS[0], "foff": FREQS[1] - FREQS[0]}
    keys = usual | {"tstart": 60000.0, "tsamp": TSAMP} | keys
    head = b"".join(word(key) + value(item) for key, item in keys.items() if item is not None)
    Path(path).write_bytes(word("HEADER_START") + head + word("HEADER_END") + body.tobytes())
    return path


def psrfits(path, body, nsblk=64, rows=None, offsets=None, primary=(), scales=None, **keys):
    """Write these `rows` of `body` (time, ...), as bytes, with the `offsets` of their centres."""
    cells = np.frombuffer(body.tobytes(), "u1").reshape(len(body) // nsblk, -1)
    rows = np.arange(len(cells)) if rows is None else np.array(rows)
    keys = {"NBITS": 8 * body.itemsize, "NCHAN": body.shape[-1], "NPOL": 1, "TBIN": TSAMP} | keys
    nchan, each = keys["NCHAN"], np.ones((len(rows), 1))
    offsets = (rows + 0.5) * nsblk * TSAMP if offsets is None else np.array(offsets)
    columns = [
        fits.Column("TSUBINT", "D", array=each * nsblk * TSAMP),
        fits.Column("OFFS_SUB", "E" if offsets.dtype == "f4" else "D", array=offsets),
        fits.Column("DAT_FREQ", f"{nchan}D", array=each * np.linspace(1500, 1200, nchan)),
        fits.Column("DAT_OFFS", f"{nchan}E", array=each * np.zeros(nchan)),
        fits.Column("DAT_SCL", f"{nchan}E", array=each * np.ones(nchan) * (scales or 1)),
        fits.Column("DATA", f"{cells.shape[1]}B", array=cells[rows]),
    ]
    first, table = fits.PrimaryHDU(), fits.BinTableHDU.from_columns(columns, name="SUBINT")
    first.header.update(HDRVER="6.1", OBS_MODE="SEARCH", SRC_NAME="R1", STT_IMJD=60000, STT_SMJD=0)
    first.header.update(dict(primary))
    table.header.update({"NSBLK": nsblk, "NSUBOFFS": int(rows[0])} | keys)
    fits.HDUList([first, table]).writeto(path, overwrite=True)
    return path
