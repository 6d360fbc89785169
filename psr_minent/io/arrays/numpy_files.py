"""Read NumPy's files: a bare .npy, and an .npz of `Observation`'s arguments, CHIME/FRB or fitburst.

Each array's shape is checked before its values are read, and no pickle is run.
"""

import contextlib
import io
import math
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from ...errors import file_error
from ...numerics.sky import valid_position
from ...numerics.units import SECONDS_PER_DAY
from ...observation import Header, Observation
from ...options import MIN_PULSAR_DM, ReadOptions
from ..files.binary import BinaryFile
from ..files.limits import MAX_CHANNELS, MAX_PICKLE_BYTES, check_array, check_channel_count
from . import pickled
from .common import UnreadArray, build_observation, build_with_unknown_axes, report_as_damage

NPY_MAGIC = npy.MAGIC_PREFIX
NPZ_MAGIC = b"PK\x03\x04"

# This is NumPy's own limit, which it applies only after reading the header.
_MAX_HEADER_BYTES = 10_000
_BLOCK_BYTES = 2**22

# These are `Observation`'s arguments that an .npz may hold, by the type that they take.
_ARRAY_FACTS = {"freqs", "tsamp", "period", "weights", "offsets"}
_NUMBER_FACTS = {"header_dm", "removed_dm", "ref_freq", "mjd"}
_FACTS = _ARRAY_FACTS | _NUMBER_FACTS | {"source", "position"}

# CHIME/FRB's data releases have their own names for these, which state their units.
_CHIME_SAMPLES_KEY = "wfall"
_FACTS_BY_CHIME_KEY = {"center_freq_mhz": "freqs", "dt_s": "tsamp"}


def read_npy(file: BinaryFile, read_options: ReadOptions) -> Observation:
    """Read the array in a .npy file, which `read_options` has to describe."""
    with report_as_damage(file.name, ".npy"):
        array = _NpyArray(file, lambda: contextlib.nullcontext(file.stream()))
        data = array.as_samples()
        return build_with_unknown_axes(Header(file.name, "numpy array"), read_options, data)


def read_npz(file: BinaryFile, read_options: ReadOptions) -> Observation:
    """Read the observation in an .npz file. Arrays that it does not need are not read."""
    with report_as_damage(file.name, ".npz"), zipfile.ZipFile(file.stream()) as zip_file:
        arrays = {
            member.removesuffix(".npy"): _NpyArray(file, partial(zip_file.open, member))
            for member in zip_file.namelist()
            if member.endswith(".npy")
        }
        if "data_full" in arrays and "metadata" in arrays:
            return _read_fitburst(file.name, read_options, arrays)
        return _read_named_arrays(file.name, read_options, arrays)


class _NpyHeader(NamedTuple):
    """What the header of a .npy array states."""

    shape: tuple[int, ...]
    is_fortran_order: bool
    dtype: np.dtype


@dataclass(frozen=True)
class _NpyArray:
    """One array in .npy format, which is read only as far as it is needed.

    file: the .npy or .npz file that holds it.
    open_stream: gives the array's bytes from their start, as a context manager.
    """

    file: BinaryFile
    open_stream: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]

    @cached_property
    def header(self) -> _NpyHeader:
        with self.open_stream() as stream:
            return _read_header(stream)

    def as_samples(self) -> UnreadArray:
        """Return the array as an observation's samples. Only a pickled array is read at once."""
        shape, _, dtype = self.header
        if dtype.hasobject:
            return UnreadArray.from_array(np.asarray(self.read()))
        check_array(self.file.name, shape, dtype.itemsize, self.file.size)
        return UnreadArray(shape, self.read)

    def read(self) -> Any:
        """Read the array, or what its pickle holds."""
        name = self.file.name
        with self.open_stream() as stream:
            shape, is_fortran_order, dtype = _read_header(stream)
            if dtype.hasobject:
                return _read_pickle(name, stream)
            check_array(name, shape, dtype.itemsize, self.file.size)
            nbytes = math.prod(shape) * dtype.itemsize
            raw = _read_up_to(stream, nbytes + 1)
        if len(raw) > nbytes:
            cause = f"holds more than the {nbytes} bytes of the array that its header claims"
            raise file_error(name, cause, "save one array in it, or copy it again from its source")
        if len(raw) < nbytes:
            cause = f"is truncated: an array claims {nbytes} bytes and holds {len(raw)}"
            raise file_error(name, cause, "copy it again from its source")
        return np.frombuffer(raw, dtype).reshape(shape, order="F" if is_fortran_order else "C")


