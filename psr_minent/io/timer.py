"""PSRCHIVE's Timer format in its modern layout, read one row at a time. All is big-endian."""

import struct
from typing import Any

import numpy as np

from ..errors import damaged, file_error
from ..numerics import barycentre
from ..observation import Header, LazyData, Observation
from .files.binary import BinaryFile
from .files.limits import check_shape
from .polarisation import as_told, summed_pols
from .psrfits.common import from_galactic
from .psrfits.fold import calibrator

HEADER_SIZE = 1024
_FIELDS = {
    "mjd": (112, "i"),
    "coordinates": (136, "8s"),
    "source": (144, "16s"),
    "ra": (160, "d"),
    "dec": (168, "d"),
    "longitude": (176, "f"),
    "latitude": (180, "f"),
    "dm": (192, "f"),
    "nbin": (208, "i"),
    "nrow": (232, "i"),
    "nchan": (248, "i"),
    "telescope": (264, "16s"),
    "predictor_size": (296, "i"),
    "ephemeris_size": (300, "i"),
    "centre_freq": (336, "d"),
    "pol_mode": (364, "i"),
    "flags": (624, "i"),
    "obstype": (632, "i"),
    "modern": (684, "i"),
    "backend": (820, "8s"),
    "backend_size": (828, "I"),
}
_STATES = {1: "PPQQ", 2: "Coherence", 5: "Invariant", 6: "Stokes"}
_NPOL = {0: 1, 1: 2, 2: 4, 5: 1, 6: 4}  # by the mode; the header's own count is often unset
_DEDISPERSED = 0x10
_ROW_HEADER = np.dtype(
    {
        "names": ["day", "fraction", "period"],
        "formats": [">i4", ">f8", ">f8"],
        "offsets": [12, 16, 32],
        "itemsize": 128,
    }
)


def _fields(head: bytes) -> dict[str, Any]:
    values = {key: struct.unpack_from(">" + f, head, at)[0] for key, (at, f) in _FIELDS.items()}
    return {
        key: value.split(b"\0")[0].decode("latin-1").strip() if isinstance(value, bytes) else value
        for key, value in values.items()
    }


def recognises(head: bytes) -> bool:
    """Whether a file's first bytes are a plausible header. The format has no magic number."""
    if len(head) < HEADER_SIZE:
        return False
    h = _fields(head)
    sizes = h["nbin"] >= 1 and h["nrow"] >= 0 and h["nchan"] >= 0
    return bool(sizes and 2000 <= h["mjd"] <= 500000 and 0 <= h["obstype"] <= 40)


def is_modern(head: bytes) -> bool:
    """Whether each profile has its own scale. Older files need PSRCHIVE's many repairs."""
    return bool(_fields(head)["modern"])


def read(file: BinaryFile, products: str = "auto") -> Observation:
    """The observation in a Timer file."""
    h = _fields(file.head(HEADER_SIZE))
    if h["obstype"] != 0:
        raise calibrator(file.name)
    nrow, npol, nchan, nbin = h["nrow"], _NPOL.get(h["pol_mode"], 0), h["nchan"], h["nbin"]
    check_shape(file.name, nrow, npol, nchan, nbin)
    labels = [("freq", ">f4"), ("nbin", ">i4"), ("pol", ">i4"), ("weight", ">f4")]
    profile = np.dtype([*labels, ("scale", ">f4"), ("offset", ">f4"), ("raw", ">u2", (nbin,))])
    start = HEADER_SIZE + max(h["predictor_size"], 0) + max(h["ephemeris_size"], 0)
    start += h["backend_size"] if h["backend"] in ("baseband", "scint") else 0
    before_profiles = _ROW_HEADER.itemsize + 4 * nchan * (1 + 2 * npol)
    row_size = before_profiles + npol * nchan * profile.itemsize
    if start + nrow * row_size > file.size:
        raise file.truncated(start + nrow * row_size)
    state = as_told(products, _STATES.get(h["pol_mode"], "Intensity"), npol)
    nsum = summed_pols(state, npol)

    def profiles(row: int, pols: int) -> np.ndarray:
        found = file.array(start + row * row_size + before_profiles, profile, pols * nchan)
        if (found["nbin"] != nbin).any():
            raise damaged(file.name, f"row {row} does not have the header's {nbin} bins")
        return found.reshape(pols, nchan)

    @np.errstate(all="ignore")
    def read_row(row: int, first: int, stop: int) -> np.ndarray:
        found = profiles(row, nsum)
        values = found["raw"][..., first:stop] / found["scale"][..., None]
        return (values + found["offset"][..., None]).sum(axis=0, dtype=np.float32)

    rows = np.concatenate([file.array(start + r * row_size, _ROW_HEADER, 1) for r in range(nrow)])
    if not np.all(rows["period"] > 0):
        raise file_error(file.name, "has no period", "install an ephemeris with pam -E")
    freqs, weights = np.empty((nrow, nchan)), np.empty((nrow, nchan), np.float32)
    for row in range(nrow):
        found = profiles(row, 1)[0]
        freqs[row], weights[row] = found["freq"], found["weight"]
    epochs = rows["day"] + rows["fraction"]
    dedispersed = bool(h["flags"] & _DEDISPERSED)
    position = barycentre.valid_position(np.degrees(h["ra"]), np.degrees(h["dec"]))
    if position is None and h["coordinates"] == "04":  # Galactic
        galactic = barycentre.valid_position(h["longitude"], h["latitude"])
        position = galactic and from_galactic(*galactic)
    return Observation(
        LazyData((nrow, nchan, nbin), read_row),
        freqs,
        period=rows["period"],
        weights=weights,
        header_dm=h["dm"],
        removed_dm=h["dm"] if dedispersed else 0.0,
        ref_freq=h["centre_freq"],
        source=h["source"],
        mjd=float(epochs.mean()),
        position=position,
        header=Header(
            file=file.name,
            format="Timer",
            telescope=h["telescope"],
            state=state,
            npol=npol,
            dedispersed=dedispersed,
            epochs=epochs,
        ),
    )
