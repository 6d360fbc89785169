"""Size limits, set well above real files. docs/formats.md lists them."""

from ..errors import PathLike, file_error

MAX_CHANNELS = 2**17
MAX_BINS = 2**22
MAX_ROW_SAMPLES = 2**28  # polarisations × channels × bins in one row
MAX_PROFILES = 2**28  # rows × channels
MAX_GUNZIPPED_BYTES = 2**35
MAX_TEXT_BYTES = 2**28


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
