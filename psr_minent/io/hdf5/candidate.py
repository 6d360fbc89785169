"""Read a candidate of `your` or FETCH, which is a dedispersed chunk of a search-mode file.

Its attributes describe the file that it was cut from. They do not record how the chunk was then
averaged, cropped or resized, so its sample time has to be worked out, or asked for.
See "Candidates of your and FETCH" in docs/formats.md.
"""

import math
from typing import Any

import numpy as np

from ...errors import file_error
from ...numerics import dispersion
from ...numerics.sky import valid_position
from ...numerics.units import SECONDS_PER_DAY
from ...observation import Header, Observation
from ...options import ReadOptions
from ..arrays.common import UnreadArray, build_observation
from ..files.binary import BinaryFile
from ..files.limits import check_channel_count
from ..search_mode.samples import without_damage
from ..sigproc import filterbank
from .datasets import axis_names, checked_array, number_attribute, text_attribute

# `your` and FETCH dedisperse with this dispersion constant, in s MHz² per unit DM.
_YOUR_DISPERSION_CONSTANT = 4148.808
# The candidate makers crop to this many samples, and `your` pads a shorter chunk to it.
_STANDARD_NSAMP = 256
# Data whose standard deviation is this close to 1 count as scaled to unit σ.
_UNIT_STD_TOLERANCE = 0.01
# Resizing in time shows as a correlation between neighbouring samples, which has to pass both this
# value and this many times its own noise.
_MIN_RESIZED_CORRELATION = 0.05
_MIN_RESIZED_SIGMAS = 8
# That correlation is measured on at most this many samples of each channel.
_MAX_CORRELATED_NSAMP = 4096


def read_candidate(file: BinaryFile, root: Any, read_options: ReadOptions) -> Observation:
    """Read the candidate in `file`, which h5py has opened as `root`."""
    dataset = root["data_freq_time"]
    is_time_first = axis_names(dataset, "DIMENSION_LABELS") != ["frequency", "time"]
    nchan, _ = dataset.shape[::-1] if is_time_first else dataset.shape
    check_channel_count(file.name, nchan)
    data = checked_array(file, dataset).read()
    if is_time_first:
        data = data.T

    warnings = []
    tsamp = number_attribute(root, "tsamp", "native_tsamp")
    if tsamp and not read_options.tsamp:
        factor = _averaging_factor(file.name, root, without_damage(data), tsamp)
        tsamp *= factor
        if factor > 1:
            warnings.append(
                f"each sample was taken as {factor} of the original's, half the candidate's "
                "width, as the candidate makers average them; --tsamp overrides that"
            )

    dm = number_attribute(root, "dm")
    # With our dispersion constant, this DM gives the delays that were taken out.
    removed_dm = None if dm is None else dm * _YOUR_DISPERSION_CONSTANT / dispersion.K
    return build_observation(
        Header(file.name, "your/FETCH candidate", dedispersed=True, warnings=tuple(warnings)),
        read_options,
        UnreadArray.from_array(data),
        freqs=_frequencies(root, nchan),
        tsamp=tsamp,
        header_dm=dm,
        removed_dm=removed_dm,
        source=text_attribute(root, "source_name"),
        mjd=_candidate_mjd(root),
        position=_position(root),
    )


def _frequencies(root: Any, nchan: int) -> np.ndarray | None:
    """Return the MHz of `nchan` channels that span the original band, if the file states it."""
    first_freq = number_attribute(root, "fch1")
    native_step = number_attribute(root, "native_foff", "foff")
    if not (first_freq and native_step):
        return None
    native_nchan = number_attribute(root, "native_nchans", "nchans") or nchan
    scrunch_factor = native_nchan / nchan
    centres_in_native_channels = (np.arange(nchan) + 0.5) * scrunch_factor - 0.5
    return first_freq + native_step * centres_in_native_channels


def _candidate_mjd(root: Any) -> float | None:
    """Return the candidate's MJD, or the original file's start if its own time is not stated."""
    start_mjd = number_attribute(root, "tstart")
    if not start_mjd:
        return None
    seconds_from_start = number_attribute(root, "tcand")
    if seconds_from_start is None:
        return start_mjd
    return start_mjd + seconds_from_start / SECONDS_PER_DAY


def _position(root: Any) -> tuple[float, float] | None:
    """Return RA and Dec in degrees, from the attributes in degrees or else from SIGPROC's."""

    def coordinate(key: str) -> float:
        return number_attribute(root, key) or 0  # A position of (0, 0) counts as unset.

    position = valid_position(coordinate("ra_deg"), coordinate("dec_deg"))
    if position is None:
        position = filterbank.unpack_position(coordinate("src_raj"), coordinate("src_dej"))
    return position


