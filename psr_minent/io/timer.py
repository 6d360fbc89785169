"""PSRCHIVE's Timer format in its modern layout, read one row at a time. All is big-endian.

A file holds its header, a back end's block, a predictor, an ephemeris, and then the rows. A row
holds its own header, some numbers for each channel, and a record for each polarisation and channel.
"""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import damaged, file_error
from ..numerics.sky import valid_position
from ..observation import Header, LazyData, Observation
from .files.binary import BinaryFile
from .files.limits import check_shape
from .polarisation import choose_state, count_summed_pols
from .psrfits.fold import calibrator_error, count_row_turns
from .psrfits.headers import from_galactic

HEADER_SIZE = 1024
# The offset in bytes and the `struct` format of each field that is read from the header.
_HEADER_FIELDS = {
    "mjd": (112, "i"),
    "coordinates": (136, "8s"),
    "source": (144, "16s"),
    "ra": (160, "d"),  # radians
    "dec": (168, "d"),
    "longitude": (176, "f"),  # Galactic, in degrees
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
_ROW_HEADER = np.dtype(
    {
        "names": ["day", "fraction", "period", "duration"],
        "formats": [">i4", ">f8", ">f8", ">f8"],
        "offsets": [12, 16, 32, 72],
        "itemsize": 128,
    }
)

_STATES_BY_POL_MODE = {0: "Intensity", 1: "PPQQ", 2: "Coherence", 5: "Invariant", 6: "Stokes"}
_NPOL_BY_POL_MODE = {0: 1, 1: 2, 2: 4, 5: 1, 6: 4}  # The header's own count is often unset.
_DEDISPERSED_FLAG = 0x10
_PULSAR_OBSTYPE = 0
_GALACTIC_COORDINATES = "04"
_BACKENDS_WITH_BLOCK = ("baseband", "scint")
# PSRCHIVE takes a file for Timer only if its header lies within these limits.
_MIN_MJD = 2000
_MAX_MJD = 500000
_MAX_OBSTYPE = 40


def recognises(head: bytes) -> bool:
    """Whether a file's first bytes are a plausible header. The format has no magic number."""
    if len(head) < HEADER_SIZE:
        return False
    fields = _parse_header(head)
    return (
        fields["nbin"] >= 1
        and fields["nrow"] >= 0
        and fields["nchan"] >= 0
        and _MIN_MJD <= fields["mjd"] <= _MAX_MJD
        and 0 <= fields["obstype"] <= _MAX_OBSTYPE
    )


def is_modern(head: bytes) -> bool:
    """Whether each profile has its own scale. Older files need PSRCHIVE's many repairs."""
    return bool(_parse_header(head)["modern"])


def read(file: BinaryFile, products: str = "auto") -> Observation:
    """Open the observation in a Timer file. Its samples stay in the file until asked for."""
    fields = _parse_header(file.head(HEADER_SIZE))
    if fields["obstype"] != _PULSAR_OBSTYPE:
        raise calibrator_error(file.name)
    rows = _locate_rows(file, fields)
    state = choose_state(products, _STATES_BY_POL_MODE[fields["pol_mode"]], rows.npol)
    nsum = count_summed_pols(state, rows.npol)

    @np.errstate(all="ignore")
    def read_row(row: int, start: int, stop: int) -> np.ndarray:
        records = rows.read_records(row, nsum)
        values = records["raw"][..., start:stop] / records["scale"][..., None]
        return (values + records["offset"][..., None]).sum(axis=0, dtype=np.float32)

    row_headers = rows.read_headers()
    if not np.all(row_headers["period"] > 0):
        raise file_error(file.name, "has no period", "install an ephemeris with pam -E")
    freqs, weights = rows.read_freqs_and_weights()
    epochs = row_headers["day"] + row_headers["fraction"]
    is_dedispersed = bool(fields["flags"] & _DEDISPERSED_FLAG)
    return Observation(
        data=LazyData((rows.nrow, rows.nchan, rows.nbin), read_row),
        freqs=freqs,
        period=row_headers["period"],
        weights=weights,
        header_dm=fields["dm"],
        removed_dm=fields["dm"] if is_dedispersed else 0.0,
        ref_freq=fields["centre_freq"],
        source=fields["source"],
        mjd=float(epochs.mean()),
        position=_source_position(fields),
        header=Header(
            file=file.name,
            format="Timer",
            telescope=fields["telescope"],
            state=state,
            npol=rows.npol,
            dedispersed=is_dedispersed,
            epochs=epochs,
            row_turns=count_row_turns(row_headers["duration"], row_headers["period"]),
        ),
    )


def _parse_header(head: bytes) -> dict[str, Any]:
    """Give the value of each of `_HEADER_FIELDS`, by its name."""
    fields = {}
    for name, (offset, struct_format) in _HEADER_FIELDS.items():
        (value,) = struct.unpack_from(">" + struct_format, head, offset)
        if isinstance(value, bytes):
            value = value.split(b"\0")[0].decode("latin-1").strip()
        fields[name] = value
    return fields


def _source_position(fields: dict[str, Any]) -> tuple[float, float] | None:
    """J2000 RA and Dec in degrees: as the header gives them, or else from its Galactic position."""
    position = valid_position(np.degrees(fields["ra"]), np.degrees(fields["dec"]))
    if position is None and fields["coordinates"] == _GALACTIC_COORDINATES:
        galactic = valid_position(fields["longitude"], fields["latitude"])
        if galactic:
            return from_galactic(*galactic)
    return position


@dataclass(frozen=True)
class _TimerRows:
    """The rows of a Timer file, each of `row_bytes`, from byte `offset` on.

    records_offset: the bytes in a row before its first record.
    record_dtype: one profile with its labels. A sample is raw / scale + offset.
    """

    file: BinaryFile
    nrow: int
    npol: int
    nchan: int
    nbin: int
    offset: int
    row_bytes: int
    records_offset: int
    record_dtype: np.dtype

    def read_headers(self) -> np.ndarray:
        """Read every row's `_ROW_HEADER`, as (nrow,)."""
        starts = (self.offset + row * self.row_bytes for row in range(self.nrow))
        return np.concatenate([self.file.read_array(start, _ROW_HEADER, 1) for start in starts])

    def read_records(self, row: int, npol: int) -> np.ndarray:
        """Read the records of a row's first `npol` polarisations, as (npol, nchan)."""
        start = self.offset + row * self.row_bytes + self.records_offset
        records = self.file.read_array(start, self.record_dtype, npol * self.nchan)
        if (records["nbin"] != self.nbin).any():
            raise damaged(self.file.name, f"row {row} does not have the header's {self.nbin} bins")
        return records.reshape(npol, self.nchan)

    def read_freqs_and_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Read the first polarisation's frequencies in MHz and weights, each (nrow, nchan)."""
        freqs = np.empty((self.nrow, self.nchan))
        weights = np.empty((self.nrow, self.nchan), np.float32)
        for row in range(self.nrow):
            records = self.read_records(row, npol=1)[0]
            freqs[row] = records["freq"]
            weights[row] = records["weight"]
        return freqs, weights


def _locate_rows(file: BinaryFile, fields: dict[str, Any]) -> _TimerRows:
    """Find where the rows lie, and refuse a file whose size does not fit them."""
    nrow, nchan, nbin = fields["nrow"], fields["nchan"], fields["nbin"]
    npol = _NPOL_BY_POL_MODE.get(fields["pol_mode"], 0)
    check_shape(file.name, nrow, npol, nchan, nbin)
    record_dtype = np.dtype(
        [
            ("freq", ">f4"),
            ("nbin", ">i4"),
            ("pol", ">i4"),
            ("weight", ">f4"),
            ("scale", ">f4"),
            ("offset", ">f4"),
            ("raw", ">u2", (nbin,)),
        ]
    )
    offset = HEADER_SIZE + max(fields["predictor_size"], 0) + max(fields["ephemeris_size"], 0)
    if fields["backend"] in _BACKENDS_WITH_BLOCK:
        offset += fields["backend_size"]
    # Each channel has 4-byte floats: a weight, and a median and a bandpass for each polarisation.
    records_offset = _ROW_HEADER.itemsize + 4 * nchan * (1 + 2 * npol)
    row_bytes = records_offset + npol * nchan * record_dtype.itemsize
    if offset + nrow * row_bytes > file.size:
        raise file.truncation_error(offset + nrow * row_bytes)
    if offset + (nrow + 1) * row_bytes <= file.size:
        raise damaged(file.name, f"it holds more than its header's {nrow} sub-integrations")
    return _TimerRows(
        file=file,
        nrow=nrow,
        npol=npol,
        nchan=nchan,
        nbin=nbin,
        offset=offset,
        row_bytes=row_bytes,
        records_offset=records_offset,
        record_dtype=record_dtype,
    )
