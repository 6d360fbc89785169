"""Size limits, set well above real files. docs/formats.md lists them."""

import math
from collections.abc import Sequence

from ...errors import PathLike, file_error

MAX_CHANNELS = 2**17
MAX_BINS = 2**22
MAX_ROW_SAMPLES = 2**28  # polarisations × channels × bins in one row
MAX_PROFILES = 2**28  # rows × channels
MAX_GUNZIPPED_BYTES = 2**35
MAX_TEXT_BYTES = 2**28
MAX_TEXT_LINES = 2**23  # as pdv prints one for each sample
MAX_TABLE_LINES = 2**19
MAX_TEXT_CELLS = 2**25
MAX_ARRAY_BYTES = 2**32  # an array file is read whole
MAX_PICKLE_BYTES = 2**24


def check_shape(path: PathLike, nrow: int, npol: int, nchan: int, nbin: int) -> None:
    """Refuse dimensions that are impossible or past the limits, before anything is allocated."""
    if nrow < 1:
        raise file_error(path, "has no rows of data", "check that the recording was completed")
    if min(nchan, nbin) < 1 or npol not in (1, 2, 3, 4):
        cause = f"claims {npol} polarisations, {nchan} channels and {nbin} bins"
        raise file_error(path, cause, "restore it from its source")
    for count, limit, what in (
        (nchan, MAX_CHANNELS, "channels"),
        (nbin, MAX_BINS, "bins"),
        (npol * nchan * nbin, MAX_ROW_SAMPLES, "samples per row"),
        (nrow * nchan, MAX_PROFILES, "profiles"),
    ):
        if count > limit:
            cause = f"has {count} {what}, over the limit of {limit}"
            raise file_error(path, cause, "scrunch or split it first")


def most_unpacked(packed_bytes: int) -> int:
    """The bytes to which a file may expand. Noisy data never compress nearly so well."""
    return 2**28 + 200 * packed_bytes


def check_array(path: PathLike, shape: Sequence[int], itemsize: int, file_bytes: int) -> None:
    """Refuse an array that is too large to be read whole, or to be in a file of this size."""
    limit = min(MAX_ARRAY_BYTES, most_unpacked(file_bytes))
    if min(shape, default=0) < 0 or math.prod(shape) * max(itemsize, 1) > limit:
        cause = f"claims an array of shape {tuple(shape)}, over the limit of {limit} bytes"
        raise file_error(path, cause, "save only the part with the pulse")
