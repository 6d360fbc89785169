"""The errors that a user can put right. Each is one line: the file, the cause and the cure.

Messages are written with the command line's flags. The `str` of an error names Python's keywords
instead. A result's reasons and warnings are data, as in its JSON, and keep the flags.
"""

import errno
import os

from .keywords import flags_to_keywords

PathLike = str | os.PathLike[str]

_SYSTEM_CURES = {
    errno.EISDIR: "name a file, not a directory",
    errno.EACCES: "check the permissions",
    errno.EPERM: "check the permissions",
    errno.EROFS: "write elsewhere with -O",
    errno.ENOSPC: "free some space (nothing was changed)",
    errno.EDQUOT: "free some quota (nothing was changed)",
    errno.EFBIG: "raise the file size limit (nothing was changed)",
}


class MinentError(Exception):
    """Bad input, or a write that was refused. The message names the file, cause and cure."""

    def __str__(self) -> str:
        return flags_to_keywords(super().__str__())


class UsageError(MinentError, ValueError):
    """Options or arguments that cannot be right for any file."""


def with_flags(error: Exception) -> str:
    """An error's message as it was written, for the command line or to go into another message."""
    if isinstance(error, MinentError):
        return Exception.__str__(error)
    return str(error)


def explain(file: str, error: Exception) -> str:
    """The line that the command line prints for any failure with `file`, even an unforeseen one."""
    if isinstance(error, MinentError):
        return printable(with_flags(error))
    if isinstance(error, MemoryError):
        return printable(f"{file} does not fit in memory; scrunch it, or use fewer --jobs")
    return printable(
        f"{file} met an unexpected {error!r}; check the file, and report this if it is sound"
    )


def file_error(path: PathLike, cause: str, cure: str) -> MinentError:
    """The error "PATH cause; cure", with `cause` starting at its verb."""
    return MinentError(printable(f"{path} {cause}; {cure}"))


def no_weights(path: PathLike) -> MinentError:
    """The error for an observation in which every channel is zapped."""
    return file_error(path, "has all weights zero", "restore the weights, or use the unzapped file")


def no_sample_time(path: PathLike, seconds: float) -> MinentError:
    """The error for a sample time that cannot be right."""
    cure = "give the right one with --tsamp, or if folded with --folded --period"
    return file_error(path, f"has a sample time of {seconds:g} s", cure)


def damaged(path: PathLike, what: str) -> MinentError:
    """The error for a file whose content makes no sense."""
    return file_error(path, f"is damaged: {what}", "restore it from its source")


def system_error(path: PathLike, error: OSError, verb: str = "read") -> MinentError:
    """The operating system's refusal, with a cure. `verb` is "read" or "written"."""
    if error.errno == errno.ENOENT and verb == "read":
        return file_error(path, "does not exist", "check the name and the directory")
    cure = _SYSTEM_CURES.get(error.errno or 0, "check the path and the disk")
    return file_error(path, f"cannot be {verb}: {error.strerror or error}", cure)


def printable(text: str) -> str:
    """Put `text` on one line, with control characters shown as escapes and not obeyed."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
