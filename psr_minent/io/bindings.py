"""Read and write through PSRCHIVE's Python bindings, which are optional. See docs/psrchive.md.

PSRCHIVE opens files only in the process of `psrchive_process`. In ours it handles only the
psrchive.Archive that a user has loaded.
"""

import contextlib
import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from operator import methodcaller
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import MinentError, file_error
from ..numerics.sky import valid_position
from ..observation import Header, Observation
from . import psrchive_process
from .files.limits import check_shape
from .polarisation import choose_state, state_of
from .psrfits.fold import auxiliary_delays, calibrator_error
from .psrfits.headers import valid_site

Answer = TypeVar("Answer")

# This advice ends the errors for anything that needs the bindings.
INSTALL_CURE = "install PSRCHIVE's Python bindings (conda install -c conda-forge psrchive)"
# Most psrsh commands are silent when they succeed. These are not: each pattern of commands is
# listed with the pattern of their replies.
_SUCCESS_REPLIES = {
    r"echo|verbose|quit|exit": r".*",
    r"e|edit|config|zap|cal": r"[\w:,.\[\]-]+=\S+( [\w:,.\[\]-]+=\S+)*",
    r"unload": r"data written to .*",
    r"fix": r"coordinates already set|no changes required",
}
_MAX_QUOTED_REPLY_LENGTH = 200  # An error quotes no more characters of psrsh's reply than this.
# PSRCHIVE is taken to hang if a file takes it this many seconds, and one more for each megabyte.
_MAX_LOAD_SECONDS = 20
_CURES = {
    "read": "check that it is a whole pulsar archive, and not gzipped or text",
    "written": "check that the disk has room for a copy, or convert it with pam -a PSRFITS",
}
# The streams are the whole process's, so only one thread at a time may take them away.
_streams_lock = threading.RLock()


@dataclass(frozen=True)
class _Gate:
    """What the bindings do not tell of a gated file: the part of a turn, and the DM removed."""

    duty: float
    removed_dm: float


def is_installed() -> bool:
    """Whether the bindings are there. They are not imported."""
    spec = find_spec("psrchive")
    return spec is not None and spec.origin is not None  # A bare folder of that name has no origin.


def is_archive(source: object) -> bool:
    """Whether `source` is a psrchive.Archive. Only a caller who imported PSRCHIVE can have one."""
    archive_class = getattr(sys.modules.get("psrchive"), "Archive", None)
    return archive_class is not None and isinstance(source, archive_class)


def read(
    name: str,
    commands: Sequence[str] = (),
    products: str = "auto",
    builtin: Observation | None = None,
) -> Observation:
    """Read the observation in any file that PSRCHIVE reads, after these psrsh `commands`.

    builtin: the built-in reader's view of the file, for what the bindings do not tell.
    """
    gate = _Gate(builtin.header.duty, builtin.removed_dm) if builtin else None
    convert = partial(_to_observation, name=name, commands=commands, products=products, gate=gate)
    obs = _with_archive(name, convert, is_timed=not commands)
    if builtin is None:
        return obs
    header = replace(
        obs.header,
        format=builtin.header.format,
        site=builtin.header.site,
        warnings=builtin.header.warnings,
        coherent_dm=builtin.header.coherent_dm,
        row_turns=builtin.header.row_turns,
        refdm=0.0 if obs.header_dm else builtin.header.refdm,
    )
    return replace(obs, header=header, position=obs.position or builtin.position)


def from_archive(archive: Any, commands: Sequence[str] = (), products: str = "auto") -> Observation:
    """Read the observation in a psrchive.Archive, which is left as it is."""
    name = archive.get_filename() or "<psrchive.Archive>"
    with translate_errors(name):
        copy = archive.clone()
        return _to_observation(copy, name, commands=commands, products=products, gate=None)


def has_ephemeris(name: str) -> bool:
    """Whether the archive in a file holds an ephemeris."""
    return bool(_with_archive(name, methodcaller("has_ephemeris")))


def write_with_dm(name: str, dm: float, path: Path) -> None:
    """Write the archive in the file `name` to `path`, with this DM."""
    # PSRCHIVE may choose the extension, so it writes into an empty folder.
    with tempfile.TemporaryDirectory(prefix=path.name, dir=path.parent) as folder:
        _with_archive(name, partial(_unload, dm=dm, folder=folder), verb="written", is_timed=False)
        next(Path(folder).iterdir()).replace(path)


