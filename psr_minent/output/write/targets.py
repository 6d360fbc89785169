"""Work out where -m, -e and -O send each file, and hold the options that every write obeys."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from ...errors import PathLike, UsageError
from ...io.user_data import resolve_output_path

# This is the reason given for not updating a file whose header was overruled.
OVERRULED_HEADER_REASON = (
    "a DM measured against a corrected header, or with a removed DM added, would not fit the file"
)


@dataclass(frozen=True)
class WriteOptions:
    """The options --force, --overwrite, --min-sigma and --dry-run. See docs/writing.md."""

    force: bool = False
    overwrite: bool = False
    min_sigma: float = 0.0
    dry_run: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.min_sigma < math.inf:
            raise UsageError(f"--min-sigma {self.min_sigma:g} is not possible; give 0 or more")

    def is_too_small(self, change: float, err: float | None) -> bool:
        """Whether --min-sigma keeps a DM from moving by `change`, when the new one has `err`."""
        return bool(self.min_sigma and err and abs(change) <= self.min_sigma * err)

    def check_has_error(self, err: float | None) -> None:
        """Refuse --min-sigma for a DM that was given as a number, with no error to judge it by."""
        if self.min_sigma and err is None:
            raise UsageError("--min-sigma needs the DM's error; give one, or leave it out")


@dataclass(frozen=True)
class Destination:
    """The options that say where updated files go: in place (-m), or to copies (-e and -O)."""

    in_place: bool = False
    extension: str | None = None
    directory: str | None = None

    def __post_init__(self) -> None:
        if self.in_place and self.makes_copies:
            raise UsageError(
                "-m changes files in place, and -e and -O write copies; choose one way"
            )
        if self.extension is not None and not _is_extension(self.extension):
            raise UsageError(f"-e {self.extension!r} is not an extension; give one such as dm")
        if self.directory and os.path.exists(self.directory) and not os.path.isdir(self.directory):
            raise UsageError(f"-O {self.directory} is not a directory; name one, new or existing")

    @property
    def makes_copies(self) -> bool:
        """Whether updates go to copies."""
        return self.extension is not None or self.directory is not None

    @property
    def updates_files(self) -> bool:
        """Whether files are updated at all."""
        return self.in_place or self.makes_copies

    def copy_of(self, file: str) -> str | None:
        """Return the path of the updated copy of `file`, or None if no copies are made."""
        if not self.makes_copies:
            return None
        folder, name = os.path.split(file)
        if self.extension is not None:
            name = _with_extension(name, self.extension)
        if self.directory is not None:
            folder = self.directory
        return os.path.join(folder, name)


def _is_extension(text: str) -> bool:
    return bool(text.strip(".")) and os.sep not in text


def _with_extension(name: str, extension: str) -> str:
    """Change the extension of a file's name. A final .gz stays final: a.ar.gz gives a.dm.gz."""
    stem = Path(name.removesuffix(".gz")).stem
    new_name = f"{stem}.{extension.lstrip('.')}"
    if name.endswith(".gz") and not extension.endswith("gz"):
        new_name += ".gz"
    return new_name


def copy_target(path: PathLike, output: PathLike | None) -> str | None:
    """Return where a writer's `output` sends the updated copy of `path`, or None for in place."""
    if output is None:
        return None
    target = resolve_output_path(output, os.path.basename(path))
    if os.path.realpath(target) == os.path.realpath(path):
        return None
    return target
