"""The one rule for replacing a file. Every new file is written as an `OutputFile`.

See "What an output replaces" in docs/writing.md.
"""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ..errors import MinentError, PathLike, UsageError, printable, with_flags
from . import names
from .files import atomic
from .files.stamp import Input, Stamp, file_checksum, put_stamp, read_stamp
from .files.text import decode, looks_like_text

# Whether a file holds data is judged by this many bytes at its start.
_HEAD_BYTES = 2**16
# This matches the start of PNG, JPEG, PDF, PostScript, SVG and HTML.
_FIGURE_OR_PAGE = re.compile(rb"\x89PNG|\xff\xd8\xff|%PDF|%!PS|\s*<(\?xml|svg|!doctype|html)", re.I)
# Text is taken for data of a kind if any part of it matches that kind's pattern.
_TEXT_DATA = {
    "an ephemeris": r"(?im)^[ \t]*(PSR[JB]?|F0|P0?|DM)[ \t]+[JB]?[-+.\d]",
    "saved results": r"\A(\{|file,source,)",
    "a table of numbers": r'(?m)^[ \t",;|]*[-+.]?\d[-+.\deE"]*[ \t,;|][-+.\deEnNaA \t",;|]+\r?$',
    # This has more numbers in a row than the line of a TOA has.
    "a table with labels": r'([ \t",;|]{1,40}[-+.]?\d[-+.\deE]{0,40}){5}',
    "a list of files": r"""(?m)^[ \t]*([^\s#]*|['"][^#\n]*)\w[./]\w+['"]?([ \t]+#.*)?[ \t]*\r?$""",
}


@dataclass(frozen=True)
class OutputFile:
    """A file that is to be written at `path`, and what it is made from.

    kind: what messages and its stamp call it, such as "the TOAs".
    inputs: each thing that it is made from. It is None before the work is done, when neither those
        nor the `pulsar` can be compared with an earlier output's.
    unused: the inputs that this run has too, but that gave nothing.
    is_version: for an output that is itself an archive or an ephemeris, tests whether a file is a
        version of it. Those are the only data that --overwrite may replace.
    like: a file whose permissions it takes, if it is new.
    """

    path: str
    kind: str
    pulsar: str = ""
    inputs: Collection[Input] | None = None
    unused: Collection[Input] = ()
    is_version: Callable[[str], bool] | None = None
    like: PathLike | None = None

    def check(self, overwrite: bool) -> None:
        """Refuse to write over the file at `path`, if there is one, unless that loses nothing."""
        atomic.check_writable(self.path)
        if not os.path.exists(self.path) or os.path.getsize(self.path) == 0:
            return
        loss = self._loss(read_stamp(self.path))
        if loss is None:
            return
        data = kind_of_data(self.path)
        if data and not (self.is_version and self.is_version(self.path)):
            raise MinentError(
                printable(f"{self.path} holds {data}, so it stays even if you pass --overwrite; ")
                + f"choose another name for {self.kind}, or move it away"
            )
        if not overwrite:
            raise MinentError(printable(f"{self.path} {loss}; move it away, or pass --overwrite"))

    @contextlib.contextmanager
    def replace(self, overwrite: bool) -> Iterator[Path]:
        """Yield a temporary path to write, which is then stamped and put in place atomically."""
        version = atomic.file_version(self.path)
        self.check(overwrite)
        with atomic.replace_file(self.path, version, self.like) as temporary:
            yield temporary
            inputs = sorted(self.inputs or ())
            stamp = Stamp(file_checksum(temporary), self.kind, self.pulsar, inputs)
            put_stamp(temporary, stamp)

    def write(self, content: bytes, overwrite: bool, dry_run: bool = False) -> None:
        """Make `content` the file. A `dry_run` only refuses what a real one would."""
        if dry_run:
            self.check(overwrite)
            return
        with self.replace(overwrite) as temporary:
            temporary.write_bytes(content)

    def _loss(self, earlier: Stamp | None) -> str | None:
        """Say why this run would not make again in full the file that has the `earlier` stamp."""
        if earlier is None:
            return "exists, and has been changed since psr-minent wrote it or is not its output"
        if earlier.kind != self.kind:
            return f"holds {earlier.kind} of an earlier run, and not {self.kind}"
        if self.inputs is None:
            return None
        if not names.may_be_same(earlier.pulsar, self.pulsar):
            return f"holds {self.kind} of {earlier.pulsar}, and this run is of {self.pulsar}"
        ours_by_name = defaultdict(list)
        for one in (*self.inputs, *self.unused):
            ours_by_name[one.name].append(one)
        lacking = [
            old
            for old in earlier.inputs
            if not any(new.stands_for(old) for new in ours_by_name[old.name])
        ]
        if not lacking:
            return None
        name, low_freq, high_freq = lacking[0]
        band = f" at {low_freq:.0f} to {high_freq:.0f} MHz" if high_freq else ""
        others = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
        return f"was made from {name}{band}{others}, which this run lacks"


