"""Download a file, within limits of time and size."""

import http.client
import time
import urllib.error
import urllib.request

from ...errors import file_error

# These are the seconds to wait before the second try and before the third.
_WAITS = (0.5, 2.0)
# A server that is busy or restarting answers with one of these.
_TRANSIENT_HTTP_STATUSES = (408, 429, 500, 502, 503, 504)
_BLOCK_BYTES = 2**16


def fetch(url: str, timeout: float, max_bytes: int, cure: str, retry: bool = True) -> bytes:
    """Download `url`, and refuse it if it has more than `max_bytes`.

    timeout: the seconds allowed for the whole transfer, and any retries.
    cure: what the error tells the user to do if the download fails.
    retry: whether to try again after a failure that may be transient.
    """
    deadline = time.monotonic() + timeout
    waits = list(_WAITS) if retry else []
    while True:
        try:
            return _download_once(url, deadline, max_bytes)
        except (OSError, ValueError, http.client.HTTPException) as error:
            has_time_to_retry = bool(waits) and time.monotonic() + waits[0] < deadline
            if not (has_time_to_retry and _is_transient(error)):
                reason = getattr(error, "reason", None) or error
                raise file_error(url, f"could not be downloaded ({reason})", cure) from None
        time.sleep(waits.pop(0))


def _download_once(url: str, deadline: float, max_bytes: int) -> bytes:
    """Make one attempt at a download, which must end by `deadline` on the monotonic clock."""
    content = bytearray()
    seconds_left = max(deadline - time.monotonic(), 1e-3)
    with urllib.request.urlopen(url, timeout=seconds_left) as response:
        while block := response.read1(_BLOCK_BYTES):
            content += block
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
            if len(content) > max_bytes:
                raise ValueError("it is too large")
        bytes_still_due = getattr(response, "length", None)
        if bytes_still_due:
            raise ConnectionResetError("the transfer was cut short")
    return bytes(content)


def _is_transient(error: Exception) -> bool:
    """Whether another try could succeed: the server was busy, or the connection was dropped."""
    if isinstance(error, urllib.error.HTTPError):
        return error.code in _TRANSIENT_HTTP_STATUSES
    cause = getattr(error, "reason", error)
    return isinstance(cause, ConnectionResetError | http.client.IncompleteRead)
