"""The public files of the manual and the tests, each pinned by commit and checksum."""

import csv
import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from ..errors import UsageError, file_error, system_error
from .files import atomic
from .files.network import fetch

MANIFEST = Path(__file__).with_suffix(".tsv")
_HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class PublicFile:
    """`name` is its place in the data directory, and `path` its place in the GitHub repository.

    simulated: whether its pulses were made by a program, whatever telescope its header names.
    """

    name: str
    repository: str
    commit: str
    path: str
    size: int
    sha256: str
    simulated: bool = False

    @property
    def url(self) -> str:
        host = os.environ.get("PSR_MINENT_DATA_URL") or _HOST
        return f"{host.rstrip('/')}/{quote(f'{self.repository}/{self.commit}/{self.path}')}"

    def matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256


def public_files(words: Sequence[str] = ()) -> list[PublicFile]:
    """The files whose names hold any of these `words`, or all of them."""
    with open(MANIFEST, encoding="utf-8", newline="") as table:
        files = [_from_row(row) for row in csv.DictReader(table, delimiter="\t")]
    for word in words:
        if not any(word in file.name for file in files):
            raise UsageError(f"no public file has {word!r} in its name; see them all with --list")
    return [file for file in files if not words or any(word in file.name for word in words)]


def _from_row(row: dict[str, str]) -> PublicFile:
    return PublicFile(
        name=row["name"],
        repository=row["repository"],
        commit=row["commit"],
        path=row["path"],
        size=int(row["bytes"]),
        sha256=row["sha256"],
        simulated=row["kind"] == "simulated",
    )


def download(file: PublicFile, directory: str, timeout: float) -> bool:
    """Put `file` under `directory`. Returns False if it was there already."""
    target = Path(directory, file.name)
    try:
        if target.exists() and file.matches(target.read_bytes()):
            return False
    except OSError as error:
        raise system_error(target, error) from None
    if target.exists():
        raise file_error(
            target, "differs from the public file", "move it away, or use another --to"
        )
    content = fetch(file.url, timeout, file.size, "check the network and run this again")
    if not file.matches(content):
        raise file_error(file.url, "does not have the expected checksum", "run this again later")
    atomic.write_bytes(target, content)
    return True
