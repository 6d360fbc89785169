"""A candidate of `your` or FETCH: a dedispersed chunk of a search-mode file.

Its attributes describe the file that it was cut from. They do not record how the chunk was then
averaged, cropped or resized, so its sample time has to be worked out, or asked for.
"""

import math
from typing import Any

import numpy as np

from ...errors import file_error
from ...numerics import barycentre, dispersion
from ...observation import Header, Observation
from ...options import ReadOptions
from ..arrays import common
from ..arrays.common import Unread
from ..files.binary import BinaryFile
from ..files.limits import check_shape
from ..search_mode.samples import without_damage
from ..sigproc import filterbank
from . import datasets
from .datasets import number

_YOUR_K = 4148.808  # the dispersion constant that `your` and FETCH dedisperse with
_USUAL_LENGTH = 256  # samples, to which the candidate makers crop, and `your` pads a short chunk
_INTERPOLATED = 0.05  # the correlation between neighbouring samples that shows resizing in time


def read(file: BinaryFile, root: Any, reading: ReadOptions) -> Observation:
    """The observation in the open file `root`."""
    dataset = root["data_freq_time"]
    time_first = datasets.labels(dataset, "DIMENSION_LABELS") != ["frequency", "time"]
    nchan, _ = dataset.shape[::-1] if time_first else dataset.shape
    check_shape(file.name, 1, 1, nchan, 1)
    data = datasets.samples(file, dataset).read()
    data = data.T if time_first else data

    tsamp, warnings = number(root, "tsamp", "native_tsamp"), []
    if tsamp and not reading.tsamp:
        averaged = _samples_averaged(file.name, root, without_damage(data), tsamp)
        tsamp *= averaged
        if averaged > 1:
            warnings.append(
                f"each sample was taken as {averaged} of the original's, half the candidate's "
                "width, as the candidate makers average them; --tsamp overrides that"
            )
    dm, start = number(root, "dm"), number(root, "tstart")
    position = barycentre.valid_position(number(root, "ra_deg") or 0, number(root, "dec_deg") or 0)
    if position is None:
        position = filterbank.position(number(root, "src_raj") or 0, number(root, "src_dej") or 0)
    return common.observation(
        Header(file.name, "your/FETCH candidate", dedispersed=True, warnings=tuple(warnings)),
        reading,
        Unread.of(data),
        freqs=_frequencies(root, nchan),
        tsamp=tsamp,
        header_dm=dm,
        removed_dm=dm and dm * _YOUR_K / dispersion.K,
        source=datasets.text(root, "source_name"),
        mjd=start + (number(root, "tcand") or 0) / 86400 if start else None,
        position=position,
    )


def _frequencies(root: Any, nchan: int) -> np.ndarray | None:
    """MHz of `nchan` channels that span the original band; None if that is not stated."""
    first, step = number(root, "fch1"), number(root, "native_foff", "foff")
    if not (first and step):
        return None
    merged = (number(root, "native_nchans", "nchans") or nchan) / nchan
    return first + step * ((np.arange(nchan) + 0.5) * merged - 0.5)


def _samples_averaged(name: str, root: Any, data: np.ndarray, tsamp: float) -> int:
    """How many of the original's samples, of `tsamp` seconds, make one of `data` (nchan, nsamp)."""
    nsamp = data.shape[1]
    half_width = max(int((number(root, "width") or 1) // 2), 1)
    if np.array_equal(data, np.rint(data)):  # an average of whole numbers is not whole
        return 1
    chunks = _chunk_lengths(root, tsamp, half_width)
    for averaged in (1, half_width):
        if any(abs(math.ceil(chunk / averaged) - nsamp) <= 1 for chunk in chunks):
            return averaged

    # Anything else has been cropped or resized. The candidate makers average by half the width,
    # crop, scale to unit σ, and save a plane of DM against time beside the result.
    has_plane = "data_dm_time" in root and root["data_dm_time"].shape[-1] == nsamp
    finite = data[np.isfinite(data)]
    is_scaled = finite.size > 0 and abs(np.std(finite, dtype=float) - 1) < 0.01
    if not _is_interpolated(data):
        if has_plane and (is_scaled or nsamp == _USUAL_LENGTH):
            return half_width
        if not chunks:  # no program of theirs wrote it
            return half_width if is_scaled else 1
    choices = [f"{tsamp * half_width:.6g} if it was averaged by half its width"] * (half_width > 1)
    choices.append(f"{tsamp:.6g} if it was only cropped")
    if chunks:
        choices.append(f"{tsamp * chunks[0] / nsamp:.6g} if the whole chunk was resized")
    cause = "has been cropped or resized in time, and does not record its sample time"
    raise file_error(name, cause, f"give --tsamp: {', or '.join(choices)}")


def _chunk_lengths(root: Any, tsamp: float, half_width: int) -> list[int]:
    """The samples that `your` cuts for this candidate: with its padding, and without.

    Empty if the file lacks the attributes that `your` and FETCH always write.
    """
    first, step = number(root, "fch1"), number(root, "foff")
    nchan, dm, width = number(root, "nchans"), number(root, "dm"), number(root, "width")
    if not ("cand_id" in root.attrs and first and step and nchan and dm and width):
        return []
    sweep = _YOUR_K * dm * abs(first**-2 - (first + step * (nchan - 1)) ** -2)
    length = int(2 * (sweep / tsamp + width))
    if length // half_width >= _USUAL_LENGTH:
        return [length]
    return [int(_USUAL_LENGTH * width // 2) if width > 2 else _USUAL_LENGTH, length]


def _is_interpolated(data: np.ndarray) -> bool:
    """Whether each sample of (nchan, nsamp) shares noise with the next, but not the one after."""
    noise = np.nan_to_num(data[:, :4096].astype(float), posinf=0, neginf=0)
    noise -= np.median(noise, axis=1, keepdims=True)
    noise -= np.median(noise, axis=0)  # what the channels share is a pulse or RFI
    noise = np.sign(noise)  # so that no spike counts for more than a sample
    if noise.shape[1] < 3:
        return False
    near, far = (np.mean(noise[:, lag:] * noise[:, :-lag]) for lag in (1, 2))
    correlation = np.sin(np.pi / 2 * (near - far))  # of Gaussian samples, from that of their signs
    return bool(correlation > max(_INTERPOLATED, 8 / np.sqrt(noise.size)))
