"""Read bursts from HDF5 files. `read` recognises the layout. See "Arrays" in docs/formats.md.

candidate  Candidates of `your` and FETCH
chime      CHIME/FRB's catalogue, and its beamformed baseband data
datasets   Reads datasets and attributes, within the limits
"""

from ...errors import file_error
from ...observation import Observation
from ...options import ReadOptions
from ..arrays.common import report_as_damage
from ..files.binary import BinaryFile
from .candidate import read_candidate
from .chime import read_beam, read_catalogue_entry

MAGIC = b"\x89HDF\r\n\x1a\n"
# Each layout is recognised by the name of a dataset or a group at the file's root.
_READERS_BY_KEY = {
    "data_freq_time": read_candidate,
    "frb": read_catalogue_entry,
    "tiedbeam_power": read_beam,
}


def read(file: BinaryFile, read_options: ReadOptions) -> Observation:
    """Read the observation in an HDF5 file of a known layout."""
    try:
        import h5py
    except ImportError:
        cure = "install it with pip install h5py"
        raise file_error(file.name, "is HDF5, which needs h5py", cure) from None
    with report_as_damage(file.name, "HDF5"), h5py.File(file.stream(), "r") as root:
        for key, read_layout in _READERS_BY_KEY.items():
            if key in root:
                return read_layout(file, root, read_options)
    cause = "is HDF5, but not a candidate of your or FETCH, nor CHIME/FRB's"
    raise file_error(file.name, cause, "save its waterfall as .npy, and give --freqs and --tsamp")
