"""Work out where -m, -e and -O send each file, and refuse clashes before any work starts.

See "What an output replaces" in docs/writing.md.
"""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from ...errors import PathLike, UsageError
from ...io.user_data import check_output, resolve_output_path

# This is the reason given for not updating a file whose header the user has overruled.
OVERRULED_HEADER_REASON = (
    "a DM measured against a corrected header would not fit the file as it stands"
)


@dataclass(frozen=True)
class Destination:
    """The options that say where updated files go: in place (-m), or to copies (-e and -O).

    `overwrite` lets a copy replace an unrelated file that holds no data.
    """

    in_place: bool = False
    extension: str | None = None
    directory: str | None = None
    overwrite: bool = False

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


@dataclass(frozen=True)
class PlannedOutput:
    """A file that is to be written from `source`.

    path: where it goes, or None if `source` is changed in place.
    guard: its writer's check of a file that is there already, as `guard(path, source, overwrite)`.
    """

    source: str
    path: str | None
    guard: Callable[[str, str, bool], None] | None = None


def copy_target(path: PathLike, output: PathLike | None) -> str | None:
    """Return where a writer's `output` sends the updated copy of `path`, or None for in place."""
    if output is None:
        return None
    target = resolve_output_path(output, os.path.basename(path))
    if os.path.realpath(target) == os.path.realpath(path):
        return None
    return target


def guard_figure(path: PathLike, source: str = "", overwrite: bool = False) -> None:
    """Refuse to put a figure over a file that holds data. It may replace any other file.

    `source` and `overwrite` are not used: they let this be the guard of a `PlannedOutput`.
    """
    check_output(path, overwrite=True, earlier="a figure", is_earlier=lambda _: False)


def check_clashes(
    inputs: Iterable[str | None], outputs: Iterable[PlannedOutput], overwrite: bool
) -> None:
    """Refuse two outputs of one name, and an output that would replace an input or data."""
    input_by_real_path = {os.path.realpath(name): name for name in inputs if name}
    source_by_real_path: dict[str, str] = {}
    for output in outputs:
        name = output.path or output.source
        real_path = os.path.realpath(name)
        if real_path in source_by_real_path:
            other_source = source_by_real_path[real_path]
            raise UsageError(
                f"{name} would be written from both {other_source} and {output.source}; "
                "name each file once, or send them to different directories"
            )
        source_by_real_path[real_path] = output.source
        if output.path is None:  # in place, where replacing the input is what was asked for
            continue
        if real_path in input_by_real_path:
            replaced = input_by_real_path[real_path]
            raise UsageError(
                f"{name} would replace the input {replaced}; choose another name, or use -m"
            )
        if output.guard:
            output.guard(name, output.source, overwrite)
