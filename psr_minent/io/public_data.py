"""List and download the public files that the manual and the tests use.

public_data.tsv pins each file by its commit and its checksum. See docs/data.md.
"""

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
_DEFAULT_HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class PublicFile:
    """One public file, as a line of the manifest describes it.

    name: its path under the data directory.
    repository, commit, path: where it is on GitHub.
    size: its length in bytes.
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
        """The file's address, on GitHub or on the host that PSR_MINENT_DATA_URL names."""
        host = os.environ.get("PSR_MINENT_DATA_URL") or _DEFAULT_HOST
        location = quote(f"{self.repository}/{self.commit}/{self.path}")
        return f"{host.rstrip('/')}/{location}"

    def matches(self, content: bytes) -> bool:
        """Whether `content` has this file's checksum."""
        return hashlib.sha256(content).hexdigest() == self.sha256


def public_files(words: Sequence[str] = ()) -> list[PublicFile]:
    """Return the files whose names contain any of `words`, or all files if no word is given."""
    with open(MANIFEST, encoding="utf-8", newline="") as manifest:
        files = [_parse_entry(entry) for entry in csv.DictReader(manifest, delimiter="\t")]
    if not words:
        return files
    for word in words:
        if not any(word in file.name for file in files):
            raise UsageError(f"no public file has {word!r} in its name; see them all with --list")
    return [file for file in files if any(word in file.name for word in words)]


def _parse_entry(entry: dict[str, str]) -> PublicFile:
    """Convert one line of the manifest, which is given by column name."""
    return PublicFile(
        name=entry["name"],
        repository=entry["repository"],
        commit=entry["commit"],
        path=entry["path"],
        size=int(entry["bytes"]),
        sha256=entry["sha256"],
        simulated=entry["kind"] == "simulated",
    )


def download(file: PublicFile, directory: str, timeout: float) -> bool:
    """Download `file` into `directory`, and return True, or False if it is there already."""
    target = Path(directory, file.name)
    try:
        if target.exists() and file.matches(target.read_bytes()):
            return False
    except OSError as error:
        raise system_error(target, error) from None
    if target.exists():
        cure = "move it away, or use another --to"
        raise file_error(target, "differs from the public file", cure)
    content = fetch(file.url, timeout, file.size, "check the network and run this again")
    if not file.matches(content):
        raise file_error(file.url, "does not have the expected checksum", "run this again later")
    atomic.write_bytes(target, content)
    return True
