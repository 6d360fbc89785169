"""Find the catalogue: a path, $PSRCAT_FILE, or a cached download."""

import os
import time
from collections.abc import Callable
from pathlib import Path

from ..errors import MinentError
from ..io.files import atomic
from ..io.files.limits import MAX_TEXT_BYTES
from ..io.files.network import fetch
from .psrcat import Catalogue, parse, read_catalogue, unpack

URL = "https://www.atnf.csiro.au/research/pulsar/psrcat/downloads/psrcat_pkg.tar.gz"
_FRESH_DAYS = 30
_CURE = "give a local psrcat.db with --psrcat or $PSRCAT_FILE"


def cache_path() -> Path:
    """Where the downloaded psrcat.db is kept."""
    return (
        Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        / "psr-minent"
        / "psrcat.db"
    )


def get_catalogue(
    path: str | None, refresh: bool, timeout: float, warn: Callable[[str], None]
) -> Catalogue:
    """The catalogue. A cached one serves for a month, or for longer if the download fails."""
    if path := path or os.environ.get("PSRCAT_FILE"):
        return read_catalogue(path)
    cache = cache_path()
    try:
        cached = read_catalogue(cache)
    except MinentError:
        cached = None
    if cached and not refresh and time.time() - cache.stat().st_mtime < _FRESH_DAYS * 86400:
        return cached
    url = os.environ.get("PSR_MINENT_PSRCAT_URL") or URL
    try:
        raw = unpack(fetch(url, timeout, MAX_TEXT_BYTES, _CURE, retry=cached is None), url)
        catalogue = parse(raw, url)
    except MinentError as error:
        if cached is None:
            raise
        warn(f"{error}. Using the cached version {cached.version}")
        return cached
    try:
        atomic.write_bytes(cache, raw)
    except MinentError as error:
        warn(str(error))
    return catalogue
