"""The main command's work on one observation, as a worker does it."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..errors import printable
from ..numerics.parallel import Progress
from ..pipeline.batch import Outcome, explain


@dataclass(frozen=True)
class Measured(Outcome):
    """`picture` is the figure as a small PNG, if one was asked for."""

    picture: bytes | None = None


@dataclass(frozen=True)
class Measuring:
    """Load `files` as one observation, measure it, and draw it to `plot`.

    opening, arguments: the keywords for `load` and for `measure`.
    pictured: whether to return the figure too, for --html.
    quiet: whether to leave out the note that the kernels are being compiled.
    """

    files: tuple[str, ...]
    opening: Mapping[str, Any]
    arguments: Mapping[str, Any]
    plot: str | None = None
    pictured: bool = False
    quiet: bool = False

    @property
    def file(self) -> str:
        return self.files[0]

    def __call__(
        self, threads: int | None = None, progress: Progress | None = None, directory: str = ""
    ) -> Outcome:
        from ..api.joined import FoldedBands, load_joined
        from ..api.measure import measure
        from ..io.search_mode.join import Part

        given = {os.path.join(directory, file): file for file in self.files}
        arguments, result, part, png = dict(self.arguments), None, None, None
        others: tuple[str, ...] = ()
        for key in ("template", "ephemeris", "predictor"):
            if arguments.get(key):
                arguments[key] = os.path.join(directory, arguments[key])
        logging.getLogger("psr_minent").disabled = self.quiet
        try:
            obs = load_joined(
                [os.path.join(directory, file) for file in self.files], **self.opening
            )
            if isinstance(obs, FoldedBands):
                name, others = " + ".join(self.files), self.files[1:]
            else:
                name = given[obs.header.file]
                part = (found := Part.of(obs)) and replace(found, file=name)
            result = measure(obs, **arguments, threads=threads, progress=progress)
            result = replace(result, file=name)
            if self.plot or self.pictured:
                from ..output.figures.diagnostic import plot
                from ..output.html.pictures import picture

                if self.pictured:
                    png = picture(plot(result))
                if self.plot:
                    plot(result, os.path.join(directory, self.plot))
            message = None
        except Exception as error:
            message = explain(next(iter(given)), error)
            for path, file in given.items():
                message = message.replace(printable(path), printable(file))
        result = result and replace(result, view=None)
        return Measured(self.file, result, message, part, others, png)
