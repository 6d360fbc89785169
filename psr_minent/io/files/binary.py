"""Random access to the bytes of a file, gzipped or not, from any thread."""

import gzip
import io
import os
import stat
import tempfile
import threading
import weakref
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ...errors import MinentError, PathLike, file_error, system_error
from .limits import MAX_GUNZIPPED_BYTES, most_unpacked

_BLOCK = 2**22
_MAX_AT_ONCE = 2**30  # bytes; systems refuse or cut short a single read of twice this


class BinaryFile:
    """An open file. Reads see the version that was opened, even after the path is replaced."""

    def __init__(self, path: PathLike) -> None:
        self.name = os.fspath(path)
        try:
            mode = os.stat(path).st_mode
            if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
                raise file_error(path, "is not a regular file", "save the data to a file first")
            stream: IO[bytes] = open(path, "rb")  # noqa: SIM115 (closed by the finalizer)
            self.gzipped = stream.read(2) == b"\x1f\x8b"
            if self.gzipped:
                with stream:
                    stream = self._gunzip(stream)
            self.size = stream.seek(0, os.SEEK_END)
            if self.size <= _BLOCK:  # so that many small files do not use up the descriptors
                with stream:
                    stream.seek(0)
                    stream = io.BytesIO(stream.read())
        except OSError as error:
            raise system_error(path, error) from None
        self._stream: Any = stream
        self._lock = threading.Lock()
        weakref.finalize(self, stream.close)
        if self.size == 0:
            raise file_error(path, "is empty", "copy it again from its source")

    def _gunzip(self, packed: IO[bytes]) -> IO[bytes]:
        limit = min(MAX_GUNZIPPED_BYTES, most_unpacked(packed.seek(0, os.SEEK_END)))
        packed.seek(0)
        plain = tempfile.TemporaryFile()  # noqa: SIM115 (returned open)
        try:
            with gzip.GzipFile(fileobj=packed) as source:
                while block := source.read(_BLOCK):
                    plain.write(block)
                    if plain.tell() > limit:
                        cause = f"expands to over {limit} bytes"
                        raise file_error(self.name, cause, "gunzip it first")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            plain.close()
            cause = f"is a truncated or damaged gzip file ({error})"
            raise file_error(self.name, cause, "copy it again from its source") from None
        except BaseException:
            plain.close()
            raise
        return plain

    def truncated(self, needed: int) -> MinentError:
        """The error for a file shorter than its header says."""
        cause = f"is truncated: its header claims {needed} bytes and it holds {self.size}"
        return file_error(self.name, cause, "copy it again from its source")

    def array(self, offset: int, dtype: Any, count: int) -> np.ndarray:
        """`count` items of `dtype` from byte `offset`."""
        end = offset + count * np.dtype(dtype).itemsize
        if end > self.size or min(offset, count) < 0:
            raise self.truncated(end)
        out = np.empty(end - offset, np.uint8)
        try:
            if self._read_into(out, offset) < out.size:
                raise file_error(self.name, "shrank while being read", "try again")
        except OSError as error:
            raise system_error(self.name, error) from None
        return out.view(dtype)

    def _read_into(self, out: np.ndarray, offset: int) -> int:
        """Fill the bytes `out` from `offset`, and return how many there were."""
        on_disk = self.size > _BLOCK and not self.gzipped
        if on_disk and out.size <= _MAX_AT_ONCE and hasattr(os, "preadv"):  # threads need not queue
            count = os.preadv(self._stream.fileno(), [out.data], offset)
            if count == out.size:
                return count
        with self._lock:
            self._stream.seek(offset)
            return int(self._stream.readinto(out.data))

    def read(self, offset: int, count: int) -> bytes:
        """Exactly `count` bytes from `offset`."""
        return self.array(offset, np.uint8, count).tobytes()

    def head(self, count: int) -> bytes:
        """The first `count` bytes, or all if there are fewer."""
        return self.read(0, min(count, self.size))

    def stream(self) -> IO[bytes]:
        """The file from its start, for a parser that reads by itself, in one thread."""
        self._stream.seek(0)
        return self._stream

    def blocks(self, start: int, stop: int) -> Iterator[bytes]:
        """Bytes `start` to `stop`, a few megabytes at a time."""
        for offset in range(start, stop, _BLOCK):
            yield self.read(offset, min(_BLOCK, stop - offset))
