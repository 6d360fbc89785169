"""HDF5 burst files: candidates of `your` and FETCH, and CHIME/FRB's catalogue and baseband."""

from ...errors import file_error
from ...observation import Observation
from ...options import ReadOptions
from ..arrays import common
from ..files.binary import BinaryFile
from . import candidate, chime

MAGIC = b"\x89HDF\r\n\x1a\n"
_READERS = {  # by the name that marks each layout
    "data_freq_time": candidate.read,
    "frb": chime.read_catalogue_entry,
    "tiedbeam_power": chime.read_beam,
}


def read(file: BinaryFile, reading: ReadOptions) -> Observation:
    """The observation in an HDF5 file of a known layout."""
    try:
        import h5py
    except ImportError:
        cure = "install it with pip install h5py"
        raise file_error(file.name, "is HDF5, which needs h5py", cure) from None
    with common.parsing(file.name, "HDF5"), h5py.File(file.stream(), "r") as root:
        for key, read_layout in _READERS.items():
            if key in root:
                return read_layout(file, root, reading)
    cause = "is HDF5, but not a candidate of your or FETCH, nor CHIME/FRB's"
    raise file_error(file.name, cause, "save its waterfall as .npy, and give --freqs and --tsamp")
