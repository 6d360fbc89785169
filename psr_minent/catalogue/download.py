"""Find the catalogue: at a path, at $PSRCAT_FILE, or in a cached download.

See "The catalogue" in docs/atnf.md.
"""

import os
import time
from collections.abc import Callable
from pathlib import Path

from ..errors import MinentError
from ..io.files import atomic
from ..io.files.limits import MAX_TEXT_BYTES
from ..io.files.network import fetch
from ..numerics.units import SECONDS_PER_DAY
from .psrcat import Catalogue, parse_catalogue, read_catalogue, unpack_catalogue

URL = "https://www.atnf.csiro.au/research/pulsar/psrcat/downloads/psrcat_pkg.tar.gz"
_MAX_CACHE_AGE_DAYS = 30
_DOWNLOAD_CURE = "give a local psrcat.db with --psrcat or $PSRCAT_FILE"


def get_catalogue(
    path: str | None, refresh: bool, timeout: float, warn: Callable[[str], None]
) -> Catalogue:
    """Return the catalogue at `path` or $PSRCAT_FILE, or else the cached or downloaded one.

    The cached one serves for a month unless `refresh` is set, and for longer if the download
    fails. `timeout` is in seconds, and `warn` is told of failures that do not stop the comparison.
    """
    path = path or os.environ.get("PSRCAT_FILE")
    if path:
        return read_catalogue(path)

    cache = cache_path()
    try:
        cached = read_catalogue(cache)
    except MinentError:
        cached = None
    if cached is not None and not refresh and _is_fresh(cache):
        return cached

    url = os.environ.get("PSR_MINENT_PSRCAT_URL") or URL
    try:
        downloaded = fetch(url, timeout, MAX_TEXT_BYTES, _DOWNLOAD_CURE, retry=cached is None)
        database = unpack_catalogue(downloaded, url)
        catalogue = parse_catalogue(database, url)
    except MinentError as error:
        if cached is None:
            raise
        warn(f"{error}. Using the cached version {cached.version}")
        return cached
    try:
        atomic.write_bytes(cache, database)
    except MinentError as error:
        warn(str(error))
    return catalogue


def cache_path() -> Path:
    """Return where the downloaded psrcat.db is kept."""
    cache_home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(cache_home) / "psr-minent" / "psrcat.db"


def _is_fresh(cache: Path) -> bool:
    age_seconds = time.time() - cache.stat().st_mtime
    return age_seconds < _MAX_CACHE_AGE_DAYS * SECONDS_PER_DAY
