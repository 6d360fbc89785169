"""The main command's work on one observation, as a worker does it."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..errors import explain, printable
from ..numerics import parallel
from ..options import Options, ReadOptions, record_options
from ..pipeline.batch import Outcome
from ..result import Result


@dataclass(frozen=True)
class MeasureOutcome(Outcome):
    """What a `MeasureTask` made. Its `result` is a `Result` without the figure's arrays.

    part: where a search-mode file lies in time, to tell whether others carry it on.
    joined_files: the further archives that were joined to `file`, whose result this is too.
    picture: the figure as a small PNG, if one was asked for.
    """

    part: Any = None
    joined_files: tuple[str, ...] = ()
    picture: bytes | None = None


@dataclass(frozen=True)
class MeasureTask:
    """Load `files` as one observation, measure it, and draw it to `plot`.

    overwrite: whether the figure may replace a file that is not an unchanged figure of ours.
    wants_checksums: whether the result will be saved or written, and so needs its archives'.
    wants_picture: whether to return the figure too, for --html.
    quiet: whether to leave out the note that the loops are being compiled.
    """

    files: tuple[str, ...]
    read_options: ReadOptions
    options: Options
    backend: str
    commands: Sequence[str]
    template: str | None
    plot: str | None
    overwrite: bool
    wants_checksums: bool
    wants_picture: bool
    quiet: bool

    @property
    def file(self) -> str:
        """The file that the outcome is listed under."""
        return self.files[0]

    def __call__(
        self,
        threads: int | None = None,
        progress: parallel.Progress | None = None,
        directory: str = "",
    ) -> MeasureOutcome:
        """Do the work. A result is kept even if its figure fails."""
        # These are slow to import, and --help does without them.
        from ..api.measure import measure_opened
        from ..api.sources import FoldedBands, file_checksums, is_folded, open_source
        from ..io.search_mode.join import FilePart

        def in_directory(name: str | None) -> str | None:
            return os.path.join(directory, name) if name else None

        logging.getLogger("psr_minent").disabled = self.quiet
        paths = [os.path.join(directory, file) for file in self.files]
        as_typed = dict(zip(paths, self.files))
        options = replace(
            self.options,
            ephemeris=in_directory(self.options.ephemeris),
            predictor=in_directory(self.options.predictor),
        )
        record = record_options(
            self.read_options,
            self.options,
            template=self.template,
            commands=self.commands,
            join=len(self.files) > 1,
        )
        outcome = MeasureOutcome(self.file)
        try:
            opened = open_source(
                paths,
                self.read_options,
                join=len(paths) > 1,
                per_pulse=options.per_pulse,
                backend=self.backend,
                commands=self.commands,
            )
            if isinstance(opened, FoldedBands):
                name = " + ".join(self.files)
            else:
                name = as_typed[opened.header.file]
                part = FilePart.from_observation(opened)
                outcome = replace(outcome, part=replace(part, file=name) if part else None)
            if is_folded(opened):
                outcome = replace(outcome, joined_files=self.files[1:])
            checksums = file_checksums(paths) if is_folded(opened) and self.wants_checksums else ()
            with parallel.use_threads(threads, progress):
                result = measure_opened(opened, options, in_directory(self.template))
            result = replace(
                result,
                file=name,
                options=record,
                checksums=tuple((as_typed[path], checksum) for path, checksum in checksums),
            )
            outcome = replace(outcome, result=replace(result, view=None))
            if self.wants_picture:
                outcome = replace(outcome, picture=_picture_of(result))
            if self.plot:
                _draw(result, os.path.join(directory, self.plot), self.overwrite)
        except Exception as error:
            message = explain(paths[0], error)
            for path, file in as_typed.items():
                message = message.replace(printable(path), printable(file))
            outcome = replace(outcome, error=message)
        return outcome


def _picture_of(result: Result) -> bytes:
    """A result's figure as a small PNG."""
    from ..output.figures.diagnostic import result_figure
    from ..output.html.pictures import render_png

    return render_png(result_figure(result))


def _draw(result: Result, path: str, overwrite: bool) -> None:
    """Save a result's figure at `path`."""
    from ..output.figures import save
    from ..output.figures.diagnostic import result_figure

    save(result_figure(result), path, overwrite)
