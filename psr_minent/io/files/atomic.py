"""Replace a file in one step, so that a crash or a full disk leaves the old one or the new one."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path

from ...errors import PathLike, file_error, system_error


@contextlib.contextmanager
def replacing(path: PathLike, like: PathLike | None = None) -> Iterator[Path]:
    """A temporary path to write and verify, which becomes `path` if nothing is raised.

    Symbolic links are followed. The file keeps its mode and owner; a new one takes `like`'s mode.
    """
    if not os.path.basename(path):
        raise file_error(path, "is not a file's name", "give the name of a file in that directory")
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".psr-minent-{secrets.token_hex(6)}.tmp")
    try:
        old = target.stat() if target.exists() else None
        if old and not stat.S_ISREG(old.st_mode):
            raise file_error(path, "is not a regular file", "choose another output name")
        if old and not os.access(target, os.W_OK):
            raise file_error(
                path, "is read-only", "make it writable, or write a copy with -e or -O"
            )
        target.parent.mkdir(parents=True, exist_ok=True)
        mode = old.st_mode if old else os.stat(like).st_mode | stat.S_IWUSR if like else None
        temporary.touch(0o666 if mode is None else 0o600, exist_ok=False)
        yield temporary
        _flush(temporary, os.O_RDWR)
        if old and hasattr(os, "chown"):
            for owner in (-1, old.st_uid):  # others may keep the group, and only root the owner
                with contextlib.suppress(OSError):
                    os.chown(temporary, owner, old.st_gid)
        if mode is not None:
            temporary.chmod(stat.S_IMODE(mode))
        temporary.replace(target)
        with contextlib.suppress(OSError):  # not every system can sync a directory
            _flush(target.parent, os.O_RDONLY)
    except OSError as error:
        raise system_error(path, error, "written") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_bytes(path: PathLike, content: bytes, like: PathLike | None = None) -> None:
    """Make `content` the file at `path`, atomically."""
    with replacing(path, like) as temporary:
        temporary.write_bytes(content)


def _flush(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
