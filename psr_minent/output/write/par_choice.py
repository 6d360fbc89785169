"""Find the ephemerides that --par names, and which of them each pulsar's DM goes into.

See "Several pulsars" in docs/writing.md.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from ...errors import MinentError, file_error, with_flags
from ...io import names
from ...io.par.parfile import Ephemeris
from .par_file import ParFile

_EXTENSIONS = (".par", ".eph")


class ParChoice:
    """The ephemerides that were `named` one by one, and those that were `found` in directories.

    A named file that is no ephemeris is refused. One in a directory is passed to `warn`.
    """

    def __init__(self, paths: Sequence[str], warn: Callable[[str], None]) -> None:
        files = [path for path in paths if not os.path.isdir(path)]
        named = {os.path.realpath(path): ParFile(path).model for path in files}
        found = {}
        for folder in filter(os.path.isdir, paths):
            for path in _par_files_in(folder):
                try:
                    found[os.path.realpath(path)] = ParFile(path).model
                except MinentError as error:
                    warn(with_flags(error))
        self.named = list(named.values())
        self.found = [model for real_path, model in found.items() if real_path not in named]
        self.is_one_file = len(files) == len(paths) and len(named) == 1

    @property
    def files(self) -> list[str]:
        """The name of every ephemeris."""
        return [model.name for model in (*self.named, *self.found)]

    def for_pulsar(self, file: str, source: str, period: float | None) -> list[str]:
        """Return the ephemerides that get the DM of `file`, and refuse if that is not clear.

        They are all the named ones of its pulsar, or else the only one in the directories.
        """
        named = _of_pulsar(self.named, source, period)
        matches = named or _of_pulsar(self.found, source, period)
        if not matches:
            cause = f"is of {source or 'an unnamed source'}, which has no ephemeris in --par"
            raise file_error(file, cause, "add one, or leave the file out")
        if len(matches) > 1 and not (named and are_one_pulsar(matches)):
            cause = f"could be meant for {' or '.join(model.name for model in matches)}"
            raise file_error(file, cause, "name its ephemeris with --par")
        return [model.name for model in matches]


def are_one_pulsar(models: Sequence[Ephemeris]) -> bool:
    """Whether all these ephemerides could be of the first one's pulsar."""
    first, *others = models
    name = next(iter(first.names), "")
    return len(_of_pulsar(others, name, first.period)) == len(others)


def _par_files_in(folder: str) -> list[str]:
    files = [
        name for name in sorted(os.listdir(folder)) if Path(name).suffix.lower() in _EXTENSIONS
    ]
    if not files:
        raise file_error(folder, "holds no .par or .eph file", "name the ephemerides with --par")
    return [os.path.join(folder, name) for name in files]


def _of_pulsar(models: Sequence[Ephemeris], source: str, period: float | None) -> list[Ephemeris]:
    return [
        model
        for model in models
        if names.matches_file_pulsar(model.names, model.period, source, period)
    ]