def figure_output(path: PathLike) -> OutputFile:
    """Describe a figure, which needs only to be ours and unchanged to be replaced."""
    return OutputFile(os.fspath(path), "the figure")


def report_output(path: str) -> OutputFile:
    """Describe the page of --html, which like a figure needs only to be ours and unchanged."""
    return OutputFile(path, "the report")


def check_outputs(
    inputs: Iterable[str | None], outputs: Iterable[OutputFile], overwrite: bool
) -> None:
    """Refuse two outputs of one name, and any that would replace an input or lose something.

    A command does this before any work, so a name that is taken is an error of usage.
    """
    input_by_real_path = {os.path.realpath(name): name for name in inputs if name}
    output_by_real_path: dict[str, OutputFile] = {}
    for output in outputs:
        real_path = os.path.realpath(output.path)
        if real_path in input_by_real_path:
            replaced = input_by_real_path[real_path]
            raise UsageError(
                f"{output.path} would replace the input {replaced}; choose another name, or use -m"
            )
        if real_path in output_by_real_path:
            raise UsageError(
                f"{output.path} would be written twice; name each file once, or give the outputs "
                "different names or directories"
            )
        output_by_real_path[real_path] = output
    for real_path, output in output_by_real_path.items():
        for folder in Path(real_path).parents:
            if blocking := output_by_real_path.get(str(folder)):
                raise UsageError(
                    f"{blocking.path} would be both a file and the directory of {output.path}; "
                    "give them different names"
                )
        atomic.check_writable(output.path)  # This is a failure to write, and no error of usage.
        try:
            output.check(overwrite)
        except MinentError as refusal:
            raise UsageError(with_flags(refusal)) from None


def observation_input(file: str, mjd: float | None, band: tuple[float, float]) -> Input:
    """Describe an observation as an output's input, wherever its directory may be moved."""
    name = os.path.basename(file)
    return Input(f"{name} of MJD {mjd:.3f}" if mjd else name, *band)


def original_input(path: PathLike) -> Input:
    """Describe the original as its copy's input. Once it has changed, it is another input."""
    return Input(f"{os.path.basename(path)} as it was with checksum {file_checksum(path)[:12]}")


def kind_of_data(name: str) -> str | None:
    """Say whether a file may hold data, such as an observation, which no output replaces.

    Observations come in more formats than are read here, so any unknown binary file counts as one.
    """
    with open(name, "rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if _FIGURE_OR_PAGE.match(head):
        return None
    if not looks_like_text(head):
        return "an observation or other data"
    content = decode(head)
    return next((kind for kind, sign in _TEXT_DATA.items() if re.search(sign, content)), None)


def resolve_output_path(path: PathLike, name: str) -> str:
    """Return `path`, or the file `name` inside it if it is a directory or ends with a slash."""
    path = os.fspath(path)
    is_directory = os.path.isdir(path) or not os.path.basename(path)
    return os.path.join(path, name) if is_directory else path