def _with_archive(
    name: str, work: Callable[[Any], Answer], verb: str = "read", is_timed: bool = True
) -> Answer:
    """Return what `work` makes of the archive in the file `name`, in PSRCHIVE's own process.

    verb: whether the file is being "read" or "written".
    """
    if not is_installed():
        raise file_error(name, "was to go through PSRCHIVE, which is missing", INSTALL_CURE)
    max_seconds = _MAX_LOAD_SECONDS + os.path.getsize(name) // 10**6 if is_timed else 0
    try:
        return psrchive_process.call(partial(_load, name, os.getcwd(), work, verb), max_seconds)
    except psrchive_process.PsrchiveCrash as crash:
        raise _failure(name, verb, str(crash)) from None


def _load(name: str, directory: str, work: Callable[[Any], Answer], verb: str) -> Answer:
    """Load the file `name` from the user's `directory`, and do the `work` on it there.

    PSRCHIVE reads brackets, spaces and more in a name as instructions, and may then open another
    file. So it is given a link with a plain name, in the empty folder where this starts.
    """
    import psrchive

    path = os.path.join(directory, name)
    link = "archive" + re.sub(r"[^.\w]", "_", Path(name).suffix, flags=re.ASCII)
    os.symlink(path, link)
    os.symlink(f"{path}.polycos", f"{link}.polycos")  # which it looks for beside a .pfd
    with translate_errors(name):
        # The loader's name depends on the version of SWIG that built the bindings.
        load = getattr(psrchive, "Archive_load", None) or psrchive.Archive.load
        archive = read_all_rows(load(link))
    os.chdir(directory)
    with translate_errors(name, verb):
        return work(archive)


def _unload(archive: Any, dm: float, folder: str) -> None:
    set_dm(archive, dm)
    os.chdir(folder)
    archive.unload("archive.ar")


def read_all_rows(archive: Any) -> Any:
    """Return the archive, once it no longer depends on its file.

    PSRCHIVE reads rows lazily, and never rotates one that is first read after a change of DM.
    """
    for row in range(archive.get_nsubint()):
        archive.get_Integration(row)
    return archive


def set_dm(archive: Any, dm: float) -> None:
    """Give an archive this DM, and rotate it to that if it is dedispersed."""
    archive.set_dispersion_measure(dm)
    if archive.get_dedispersed():
        archive.dedisperse()


@contextlib.contextmanager
def translate_errors(name: str, verb: str = "read") -> Iterator[None]:
    """Turn PSRCHIVE's exceptions into one-line errors, and keep its warnings off our stderr."""
    with _silenced(2):
        try:
            yield
        except (RuntimeError, IndexError, TypeError) as error:
            lines = [line.strip() for line in str(error).splitlines() if line.strip()]
            raise _failure(name, verb, lines[-1] if lines else type(error).__name__) from None


@contextlib.contextmanager
def _silenced(descriptor: int) -> Iterator[None]:
    """Drop whatever C and C++ write to this file descriptor."""
    flush_c_streams = partial(ctypes.CDLL(None).fflush, None)
    with _streams_lock:
        flush_c_streams()
        saved = os.dup(descriptor)
        try:
            with open(os.devnull, "wb") as sink:
                os.dup2(sink.fileno(), descriptor)
            yield
        finally:
            flush_c_streams()
            os.dup2(saved, descriptor)
            os.close(saved)


def _failure(name: str, verb: str, reason: str) -> MinentError:
    return file_error(name, f"cannot be {verb} by PSRCHIVE ({reason})", _CURES[verb])


