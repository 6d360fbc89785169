"""Gather rows on disk as they come, and write them as one page that needs no other file."""

import base64
import contextlib
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import asdict
from importlib.resources import files
from string import Template
from typing import Any

from ... import __version__
from ...errors import MinentError, UsageError, file_error, printable
from ...io.files.atomic import replacing
from ...io.user_data import check_output
from ...result import json_value
from .content import Overview, Row

_SIGNATURE = b'<meta name="generator" content="psr-minent'
_SCRIPTS = ("dom.js", "chart.js", "cards.js", "table.js", "viewer.js", "main.js")


def _guard_page(path: str, overwrite: bool) -> None:
    """Refuse to put the page over a file that is not an earlier one, as `--html *.ar` would."""
    is_page_name = path.lower().endswith((".html", ".htm"))
    if not is_page_name and os.path.isfile(path) and os.path.getsize(path) and not _is_report(path):
        cure = "give --html a name of its own, such as report.html"
        raise UsageError(f"{path} exists and is not an earlier report; {cure}")
    check_output(path, overwrite, "an earlier report", _is_report)


def _is_report(path: str) -> bool:
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return _SIGNATURE in file.read(512)
    return False


class _Rehearsal(Exception):
    """Leaves `replacing` with nothing replaced."""


class Page:
    """The page for `path`, which is refused now if it cannot be written. Close it after use."""

    def __init__(self, path: str, overwrite: bool = False) -> None:
        _guard_page(path, overwrite)
        with contextlib.suppress(_Rehearsal), replacing(path):
            raise _Rehearsal
        self.path, self._overwrite = path, overwrite
        self._rows = tempfile.TemporaryFile()  # noqa: SIM115
        self._problem: MinentError | None = None

    def add(self, row: Row, picture: bytes | None = None) -> None:
        """A full disk is reported by `write`, so that the run's other outputs go on."""
        if self._problem:
            return
        encoded = base64.b64encode(picture or b"")
        try:
            self._rows.write(_block("row", asdict(row)))
            self._rows.write(b'<script type="text/plain" class="figure">%s</script>\n' % encoded)
            self._rows.flush()
        except OSError as error:
            cause = f"was not written, as {tempfile.gettempdir()} cannot hold its figures"
            cure = "point $TMPDIR at more space"
            self._problem = file_error(self.path, f"{cause} ({error.strerror})", cure)

    def write(self, overview: Overview) -> None:
        """Put the page in place, atomically."""
        if self._problem:
            raise self._problem
        _guard_page(self.path, self._overwrite)  # one may have come during the run
        style, script = _asset("page.css"), "\n".join(map(_asset, _SCRIPTS))
        opening = Template(_asset("page.html")).substitute(
            version=__version__, style=style, style_hash=_hash(style), script_hash=_hash(script)
        )
        with replacing(self.path) as temporary, temporary.open("wb") as file:
            file.write(opening.encode() + _block("overview", asdict(overview)))
            self._rows.seek(0)
            shutil.copyfileobj(self._rows, file)
            file.write(f"<script>{script}</script>\n</body>\n</html>\n".encode())

    def close(self) -> None:
        with contextlib.suppress(OSError):  # what a full disk would not take is still buffered
            self._rows.close()


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    """By which the page's policy lets the browser use this script or style, and no other."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _block(name: str, content: Mapping[str, Any]) -> bytes:
    """The only way for a file's text into the page. With no "<", it cannot end its element."""
    text = json.dumps(_shown(json_value(content)), separators=(",", ":")).replace("<", r"\u003c")
    return f'<script type="application/json" class="{name}">{text}</script>\n'.encode()


def _shown(value: Any) -> Any:
    """`value` with control characters as escapes, as the terminal shows them."""
    if isinstance(value, dict):
        return {printable(key): _shown(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_shown(item) for item in value]
    return printable(value) if isinstance(value, str) else value
