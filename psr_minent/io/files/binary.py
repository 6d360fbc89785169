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
from .limits import MAX_GUNZIPPED_BYTES, max_unpacked_bytes

_GZIP_MAGIC = b"\x1f\x8b"
_BLOCK_BYTES = 2**22
# A file up to this size is held in memory, so that many small files do not use up the descriptors.
_MAX_IN_MEMORY_BYTES = 2**22
# Systems refuse, or cut short, a single read of twice this size.
_MAX_SINGLE_READ_BYTES = 2**30


class BinaryFile:
    """An open file. Reads see the version that was opened, even after the path is replaced.

    name: the path, for messages.
    gzipped: whether the file is gzipped. If so, it is unpacked into a temporary file.
    size: its length in bytes, once unpacked.
    """

    def __init__(self, path: PathLike) -> None:
        self.name = os.fspath(path)
        try:
            mode = os.stat(path).st_mode
            # A directory passes here, and gets the system's own message from `open`.
            if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
                raise file_error(path, "is not a regular file", "save the data to a file first")
            stream: IO[bytes] = open(path, "rb")  # noqa: SIM115 (closed by the finalizer)
            self.gzipped = stream.read(2) == _GZIP_MAGIC
            if self.gzipped:
                with stream:
                    stream = self._gunzip(stream)
            self.size = stream.seek(0, os.SEEK_END)
            if self.size <= _MAX_IN_MEMORY_BYTES:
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
        """Unpack a gzip stream into a temporary file, and return that file open."""
        packed_bytes = packed.seek(0, os.SEEK_END)
        limit = min(MAX_GUNZIPPED_BYTES, max_unpacked_bytes(packed_bytes))
        packed.seek(0)
        unpacked = tempfile.TemporaryFile()  # noqa: SIM115 (returned open)
        try:
            with gzip.GzipFile(fileobj=packed) as source:
                while block := source.read(_BLOCK_BYTES):
                    unpacked.write(block)
                    if unpacked.tell() > limit:
                        cause = f"expands to over {limit} bytes"
                        raise file_error(self.name, cause, "gunzip it first")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            unpacked.close()
            cause = f"is a truncated or damaged gzip file ({error})"
            raise file_error(self.name, cause, "copy it again from its source") from None
        except BaseException:
            unpacked.close()
            raise
        return unpacked

    def truncation_error(self, needed: int) -> MinentError:
        """Return the error for a file that is shorter than the `needed` bytes of its header."""
        cause = f"is truncated: its header claims {needed} bytes and it holds {self.size}"
        return file_error(self.name, cause, "copy it again from its source")

    def read_array(self, offset: int, dtype: Any, count: int) -> np.ndarray:
        """Read `count` items of `dtype`, starting at byte `offset`."""
        end = offset + count * np.dtype(dtype).itemsize
        if end > self.size or offset < 0 or count < 0:
            raise self.truncation_error(end)
        buffer = np.empty(end - offset, np.uint8)
        try:
            if self._read_into(buffer, offset) < buffer.size:
                raise file_error(self.name, "shrank while being read", "try again")
        except OSError as error:
            raise system_error(self.name, error) from None
        return buffer.view(dtype)

    def _read_into(self, buffer: np.ndarray, offset: int) -> int:
        """Fill `buffer` with the bytes from `offset` on, and return how many were read."""
        is_plain_file = self.size > _MAX_IN_MEMORY_BYTES and not self.gzipped
        if is_plain_file and buffer.size <= _MAX_SINGLE_READ_BYTES and hasattr(os, "preadv"):
            # preadv does not move the file's position, so threads need not queue for the lock.
            count = os.preadv(self._stream.fileno(), [buffer.data], offset)
            if count == buffer.size:
                return count
        with self._lock:
            self._stream.seek(offset)
            return int(self._stream.readinto(buffer.data))

    def read(self, offset: int, count: int) -> bytes:
        """Read exactly `count` bytes, starting at `offset`."""
        return self.read_array(offset, np.uint8, count).tobytes()

    def head(self, count: int) -> bytes:
        """Read the first `count` bytes, or the whole file if it is shorter."""
        return self.read(0, min(count, self.size))

    def stream(self) -> IO[bytes]:
        """Return the stream at its start, for a parser that reads by itself, in one thread."""
        self._stream.seek(0)
        return self._stream

    def blocks(self, start: int, stop: int) -> Iterator[bytes]:
        """Yield bytes `start` to `stop`, a few megabytes at a time."""
        for offset in range(start, stop, _BLOCK_BYTES):
            yield self.read(offset, min(_BLOCK_BYTES, stop - offset))