def _to_observation(
    archive: Any, name: str, *, commands: Sequence[str], products: str, gate: _Gate | None
) -> Observation:
    """Turn an archive into an observation. The archive is scrunched on the way.

    gate: the built-in reader's view of that, if it has one.
    """
    header = _preprocess(archive, name, commands=commands, products=products, gate=gate)
    nrow, nchan, nbin = _shape_of(archive)
    dm = archive.get_dispersion_measure()
    archive.pscrunch()
    has_aux_dm_getter = _has_aux_dm_getter(archive)
    if header.dedispersed:
        archive.dedisperse()  # Catch up, if the DM was changed in memory.
    elif not has_aux_dm_getter:  # PSRCHIVE can still take AUX_DM out, and nothing else.
        archive.set_dispersion_measure(0.0)
        archive.dedisperse()

    rows = [archive.get_Integration(row) for row in range(nrow)]
    freqs = np.array([[row.get_centre_frequency(chan) for chan in range(nchan)] for row in rows])
    periods = [row.get_folding_period() for row in rows]
    epochs = np.array([row.get_epoch().in_days() for row in rows])
    aux_dms = np.zeros(nrow)
    if has_aux_dm_getter:
        aux_dms = np.array([row.get_absolute_dispersion_measure() for row in rows])
    coordinates = archive.get_coordinates()
    ra = coordinates.ra().getDegrees()
    dec = coordinates.dec().getDegrees()

    if gate and header.duty < 1:
        removed_dm = gate.removed_dm
    elif header.dedispersed:
        removed_dm = dm * header.duty  # PSRCHIVE dedisperses a gate as if it were a whole turn.
    else:
        removed_dm = 0.0
    return Observation(
        data=archive.get_data()[:, 0],
        freqs=freqs,
        tsamp=np.multiply(periods, header.duty / nbin),
        period=periods,
        weights=archive.get_weights(),
        header_dm=dm,
        removed_dm=removed_dm,
        ref_freq=archive.get_centre_frequency(),
        offsets=auxiliary_delays(aux_dms, freqs),
        source=archive.get_source(),
        mjd=float(epochs.mean()),
        position=valid_position(ra, dec),
        header=replace(header, epochs=epochs),
    )


def _preprocess(
    archive: Any, name: str, *, commands: Sequence[str], products: str, gate: _Gate | None
) -> Header:
    """Apply the user's `products` and psrsh `commands`, check the archive, and describe it."""
    npol = archive.get_npol()
    stated = archive.get_state()
    state = choose_state(
        products, state_of("INTEN", npol) if stated == "Intensity" else stated, npol
    )
    if state != stated:
        archive.set_state(state)
    dedispersion_before = _dedispersion_of(archive)
    for command in commands:
        _run_psrsh(archive, name, command)

    if "Cal" in str(archive.get_type()):
        raise calibrator_error(name)
    nrow, nchan, nbin = _shape_of(archive)
    check_shape(name, nrow, archive.get_npol(), nchan, nbin)
    duty = gate.duty if gate else _gate_duty(archive)
    if duty < 1 and _dedispersion_of(archive) != dedispersion_before:
        cause = "is gated, and PSRCHIVE would dedisperse its gate as if it were a whole turn"
        raise file_error(name, cause, "leave the DM and the channels out of -j and -J")
    return Header(
        file=name,
        format="PSRCHIVE archive",
        backend="psrchive",
        telescope=archive.get_telescope(),
        state=archive.get_state(),
        npol=archive.get_npol(),
        dedispersed=bool(archive.get_dedispersed()),
        site=_site_of(archive),
        duty=duty,
    )


def _run_psrsh(archive: Any, name: str, command: str) -> None:
    """Run one psrsh command. psrsh reports failure in plain words, so most replies are failures."""
    with _silenced(1):
        reply = " ".join((archive.execute(command) or "").split())
    if not reply:
        return
    words = command.split()
    verb = words[0] if words else ""
    for verb_pattern, reply_pattern in _SUCCESS_REPLIES.items():
        if re.fullmatch(verb_pattern, verb) and re.fullmatch(reply_pattern, reply):
            return
    reason = (
        "it needs arguments" if reply.startswith("usage:") else reply[:_MAX_QUOTED_REPLY_LENGTH]
    )
    cause = f"cannot have the psrsh command {command!r} applied ({reason})"
    raise file_error(name, cause, "correct -j or -J")


def _shape_of(archive: Any) -> tuple[int, int, int]:
    return archive.get_nsubint(), archive.get_nchan(), archive.get_nbin()


def _dedispersion_of(archive: Any) -> tuple[int, bool, float]:
    """The facts that show whether psrsh has dedispersed an archive, as scrunching channels does."""
    return archive.get_nchan(), archive.get_dedispersed(), archive.get_dispersion_measure()


def _has_aux_dm_getter(archive: Any) -> bool:
    """Whether the bindings give a row's AUX_DM. Those older than July 2025 do not."""
    return hasattr(archive.get_Integration(0), "get_absolute_dispersion_measure")


def _gate_duty(archive: Any) -> float:
    """The part of a turn that the bins cover, or 1 if the bindings cannot say."""
    first_row = archive.get_Integration(0)
    return first_row.get_gate_duty_cycle() if hasattr(first_row, "get_gate_duty_cycle") else 1.0


def _site_of(archive: Any) -> tuple[float, float, float] | None:
    """The telescope's ITRF coordinates in metres, if the archive and the bindings give them."""
    try:
        return valid_site(*archive.get_ant_xyz())
    except (RuntimeError, TypeError, AttributeError):
        return None
