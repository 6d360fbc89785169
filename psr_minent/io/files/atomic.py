"""Replace a file in one step, so that a crash or a full disk leaves the old one or the new one.

See "Safety" in docs/writing.md.
"""

import contextlib
import os
import secrets
import stat
import time
from collections.abc import Iterator
from pathlib import Path

from ...errors import PathLike, file_error, system_error

# Numbers that change whenever a file does. A file that does not exist has none.
FileVersion = tuple[int, ...]
_MAX_LOCK_SECONDS = 0.5


def file_version(path: PathLike) -> FileVersion:
    """Return the version of the file at `path`. Take it before reading a file that is to change."""
    try:
        status = os.stat(path)
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextlib.contextmanager
def replace_file(
    path: PathLike, version: FileVersion, like: PathLike | None = None
) -> Iterator[Path]:
    """Yield a temporary path to write and verify, which becomes `path` if nothing is raised.

    The write is refused if `path` is by then no longer the `version` that the caller read.

    Symbolic links are followed. An existing file keeps its mode, owner and extended attributes. A
    new one takes the mode of the file `like`, if that is given.
    """
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".psr-minent-{secrets.token_hex(6)}.tmp")
    check_writable(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        old_stat = target.stat() if target.exists() else None
        mode = _final_mode(old_stat, like)
        # A file that will get a particular mode stays private until then.
        temporary.touch(0o666 if mode is None else 0o600, exist_ok=False)
        _copy_attributes(target, temporary)

        yield temporary

        _sync_to_disk(temporary, os.O_RDWR)
        if old_stat is not None:
            _copy_owner(old_stat, temporary)
        if mode is not None:
            temporary.chmod(stat.S_IMODE(mode))
        with _lock_directory(target.parent):
            if file_version(target) != version:
                cause = "was changed by something else meanwhile, so it was left as it is"
                raise file_error(path, cause, "run this again")
            temporary.replace(target)
        with contextlib.suppress(OSError):  # Not every system can sync a directory.
            _sync_to_disk(target.parent, os.O_RDONLY)
    except OSError as error:
        raise system_error(path, error, "written") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_bytes(path: PathLike, content: bytes) -> None:
    """Make `content` the file at `path`, atomically, whatever is there. This is for caches."""
    with replace_file(path, file_version(path)) as temporary:
        temporary.write_bytes(content)


def check_writable(path: PathLike) -> None:
    """Refuse a `path` that `replace_file` could not write, without touching anything."""
    if not os.path.basename(path):
        raise file_error(path, "is not a file's name", "give the name of a file in that directory")
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise file_error(path, "is not a regular file", "choose another output name")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise file_error(path, "is read-only", "make it writable, or write a copy with -e or -O")
    folder = next(parent for parent in target.parents if os.path.exists(parent))
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)):
        cause = f"cannot be written: {folder} is not a writable directory"
        raise file_error(path, cause, "check the permissions, or write elsewhere")


@contextlib.contextmanager
def _lock_directory(directory: Path) -> Iterator[None]:
    """Keep other runs from replacing files in `directory`, where the system has such locks.

    Ours hold the lock only for an instant. One that lasts is the user's, and is not waited for.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(directory, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            deadline = time.monotonic() + _MAX_LOCK_SECONDS
            while time.monotonic() < deadline:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.001)
        yield


def _final_mode(old_stat: os.stat_result | None, like: PathLike | None) -> int | None:
    """Return the mode that the written file should have, or None for the system's default."""
    if old_stat is not None:
        return old_stat.st_mode
    if like:
        return os.stat(like).st_mode | stat.S_IWUSR
    return None


def _copy_attributes(old: Path, new: Path) -> None:
    """Give `new` the extended attributes of `old`, which hold its ACL too, as far as allowed."""
    with contextlib.suppress(AttributeError, OSError):  # Python has them only on Linux.
        for name in os.listxattr(old):
            with contextlib.suppress(OSError):
                os.setxattr(new, name, os.getxattr(old, name))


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