def _read_header(stream: IO[bytes]) -> _NpyHeader:
    """Read a .npy header, and leave `stream` at the array's first value."""
    is_version_1 = npy.read_magic(stream) == (1, 0)
    length_field = stream.read(2 if is_version_1 else 4)
    nbytes = int.from_bytes(length_field, "little")
    if nbytes > _MAX_HEADER_BYTES:
        raise ValueError(f"its header claims {nbytes} bytes")
    parse = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy warns of a header that Python 2 wrote.
        return _NpyHeader(*parse(io.BytesIO(length_field + stream.read(nbytes))))


def _read_up_to(stream: IO[bytes], nbytes: int) -> bytearray:
    """Read at most `nbytes` in blocks, so as to take no more memory than the stream really has."""
    raw = bytearray()
    while len(raw) < nbytes:
        block = stream.read(min(nbytes - len(raw), _BLOCK_BYTES))
        if not block:
            break
        raw += block
    return raw


def _read_pickle(name: str, stream: IO[bytes]) -> Any:
    """Read the plain data in a pickled array, and refuse anything else."""
    try:
        return pickled.loads(stream.read(MAX_PICKLE_BYTES))
    except pickled.NotPlainData as forbidden:
        cause = f"holds a pickle that calls for {forbidden}, and only plain data are read"
        raise file_error(name, cause, "save it again with numbers, lists and arrays") from None


def _read_named_arrays(
    name: str, read_options: ReadOptions, arrays: dict[str, _NpyArray]
) -> Observation:
    """Read an .npz whose arrays have the names of `Observation`'s arguments, or CHIME/FRB's."""
    samples_key = _samples_key(name, arrays)
    data = arrays.pop(samples_key).as_samples()
    facts: dict[str, Any] = {}
    if samples_key == _CHIME_SAMPLES_KEY and arrays:
        arrays = {_FACTS_BY_CHIME_KEY.get(key, key): array for key, array in arrays.items()}
        facts["removed_dm"] = None  # It is dedispersed, at a DM that the file does not keep.
    for key in sorted(arrays.keys() & _FACTS):
        _check_fact_size(name, key, arrays[key].header.shape, data.shape)
        value = arrays[key].read()
        if value is not None:
            facts[key] = _convert_fact(key, value)

    header = Header(name, "numpy arrays", warnings=_unknown_array_warnings(arrays))
    return build_with_unknown_axes(header, read_options, data, **facts)


def _samples_key(name: str, arrays: dict[str, _NpyArray]) -> str:
    """Return the name of the array that holds the samples."""
    keys = list(arrays)
    for key in ("data", _CHIME_SAMPLES_KEY):
        if key in keys:
            return key
    if len(keys) == 1:
        return keys[0]
    listing = ", ".join(keys[:8]) or "none"
    cause = f"has no array named data (it holds {listing})"
    raise file_error(name, cause, "save it as numpy.savez(name, data=..., freqs=...)")


