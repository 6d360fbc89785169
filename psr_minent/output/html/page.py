"""Gather rows on disk as they come, and write them as one page that needs no other file."""

import base64
import contextlib
import hashlib
import json
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import asdict
from importlib.resources import files
from string import Template
from typing import Any

from ... import __version__
from ...errors import MinentError, file_error, printable
from ...io.user_data import OutputFile
from ...result import json_value
from .content import PageOverview, TableRow

# These are joined, in this order, into the page's one script.
_SCRIPTS = ("dom.js", "chart.js", "cards.js", "table.js", "viewer.js", "main.js")


class HtmlPage:
    """A report that is being gathered for `output`. Close it after use."""

    def __init__(self, output: OutputFile, overwrite: bool) -> None:
        self.path = output.path
        self._output = output
        self._overwrite = overwrite
        self._rows_file = tempfile.TemporaryFile()  # noqa: SIM115
        self._deferred_error: MinentError | None = None

    def add(self, row: TableRow, picture: bytes | None = None) -> None:
        """Add a row of the table, with the PNG of its figure if it has one.

        A full disk is reported later by `write`, so that the run's other outputs go on.
        """
        if self._deferred_error:
            return
        encoded = base64.b64encode(picture or b"")
        picture_element = b'<script type="text/plain" class="figure">%s</script>\n' % encoded
        try:
            self._rows_file.write(_json_element("row", asdict(row)))
            self._rows_file.write(picture_element)
            self._rows_file.flush()
        except OSError as error:
            cause = (
                f"was not written, as {tempfile.gettempdir()} cannot hold its figures "
                f"({error.strerror})"
            )
            self._deferred_error = file_error(self.path, cause, "point $TMPDIR at more space")

    def write(self, overview: PageOverview) -> None:
        """Put the page in place, atomically."""
        if self._deferred_error:
            raise self._deferred_error
        style = _read_asset("page.css")
        script = "\n".join(_read_asset(name) for name in _SCRIPTS)
        opening = Template(_read_asset("page.html")).substitute(
            version=__version__,
            style=style,
            style_hash=_policy_hash(style),
            script_hash=_policy_hash(script),
        )
        with self._output.replace(self._overwrite) as temporary, temporary.open("wb") as out:
            out.write(opening.encode() + _json_element("overview", asdict(overview)))
            self._rows_file.seek(0)
            shutil.copyfileobj(self._rows_file, out)
            out.write(f"<script>{script}</script>\n</body>\n</html>\n".encode())

    def close(self) -> None:
        """Discard the gathered rows."""
        with contextlib.suppress(OSError):  # what a full disk would not take is still buffered
            self._rows_file.close()


def _read_asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _policy_hash(text: str) -> str:
    """Return the hash by which the Content Security Policy allows this script or style alone."""
    digest = hashlib.sha256(text.encode()).digest()
    return "sha256-" + base64.b64encode(digest).decode()


def _json_element(css_class: str, content: Mapping[str, Any]) -> bytes:
    """Return a <script> element that holds `content` as JSON.

    This is the only way for a file's text into the page. Every "<" is escaped, so that no text can
    end the element.
    """
    printable_content = _escape_control_characters(json_value(content))
    text = json.dumps(printable_content, separators=(",", ":")).replace("<", r"\u003c")
    return f'<script type="application/json" class="{css_class}">{text}</script>\n'.encode()


def _escape_control_characters(value: Any) -> Any:
    """Escape the control characters in every string of a JSON value, as the terminal shows them."""
    if isinstance(value, dict):
        return {printable(key): _escape_control_characters(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escape_control_characters(item) for item in value]
    if isinstance(value, str):
        return printable(value)
    return value
