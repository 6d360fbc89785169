"""SIGPROC filterbank files, read in any stretch asked for."""

import struct
from typing import Any

import numpy as np

from ..errors import damaged, file_error
from ..numerics import barycentre
from ..observation import Header, LazyData, Observation
from .binary import BinaryFile
from .limits import MAX_CHANNELS, check_shape
from .samples import transpose_into, unpack

MAGIC = b"\x0c\x00\x00\x00HEADER_START"
_INTEGERS = (
    "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans nifs "
    "nbeams ibeam nbins"
)
_DOUBLES = (
    "az_start za_start src_raj src_dej tstart tsamp fch1 foff refdm period fchannel gal_l gal_b"
)
_FORMATS = {
    **dict.fromkeys(_INTEGERS.split(), "<i"),
    **dict.fromkeys(_DOUBLES.split(), "<d"),
    "npuls": "<q",
    "signed": "<b",
}


def read(file: BinaryFile) -> Observation:
    """The observation in a filterbank file."""
    keys, listed_freqs, data_start = _read_header(file)
    nchan, nbits, nifs = keys.get("nchans", 0), keys.get("nbits", 0), keys.get("nifs", 1) or 1
    check_shape(file.name, 1, nifs, nchan, 1)
    if nbits not in (1, 2, 4, 8, 16, 32) or nchan * nifs * nbits % 8:
        raise damaged(file.name, f"it claims {nchan} channels of {nbits}-bit samples")
    stride = nchan * nifs * nbits // 8
    nsamp, spare = divmod(file.size - data_start, stride)
    if keys.get("nsamples", 0) > nsamp:
        raise file.truncated(data_start + keys["nsamples"] * stride)
    if nsamp == 0:
        raise file_error(file.name, "has no samples", "check that the recording was completed")

    def raw_samples(start: int, stop: int, signed: bool) -> np.ndarray:
        packed = file.array(data_start + start * stride, np.uint8, (stop - start) * stride)
        if nbits > 8:
            values = packed.view("<f4" if nbits == 32 else "<i2" if signed else "<u2")
        else:
            values = unpack(packed, nbits, high_first=False, signed=signed)
        return values.reshape(-1, nifs, nchan)

    signed = False
    if keys.get("signed") and nbits in (8, 16):
        # Programs disagree on this flag's meaning. The wrong reading wraps, so it scatters more.
        unsigned, as_signed = (
            raw_samples(0, min(nsamp, 256), s).std(0).sum() for s in (False, True)
        )
        signed = bool(as_signed <= unsigned)

    @np.errstate(all="ignore")
    def read_stretch(_: int, start: int, stop: int) -> np.ndarray:
        raw = raw_samples(start, stop, signed)
        out = np.empty((nchan, stop - start), np.float32)
        transpose_into(out, raw[:, 0] if nifs == 1 else raw[:, :2].sum(axis=1, dtype=np.float32))
        return out

    warnings = []
    if spare:
        warnings.append(f"it ends {spare} bytes into a sample, so it may be truncated")
    if nifs > 2:
        warnings.append(f"the first two of its {nifs} polarisations are taken as AA and BB")
    freqs = keys.get("fch1", 0.0) + keys.get("foff", 0.0) * np.arange(nchan)
    tsamp = keys.get("tsamp", 0.0)
    ra, dec = (_degrees(keys.get(key, 0.0)) for key in ("src_raj", "src_dej"))
    return Observation(
        LazyData((1, nchan, nsamp), read_stretch),
        listed_freqs if len(listed_freqs) == nchan else freqs,
        tsamp,
        source=keys.get("source_name", ""),
        mjd=keys["tstart"] + nsamp * tsamp / 2 / 86400 if keys.get("tstart") else None,
        position=barycentre.valid_position(15 * ra, dec),
        header=Header(
            file=file.name,
            format="SIGPROC filterbank",
            state="Intensity" if nifs == 1 else "PPQQ",
            npol=nifs,
            warnings=tuple(warnings),
        ),
    )


def _read_header(file: BinaryFile) -> tuple[dict[str, Any], list[float], int]:
    """The keys, any listed channel frequencies, and where the samples start."""
    position = len(MAGIC)

    def take(form: str) -> Any:
        nonlocal position
        size = struct.calcsize(form)
        position += size
        return struct.unpack(form, file.read(position - size, size))[0]

    def take_text() -> str:
        length = take("<i")
        if not 0 <= length <= 4096:
            raise damaged(file.name, f"its header has a word {length} bytes long")
        return take(f"{length}s").decode("latin-1").strip("\0 ")

    keys: dict[str, Any] = {}
    freqs: list[float] = []
    for _ in range(MAX_CHANNELS + 1000):
        key = take_text()
        if key == "HEADER_END":
            return keys, freqs, position
        if key in ("source_name", "rawdatafile"):
            keys[key] = take_text()
        elif key == "fchannel":
            freqs.append(take("<d"))
        elif key in _FORMATS:
            keys[key] = take(_FORMATS[key])
        elif key not in ("FREQUENCY_START", "FREQUENCY_END"):
            cause = f"has the unknown filterbank key {key[:24]!r}"
            raise file_error(file.name, cause, "rewrite it with standard SIGPROC keys")
    raise damaged(file.name, "its header has no end")


def _degrees(packed: float) -> float:
    """An angle from SIGPROC's ddmmss.s (or hours from hhmmss.s)."""
    whole, seconds = divmod(abs(packed), 100)
    degrees, minutes = divmod(whole, 100)
    return float(np.copysign(degrees + minutes / 60 + seconds / 3600, packed))
