"""The main command's work on one observation, as a worker does it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..errors import printable
from ..numerics.parallel import Progress
from ..pipeline.batch import Outcome, explain


@dataclass(frozen=True)
class Measuring:
    """Load `files` as one observation, measure it, and draw it to `plot`.

    opening, arguments: the keywords for `load` and for `measure`.
    """

    files: tuple[str, ...]
    opening: Mapping[str, Any]
    arguments: Mapping[str, Any]
    plot: str | None = None

    @property
    def file(self) -> str:
        return self.files[0]

    def __call__(
        self, threads: int | None = None, progress: Progress | None = None, directory: str = ""
    ) -> Outcome:
        from ..io.join import Part
        from ..pipeline.join_bands import Bands, load_joined
        from ..pipeline.measure import measure

        given = {os.path.join(directory, file): file for file in self.files}
        arguments, result, part = dict(self.arguments), None, None
        others: tuple[str, ...] = ()
        if arguments.get("template"):
            arguments["template"] = os.path.join(directory, arguments["template"])
        try:
            obs = load_joined(
                [os.path.join(directory, file) for file in self.files], **self.opening
            )
            if isinstance(obs, Bands):
                name, others = " + ".join(self.files), self.files[1:]
            else:
                name = given[obs.header.file]
                part = (found := Part.of(obs)) and replace(found, file=name)
            result = measure(obs, **arguments, threads=threads, progress=progress)
            result = replace(result, file=name)
            if self.plot:
                from ..output.figures.diagnostic import plot

                plot(result, os.path.join(directory, self.plot))
            message = None
        except Exception as error:
            message = explain(next(iter(given)), error)
            for path, file in given.items():
                message = message.replace(printable(path), printable(file))
        return Outcome(self.file, result and replace(result, view=None), message, part, others)
