"""`load`: tell a file's format by its content, never its name, and choose who reads it."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import MinentError, PathLike, UsageError, file_error, printable
from ..observation import Observation
from ..options import ReadOptions, check_backend
from . import bindings, hdf5, pfd, text_arrays, timer
from .arrays import numpy_files
from .files import text
from .files.binary import BinaryFile
from .overrides import corrected
from .psrfits import common, fold, search
from .search_mode import join as joining
from .sigproc import filterbank, header

_ARRAY_READERS = {
    numpy_files.NPY_MAGIC: numpy_files.read_npy,
    numpy_files.NPZ_MAGIC: numpy_files.read_npz,
    hdf5.MAGIC: hdf5.read,
}
_AS_STATED = ReadOptions()


def load(
    path: PathLike | Sequence[PathLike],
    *,
    backend: str = "auto",
    commands: Sequence[str] = (),
    join: bool = False,
    freqs: Sequence[float] | None = None,
    tsamp: float | None = None,
    removed_dm: float | None = None,
    folded: bool = False,
    period: float | None = None,
    sign: str = "auto",
    byte_order: str = "auto",
    bit_order: str = "auto",
    products: str = "auto",
    axes: str = "auto",
) -> Observation:
    """Read an archive, a search-mode file or an array file. Only arrays are held in memory.

    backend: "auto" reads through PSRCHIVE where it imports and can load the file.
    commands: psrsh commands to run after loading, which need PSRCHIVE.
    join: `path` is a list of search-mode files, in any order, that split one observation in time
        or by channels.

    The rest describe a bare array, or overrule a header.
    freqs: MHz; the centres of the first and last channels, or of every channel.
    tsamp: seconds per sample.
    removed_dm: the DM already taken out of the samples.
    folded, period: each row is one turn, of `period` seconds.
    sign, byte_order, bit_order: of search-mode samples: "signed" or "unsigned", "big" or
        "little", and whether a byte's first sample is in its "high" or "low" bits.
    products: the polarisations start with "AABB", or are "IQUV".
    axes: the order of an array's axes, or of a table's lines and columns: "freq,time" or
        "time,freq".

    Astropy quantities are converted.
    """
    backend = check_backend(backend, commands)
    reading = ReadOptions(
        freqs, tsamp, removed_dm, folded, period, sign, byte_order, bit_order, products, axes
    )
    names = [os.fspath(one) for one in ([path] if isinstance(path, str | os.PathLike) else path)]
    if not names or (len(names) > 1 and not join):
        raise UsageError(f"{len(names)} files were given; give one, or several with join=True")

    def read(name: str) -> Observation:
        file = BinaryFile(name)
        obs = _read(file, backend, commands, reading)
        # An array's reader has used --freqs already, and a table's labels may have refined them.
        return corrected(obs, replace(reading, freqs=None) if is_array(file) else reading)

    return joining.join(names, read) if len(names) > 1 else read(names[0])


def _read(
    file: BinaryFile, backend: str, commands: Sequence[str], reading: ReadOptions
) -> Observation:
    name = file.name
    if commands and not bindings.module():
        raise file_error(name, "cannot have -j or -J applied without PSRCHIVE", bindings.INSTALL)
    insist = backend == "psrchive" or bool(commands)
    if insist and is_text(file):  # PSRCHIVE reads pdv's text, if that has been given a period
        return bindings.read(name, commands, reading.products)
    try:
        # First even with PSRCHIVE at hand: it explains a damaged file that could crash the other.
        builtin = read_builtin(file, reading)
    except NeedsPsrchive as refusal:
        if backend == "builtin" or not (insist or bindings.module()):
            raise
        try:
            return bindings.read(name, commands, reading.products)
        except MinentError:
            if insist or refusal.recognised:
                raise
            raise refusal from None
    if reading.axes != "auto" and not is_array(file):
        raise file_error(name, "states which axis is time", "leave out --axes")
    is_archive = builtin.period is not None and not is_array(file)
    if insist and not is_archive:
        kind = "arrays" if is_array(file) else "search-mode data"
        cure = "leave out -j, -J and --backend psrchive"
        raise file_error(name, f"holds {kind}, which PSRCHIVE does not read", cure)
    if not is_archive or backend == "builtin" or not (insist or bindings.module()):
        return builtin
    if builtin.header.format == pfd.FORMAT and not insist:  # PSRCHIVE ignores its derivatives
        return builtin
    try:
        return bindings.read(name, commands, reading.products, builtin)
    except MinentError:
        if insist:
            raise
        return builtin


class NeedsPsrchive(MinentError):
    """No built-in reader knows this file. `recognised` is set if it looks like an archive."""

    recognised = False


def is_fits(file: BinaryFile) -> bool:
    """Whether the file starts as FITS does."""
    return file.head(9) == b"SIMPLE  ="


def is_text(file: BinaryFile) -> bool:
    """Whether the file starts as text does."""
    return text.looks_like_text(file.head(4096))


def is_array(file: BinaryFile) -> bool:
    """Whether the file is numpy's, HDF5 or text."""
    return file.head(8).startswith(tuple(_ARRAY_READERS)) or is_text(file)


@np.errstate(all="ignore")  # damaged numbers are refused later, with a message
def read_builtin(file: BinaryFile, reading: ReadOptions = _AS_STATED) -> Observation:
    """Read a file without PSRCHIVE."""
    head = file.head(4096)
    for magic, read in _ARRAY_READERS.items():
        if head.startswith(magic):
            return read(file, reading)
    if header.recognises(head):
        return filterbank.read(file, reading)
    if is_fits(file) and b"HDRVER  = 'Ver1.0" not in head:
        fits = common.Psrfits(file, reading.products)
        return (search if fits.is_search else fold).read(fits, reading)
    if timer.recognises(head) and timer.is_modern(head):
        return timer.read(file, reading.products)
    if pfd.recognises(head):
        return pfd.read(file)
    if is_text(file) and (found := text_arrays.read(file, reading)):
        return found
    kind = "an old-style Timer" if timer.recognises(head) else _other_format(head)
    if kind is None:
        raise NeedsPsrchive(
            f"{printable(file.name)} is not a pulsar archive or an array in a known format; give "
            "PSRFITS, Timer, filterbank, .pfd, .npy, .npz, HDF5, pdv's text or a table of numbers"
        )
    refusal = NeedsPsrchive(
        f"{printable(file.name)} is {kind} file, which needs PSRCHIVE; "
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
    return None
