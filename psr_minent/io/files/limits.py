"""Limits on the size of inputs, set well above real files. See "Limits" in docs/formats.md."""

import math
from collections.abc import Sequence

from ...errors import PathLike, file_error

MAX_CHANNELS = 2**17
MAX_BINS = 2**22
MAX_ROW_SAMPLES = 2**28  # This counts polarisations × channels × bins in one row.
MAX_PROFILES = 2**28  # This counts rows × channels.
MAX_GUNZIPPED_BYTES = 2**35
MAX_TEXT_BYTES = 2**28
MAX_TEXT_LINES = 2**23  # pdv prints a line for each sample.
MAX_LIST_LINES = 2**21  # This is for any other text, such as a list or a catalogue.
MAX_TABLE_LINES = 2**19
MAX_TEXT_CELLS = 2**25
MAX_ARRAY_BYTES = 2**32  # An array file is read whole.
MAX_PICKLE_BYTES = 2**24

# Noisy data never compress nearly as well as this.
_MAX_COMPRESSION_RATIO = 200
# Any file, however small, may expand by this much more.
_EXPANSION_ALLOWANCE_BYTES = 2**28


def check_shape(path: PathLike, nrow: int, npol: int, nchan: int, nbin: int) -> None:
    """Refuse dimensions that are impossible or past the limits, before anything is allocated."""
    if nrow < 1:
        raise file_error(path, "has no rows of data", "check that the recording was completed")
    if nchan < 1 or nbin < 1 or npol not in (1, 2, 3, 4):
        cause = f"claims {npol} polarisations, {nchan} channels and {nbin} bins"
        raise file_error(path, cause, "restore it from its source")
    for count, limit, quantity in (
        (nchan, MAX_CHANNELS, "channels"),
        (nbin, MAX_BINS, "bins"),
        (npol * nchan * nbin, MAX_ROW_SAMPLES, "samples per row"),
        (nrow * nchan, MAX_PROFILES, "profiles"),
    ):
        if count > limit:
            cause = f"has {count} {quantity}, over the limit of {limit}"
            raise file_error(path, cause, "scrunch or split it first")


def check_channel_count(path: PathLike, nchan: int) -> None:
    """Refuse a number of channels that is impossible or past the limit."""
    check_shape(path, nrow=1, npol=1, nchan=nchan, nbin=1)


def check_array(path: PathLike, shape: Sequence[int], itemsize: int, file_bytes: int) -> None:
    """Refuse an array that is too large to be read whole, or to be in a file of this size."""
    limit = min(MAX_ARRAY_BYTES, max_unpacked_bytes(file_bytes))
    array_bytes = math.prod(shape) * max(itemsize, 1)
    if any(length < 0 for length in shape) or array_bytes > limit:
        cause = f"claims an array of shape {tuple(shape)}, over the limit of {limit} bytes"
        raise file_error(path, cause, "save only the part with the pulse")


def max_unpacked_bytes(packed_bytes: int) -> int:
    """Return the size to which a compressed file of `packed_bytes` may expand."""
    return _EXPANSION_ALLOWANCE_BYTES + _MAX_COMPRESSION_RATIO * packed_bytes
