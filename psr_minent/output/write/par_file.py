"""Open an ephemeris for an edit, and save that in place or as a copy.

See "Safety" and "What an output replaces" in docs/writing.md.
"""

import codecs
import difflib
import os
import re
from collections.abc import Collection
from functools import partial

from ...errors import MinentError, PathLike
from ...io.files import atomic, text
from ...io.files.stamp import Input, read_stamp
from ...io.par import parfile
from ...io.par.parfile import Ephemeris
from ...io.user_data import OutputFile, original_input
from .targets import WriteOptions, copy_target

# An update changes only the lines that have these keys.
_EDITED_KEY = re.compile(r"DM|DMX.*|JUMP|DMJUMP")


class ParFile:
    """The ephemeris at `path`, whose `model` is as it was read.

    One whose DM line could not be written is refused at once.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = os.fspath(path)
        self._version = atomic.file_version(path)
        raw = text.read_bytes(path, parfile.MAX_EPHEMERIS_BYTES)
        text.check_text(raw, path, "an ephemeris")
        self._byte_order_mark = codecs.BOM_UTF8 if raw.startswith(codecs.BOM_UTF8) else b""
        self.model = Ephemeris(self.path, text.split_lines(text.decode(raw)))
        self.model.lines_with_dm(0.0, None)  # a trial edit, which raises what a real one would

    def save(
        self,
        edited: Ephemeris,
        output: PathLike | None,
        options: WriteOptions,
        observations: Collection[Input] = (),
        unused: Collection[Input] = (),
    ) -> tuple[str, ...]:
        """Write the `edited` model in place or to `output`, and return the lines that differ.

        Each of those starts with "- " if it is an old line, and with "+ " if it is a new one.

        observations, unused: those that the edit was made from, and the rest.
        """
        changes = _changed_lines(self.model, edited)
        content = self._byte_order_mark + text.encode("".join(edited.lines))
        copy_path = copy_target(self.path, output)
        if copy_path:
            inputs = [original_input(self.path), *observations]
            copy = par_copy(copy_path, self.model, inputs, unused)
            copy.write(content, options.overwrite, options.dry_run)
        elif changes and options.dry_run:
            atomic.check_writable(self.path)
        elif changes:
            with atomic.replace_file(self.path, self._version) as temporary:
                temporary.write_bytes(content)
        return changes


def par_copy(
    path: str,
    original: Ephemeris,
    inputs: Collection[Input] | None = None,
    unused: Collection[Input] = (),
) -> OutputFile:
    """Describe the updated copy at `path` of the `original` ephemeris."""
    return OutputFile(
        path,
        kind="the copy of an ephemeris",
        pulsar=next(iter(original.names), ""),
        inputs=inputs,
        unused=unused,
        is_version=partial(_is_version, original),
        like=original.name,
    )


def _is_version(original: Ephemeris, path: str) -> bool:
    """Whether `path` is a copy as we wrote it, or differs from `original` only as one would."""
    try:
        other = ParFile(path).model
    except MinentError:
        return False
    return read_stamp(path) is not None or _unedited_words(other) == _unedited_words(original)


def _unedited_words(model: Ephemeris) -> list[list[str]]:
    return [
        words
        for key, words in zip(model.keys, model.words)
        if key not in ("", "C") and not _EDITED_KEY.fullmatch(key)
    ]


def _changed_lines(old: Ephemeris, new: Ephemeris) -> tuple[str, ...]:
    _, _, *difference = [*difflib.unified_diff(old.lines, new.lines, n=0), "", ""]
    return tuple(f"{line[0]} {line[1:].rstrip()}" for line in difference if line[:1] in ("-", "+"))
