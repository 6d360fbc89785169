"""numpy's files: a bare .npy, an .npz of `Observation`'s arguments, and fitburst's .npz."""

import math
import warnings
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..errors import file_error
from ..numerics import barycentre
from ..observation import Header, Observation
from ..options import Reading
from . import arrays, pickled
from .binary import BinaryFile
from .limits import MAX_PICKLE_BYTES, check_array

NPY_MAGIC, NPZ_MAGIC = npy.MAGIC_PREFIX, b"PK\x03\x04"
_FACTS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(
        ["freqs", "tsamp", "period", "weights", "offsets"], lambda x: np.array(x, "f8")
    ),
    **dict.fromkeys(["header_dm", "removed_dm", "ref_freq", "mjd"], lambda x: float(_only(x))),
    "source": lambda x: np.asarray(x).astype(str).item(),
    "position": lambda x: barycentre.valid_position(*np.array(x, float)),
}


def read_npy(file: BinaryFile, reading: Reading) -> Observation:
    """The array in a .npy file, as `reading` describes it."""
    with arrays.parsing(file.name, ".npy"):
        data = _array(file.stream(), file.name)
        return arrays.observation(Header(file.name, "numpy array"), reading, data)


def read_npz(file: BinaryFile, reading: Reading) -> Observation:
    """The observation in an .npz file. Arrays that it does not need are not read."""
    with arrays.parsing(file.name, ".npz"), zipfile.ZipFile(file.stream()) as packed:
        keys = [name.removesuffix(".npy") for name in packed.namelist() if name.endswith(".npy")]

        def get(key: str) -> Any:
            with packed.open(f"{key}.npy") as stream:
                return _array(stream, file.name)

        if {"data_full", "metadata"} <= set(keys):
            burst = get("burst_parameters") if "burst_parameters" in keys else {}
            return _fitburst(file.name, reading, get("data_full"), get("metadata"), burst)
        if "data" not in keys and len(keys) != 1:
            cause = f"has no array named data (it holds {', '.join(keys[:8]) or 'none'})"
            raise file_error(file.name, cause, "save it as numpy.savez(name, data=..., freqs=...)")
        samples = "data" if "data" in keys else keys[0]
        stored = {key: get(key) for key in keys if key in _FACTS and key != samples}
        facts = {key: _FACTS[key](value) for key, value in stored.items() if value is not None}
        unknown = [key for key in keys if key != samples and key not in _FACTS]
        notes = (f"unknown arrays were skipped: {', '.join(unknown[:10])}",) * bool(unknown)
        header = Header(file.name, "numpy arrays", warnings=notes)
        return arrays.observation(header, reading, get(samples), **facts)


def _array(stream: IO[bytes], name: str) -> Any:
    """One array in .npy format. It takes no more memory than the stream really holds."""
    old = npy.read_magic(stream) == (1, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a header written by Python 2
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        try:
            return pickled.loads(stream.read(MAX_PICKLE_BYTES))
        except pickled.RefusedName as refused:
            cause = f"holds a pickle that calls for {refused}, and only plain data are read"
            raise file_error(name, cause, "save it again with numbers, lists and arrays") from None
    check_array(name, shape, dtype.itemsize)
    size = math.prod(shape) * dtype.itemsize
    raw = bytearray()
    while len(raw) < size and (block := stream.read(min(size - len(raw), 2**22))):
        raw += block
    if len(raw) < size:
        cause = f"is truncated: an array claims {size} bytes and holds {len(raw)}"
        raise file_error(name, cause, "copy it again from its source")
    return np.frombuffer(raw, dtype).reshape(shape, order="F" if fortran else "C")


def _only(value: Any) -> Any:
    return np.asarray(value).item()


def _fitburst(
    name: str, reading: Reading, data: np.ndarray, metadata: dict[str, Any], burst: dict[str, Any]
) -> Observation:
    def first(facts: dict[str, Any], key: str) -> float | None:
        values = np.ravel([] if facts.get(key) is None else facts[key])
        return float(values[0]) if len(values) else None

    nchan, nsamp = data.shape
    edge, width = first(metadata, "freqs_bin0"), first(metadata, "res_freq")
    tsamp, start, dm = (
        first(metadata, "res_time"),
        first(metadata, "times_bin0"),
        first(burst, "dm"),
    )
    weights, bad = np.ones(nchan), np.ravel(metadata.get("bad_chans", []))
    weights[bad if bad.dtype == bool else bad.astype(int)] = 0
    dedispersed = first(metadata, "is_dedispersed")
    if dedispersed and dm == 0:
        dm = None  # an offset from a DM that the file does not keep
    return arrays.observation(
        Header(name, "fitburst arrays", dedispersed=bool(dedispersed)),
        reading,
        data,
        freqs=None if edge is None or not width else edge + width * (np.arange(nchan) + 0.5),
        tsamp=tsamp,
        weights=weights,
        header_dm=dm or None,
        removed_dm=None if dedispersed is None else dm if dedispersed else 0.0,
        ref_freq=first(burst, "ref_freq"),
        mjd=start + nsamp * (tsamp or 0) / 2 / 86400 if start else None,
    )
