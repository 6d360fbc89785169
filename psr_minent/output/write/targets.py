"""Where -m, -e and -O send each file, checked for clashes before any work starts."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from ...errors import PathLike, UsageError
from ...io.user_data import check_output, in_directory

OVERRULED = "a DM measured against a corrected header would not fit the file as it stands"


@dataclass(frozen=True)
class Destination:
    """The output options. `overwrite` lets a copy replace an unrelated file that holds no data."""

    in_place: bool = False
    extension: str | None = None
    directory: str | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        if self.in_place and self.copies:
            raise UsageError(
                "-m changes files in place, and -e and -O write copies; choose one way"
            )
        if self.extension is not None and (
            not self.extension.strip(".") or os.sep in self.extension
        ):
            raise UsageError(f"-e {self.extension!r} is not an extension; give one such as dm")
        if self.directory and os.path.exists(self.directory) and not os.path.isdir(self.directory):
            raise UsageError(f"-O {self.directory} is not a directory; name one, new or existing")

    @property
    def copies(self) -> bool:
        return self.extension is not None or self.directory is not None

    @property
    def writes(self) -> bool:
        return self.in_place or self.copies

    def copy_of(self, file: str) -> str | None:
        """Where the updated copy of `file` goes; None for in place. A final .gz stays final."""
        if not self.copies:
            return None
        folder, name = os.path.split(file)
        if self.extension is not None:
            gz = ".gz" * (name.endswith(".gz") and not self.extension.endswith("gz"))
            name = f"{Path(name.removesuffix('.gz')).stem}.{self.extension.lstrip('.')}{gz}"
        return os.path.join(folder if self.directory is None else self.directory, name)


@dataclass(frozen=True)
class Output:
    """A file to be written from `source`.

    guard(path, source, overwrite): its writer's own check of a file that is there already.
    """

    source: str
    path: str | None  # None for in place
    guard: Callable[[str, str, bool], None] | None = None


def copy_target(path: PathLike, output: PathLike | None) -> str | None:
    """Where a writer's `output` sends the updated copy of `path`; None for in place."""
    if output is None:
        return None
    target = in_directory(output, os.path.basename(path))
    return None if os.path.realpath(target) == os.path.realpath(path) else target


def guard_figure(path: PathLike, source: str = "", overwrite: bool = False) -> None:
    """A figure takes the place of any file but one that holds data."""
    check_output(path, True, "a figure", lambda _: False)


def check_clashes(inputs: Iterable[str | None], outputs: Iterable[Output], overwrite: bool) -> None:
    """Refuse two outputs of one name, and an output that would replace an input or data."""
    read = {os.path.realpath(name): name for name in inputs if name}
    written: dict[str, str] = {}
    for output in outputs:
        name = output.path or output.source
        real = os.path.realpath(name)
        if real in written:
            raise UsageError(
                f"{name} would be written from both {written[real]} and {output.source}; "
                "name each file once, or send them to different directories"
            )
        written[real] = output.source
        if output.path is None:
            continue
        if real in read:
            raise UsageError(
                f"{name} would replace the input {read[real]}; choose another name, or use -m"
            )
        if output.guard:
            output.guard(name, output.source, overwrite)
