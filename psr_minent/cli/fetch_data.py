"""`psr-minent fetch-data`: download the public files, or list them."""

import os
from typing import Annotated

from typer import Argument, Option

from ..errors import MinentError, with_flags
from . import flags
from .console import Console


def fetch_data(
    words: Annotated[
        list[str] | None,
        Argument(metavar="[WORD]...", help="Fetch only the files with one of these in their name."),
    ] = None,
    to: Annotated[str, Option(metavar="DIR", help="Put the files in this directory.")] = "data",
    listing: Annotated[bool, Option("--list", help="List the files and their sources.")] = False,
    timeout: Annotated[
        float, Option(metavar="S", min=0.01, max=1e6, help="Allow each file this many seconds.")
    ] = 120.0,
    quiet: flags.Quiet = False,
) -> int:
    """Download the public data that the manual and the tests use. Simulated files are marked."""
    from ..io.public_data import download, public_files

    console = Console(quiet)
    status = 0
    for file in public_files(words or ()):
        mark = " (simulated)" if file.simulated else ""
        if listing:
            print(f"{file.name} {file.url}{mark}")
            continue
        try:
            done = "downloaded" if download(file, to, timeout) else "already have"
            console.note(f"{done} {os.path.join(to, file.name)}{mark}, from {file.repository}")
        except MinentError as error:
            console.error(with_flags(error))
            status = 1
    return status
