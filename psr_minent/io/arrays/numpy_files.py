"""numpy's files: a bare .npy, and an .npz of `Observation`'s arguments, CHIME/FRB or fitburst."""

import contextlib
import io
import math
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ...errors import file_error
from ...numerics import barycentre
from ...observation import Header, Observation
from ...options import MIN_PULSAR_DM, ReadOptions
from ..files.binary import BinaryFile
from ..files.limits import MAX_CHANNELS, MAX_PICKLE_BYTES, check_array, check_shape
from . import common, pickled
from .common import Unread

NPY_MAGIC, NPZ_MAGIC = npy.MAGIC_PREFIX, b"PK\x03\x04"
_MAX_HEADER_BYTES = 10_000  # numpy's own limit, which it applies only after reading the header
_FACTS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(
        ["freqs", "tsamp", "period", "weights", "offsets"], lambda x: np.array(x, "f8")
    ),
    **dict.fromkeys(["header_dm", "removed_dm", "ref_freq", "mjd"], lambda x: float(_only(x))),
    "source": lambda x: np.asarray(x).astype(str).item(),
    "position": lambda x: barycentre.valid_position(*np.array(x, float)),
}
# The names in CHIME/FRB's data releases, which state their units, and ours for them.
_CHIME_SAMPLES = "wfall"
_CHIME_FACTS = {"center_freq_mhz": "freqs", "dt_s": "tsamp"}


