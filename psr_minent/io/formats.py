"""Recognise a file's format by its content, never its name, and choose its reader.

docs/formats.md lists the formats, and docs/psrchive.md says when PSRCHIVE reads them.
"""

import codecs
import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import MinentError, PathLike, UsageError, file_error, printable
from ..observation import Observation
from ..options import ReadOptions, by_name, check_backend
from . import bindings, hdf5, pfd, text_arrays, timer
from .arrays import numpy_files
from .files import text
from .files.binary import BinaryFile
from .overrides import apply_overrides
from .psrfits import fold, headers, search
from .psrfits.fitsfile import is_fits
from .search_mode import join as joining
from .sigproc import filterbank, header

# A format is recognised from this many bytes at the start of the file.
_HEAD_BYTES = 4096
# Each binary array format has a reader here, under the bytes that its files start with.
_ARRAY_READERS = {
    numpy_files.NPY_MAGIC: numpy_files.read_npy,
    numpy_files.NPZ_MAGIC: numpy_files.read_npz,
    hdf5.MAGIC: hdf5.read,
}
_NO_OVERRIDES = ReadOptions()
# With the back end "auto", an archive of more bytes than this is streamed by the built-in reader.
_MAX_PSRCHIVE_BYTES = 2**24


class NeedsPsrchive(MinentError):
    """No built-in reader knows this file.

    is_known_archive: whether it looks like an archive in a format that PSRCHIVE reads.
    """

    is_known_archive = False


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
    """Read an archive, a search-mode file or an array file, and return an `Observation`.

    The format is recognised from the file's content, and the file may be gzipped. An array or a
    text file is read into memory whole. The samples of other files are read as they are needed.
    A file that cannot be read raises a `MinentError`, which says what to do about it.

    path: This is the file's path, or a list of paths if `join` is true.
    backend: With "auto", an archive is read through PSRCHIVE if its Python bindings are installed
        and can load the file. Otherwise, or if it is over 16 MiB, the built-in reader streams it.
        Give "builtin" or "psrchive" to insist on one of them.
    commands: These psrsh commands are run on an archive after it is loaded. They need PSRCHIVE.
    join: If this is true, `path` lists search-mode files that split one observation in time or by
        channels. They may be in any order.

    The remaining arguments supply what an array file does not state, or overrule a file's header.
    Astropy quantities are converted to the units given here.

    freqs: These are the centre frequencies in MHz, either of the first and last channels or of
        every channel.
    tsamp: This is the sample time in seconds.
    removed_dm: This is the DM that has already been taken out of the samples.
    folded: If this is true, the data are folded, so that each profile covers one turn.
    period: This is the folding period in seconds. It needs `folded`, and takes the place of
        `tsamp`.
    sign: This says whether search-mode samples are "signed" or "unsigned" integers.
    byte_order: This says whether search-mode samples are "big" or "little" endian.
    bit_order: This says whether the first search-mode sample in a byte is in its "high" or its
        "low" bits.
    products: This is "AABB" if the first two polarisation products add up to total intensity, or
        "IQUV" if the products are Stokes parameters.
    axes: This is "freq,time" or "time,freq". It gives the order of an array's axes, or of a
        table's lines and columns.

    Where one of the last five is "auto", it is worked out from the header and the data.
    """
    read_options = by_name(ReadOptions, locals())
    backend = check_backend(backend, commands)
    paths = [path] if isinstance(path, str | os.PathLike) else path
    names = [os.fspath(file_path) for file_path in paths]
    if not names or (len(names) > 1 and not join):
        raise UsageError(f"{len(names)} files were given; give one, or several with join=True")

    def read_file(name: str) -> Observation:
        file = BinaryFile(name)
        obs = _read_with_backend(file, backend, commands, read_options)
        if is_array(file):
            # Its reader has used --freqs already, and a table's labels may have refined them.
            return apply_overrides(obs, replace(read_options, freqs=None))
        return apply_overrides(obs, read_options)

    if len(names) > 1:
        return joining.join_files(names, read_file)
    return read_file(names[0])


