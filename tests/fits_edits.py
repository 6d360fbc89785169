"""Variants of PSRFITS files, made with astropy so that they are independent of our writer."""

import contextlib

import numpy as np
from astropy.io import fits


@contextlib.contextmanager
def editing(path, checksum=False):
    with fits.open(path, memmap=False, lazy_load_hdus=False) as hdus:
        for hdu in hdus:
            hdu.data  # noqa: B018 (read before the file is replaced)
        yield hdus
        hdus.writeto(path, overwrite=True, checksum=checksum)


def set_columns(hdus, name, **columns):
    """Replace, add or (with None) remove columns. Values are (FITS type letter, array)."""
    old = hdus[name]
    kept = [
        fits.Column(c.name, c.format, dim=c.dim, array=old.data[c.name])
        for c in old.columns
        if c.name not in columns
    ]
    for key, (letter, values) in ((k, v) for k, v in columns.items() if v is not None):
        values = np.asarray(values).reshape(len(old.data), -1)
        kept.append(fits.Column(key, f"{values.shape[1]}{letter}", array=values))
    hdus[name] = fits.BinTableHDU.from_columns(kept, header=old.header)


def set_samples(hdus, cube, pol_type="INTEN"):
    """Store floats (nrow, npol, nchan, nbin) with unit scales."""
    ones = np.ones(cube.shape[:3])
    set_columns(hdus, "SUBINT", DATA=("E", cube), DAT_SCL=("E", ones), DAT_OFFS=("E", 0 * ones))
    hdus["SUBINT"].header.update(NPOL=cube.shape[1], POL_TYPE=pol_type)


def samples(path):
    """(nrow, npol, nchan, nbin) by the PSRFITS definition."""
    with fits.open(path) as hdus:
        table, header = hdus["SUBINT"].data, hdus["SUBINT"].header
        shape = (len(table), -1, header["NCHAN"], 1)
        raw = table["DATA"].reshape(*shape[:3], header["NBIN"]).astype(float)
        return raw * table["DAT_SCL"].reshape(shape) + table["DAT_OFFS"].reshape(shape)


def shifted(cube, dm, freqs, ref_freq, period):
    """`cube` with the delays of `dm` taken out, written afresh from the dispersion law."""
    turns = dm / 2.41e-4 * (freqs**-2.0 - ref_freq**-2.0) / period
    spectra = np.fft.rfft(cube)
    k = np.arange(1, spectra.shape[-1] - 1)
    spectra[..., 1:-1] *= np.exp(2j * np.pi * turns[..., None] * k)
    return np.fft.irfft(spectra)


def store_dedispersed(path):
    cube = samples(path)
    with editing(path) as hdus:
        table, header = hdus["SUBINT"].data, hdus["SUBINT"].header
        cube = shifted(
            cube, header["DM"], table["DAT_FREQ"][0], header["REFFREQ"], table["PERIOD"][0]
        )
        offset, scale = cube.mean(axis=-1), np.ptp(cube, axis=-1) / 30000
        raw = np.rint((cube - offset[..., None]) / scale[..., None])
        set_columns(hdus, "SUBINT", DATA=("I", raw), DAT_SCL=("E", scale), DAT_OFFS=("E", offset))
        hdus["HISTORY"].data["DEDISP"][-1] = 1