def _averaging_factor(name: str, root: Any, data: np.ndarray, native_tsamp: float) -> int:
    """Work out how many of the original's samples make one sample of `data` (nchan, nsamp).

    If that cannot be told, the error asks for --tsamp and lists the likely values.
    """
    nsamp = data.shape[1]
    pulse_samples = number_attribute(root, "width") or 1
    half_width = max(int(pulse_samples // 2), 1)
    if np.array_equal(data, np.rint(data)):  # An average of whole numbers is not whole.
        return 1
    chunk_lengths = _chunk_lengths(root, native_tsamp, half_width)
    for factor in (1, half_width):
        if any(abs(math.ceil(length / factor) - nsamp) <= 1 for length in chunk_lengths):
            return factor

    # Anything else has been cropped or resized. The candidate makers average by half the width,
    # crop, scale to unit σ, and save a plane of DM against time beside the result.
    has_dm_time_plane = "data_dm_time" in root and root["data_dm_time"].shape[-1] == nsamp
    has_unit_std = _has_unit_std(data)
    if not _is_resized(data):
        if has_dm_time_plane and (has_unit_std or nsamp == _STANDARD_NSAMP):
            return half_width
        if not chunk_lengths:  # Neither `your` nor FETCH wrote it.
            return half_width if has_unit_std else 1

    choices = []
    if half_width > 1:
        choices.append(f"{native_tsamp * half_width:.6g} if it was averaged by half its width")
    choices.append(f"{native_tsamp:.6g} if it was only cropped")
    if chunk_lengths:
        resized_tsamp = native_tsamp * chunk_lengths[0] / nsamp
        choices.append(f"{resized_tsamp:.6g} if the whole chunk was resized")
    cause = "has been cropped or resized in time, and does not record its sample time"
    raise file_error(name, cause, f"give --tsamp: {', or '.join(choices)}")


def _chunk_lengths(root: Any, native_tsamp: float, half_width: int) -> list[int]:
    """Return the numbers of samples that `your` may have cut: with its padding, then without.

    The list is empty if the file lacks the attributes that `your` and FETCH always write.
    """
    first_freq = number_attribute(root, "fch1")
    freq_step = number_attribute(root, "foff")
    nchan = number_attribute(root, "nchans")
    dm = number_attribute(root, "dm")
    pulse_samples = number_attribute(root, "width")
    if "cand_id" not in root.attrs:
        return []
    if not (first_freq and freq_step and nchan and dm and pulse_samples):
        return []

    last_freq = first_freq + freq_step * (nchan - 1)
    sweep = _YOUR_DISPERSION_CONSTANT * dm * abs(first_freq**-2 - last_freq**-2)
    length = int(2 * (sweep / native_tsamp + pulse_samples))
    if length // half_width >= _STANDARD_NSAMP:
        return [length]
    if pulse_samples > 2:
        return [int(_STANDARD_NSAMP * pulse_samples // 2), length]
    return [_STANDARD_NSAMP, length]


def _has_unit_std(data: np.ndarray) -> bool:
    finite = data[np.isfinite(data)]
    return finite.size > 0 and bool(abs(np.std(finite, dtype=float) - 1) < _UNIT_STD_TOLERANCE)


def _is_resized(data: np.ndarray) -> bool:
    """Whether `data` (nchan, nsamp) were interpolated in time.

    If so, each sample shares noise with the next, but not with the one after. Only the signs are
    correlated, so that no spike counts for more than a sample. The Van Vleck relation,
    ρ = sin(π r / 2), turns their correlation r into that of Gaussian samples.
    """
    noise = np.nan_to_num(data[:, :_MAX_CORRELATED_NSAMP].astype(float), posinf=0, neginf=0)
    noise -= np.median(noise, axis=1, keepdims=True)
    noise -= np.median(noise, axis=0)  # What the channels share is a pulse or RFI.
    signs = np.sign(noise, out=noise)
    if signs.shape[1] < 3:
        return False
    lag_1 = np.mean(signs[:, 1:] * signs[:, :-1])
    lag_2 = np.mean(signs[:, 2:] * signs[:, :-2])
    correlation = np.sin(np.pi / 2 * (lag_1 - lag_2))
    threshold = max(_MIN_RESIZED_CORRELATION, _MIN_RESIZED_SIGMAS / np.sqrt(signs.size))
    return bool(correlation > threshold)
