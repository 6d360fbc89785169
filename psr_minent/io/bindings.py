"""Reading through PSRCHIVE's Python bindings, which are optional. See docs/psrchive.md."""

import contextlib
import functools
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import file_error
from ..numerics.sky import valid_position
from ..observation import Header, LazyData, Observation
from .files.limits import check_shape
from .polarisation import choose_state
from .psrfits.fold import auxiliary_delays, calibrator_error
from .psrfits.headers import valid_site

# This advice ends the errors for anything that needs the bindings.
INSTALL_CURE = "install PSRCHIVE's Python bindings (conda install -c conda-forge psrchive)"
# Most psrsh commands are silent when they succeed. These are not: each pattern of commands is
# listed with the pattern of their replies.
_SUCCESS_REPLIES = {
    r"echo|verbose|quit|exit": r".*",
    r"e|edit|config|zap|cal": r"[\w:,.\[\]-]+=\S+( [\w:,.\[\]-]+=\S+)*",
    r"unload": r"data written to .*",
    r"fix": r"coordinates already set",
}
_MAX_QUOTED_REPLY_LENGTH = 200  # An error quotes no more characters of psrsh's reply than this.


def read(
    name: str,
    commands: Sequence[str] = (),
    products: str = "auto",
    builtin: Observation | None = None,
) -> Observation:
    """Read the observation in any file that PSRCHIVE reads, after these psrsh `commands`.

    builtin: the built-in reader's view of the file, for what the bindings do not tell.
    """
    archive = open_archive(name)
    obs = _to_observation(archive, name, commands=commands, products=products, builtin=builtin)
    if builtin is None:
        return obs
    header = replace(
        obs.header,
        format=builtin.header.format,
        site=builtin.header.site,
        warnings=builtin.header.warnings,
        coherent_dm=builtin.header.coherent_dm,
        refdm=0.0 if obs.header_dm else builtin.header.refdm,
    )
    return replace(obs, header=header, position=obs.position or builtin.position)


def from_archive(archive: Any, commands: Sequence[str] = (), products: str = "auto") -> Observation:
    """Read the observation in a psrchive.Archive, which is left as it is."""
    name = archive.get_filename() or "<psrchive.Archive>"
    with translate_errors(name):
        copy = archive.clone()
    return _to_observation(copy, name, commands=commands, products=products, builtin=None)


@functools.cache
def import_psrchive() -> Any:
    """Import the `psrchive` module, or give None where it does not import."""
    try:
        import psrchive
    except ImportError:
        return None
    return psrchive if hasattr(psrchive, "Archive") else None


def is_archive(source: object) -> bool:
    """Whether `source` is a psrchive.Archive. Only a caller who imported PSRCHIVE can have one."""
    archive_class = getattr(sys.modules.get("psrchive"), "Archive", None)
    return archive_class is not None and isinstance(source, archive_class)


def open_archive(name: str) -> Any:
    """Load a psrchive.Archive with every row read."""
    psrchive = import_psrchive()
    if psrchive is None:
        raise file_error(name, "was to go through PSRCHIVE, which is missing", INSTALL_CURE)
    with translate_errors(name):
        # The loader's name depends on the version of SWIG that built the bindings.
        load = getattr(psrchive, "Archive_load", None) or psrchive.Archive.load
        archive = load(os.path.abspath(name))  # CFITSIO cannot take an absolute path for a URL.
        return read_all_rows(archive)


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
    """Turn PSRCHIVE's exceptions into one-line errors, and keep its C++ warnings off stderr.

    verb: whether the file `name` is being "read" or "written".
    """
    sys.stderr.flush()
    saved_stderr = os.dup(2)
    try:
        with tempfile.TemporaryFile() as sink:
            os.dup2(sink.fileno(), 2)
            yield
    except (RuntimeError, IndexError, TypeError) as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        reason = lines[-1] if lines else type(error).__name__
        if verb == "read":
            cure = "check that it is a whole pulsar archive"
        else:
            cure = "check that the disk has room for a copy"
        raise file_error(name, f"cannot be {verb} by PSRCHIVE ({reason})", cure) from None
    finally:
        os.dup2(saved_stderr, 2)
        os.close(saved_stderr)


def _to_observation(
    archive: Any, name: str, *, commands: Sequence[str], products: str, builtin: Observation | None
) -> Observation:
    """Turn an archive into an observation. The archive is scrunched, and then holds the samples.

    builtin: the built-in reader's view of the file, if it has one.
    """
    with translate_errors(name):
        header = _preprocess(archive, name, commands=commands, products=products, builtin=builtin)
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
        freqs = np.array(
            [[row.get_centre_frequency(chan) for chan in range(nchan)] for row in rows]
        )
        periods = [row.get_folding_period() for row in rows]
        epochs = np.array([row.get_epoch().in_days() for row in rows])
        aux_dms = np.zeros(nrow)
        if has_aux_dm_getter:
            aux_dms = np.array([row.get_absolute_dispersion_measure() for row in rows])
        coordinates = archive.get_coordinates()
        ra = coordinates.ra().getDegrees()
        dec = coordinates.dec().getDegrees()

    def read_row(row: int, start: int, stop: int) -> np.ndarray:
        profiles = (archive.get_Profile(int(row), 0, chan) for chan in range(nchan))
        return np.array([profile.get_amps()[start:stop] for profile in profiles])

    if builtin and header.duty < 1:
        removed_dm = builtin.removed_dm
    elif header.dedispersed:
        removed_dm = dm * header.duty  # PSRCHIVE dedisperses a gate as if it were a whole turn.
    else:
        removed_dm = 0.0
    return Observation(
        data=LazyData((nrow, nchan, nbin), read_row),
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
    archive: Any, name: str, *, commands: Sequence[str], products: str, builtin: Observation | None
) -> Header:
    """Apply the user's `products` and psrsh `commands`, check the archive, and describe it."""
    state = choose_state(products, archive.get_state(), archive.get_npol())
    if state != archive.get_state():
        archive.set_state(state)
    dedispersion_before = _dedispersion_of(archive)
    for command in commands:
        _run_psrsh(archive, name, command)

    if "Cal" in str(archive.get_type()):
        raise calibrator_error(name)
    nrow, nchan, nbin = _shape_of(archive)
    check_shape(name, nrow, archive.get_npol(), nchan, nbin)
    duty = builtin.header.duty if builtin else _gate_duty(archive)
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
