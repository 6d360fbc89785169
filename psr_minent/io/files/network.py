"""Download a file, within limits of time and size."""

import http.client
import time
import urllib.error
import urllib.request

from ...errors import file_error

_WAITS = (0.5, 2.0)  # seconds before the second and the third try
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)  # of a server that is busy or restarting


def fetch(url: str, timeout: float, most: int, cure: str, retry: bool = True) -> bytes:
    """At most `most` bytes from `url`. The time-out covers the whole transfer, and any retries."""
    deadline = time.monotonic() + timeout
    waits = list(_WAITS) if retry else []
    while True:
        try:
            return _transfer(url, deadline, most)
        except (OSError, ValueError, http.client.HTTPException) as error:
            if not (waits and _may_pass(error) and time.monotonic() + waits[0] < deadline):
                cause = f"could not be downloaded ({getattr(error, 'reason', None) or error})"
                raise file_error(url, cause, cure) from None
        time.sleep(waits.pop(0))


def _transfer(url: str, deadline: float, most: int) -> bytes:
    content = bytearray()
    with urllib.request.urlopen(url, timeout=max(deadline - time.monotonic(), 1e-3)) as response:
        while block := response.read1(2**16):
            content += block
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
            if len(content) > most:
                raise ValueError("it is too large")
        if getattr(response, "length", None):
            raise ConnectionResetError("the transfer was cut short")
    return bytes(content)


def _may_pass(error: Exception) -> bool:
    """Whether another try could succeed: the server was busy, or the connection was dropped."""
    if isinstance(error, urllib.error.HTTPError):
        return error.code in _PASSING_STATUSES
    cause = getattr(error, "reason", error)
    return isinstance(cause, ConnectionResetError | http.client.IncompleteRead)
