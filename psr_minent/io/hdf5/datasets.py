"""The datasets and attributes of an HDF5 file, read within the limits."""

from typing import Any

import numpy as np

from ...errors import file_error
from ..arrays.common import Unread
from ..files.binary import BinaryFile
from ..files.limits import MAX_BINS, check_array


def samples(file: BinaryFile, dataset: Any) -> Unread:
    """A dataset that is within the limits, and is all in this file."""
    if dataset.external or dataset.is_virtual:
        cause = f"keeps {dataset.name} in other files, which are not read"
        raise file_error(file.name, cause, "save it as one file")
    for shape in (dataset.shape, dataset.chunks or ()):  # a chunk is unpacked whole
        check_array(file.name, shape, dataset.dtype.itemsize, file.size)
    return Unread(dataset.shape, lambda: dataset[()])


def axis(file: BinaryFile, dataset: Any) -> np.ndarray:
    """The values of a dataset that labels an axis of the samples."""
    if dataset.size > MAX_BINS:
        cause = f"has {dataset.size} values in {dataset.name}, over the limit of {MAX_BINS}"
        raise file_error(file.name, cause, "save only the part with the pulse")
    return samples(file, dataset).read()


def text(node: Any, key: str) -> str:
    """An attribute as text; empty if it is missing or unset."""
    value = node.attrs.get(key, "")
    words = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    return "" if words == "None" else words


def number(node: Any, *keys: str) -> float | None:
    """The first of these attributes that is a number. Unset ones are stored as the text None."""
    for key in keys:
        value = np.ravel(node.attrs.get(key, ""))
        if value.size == 1 and value.dtype.kind in "fiu" and np.isfinite(value[0]):
            return float(value[0])
    return None


def labels(node: Any, key: str) -> list[str]:
    """An attribute that names a dataset's axes, in lower case; empty if it is missing."""
    names = np.ravel(node.attrs.get(key, []))
    return [(x.decode("latin-1") if isinstance(x, bytes) else str(x)).lower() for x in names]
