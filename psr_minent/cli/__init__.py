"""The command line. It parses, calls the library and prints; heavy imports wait for a command."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence

import typer

from ..errors import MinentError, UsageError
from ..numerics.parallel import keep_freed_memory
from ..pipeline.batch import hush_psrchive
from . import atnf, fetch_data, info, measure, series, simulate, streams, update
from .console import error, survive_any_locale

COMMANDS: dict[str, Callable[..., int]] = {
    "series": series.series,
    "update": update.update,
    "atnf": atnf.atnf,
    "info": info.info,
    "simulate": simulate.simulate,
    "demo": simulate.demo,
    "fetch-data": fetch_data.fetch_data,
}


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    arguments, name = list(arguments), "psr-minent"
    function: Callable[..., int] = measure.measure
    if arguments and arguments[0] in COMMANDS:
        name, function = f"{name} {arguments[0]}", COMMANDS[arguments.pop(0)]
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})(
        function
    )
    try:
        return typer.main.get_command(app).main(arguments, name, standalone_mode=False) or 0
    except typer.BadParameter.__mro__[1] as problem:  # type: ignore[misc]  # any usage error
        error(f"{problem.format_message().rstrip('.')}; see {name} --help")
        return 2
    except MinentError as problem:
        error(str(problem))
        return 2 if isinstance(problem, UsageError) else 1
    except OSError as problem:
        error(f"the system refused a step of the work ({problem}); check the disk and the limits")
        return 1
    except (KeyboardInterrupt, typer.Abort):
        return 130


def main() -> None:
    """The `psr-minent` program."""
    # The program brings its own threads. BLAS's would only slow the start and crowd the workers.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    keep_freed_memory()
    streams.guard()
    survive_any_locale()
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # which removes temporary files
    status = run(sys.argv[1:])
    sys.stdout.flush()
    if lost := streams.lost_output():
        if not isinstance(lost, BrokenPipeError):  # a reader such as head has had its fill
            error(
                f"the output could not be written ({lost}); send it to a file or a pipe with room"
            )
        status = status or 1
    hush_psrchive()
    gc.freeze()  # so that ending does not search all of Numba for garbage
    sys.exit(status)
