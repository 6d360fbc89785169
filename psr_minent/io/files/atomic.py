"""Replace a file in one step, so that a crash or a full disk leaves the old one or the new one.

See "Safety" in docs/writing.md.
"""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path

from ...errors import PathLike, file_error, system_error


@contextlib.contextmanager
def replace_file(path: PathLike, like: PathLike | None = None) -> Iterator[Path]:
    """Yield a temporary path to write and verify, which becomes `path` if nothing is raised.

    Symbolic links are followed. An existing file keeps its mode and owner. A new one takes the
    mode of the file `like`, if that is given.
    """
    if not os.path.basename(path):
        raise file_error(path, "is not a file's name", "give the name of a file in that directory")
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".psr-minent-{secrets.token_hex(6)}.tmp")
    try:
        old_stat = _stat_if_replaceable(path, target)
        target.parent.mkdir(parents=True, exist_ok=True)
        mode = _final_mode(old_stat, like)
        # A file that will get a particular mode stays private until then.
        temporary.touch(0o666 if mode is None else 0o600, exist_ok=False)

        yield temporary

        _sync_to_disk(temporary, os.O_RDWR)
        if old_stat is not None:
            _copy_owner(old_stat, temporary)
        if mode is not None:
            temporary.chmod(stat.S_IMODE(mode))
        temporary.replace(target)
        with contextlib.suppress(OSError):  # Not every system can sync a directory.
            _sync_to_disk(target.parent, os.O_RDONLY)
    except OSError as error:
        raise system_error(path, error, "written") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_bytes(path: PathLike, content: bytes, like: PathLike | None = None) -> None:
    """Make `content` the file at `path`, atomically."""
    with replace_file(path, like) as temporary:
        temporary.write_bytes(content)


def _stat_if_replaceable(path: PathLike, target: Path) -> os.stat_result | None:
    """Return the status of the file at `target`, if any. Errors call it `path`, as the user did."""
    if not target.exists():
        return None
    old_stat = target.stat()
    if not stat.S_ISREG(old_stat.st_mode):
        raise file_error(path, "is not a regular file", "choose another output name")
    if not os.access(target, os.W_OK):
        raise file_error(path, "is read-only", "make it writable, or write a copy with -e or -O")
    return old_stat


def _final_mode(old_stat: os.stat_result | None, like: PathLike | None) -> int | None:
    """Return the mode that the written file should have, or None for the system's default."""
    if old_stat is not None:
        return old_stat.st_mode
    if like:
        return os.stat(like).st_mode | stat.S_IWUSR
    return None


def _copy_owner(old_stat: os.stat_result, path: Path) -> None:
    """Give `path` the old file's group and owner, as far as the system allows."""
    if not hasattr(os, "chown"):
        return
    # The group is set alone first, because only root may set the owner.
    with contextlib.suppress(OSError):
        os.chown(path, -1, old_stat.st_gid)
    with contextlib.suppress(OSError):
        os.chown(path, old_stat.st_uid, old_stat.st_gid)


def _sync_to_disk(path: Path, open_flags: int) -> None:
    """Wait until a file or a directory is on the disk."""
    descriptor = os.open(path, open_flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
