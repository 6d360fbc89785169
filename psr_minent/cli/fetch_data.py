"""`psr-minent fetch-data`"""

import os
from typing import Annotated

from typer import Argument, Option

from ..errors import MinentError
from . import shared
from .console import Console


def fetch_data(
    words: Annotated[
        list[str] | None,
        Argument(metavar="[WORD]...", help="Only the files with one of these in their name."),
    ] = None,
    to: Annotated[str, Option(metavar="DIR", help="Where the files go.")] = "data",
    listing: Annotated[bool, Option("--list", help="List the files and their sources.")] = False,
    timeout: Annotated[
        float, Option(metavar="S", min=0.01, max=1e6, help="Time allowed for each file.")
    ] = 120.0,
    quiet: shared.Quiet = False,
) -> int:
    """Download the public data that the manual and the tests use. Simulated files are marked."""
    from ..io.public_data import download, public_files

    console, status = Console(quiet), 0
    for file in public_files(words or ()):
        mark = " (simulated)" if file.simulated else ""
        if listing:
            print(f"{file.name} {file.url}{mark}")
            continue
        try:
            done = "downloaded" if download(file, to, timeout) else "already have"
            console.note(f"{done} {os.path.join(to, file.name)}{mark}, from {file.repository}")
        except MinentError as problem:
            console.error(str(problem))
            status = 1
    return status