def _check_fact_size(
    name: str, key: str, fact_shape: tuple[int, ...], data_shape: tuple[int, ...]
) -> None:
    """Refuse a fact with more values than the data have profiles, before it is read."""
    nrow = math.prod(data_shape[:-2])
    # Either of the last two axes may turn out to be frequency.
    max_nchan = min(max(data_shape[-2:], default=1), MAX_CHANNELS)
    max_values = max(nrow * max_nchan, 2)  # A position has two.
    if math.prod(fact_shape) > max_values:
        cause = f"has {key} of shape {fact_shape} for data of shape {data_shape}"
        raise file_error(name, cause, "order the data as (row, channel, bin)")


def _convert_fact(key: str, value: Any) -> Any:
    """Convert a stored value to the type that `Observation` takes for the argument `key`."""
    if key in _ARRAY_FACTS:
        return np.array(value, "f8")
    if key in _NUMBER_FACTS:
        return float(np.asarray(value).item())
    if key == "source":
        return np.asarray(value).astype(str).item()
    return valid_position(*np.array(value, float))


def _unknown_array_warnings(arrays: dict[str, _NpyArray]) -> tuple[str, ...]:
    unknown_keys = [key for key in arrays if key not in _FACTS]
    if not unknown_keys:
        return ()
    return (f"unknown arrays were skipped: {', '.join(unknown_keys[:10])}",)


def _read_fitburst(
    name: str, read_options: ReadOptions, arrays: dict[str, _NpyArray]
) -> Observation:
    """Read fitburst's .npz, which keeps the axes and the bursts' parameters in two dictionaries."""
    metadata = arrays["metadata"].read()
    bursts = arrays["burst_parameters"].read() if "burst_parameters" in arrays else {}

    data = arrays["data_full"].as_samples()
    stated_nchan = _first_number(metadata, "num_freq")
    stated_shape = (stated_nchan, _first_number(metadata, "num_time"))
    if stated_shape != data.shape and stated_shape == data.shape[::-1]:
        data = data.transposed()
    nchan, nsamp = data.shape
    check_channel_count(name, nchan)
    if stated_nchan not in (None, nchan) and not read_options.freqs:
        cause = f"has {nchan} channels in data_full, but num_freq is {stated_nchan:g}"
        raise file_error(name, cause, "give --freqs FIRST LAST")

    band_edge = _first_number(metadata, "freqs_bin0")
    channel_width = _first_number(metadata, "res_freq")
    freqs = None
    if band_edge is not None and channel_width:
        freqs = band_edge + channel_width * (np.arange(nchan) + 0.5)

    tsamp = _first_number(metadata, "res_time")
    start_mjd = _first_number(metadata, "times_bin0")
    duration = nsamp * tsamp if tsamp else 0.0
    middle_mjd = start_mjd + duration / 2 / SECONDS_PER_DAY if start_mjd else None

    weights = np.ones(nchan)
    bad_channels = np.ravel(metadata.get("bad_chans", []))
    if bad_channels.dtype != bool:  # They may be listed by index, or marked in a mask.
        bad_channels = bad_channels.astype(int)
    weights[bad_channels] = 0

    dedispersed_flag = _first_number(metadata, "is_dedispersed")
    dm = _first_number(bursts, "dm")
    if dedispersed_flag and dm is not None and abs(dm) < MIN_PULSAR_DM:
        dm = None  # It is an offset from a DM that the file does not keep.
    if dedispersed_flag is None:
        removed_dm = None
    elif dedispersed_flag:
        removed_dm = dm
    else:
        removed_dm = 0.0

    return build_observation(
        Header(name, "fitburst arrays", dedispersed=bool(dedispersed_flag)),
        read_options,
        data,
        freqs=freqs,
        tsamp=tsamp,
        weights=weights,
        header_dm=dm or None,
        removed_dm=removed_dm,
        ref_freq=_first_number(bursts, "ref_freq"),
        mjd=middle_mjd,
    )


def _first_number(parameters: dict[str, Any], key: str) -> float | None:
    """Return one of fitburst's values, or the first if it lists one for each burst, or None."""
    if parameters.get(key) is None:
        return None
    values = np.ravel(parameters[key])
    return float(values[0]) if len(values) else None
