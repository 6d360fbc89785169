"""The command line. It parses, calls the library and prints; heavy imports wait for a command.

Each command is a function in the module of its name, and `flags.py` has the flags that they share.
"""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

import typer
from typer.core import TyperCommand

from ..errors import MinentError, UsageError, with_flags
from ..numerics.parallel import keep_freed_memory
from . import atnf, fetch_data, flags, info, measure, series, simulate, streams, update
from .console import print_error

COMMANDS: dict[str, Callable[..., int]] = {
    "series": series.series,
    "update": update.update,
    "atnf": atnf.atnf,
    "info": info.info,
    "simulate": simulate.simulate,
    "demo": simulate.demo,
    "fetch-data": fetch_data.fetch_data,
}

_HELP_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 100}
# Any error of usage. Typer does not name this class, which is Click's or that of its own copy.
_PARSING_ERROR: Any = typer.BadParameter.__base__


class _SectionedCommand(TyperCommand):
    """A command whose plain-text help groups the flags by task."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write each section of flags. One that names no section is among the common ones."""
        sections: dict[str, list[Any]] = {name: [] for name in ("Arguments", *flags.SECTIONS)}
        parameter: Any
        for parameter in self.get_params(ctx):
            section = getattr(parameter, "rich_help_panel", None) or flags.COMMON
            line = parameter.get_help_record(ctx)
            if parameter.param_type_name == "argument":
                section = "Arguments"
                line = (parameter.metavar, line[1])
            if line:
                sections.setdefault(section, []).append(line)
        for name, lines in sections.items():
            if lines:
                with formatter.section(name):
                    formatter.write_dl(lines)


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    arguments = list(arguments)
    name = "psr-minent"
    function: Callable[..., int] = measure.measure
    if arguments and arguments[0] in COMMANDS:
        word = arguments.pop(0)
        name = f"{name} {word}"
        function = COMMANDS[word]
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command(cls=_SectionedCommand, context_settings=_HELP_SETTINGS)(function)
    try:
        return typer.main.get_command(app).main(arguments, name, standalone_mode=False) or 0
    except _PARSING_ERROR as error:
        print_error(f"{error.format_message().rstrip('.')}; see {name} --help")
        return 2
    except MinentError as error:
        print_error(with_flags(error))
        return 2 if isinstance(error, UsageError) else 1
    except OSError as error:
        cure = "check the disk and the limits"
        print_error(f"the system refused a step of the work ({error}); {cure}")
        return 1
    except (KeyboardInterrupt, typer.Abort):
        return 130


def _exit_on_signals() -> None:
    """Make a kill or a hang-up end the program by `sys.exit`, which removes temporary files."""
    for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves SIGHUP
            signal.signal(number, lambda received, _: sys.exit(128 + received))


def main() -> None:
    """The `psr-minent` program."""
    # The program brings its own threads. BLAS's would only slow the start and crowd the workers.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    keep_freed_memory()
    streams.guard()
    streams.escape_what_cannot_be_printed()
    if threading.current_thread() is threading.main_thread():
        _exit_on_signals()
    status = run(sys.argv[1:])
    sys.stdout.flush()
    lost = streams.lost_output()
    if lost:
        if not isinstance(lost, BrokenPipeError):  # a reader such as head has had its fill
            cure = "send it to a file or a pipe with room"
            print_error(f"the output could not be written ({lost}); {cure}")
        status = status or 1
    gc.freeze()  # so that ending does not search all of Numba for garbage
    sys.exit(status)
