"""Reading through PSRCHIVE's Python bindings."""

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
from ..numerics import barycentre
from ..observation import Header, LazyData, Observation
from .files.limits import check_shape
from .polarisation import as_told
from .psrfits.common import on_earth
from .psrfits.fold import auxiliary_delays, calibrator

INSTALL = "install PSRCHIVE's Python bindings (conda install -c conda-forge psrchive)"
_AUX_DM = "get_absolute_dispersion_measure"  # missing from bindings older than July 2025
# psrsh commands that answer when they succeed, with what they then say.
_TALKATIVE = {
    r"echo|verbose|quit|exit": r".*",
    r"e|edit|config|zap|cal": r"[\w:,.\[\]-]+=\S+( [\w:,.\[\]-]+=\S+)*",
    r"unload": r"data written to .*",
    r"fix": r"coordinates already set",
}


@functools.cache
def module() -> Any:
    """The `psrchive` module, or None where it does not import."""
    try:
        import psrchive
    except ImportError:
        return None
    return psrchive if hasattr(psrchive, "Archive") else None


def is_archive(thing: object) -> bool:
    """Whether `thing` is a psrchive.Archive. Only a caller who imported PSRCHIVE can have one."""
    return isinstance(thing, getattr(sys.modules.get("psrchive"), "Archive", ()))


@contextlib.contextmanager
def errors_of(name: str, verb: str = "read") -> Iterator[None]:
    """Turn PSRCHIVE's exceptions into one-line errors, and keep its C++ warnings off stderr."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with tempfile.TemporaryFile() as sink:
            os.dup2(sink.fileno(), 2)
            yield
    except (RuntimeError, IndexError, TypeError) as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        cause = f"cannot be {verb} by PSRCHIVE ({lines[-1] if lines else type(error).__name__})"
        cure = "it is a whole pulsar archive" if verb == "read" else "the disk has room for a copy"
        raise file_error(name, cause, f"check that {cure}") from None
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def open_archive(name: str) -> Any:
    """Load an archive with every row read. A row read after a change of DM is never rotated."""
    psrchive = module()
    if psrchive is None:
        raise file_error(name, "was to go through PSRCHIVE, which is missing", INSTALL)
    with errors_of(name):
        # An absolute path, so that CFITSIO cannot take the name for a URL.
        loader = getattr(psrchive, "Archive_load", None) or psrchive.Archive.load
        archive = loader(os.path.abspath(name))
        for index in range(archive.get_nsubint()):
            archive.get_Integration(index)
    return archive


def read(
    name: str,
    commands: Sequence[str] = (),
    products: str = "auto",
    known: Observation | None = None,
) -> Observation:
    """The observation in any file that PSRCHIVE reads, after these psrsh `commands`.

    known: the built-in reader's view of the file, for what the bindings do not tell.
    """
    obs = _convert(open_archive(name), name, commands, products, known)
    if known is None:
        return obs
    told = ("format", "site", "warnings", "coherent_dm")
    header = replace(obs.header, **{key: getattr(known.header, key) for key in told})
    return replace(obs, header=header, position=obs.position or known.position)


def from_archive(archive: Any, commands: Sequence[str] = (), products: str = "auto") -> Observation:
    """The observation in a psrchive.Archive, which is left as it is."""
    name = archive.get_filename() or "<psrchive.Archive>"
    with errors_of(name):
        copy = archive.clone()
    return _convert(copy, name, commands, products, None)


def _convert(
    archive: Any, name: str, commands: Sequence[str], products: str, known: Observation | None
) -> Observation:
    """Uses `archive` up: it is scrunched, and then holds the samples."""
    with errors_of(name):
        if (state := as_told(products, "", archive.get_npol())) not in ("", archive.get_state()):
            archive.set_state(state)
        before = archive.get_nchan(), archive.get_dedispersed(), archive.get_dispersion_measure()
        for command in commands:
            _execute(archive, name, command)
        if "Cal" in str(archive.get_type()):
            raise calibrator(name)
        nrow, nchan, nbin = archive.get_nsubint(), archive.get_nchan(), archive.get_nbin()
        check_shape(name, nrow, archive.get_npol(), nchan, nbin)
        dm, first = archive.get_dispersion_measure(), archive.get_Integration(0)
        duty = known.header.duty if known else getattr(first, "get_gate_duty_cycle", lambda: 1.0)()
        if duty < 1 and before != (nchan, archive.get_dedispersed(), dm):
            cause = "is gated, and PSRCHIVE would dedisperse its gate as if it were a whole turn"
            raise file_error(name, cause, "leave the DM and the channels out of -j and -J")
        header = Header(
            file=name,
            format="PSRCHIVE archive",
            backend="psrchive",
            telescope=archive.get_telescope(),
            state=archive.get_state(),
            npol=archive.get_npol(),
            dedispersed=bool(archive.get_dedispersed()),
            site=_site(archive),
            duty=duty,
        )
        archive.pscrunch()
        if header.dedispersed:
            archive.dedisperse()  # catch up, if the DM was changed in memory
        elif not hasattr(first, _AUX_DM):  # PSRCHIVE can still take it out, and nothing else
            archive.set_dispersion_measure(0.0)
            archive.dedisperse()
        rows = [archive.get_Integration(index) for index in range(nrow)]
        freqs = np.array([[row.get_centre_frequency(c) for c in range(nchan)] for row in rows])
        periods = [row.get_folding_period() for row in rows]
        epochs = np.array([row.get_epoch().in_days() for row in rows])
        aux_dm = np.array([getattr(row, _AUX_DM, float)() for row in rows])
        coordinates = archive.get_coordinates()
        angles = coordinates.ra().getDegrees(), coordinates.dec().getDegrees()

    def read_row(row: int, start: int, stop: int) -> np.ndarray:
        return np.array(
            [archive.get_Profile(int(row), 0, c).get_amps()[start:stop] for c in range(nchan)]
        )

    removed_dm = dm * duty if header.dedispersed else 0.0
    return Observation(
        LazyData((nrow, nchan, nbin), read_row),
        freqs,
        np.multiply(periods, duty / nbin),
        period=periods,
        weights=archive.get_weights(),
        header_dm=dm,
        removed_dm=known.removed_dm if known and duty < 1 else removed_dm,
        ref_freq=archive.get_centre_frequency(),
        offsets=auxiliary_delays(aux_dm, freqs),
        source=archive.get_source(),
        mjd=float(epochs.mean()),
        position=barycentre.valid_position(*angles),
        header=replace(header, epochs=epochs),
    )


def _site(archive: Any) -> tuple[float, float, float] | None:
    try:
        return on_earth(*archive.get_ant_xyz())
    except (RuntimeError, TypeError, AttributeError):
        return None


def _execute(archive: Any, name: str, command: str) -> None:
    """Run one psrsh command. It reports failure in plain words, so most replies are failures."""
    reply, verb = " ".join((archive.execute(command) or "").split()), command.split()[:1]
    expected = any(
        re.fullmatch(verbs, "".join(verb)) and re.fullmatch(answer, reply)
        for verbs, answer in _TALKATIVE.items()
    )
    if reply and not expected:
        said = "it needs arguments" if reply.startswith("usage:") else reply[:200]
        cause = f"cannot have the psrsh command {command!r} applied ({said})"
        raise file_error(name, cause, "correct -j or -J")
