"""`load`: tell a file's format by its content, never its name, and choose who reads it."""

import os
import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import MinentError, PathLike, file_error
from ..observation import Observation
from ..options import check_backend
from . import bindings, psrfits, psrfits_fold, psrfits_search, sigproc, timer
from .binary import BinaryFile


def load(path: PathLike, *, backend: str = "auto", commands: Sequence[str] = ()) -> Observation:
    """Read an archive or a search-mode file. The built-in readers leave the samples on disk.

    backend: "auto" reads through PSRCHIVE where it imports and can load the file.
    commands: psrsh commands to run after loading, which need PSRCHIVE.
    """
    check_backend(backend, commands)
    name = os.fspath(path)
    file = BinaryFile(name)
    if commands and not bindings.module():
        raise file_error(name, "cannot have -j or -J applied without PSRCHIVE", bindings.INSTALL)
    insist = backend == "psrchive" or bool(commands)
    try:
        # First even with PSRCHIVE at hand: it explains a damaged file that could crash the other.
        builtin = read_builtin(file)
    except NeedsPsrchive as refusal:
        if backend == "builtin" or not (insist or bindings.module()):
            raise
        try:
            return bindings.read(name, commands)
        except MinentError:
            if insist or refusal.recognised:
                raise
            raise refusal from None
    if builtin.period is None and insist:
        cause = "holds search-mode data, which PSRCHIVE does not read"
        raise file_error(name, cause, "leave out -j, -J and --backend psrchive")
    if builtin.period is None or backend == "builtin" or not (insist or bindings.module()):
        return builtin
    try:
        loaded = bindings.read(name, commands)
    except MinentError:
        if insist:
            raise
        return builtin
    known = builtin.header
    header = replace(loaded.header, format=known.format, site=known.site, warnings=known.warnings)
    return replace(loaded, header=header)


class NeedsPsrchive(MinentError):
    """No built-in reader knows this file. `recognised` is set if it looks like an archive."""

    recognised = False


def is_fits(file: BinaryFile) -> bool:
    """Whether the file starts as FITS does."""
    return file.head(9) == b"SIMPLE  ="


@np.errstate(all="ignore")  # damaged numbers are refused later, with a message
def read_builtin(file: BinaryFile) -> Observation:
    """Read a file without PSRCHIVE."""
    head = file.head(4096)
    if head.startswith(sigproc.MAGIC):
        return sigproc.read(file)
    if is_fits(file) and b"HDRVER  = 'Ver1.0" not in head:
        fits = psrfits.Psrfits(file)
        return (psrfits_search if fits.is_search else psrfits_fold).read(fits)
    if timer.recognises(head) and timer.is_modern(head):
        return timer.read(file)
    kind = "an old-style Timer" if timer.recognises(head) else _other_format(head)
    if kind is None:
        raise NeedsPsrchive(
            f"{file.name} is not a pulsar archive in a known format (PSRFITS, Timer, filterbank); "
            "check the name, or convert it with pam -a PSRFITS"
        )
    refusal = NeedsPsrchive(
        f"{file.name} is {kind} file, which needs PSRCHIVE; "
        "install its Python bindings, or convert the file with pam -a PSRFITS -e fits"
    )
    refusal.recognised = True
    raise refusal


def _other_format(head: bytes) -> str | None:
    """The name of a format that only PSRCHIVE reads."""
    if head.startswith(b"SIMPLE"):
        return "an ASP" if b"Ver1.0" in head else None
    if head.startswith(b"EPN"):
        return "an EPN"
    if head.startswith(b"#") and b"Nsub:" in head:
        return "a pdv text"
    for order in "<>" if len(head) >= 52 else "":
        counts = struct.unpack_from(order + "13i", head)
        if all(0 < n < 2**20 for n in counts[:7]) and 0 < counts[12] < 1024:
            return "a PRESTO .pfd"
    return None
