"""The main command's work on one file, as a worker does it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..errors import printable
from ..numerics.parallel import Progress
from ..pipeline.batch import Outcome, explain


@dataclass(frozen=True)
class Measuring:
    """Measure `file` with these `arguments` for `measure`, and draw it to `plot`."""

    file: str
    arguments: Mapping[str, Any]
    plot: str | None = None

    def __call__(
        self, threads: int | None = None, progress: Progress | None = None, directory: str = ""
    ) -> Outcome:
        from ..pipeline.measure import measure

        path, arguments, result = os.path.join(directory, self.file), dict(self.arguments), None
        if arguments.get("template"):
            arguments["template"] = os.path.join(directory, arguments["template"])
        try:
            result = measure(path, **arguments, threads=threads, progress=progress)
            result = replace(result, file=self.file)
            if self.plot:
                from ..output.figures.diagnostic import plot

                plot(result, os.path.join(directory, self.plot))
            message = None
        except Exception as error:
            message = explain(path, error).replace(printable(path), printable(self.file))
        return Outcome(self.file, result and replace(result, view=None), message)
