"""Read the datasets and attributes of an HDF5 file, within the limits.

A `node` is an h5py file, group or dataset.
"""

from typing import Any

import numpy as np

from ...errors import file_error
from ..arrays.common import UnreadArray
from ..files.binary import BinaryFile
from ..files.limits import MAX_BINS, check_array


def checked_array(file: BinaryFile, dataset: Any) -> UnreadArray:
    """Return a dataset unread, if it is within the limits and is all in this file."""
    if dataset.external or dataset.is_virtual:
        cause = f"keeps {dataset.name} in other files, which are not read"
        raise file_error(file.name, cause, "save it as one file")
    check_array(file.name, dataset.shape, dataset.dtype.itemsize, file.size)
    # HDF5 unpacks a chunk whole, so a chunk has to be within the limits too.
    chunk_shape = dataset.chunks or ()
    check_array(file.name, chunk_shape, dataset.dtype.itemsize, file.size)
    return UnreadArray(dataset.shape, lambda: dataset[()])


def read_axis(file: BinaryFile, dataset: Any) -> np.ndarray:
    """Read a dataset that labels an axis of the samples, such as their times or frequencies."""
    if dataset.size > MAX_BINS:
        cause = f"has {dataset.size} values in {dataset.name}, over the limit of {MAX_BINS}"
        raise file_error(file.name, cause, "save only the part with the pulse")
    return checked_array(file, dataset).read()


def number_attribute(node: Any, *keys: str) -> float | None:
    """Return the first of these attributes that is a finite number, or None.

    An attribute that is unset is stored as the text "None".
    """
    for key in keys:
        values = np.ravel(node.attrs.get(key, ""))
        if values.size == 1 and values.dtype.kind in "fiu" and np.isfinite(values[0]):
            return float(values[0])
    return None


def text_attribute(node: Any, key: str) -> str:
    """Return an attribute as text, which is empty if the attribute is missing or unset."""
    text = _as_text(node.attrs.get(key, ""))
    return "" if text == "None" else text


def axis_names(dataset: Any, key: str) -> list[str]:
    """Return the names of a dataset's axes in lower case, from its attribute `key` if it has it."""
    return [_as_text(name).lower() for name in np.ravel(dataset.attrs.get(key, []))]


def _as_text(value: Any) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)