@dataclass(frozen=True)
class _Npy:
    """One array in .npy format, which is read only as far as it is needed.

    opened(): gives the array's stream from its start, as a context manager.
    """

    file: BinaryFile
    opened: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]

    @cached_property
    def _stated(self) -> tuple[tuple[int, ...], bool, np.dtype]:
        with self.opened() as stream:
            return _header(stream)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._stated[0]

    @property
    def dtype(self) -> np.dtype:
        return self._stated[2]

    def samples(self) -> Unread:
        """The array as the samples of an observation."""
        if self.dtype.hasobject:
            return Unread.of(np.asarray(self.read()))
        check_array(self.file.name, self.shape, self.dtype.itemsize, self.file.size)
        return Unread(self.shape, self.read)

    def read(self) -> Any:
        """The array, or what its pickle holds. It takes no more memory than the stream has."""
        name = self.file.name
        with self.opened() as stream:
            shape, fortran, dtype = _header(stream)
            if dtype.hasobject:
                return _unpickled(name, stream)
            check_array(name, shape, dtype.itemsize, self.file.size)
            size = math.prod(shape) * dtype.itemsize
            raw = bytearray()
            while len(raw) < size and (block := stream.read(min(size - len(raw), 2**22))):
                raw += block
        if len(raw) < size:
            cause = f"is truncated: an array claims {size} bytes and holds {len(raw)}"
            raise file_error(name, cause, "copy it again from its source")
        return np.frombuffer(raw, dtype).reshape(shape, order="F" if fortran else "C")


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type."""
    old = npy.read_magic(stream) == (1, 0)
    length = stream.read(2 if old else 4)
    if (size := int.from_bytes(length, "little")) > _MAX_HEADER_BYTES:
        raise ValueError(f"its header claims {size} bytes")
    read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a header written by Python 2
        return read_header(io.BytesIO(length + stream.read(size)))


def _unpickled(name: str, stream: IO[bytes]) -> Any:
    try:
        return pickled.loads(stream.read(MAX_PICKLE_BYTES))
    except pickled.NotPlainData as refused:
        cause = f"holds a pickle that calls for {refused}, and only plain data are read"
        raise file_error(name, cause, "save it again with numbers, lists and arrays") from None


def _only(value: Any) -> Any:
    return np.asarray(value).item()


def read_npy(file: BinaryFile, reading: ReadOptions) -> Observation:
    """The array in a .npy file, as `reading` describes it."""
    with common.parsing(file.name, ".npy"):
        data = _Npy(file, lambda: contextlib.nullcontext(file.stream())).samples()
        return common.bare_observation(Header(file.name, "numpy array"), reading, data)


def read_npz(file: BinaryFile, reading: ReadOptions) -> Observation:
    """The observation in an .npz file. Arrays that it does not need are not read."""
    with common.parsing(file.name, ".npz"), zipfile.ZipFile(file.stream()) as packed:
        members = _members(file, packed)
        if {"data_full", "metadata"} <= members.keys():
            return _fitburst(file.name, reading, members)
        samples_key = _samples_key(file.name, members)
        data = members.pop(samples_key).samples()
        facts: dict[str, Any] = {}
        if samples_key == _CHIME_SAMPLES and members:  # dedispersed, at a DM that is not kept
            members = {_CHIME_FACTS.get(key, key): one for key, one in members.items()}
            facts["removed_dm"] = None
        for key in sorted(members.keys() & _FACTS.keys()):
            if (value := _fact(file.name, key, members[key], data)) is not None:
                facts[key] = _FACTS[key](value)
        warnings = []
        if unknown := [key for key in members if key not in _FACTS]:
            warnings.append(f"unknown arrays were skipped: {', '.join(unknown[:10])}")
        header = Header(file.name, "numpy arrays", warnings=tuple(warnings))
        return common.bare_observation(header, reading, data, **facts)


def _members(file: BinaryFile, packed: zipfile.ZipFile) -> dict[str, _Npy]:
    """The arrays of an .npz, by name."""
    names = [name for name in packed.namelist() if name.endswith(".npy")]
    return {name.removesuffix(".npy"): _Npy(file, partial(packed.open, name)) for name in names}


def _samples_key(name: str, members: dict[str, _Npy]) -> str:
    """The name of the array that holds the samples."""
    for key in ("data", _CHIME_SAMPLES):
        if key in members:
            return key
    if len(members) == 1:
        return next(iter(members))
    cause = f"has no array named data (it holds {', '.join(list(members)[:8]) or 'none'})"
    raise file_error(name, cause, "save it as numpy.savez(name, data=..., freqs=...)")


def _fact(name: str, key: str, member: _Npy, data: Unread) -> Any:
    """An array that describes the samples, and so has at most one value for each profile."""
    profiles = math.prod(data.shape[:-2]) * min(max(data.shape[-2:], default=1), MAX_CHANNELS)
    if math.prod(member.shape) > max(profiles, 2):
        cause = f"has {key} of shape {member.shape} for data of shape {data.shape}"
        raise file_error(name, cause, "order the data as (row, channel, bin)")
    return member.read()


def _fitburst(name: str, reading: ReadOptions, members: dict[str, _Npy]) -> Observation:
    """fitburst keeps the axes in one pickled dictionary, and the bursts' parameters in another."""
    metadata = members["metadata"].read()
    burst = members["burst_parameters"].read() if "burst_parameters" in members else {}

    def first(facts: dict[str, Any], key: str) -> float | None:
        values = np.ravel([] if facts.get(key) is None else facts[key])
        return float(values[0]) if len(values) else None

    data = members["data_full"].samples()
    stated_shape = first(metadata, "num_freq"), first(metadata, "num_time")
    if stated_shape != data.shape and stated_shape == data.shape[::-1]:
        data = data.transposed()
    nchan, nsamp = data.shape
    check_shape(name, 1, 1, nchan, 1)
    if stated_shape[0] not in (None, nchan) and not reading.freqs:
        cause = f"has {nchan} channels in data_full, but num_freq is {stated_shape[0]:g}"
        raise file_error(name, cause, "give --freqs FIRST LAST")
    edge, width = first(metadata, "freqs_bin0"), first(metadata, "res_freq")
    tsamp, start = first(metadata, "res_time"), first(metadata, "times_bin0")
    weights, bad = np.ones(nchan), np.ravel(metadata.get("bad_chans", []))
    weights[bad if bad.dtype == bool else bad.astype(int)] = 0
    dedispersed, dm = first(metadata, "is_dedispersed"), first(burst, "dm")
    if dedispersed and abs(dm or 0.0) < MIN_PULSAR_DM:
        dm = None  # an offset from a DM that the file does not keep
    return common.observation(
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
