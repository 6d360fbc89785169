"""Download a file, within limits of time and size."""

import http.client
import time
import urllib.request

from ..errors import file_error


def fetch(url: str, timeout: float, most: int, cure: str) -> bytes:
    """At most `most` bytes from `url`. The time-out covers the whole transfer."""
    deadline, content = time.monotonic() + timeout, bytearray()
    try:
        with urllib.request.urlopen(url, timeout=timeout) as response:
            while block := response.read1(2**16):
                content += block
                if time.monotonic() > deadline:
                    raise TimeoutError("timed out")
                if len(content) > most:
                    raise ValueError("it is too large")
            if getattr(response, "length", None):
                raise ValueError("the transfer was cut short")
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = f"could not be downloaded ({getattr(error, 'reason', None) or error})"
        raise file_error(url, cause, cure) from None
    return bytes(content)
