"""Stamp each output with what it was made from, so that a later run knows what it may replace.

A stamp is not among the file's bytes, so a copy of an archive or an ephemeris differs from its
original only in the DM. It is kept in two places, as either may be missing. An extended attribute
of the file serves every user and machine. A record in the user's own directory, which is named
for the file's checksum, serves on any file system and for a copy of the file.

See "What an output replaces" in docs/writing.md.
"""

import contextlib
import hashlib
import json
import os
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from ...errors import PathLike, system_error

_ATTRIBUTE = "user.psr-minent"
_BLOCK_BYTES = 2**20
# These come of a place that does not exist on this system, or that holds something else.
_NO_STAMP_ERRORS = (
    AttributeError,
    KeyError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    zlib.error,
)


class Input(NamedTuple):
    """Something that an output is made from. An observation has a band, in MHz, as well."""

    name: str
    low_freq: float = 0.0
    high_freq: float = 0.0

    def stands_for(self, earlier: "Input") -> bool:
        """Whether this is the `earlier` input again, though other channels may be zapped now."""
        centre = (earlier.low_freq + earlier.high_freq) / 2
        return self.name == earlier.name and self.low_freq <= centre <= self.high_freq


@dataclass(frozen=True)
class Stamp:
    """That the file with this `checksum` is our `kind` of output, of `pulsar`, from `inputs`."""

    checksum: str
    kind: str
    pulsar: str
    inputs: list[Input]


def file_checksum(path: PathLike) -> str:
    """Return the SHA-256 of a file, as sha256sum prints it."""
    digest = hashlib.sha256()
    try:
        with open(path, "rb") as stream:
            while block := stream.read(_BLOCK_BYTES):
                digest.update(block)
    except OSError as error:
        raise system_error(path, error) from None
    return digest.hexdigest()


def put_stamp(path: PathLike, stamp: Stamp) -> None:
    """Stamp the file at `path`. Where neither place can be written, it stays unstamped."""
    packed = zlib.compress(json.dumps(asdict(stamp)).encode())
    with contextlib.suppress(AttributeError, OSError):
        os.setxattr(path, _ATTRIBUTE, packed)
    with contextlib.suppress(OSError, RuntimeError):  # The user may have no home.
        record = _record_path(stamp.checksum)
        record.parent.mkdir(parents=True, exist_ok=True)
        record.write_bytes(packed)


def read_stamp(path: PathLike) -> Stamp | None:
    """Return the stamp of a file, or None unless we wrote it and it is unchanged since."""
    checksum = file_checksum(path)
    places = (lambda: os.getxattr(path, _ATTRIBUTE), lambda: _record_path(checksum).read_bytes())
    for read in places:
        with contextlib.suppress(*_NO_STAMP_ERRORS):
            saved = json.loads(zlib.decompress(read()))
            stamp = Stamp(**saved | {"inputs": [Input(*one) for one in saved["inputs"]]})
            if stamp.checksum == checksum:
                return stamp
    return None


def _record_path(checksum: str) -> Path:
    state_home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(state_home, "psr-minent", "stamps", checksum)