def _read_with_backend(
    file: BinaryFile, backend: str, commands: Sequence[str], read_options: ReadOptions
) -> Observation:
    """Read one file with a built-in reader or through PSRCHIVE, as `backend` allows.

    The built-in reader goes first even when PSRCHIVE is installed, because it explains a damaged
    file, and takes over if PSRCHIVE fails.
    """
    name = file.name
    if commands and not bindings.is_installed():
        raise file_error(
            name, "cannot have -j or -J applied without PSRCHIVE", bindings.INSTALL_CURE
        )
    must_use_psrchive = backend == "psrchive" or bool(commands)
    may_use_psrchive = must_use_psrchive or (backend == "auto" and bindings.is_installed())

    if must_use_psrchive and is_text(file):
        # PSRCHIVE reads pdv's text, if that has been given a period.
        return bindings.read(name, commands, read_options.products)
    try:
        builtin_obs = read_builtin(file, read_options)
    except NeedsPsrchive as refusal:
        if not may_use_psrchive:
            raise
        try:
            return bindings.read(name, commands, read_options.products)
        except MinentError:
            if must_use_psrchive or refusal.is_known_archive:
                raise
            raise refusal from None

    if read_options.axes != "auto" and not is_array(file):
        raise file_error(name, "states which axis is time", "leave out --axes")
    is_archive = builtin_obs.period is not None and not is_array(file)
    if must_use_psrchive and not is_archive:
        kind = "arrays" if is_array(file) else "search-mode data"
        cure = "leave out -j, -J and --backend psrchive"
        raise file_error(name, f"holds {kind}, which PSRCHIVE does not read", cure)
    # PSRCHIVE would hold a large file in memory, and ignore the spin derivatives of a .pfd.
    is_better_builtin = file.size > _MAX_PSRCHIVE_BYTES or builtin_obs.header.format == pfd.FORMAT
    if not (is_archive and may_use_psrchive) or (is_better_builtin and not must_use_psrchive):
        return builtin_obs
    try:
        return bindings.read(name, commands, read_options.products, builtin_obs)
    except MinentError:
        if must_use_psrchive:
            raise
        return builtin_obs


@np.errstate(all="ignore")  # Damaged numbers are refused later, with a message.
def read_builtin(file: BinaryFile, read_options: ReadOptions = _NO_OVERRIDES) -> Observation:
    """Read a file without PSRCHIVE, or raise `NeedsPsrchive` if no reader here knows it."""
    head = file.head(_HEAD_BYTES)
    for magic, reader in _ARRAY_READERS.items():
        if head.startswith(magic):
            return reader(file, read_options)
    if header.recognises(head):
        return filterbank.read(file, read_options)
    is_asp = b"HDRVER  = 'Ver1.0" in head
    if is_fits(file) and not is_asp:
        fits = headers.Psrfits(file, read_options.products)
        if fits.is_search:
            return search.read(fits, read_options)
        return fold.read(fits, read_options)
    if timer.recognises(head) and timer.is_modern(head):
        return timer.read(file, read_options.products)
    if pfd.recognises(head):
        return pfd.read(file)
    if is_text(file):
        obs = text_arrays.read(file, read_options)
        if obs is not None:
            return obs
    raise _no_reader_error(file.name, head)


def _no_reader_error(name: str, head: bytes) -> NeedsPsrchive:
    """Return the error for a file that starts with `head`, which no built-in reader knows."""
    if timer.recognises(head):
        kind = "an old-style Timer"
    elif head.startswith(b"SIMPLE") and b"Ver1.0" in head:
        kind = "an ASP"
    elif head.startswith(b"EPN"):
        kind = "an EPN"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return NeedsPsrchive(f"{printable(name)} is text in UTF-16; save it as UTF-8")
    else:
        return NeedsPsrchive(
            f"{printable(name)} is not a pulsar archive or an array in a known format; give "
            "PSRFITS, Timer, filterbank, .pfd, .npy, .npz, HDF5, pdv's text or a table of numbers"
        )
    refusal = NeedsPsrchive(
        f"{printable(name)} is {kind} file, which needs PSRCHIVE; "
        "install its Python bindings, or convert the file with pam -a PSRFITS -e fits"
    )
    refusal.is_known_archive = True
    return refusal


def is_text(file: BinaryFile) -> bool:
    """Whether the file starts as text does."""
    return text.looks_like_text(file.head(_HEAD_BYTES))


def is_array(file: BinaryFile) -> bool:
    """Whether the file is in one of the array formats: .npy, .npz, HDF5 or text."""
    return file.head(8).startswith(tuple(_ARRAY_READERS)) or is_text(file)
